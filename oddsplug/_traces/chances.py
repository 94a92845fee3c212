"""P(event | θ) at each stored draw: stored, exact or simulated.

The trace's error, the rows `direct` and `posterior`, and the contrasts all read it from here.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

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


@dataclass(frozen=True, eq=False)
class DrawProbabilities:
    """`route` is "stored", "exact" or "simulated".

    On the exact route, `values` holds log odds as (chain, draw, event). On the others it holds the
    successes and failures in `repeats` simulations, as (outcome, chain, draw, event). If they
    `were_picked` at random, as a run's trials are, that is the mean number at a stored draw.
    """

    route: str
    values: Array
    weights: Array | float  # as (chain, draw, 1), with a mean of 1
    repeats: float = 1
    were_picked: bool = False
    first_round: Array | None = None  # the counts of the first round alone, if they were kept
    # For a pair with the same random numbers, how often both events held: (chain, draw, event).
    both: Array | None = None
    uneven: Array | None = None  # the simulations at each stored draw, if some had over `repeats`

    @property
    def is_simulated(self) -> bool:
        return self.route == "simulated"

    @property
    def events(self) -> int:
        return int(self.values.shape[-1])

    @property
    def simulations(self) -> int:
        """How many were made, at all the stored draws together."""
        if self.uneven is not None:
            return int(self.uneven.sum())
        return round(self.repeats * math.prod(self.values.shape[1:3])) if self.is_simulated else 0

    @functools.cached_property
    def shares(self) -> Array:
        """The shares of successes and of failures, which add up to P(given | θ)."""
        if self.route == "exact":
            return np.asarray(special.expit([self.values, -self.values]))
        return self.values / self.repeats

    @property
    def weighted(self) -> Array:
        return self.shares if np.ndim(self.weights) == 0 else self.shares * self.weights

    def of_events(self, events: slice | Array) -> DrawProbabilities:
        both = None if self.both is None else self.both[..., events]
        return replace(self, values=self.values[..., events], first_round=None, both=both)

    def blocks(self) -> Iterator[slice]:
        return event_blocks(math.prod(self.values.shape[-3:-1]), self.events)

    @functools.cached_property
    def means(self) -> Array:
        """The weighted mean shares over the stored draws, as (outcome, event)."""
        parts = [self.of_events(block).weighted.mean(axis=(1, 2)) for block in self.blocks()]
        return np.concatenate(parts, axis=1)

    def contradicts(self, counts: Array) -> bool:
        """Whether these successes and failures of each event cannot have come from the same p."""
        if counts.shape[1] not in (1, self.events):
            return True
        if self.is_simulated:
            # No trial then counts for more than one, so the bounds for plain counts still hold.
            trials = self.values[0, ..., 0].size * self.repeats / np.max(self.weights)
            low, high = anytime_interval(
                self.means[0] * trials, self.means[1] * trials, _CONTRADICTION
            )
        else:
            with np.errstate(divide="ignore", invalid="ignore"):
                low = high = np.log(self.means[0]) - np.log(self.means[1])
        other_low, other_high = anytime_interval(counts[0], counts[1], _CONTRADICTION)
        return bool(((low > other_high) | (high < other_low)).any())


def _all_rows(simulator: TraceSimulator) -> Array:
    return np.arange(math.prod(simulator.shape)).reshape(simulator.shape)


def row_weights(simulator: TraceSimulator) -> Array | float:
    return 1.0 if simulator._weights is None else simulator._weights.reshape(*simulator.shape, 1)


def known_chances(simulator: TraceSimulator) -> DrawProbabilities | None:
    """P(event | θ) at each stored draw, or None if that would need simulation."""
    weights = row_weights(simulator)
    if simulator.settled:
        counts = simulator.count(_all_rows(simulator).ravel(), 1, np.random.default_rng(0))
        return DrawProbabilities("stored", counts.reshape(2, *simulator.shape, -1), weights)
    log_odds = simulator._checked_exact().log_odds
    if log_odds is None:
        return None
    return DrawProbabilities("exact", log_odds.reshape(*simulator.shape, -1), weights)


def chances_from_trials(simulator: TraceSimulator, counts: CountsByDraw) -> DrawProbabilities:
    """Trials pick a stored draw in proportion to its weight, so their counts need no weights."""
    counts = counts.up_to_date()
    values = np.array([counts.successes, counts.trials[:, None] - counts.successes])
    repeats = max(counts.draws, 1) / math.prod(simulator.shape)
    return DrawProbabilities(
        "simulated", values.reshape(2, *simulator.shape, -1), 1.0, repeats, True
    )


def affordable_simulations(simulators: Sequence[TraceSimulator]) -> int:
    """The default number of simulations, or fewer if that would take minutes."""
    all_points = all(simulator._is_point for simulator in simulators)
    found = _SIMULATIONS_AT_A_POINT if all_points else DEFAULT_SIMULATIONS
    for simulator in simulators:
        if simulator.source.stepwise:
            budget = _AFFORDABLE_SINGLE_DRAWS
        else:
            budget = _AFFORDABLE_CELLS // max((simulator.draw_bytes or 8) // 8, 1)
        found = min(found, budget // math.prod(simulator.shape))
    return max(found, _LEAST_SIMULATIONS)


def chances_with_outcomes(
    simulator: TraceSimulator, wanted: float, rng: np.random.Generator
) -> DrawProbabilities:
    """The known P(event | θ), or else a simulation that has seen each outcome so many times."""
    if (known := known_chances(simulator)) is not None:
        return known
    budget = 2 * math.prod(simulator.shape)
    while True:
        repeats = budget // math.prod(simulator.shape)
        counts = simulator.count(_all_rows(simulator).ravel(), repeats, rng)
        values = counts.reshape(2, *simulator.shape, -1)
        found = DrawProbabilities("simulated", values, row_weights(simulator), repeats)
        seen = found.values.sum(axis=(1, 2)).min()
        if seen >= wanted or budget >= _MOST_SIMULATIONS:
            return found
        budget = max(
            budget, min(int(budget * min(1.3 * wanted / max(seen, 1), 30)), _MOST_SIMULATIONS)
        )
