"""Stored draws that do not count the same: those with weights, and copies left by resampling.

Rows that tie only in whole numbers, or on an even or geometric grid, are taken to tie by chance.
"""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from oddsplug._traces.reading.trace import Trace
from oddsplug._util.digests import array_digest
from oddsplug._util.pandas import pd
from oddsplug._util.typing import Array
from oddsplug._util.warnings import warn

_LOGARITHM = re.compile(r"(^|[_.])(log|ln)([_.w]|$)|^lw$", re.IGNORECASE)
_OTHER_BASE = re.compile(r"log[_.]?(10|2)(?!\d)", re.IGNORECASE)
_PERHAPS_LOGARITHM = re.compile(r"log|(^|[_.])(ln|l[lpw]($|[_.]))", re.IGNORECASE)
_STATISTIC = re.compile(r"(^|[_.]|log|ln)(weights?|wts?|w)$|^lw$", re.IGNORECASE)
# A parameter may well be called `weight`, so among those only such a name is telling.
_VARIABLE = re.compile(r"^\.?(log|ln|importance|psis)_?(weights?|wts?)$", re.IGNORECASE)
# Neighbours' ranks differ by a third of the draws if independent, and 4% at a correlation of 0.99.
_NESTED_RANK_STEP = 0.015
_LEAST_NESTED_DRAWS = 100
if TYPE_CHECKING:
    from xarray import Dataset

_CELLS_COMPARED = 4  # of each variable
_FEW_LEVELS = 100
_SHARED_BY_CHANCE = 0.02  # of the draws of two fits, as values in single precision can tie


def _per_draw(trace: Trace, group: str) -> dict[str, Any]:
    variables = trace.groups[group].items() if group in trace.groups else ()
    layouts = {"chain", "draw"}, {"sample"}, {"draw"}
    return {str(name): variable for name, variable in variables if set(variable.dims) in layouts}


def _named(trace: Trace, name: str) -> Any:
    groups = sorted(trace.groups, key=lambda group: group != "sample_stats")
    held = [_per_draw(trace, group) for group in groups if not group.startswith(("warm", "prior"))]
    stored = next((variable[name] for variable in held if name in variable), None)
    if stored is None:
        raise ValueError(
            f"`weights` names `{name}`, but the trace has no such number for each draw. It has "
            f"{[key for variable in held for key in variable]}."
        )
    return stored


def _is_logarithm(name: str) -> bool:
    """Raises or warns if the name leaves that in doubt."""
    if base := _OTHER_BASE.search(name):
        raise ValueError(
            f"`{name}` looks like logarithms to base {base[1]}. Pass the weights themselves, as "
            f"{base[1]} ** (lw - lw.max()), where lw holds `{name}`."
        )
    if not _LOGARITHM.search(name) and _PERHAPS_LOGARITHM.search(name):
        warn(
            f"`{name}` is read as plain weights, though its name suggests logarithms. If it holds "
            f"those, pass np.exp(lw - lw.max()), where lw holds `{name}`. If not, pass lw itself."
        )
    return bool(_LOGARITHM.search(name))


def how_weights_are_read(weights: Any) -> str:
    name = f"`{weights}`" if isinstance(weights, str) else "`weights`"
    if isinstance(weights, str) and _LOGARITHM.search(weights):
        return f"{name} is read as the natural logarithms of the weights."
    return f"{name} is read as the weights themselves, and not as their logarithms."


def checked_weights(trace: Trace, weights: Any, group: str, shape: tuple[int, int]) -> Array | None:
    """The stored draws' weights, scaled to a mean of 1. None if they are all the same."""
    if weights is None:
        return None
    is_named = isinstance(weights, str)
    values = trace._for_each_draw(_named(trace, weights) if is_named else weights, group)
    if is_named and _is_logarithm(weights):
        with np.errstate(invalid="ignore"):
            values = np.exp(values.astype(float) - values.max())
    if values.dtype.kind not in "biuf":
        raise TypeError(f"`weights` must be numbers or a stored name, not {values.dtype} values.")
    if values.shape != shape and (1, *values.shape) != shape:
        raise ValueError(
            f"`weights` has shape {values.shape}, but the trace has (chain, draw) = {shape}. Give "
            "one weight for each stored draw."
        )
    if not (np.isfinite(values).all() and values.min() >= 0 and values.max() > 0):
        raise ValueError(
            f"`weights` runs from {values.min():.3g} to {values.max():.3g}, but weights must be "
            "finite, 0 or above, and not all 0. For logarithms, pass np.exp(lw - lw.max())."
        )
    scaled = values.ravel() / values.max()
    return None if scaled.min() == 1 else np.asarray(scaled / scaled.mean(), dtype=float)


def are_same_weights(first: Array | None, second: Array | None) -> bool:
    """To within rounding, which for large logarithms in float32 reaches the fourth digit."""
    if first is None or second is None:
        return first is second
    return bool(np.allclose(first, second, rtol=1e-3, atol=1e-30))


def stored_weights(trace: Trace) -> str | None:
    """The name of what look like unequal weights."""
    candidates = {k: v for k, v in _per_draw(trace, "sample_stats").items() if _STATISTIC.search(k)}
    for name, values in _per_draw(trace, "posterior").items():
        normalised = _STATISTIC.search(name) and np.isclose(values.sum(), 1)
        if normalised or _VARIABLE.search(name):
            candidates[name] = values
    return next((name for name, values in candidates.items() if values.max() > values.min()), None)


def is_nested(weights: Array, shape: tuple[int, int]) -> bool:
    """Whether they rise and fall along one chain, as those of nested sampling do."""
    ranks = pd.Series(weights[weights > 0]).rank().to_numpy()
    if shape[0] > 1 or len(np.unique(ranks)) < max(_LEAST_NESTED_DRAWS, len(ranks) / 2):
        return False
    return bool(np.median(np.abs(np.diff(ranks))) < _NESTED_RANK_STEP * len(ranks))


def effective_share(weights: Array) -> float:
    """Kish's effective sample size, as a share of the draws."""
    return float(weights.mean() ** 2 / np.mean(weights**2))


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


def duplicates(draws: Dataset) -> Array | None:
    """A number for each stored draw, the same for its copies.

    None if copies only ever stand side by side, as a sampler's rejections do. The chains'
    autocorrelation allows for those.
    """
    columns = _columns(draws)
    if not columns:
        return None
    originals = _numbered(columns)
    if originals.max() == np.count_nonzero(np.diff(originals)):
        return None
    discrete = [column for column in columns if _is_discrete(column)]
    if len(discrete) == len(columns):
        return None
    # A few levels that the discrete variables fix, such as rates[z], are discrete too.
    if discrete and originals.max() < _FEW_LEVELS and _numbered(discrete).max() == originals.max():
        return None
    return originals


def covariance_of_copies(series: Array, originals: Array) -> Array:
    """What copies that stand apart add to the variance of a (draw, event) series' mean."""
    order = np.argsort(originals, kind="stable")

    def squared_sums(values: Array, groups: Array) -> Array:
        sums = np.add.reduceat(values, np.flatnonzero(np.diff(groups, prepend=-1)))
        return np.asarray((sums**2).sum(axis=0))

    together, in_place = (
        squared_sums(series[order], originals[order]),
        squared_sums(series, originals),
    )
    return np.asarray(np.maximum(together - in_place, 0) / len(series) ** 2)


class Origin(NamedTuple):
    """What tells whether two traces hold the same draws, or other draws of the same fit."""

    marks: frozenset[str]  # two traces with the same draws in the same order share some
    made: str
    sample: Array  # of a subset of a fit's draws: the values of one cell that cannot tie by chance

    @classmethod
    def of(cls, draws: Dataset) -> Origin:
        varying = [column for column in _columns(draws) if np.ptp(column)]
        marks, made = set(map(array_digest, varying)), str(draws.attrs.get("created_at", ""))
        if made:
            labels = draws["chain"].values, array_digest(draws["draw"].to_numpy())
            marks.add(f"{made} {labels} {draws.attrs.get('subset')}")
        sample = np.zeros(0)
        if "subset" in draws.attrs:
            sample = next((column for column in varying if not _is_discrete(column)), sample)
        return cls(frozenset(marks), made, sample)

    def has_the_draws_of(self, other: Origin) -> bool:
        return not self.marks.isdisjoint(other.marks)

    def is_of_the_fit_of(self, other: Origin) -> bool:
        if self.made and other.made:
            return self.made == other.made
        shared = len(np.intersect1d(self.sample, other.sample))
        return shared > _SHARED_BY_CHANCE * min(len(self.sample), len(other.sample))
