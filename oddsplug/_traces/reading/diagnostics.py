"""MCMC diagnostics, on arrays of (chain, draw, series).

ArviZ works through the series one at a time, and each call takes longer than a short run. So these
are array code, which the tests hold to ArviZ's values.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from oddsplug._util.typing import Array

LEAST_CHAIN = 4  # ArviZ gives nothing for shorter chains
_CELLS_EXAMINED, _CELLS_AT_ONCE = 24, 256


def _scale(series: Array) -> Array:
    return np.asarray(np.ptp(series, axis=(0, 1)))


def _split(series: Array) -> Array:
    """Each chain's two halves, as (series, half chain, draw), scaled to a range of 1."""
    half = series.shape[1] // 2
    halves = np.concatenate([series[:, :half], series[:, -half:]])
    scale = _scale(halves)
    return np.ascontiguousarray((halves / np.where(scale > 0, scale, 1)).transpose(2, 0, 1))


def _autocorrelations(halves: Array) -> Array:
    """Those of Vehtari and others (2021), as (series, lag). Chains that differ raise them."""
    draws = halves.shape[2]
    means = halves.mean(axis=2, keepdims=True)
    padded = fft.next_fast_len(2 * draws, real=True)
    spectra = fft.rfft(halves - means, padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, :draws] / draws
    within = covariances[:, :1] * draws / (draws - 1)
    pooled = covariances[:, :1] + means.var(axis=1, ddof=1)
    correlations: Array = 1 - (within - covariances) / pooled
    correlations[:, 0] = 1
    return correlations


def _effective_size(halves: Array) -> Array:
    """Geyer's initial monotone sequence: pairs of lags count until one's sum is not positive."""
    correlations, size = _autocorrelations(halves), halves[0].size
    count = max((halves.shape[2] - 1) // 2, 1)
    even = correlations[:, 0 : 2 * count : 2]
    pairs = even + correlations[:, 1 : 2 * count : 2]
    ends = pairs <= 0
    ends[:, -1] = True
    last = ends.argmax(axis=1)[:, None]
    counted = np.minimum.accumulate(pairs, axis=1) * (np.arange(count) < last)
    last_even, last_pair = (np.take_along_axis(series, last, 1)[:, 0] for series in (even, pairs))
    remainder = np.where(last_pair >= 0, last_even, np.maximum(last_even, 0))
    return np.asarray(
        size / np.maximum(2 * counted.sum(axis=1) + remainder - 1, 1 / np.log10(size))
    )


def mcse(series: Array) -> Array:
    """The Monte Carlo error of the mean of each series."""
    scale = _scale(series)
    if series.shape[1] < LEAST_CHAIN:
        return np.where(scale > 0, np.nan, 0)
    with np.errstate(all="ignore"):
        halves = _split(series)
        size = np.where(np.ptp(halves, axis=(1, 2)) > 0, _effective_size(halves), halves[0].size)
        error = scale * (series / scale).std(axis=(0, 1), ddof=1) / np.sqrt(size)
    return np.where(scale == 0, 0, error)


def split_r_hat(series: Array) -> Array:
    """R-hat without ranks, which is quick enough for thousands of series."""
    if series.shape[1] < LEAST_CHAIN:
        return np.full(series.shape[2], np.nan)
    half = series.shape[1] // 2
    halves = series[:, :half], series[:, -half:]
    with np.errstate(all="ignore"):
        between = np.concatenate([half.mean(axis=1) for half in halves]).var(axis=0, ddof=1)
        within = np.concatenate([half.var(axis=1, ddof=1) for half in halves]).mean(axis=0)
        return np.where(between + within == 0, 1, np.sqrt(between / within + (half - 1) / half))


def telling_series(r_hats: Array) -> Array:
    """Which of many series to examine closely: those that mix worst, and an even sample."""
    if len(r_hats) <= 2 * _CELLS_EXAMINED:
        return np.arange(len(r_hats))
    worst = np.argsort(np.nan_to_num(r_hats))[-_CELLS_EXAMINED:]
    return np.union1d(worst, np.linspace(0, len(r_hats) - 1, _CELLS_EXAMINED).astype(int))


@functools.lru_cache(maxsize=4)
def _scores_of_ranks(count: int) -> Array:
    """The normal score of each rank, in steps of a half, as ties share the mean of theirs."""
    return np.asarray(special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))


def _normal_scores(series: Array) -> Array:
    flat = series.reshape(-1, series.shape[2])
    scores, table = np.empty(flat.shape), _scores_of_ranks(len(flat))
    for place, values in enumerate(flat.T):
        _, level, ties = np.unique(values, return_inverse=True, return_counts=True)
        scores[:, place] = table[2 * ties.cumsum() - ties - 1][level]
    return scores.reshape(series.shape)


def r_hat(series: Array) -> Array:
    """The rank-normalised R-hat: the larger of that of the values and that of their spread."""
    chains, draws, count = series.shape
    if chains == 1:  # its halves can still disagree
        series = series[:, : draws - draws % 2].reshape(2, draws // 2, count)
    if series.shape[1] < LEAST_CHAIN:
        return np.full(count, np.nan)
    half = series.shape[1] // 2
    series = np.concatenate([series[:, :half], series[:, -half:]], axis=1)
    spread = np.abs(series - np.median(series, axis=(0, 1)))
    return np.asarray(np.fmax(*(split_r_hat(_normal_scores(part)) for part in (series, spread))))


def tail_effective_size(series: Array) -> Array:
    """The lesser of the effective sample sizes of the 5% and 95% quantiles."""
    if series.shape[1] < LEAST_CHAIN:
        return np.full(series.shape[2], np.nan)
    sizes = []
    for quantile in np.quantile(series, [0.05, 0.95], axis=(0, 1)):
        halves = _split(1.0 * (series <= quantile))
        with np.errstate(all="ignore"):
            varies = np.ptp(halves, axis=(1, 2)) > 0
            sizes.append(np.where(varies, _effective_size(halves), halves[0].size))
    return np.asarray(np.minimum(*sizes))


class Mixing(NamedTuple):
    """The worst of the stored variables that an event reads."""

    tail_ess: float
    r_hat: float
    variable: str


def _telling_cells(series: Array) -> Array:
    blocks = range(0, series.shape[2], _CELLS_AT_ONCE)
    r_hats = [split_r_hat(series[..., start : start + _CELLS_AT_ONCE]) for start in blocks]
    return series[..., telling_series(np.concatenate(r_hats))].astype(float)


def mixing(variables: Mapping[str, Array], shape: tuple[int, int]) -> Mixing:
    stored = float(shape[0] * shape[1])
    so_far = Mixing(stored, 1.0, "")
    for name, rows in variables.items():
        if not rows.size:
            continue
        with np.errstate(all="ignore"):
            series = np.nan_to_num(_telling_cells(rows.reshape(*shape, -1)), posinf=0, neginf=0)
        ess = tail_effective_size(series)
        so_far = so_far._replace(tail_ess=float(np.fmin.reduce(ess, initial=so_far.tail_ess)))
        if (worst := float(np.fmax.reduce(r_hat(series)))) > so_far.r_hat:
            so_far = so_far._replace(r_hat=worst, variable=name)
    return so_far
