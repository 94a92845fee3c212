"""A Bambi model as its user knows it, which is not quite the PyMC model under it.

Bambi shifts the intercept in its trace, drops the offsets of group effects, and predicts a
censored or truncated response without those bounds.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oddsplug.adapters import Array
from oddsplug_pymc._bambi.intercept import intercepts_as_reported, is_shifted, shifted
from oddsplug_pymc._bambi.internals import Response, graph_of, response_of
from oddsplug_pymc._bambi.labels import in_models_order
from oddsplug_pymc._bambi.predictive import predictive_model
from oddsplug_pymc._model.view import Alias, View

_FIRST_ARGUMENT = re.compile(r"\w+\(\s*(\w+)")
# The calls in a formula whose response holds the values of their first argument.
_LEAVES_VALUES_ALONE = re.compile(
    r"(?:censored|truncated|constrained|weighted|p|prop|proportion|c|counts|C|I)\(\s*\w+\s*[,)]"
)


def _aliases(response: Response) -> dict[str, Alias]:
    """`censored(t, status)` cannot name a parameter, so an event may call it `t`."""
    call = _FIRST_ARGUMENT.match(response.name)
    if call is None:
        return {}
    is_transformed = not _LEAVES_VALUES_ALONE.match(response.name)
    return {call[1]: Alias(response.name, is_transformed)}


def _labels(model: Any, response: Response, levels: list[Any]) -> Array:
    """The response's labels in the order of their codes, as its column has them."""
    (column, *others) = response.columns
    values = pd.Categorical(model.data[column]).categories.tolist() if not others else []
    by_text = {str(value): value for value in values}
    success = response.success
    if success is None:
        return np.array([by_text.get(str(level), level) for level in levels])
    rest = [value for text, value in by_text.items() if text != success]
    if len(rest) != 1:
        return np.array([f"not {success}", success])
    return np.array([rest[0], by_text.get(success, success)])


def view(
    model: Any,
    posterior: xr.Dataset | None,
    data: Any,
    resample: Collection[str],
    swept: Collection[str] = (),
) -> View:
    """`swept` has the columns of `data` that a sweep has set."""
    graph_of(model)
    response = response_of(model)
    uncoded = _view(model, response, posterior, data, resample, swept)
    if response.levels is None:
        return uncoded
    name, column = response.name, model.data[min(response.columns)]
    orders = (
        {name: column.cat.categories.tolist()} if getattr(column.dtype, "ordered", False) else {}
    )
    labels = _labels(model, response, response.levels)
    return replace(uncoded, categories={name: labels}, orders=orders)


def _view(
    model: Any,
    response: Response,
    posterior: xr.Dataset | None,
    data: Any,
    resample: Collection[str],
    swept: Collection[str],
) -> View:
    backend, aliases = graph_of(model), _aliases(response)
    if posterior is None:
        return View(backend, None, intercepts_as_reported(model), aliases)
    posterior, notes = in_models_order(backend, posterior)
    was_shifted, on_intercept = is_shifted(model, posterior)
    notes += on_intercept

    is_plain = not (response.is_bounded or response.is_weighted)
    # An ordinal response's `p` is another in the PyMC model.
    if data is None and is_plain and (resample or not response.is_ordinal):
        effects = [
            variable
            for variable in backend.deterministics
            if variable.name in posterior
            and f"{variable.name}_offset" in backend.named_vars.keys() - {*posterior, *resample}
        ]
        centred = shifted(model, posterior, 1) if was_shifted else posterior
        return View(backend, centred, intercepts_as_reported(model), aliases, effects, notes)
    if resample and data is None:
        raise ValueError(
            "Bambi works out this response's parameters from the stored draws, as for a censored "
            "response, so `resample` needs the rows too. Pass them as `data`."
        )
    reported = posterior if was_shifted else shifted(model, posterior, -1)
    predictive = predictive_model(model, reported, data, resample, swept)
    same = {
        variable: predictive.model[name]
        for name, variable in backend.named_vars.items()
        if name in predictive.model.named_vars
    }
    notes += predictive.notes
    if response.is_bounded:
        notes.append(f"`{response.name}` is simulated without its bounds, as Model.predict does.")
    return View(predictive.model, predictive.posterior, same, aliases, notes=notes)
