"""Carrying the tuning of PyMC's NUTS from one call of `pm.sample` to the next."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.step_methods.hmc.base_hmc import BaseHMC
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

from oddsplug.adapters import Array
from oddsplug_pymc._graphs import Model
from oddsplug_pymc._one_draw import current_shapes
from oddsplug_pymc._stored import stored_values

_DRAWS_READ = 2000
_LEAST_DRAWS = 100
NUTS_OPTIONS = {
    name for kind in (pm.NUTS, BaseHMC) for name in inspect.signature(kind.__init__).parameters
} - {"self", "vars", "kwargs", "step_kwargs", "model", "rng", "initial_point", "compile_kwargs"}


def stored_rows(model: Model, posterior: xr.Dataset) -> list[Array]:
    """Those of each free variable."""
    pairs = zip(model.free_RVs, current_shapes(model.free_RVs), strict=True)
    return [stored_values(model, posterior, *pair) for pair in pairs]


def _unconstrained(model: Model, posterior: xr.Dataset) -> Array:
    """An even sample of the draws as the sampler sees them, as (chain, draw, coordinate)."""
    step = max(posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS_READ, 1)
    rows = stored_rows(model, posterior.isel(draw=slice(None, None, step)))
    outputs = [
        variable
        if (own := model.rvs_to_transforms[variable]) is None
        else own.forward(variable, *variable.owner.inputs)
        for variable in model.free_RVs
    ]
    # Observed variables may bound a free one, and then count at their data.
    data = {each: model.rvs_to_values[each] for each in model.observed_RVs}
    function = pytensor.function(
        model.free_RVs, outputs, givens=data, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    with np.errstate(all="ignore"):
        points = [np.concatenate(function(*row), axis=None) for row in zip(*rows, strict=True)]
    return np.reshape(points, (posterior.sizes["chain"], -1, len(points[0])))


class Tuning:
    """A mass matrix from the draws so far, which stays, and the step size that suits it."""

    def __init__(self, model: Model, scales: Array, options: dict[str, Any]) -> None:
        self._model, self._scales, self._options = model, scales, options

    @classmethod
    def of(cls, model: Model, posterior: xr.Dataset, options: dict[str, Any]) -> Tuning | None:
        """None if the draws are too few, or too stuck, to give the scales."""
        points = _unconstrained(model, posterior)
        centred = (points - points.mean(axis=1, keepdims=True)).reshape(-1, points.shape[2])
        scales = centred.var(axis=0)
        if len(centred) < _LEAST_DRAWS or not (np.isfinite(scales).all() and scales.min() > 0):
            return None
        if "full" in options.get("init", ""):
            scales = centred.T @ centred / len(centred) + np.diag(scales) / len(centred)
        own = {name: value for name, value in options.items() if name in NUTS_OPTIONS}
        for name in "nuts", "nuts_sampler_kwargs":
            own |= options.get(name) or {}
        return cls(model, scales, own | {"compile_kwargs": options.get("compile_kwargs")})

    def step(self, step_size: float) -> Any:
        kind = QuadPotentialDiag if self._scales.ndim == 1 else QuadPotentialFull
        # PyMC divides `step_scale` by this root.
        own = {"potential": kind(self._scales), "step_scale": step_size * len(self._scales) ** 0.25}
        variables = [self._model.rvs_to_values[each] for each in self._model.free_RVs]
        with self._model:
            return pm.NUTS(variables, **self._options | own)
