"""The mean and credible interval of a quantity over the stored draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._stats.scales import ODDS, SCALES
from oddsplug._traces.reading.weights import effective_share
from oddsplug._util.typing import Array

LEAST_OUTCOMES = 5  # in all, for a mean; and at a stored draw, for its logarithm
_LEAST_QUANTILES = 4000
TERMS: dict[str, Callable[[Array], Array]] = {
    "risk_difference": special.expit,
    "risk_ratio": special.log_expit,
    "odds_ratio": np.asarray,
}


class Side(NamedTuple):
    """One simulator's P(event | θ), as (draw, event). It has `counts` if it was simulated."""

    log_odds: Array
    counts: Array | None = None
    simulations: Array | float = 0  # at each stored draw

    @classmethod
    def of_counts(cls, counts: Array, simulations: Array | float) -> Side:
        """Half a count stands in for none, which keeps the log odds finite."""
        logs = np.log(np.maximum(counts, 0.5))
        return cls(logs[0] - logs[1], counts, simulations)

    def of_events(self, events: slice) -> Side:
        counts = None if self.counts is None else self.counts[..., events]
        return Side(self.log_odds[:, events], counts, self.simulations)

    def of_draws(self, rows: Array) -> Side:
        counts = None if self.counts is None else self.counts[:, rows]
        simulations = np.broadcast_to(self.simulations, len(self.log_odds))[rows]
        return Side(self.log_odds[rows], counts, simulations)

    @property
    def share(self) -> Array:
        if self.counts is None:
            return np.asarray(special.expit(self.log_odds))
        return np.asarray(self.counts[0] / np.maximum(self.counts.sum(axis=0), 1e-300))


class Credible(NamedTuple):
    """Events come last. An end that `is_bound` was not measured, and only encloses the true one."""

    mean: Array
    sd: Array
    median: Array
    ends: Array
    is_bound: Array
    simulations_needed: Array  # at each stored draw, to measure such an end


class Order(NamedTuple):
    """P(first > second), NaN if it was not measured, and the least and the most that it can be."""

    probability: Array
    least: Array
    most: Array
    is_simulated: bool = False


class Marginal(NamedTuple):
    """One quantity's posterior. `ordered` has its sorted values, as (event, value)."""

    ordered: Array
    mean: Array
    sd: Array

    @np.errstate(all="ignore")
    def credible(self, prob: float, kind: str) -> Credible:
        ends, (median, _) = (
            interval_of(self.ordered, prob, kind),
            interval_of(self.ordered, 0, "eti"),
        )
        is_bound = np.zeros(ends.shape, dtype=bool)
        return Credible(self.mean, self.sd, median, ends, is_bound, np.zeros(ends.shape))


class Draws(NamedTuple):
    """Some events' values. `contrasts` stands in for the `sides` of a pair that lacks them.

    If a pair was simulated with the same random numbers, `both` counts the joint successes.
    """

    sides: Sequence[Side]
    weights: Array | None = None
    contrasts: Mapping[str, Array] = {}
    both: Array | None = None

    def of_events(self, events: slice) -> Draws:
        sides = [side.of_events(events) for side in self.sides]
        contrasts = {name: values[:, events] for name, values in self.contrasts.items()}
        return Draws(
            sides, self.weights, contrasts, None if self.both is None else self.both[:, events]
        )

    @np.errstate(all="ignore")
    def marginal(self, quantity: str) -> Marginal:
        if self.sides:
            values = values_of(quantity, [side.log_odds for side in self.sides])
        elif quantity in self.contrasts:
            values = self.contrasts[quantity]
        else:
            values = np.log(self.contrasts[quantity.removeprefix("log_")])
        return Marginal(in_order(values, self.weights), *_moments(self, values))

    def probability_above(self, log_odds: float) -> Array:
        return self.mean(self.sides[0].log_odds > log_odds)

    def first_is_greater(self) -> Order:
        if self.sides:
            probability = self.mean(self.sides[0].log_odds > self.sides[1].log_odds)
        else:
            probability = self.mean(self.contrasts["first_is_greater"])
        return Order(probability, probability, probability)

    @property
    def counts(self) -> list[Array]:
        return [side.counts for side in self.sides if side.counts is not None]

    def mean(self, values: Array) -> Array:
        return np.asarray(np.average(values, axis=0, weights=self.weights))

    @property
    def effective_size(self) -> float:
        share = 1 if self.weights is None else effective_share(self.weights)
        return share * len(self.sides[0].log_odds)


def unscaled(quantity: str, log_odds: Sequence[Array]) -> Array:
    """The log odds or, for a pair, the difference or the logarithm of the ratio."""
    if len(log_odds) == 1:
        return log_odds[0]
    term = TERMS[quantity.removeprefix("log_")]
    return np.asarray(term(log_odds[0]) - term(log_odds[1]))


def on_scale(quantity: str, values: Array) -> Array:
    if quantity in SCALES:
        return SCALES[quantity].from_log_odds(values)
    return ODDS.from_log_odds(values) if quantity in ("risk_ratio", "odds_ratio") else values


def values_of(quantity: str, log_odds: Sequence[Array]) -> Array:
    with np.errstate(invalid="ignore"):
        return on_scale(quantity, unscaled(quantity, log_odds))


def in_order(values: Array, weights: Array | None) -> Array:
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


def interval_of(ordered: Array, prob: float, kind: str) -> Array:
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
