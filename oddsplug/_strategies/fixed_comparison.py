"""A comparison that takes a set number of trials from each of two simulators."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from oddsplug._stats.bayes.ratio import TERMS, melded_lower_end
from oddsplug._stats.block import Block
from oddsplug._stats.intervals import anytime_interval
from oddsplug._stats.scales import DIFFERENCE, LOG_ODDS, ODDS, Scale
from oddsplug._strategies.base import BaseStrategy, smoothed_probability
from oddsplug._strategies.counting import Progress
from oddsplug._util.typing import Array


@dataclass(frozen=True, repr=False)
class FixedComparison(BaseStrategy):
    """The rows of its counts are the successes of the first, those of the second, and the trials.

    It reads a `BlockPair`. Its intervals are for the difference, or the logarithm of the ratio.
    """

    measure: str
    draws: int
    logarithm: bool = False
    _interval_kind = "melded"

    def __repr__(self) -> str:
        return f"{self.name} with draws={self.draws}"

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"log_{self.measure}" if self.logarithm else self.measure

    @property
    def _scale(self) -> Scale:
        if self.measure == "risk_difference":
            return DIFFERENCE
        return LOG_ODDS if self.logarithm else ODDS

    def _start(self, events: int) -> Array:
        return np.zeros((3, events), dtype=np.int64)

    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        rows = min(block.rows, self.draws - int(counts[2, 0]))
        return counts + np.vstack([block.part(0, rows).counts, np.full_like(counts[2], rows)]), rows

    def _slack(self, counts: Array) -> tuple[Array, Array]:
        """Allow no skipping, since a block's successes do not tell how many trials it has."""
        return np.zeros_like(counts[0]), np.zeros_like(counts[0])

    def _skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        return counts

    def _complete(self, counts: Array) -> Array:
        return np.asarray(counts[2] >= self.draws)

    def _totals(self, counts: Array) -> tuple[Array, Array]:
        """The successes and the failures of both simulators together."""
        successes = counts[0] + counts[1]
        return successes, 2 * counts[2] - successes

    def _contrast(self, first: Array, second: Array) -> Array:
        """The contrast of two probabilities, from their log odds."""
        with np.errstate(invalid="ignore"):
            term = TERMS[self.measure].from_log_odds
            return np.asarray(term(first) - term(second))

    def _centre(self, counts: Array) -> Array:
        return self._contrast(
            *special.logit(smoothed_probability(counts[:2], counts[2] - counts[:2]))
        )

    def _point(self, counts: Array) -> tuple[Array, Array]:
        value = self._contrast(*special.logit(counts[:2] / counts[2]))
        p = smoothed_probability(counts[:2], counts[2] - counts[:2])
        slope = 1 if self._scale is DIFFERENCE else TERMS[self.measure].error_per_unit_p(p)
        sd = np.sqrt((slope**2 * p * (1 - p)).sum(axis=0) / counts[2])
        return (
            (np.exp(value), np.exp(self._centre(counts)) * sd)
            if self._scale is ODDS
            else (value, sd)
        )

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        def lower_ends(ordered: Array) -> Array:
            return np.array([melded_lower_end(*n, self.measure, alpha) for n in ordered.T.tolist()])

        return lower_ends(counts), -lower_ends(counts[[1, 0, 2]])

    def _anytime_interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        """Each simulator's own interval takes half of α."""
        low, high = anytime_interval(counts[:2], counts[2] - counts[:2], alpha / 2)
        return self._contrast(low[0], high[1]), self._contrast(high[0], low[1])

    def _progress(self, counts: Array) -> Progress:
        done = int(counts[2, 0])
        return Progress(
            done / self.draws, 2.0 * (self.draws - done), f"{done:,}/{self.draws:,} pairs"
        )

    def _promise(self, alone: bool) -> str:
        bias = "is unbiased" if self._scale is DIFFERENCE else "has some bias"
        if self.logarithm:
            return ""
        return (
            f"The plain estimate from {self.draws:,} trials of each {bias}, and has no bound on "
            "its relative error. The melded interval agrees with Fisher's exact test."
        )

    @property
    def _least_trials(self) -> int:
        return self.draws

    @property
    def _most_trials(self) -> int:
        return 2 * self.draws

    def _can_finish(self, successes: Array, failures: Array) -> Array:
        return np.ones(np.shape(successes), dtype=bool)

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        """`resume` takes no `draws`, so a new call is the way to more of them."""
        return self if self._outlasts(stored) else None

    def _outlasts(self, other: BaseStrategy) -> bool:
        same = isinstance(other, FixedComparison) and other.name == self.name
        return same and self.draws >= other._least_trials
