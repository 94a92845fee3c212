"""What a trace can tell about the model, and the total interval that follows.

A gamma interval for the trace's mean allows for one more visit to its heaviest draw, after Fay and
Feuer's interval for weighted counts. Its distances from the centre join those of the simulation's
own interval in quadrature, on a log scale. All of it is asymptotic, for chains that have converged.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._util.typing import Array

LEAST_EFFECTIVE_DRAWS = 40
SERIES_R_HAT = 1.01
VARIABLE_R_HAT = 1.05


class TraceSummary(NamedTuple):
    """One simulator's trace. Arrays have an entry for each event, about its rarer outcome."""

    log_odds: Array  # of the event, over the stored draws
    variance: Array  # relative
    weight: Array  # of one more visit to the heaviest draw
    effective_draws: Array  # the effective number of stored draws that carry the outcome
    seen: Array  # how often a simulation saw it; inf on the other routes
    r_hat: Array
    unvisited: float  # the posterior mass that the trace may well have missed, per unit of -log α
    route: str
    stored: int
    variable: str  # the one with the worst R-hat
    variable_r_hat: float
    divergences: int
    flaw: str = ""  # why the draws may not be the posterior
    sets_a_formula_aside: bool = False  # whether it is simulated, though there is a formula

    @property
    def has_posterior(self) -> bool:
        """Whether P(event | θ) can vary over the stored draws in more than being 0 or 1."""
        return self.route != "stored" and self.stored > 1

    @property
    def unresolved(self) -> Array:
        return self.effective_draws < LEAST_EFFECTIVE_DRAWS

    @property
    def needs_more_trials(self) -> Array:
        """Where more simulation, and not more sampling, might still resolve the event."""
        return self.unresolved & (self.seen < 2 * LEAST_EFFECTIVE_DRAWS)

    @property
    def untrusted(self) -> Array:
        """Where no decision about the model may rest on the trace."""
        disagree = np.fmax(self.r_hat, self.variable_r_hat) > VARIABLE_R_HAT
        return np.asarray(disagree | bool(self.flaw))

    @property
    def side(self) -> Array:
        """1 where the event is the rarer outcome, and else -1."""
        return np.where(self.log_odds > 0, -1, 1)

    def of_events(self, events: slice) -> TraceSummary:
        fields = self._asdict()
        arrays = [name for name, value in fields.items() if isinstance(value, np.ndarray)]
        return self._replace(**{name: fields[name][events] for name in arrays})

    def missed(self, alpha: float) -> Array:
        """The probability that a region which the trace never visited may add."""
        return np.where(self.unresolved, -math.log(alpha / 2) * self.unvisited, 0)

    def widened(self, ends: Array, centre: Array, alpha: float) -> Array:
        """Widen an interval for the stored draws' log odds to one for the model's."""
        if self.stored == 1:  # a point estimate
            return ends
        side = self.side
        with np.errstate(all="ignore"):
            low, high = _joined(
                np.sort(special.log_expit(side * ends), axis=0),
                special.log_expit(side * centre),
                *_gamma_distances(self.variance, self.weight, alpha),
            )
            logs = np.minimum([low, np.logaddexp(high, np.log(self.missed(alpha)))], 0)
            return np.asarray(np.sort(side * (logs - np.log(-np.expm1(logs))), axis=0))

    def direct_interval(self, alpha: float) -> Array:
        """The model's log odds, if those over the stored draws have no error of their own."""
        return self.widened(np.array([self.log_odds] * 2), self.log_odds, alpha)


class TraceError(NamedTuple):
    """The errors are of the log odds and the log probability, or of their difference for a pair.

    Without summaries, which the oldest files lack, it cannot widen an interval.
    """

    errors: Mapping[str, Array]
    trace_summaries: tuple[TraceSummary | None, ...] = ()

    def widened(self, ends: Array, centre: Array, alpha: float, scale: str = "odds") -> Array:
        """From an interval for the stored draws to one for the model. NaN if that is unknown.

        It is of one simulator's log odds or, for a pair, of a contrast on `scale`: the logarithm
        of a ratio of "odds" or of "probability", or a "difference".
        """
        if not self.trace_summaries:
            return np.full_like(ends, np.nan)
        traces = list(filter(None, self.trace_summaries))
        if not traces:
            return ends
        if len(self.trace_summaries) == 1:
            return traces[0].widened(ends, centre, alpha)
        if scale == "difference":
            return _widened_difference(self, ends, centre, alpha)
        return _widened_ratio(self, scale == "odds", ends, centre, alpha)

    def of_events(self, events: slice) -> TraceError:
        errors = {name: values[events] for name, values in self.errors.items()}
        return TraceError(
            errors, tuple(summary and summary.of_events(events) for summary in self.trace_summaries)
        )


def _gamma_distances(variance: Array, weight: Array, alpha: float) -> tuple[Array, Array]:
    """How far below and above the trace's mean the model's may lie, in logarithms."""
    variance = np.maximum(variance, 1e-12)
    low = special.gammaincinv(1 / variance, alpha / 2) * variance
    scale = (variance + weight**2) / (1 + weight)
    high = special.gammainccinv((1 + weight) / scale, alpha / 2) * scale
    # With no variance to go by, the mean may be 0, and only `missed` can speak for what is above.
    return np.where(low > 0, -np.log(low), np.inf), np.where(high > 1, np.log(high), 0)


def _joined(ends: Array, centre: Array, below: Array, above: Array) -> tuple[Array, Array]:
    centre = np.clip(centre, *ends)
    from_simulation = np.nan_to_num(np.abs(ends - centre), nan=0, posinf=np.inf)
    return centre - np.hypot(from_simulation[0], below), centre + np.hypot(
        from_simulation[1], above
    )


def _widened_difference(error: TraceError, ends: Array, centre: Array, alpha: float) -> Array:
    """Widen an interval for the first probability less the second. An unknown error is no zero."""
    half = -special.ndtri(alpha / 2) * np.nan_to_num(error.errors["difference"], nan=np.inf)
    ends = np.array(_joined(ends, centre, half, half))
    for sign, trace_summary in zip((1, -1), error.trace_summaries, strict=True):
        if trace_summary is not None:  # an outcome that few draws produce has a lopsided interval
            total = trace_summary.direct_interval(alpha)
            beyond = special.expit(total) - special.expit(trace_summary.log_odds)
            ends += np.sort(sign * beyond, axis=0) * trace_summary.unresolved
    return np.asarray(np.clip(ends, -1, 1))


def _widened_ratio(
    error: TraceError, of_odds: bool, ends: Array, centre: Array, alpha: float
) -> Array:
    """The same for the logarithm of an odds ratio or a risk ratio."""
    weights, reaches = np.zeros((2, 2, len(centre)))  # downwards and upwards
    scale = np.asarray if of_odds else special.log_expit
    with np.errstate(all="ignore"):
        for sign, trace_summary in zip((1, -1), error.trace_summaries, strict=True):
            if trace_summary is None:
                continue
            side, rarer = trace_summary.side, special.expit(-np.abs(trace_summary.log_odds))
            slope = 1 / (1 - rarer) if of_odds else np.where(side > 0, 1, rarer / (1 - rarer))
            most = side * special.logit(np.minimum(rarer + trace_summary.missed(alpha), 1))
            reach = np.nan_to_num(np.abs(scale(most) - scale(trace_summary.log_odds)), nan=np.inf)
            pushes = np.array([sign * side < 0, sign * side > 0])
            weights += pushes * np.nan_to_num(slope * trace_summary.weight)
            reaches += np.where(pushes & trace_summary.unresolved, reach, 0)
        variance = error.errors["odds" if of_odds else "probability"] ** 2
        distances = np.maximum(*_gamma_distances(variance, weights, alpha))
        low, high = _joined(ends, centre, *distances)
        total = np.array([low - reaches[0], high + reaches[1]])
    return np.where(np.abs(total) < 1e300, total, [[-np.inf], [np.inf]])
