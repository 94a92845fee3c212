"""The PyMC model that Bambi fitted, evaluated at stored draws, to check a reading of the trace."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from oddsplug.adapters import Array
from oddsplug_pymc._bambi.internals import ROWS, graph_of, parameters_of
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import current_shapes, one_draw
from oddsplug_pymc._graph.walking import Variable, reached
from oddsplug_pymc._model.changes import stored_values

_DRAWS_COMPARED = 20


def first_draws(posterior: xr.Dataset) -> xr.Dataset:
    return posterior.isel(chain=[0], draw=slice(_DRAWS_COMPARED))


def stored_inputs(model: Any, output: Variable, draws: xr.Dataset) -> list[Variable] | None:
    """The stored coefficients that fix a variable of the PyMC model. None if some are missing."""
    backend = graph_of(model)
    parameters = {parameter.name for parameter in parameters_of(model)}
    known = [variable for variable in backend.free_RVs if variable.name in draws]
    known += [
        variable
        for variable in backend.deterministics
        if variable.name in draws
        and variable.name not in parameters
        and ROWS not in backend.named_vars_to_dims.get(variable.name, ())
    ]
    needed = set(reached([output], known))
    if any(variable in needed and variable not in known for variable in backend.free_RVs):
        return None
    return [variable for variable in known if variable in needed]


def evaluated(
    model: Any, output: Variable, inputs: list[Variable], draws: xr.Dataset
) -> Array | None:
    """At each of the `first_draws`. None if they give a parameter a value that it cannot have."""
    backend, count = graph_of(model), draws.sizes["draw"]
    draws = draws.drop_vars(set(draws.indexes) - {"chain", "draw"})  # labels may be new names
    pairs = zip(inputs, current_shapes(inputs), strict=True)
    values = [stored_values(backend, draws, *pair) for pair in pairs]
    forward = Forward(one_draw([output], inputs), values, count, check=False)
    try:
        with np.errstate(all="ignore"):
            return forward.at(np.arange(count), np.random.default_rng(0))[0]
    except ValueError:
        return None


def gives(model: Any, values: xr.DataArray, draws: xr.Dataset) -> bool:
    """Whether the PyMC model is seen to give a parameter these values in the fitted rows."""
    variable = graph_of(model)[values.name]
    inputs = stored_inputs(model, variable, draws)
    actual = None if inputs is None else evaluated(model, variable, inputs, draws)
    expected = values.to_numpy()[0]
    if actual is None or actual.shape != expected.shape:
        return False
    return bool(np.allclose(actual, expected, rtol=1e-5, atol=0))
