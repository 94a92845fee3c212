"""P(event | θ) at each stored draw: exact, or counted.

The trace's error, the rows `direct` and `posterior`, and the contrasts all read it from here.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeGuard

import numpy as np
from scipy import special

from oddsplug._stats.intervals import anytime_interval
from oddsplug._traces.counts import CountsByDraw
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._util.typing import Array

DEFAULT_SIMULATIONS = 2000
_AFFORDABLE_CELLS, _AFFORDABLE_SINGLE_DRAWS, _LEAST_SIMULATIONS = 2 * 10**8, 2 * 10**5, 20
_SIMULATIONS_AT_A_POINT, _MOST_SIMULATIONS = 4 * 10**6, 10**8
_CONTRADICTION = 1e-9
_CELLS_AT_ONCE = 2**18


def event_blocks(draws: int, events: int) -> Iterator[slice]:
    """A few events at a time, so that the arrays in between stay small."""
    width = max(_CELLS_AT_ONCE // draws, 1)
    for start in range(0, events, width):
        yield slice(start, min(start + width, events))


def _at(values: Array, stored_draws: Array) -> Array:
    """Some draws of a (..., chain, draw, event) array, as one chain."""
    flat = values.reshape(*values.shape[:-3], 1, -1, values.shape[-1])
    is_whole = np.array_equal(stored_draws, np.arange(flat.shape[-2]))  # then no copy is needed
    return flat if is_whole else flat.take(stored_draws, axis=-2)


class DrawProbabilities(ABC):
    """What the exact and the counted P(event | θ) have in common."""

    weights: Array | float  # as (chain, draw, 1), with a mean of 1
    route: str  # "exact", "simulated", or "stored" if a stored draw decides the event

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The numbers of chains, draws and events."""

    @property
    @abstractmethod
    def shares(self) -> Array:
        """As (outcome, chain, draw, event). The two outcomes add up to P(given | θ)."""

    @abstractmethod
    def of_events(self, events: slice | Array) -> Self: ...

    @abstractmethod
    def at(self, stored_draws: Array) -> Self:
        """These draws alone, as one chain with no weights."""

    @property
    def stored(self) -> int:
        return math.prod(self.shape[:2])

    @property
    def events(self) -> int:
        return self.shape[-1]

    @property
    def simulations(self) -> int:
        """How many were made, at all the stored draws together."""
        return 0

    @property
    def weighted(self) -> Array:
        return self.shares if np.ndim(self.weights) == 0 else self.shares * self.weights

    def blocks(self) -> Iterator[slice]:
        return event_blocks(self.stored, self.events)

    @functools.cached_property
    def means(self) -> Array:
        """The weighted mean shares over the stored draws, as (outcome, event)."""
        parts = [self.of_events(block).weighted.mean(axis=(1, 2)) for block in self.blocks()]
        return np.concatenate(parts, axis=1)

    def contradicts(self, counts: Array) -> bool:
        """Whether these successes and failures of each event cannot have come from the same p."""
        if counts.shape[1] not in (1, self.events):
            return True
        if is_simulated(self):
            # No trial then counts for more than one, so the bounds for plain counts still hold.
            successes, failures = self.means * (self.stored * self.repeats / np.max(self.weights))
            low, high = anytime_interval(successes, failures, _CONTRADICTION)
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                low = high = np.log(self.means[0]) - np.log(self.means[1])
        other_low, other_high = anytime_interval(counts[0], counts[1], _CONTRADICTION)
        return bool(((low > other_high) | (high < other_low)).any())


@dataclass(frozen=True, eq=False)
class ExactProbabilities(DrawProbabilities):
    log_odds: Array  # as (chain, draw, event)
    weights: Array | float
    route: str = "exact"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.log_odds.shape

    @functools.cached_property
    def shares(self) -> Array:
        return np.asarray(special.expit([self.log_odds, -self.log_odds]))

    def of_events(self, events: slice | Array) -> Self:
        return replace(self, log_odds=self.log_odds[..., events])

    def at(self, stored_draws: Array) -> Self:
        return replace(self, log_odds=_at(self.log_odds, stored_draws), weights=1.0)


@dataclass(frozen=True, eq=False)
class CountedProbabilities(DrawProbabilities):
    """The successes and failures in `repeats` simulations, as (outcome, chain, draw, event).

    If the stored draws `were_picked` at random, as by a run's trials, `repeats` is a mean.
    """

    counts: Array
    weights: Array | float
    repeats: float
    route: str = "simulated"
    were_picked: bool = False
    uneven: Array | None = None  # the simulations at each stored draw, if some had over `repeats`
    # For a pair with the same random numbers, how often both events held: (chain, draw, event).
    both: Array | None = None
    first_half: Array | None = None  # of the counts, which tells the noise of an average
    design_effects: Array | None = None  # of each event, if it is an average

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.shape[1:]

    @functools.cached_property
    def shares(self) -> Array:
        return self.counts / self.repeats

    @property
    def by_draw(self) -> Array:
        """The counts as (outcome, stored draw, event)."""
        return self.counts.reshape(2, -1, self.events)

    @property
    def repeats_by_draw(self) -> Array | float:
        return self.repeats if self.uneven is None else self.uneven

    @property
    def simulations(self) -> int:
        if self.uneven is not None:
            return int(self.uneven.sum())
        return round(self.repeats * self.stored) if self.route == "simulated" else 0

    def of_events(self, events: slice | Array) -> Self:
        return replace(
            self,
            counts=self.counts[..., events],
            both=None if self.both is None else self.both[..., events],
            first_half=None,
            design_effects=None if self.design_effects is None else self.design_effects[events],
        )

    def at(self, stored_draws: Array) -> Self:
        return replace(
            self,
            counts=_at(self.counts, stored_draws),
            weights=1.0,
            uneven=None if self.uneven is None else self.uneven[stored_draws],
            both=None if self.both is None else _at(self.both, stored_draws),
            first_half=None,
        )

    def after(self, stored_draws: Array, repeats: int, counts: Array, both: Array | None) -> Self:
        """With the counts of so many more simulations at some stored draws."""
        made = np.full(self.stored, self.repeats_by_draw, dtype=np.int64)
        made[stored_draws] += repeats

        def added(old: Array, new: Array) -> Array:
            total = old.copy()
            total.reshape(*old.shape[:-3], -1, self.events)[..., stored_draws, :] += new
            return total

        return replace(
            self,
            counts=added(self.counts, counts),
            repeats=int(made.min()),
            uneven=made if np.ptp(made) else None,
            both=None if self.both is None or both is None else added(self.both, both),
        )


def is_simulated(probabilities: DrawProbabilities) -> TypeGuard[CountedProbabilities]:
    return probabilities.route == "simulated"


class Totals(NamedTuple):
    """Weighted counts over all the stored draws and their variances, as (outcome, event)."""

    counts: Array
    variances: Array
    heaviest: float = 1.0  # the weight of one more outcome, at the most

    @classmethod
    def of(cls, probabilities: DrawProbabilities) -> Totals | None:
        """None unless they were simulated."""
        if not is_simulated(probabilities):
            return None
        weights = np.broadcast_to(probabilities.weights, (*probabilities.shape[:2], 1))[..., 0]
        counts, variances = (
            np.einsum("ocde,cd->oe", probabilities.counts, w) for w in (weights, weights**2)
        )
        return cls(counts, variances, float(weights.max()))

    def of_events(self, events: slice) -> Totals:
        return Totals(self.counts[:, events], self.variances[:, events], self.heaviest)


def weights_of(simulator: TraceSimulator) -> Array | float:
    return 1.0 if simulator._weights is None else simulator._weights.reshape(*simulator.shape, 1)


def _counted_at_every_draw(
    simulator: TraceSimulator, repeats: int, rng: np.random.Generator
) -> CountedProbabilities:
    counts = simulator.count(np.arange(math.prod(simulator.shape)), repeats, rng)
    return CountedProbabilities(
        counts.reshape(2, *simulator.shape, -1), weights_of(simulator), repeats
    )


def known_probabilities(simulator: TraceSimulator) -> DrawProbabilities | None:
    """P(event | θ) at each stored draw, or None if that would need simulation."""
    if simulator.settled:
        counted = _counted_at_every_draw(simulator, 1, np.random.default_rng(0))
        return replace(counted, route="stored")
    if (log_odds := simulator._checked_exact().log_odds) is None:
        return None
    return ExactProbabilities(log_odds.reshape(*simulator.shape, -1), weights_of(simulator))


def from_trials(simulator: TraceSimulator, counts: CountsByDraw) -> CountedProbabilities:
    """Trials pick a stored draw in proportion to its weight, so their counts need no weights."""
    counts = counts.up_to_date()
    outcomes = np.array([counts.successes, counts.trials[:, None] - counts.successes])
    repeats = max(counts.draws, 1) / math.prod(simulator.shape)
    return CountedProbabilities(
        outcomes.reshape(2, *simulator.shape, -1), 1.0, repeats, were_picked=True
    )


def affordable_simulations(simulators: Sequence[TraceSimulator]) -> int:
    """The default number of simulations, or fewer if that would take minutes."""
    all_points = all(simulator._is_point for simulator in simulators)
    repeats = _SIMULATIONS_AT_A_POINT if all_points else DEFAULT_SIMULATIONS
    for simulator in simulators:
        if simulator.source.stepwise:
            budget = _AFFORDABLE_SINGLE_DRAWS
        else:
            budget = _AFFORDABLE_CELLS // max((simulator.draw_bytes or 8) // 8, 1)
        repeats = min(repeats, budget // math.prod(simulator.shape))
    return max(repeats, _LEAST_SIMULATIONS)


def with_enough_outcomes(
    simulator: TraceSimulator, wanted: float, rng: np.random.Generator
) -> DrawProbabilities:
    """The known P(event | θ), or else a simulation that has seen each outcome so many times."""
    if (known := known_probabilities(simulator)) is not None:
        return known
    budget = 2 * math.prod(simulator.shape)
    while True:
        counted = _counted_at_every_draw(simulator, budget // math.prod(simulator.shape), rng)
        seen = counted.counts.sum(axis=(1, 2)).min()
        if seen >= wanted or budget >= _MOST_SIMULATIONS:
            return counted
        budget = max(
            budget, min(int(budget * min(1.3 * wanted / max(seen, 1), 30)), _MOST_SIMULATIONS)
        )
