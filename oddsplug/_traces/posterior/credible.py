"""The mean and credible interval of a quantity over the stored draws.

Where P(event | θ) was simulated, an end counts as measured only if simulating again from the shares
hardly moves it. Any other end is replaced by a bound, which holds with about 99% confidence.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._scales import ODDS, SCALES
from oddsplug._traces.reading.weights import effective_share
from oddsplug._typing import Array

LEAST_OUTCOMES = 5  # in all, for a mean; and at a stored draw, for its logarithm
_OUTCOMES_AT_AN_END = 20
# Noise has moved an end by at most 2.4 times what the same noise moves it again: under 15%.
_MOST_SHIFT, _MOST_SHIFT_OF_HALF_WIDTH = 0.055, 0.1
_RESIMULATIONS = 4
_DRAW_SCORE, _DRAW_CONFIDENCE = 1.645, 0.9  # of each stored draw's own bounds, for a pair too
_BOUND_ALPHA = 0.005
_DECIDING_SCORE = 3.5
_LEAST_QUANTILES = 4000
_TERMS: dict[str, Callable[[Array], Array]] = {
    "risk_difference": special.expit,
    "risk_ratio": special.log_expit,
    "odds_ratio": np.asarray,
}


class Side(NamedTuple):
    """One simulator's P(event | θ), as (draw, event). It has `counts` if it was simulated."""

    log_odds: Array
    counts: Array | None = None

    @classmethod
    def of_counts(cls, counts: Array) -> Side:
        """Half a count stands in for none, which keeps the log odds finite."""
        logs = np.log(np.maximum(counts, 0.5))
        return cls(logs[0] - logs[1], counts)

    def resimulated(self, rng: np.random.Generator) -> Array:
        """The log odds of several fresh simulations from each share, one after another."""
        if self.counts is None:
            return np.tile(self.log_odds, (_RESIMULATIONS, 1))
        trials = np.tile(self.counts.sum(axis=0).round().astype(np.int64), (_RESIMULATIONS, 1))
        successes = rng.binomial(trials, np.tile(self.share, (_RESIMULATIONS, 1)))
        return Side.of_counts(np.array([successes, trials - successes])).log_odds

    @property
    def share(self) -> Array:
        if self.counts is None:
            return np.asarray(special.expit(self.log_odds))
        return np.asarray(self.counts[0] / np.maximum(self.counts.sum(axis=0), 1e-300))

    def bounds(self, score: float) -> Array:
        """Each draw's lower and upper log odds: Wilson's, with a correction for continuity."""
        if self.counts is None:
            return np.array([self.log_odds] * 2)
        trials = np.maximum(self.counts.sum(axis=0), 1e-300)

        def lower(count: Array) -> Array:
            count = np.maximum(count - 0.5, 0)
            spread = score * np.sqrt(count * (1 - count / trials) + score**2 / 4)
            share = (count + score**2 / 2 - spread) / (trials + score**2)
            return np.asarray(special.logit(np.where(count > 0, share, 0)))

        return np.array([lower(self.counts[0]), -lower(self.counts[1])])


class Credible(NamedTuple):
    """Events come last. An end that `is_bound` was not measured, and only encloses the true one."""

    mean: Array
    sd: Array
    median: Array
    ends: Array
    is_bound: Array


class Order(NamedTuple):
    """P(first > second), NaN if it was not measured, and the least and the most that it can be."""

    chance: Array
    least: Array
    most: Array
    is_simulated: bool = False


class Marginal(NamedTuple):
    """One quantity's posterior. `ordered` has its sorted values, as (event, value)."""

    ordered: Array
    mean: Array
    sd: Array
    simulated: tuple[Draws, str] | None = None  # the counts behind it, and its name

    @np.errstate(all="ignore")
    def credible(self, prob: float, kind: str) -> Credible:
        if self.simulated is not None:
            return _from_counts(*self.simulated, prob, kind)
        ends, (median, _) = _interval(self.ordered, prob, kind), _interval(self.ordered, 0, "eti")
        return Credible(self.mean, self.sd, median, ends, np.zeros(ends.shape, dtype=bool))

    def measured_values(self) -> Array:
        is_bound = self.credible(0.95, "eti").is_bound.any(axis=0)
        return np.where(np.reshape(is_bound, (-1, 1)), np.nan, self.ordered)


class Draws(NamedTuple):
    """Some events' posterior. `contrasts` stands in for the `sides` of a pair that lacks them."""

    sides: Sequence[Side]
    weights: Array | None = None
    contrasts: Mapping[str, Array] = {}

    def of_events(self, events: slice) -> Draws:
        sides = [
            Side(
                side.log_odds[:, events], None if side.counts is None else side.counts[..., events]
            )
            for side in self.sides
        ]
        contrasts = {name: values[:, events] for name, values in self.contrasts.items()}
        return Draws(sides, self.weights, contrasts)

    @np.errstate(all="ignore")
    def marginal(self, quantity: str) -> Marginal:
        if self.sides:
            values = values_of(quantity, [side.log_odds for side in self.sides])
        elif quantity in self.contrasts:
            values = self.contrasts[quantity]
        else:
            values = np.log(self.contrasts[quantity.removeprefix("log_")])
        simulated = (self, quantity) if self.counts else None
        return Marginal(_sorted(values, self.weights), *_moments(self, values), simulated)

    def first_is_greater(self) -> Order:
        least, most = _bounds_on_order(self)
        return Order(np.where(most - least <= 0.02, (least + most) / 2, np.nan), least, most)

    @property
    def counts(self) -> list[Array]:
        return [side.counts for side in self.sides if side.counts is not None]

    def mean(self, values: Array) -> Array:
        return np.asarray(np.average(values, axis=0, weights=self.weights))

    @property
    def effective_size(self) -> float:
        share = 1 if self.weights is None else effective_share(self.weights)
        return share * len(self.sides[0].log_odds)


def _unscaled(quantity: str, log_odds: Sequence[Array]) -> Array:
    """The log odds or, for a pair, the difference or the logarithm of the ratio."""
    if len(log_odds) == 1:
        return log_odds[0]
    term = _TERMS[quantity.removeprefix("log_")]
    return np.asarray(term(log_odds[0]) - term(log_odds[1]))


def on_scale(quantity: str, unscaled: Array) -> Array:
    if quantity in SCALES:
        return SCALES[quantity].from_log_odds(unscaled)
    return ODDS.from_log_odds(unscaled) if quantity in ("risk_ratio", "odds_ratio") else unscaled


def values_of(quantity: str, log_odds: Sequence[Array]) -> Array:
    with np.errstate(invalid="ignore"):
        return on_scale(quantity, _unscaled(quantity, log_odds))


def _sorted(values: Array, weights: Array | None) -> Array:
    """Each event's values in order, as (event, draw). Weighted ones become even quantiles."""
    by_event = np.array(values.T, order="C")
    if weights is None:
        by_event.sort(axis=1)
        return by_event
    weights = np.resize(weights, len(values))
    count = max(len(values), _LEAST_QUANTILES)
    levels = (np.arange(count) + 0.5) / count * weights.sum()
    orders = by_event.argsort(axis=1)
    pairs = zip(by_event, orders, strict=True)
    return np.array(
        [row[order[weights[order].cumsum().searchsorted(levels)]] for row, order in pairs]
    )


def _interval(ordered: Array, prob: float, kind: str) -> Array:
    """The credible interval of sorted values, as ArviZ finds it."""
    count = ordered.shape[1]
    if kind == "hdi":
        inside = min(math.floor(prob * count), count - 1)
        widths = np.nan_to_num(ordered[:, inside:] - ordered[:, : count - inside], posinf=np.inf)
        places = widths.argmin(axis=1)[:, None] + [0, inside]
        return np.take_along_axis(ordered, places, axis=1).T
    places = (count - 1) * np.array([1 - prob, 1 + prob]) / 2
    below = ordered[:, np.floor(places).astype(int)]
    above = ordered[:, np.ceil(places).astype(int)]
    between = below + (places % 1) * (above - below)
    return np.where(np.isnan(between), np.where([True, False], below, above), between).T


def _moments(draws: Draws, values: Array) -> tuple[Array, Array]:
    mean = draws.mean(values)
    size = len(values) if draws.weights is None else draws.effective_size
    return mean, np.sqrt(draws.mean((values - mean) ** 2) * size / max(size - 1, 1))


def _has_enough_outcomes(draws: Draws, quantity: str, ends: Array, tail: float) -> Array:
    """Whether the counts near each end are large enough to place it."""
    trials = np.min([counts.sum(axis=0) for counts in draws.counts], axis=0)
    typical = np.median(trials, axis=0)
    if len(draws.sides) == 1:
        enough, fewest = typical * special.expit(-np.abs(ends)) >= _OUTCOMES_AT_AN_END, trials
    elif quantity == "risk_difference":
        enough, fewest = typical * np.ptp(ends, axis=0) >= _OUTCOMES_AT_AN_END, trials
    else:
        enough, fewest = True, _fewest_outcomes(draws, quantity)
    return np.asarray(enough & (draws.mean(fewest < LEAST_OUTCOMES) <= tail / 5))


def _fewest_outcomes(draws: Draws, quantity: str) -> Array:
    """At each draw, the least of the counts whose logarithm the quantity takes."""
    outcomes = slice(None) if "odds" in quantity else slice(1)
    return np.asarray(np.min([counts[outcomes] for counts in draws.counts], axis=(0, 1)))


def _is_measured(draws: Draws, quantity: str, ends: Array, prob: float) -> Array:
    rng = np.random.default_rng(0)
    again = _unscaled(quantity, [side.resimulated(rng) for side in draws.sides])
    shift = np.abs(_interval(_sorted(again, draws.weights), prob, "eti") - ends)
    tolerance = np.minimum(_MOST_SHIFT, _MOST_SHIFT_OF_HALF_WIDTH * np.ptp(ends, axis=0) / 2)
    return np.asarray(
        (shift <= tolerance) & _has_enough_outcomes(draws, quantity, ends, (1 - prob) / 2)
    )


def _markov_bounds(draws: Draws, tail: float) -> Array:
    """No more than a share `tail` of the draws can lie above the mean over `tail`."""
    (counts,) = draws.counts
    trials = counts.sum(axis=0)
    weights = np.ones(len(trials)) if draws.weights is None else draws.weights
    worth = (weights / weights.sum())[:, None] / trials  # of one outcome, in the mean
    most = worth.max(axis=0)
    means = most * special.gammainccinv((worth * counts).sum(axis=1) / most + 1, _BOUND_ALPHA)
    successes, failures = special.logit(np.fmin(means / tail, 1))
    return np.array([-failures, successes])


def _outer_bounds(draws: Draws, quantity: str, prob: float) -> Array:
    """Most of the draws in a tail have their own bound in that tail too, which bounds its end."""
    tail, size = (1 - prob) / 2, draws.effective_size
    in_tail = max(math.floor(tail * size), 1)
    below = special.bdtr(np.arange(in_tail + 1), in_tail, _DRAW_CONFIDENCE)
    surely_in_tail = max(int(below.searchsorted(_BOUND_ALPHA)), 1)

    first, *second = (side.bounds(_DRAW_SCORE) for side in draws.sides)
    lower = _sorted(
        _unscaled(quantity, [first[0], *(bounds[1] for bounds in second)]), draws.weights
    )
    upper = _sorted(
        _unscaled(quantity, [first[1], *(bounds[0] for bounds in second)]), draws.weights
    )
    place = max(math.floor(surely_in_tail / size * lower.shape[1]) - 1, 0)
    low, high = lower[:, place], upper[:, -1 - place]
    if len(draws.sides) == 1:
        least, most = _markov_bounds(draws, tail)
        low, high = np.maximum(low, least), np.minimum(high, most)
    return np.array([np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)])


def _simulated_values(draws: Draws, quantity: str) -> tuple[Array, Array]:
    """Values whose mean is nearly unbiased, and whether the counts support that mean."""
    first, last = draws.sides[0], draws.sides[-1]
    is_known = np.all([counts.sum(axis=0).all(axis=0) for counts in draws.counts], axis=0)
    rarest = np.max([counts.sum(axis=1).min(axis=0) for counts in draws.counts], axis=0)
    is_known &= rarest >= LEAST_OUTCOMES
    if quantity == "probability":
        return first.share, is_known
    if quantity == "risk_difference":
        return first.share - last.share, is_known
    if quantity == "odds":
        ((successes, failures),) = draws.counts
        return successes / (failures + 1), is_known & (failures.min(axis=0) >= LEAST_OUTCOMES)
    log_odds = [
        side.log_odds if side.counts is None else np.subtract(*np.log(side.counts + 0.5))
        for side in draws.sides
    ]
    sparse = draws.mean(_fewest_outcomes(draws, quantity) < LEAST_OUTCOMES)
    return values_of(quantity, log_odds), is_known & (sparse <= 0.01)


def _from_counts(draws: Draws, quantity: str, prob: float, kind: str) -> Credible:
    ordered = _sorted(_unscaled(quantity, [side.log_odds for side in draws.sides]), draws.weights)
    ends = _interval(ordered, prob, "eti")
    is_measured = np.broadcast_to(_is_measured(draws, quantity, ends, prob), ends.shape)
    is_bound = np.asarray(~is_measured.all(axis=0))
    ends = on_scale(quantity, np.where(is_measured, ends, _outer_bounds(draws, quantity, prob)))
    if kind == "hdi":
        ends = np.where(is_bound, ends, _interval(on_scale(quantity, ordered), prob, kind))
    values, has_mean = _simulated_values(draws, quantity)
    mean, sd = _moments(draws, values)
    mean, sd = np.where(has_mean, mean, np.nan), np.where(has_mean & ~is_bound, sd, np.nan)
    median = np.where(is_bound, np.nan, on_scale(quantity, _interval(ordered, 0, "eti")[0]))
    return Credible(mean, sd, median, ends, np.array([is_bound] * 2))


@np.errstate(all="ignore")
def _bounds_on_order(draws: Draws) -> Array:
    """The least and the most that P(first > second) can be. Only simulation sets them apart."""
    if not draws.sides:
        return np.array([draws.mean(draws.contrasts["first_is_greater"])] * 2)
    first, second = draws.sides
    if not draws.counts:
        return np.array([draws.mean(first.log_odds > second.log_odds)] * 2)
    # Two equal chances fall outside each other's bounds about as often as one score exceeds this.
    score = _DECIDING_SCORE / math.sqrt(len(draws.counts))
    (first_low, first_high), (second_low, second_high) = first.bounds(score), second.bounds(score)
    size = draws.effective_size
    mistakes = special.pdtr(np.arange(size + 1), size * special.ndtr(-_DECIDING_SCORE))
    allowance = mistakes.searchsorted(1 - _BOUND_ALPHA) / size
    least = draws.mean(first_low > second_high) - allowance
    most = 1 - draws.mean(first_high < second_low) + allowance
    return np.asarray(np.clip([least, most], 0, 1))
