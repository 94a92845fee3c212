"""The mean of shares to a tolerance: a pilot plans the looks, and fresh draws give the interval.

Given the pilot, each look has a set number of draws, and the looks' chances of a miss add up to α.
So the constants here affect only the cost.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._stats.shares.dirichlet import gaffke_interval
from oddsplug._stats.shares.sums import MOST_DRAWS, POINTS, weights_of
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.shares import MeanOfShares, OfShares, ShareCounts
from oddsplug._util.typing import Array

_FIRST_PILOT, _PILOT_GROWTH, _LARGEST_PILOT = 10, 1.25, 0.15  # the last is a share of the plan
_CAUTION = 2.0  # the standard errors that are added to the pilot's variance
_PULL = 1.0  # the standard errors by which the pilot may pull the mean off the interval's centre
_UNSEEN = 1.5  # draws at the far end of the range, which a short pilot may have missed
_SHARE_OF_ALPHA = 0.85  # of what is left of it, for each look
_LOOK_GROWTH = 2
_SHARE_FOR_A_CAP = 0.5  # of α, for the interval from all the draws if a cap ends the run
_WITHIN, _AT_THE_CAP = 1, 2  # why an event stopped


class _Plan(NamedTuple):
    """The rule's own rows of the counts, as views of them."""

    pilot: Array  # its weights, once it has ended
    first_look: Array  # the fresh draws that it planned, or 0 until then
    looks_failed: Array

    @classmethod
    def of(cls, counts: Array) -> _Plan:
        own = ShareCounts.of(counts).own
        return cls(own[:POINTS], own[POINTS], own[POINTS + 1])


@dataclass(frozen=True, repr=False)
class MeanWithinTolerance(OfShares):
    """`draws` is a cap, if there is one. A tolerance that was not given is 0."""

    rtol: float
    atol: float
    confidence: float
    draws: int | None

    _interval_kind = "gaffke"
    _own_rows = POINTS + 2
    _first_look = _FIRST_PILOT

    def __repr__(self) -> str:
        shown = {"rtol": self.rtol, "atol": self.atol, "draws": self.draws}
        if self.confidence != 0.95:
            shown["confidence"] = self.confidence
        return f"Proportion({', '.join(f'{k}={value!r}' for k, value in shown.items() if value)})"

    def _tolerance_at(self, mean: float) -> float:
        return max(self.atol, self.rtol * min(mean, 1 - mean))

    def _alpha_of_look(self, alpha: float, looks_failed: int) -> float:
        left = alpha * (1 - _SHARE_FOR_A_CAP if self.draws else 1)
        return _SHARE_OF_ALPHA * (1 - _SHARE_OF_ALPHA) ** looks_failed * left

    def _draws_for(self, mean: float, variance: float, pilot: float, tolerance: float) -> float:
        """Gaffke's interval has a part for the spread, and a part for rare values."""
        if tolerance <= 0:
            return math.inf
        tail = self._alpha_of_look(1 - self.confidence, 0) / 2
        for_rare_values = -math.log(tail) * max(mean - self.low, self.high - mean) / tolerance
        score = -special.ndtri(tail)
        plain = score**2 * variance / tolerance**2 + for_rare_values
        score += _PULL * math.sqrt(pilot / (pilot + plain)) * (1 - for_rare_values / plain)
        return float(score**2 * variance / tolerance**2 + for_rare_values)

    def _plan_from(self, weights: Array) -> tuple[float, bool]:
        """The fresh draws for the first look, and whether the pilot is long enough to end."""
        grid, draws = self._range.grid, float(weights.sum())
        mean = float(weights @ grid / draws)
        squares = (grid - mean) ** 2
        variance = weights @ squares / draws
        spread_of_squares = math.sqrt(weights @ (squares - variance) ** 2 / draws)

        def plan(pilot: float, unseen: float) -> float:
            allowance = _CAUTION * spread_of_squares / math.sqrt(pilot)
            allowance += unseen * squares.max() / pilot
            shift = unseen * math.sqrt((variance + allowance) / pilot)
            tolerance = min(self._tolerance_at(mean - shift), self._tolerance_at(mean + shift))
            most = min(float(variance + allowance), self._range.width**2 / 4)
            return self._draws_for(mean, most, pilot, tolerance)

        if draws >= _LARGEST_PILOT * plan(draws, 0):
            return plan(draws, 0), True
        # A shorter pilot ends only with a more cautious plan, if no longer one would gain on that.
        now = plan(draws, _UNSEEN)
        later = min(plan(times * draws, _UNSEEN) + times * draws for times in (2, 4, 16, 64))
        return now, math.isfinite(now) and now + draws <= later

    def _interval_of_one(self, counts: Array, alpha: float) -> tuple[float, float]:
        """`counts` has one column."""
        rows, plan = ShareCounts.of(counts), _Plan.of(counts)
        if rows.stopped[0] == _AT_THE_CAP:
            weights, alpha = self._sums(counts).weights, _SHARE_FOR_A_CAP * alpha
        else:
            weights = weights_of(rows.sums[:POINTS] - plan.pilot)
            alpha = self._alpha_of_look(alpha, int(plan.looks_failed[0]))
        low, high = gaffke_interval(self._range.grid, weights[0], alpha)
        (mean,) = self._sums(counts).mean  # which includes the pilot, and so might lie outside
        return min(low, mean), max(high, mean)

    def _is_within(self, counts: Array) -> bool:
        (mean,), ends = (
            self._sums(counts).mean,
            self._interval_of_one(counts, 1 - self.confidence),
        )
        return all(abs(end - mean) <= self._tolerance_at(end) for end in ends)

    def _look_at_one(self, counts: Array) -> None:
        rows, plan, sums = ShareCounts.of(counts), _Plan.of(counts), self._sums(counts)
        draws = int(sums.draws[0])
        if draws == self.draws:
            rows.stopped[:] = _AT_THE_CAP
            return
        if not plan.first_look[0]:
            planned, pilot_has_ended = self._plan_from(sums.weights[0])
            if not pilot_has_ended:
                rows.next_look[:] = math.ceil(_PILOT_GROWTH * draws)
                return
            plan.pilot[:], plan.first_look[:] = (
                rows.sums[:POINTS],
                math.ceil(min(planned, MOST_DRAWS)),
            )
        elif self._is_within(counts):
            rows.stopped[:] = _WITHIN
            return
        else:
            plan.looks_failed[:] += 1
        fresh = plan.first_look[0] * _LOOK_GROWTH ** int(plan.looks_failed[0])
        rows.next_look[:] = round(weights_of(plan.pilot).sum()) + math.ceil(fresh)

    def _look(self, counts: Array) -> None:
        for event in range(counts.shape[1]):
            self._look_at_one(counts[:, event : event + 1])

    def _next_look(self, counts: Array) -> Array:
        return np.minimum(ShareCounts.of(counts).next_look, self.draws or MOST_DRAWS + 1)

    def _likely_draws(self, counts: Array) -> Array:
        likely, sums = self._next_look(counts).astype(float), self._sums(counts)
        for event in np.flatnonzero((_Plan.of(counts).first_look == 0) & (sums.draws > 0)):
            planned = sums.draws[event] + self._plan_from(sums.weights[event])[0]
            likely[event] = min(planned, self.draws or math.inf)
        return likely

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        columns = (counts[:, event : event + 1] for event in range(counts.shape[1]))
        return self._as_reported([self._interval_of_one(column, alpha) for column in columns])

    def _missed_target(self, counts: Array) -> Array:
        missed = np.asarray(ShareCounts.of(counts).stopped == _AT_THE_CAP)
        for event in np.flatnonzero(missed):
            missed[event] = not self._is_within(counts[:, event : event + 1])
        return missed

    def _promise(self, alone: bool) -> str:
        parts = [f"±{self.atol:g}"] if self.atol else []
        parts += [f"{100 * self.rtol:g}% of the smaller of p and 1 - p"] if self.rtol else []
        within = " or ".join(parts) + (", whichever is larger" if len(parts) > 1 else "")
        unless = f", unless it stops at {self.draws:,} draws" if self.draws else ""
        return (
            f"The estimate is the plain mean, and with {100 * self.confidence:.10g}% confidence it "
            f"is within {within}{unless}. The draws chose when to stop, so it may have some bias."
        )

    @property
    def _least_trials(self) -> int:
        return min(_FIRST_PILOT, self.draws or _FIRST_PILOT)

    @property
    def _most_trials(self) -> int | None:
        return self.draws

    @property
    def _cap(self) -> int | None:
        return self.draws

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        """`resume` takes no tolerance, so a new call is the way to a finer one."""
        if isinstance(stored, MeanOfShares):
            has_room = (self.draws or math.inf) > self._sums(counts).draws.max()
            return self if has_room and stored._range == self._range else None
        return self if self._outlasts(stored) else None

    def _outlasts(self, other: BaseStrategy) -> bool:
        if not isinstance(other, MeanWithinTolerance) or self._range != other._range:
            return False
        is_finer = self.rtol <= other.rtol and self.atol <= other.atol
        has_room = (self.draws or math.inf) >= (other.draws or math.inf)
        return is_finer and has_room and self.confidence >= other.confidence

    def _counts_from(self, stored: BaseStrategy, counts: Array) -> Array:
        """Under another target, all the draws so far become the start of a new pilot."""
        if self == stored:
            return counts
        rows = ShareCounts.of(fresh := self._start(counts.shape[1]))
        rows.sums[:], draws = ShareCounts.of(counts).sums, self._sums(counts).draws
        rows.next_look[:] = np.maximum(rows.next_look, draws + 1)
        rows.stopped[draws == self.draws] = _AT_THE_CAP
        return fresh
