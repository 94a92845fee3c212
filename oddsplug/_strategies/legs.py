"""Counting for the paper's estimators: a leg of successes, and then a leg of failures."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from oddsplug._stats.block import Block
from oddsplug._strategies.base import BaseStrategy, smoothed_probability, too_extreme
from oddsplug._strategies.counting import NEVER, Progress, advance_by_halves
from oddsplug._util.typing import Array

_MOST_ROWS = 2**19


class LegCounts(NamedTuple):
    """The rows of the counts. They do not depend on r, so a larger r can go on from them."""

    first_successes: Array
    first_failures: Array
    second_successes: Array
    second_failures: Array

    @property
    def lengths(self) -> tuple[Array, Array]:
        """The paper's N₁ and N₂."""
        first = self.first_successes + self.first_failures
        return first, self.second_successes + self.second_failures


class _Ranks:
    """Counts and finds the true cells of a flattened array, from a list of the rarer kind."""

    def __init__(self, flags: Array) -> None:
        self._size, self._mostly_true = flags.size, 2 * np.count_nonzero(flags) > flags.size
        self._rarer = np.flatnonzero(~flags if self._mostly_true else flags)

    def before(self, places: Array) -> Array:
        rarer = np.searchsorted(self._rarer, places)
        return places - rarer if self._mostly_true else rarer

    def place(self, ranks: Array) -> Array:
        """Where the true cell with so many before it lies, or past the end if there is none."""
        if self._mostly_true:
            true_before_each = self._rarer - np.arange(len(self._rarer))
            return np.asarray(ranks + np.searchsorted(true_before_each, ranks, side="right"))
        return np.asarray(np.append(self._rarer, self._size).take(ranks, mode="clip"))


def _read_leg(wanted: Array, other: Array, start: Array, needed: Array) -> Array:
    """Read each event (a row) from `start` up to the `needed`-th wanted outcome or the end.

    Returns the wanted outcomes read, the others read, and where reading stopped.
    """
    events, length = wanted.shape
    offsets = np.arange(events) * length
    wanted_ranks, others, begins = _Ranks(wanted), _Ranks(other), offsets + start
    first = wanted_ranks.before(begins)
    ends = np.minimum(wanted_ranks.place(first + needed - 1) + 1, offsets + length)
    return np.stack(
        [
            wanted_ranks.before(ends) - first,
            others.before(ends) - others.before(begins),
            ends - offsets,
        ]
    )


class TwoLegs(BaseStrategy):
    """Reads until the r₁-th success, and from the next trial until the r₂-th failure."""

    @property
    @abstractmethod
    def _legs(self) -> tuple[int, int]: ...

    @property
    def _least_trials(self) -> int:
        return sum(self._legs)

    def _start(self, events: int) -> Array:
        return np.zeros((len(LegCounts._fields), events), dtype=np.int64)

    def _missing(self, counts: Array) -> tuple[Array, Array]:
        """The successes that leg 1 still needs, and the failures that leg 2 does."""
        (r1, r2), legs = self._legs, LegCounts(*counts)
        return r1 - legs.first_successes, r2 - legs.second_failures

    def _open_legs(self, counts: Array) -> tuple[Array, Array]:
        successes, failures = self._missing(counts)
        return successes > 0, (successes <= 0) & (failures > 0)

    def _slack(self, counts: Array) -> tuple[Array, Array]:
        (successes, failures), (first, second) = self._missing(counts), self._open_legs(counts)
        return np.where(first, successes, NEVER), np.where(second, failures, NEVER)

    def _skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        first, second = self._open_legs(counts)
        added = LegCounts(
            first * successes, first * failures, second * successes, second * failures
        )
        return np.asarray(counts + added)

    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        success_slack, failure_slack = self._slack(counts)
        skipped = (block.successes < success_slack) & (block.failures < failure_slack)
        if block.rows > _MOST_ROWS and not skipped.all():
            return advance_by_halves(self, counts, block)
        counts = self._skip(counts, block.successes * skipped, block.failures * skipped)
        events = np.flatnonzero(~skipped)
        if not len(events):
            return counts, 0
        (wins, losses), legs = block.columns(events), LegCounts(*counts)
        position = np.zeros(len(events), dtype=np.int64)
        for target, wanted, other, wanted_count, other_count in (
            (self._legs[0], wins, losses, legs.first_successes, legs.first_failures),
            (self._legs[1], losses, wins, legs.second_failures, legs.second_successes),
        ):
            needed = target - wanted_count[events]
            if len(rows := np.flatnonzero(needed > 0)):
                seen, others, position[rows] = _read_leg(
                    wanted[rows], other[rows], position[rows], needed[rows]
                )
                wanted_count[events[rows]] += seen
                other_count[events[rows]] += others
        return counts, int(position[self._complete(counts[:, events])].max(initial=0))

    def _complete(self, counts: Array) -> Array:
        return np.asarray(np.maximum(*self._missing(counts)) <= 0)

    def _can_finish(self, successes: Array, failures: Array) -> Array:
        r1, r2 = self._legs
        return np.asarray((successes >= r1) & (failures >= r2))

    def _totals(self, counts: Array) -> tuple[Array, Array]:
        legs = LegCounts(*counts)
        successes = legs.first_successes + legs.second_successes
        return successes, legs.first_failures + legs.second_failures

    def _progress(self, counts: Array) -> Progress:
        (r1, r2), (successes, failures) = self._legs, self._missing(counts)
        p = smoothed_probability(*self._totals(counts))
        to_go = successes / p + failures / (1 - p)
        slowest = int(to_go.argmax())
        if successes[slowest] > 0:
            seen, needed, outcome = r1 - successes[slowest], r1, "events"
        else:
            seen, needed, outcome = r2 - failures[slowest], r2, "non-events"
        done = float(counts[:, slowest].sum())
        share = done / max(done + to_go[slowest], 1) if seen or outcome != "events" else 0.0
        return Progress(share, float(to_go[slowest]), f"{seen:,}/{needed:,} {outcome}")

    def _simulate_counts(self, p: float | Array, runs: int, rng: np.random.Generator) -> Array:
        r1, r2 = self._legs
        if np.max(r1 / p + r2 / (1 - p)) > 1e17:
            raise too_extreme(p)
        legs = LegCounts(*(counts := self._start(runs)))
        legs.first_successes[:], legs.first_failures[:] = r1, rng.negative_binomial(r1, p, runs)
        if r2:
            legs.second_successes[:] = rng.negative_binomial(r2, 1 - p, runs)
            legs.second_failures[:] = r2
        return counts
