"""ArviZ's diagnostics, on arrays of (chain, draw, series)."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from oddsplug._typing import Array

LEAST_CHAIN = 4  # ArviZ gives nothing for shorter chains
_CELLS_EXAMINED = 24


def _diagnostic(name: str, series: Array, constant: float, **options: Any) -> Array:
    """An ArviZ diagnostic of each series, rescaled as ArviZ takes tiny values for constants."""
    import arviz
    import xarray

    found = np.full(series.shape[2], constant)
    varying = np.ptp(series, axis=(0, 1)) > 0
    if series.shape[1] < LEAST_CHAIN:
        return np.where(varying, np.nan, found)
    if varying.any():
        unit = series[..., varying] / _scale(series[..., varying])
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            draws = xarray.Dataset({"x": (("chain", "draw", "series"), unit)})
            found[varying] = getattr(arviz, name)(draws, **options)["x"].to_numpy()
    return found


def _scale(series: Array) -> Array:
    return np.asarray(np.ptp(series, axis=(0, 1)))


def mcse(series: Array) -> Array:
    """The Monte Carlo error of the mean of each series."""
    return np.asarray(_scale(series) * _diagnostic("mcse", series, 0.0, method="mean"))


def r_hat(series: Array) -> Array:
    chains, draws, count = series.shape
    if chains == 1:  # its halves can still disagree
        series = series[:, : draws - draws % 2].reshape(2, draws // 2, count)
    if series.shape[1] < LEAST_CHAIN:
        return np.full(count, np.nan)
    found = _diagnostic("rhat", series, 1.0)
    tied = np.isnan(found)  # ranks fail where each chain is stuck at one value
    found[tied] = _diagnostic("rhat", series[..., tied], 1.0, method="split")
    return found


class Mixing(NamedTuple):
    """The worst of the stored variables that an event reads."""

    tail_ess: float
    r_hat: float
    variable: str


def _telling_cells(series: Array) -> Array:
    """The cells of a large variable to check: an even sample, and those that mix worst."""
    chains, draws, cells = series.shape
    if cells <= 2 * _CELLS_EXAMINED or draws < LEAST_CHAIN:
        return series[..., : 2 * _CELLS_EXAMINED].astype(float)
    halves = [half for chain in series for half in np.array_split(chain, 2)]
    between = np.var([half.mean(axis=0) for half in halves], axis=0)
    within = sum(half.var(axis=0) for half in halves) / (2 * chains)
    worst = np.argsort(between / (within + 1e-300))[-_CELLS_EXAMINED:]
    even = np.linspace(0, cells - 1, _CELLS_EXAMINED).astype(int)
    return series[..., np.union1d(worst, even)].astype(float)


def mixing(variables: Mapping[str, Array], shape: tuple[int, int]) -> Mixing:
    stored = float(shape[0] * shape[1])
    found = Mixing(stored, 1.0, "")
    for name, rows in variables.items():
        if not rows.size:
            continue
        with np.errstate(all="ignore"):
            series = np.nan_to_num(_telling_cells(rows.reshape(*shape, -1)), posinf=0, neginf=0)
        ess = _diagnostic("ess", series, stored, method="tail", prob=(0.05, 0.95))
        found = found._replace(tail_ess=float(np.fmin.reduce(ess, initial=found.tail_ess)))
        if (worst := float(np.fmax.reduce(r_hat(series)))) > found.r_hat:
            found = found._replace(r_hat=worst, variable=name)
    return found
