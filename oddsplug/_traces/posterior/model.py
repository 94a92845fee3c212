"""The model's posterior as plain data: at each stored draw, or as the sketch that files keep."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from oddsplug._traces.posterior.credible import Credible, Draws, Marginal, Order, on_scale
from oddsplug._traces.posterior.simulated import SimulatedDraws
from oddsplug._traces.probabilities import event_blocks
from oddsplug._util.labels import Axes, shape_of
from oddsplug._util.notes import Note
from oddsplug._util.typing import Array

PARAMETERS = "uncertainty about the parameters"
PREDICTION = "a prediction for these rows"
_USUAL_PROBABILITIES = (0.5, 0.8, 0.89, 0.9, 0.94, 0.95, 0.99)
_SCORES_KEPT = np.linspace(-3.6, 3.6, 37)


def _scores(ranks: Array, count: int) -> Array:
    return np.asarray(special.ndtri((ranks + 0.5) / count))


@dataclass(frozen=True, eq=False)
class Sketch:
    """A posterior's moments and some of its sorted values, among them the usual intervals' ends.

    The values are log odds or, for a pair, logarithms of its ratio. Arrays have events first.
    """

    ranks: Array
    values: Array
    moments: Mapping[str, Array]  # each quantity's mean and SD
    order: Array  # for a pair, P(first > second); for a decision, P(probability > its threshold)

    @classmethod
    def of(
        cls, posterior: ModelPosterior, quantities: list[str], decision: tuple[float, float] | None
    ) -> Sketch:
        """`quantities` begins with the one whose values are kept.

        `decision` has the threshold and the confidence of the run's decision, if it made one.
        """
        probs = [] if decision is None else [decision[1]]
        tails = (1 - np.array([0, *_USUAL_PROBABILITIES, *probs])) / 2
        levels = np.concatenate([[0, 1], tails, 1 - tails])
        values, ranks = [], np.zeros(0, dtype=int)
        for draws in posterior.blocks():
            assert not isinstance(draws, SimulatedDraws)
            ordered = draws.marginal(quantities[0]).ordered
            last = ordered.shape[1] - 1
            places = (
                np.floor(last * levels),
                np.ceil(last * levels),
                last * special.ndtr(_SCORES_KEPT),
            )
            ranks = np.unique(np.concatenate(places).astype(int))
            values.append(ordered[:, ranks])
        moments = {name: np.transpose(posterior.credible(name)[:2]) for name in quantities}
        order = posterior.order().probability if posterior.is_pair else np.zeros(0)
        if decision is not None:
            order = posterior.probability_above(decision[0])
        return cls(ranks, np.concatenate(values), moments, order)

    def of_events(self, events: slice) -> Sketch:
        moments = {name: values[events] for name, values in self.moments.items()}
        return Sketch(self.ranks, self.values[events], moments, self.order[events])

    def marginal(self, quantity: str) -> Marginal:
        """The values in between lie on lines in their normal scores."""
        count = self.ranks[-1] + 1
        scores = _scores(np.arange(count), count)
        places = np.interp(scores, scores[self.ranks], np.arange(len(self.ranks)))
        below, above = (self.values[:, side(places).astype(int)] for side in (np.floor, np.ceil))
        with np.errstate(invalid="ignore"):
            between = below + (places % 1) * (above - below)
        nearest = np.where(places % 1 < 0.5, below, above)  # for a line to an infinite value
        ordered = on_scale(quantity, np.where(np.isfinite(between), between, nearest))
        return Marginal(ordered, *self.moments[quantity].T)

    def probability_above(self, log_odds: float) -> Array:
        """A file is asked only about the threshold of its own run."""
        return self.order

    def first_is_greater(self) -> Order:
        return Order(self.order, self.order, self.order)


@dataclass(frozen=True, eq=False)
class ModelPosterior:
    """How P(event | θ), or a contrast of two, varies over `size` stored draws."""

    draws: Draws | Sketch | SimulatedDraws
    size: int
    axes: Axes
    is_pair: bool
    simulations: int = 0  # in all, if it was simulated
    uncertainty: str = PARAMETERS
    notes: tuple[Note, ...] = ()
    simulations_are_counted: bool = True  # not if they belong to another point of the same sweep

    @property
    def is_simulated(self) -> bool:
        return self.simulations > 0

    def of_events(self, events: slice, axes: Axes) -> ModelPosterior:
        return replace(self, draws=self.draws.of_events(events), axes=axes)

    def blocks(self, events: slice = slice(None)) -> Iterator[Draws | Sketch | SimulatedDraws]:
        first, last, _ = events.indices(math.prod(shape_of(self.axes)))
        for block in event_blocks(self.size, last - first):
            yield self.draws.of_events(slice(first + block.start, first + block.stop))

    def credible(
        self, quantity: str, prob: float = 0.95, kind: str = "eti", events: slice = slice(None)
    ) -> Credible:
        """`quantity` is a scale's name, or for a pair a measure such as "log_risk_ratio"."""
        parts = []
        for draws in self.blocks(events):
            if isinstance(draws, SimulatedDraws):
                parts.append(draws.credible(quantity, prob, kind))
            else:
                parts.append(draws.marginal(quantity).credible(prob, kind))
        return Credible(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    def order(self, events: slice = slice(None)) -> Order:
        parts = [draws.first_is_greater()[:3] for draws in self.blocks(events)]
        probability, least, most = np.hstack(parts)
        return Order(probability, least, most, self.is_simulated)

    def probability_above(self, threshold: float, events: slice = slice(None)) -> Array:
        """The posterior probability that p is above a threshold. NaN if it is not measured."""
        log_odds = float(special.logit(threshold))
        return np.concatenate([draws.probability_above(log_odds) for draws in self.blocks(events)])

    def values(self, quantity: str, event: int) -> Array:
        """One event's sorted values. They are NaN if a simulation did not measure them."""
        draws = self.draws.of_events(slice(event, event + 1))
        if isinstance(draws, SimulatedDraws):
            return draws.values(quantity)
        return np.asarray(draws.marginal(quantity).ordered[0])


def without_noise(draws: Draws) -> Draws | SimulatedDraws:
    """Simulated counts are read through a fit, and any other values as they are."""
    if not draws.counts:
        return draws
    return SimulatedDraws(draws, range(draws.counts[0].shape[-1]))
