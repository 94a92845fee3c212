"""The Monte Carlo error that a finite trace puts on top of the guarantee.

The stored draws' effects on p form a series whose MCSE, by ArviZ, allows for autocorrelation and
chains. Where those effects are simulated, the noise of that second pass is known from its counts
and is subtracted. So is the variance that thinning adds, if a short pass must thin the chains.
Weights multiply the effects. Copies of a draw that stand apart add their covariance.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from oddsplug._scales import ODDS
from oddsplug._traces import diagnostics
from oddsplug._traces.chances import (
    DrawProbabilities,
    known_chances,
    may_be_thinned,
    simulated_chances,
    thinning,
)
from oddsplug._traces.reading import LEAST_CARRIERS, TraceError, TraceSummary
from oddsplug._traces.simulator import TraceSimulator
from oddsplug._traces.weights import covariance_of_copies, effective_share
from oddsplug._typing import Array

_LEAST_SECONDS = 30.0
_OUTCOMES_WANTED = 200
_MOST_EFFORT = 16
_LEAST_CHAIN_FOR_R_HAT = 200  # of a thinned series, whose R-hat is otherwise too noisy
_MOST_SIMULATIONS = 10**8
# How far the log odds, the log probability and (for a pair) p itself move with the log odds.
_SLOPES: dict[str, Callable[[Array, Array], Array]] = {
    "odds": lambda p, q: np.ones_like(p),
    "probability": lambda p, q: np.nan_to_num(q),
    "difference": lambda p, q: np.nan_to_num(p * q),
}
# A trace does not hold its live points. This is about right in ten dimensions, and wide in fewer.
_EFFECTIVE_DRAWS_PER_LIVE_POINT = 8


class _Effects(NamedTuple):
    """Each stored draw's effect on the log odds, as (chain, draw, event), and the noise in it."""

    p: Array
    q: Array
    series: Array
    noise: Array

    @classmethod
    def of(cls, chances: DrawProbabilities) -> _Effects:
        shares = chances.weighted
        means = shares.mean(axis=(1, 2))
        p, q = means / means.sum(axis=0)
        known = (means > 0).all(axis=0)
        relative = np.where(known, shares / means[:, None, None], 0)
        series, noise = relative[0] - relative[1], np.zeros(len(p))
        if math.isfinite(chances.repeats):
            squares = ((shares * chances.weights).mean(axis=(1, 2)) / means**2).sum(axis=0)
            noise = (squares - (series**2).mean(axis=(0, 1))) / (chances.repeats - 1)
        return cls(p, q, series, np.where(known, noise, np.nan))


def _in_chain_order(simulator: TraceSimulator, series: Array) -> Array:
    """Nested sampling sorts independent draws, and sorting would pass for autocorrelation."""
    return np.random.default_rng(0).permutation(series, axis=1) if simulator._nested else series


def _variance_of_shrinkage(series: Array, weights: Array) -> Array:
    """Each step of nested sampling errs in log volume by 1 / (live points), for all later draws."""
    later = series[0].cumsum(axis=0) / len(weights)
    live_points = effective_share(weights) * len(weights) / _EFFECTIVE_DRAWS_PER_LIVE_POINT
    return np.asarray((later**2).sum(axis=0) / live_points**2)


def _variance(simulator: TraceSimulator, series: Array, noise: Array) -> tuple[Array, Array]:
    """The variance of the mean over all stored draws, and the variance of one draw."""
    stored, used = math.prod(simulator.shape), series.shape[0] * series.shape[1]
    spread = np.maximum(series.var(axis=(0, 1)) - noise, 0)
    variance = diagnostics.mcse(_in_chain_order(simulator, series)) ** 2
    variance = variance - noise / used - spread * (1 / used - 1 / stored)
    # The pass's noise can hide the trace's error; independent draws then give a fair floor.
    variance = np.maximum(variance, np.minimum(spread / stored, noise / used))
    if simulator._families is not None:
        variance = variance + covariance_of_copies(series.reshape(used, -1), simulator._families)
    if simulator._nested and simulator._weights is not None:
        variance = variance + _variance_of_shrinkage(series, simulator._weights)
    return variance, spread


def _mixing(simulator: TraceSimulator) -> diagnostics.Mixing:
    """The variables' diagnostics, with the effective sample size cut for weights and copies."""
    stored, weights, family = math.prod(simulator.shape), simulator._weights, simulator._families
    order = _in_chain_order(simulator, np.arange(stored).reshape(simulator.shape)).ravel()
    variables = {k: v[order] if simulator._nested else v for k, v in simulator.variables.items()}
    mixing = diagnostics.mixing(variables, simulator.shape)
    ess = mixing.tail_ess * (1 if weights is None else effective_share(weights))
    if family is not None:
        masses = np.bincount(family, weights)
        ess = min(ess, effective_share(masses) * len(masses))
    return mixing._replace(tail_ess=ess)


def _reading(
    simulator: TraceSimulator, chances: DrawProbabilities, effects: _Effects
) -> TraceSummary:
    stored, simulated = math.prod(simulator.shape), math.isfinite(chances.repeats)
    mixing = _mixing(simulator)
    variance, spread = _variance(simulator, effects.series, effects.noise)
    ess = np.fmin(spread / variance, stored)
    rarer = np.where(effects.p > effects.q, chances.shares[1], chances.shares[0])
    mass, seen = rarer * chances.weights, np.full(len(ess), np.inf)
    heaviest = mass.max(axis=(0, 1)) / mass.mean(axis=(0, 1))
    r_hat = diagnostics.r_hat(_in_chain_order(simulator, effects.series))
    if simulated:  # noise would pass for a heavy draw, and can drown the autocorrelation
        ess = np.maximum(ess, mixing.tail_ess)
        heaviest = 1 + (heaviest - 1) * np.sqrt(np.fmin(spread / (spread + effects.noise), 1))
        seen = np.round(rarer.sum(axis=(0, 1)) * chances.repeats)
        if rarer.shape[1] < min(_LEAST_CHAIN_FOR_R_HAT, simulator.shape[1]):
            r_hat = np.full(len(ess), np.nan)
    variance = variance * np.maximum(effects.p, effects.q) ** 2  # relative to the rarer outcome
    return TraceSummary(
        log_odds=np.log(effects.p) - np.log(effects.q),
        variance=variance,
        weight=heaviest / ess,
        carriers=np.fmin(np.nan_to_num(1 / (variance + 1 / ess)), seen),
        seen=seen,
        r_hat=r_hat,
        unvisited=float(1 / (mixing.tail_ess * chances.weighted.sum(axis=0)[..., 0].mean())),
        route=chances.route,
        stored=stored,
        variable=mixing.variable,
        variable_r_hat=mixing.r_hat,
        divergences=simulator.divergences,
        flaw=" ".join(simulator.flaws),
    )


def _on_one_trace(simulators: Sequence[TraceSimulator]) -> bool:
    """Whether their stored draws can be paired. Pairing two unrelated traces does no harm."""
    return all(
        (first.shape, first._nested) == (second.shape, second._nested)
        and np.array_equal(np.asarray(first._families), np.asarray(second._families))
        for first, second in itertools.pairwise(simulators)
    )


def trace_error(
    simulators: Sequence[TraceSimulator | None],
    chances: Mapping[int, DrawProbabilities],
    events: int,
) -> TraceError:
    with np.errstate(all="ignore"):
        effects = {index: _Effects.of(own) for index, own in chances.items()}
        readings = tuple(
            _reading(each, chances[index], effects[index]) if each and index in chances else None
            for index, each in enumerate(simulators)
        )
        traced = [each for each in simulators if each]
        together = len(effects) == 2 and _on_one_trace(traced)
        errors = {}
        for name in list(_SLOPES)[: 1 + len(simulators)]:
            slopes = {k: (-1) ** k * _SLOPES[name](own.p, own.q) for k, own in effects.items()}
            variance = np.zeros(events)
            if together:  # errors from one trace move together, and largely cancel
                series = sum(slopes[k] * own.series for k, own in effects.items())
                noise = sum(slopes[k] ** 2 * own.noise for k, own in effects.items())
                variance = _variance(traced[0], np.asarray(series), np.asarray(noise))[0]
            for index, own in effects.items():
                if not together and (reading := readings[index]):
                    variance += reading.variance * (slopes[index] / np.maximum(own.p, own.q)) ** 2
            errors[name] = np.sqrt(variance)
    return TraceError(errors, readings)


class RunCounts(NamedTuple):
    """What a run saw of one simulator: its draws, and the successes and failures of each event."""

    draws: int
    counts: Array

    @property
    def budget(self) -> int:
        """The run's own draws, or more if they held too few of the rarer outcome to go by."""
        rarer = self.counts.min(axis=0)
        effort = _OUTCOMES_WANTED / rarer[rarer > 0].min(initial=_OUTCOMES_WANTED)
        return int(self.draws * min(effort, _MOST_EFFORT))


class TraceErrorEstimator:
    """Measures the traces behind a run's simulators. What needs no simulation is done once."""

    def __init__(self, simulators: Sequence[TraceSimulator | None]) -> None:
        self.simulators = simulators
        self._known: dict[int, DrawProbabilities | None] = {}

    def known(self, index: int) -> DrawProbabilities | None:
        if index not in self._known:
            simulator = self.simulators[index]
            self._known[index] = None if simulator is None else known_chances(simulator)
        return self._known[index]

    def measure(
        self, evidence: Sequence[RunCounts], seconds: float, rng: np.random.Generator
    ) -> TraceError | None:
        """Measure the traces' error. None if a simulator has changed since the run."""
        # A trace of which the event reads nothing adds no error.
        traced = {k: each for k, each in enumerate(self.simulators) if each and each.variables}
        known = {
            index: found
            for index in traced
            if (found := self.known(index)) and not found.contradicts(evidence[index].counts)
        }
        steps = [thinning(traced[k], evidence[k].budget) for k in traced if k not in known]
        step = max(steps, default=1) if all(map(may_be_thinned, traced.values())) else 1
        seconds = max(seconds, _LEAST_SECONDS) / max(len(steps), 1)
        paired = _on_one_trace(list(traced.values()))
        chances = {}
        for index, simulator in traced.items():
            budget = evidence[index].budget
            if index in known:
                chances[index] = known[index].thinned(step if paired else 1)
                continue
            own_step = step if paired else thinning(simulator, budget)
            chances[index] = simulated_chances(simulator, own_step, budget, seconds, rng)
            if chances[index].contradicts(evidence[index].counts):
                return None
        return trace_error(self.simulators, chances, evidence[0].counts.shape[1])


def shortfall(simulator: TraceSimulator, mcse: float, rng: np.random.Generator) -> float:
    """Work out how many times longer a trace must be for its events.

    Parameters
    ----------
    simulator : TraceSimulator
        The events and the trace.
    mcse : float
        The relative error of the trace to get below.
    rng : numpy.random.Generator
        The source of randomness.

    Returns
    -------
    float
        At most 1 if the trace is long enough, and inf if no stored draw produces some event.

    See Also
    --------
    oddsplug.sample_for : It samples until this is at most 1.

    Examples
    --------
    >>> import numpy as np
    >>> import oddsplug as op
    >>> from oddsplug import adapters
    >>> rng = np.random.default_rng(1)
    >>> simulator = op.from_trace({"mu": rng.normal(size=(4, 1000))}, event=lambda mu: mu > 0)
    >>> round(adapters.shortfall(simulator, 0.01, rng))
    10
    """
    if not simulator.variables:
        return 0.0
    chances, wanted = known_chances(simulator), max(1 / mcse**2, _OUTCOMES_WANTED)
    budget = 2 * math.prod(simulator.shape)
    while chances is None:
        found = simulated_chances(simulator, 1, budget, math.inf, rng)
        seen = found.shares.sum(axis=(1, 2)).min() * found.repeats
        if seen >= wanted or budget >= _MOST_SIMULATIONS:
            chances = found
        budget = min(int(budget * min(1.3 * wanted / max(seen, 1), 30)), _MOST_SIMULATIONS)
    errors, (reading,) = trace_error([simulator], {0: chances}, chances.shares.shape[-1])
    assert reading is not None
    with np.errstate(divide="ignore"):
        needs = np.maximum((errors[ODDS.name] / mcse) ** 2, LEAST_CARRIERS / reading.carriers)
    return float(np.where(np.isnan(needs), np.inf, needs).max())
