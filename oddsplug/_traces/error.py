"""The Monte Carlo error that a finite MCMC trace puts on top of the guarantee.

A second pass simulates from each stored draw in turn. The draws' effects on p form a series whose
MCSE, by ArviZ, allows for autocorrelation and chains. The pass's own noise is known from its
counts and is subtracted. If the run's cost does not stretch to two trials for each stored draw,
the chains are thinned and the variance that thinning adds is subtracted too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._scales import ODDS, PROBABILITY
from oddsplug._traces.diagnostics import mcse
from oddsplug._traces.simulator import TraceSimulator
from oddsplug._typing import Array

_ROUNDS = 16
_LEAST_SECONDS = 30.0
_LEAST_CHAIN = 4  # ArviZ gives no MCSE for shorter chains


class _Effects(NamedTuple):
    """Each stored draw's effect on p, as (chain, draw, event), and the noise variance in it."""

    p: Array
    series: Array
    noise: Array


def _thinned(trace: TraceSimulator, budget: int) -> Array:
    chains, draws = trace.shape
    stored = np.arange(chains * draws).reshape(chains, draws)
    if trace.settled:
        return stored
    affordable = max(budget // (2 * chains), _LEAST_CHAIN)
    return stored[:, :: math.ceil(draws / affordable)]


def _effects(
    trace: TraceSimulator, stored: Array, budget: int, seconds: float, rng: np.random.Generator
) -> _Effects:
    repeats = 1 if trace.settled else max(budget // stored.size, 2)
    deadline, done, counts = monotonic() + seconds, 0, np.zeros(1)
    # A parallel run's draws would take far longer here, so its wall time is a limit as well.
    while done < repeats and (done < 2 or monotonic() < deadline):
        step = min(math.ceil(repeats / _ROUNDS), repeats - done)
        counts = counts + trace.count(stored.ravel(), step, rng)
        done += step
    successes, failures = counts
    with np.errstate(invalid="ignore", divide="ignore"):
        trials = (successes + failures).mean(axis=0)
        p = successes.mean(axis=0) / trials
        series = (successes * (1 - p) - failures * p) / trials
        squares = (successes * (1 - p) ** 2 + failures * p**2) / trials**2
        noise = (done * squares - series**2).mean(axis=0) / max(done - 1, 1)
    # Too short a pass cannot tell the trace's error from its own noise.
    resolved = (p > 0) & (p < 1) & (4 * done >= repeats)
    series = np.where(resolved, series, 0).reshape(*stored.shape, -1)
    return _Effects(np.where(resolved, p, np.nan), series, noise)


def _variance(trace: TraceSimulator, series: Array, noise: Array) -> Array:
    used, stored = series.shape[0] * series.shape[1], math.prod(trace.shape)
    known = np.isfinite(noise)
    series = np.where(known, series, 0)
    spread = np.maximum(series.var(axis=(0, 1)) - noise, 0)
    variance = mcse(series) ** 2 - noise / used - spread * (1 / used - 1 / stored)
    # The pass's noise can hide the trace's error; independent draws then give a fair floor.
    return np.where(known, np.maximum(variance, np.minimum(spread / stored, noise / used)), np.nan)


def measure_trace_error(
    traces: Sequence[TraceSimulator | None],
    draws: Sequence[int],
    events: int,
    seconds: float,
    generators: Sequence[np.random.Generator],
) -> dict[str, Array]:
    """The error of the log odds and of the log probability, or of their difference for a pair."""
    found = {index: trace for index, trace in enumerate(traces) if trace is not None}
    groups = [[index] for index in found]
    if len(found) == 2 and found[0].shape == found[1].shape:
        groups = [[0, 1]]  # errors from one trace move together, and largely cancel
    variances = dict.fromkeys((ODDS, PROBABILITY), np.zeros(events))
    seconds = max(seconds, _LEAST_SECONDS) / len(found)
    for group in groups:
        budgets = {index: draws[index] for index in group}
        stored = min((_thinned(found[index], budgets[index]) for index in group), key=np.size)
        effects = {
            index: _effects(found[index], stored, budget, seconds, generators[index])
            for index, budget in budgets.items()
        }
        for scale in variances:
            series, noise = np.zeros(1), np.zeros(1)
            for index, effect in effects.items():
                weight = (-1) ** index * scale.error_per_unit_p(effect.p)
                series, noise = series + weight * effect.series, noise + weight**2 * effect.noise
            variances[scale] = variances[scale] + _variance(found[group[0]], series, noise)
    return {scale.name: np.sqrt(variance) for scale, variance in variances.items()}
