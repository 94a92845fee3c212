"""P(event | θ) at each stored draw: exact where the adapter knows it, and else simulated."""

from __future__ import annotations

import math
from time import monotonic
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._formulas.intervals import anytime_interval
from oddsplug._traces.diagnostics import LEAST_CHAIN
from oddsplug._traces.simulator import TraceSimulator
from oddsplug._typing import Array

_ROUNDS = 16
_CONTRADICTION = 1e-9


class DrawProbabilities(NamedTuple):
    """The shares of successes and of failures, as (outcome, chain, draw, event).

    They add up to P(given | θ). `repeats` is inf unless they were simulated.
    """

    shares: Array
    repeats: float
    route: str
    weights: Array | float = 1.0  # as (chain, draw, 1), with a mean of 1
    log_odds: Array | None = None  # on the exact route, where they reach further than the shares

    @property
    def weighted(self) -> Array:
        return np.asarray(self.shares * self.weights)

    def thinned(self, step: int) -> DrawProbabilities:
        return self._replace(shares=self.shares[:, :, ::step], log_odds=None)

    def contradicts(self, counts: Array) -> bool:
        """Whether these successes and failures of each event cannot have come from the same p."""
        # No trial then counts for more than one, so the bounds for plain counts still hold.
        totals = self.weighted.sum(axis=(1, 2)) / np.max(self.weights)
        if math.isinf(self.repeats):
            with np.errstate(divide="ignore", invalid="ignore"):
                low = high = np.log(totals[0]) - np.log(totals[1])
        else:
            low, high = anytime_interval(
                totals[0] * self.repeats, totals[1] * self.repeats, _CONTRADICTION
            )
        other_low, other_high = anytime_interval(counts[0], counts[1], _CONTRADICTION)
        return bool(((low > other_high) | (high < other_low)).any())


def all_rows(simulator: TraceSimulator) -> Array:
    return np.arange(math.prod(simulator.shape)).reshape(simulator.shape)


def row_weights(simulator: TraceSimulator) -> Array | float:
    return 1.0 if simulator._weights is None else simulator._weights.reshape(*simulator.shape, 1)


def known_chances(simulator: TraceSimulator) -> DrawProbabilities | None:
    """P(event | θ) at each stored draw, or None if that would need simulation."""
    if simulator.settled:
        counts = simulator.count(all_rows(simulator).ravel(), 1, np.random.default_rng(0))
        chances = DrawProbabilities(counts.reshape(2, *simulator.shape, -1), math.inf, "stored")
    elif (log_odds := simulator.exact_log_odds()) is not None:
        log_odds = log_odds.reshape(*simulator.shape, -1)
        shares = special.expit([log_odds, -log_odds])
        chances = DrawProbabilities(shares, math.inf, "exact", log_odds=log_odds)
    else:
        return None
    return chances._replace(weights=row_weights(simulator))


def may_be_thinned(simulator: TraceSimulator) -> bool:
    """Whether thinning is safe. With weights or copies it might skip the draws that matter."""
    return simulator._weights is None and simulator._families is None


def thinning(simulator: TraceSimulator, budget: int) -> int:
    """The step through each chain at which the budget gives two trials to each draw it visits."""
    chains, draws = simulator.shape
    if not may_be_thinned(simulator):
        return 1
    step = math.ceil(draws / max(budget // (2 * chains), LEAST_CHAIN))
    return max(min(step, draws // LEAST_CHAIN), 1)


def simulated_chances(
    simulator: TraceSimulator, step: int, budget: int, seconds: float, rng: np.random.Generator
) -> DrawProbabilities:
    rows = all_rows(simulator)[:, ::step]
    repeats = max(budget // rows.size, 2)
    deadline, done, counts = monotonic() + seconds, 0, np.zeros(1)
    # A parallel run's draws would take far longer here, so its wall time is a limit as well.
    while done < repeats and (done < 2 or monotonic() < deadline):
        more = min(math.ceil(repeats / _ROUNDS), repeats - done)
        counts = counts + simulator.count(rows.ravel(), more, rng)
        done += more
    return DrawProbabilities(
        counts.reshape(2, *rows.shape, -1) / done, done, "simulated", row_weights(simulator)
    )
