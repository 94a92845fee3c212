"""The sizes of the batches. They depend on the place in the stream and the settings alone.

Saved runs point into this schedule, so a change to it is a new version. The old ones stay in
`_compat/schedules.py`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._util.checks import LARGEST_COUNT

VERSION = 2
SMALLEST_BATCH = 50
# Batches stay at the smallest size up to here, so they can be planned before any draw is seen.
WARM_UP_DRAWS = 1000
_LARGEST_STEPWISE_BATCH = 10_000  # it is held as a list, draw by draw
_LARGEST_PAIRED_BATCH = 10_000
# A stride is this fraction of the draws so far, so that 64 workers run a tenth ahead of the run.
_STRIDES_SO_FAR = 600
# A batch that takes no memory may pass the cap, up to this fraction of the draws so far.
_BATCHES_SO_FAR = 500
# Cheap draws reach this size early, or a fifth of the cap, where a batch's fixed cost is small.
_LARGEST_FLOOR = 25_000
_FLOORS_IN_A_CAP = 5
# While the first three digits of the position are below a limit, the step in their last place.
# Each step divides its limit and is 1/30 to 1/12 of the position, so about 3% of draws go unused.
_STEPS = ((130, 5), (300, 10), (650, 25), (1000, 50))


class Cursor(NamedTuple):
    """A place in a simulator's stream: `offset` draws into a batch that begins at draw `start`.

    For a one-draw simulator, `state` is the batch's generator as it was `anchor` draws in.
    Where a draw stands for several trials, `passed` counts those of the next that have been read.
    """

    batch: int = 0
    start: int = 0
    offset: int = 0
    anchor: int = 0
    state: dict[str, Any] | None = None
    passed: int = 0

    @property
    def position(self) -> int:
        return self.start + self.offset


class Schedule(NamedTuple):
    """`cap` is the largest batch. It may grow with the run, but not beyond `ceiling`.

    If `strided`, a one-draw simulator's generator restarts within a
    batch. A `first` batch of that size is asked for in parts, as its draws may be huge.
    For draws that are known to be cheap, batches grow quickly to `floor`.
    """

    cap: int
    ceiling: int = 0
    strided: bool = False
    first: int = 0
    floor: int = 0
    restarts_each_draw: bool = False

    @property
    def planned_blind(self) -> int:
        """How far batches can be planned before the size of a draw in bytes is known."""
        return 1 if self.first else WARM_UP_DRAWS

    def stride_at(self, start: int) -> int:
        return 1 if self.restarts_each_draw else max(start // _STRIDES_SO_FAR, 1)

    def boundary(self, begin: Cursor, position: int, within_batches: bool) -> Cursor:
        """The first end of a batch or a stride that is past `begin` and not before `position`."""
        index, start, position = begin.batch, begin.start, max(position, begin.position + 1)
        while (end := start + self.size_at(start)) < position:
            index, start = index + 1, end
        offset = position - start + (start - position) % self.stride_at(start)
        if within_batches and start + offset < end:
            return Cursor(index, start, offset, offset)
        return Cursor(index + 1, end)

    def size_at(self, start: int) -> int:
        """About 1/18 of the draws so far, in steps that land on round numbers.

        A round budget thus ends with a batch, and no draw is simulated beyond it.
        """
        if self.first and not start:
            return self.first
        if start < WARM_UP_DRAWS:
            step = SMALLEST_BATCH
        else:
            unit: int = 10 ** (len(str(start)) - 3)
            lead = start // unit
            step = unit * next(size for limit, size in _STEPS if lead < limit)
        if step < self.floor:  # on to the next of 1, 2, 5, 10, 20 and so on
            unit = 10 ** (len(str(start)) - 1)
            quick = unit * (2 if start < 2 * unit else 5 if start < 5 * unit else 10)
            step = max(step, min(quick, self.floor))
        return min(step - start % step, max(self.cap, min(start // _BATCHES_SO_FAR, self.ceiling)))


def schedule_for(
    simulator: Simulator,
    draw_bytes: int | None,
    batch_size: int | None = None,
    is_compared: bool = False,
) -> Schedule:
    """Until a draw's size in bytes is known, batches are of the smallest size."""
    source, limit = simulator.source, batch_size or LARGEST_COUNT
    if source.stepwise:
        return Schedule(min(_LARGEST_STEPWISE_BATCH, limit), strided=source.seeded)
    unmeasured = simulator.draw_bytes is None
    cautious = unmeasured and simulator.has_event and not source.recorded
    cap = SMALLEST_BATCH if draw_bytes is None else draws_that_fit(draw_bytes)
    if unmeasured and not cautious:  # the warm-up may have been planned before it was measured
        cap = max(cap, SMALLEST_BATCH)
    # Counts take no memory here, unless a comparison must pair their trials.
    ceiling = limit if source.counted and not (is_compared or source.bound) else 0
    cheap = simulator.stateless and not unmeasured and not is_compared
    first = min(SMALLEST_BATCH, limit) if cautious else 0
    floor = min(cap // _FLOORS_IN_A_CAP, _LARGEST_FLOOR) if cheap else 0
    return Schedule(min(cap, limit), ceiling, first=first, floor=floor)


def paired_schedule(simulator: Simulator, batch_size: int | None) -> Schedule:
    """For points that get the same random numbers, so it ignores what their draws are like."""
    source, cap = simulator.source, min(_LARGEST_PAIRED_BATCH, batch_size or LARGEST_COUNT)
    return Schedule(cap, strided=source.stepwise and source.seeded, restarts_each_draw=True)
