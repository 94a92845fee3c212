"""Counting for the guaranteed estimators: a leg of successes, then a leg of failures."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oddsplug._formulas import intervals
from oddsplug._scales import SCALES, Scale
from oddsplug._strategies.block import Block
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.procedure import NEVER, Progress, advance_by_halves, smoothed_probability
from oddsplug._typing import Array

_FEW_EVENTS = 8
_MOST_ROWS = 2**19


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
    """For each event (a row), read from `start` up to the `needed`-th wanted outcome or the end.

    Returns the wanted outcomes read, the others read, and where reading stopped.
    """
    events, length = wanted.shape
    if events <= _FEW_EVENTS:
        read = np.empty((3, events), dtype=np.int64)
        for event, (begin, count) in enumerate(zip(start.tolist(), needed.tolist(), strict=True)):
            hits = wanted[event, begin : begin + 4 * count].nonzero()[0][:count]
            if len(hits) < count:  # not a common outcome, so it has few places to list
                hits = wanted[event, begin:].nonzero()[0][:count]
            stop = begin + hits[-1] + 1 if len(hits) == count else length
            read[:, event] = len(hits), np.count_nonzero(other[event, begin:stop]), stop
        return read
    offsets = np.arange(events) * length
    own, others, begins = _Ranks(wanted), _Ranks(other), offsets + start
    first = own.before(begins)
    ends = np.minimum(own.place(first + needed - 1) + 1, offsets + length)
    return np.stack(
        [own.before(ends) - first, others.before(ends) - others.before(begins), ends - offsets]
    )


@dataclass(frozen=True)
class LegProcedure:
    """The counts are leg 1's successes and failures, then leg 2's.

    They do not depend on r, so a strategy with a larger r can go on from them.
    """

    strategy: Guaranteed
    interval_kind = "exact"

    @property
    def name(self) -> str:
        return self.strategy.name

    @property
    def scale(self) -> Scale:
        return SCALES[self.name]

    @property
    def rmse_bound(self) -> float:
        return self.strategy.rmse_bound

    @property
    def least_draws(self) -> int:
        return sum(self.strategy._legs)

    def start(self, events: int) -> Array:
        return np.zeros((4, events), dtype=np.int64)

    def _open_legs(self, counts: Array) -> tuple[Array, Array]:
        r1, r2 = self.strategy._legs
        first = counts[0] < r1
        return first, ~first & (counts[3] < r2)

    def slack(self, counts: Array) -> tuple[Array, Array]:
        (r1, r2), (first, second) = self.strategy._legs, self._open_legs(counts)
        return np.where(first, r1 - counts[0], NEVER), np.where(second, r2 - counts[3], NEVER)

    def skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        first, second = self._open_legs(counts)
        added = [first * successes, first * failures, second * successes, second * failures]
        return np.asarray(counts + added)

    def advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        success_slack, failure_slack = self.slack(counts)
        calm = (block.successes < success_slack) & (block.failures < failure_slack)
        if block.rows > _MOST_ROWS and not calm.all():
            return advance_by_halves(self, counts, block)
        counts = self.skip(counts, block.successes * calm, block.failures * calm)
        events = np.flatnonzero(~calm)
        if not len(events):
            return counts, 0
        wins, losses = block.columns(events)
        position = np.zeros(len(events), dtype=np.int64)
        r1, r2 = self.strategy._legs
        for target, own, other, wanted, rest in (r1, 0, 1, wins, losses), (r2, 3, 2, losses, wins):
            needed = target - counts[own, events]
            rows = np.flatnonzero(needed > 0)
            found, others, position[rows] = _read_leg(
                wanted[rows], rest[rows], position[rows], needed[rows]
            )
            counts[own, events[rows]] += found
            counts[other, events[rows]] += others
        return counts, int(position[self.complete(counts[:, events])].max(initial=0))

    def complete(self, counts: Array) -> Array:
        r1, r2 = self.strategy._legs
        return np.asarray((counts[0] >= r1) & (counts[3] >= r2))

    def can_finish(self, successes: Array, failures: Array) -> Array:
        r1, r2 = self.strategy._legs
        return np.asarray((successes >= r1) & (failures >= r2))

    def totals(self, counts: Array) -> tuple[Array, Array]:
        return counts[0] + counts[2], counts[1] + counts[3]

    def point(self, counts: Array) -> tuple[Array, Array]:
        value = self.strategy._value(counts[0] + counts[1], counts[2] + counts[3])
        successes, failures = self.totals(counts)
        p, q = smoothed_probability(successes, failures), smoothed_probability(failures, successes)
        sd = np.sqrt(self.strategy._variance(p, q))
        return value, sd if self.scale.is_log else sd * value

    def interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        r1, r2 = self.strategy._legs
        n1, n2 = counts[0] + counts[1], counts[2] + counts[3]
        if r2 == 0:
            return intervals.one_leg_interval(r1, n1, alpha)
        return intervals.two_leg_interval(r1, r2, n1, n2, alpha)

    def progress(self, counts: Array) -> Progress:
        r1, r2 = self.strategy._legs
        p = smoothed_probability(*self.totals(counts))
        to_go = (r1 - counts[0]) / p + (r2 - counts[3]) / (1 - p)
        slowest = int(to_go.argmax())
        if counts[0, slowest] < r1:
            seen, needed, outcome = counts[0, slowest], r1, "events"
        else:
            seen, needed, outcome = counts[3, slowest], r2, "non-events"
        done = float(counts[:, slowest].sum())
        share = done / max(done + to_go[slowest], 1) if seen or outcome != "events" else 0.0
        return Progress(share, float(to_go[slowest]), f"{seen:,}/{needed:,} {outcome}")
