"""The response of a Bambi model as `Model.predict` draws it, written as a PyMC model."""

from __future__ import annotations

import copy
from typing import Any

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from oddsplug.adapters import Trace
from oddsplug_pymc._graphs import Model


class _Arguments(Exception):
    """Carries what Bambi was about to pass to the response's distribution."""


def _with_parameters(model: Any, posterior: xr.Dataset, data: Any) -> xr.Dataset:
    if data is not None and not (isinstance(data, pd.DataFrame) and len(data)):
        raise TypeError(f"`data` must be a pandas DataFrame with rows, not {type(data).__name__}.")
    labels = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    groups = {"posterior": posterior.assign_coords(labels)}
    old = arviz.__version__.startswith("0.")
    idata = arviz.InferenceData(**groups) if old else xr.DataTree.from_dict(groups)
    try:
        model.predict(idata, data=data)
    except ValueError as error:
        if "new groups" not in str(error):
            raise
        raise ValueError(
            f"`data` has groups that the fit has not seen ({error}). For a new group, leave out "
            '`data` and draw its effect afresh, as with resample=["1|g_offset"]. Or pass to '
            "from_trace the parameters that Model.predict gives for new groups."
        ) from error
    return Trace(idata).draws()


def _response_arguments(model: Any, posterior: xr.Dataset, data: Any) -> tuple[Any, ...]:
    """Each family prepares them in its own way, so its own code is run, up to the draw."""
    family = copy.copy(model.family)

    def capture(*arguments: Any, **options: Any) -> None:
        raise _Arguments(*model.family._make_dist_kwargs_and_coords(*arguments, **options))

    family._make_dist_kwargs_and_coords = capture
    try:
        family.posterior_predictive(model=model, posterior=posterior, random_seed=0, data=data)
    except _Arguments as found:
        return found.args
    raise TypeError(
        f"The family {model.family.name!r} draws its response in a way of its own. Pass what "
        'Model.predict(kind="response") gives to from_trace instead.'
    )


def predictive_model(
    model: Any, term: Any, posterior: xr.Dataset, data: Any
) -> tuple[Model, xr.Dataset]:
    """Every stored variable is a free one, and so is each argument of the response."""
    from bambi.families.family import get_response_dist

    posterior = _with_parameters(model, posterior, data)
    arguments, coords = _response_arguments(model, posterior, data)
    name, draws = term.alias or term.name, (posterior.sizes["chain"], posterior.sizes["draw"])
    labels = {dim: np.asarray(own) for dim, own in coords.items() if dim not in ("chain", "draw")}
    stored_labels = {dim: own.to_numpy() for dim, own in posterior.indexes.items()}
    with pm.Model(model=None) as predictive:
        for dim, own in (stored_labels | labels).items():
            if dim not in ("chain", "draw"):
                predictive.add_coord(dim, own)
        for key, stored in posterior.items():
            dims = [dim for dim in stored.dims if dim not in ("chain", "draw")]
            shape = tuple(stored.sizes[dim] for dim in dims)
            named = set(dims) <= set(predictive.coords)
            pm.Flat(key, shape=shape, dims=dims if named else None)
        for key, argument in arguments.items():
            values = np.asarray(argument)
            if values.shape[:2] != draws:
                arguments[key] = values[0, 0] if values.ndim > 1 else values
                continue
            own_name = f"{key} of {name}"
            own_dims = ["chain", "draw", *(f"{own_name} {k}" for k in range(values.ndim - 2))]
            posterior = posterior.assign({own_name: (own_dims, values)})
            arguments[key] = pm.Flat(own_name, shape=values.shape[2:])
        shape = tuple(map(len, labels.values()))
        response = get_response_dist(model.family).dist(**arguments, shape=shape)
        if term.is_constrained:
            lower, upper = (None if np.isinf(each) else each for each in term.data[0, 1:])
            response = pm.Truncated.dist(response, lower=lower, upper=upper)
        predictive.register_rv(response, name, observed=np.zeros(shape), dims=list(labels))
    return predictive, posterior
