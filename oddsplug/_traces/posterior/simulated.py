"""The posterior of a simulated P(event | θ), or of a contrast, and which of its ends are measured.

An end's *shortfall* is how many times more simulation it needs. Up to 1 it is a figure, and above
that a bound stands in its place.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._traces.posterior import deconvolution
from oddsplug._traces.posterior.bounds import order_of, outer_bounds, plain_ends
from oddsplug._traces.posterior.contrasts import NoisyContrast
from oddsplug._traces.posterior.credible import (
    LEAST_OUTCOMES,
    Credible,
    Draws,
    Order,
    interval_of,
    on_scale,
)
from oddsplug._traces.posterior.deconvolution import Distribution
from oddsplug._util.typing import Array

_OUTCOMES_AT_AN_END, _DRAWS_FOR_SO_FEW = 3, 1000
_SPREAD_SCORE = 4  # a variance must exceed its standard error by so much
_NEGLIGIBLE_NOISE, _MOST_VARIANCE = 0.01, 0.25  # as a share of the variance, counted up to that
_ERROR_OF_A_SHARE = 1 / 6  # the most, relative to it
_MOST_MARGIN = 0.2  # of a measured end: in log odds, or as a share of a difference
_MARGIN_SCORE, _BOUND_SCORE = 2, 3  # the standard errors in that margin, and in a bound
_MOST_SHORTFALL_OF_A_MARGIN = 4  # it may span a gap, and then says little of the effort
_LEAST_IN_A_TAIL = 2  # stored draws, for the fit to vouch for a bound
_UNPRINTED_SHARE = 0.02  # of an interval's width
_NEAR_ZERO = 0.15  # of an HDI's upper end
_LEVELS = (np.arange(2000) + 0.5) / 2000


class Shortfall(NamedTuple):
    """From too few outcomes at each end, and from a spread that is lost in the noise."""

    at_ends: Array
    of_spread: float

    @property
    def each(self) -> Array:
        return np.asarray(np.maximum(self.at_ends, self.of_spread))


def _observed(draws: Draws, scale: str) -> tuple[Array, Array]:
    """One event's noisy value at each draw, and the variance of that noise."""
    if len(draws.sides) == 2:
        contrast = NoisyContrast.of(draws, scale)
        return contrast.values, contrast.noise
    successes, failures = draws.counts[0][..., 0] + 0.5
    return np.log(successes / failures), 1 / successes + 1 / failures


def _is_negligible(noise: Array, values: Array) -> bool:
    """Beside the spread of the central values, which outliers do not widen."""
    low, high = np.quantile(values, special.ndtr([-0.5, 0.5]))
    return bool(noise.max() <= _NEGLIGIBLE_NOISE * min((high - low) ** 2, _MOST_VARIANCE))


def fewest_outcomes(draws: Draws, scale: str) -> Array:
    """At each draw, the least of the counts on which a logarithm or a paired contrast rests."""
    outcomes = slice(1) if scale == "risk_ratio" else slice(None)
    fewest = np.min([counts[outcomes] for counts in draws.counts], axis=(0, 1))
    if draws.both is None:
        return np.asarray(fewest)
    discordant = sum(counts[0] - draws.both for counts in draws.counts)
    return np.asarray(np.minimum(fewest, discordant))


@dataclass(frozen=True, eq=False)
class Fit:
    """One event's posterior on one scale: the log odds, a difference, or the log of a ratio."""

    draws: Draws
    scale: str
    distribution: Distribution
    unusable: float  # the share of the draws that gave nothing to fit

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, draws: Draws, scale: str) -> Fit:
        values, noise = _observed(draws, scale)
        trials = np.min([counts[..., 0].sum(axis=0) for counts in draws.counts], axis=0)
        weights = np.ones(len(values)) if draws.weights is None else draws.weights
        weights = weights * draws.effective_size / weights.sum()
        usable = (trials > 0) & np.isfinite(values + noise) & (weights > 1e-100)
        unusable = float(weights[~usable].sum() / weights.sum())
        values, noise, weights = values[usable], noise[usable], weights[usable]
        if not usable.any():
            law = Distribution(np.zeros(1), np.ones(1), np.ones(1), np.zeros((2, 1)))
        elif _is_negligible(noise, values):
            order = values.argsort()
            mass = weights[order] / weights.sum()
            law = Distribution(values[order], mass, noise[order], np.zeros((2, len(mass))))
        elif len(draws.sides) == 2:
            both = None if draws.both is None else draws.both[usable]
            kept = Draws([side.of_draws(usable) for side in draws.sides], both=both)
            law = NoisyContrast.of(kept, scale).deconvolved(weights)
        else:
            rates = (trials / draws.sides[0].simulations)[usable]
            law = deconvolution.of_counts(draws.counts[0][:, usable, 0], weights, rates)
        return cls(draws, scale, law, unusable)

    def _at(self, values: Array, width: float) -> Array:
        """The shortfall of outcomes. With few stored draws, each must have more."""
        few = max(math.sqrt(_DRAWS_FOR_SO_FEW / self.draws.effective_size), 1)
        shortfall = _OUTCOMES_AT_AN_END * few * self.distribution.noise_at(values)
        if self.scale != "risk_difference":
            return shortfall
        return np.asarray(shortfall / np.maximum(values**2, 3 * (_UNPRINTED_SHARE * width) ** 2))

    def _as_if_normal(self, levels: Array) -> Array:
        """Quantiles of the normal law through the part where outcomes were seen, or else NaN.

        The fit's own tail may run anywhere beyond that part, so this is the better guide to effort.
        """
        law = self.distribution
        seen = np.flatnonzero(law.noise <= 1)
        edges = np.clip(law.mass.cumsum()[seen[[0, -1]]], 0.01, 0.99) if len(seen) else np.ones(2)
        low, high = special.ndtri(edges)
        if not high - low > 0.5:
            return np.full(len(levels), np.nan)
        first, last = law.quantiles(edges)
        return np.asarray(first + (special.ndtri(levels) - low) * (last - first) / (high - low))

    def _of_sparse_draws(self, tail: float) -> float:
        """The shortfall from draws whose noise the fit does not describe."""
        if len(self.draws.sides) == 1 or self.scale == "risk_difference":
            return self.unusable / (tail / 2)
        fewest = fewest_outcomes(self.draws, self.scale)[:, 0]
        sparse = float(self.draws.mean(fewest < LEAST_OUTCOMES))
        return max(sparse, self.unusable) / (tail / 2)

    @np.errstate(all="ignore")
    def shortfall(self, prob: float, levels: Array | None = None) -> Shortfall:
        """Of the quantiles at `levels`, which by default are those of the equal-tailed interval."""
        tail = (1 - prob) / 2
        central = self.distribution.quantiles(special.ndtr([-2, 0, 2]))
        width = central[2] - central[0]
        levels = np.array([tail, 1 - tail]) if levels is None else levels
        at_ends = self._at(self.distribution.quantiles(levels), width)
        if self.scale == "log_odds" and at_ends.max() > _OUTCOMES_AT_AN_END:
            likely = np.maximum(self._at(self._as_if_normal(levels), width), _OUTCOMES_AT_AN_END)
            at_ends = np.fmin(at_ends, likely)
        noise = self.distribution.noise_at(central[1:2] if self.scale != "log_odds" else central)
        error = noise.min() * math.sqrt(2 / self.draws.effective_size)
        at_ends = np.maximum(at_ends, self._of_sparse_draws(tail))
        # The first ignores an extrapolated tail. The second is what the counts measure best.
        variance = min((width / 4) ** 2, self.distribution.variance)
        return Shortfall(at_ends, float(np.divide(_SPREAD_SCORE * error, variance)))

    @np.errstate(all="ignore")
    def shortfall_of_ends(self, prob: float, levels: Array | None = None) -> Shortfall:
        """As `shortfall`, but an end with enough outcomes must also have a small error."""
        of_counts, tail = self.shortfall(prob, levels), (1 - prob) / 2
        ends = np.array([tail, 1 - tail])
        levels = ends if levels is None else np.clip(levels, *ends)
        allowed = np.full(2, _MOST_MARGIN)
        if self.scale == "risk_difference":
            values = self.distribution.quantiles(levels)
            allowed *= np.maximum(np.abs(values), np.ptp(values) / 4)
        margins = self.distribution.margins(levels, _MARGIN_SCORE).max(axis=0)
        of_margins = np.fmin((margins / allowed) ** 2, _MOST_SHORTFALL_OF_A_MARGIN)
        at_ends = np.where(
            of_counts.each <= 1, np.maximum(of_counts.at_ends, of_margins), of_counts.at_ends
        )
        return of_counts._replace(at_ends=at_ends)

    def widest_ends(self, prob: float) -> Array:
        """How far out the fit allows the ends to lie. It vouches for none that it extrapolates."""
        levels = np.array([1 - prob, 1 + prob]) / 2
        below, above = self.distribution.margins(levels, _BOUND_SCORE)
        ends = self.distribution.quantiles(levels) + np.array([-below[0], above[1]])
        is_seen = self.shortfall(prob).at_ends <= _OUTCOMES_AT_AN_END
        has_tail = levels[0] * self.draws.effective_size >= _LEAST_IN_A_TAIL
        return np.where(is_seen & has_tail, ends, [-np.inf, np.inf])

    def _shortest(self, quantity: str, prob: float) -> tuple[Array, Array]:
        """The HDI, and its ends' shortfalls. Each end depends on where the other lies."""
        ordered = on_scale(quantity, self.distribution.quantiles(_LEVELS))
        ends = interval_of(ordered[None], prob, "hdi")[:, 0]
        levels = _LEVELS[np.minimum(ordered.searchsorted(ends), len(_LEVELS) - 1)]
        shortfall = self.shortfall_of_ends(prob, levels).each
        if quantity in ("probability", "odds") and ends[0] * shortfall[0] <= _NEAR_ZERO * ends[1]:
            return ends, shortfall  # wherever it lies, that is next to 0
        return ends, np.full(2, shortfall.max())

    def interval(self, quantity: str, prob: float, kind: str) -> tuple[Array, Array]:
        """The fit's ends, and their shortfalls."""
        if kind == "hdi":
            return self._shortest(quantity, prob)
        size = self.draws.effective_size  # the exact route interpolates between its draws too
        ends = self.distribution.quantiles(
            (np.array([1 - prob, 1 + prob]) / 2 * (size - 1) + 0.5) / size
        )
        return on_scale(quantity, ends), self.shortfall_of_ends(prob).each

    def median(self, quantity: str) -> float:
        half = np.array([0.5])
        if self.shortfall(0, half).at_ends[0] > 1:
            return math.nan
        return float(on_scale(quantity, self.distribution.quantiles(half))[0])

    def probability_above(self, value: float) -> float:
        law = self.distribution
        below = np.interp([value], law.values, law.levels)
        # A narrow posterior has many outcomes, but may still be lost in their noise.
        error_of_fit = np.interp(value, law.values, law.level_errors[1])
        allowed = max(
            _ERROR_OF_A_SHARE * min(below[0], 1 - below[0]), 1 / self.draws.effective_size
        )
        is_measured = error_of_fit <= allowed and self.shortfall(0.95, below).each.max() <= 1
        return float(1 - below[0]) if is_measured else math.nan

    def _has_mean(self, quantity: str, shortfall: Shortfall) -> bool:
        """Whether the mean hardly depends on a tail that the fit extrapolates."""
        every = self.draws.counts
        rarest = max(counts.sum(axis=1).min() for counts in every)
        if rarest < LEAST_OUTCOMES or self.unusable > 0.01:
            return False
        if quantity == "odds":
            return bool(every[0][1].min() >= LEAST_OUTCOMES)
        return quantity in ("probability", "risk_difference") or shortfall.at_ends.max() <= 1

    def moments(self, quantity: str) -> tuple[float, float]:
        shortfall, mass = self.shortfall(0.95), self.distribution.mass
        if not self._has_mean(quantity, shortfall):
            return math.nan, math.nan
        values = on_scale(quantity, self.distribution.values)
        mean, size = float(mass @ values), self.draws.effective_size
        sd = math.sqrt(mass @ (values - mean) ** 2 * size / max(size - 1, 1))
        is_even = not any(np.ptp(counts.sum(axis=0)) for counts in self.draws.counts)
        if is_even and quantity in ("probability", "risk_difference"):  # which needs no fit
            first, *second = (side.share for side in self.draws.sides)
            mean = float(self.draws.mean(first - sum(second))[0])
        return mean, sd if shortfall.each.min() <= 1 else math.nan


@dataclass(frozen=True, eq=False)
class SimulatedDraws:
    """Some events' counts. Every selection shares the work that is done, by the events' numbers."""

    draws: Draws
    events: range
    _fits: dict[tuple[int, str], Fit] = field(default_factory=dict)
    _bounds: dict[tuple[range, str, float], Array] = field(default_factory=dict)

    def of_events(self, events: slice) -> SimulatedDraws:
        return replace(self, events=self.events[events])

    @property
    def _selected(self) -> Draws:
        return self.draws.of_events(slice(self.events.start, self.events.stop))

    def _scale_of(self, quantity: str) -> str:
        return "log_odds" if len(self.draws.sides) == 1 else quantity.removeprefix("log_")

    def fit(self, event: int, quantity: str) -> Fit:
        key = event, self._scale_of(quantity)
        if key not in self._fits:
            self._fits[key] = Fit.of(self.draws.of_events(slice(event, event + 1)), key[1])
        return self._fits[key]

    def _tightest_bounds(self, scale: str, prob: float) -> Array:
        """Those that need no fit, or the plain quantiles as far as the fit allows."""
        sure = outer_bounds(self._selected, scale, prob)
        plain = plain_ends(self._selected, scale, prob)
        fitted = np.transpose([self.fit(event, scale).widest_ends(prob) for event in self.events])
        low = np.fmax(sure[0], np.minimum(plain[0], fitted[0]))
        high = np.fmin(sure[1], np.maximum(plain[1], fitted[1]))
        return np.array([low, high])

    def _outer_bounds(self, quantity: str, prob: float, kind: str) -> Array:
        key = self.events, self._scale_of(quantity), prob
        if key not in self._bounds:
            self._bounds[key] = self._tightest_bounds(key[1], prob)
        low, high = on_scale(quantity, self._bounds[key])
        if kind == "eti":
            return np.array([low, high])
        # An HDI is no wider than the equal-tailed interval, and overlaps it.
        least, most = on_scale(quantity, np.array([-np.inf, np.inf]))
        if quantity == "risk_difference":
            least, most = -1.0, 1.0
        return np.array([np.fmax(2 * low - high, least), np.fmin(2 * high - low, most)])

    @np.errstate(all="ignore")
    def credible(self, quantity: str, prob: float, kind: str) -> Credible:
        fits = [self.fit(event, quantity) for event in self.events]
        ends, shortfall = np.transpose(
            [fit.interval(quantity, prob, kind) for fit in fits], (1, 2, 0)
        )
        is_bound = ~(shortfall <= 1)
        if is_bound.any():
            ends = np.where(is_bound, self._outer_bounds(quantity, prob, kind), ends)
        mean, sd = np.transpose([fit.moments(quantity) for fit in fits])
        median = np.array([fit.median(quantity) for fit in fits])
        made = max(np.max(side.simulations) for side in self.draws.sides)
        return Credible(mean, sd, median, ends, is_bound, np.where(is_bound, made * shortfall, 0))

    def values(self, quantity: str) -> Array:
        """Even quantiles of the first event, or NaN unless both ends are measured."""
        fit = self.fit(self.events[0], quantity)
        if fit.shortfall_of_ends(0.95).each.max() > 1:
            return np.full(len(_LEVELS), np.nan)
        return on_scale(quantity, fit.distribution.quantiles(_LEVELS))

    def probability_above(self, log_odds: float) -> Array:
        return np.array(
            [self.fit(event, "log_odds").probability_above(log_odds) for event in self.events]
        )

    def first_is_greater(self) -> Order:
        return order_of(self._selected)
