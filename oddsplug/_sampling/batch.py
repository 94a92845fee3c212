"""Making a batch: the user's function is called here, and its draws become a block of trials."""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from oddsplug._block import Block, block_of
from oddsplug._labels import Axes, changed_outcomes
from oddsplug._sampling.schedule import Cursor, Schedule
from oddsplug._sampling.seeds import Strides, batch_generator, generator_state
from oddsplug._simulators import raw
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, draws_that_fit
from oddsplug._typing import Array

_PROBED_DRAWS = 2  # one alone might lose its batch axis


class Request(NamedTuple):
    """How to read a stream."""

    seed: int
    stream: int
    schedule: Schedule
    limit: int  # no draw beyond this position is returned
    sketch: bool = False  # whether to keep a number for each raw draw, for the checks
    blind: bool = False  # whether the schedule may still change, once a draw has been measured


@dataclass(slots=True)
class Batch:
    """A batch or a part of one: the trials among the draws from `begin` to `end`."""

    block: Block
    axes: Axes = ()
    kept: Array | None = None  # the draw of each trial, from `begin`; None if every draw is one
    ends: Array | None = None  # the trials up to each draw's last, if a draw stands for several
    largest: float = 0.0  # of such draws
    sketch: Array | None = None
    begin: Cursor = Cursor()  # noqa: RUF009
    end: Cursor = Cursor()  # noqa: RUF009
    simulated: int = 0  # the stream has been simulated up to here
    chunked: bool = False  # whether several calls of a vectorised simulator made it
    draw_bytes: int | None = None  # measured in the first batch only
    single_precision: bool = False  # likewise
    seen: str = ""  # likewise: a description of the raw draws that an event read
    doubts: tuple[tuple[str, str], ...] = ()  # the comparisons that no draw could meet so far
    used_rng: bool = False  # known for the first batch, and with a sketch

    def __reduce__(self) -> tuple[type[Batch], tuple[object, ...]]:
        return Batch, _fields_of(self)  # several times quicker than the default for slots

    def _part(self, draws: slice, trials: slice) -> Batch:
        return replace(
            self,
            block=self.block.part(trials.start, trials.stop),
            kept=None if self.kept is None else self.kept[trials] - draws.start,
            ends=None if self.ends is None else self.ends[draws] - trials.start,
            sketch=None if self.sketch is None else self.sketch[draws],
        )

    def _trials_in(self, draws: int) -> int:
        """How many trials the first so many draws hold."""
        if self.ends is not None:
            return int(self.ends[draws - 1]) if draws else 0
        return (
            min(draws, self.block.rows) if self.kept is None else int(self.kept.searchsorted(draws))
        )

    def between(self, low: int, high: int, passed: int) -> Batch:
        """The draws from `low` up to `high`, less the `passed` trials of the first of them."""
        first = self._trials_in(low) + passed * (high > low)
        return self._part(slice(low, high), slice(first, self._trials_in(high)))

    def split(self, trials: int) -> tuple[Batch, Batch]:
        """Cut just after so many trials."""
        draws, passed = trials, 0
        if self.kept is not None:
            draws = int(self.kept[trials - 1]) + 1 if trials else 0
        elif self.ends is not None:
            draws = int(self.ends.searchsorted(trials, "right"))
            passed = trials - int(self.ends[draws - 1]) if draws else self.begin.passed + trials
        cut = self.begin._replace(offset=self.begin.offset + draws, passed=passed)
        first = self._part(slice(0, draws), slice(0, trials))
        second = self._part(slice(draws, None), slice(trials, self.block.rows))
        first.end = second.begin = self.end if cut.position == self.end.position else cut
        return first, second


_fields_of = operator.attrgetter(*(field.name for field in fields(Batch)))


def _classified(simulator: Simulator, drawn: Drawn, sketched: bool, measured: bool) -> Batch:
    """Apply `event` and `given`, and keep what the checks need of the raw draws."""
    draws, size = drawn.draws, drawn.size
    if simulator.source.counted:
        largest = 0.0 if drawn.values is None else float(drawn.values.max())
        sketch = drawn.values if sketched else None
        batch = Batch(draws, ends=drawn.ends, largest=largest, sketch=sketch, draw_bytes=1)
        batch.single_precision = drawn.single_precision
        return batch
    sketch = raw.sketch(draws, size) if sketched else None
    outcomes, kept, axes = simulator.classify(draws, size)
    batch = Batch(block_of(outcomes), axes, kept, sketch=sketch)
    if measured:
        events = outcomes.shape[1] // simulator._levels
        batch.draw_bytes = simulator.draw_bytes or max(raw.byte_size(draws) // size, events)
        batch.single_precision = drawn.single_precision or raw.has_single_precision(draws)
        if simulator._calls_python:
            batch.seen = f"{size:,} early draws, the event saw {raw.described(draws)}"
    return batch


def _in_chunks(simulator: Simulator, size: int, rng: np.random.Generator, sketched: bool) -> Batch:
    """Two draws, and then as many at a time as fit in a batch's memory."""
    parts: list[Batch] = []
    made, kept = 0, []
    while made < size:
        count = draws_that_fit(parts[0].draw_bytes or 1) if parts else _PROBED_DRAWS
        drawn = simulator.source.draw(min(count, size - made), rng, math.inf)
        parts.append(part := _classified(simulator, drawn, sketched, measured=True))
        if part.axes != parts[0].axes:
            raise changed_outcomes(parts[0].axes, part.axes)
        if part.kept is not None:
            kept.append(part.kept + made)
        made += drawn.size
    sketches = [part.sketch for part in parts if part.sketch is not None]
    return replace(
        parts[0],
        block=Block(np.concatenate([part.block.wins for part in parts])),
        kept=np.concatenate(kept) if kept else None,
        sketch=np.concatenate(sketches) if sketches else None,
        chunked=True,
        seen=max(parts, key=lambda part: part.block.rows).seen,
    )


def fetch(
    simulator: Simulator, request: Request, cursor: Cursor, deadline: float
) -> tuple[Batch | None, BaseException | None]:
    """The next batch, and the exception that cut it short. Neither, if a record has run out."""
    source, schedule = simulator.source, request.schedule
    size = schedule.size_at(cursor.start)
    wanted = min(size, request.limit - cursor.start)
    key, watched = (request.seed, request.stream, cursor.batch), request.sketch or not cursor.batch

    # The draws from `first` up to `last` are made, counted from the start of the batch.
    if not source.seeded:  # it cannot go back, so it gives just what is wanted
        source.seek(cursor.position)
        first, last = cursor.offset, wanted
    elif source.stepwise:
        first, last = cursor.anchor, wanted
    else:  # its draws depend on the size, so the whole batch is always made
        first, last = 0, size

    batch = None
    if schedule.strided:
        length = schedule.stride_at(cursor.start)
        first = max(first, cursor.offset - cursor.offset % length)
        strides = Strides(key, size, length, first, cursor.state, watched)
        drawn = source._draw_in_strides(last - first, strides.rng, deadline, strides.restart)
        rng, used_rng = strides.rng, watched and strides.used
    else:
        rng = batch_generator(*key, cursor.state)
        untouched = watched and generator_state(rng)
        if schedule.first and not cursor.batch:
            batch = _in_chunks(simulator, last - first, rng, request.sketch)
            drawn = Drawn(None, last - first)
        else:
            drawn = source.draw(last - first, rng, deadline)
        used_rng = watched and generator_state(rng) != untouched
    if not drawn.size:
        return None, drawn.error
    batch = batch or _classified(simulator, drawn, request.sketch, measured=not cursor.batch)

    reached = first + drawn.size
    stop = max(cursor.offset, min(reached, wanted))
    # A source that cannot go back draws the run of tails afresh, as such a run has no memory.
    passed = cursor.passed * source.seeded
    if (cursor.offset, stop, passed) != (first, reached, 0):
        batch = batch.between(cursor.offset - first, stop - first, passed)
    if stop == size:
        batch.end = Cursor(cursor.batch + 1, cursor.start + stop)
    elif source.stepwise and source.seeded and drawn.error is None:
        batch.end = Cursor(cursor.batch, cursor.start, stop, reached, generator_state(rng))
    else:
        batch.end = cursor._replace(offset=stop, passed=cursor.passed * (stop == cursor.offset))
    batch.begin, batch.simulated = cursor, cursor.start + reached
    batch.doubts = simulator._doubts
    batch.used_rng = used_rng and drawn.may_have_used_rng
    return batch, drawn.error
