"""What `Proportion` and `Threshold` become for draws that are shares, or differences of two.

Each adds up its draws, and looks at them only at numbers of draws that it has set beforehand.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from oddsplug._stats.bayes.posterior import Posterior, Prior
from oddsplug._stats.block import Block
from oddsplug._stats.scales import DIFFERENCE, PROBABILITY, Scale
from oddsplug._stats.shares import bets
from oddsplug._stats.shares.block import values_of
from oddsplug._stats.shares.dirichlet import gaffke_interval
from oddsplug._stats.shares.posterior import posterior_of_mean
from oddsplug._stats.shares.sums import POINTS, ROWS, Range, Sums, sums_of, weights_of
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.counting import NEVER, Progress
from oddsplug._strategies.reporting import Level
from oddsplug._util.typing import Array

_LOOKS_IN_A_DOUBLING = 32  # of a decision, which then comes at most 3% late


class ShareCounts(NamedTuple):
    """The rows of the counts, as views of them."""

    sums: Array
    stopped: Array
    next_look: Array  # the number of draws at which it comes
    own: Array  # whatever else a rule keeps

    @classmethod
    def of(cls, counts: Array) -> ShareCounts:
        return cls(counts[:ROWS], counts[ROWS], counts[ROWS + 1], counts[ROWS + 2 :])


@dataclass(frozen=True, repr=False)
class OfShares(BaseStrategy):
    """`low` and `high` are the ends of the range in which every draw lies."""

    low: float
    high: float

    _own_rows: ClassVar[int] = 0
    _first_look: ClassVar[int] = 1

    @property
    def _range(self) -> Range:
        return Range(float(self.low), float(self.high))

    def _sums(self, counts: Array) -> Sums:
        return Sums(ShareCounts.of(counts).sums, self._range)

    # Counting

    def _start(self, events: int) -> Array:
        counts = np.zeros((ROWS + 2 + self._own_rows, events), dtype=np.int64)
        ShareCounts.of(counts).next_look[:] = self._first_look
        return counts

    def _slack(self, counts: Array) -> tuple[Array, Array]:
        """Allow no skipping, since a block's successes do not tell what its values are."""
        return np.zeros_like(counts[0]), np.zeros_like(counts[0])

    def _skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        return counts

    def _complete(self, counts: Array) -> Array:
        return np.asarray(ShareCounts.of(counts).stopped > 0)

    def _next_look(self, counts: Array) -> Array:
        return ShareCounts.of(counts).next_look

    @abstractmethod
    def _look(self, counts: Array) -> None:
        """Stop each of these events, or set its next look. It changes the counts in place."""

    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        counts, values, read = counts.copy(), values_of(block), 0
        while read < block.rows and len(going := np.flatnonzero(~self._complete(counts))):
            to_go = (self._next_look(counts) - self._sums(counts).draws)[going]
            rows = min(int(to_go.min()), block.rows - read)
            counts[:ROWS, going] += sums_of(values[read : read + rows, going], self._range)
            read += rows
            if len(due := going[to_go == rows]):
                self._look(looked_at := counts[:, due])
                counts[:, due] = looked_at
        return counts, read

    def _totals(self, counts: Array) -> tuple[Array, Array]:
        """The sum of the shares and the rest, in whole draws. Neither is 0 unless it truly is."""
        sums = self._sums(counts)
        share = (sums.mean - self.low) / ((1 if self.low == 0 else self.high) - self.low)
        successes = np.rint(share * sums.draws).astype(np.int64)
        successes = np.clip(successes, share > 0, sums.draws - (share < 1))
        successes = np.maximum(successes, 0)
        return successes, sums.draws - successes

    def _progress(self, counts: Array) -> Progress:
        going = counts[:, ~self._complete(counts)]
        done, likely = self._sums(going).draws, self._likely_draws(going)
        slowest = int(np.argmax(likely - done))
        if not np.isfinite(likely[slowest]):
            return Progress(None, None, f"{done[slowest]:,} shares")
        to_go = max(float(likely[slowest] - done[slowest]), 1.0)
        return Progress(done[slowest] / (done[slowest] + to_go), to_go, f"{done[slowest]:,} shares")

    @abstractmethod
    def _likely_draws(self, counts: Array) -> Array:
        """A forecast of the draws in all, or inf."""

    # Reporting

    @property
    def name(self) -> str:  # type: ignore[override]
        return "risk_difference" if self._range.is_difference else "probability"

    @property
    def _scale(self) -> Scale:
        return DIFFERENCE if self._range.is_difference else PROBABILITY

    def _point(self, counts: Array) -> tuple[Array, Array]:
        return self._sums(counts).mean, self._sums(counts).standard_error

    def _as_reported(self, intervals: list[tuple[float, float]]) -> tuple[Array, Array]:
        ends = np.transpose(intervals)
        low, high = ends if self._range.is_difference else special.logit(ends)
        return low, high

    def _anytime_interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        grid, every = self._range.grid, self._sums(counts).weights
        return self._as_reported([bets.anytime_interval(grid, each, alpha) for each in every])

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        return self._anytime_interval(counts, alpha)

    def _usual_figures(self, counts: Array, alpha: float) -> tuple[Array, Array, Array]:
        sums = self._sums(counts)
        mean, error = np.where(sums.draws > 0, sums.mean, np.nan), sums.standard_error
        half = -special.stdtrit(np.maximum(sums.draws - 1, 1), alpha / 2) * error
        return mean, error, np.array([mean - half, mean + half])

    def _posterior(self, prior: Prior, counts: Array) -> Posterior:
        return posterior_of_mean(self._sums(counts), prior)


@dataclass(frozen=True, repr=False)
class MeanOfShares(OfShares):
    """From a set number of draws, or from a whole record if `draws` is None."""

    draws: int | None
    record_length: int | None = None  # once it has run out

    _interval_kind = "gaffke"

    def __repr__(self) -> str:
        return f"Proportion(draws={self.draws})" if self.draws else "Proportion()"

    @property
    def _last_draw(self) -> int:
        return self.draws or self.record_length or NEVER

    def _complete(self, counts: Array) -> Array:
        return np.asarray(self._sums(counts).draws >= self._last_draw)

    def _next_look(self, counts: Array) -> Array:
        return np.full(counts.shape[1], self._last_draw)

    def _look(self, counts: Array) -> None:
        """There is nothing to decide."""

    def _likely_draws(self, counts: Array) -> Array:
        return np.full(counts.shape[1], self.draws or math.inf)

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        grid, every = self._range.grid, self._sums(counts).weights
        return self._as_reported([gaffke_interval(grid, each, alpha) for each in every])

    def _promise(self, alone: bool) -> str:
        what = "pairs" if self._range.is_difference else "draws"
        return (
            f"The estimate is the plain mean of {self._last_draw:,} {what}, and is unbiased. Its "
            "interval, Gaffke's, allows for rare values that they may have missed."
        )

    @property
    def _least_trials(self) -> int:
        return self.draws or 1

    @property
    def _most_trials(self) -> int | None:
        return self.draws or self.record_length

    @property
    def _cap(self) -> int | None:
        return self.draws

    def _check_source(self, bound: float, recorded: bool) -> None:
        if self.draws is None and not recorded:
            raise ValueError(
                "Proportion() reads the whole of a record, but this simulator has no end. Say when "
                "to stop, as in Proportion(draws=1000) or Proportion(atol=0.01)."
            )

    def _at_end_of_record(self, trials: int) -> BaseStrategy:
        return replace(self, record_length=trials) if trials and not self.draws else self

    def _for_resuming(self, counts: Array) -> BaseStrategy:
        return replace(self, record_length=None)

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        """`resume` takes no `draws`, so a new call is the way to more of them."""
        return self if self._outlasts(stored) else None

    def _outlasts(self, other: BaseStrategy) -> bool:
        if type(other) is not type(self) or not isinstance(other, MeanOfShares):
            return False
        return self._range == other._range and self._last_draw >= other._last_draw


@dataclass(frozen=True, repr=False)
class VisitOfShares(MeanOfShares):
    """The draws at a point of a search. It keeps the weights as they were before its last step."""

    _interval_kind = "anytime"
    _own_rows = POINTS

    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        if block.rows and ShareCounts.of(counts).stopped.any():  # then a new step begins
            rows = ShareCounts.of(counts := counts.copy())
            rows.own[:], rows.stopped[:] = rows.sums[:POINTS], 0
        return super()._advance(counts, block)

    def _look(self, counts: Array) -> None:
        ShareCounts.of(counts).stopped[:] = 1

    def weights_of_last_step(self, counts: Array) -> Array:
        rows = ShareCounts.of(counts)
        return weights_of(rows.sums[:POINTS] - rows.own)

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        return self._anytime_interval(counts, alpha)

    def _promise(self, alone: bool) -> str:
        return "The search chose the number of draws, so the estimate may be a little biased."

    @property
    def _least_trials(self) -> int:
        return 1

    @property
    def _cap(self) -> None:
        return None


@dataclass(frozen=True, repr=False)
class ThresholdOfShares(OfShares):
    """Stops once the bets against the threshold have won enough, on either side."""

    probability: float
    confidence: float

    @property
    def name(self) -> str:  # type: ignore[override]
        return "threshold"

    def __repr__(self) -> str:
        return f"Threshold(probability={self.probability}, confidence={self.confidence})"

    @property
    def _level(self) -> Level:
        return Level(self.probability, self.confidence)

    @property
    def _needed(self) -> float:
        return math.log(2 / (1 - self.confidence))

    def _evidence(self, counts: Array) -> Array:
        weights = self._sums(counts).weights
        return np.asarray(np.maximum(*bets.evidence(self._range.grid, weights, self.probability)))

    def _look(self, counts: Array) -> None:
        rows, draws = ShareCounts.of(counts), self._sums(counts).draws
        rows.stopped[:] = self._evidence(counts) >= self._needed
        rows.next_look[:] = draws + np.maximum(draws // _LOOKS_IN_A_DOUBLING, 1)

    def _likely_draws(self, counts: Array) -> Array:
        sums = self._sums(counts)
        gap = np.abs(sums.mean - self.probability)
        variance = np.nan_to_num(sums.standard_error**2 * sums.draws)
        with np.errstate(divide="ignore", invalid="ignore"):
            draws = (self._needed + 2) * (2 * variance / gap**2 + self._range.width / 2 / gap)
        return np.where(sums.draws > 0, np.nan_to_num(draws, nan=np.inf, posinf=np.inf), np.inf)

    def _point(self, counts: Array) -> tuple[Array, Array]:
        missing = np.full(counts.shape[1], np.nan)  # a mean that stopped at a boundary is biased
        return missing, missing

    def _is_above(self, counts: Array, threshold: float) -> Array:
        return np.asarray(self._sums(counts).mean > threshold)
