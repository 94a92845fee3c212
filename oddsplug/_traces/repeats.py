"""Stored draws that are copies of one another, as after resampling.

Rows that tie only in whole numbers, or on an even or geometric grid, are taken to tie by chance.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from oddsplug._pandas import pd
from oddsplug._typing import Array

if TYPE_CHECKING:
    from xarray import Dataset

_CELLS_COMPARED = 4  # of each variable
_FEW_LEVELS = 100


def _columns(draws: Dataset) -> list[Array]:
    columns = []
    for variable in draws.values():
        if {"chain", "draw"} <= set(variable.dims) and variable.dtype.kind in "biuf":
            rest = [dim for dim in variable.dims if dim not in ("chain", "draw")]
            shape = [variable.sizes[dim] for dim in rest]
            cells = np.linspace(0, np.prod(shape) - 1, _CELLS_COMPARED if variable.size else 0)
            for cell in np.unique(cells.astype(int)):
                place = dict(zip(rest, np.unravel_index(cell, shape), strict=True))
                column = variable.isel(place).transpose("chain", "draw").to_numpy().ravel()
                columns.append(np.nan_to_num(column.astype(float), posinf=0, neginf=0))
    return columns


def _is_discrete(column: Array) -> bool:
    """Whether its values lie on a grid, even or geometric, so that they can tie by chance."""
    levels = np.unique(column)
    if len(levels) < 3 or (levels == np.round(levels)).all():
        return True
    for scale in [levels] + ([np.log(levels)] if levels[0] > 0 else []):
        gaps = np.diff(scale)
        # Single precision is a grid too, but one so fine that few values are neighbours on it.
        if np.median(gaps) < 20 * gaps.min():
            steps = gaps / gaps.min()
            if np.abs(steps - np.round(steps)).max() < 0.02:
                return True
    return False


def _numbered(columns: list[Array]) -> Array:
    hashes = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False)
    return np.asarray(hashes.factorize()[0])


def families(draws: Dataset) -> Array | None:
    """A number for each stored draw, the same for its copies.

    None if copies only ever stand side by side, as a sampler's rejections do. The chains'
    autocorrelation allows for those.
    """
    columns = _columns(draws)
    if not columns:
        return None
    family = _numbered(columns)
    if family.max() == np.count_nonzero(np.diff(family)):
        return None
    discrete = [column for column in columns if _is_discrete(column)]
    if len(discrete) == len(columns):
        return None
    # A few levels that the discrete variables fix, such as rates[z], are discrete too.
    if discrete and family.max() < _FEW_LEVELS and _numbered(discrete).max() == family.max():
        return None
    return family


def covariance_of_copies(series: Array, family: Array) -> Array:
    """What copies that stand apart add to the variance of a (draw, event) series' mean."""
    order = np.argsort(family, kind="stable")

    def squared_sums(values: Array, groups: Array) -> Array:
        sums = np.add.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))
        return np.asarray((sums**2).sum(axis=0))

    together, in_place = squared_sums(series[order], family[order]), squared_sums(series, family)
    return np.asarray(np.maximum(together - in_place, 0) / len(series) ** 2)
