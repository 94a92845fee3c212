"""A parameter's linear predictor at each stored draw: its design times its stored coefficients.

The order of the arithmetic is Bambi's. A checkpoint's fingerprint holds every bit of the result.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from oddsplug.adapters import Array
from oddsplug_pymc._bambi.design import Design
from oddsplug_pymc._bambi.internals import ROWS, Effect, graph_of, response_of
from oddsplug_pymc._bambi.labels import stored

_COLUMNS = "column"


class LinearPredictor(NamedTuple):
    values: xr.DataArray  # as (chain, draw, row), and then any categories of the response
    processes: dict[str, xr.DataArray]  # the part of each `hsgp` term


class _Coefficients:
    """The stored values of a model's terms, with an axis for the columns of their design."""

    def __init__(self, model: Any, posterior: xr.Dataset) -> None:
        self._backend, self._posterior = graph_of(model), posterior
        self.categories = response_of(model).coefficient_coords
        self.dims = ["chain", "draw", *self.categories]

    def _stored(self, name: str) -> Array:
        return stored(self._backend, self._posterior, name).transpose(*self.dims, ...).to_numpy()

    def _by_column(self, values: Array) -> Array:
        return values.reshape(*values.shape[: len(self.dims)], -1)

    def of_terms(self, names: list[str]) -> xr.DataArray:
        values = np.concatenate([self._by_column(self._stored(name)) for name in names], axis=-1)
        return xr.DataArray(values, dims=[*self.dims, _COLUMNS])

    def of_process(self, name: str, has_by: bool) -> xr.DataArray:
        weights = self._stored(f"{name}_weights")
        if has_by:
            weights = weights.swapaxes(-1, -2)
        return xr.DataArray(self._by_column(weights), dims=[*self.dims, _COLUMNS])

    def of_groups(self, effect: Effect, places: Array) -> Array:
        """With an axis for the groups at these places, before the columns."""
        chosen = self._stored(effect.name).take(places, axis=len(self.dims))
        return chosen.reshape(*chosen.shape[: len(self.dims) + 1], -1)


def stored_effects(model: Any, posterior: xr.Dataset, effect: Effect, places: Array) -> Array:
    """Of the groups at these places, as (chain, draw, group, column)."""
    return _Coefficients(model, posterior).of_groups(effect, places)


def _product(columns: Array, coefficients: xr.DataArray) -> xr.DataArray:
    product: xr.DataArray = xr.dot(xr.DataArray(columns, dims=[ROWS, _COLUMNS]), coefficients)
    return product.transpose(..., ROWS)


def _of_groups(
    coefficients: _Coefficients, design: Design, left_out: Mapping[str, Array], shape: list[int]
) -> Array:
    total = np.zeros(shape)
    for effect in design.parameter.effects:
        is_kept = ~left_out.get(effect.name, np.zeros(design.rows, bool))
        if not is_kept.any():
            continue
        values = coefficients.of_groups(effect, design.groups[effect.name].places[is_kept])
        for number, column in enumerate(design.columns(effect)[is_kept].T):
            total[..., is_kept] += values[..., number] * column
    return total


def linear_predictor(
    model: Any, design: Design, posterior: xr.Dataset, left_out: Mapping[str, Array]
) -> LinearPredictor:
    """`left_out` marks, by a term's name, the rows that are not to get its stored effect."""
    parameter, coefficients = design.parameter, _Coefficients(model, posterior)
    categories = coefficients.categories
    shape = [posterior.sizes["chain"], posterior.sizes["draw"]]
    shape += [*map(len, categories.values()), design.rows]
    total, processes = np.zeros(shape), {}
    for process in parameter.processes:
        weights = coefficients.of_process(process.name, process.has_by)
        part = _product(design.basis(process), weights)
        processes[process.name] = part.transpose("chain", "draw", ROWS, ...)
        total += part.to_numpy()
    if terms := parameter.coefficients:
        columns = np.column_stack([design.columns(term) for term in terms])
        total += _product(columns, coefficients.of_terms([term.name for term in terms])).to_numpy()
    for offset in parameter.offsets:
        total += design.columns(offset)[:, 0]
    if parameter.effects:
        total += _of_groups(coefficients, design, left_out, shape)
    values = xr.DataArray(total, dims=[*coefficients.dims, ROWS]).assign_coords(categories)
    return LinearPredictor(values.transpose("chain", "draw", ROWS, ...), processes)
