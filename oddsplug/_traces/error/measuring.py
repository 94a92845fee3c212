"""The Monte Carlo error that a finite trace puts on top of the guarantee.

The stored draws' effects on p form a series whose MCSE, by ArviZ, allows for autocorrelation and
chains. Where those effects are simulated, their noise is known from the counts and is subtracted.
Weights multiply the effects. Copies of a draw that stand apart add their covariance.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oddsplug._stats.scales import ODDS
from oddsplug._traces.error.total_interval import LEAST_EFFECTIVE_DRAWS, TraceError, TraceSummary
from oddsplug._traces.probabilities import DrawProbabilities, is_simulated, with_enough_outcomes
from oddsplug._traces.reading import diagnostics
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.reading.weights import covariance_of_copies, effective_share
from oddsplug._util.typing import Array

OUTCOMES_WANTED = 200  # of the rarer kind, to tell how they fall over the stored draws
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
    def of(cls, probabilities: DrawProbabilities) -> _Effects:
        shares = probabilities.weighted
        means = shares.mean(axis=(1, 2))
        p, q = means / means.sum(axis=0)
        known = (means > 0).all(axis=0)
        series = np.where(known, shares[0] / means[0] - shares[1] / means[1], 0)
        noise = np.zeros(len(p))
        if (
            is_simulated(probabilities) and probabilities.were_picked
        ):  # each count is then about Poisson
            noise = (1 / means).sum(axis=0) / probabilities.repeats
        elif is_simulated(probabilities):
            squares = ((shares * probabilities.weights).mean(axis=(1, 2)) / means**2).sum(axis=0)
            noise = (squares - (series**2).mean(axis=(0, 1))) / (probabilities.repeats - 1)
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
    if simulator._is_point:
        return np.zeros_like(noise), np.zeros_like(noise)
    stored = math.prod(simulator.shape)
    spread = np.maximum(series.var(axis=(0, 1)) - noise, 0)
    variance = diagnostics.mcse(_in_chain_order(simulator, series)) ** 2 - noise / stored
    # The noise can hide the trace's error; independent draws then give a fair floor.
    variance = np.maximum(variance, np.minimum(spread, noise) / stored)
    if simulator._families is not None:
        variance = variance + covariance_of_copies(series.reshape(stored, -1), simulator._families)
    if simulator._nested and simulator._weights is not None:
        variance = variance + _variance_of_shrinkage(series, simulator._weights)
    return variance, spread


def _mixing(simulator: TraceSimulator) -> diagnostics.Mixing:
    """The variables' diagnostics, with the effective sample size cut for weights and copies."""
    if simulator._mixings:
        return simulator._mixings[0]
    stored, weights, duplicates = (
        math.prod(simulator.shape),
        simulator._weights,
        simulator._families,
    )
    order = _in_chain_order(simulator, np.arange(stored).reshape(simulator.shape)).ravel()
    variables = {k: v[order] if simulator._nested else v for k, v in simulator.variables.items()}
    mixing = diagnostics.mixing(variables, simulator.shape)
    ess = mixing.tail_ess * (1 if weights is None else effective_share(weights))
    if duplicates is not None:
        masses = np.bincount(duplicates, weights)
        ess = min(ess, effective_share(masses) * len(masses))
    simulator._mixings.append(mixing._replace(tail_ess=ess))
    return simulator._mixings[0]


def _summary_of(
    simulator: TraceSimulator,
    probabilities: DrawProbabilities,
    effects: _Effects,
    mixing: diagnostics.Mixing,
) -> TraceSummary:
    stored = math.prod(simulator.shape)
    variance, spread = _variance(simulator, effects.series, effects.noise)
    ess = np.fmin(spread / variance, stored)
    rarer = np.where(effects.p > effects.q, probabilities.shares[1], probabilities.shares[0])
    mass, seen = rarer * probabilities.weights, np.full(len(ess), np.inf)
    heaviest = mass.max(axis=(0, 1)) / mass.mean(axis=(0, 1))
    r_hat = diagnostics.split_r_hat(_in_chain_order(simulator, effects.series))
    if is_simulated(probabilities):
        # Noise would pass for a heavy draw, and can drown the autocorrelation.
        ess = np.maximum(ess, mixing.tail_ess)
        heaviest = 1 + (heaviest - 1) * np.sqrt(np.fmin(spread / (spread + effects.noise), 1))
        seen = np.round(rarer.sum(axis=(0, 1)) * probabilities.repeats)
    variance = variance * np.maximum(effects.p, effects.q) ** 2  # relative to the rarer outcome
    summary = TraceSummary(
        log_odds=np.log(effects.p) - np.log(effects.q),
        variance=variance,
        weight=heaviest / ess,
        effective_draws=np.fmin(np.nan_to_num(1 / (variance + 1 / ess)), seen),
        seen=seen,
        r_hat=r_hat,
        unvisited=float(1 / (mixing.tail_ess * probabilities.weighted[..., 0].sum(axis=0).mean())),
        route=probabilities.route,
        stored=stored,
        variable=mixing.variable,
        variable_r_hat=mixing.r_hat,
        divergences=simulator.divergences,
        flaw=" ".join(simulator.flaws),
        sets_a_formula_aside=simulator._has_unused_formula,
    )
    if simulator._is_point:
        none, every = np.zeros(len(ess)), np.full(len(ess), np.inf)
        return summary._replace(variance=none, weight=none, effective_draws=every, unvisited=0.0)
    return summary


def _times(slope: Array, variance: Array) -> Array:
    """What a variance adds. An unknown one adds nothing only where it has no effect."""
    return np.where(slope == 0, 0, slope**2 * variance)


def _variance_on_scale(
    name: str,
    traced: Mapping[int, TraceSimulator],
    effects: Mapping[int, _Effects],
    summaries: Mapping[int, TraceSummary],
) -> Array:
    """The variance of one simulator's quantity, or of the first's less the second's."""
    slopes = {
        index: (-1) ** index * _SLOPES[name](effect.p, effect.q)
        for index, effect in effects.items()
    }
    if len(traced) == 2 and traced[0]._is_laid_out_like(traced[1]):
        # Errors from one trace move together, and largely cancel.
        series = slopes[0] * effects[0].series + slopes[1] * effects[1].series
        noise = _times(slopes[0], effects[0].noise) + _times(slopes[1], effects[1].noise)
        return _variance(traced[0], series, noise)[0]
    parts = [
        _times(slopes[index] / np.maximum(effect.p, effect.q), summaries[index].variance)
        for index, effect in effects.items()
    ]
    return np.asarray(np.sum(parts, axis=0))


def _joined(
    parts: Sequence[TraceSummary], simulator: TraceSimulator, probabilities: DrawProbabilities
) -> TraceSummary:
    """One summary of all the events, with ArviZ's finer R-hat for those that tell the most."""
    arrays = [name for name, value in parts[0]._asdict().items() if isinstance(value, np.ndarray)]
    fields: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays
    }
    if not np.isnan(fields["r_hat"]).all():
        telling = diagnostics.telling_series(fields["r_hat"])
        series = _Effects.of(probabilities.of_events(telling)).series
        fields["r_hat"][telling] = diagnostics.r_hat(_in_chain_order(simulator, series))
    return parts[0]._replace(**fields)


@np.errstate(all="ignore")
def trace_error(
    simulators: Sequence[TraceSimulator | None],
    probabilities: Mapping[int, DrawProbabilities],
    events: int,
) -> TraceError:
    """`probabilities` holds those of each simulator whose trace adds an error, by its place."""
    names = list(_SLOPES)[: 1 + len(simulators)]
    traced = {
        k: simulator for k, simulator in enumerate(simulators) if simulator and k in probabilities
    }
    mixings = {index: _mixing(simulator) for index, simulator in traced.items()}
    errors = {name: np.zeros(events) for name in names}
    parts: list[dict[int, TraceSummary]] = []
    for block in next(iter(probabilities.values())).blocks() if probabilities else ():
        in_block = {index: probabilities[index].of_events(block) for index in traced}
        effects = {index: _Effects.of(in_block[index]) for index in traced}
        parts.append(
            {k: _summary_of(traced[k], in_block[k], effects[k], mixings[k]) for k in traced}
        )
        for name in names:
            errors[name][block] = np.sqrt(_variance_on_scale(name, traced, effects, parts[-1]))
    summaries = {
        k: _joined([part[k] for part in parts], traced[k], probabilities[k]) for k in traced
    }
    return TraceError(errors, tuple(map(summaries.get, range(len(simulators)))))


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
    if simulator._is_point:
        return math.inf
    probabilities = with_enough_outcomes(simulator, max(1 / mcse**2, OUTCOMES_WANTED), rng)
    errors, (trace_summary,) = trace_error([simulator], {0: probabilities}, probabilities.events)
    assert trace_summary is not None
    with np.errstate(divide="ignore"):
        needs = np.maximum(
            (errors[ODDS.name] / mcse) ** 2, LEAST_EFFECTIVE_DRAWS / trace_summary.effective_draws
        )
    return float(np.where(np.isnan(needs), np.inf, needs).max())
