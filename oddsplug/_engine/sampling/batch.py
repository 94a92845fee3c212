"""Making a batch: the user's function is called here, and its draws become a block of trials."""

from __future__ import annotations

import contextlib
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from oddsplug._engine.sampling.failed_draw import FailedCall, record_failed_call
from oddsplug._engine.sampling.schedule import Cursor, Schedule
from oddsplug._simulators import raw
from oddsplug._simulators.differences import sides_of
from oddsplug._simulators.simulator import Simulator, classifier_of, range_of, unmet_comparisons_of
from oddsplug._simulators.sources import BadDraw, Drawn, Source, draws_that_fit
from oddsplug._stats.block import Block, block_of
from oddsplug._stats.shares.block import ShareBlock
from oddsplug._util.labels import Axes, changed_outcomes
from oddsplug._util.notes import Note
from oddsplug._util.seeds import Strides, batch_generator, generator_state
from oddsplug._util.typing import Array

_PROBED_DRAWS = 2  # one alone might lose its batch axis


class Request(NamedTuple):
    """How to read a stream."""

    seed: int
    stream: int
    schedule: Schedule
    limit: int  # no draw beyond this position is returned
    sketch: bool = False  # whether to keep a number for each raw draw, for the checks
    blind: bool = False  # whether the schedule may still change, once a draw has been measured
    with_rows: bool = False  # whether to say which stored draw each trial picked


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
    mismatches: tuple[tuple[str, str], ...] = ()  # the comparisons that no draw could meet so far
    used_rng: bool = False  # known for the first batch, and with a sketch
    notes: tuple[Note, ...] = ()  # on how the event has read the draws so far
    rows: Array | None = None  # the stored draw of each trial, if that was asked for
    side_sketches: tuple[Array, ...] = ()  # of a difference, with a sketch

    def __reduce__(self) -> tuple[type[Batch], tuple[object, ...]]:
        return Batch, _fields_of(self)  # several times quicker than the default for slots

    def _part(self, draws: slice, trials: slice) -> Batch:
        return replace(
            self,
            block=self.block.part(trials.start, trials.stop),
            kept=None if self.kept is None else self.kept[trials] - draws.start,
            ends=None if self.ends is None else self.ends[draws] - trials.start,
            sketch=None if self.sketch is None else self.sketch[draws],
            rows=None if self.rows is None else self.rows[trials],
            side_sketches=tuple(sketch[draws] for sketch in self.side_sketches),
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
        first = self._trials_in(low)
        if high > low:
            first += passed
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


def _classified(simulator: Simulator, drawn: Drawn, request: Request, measured: bool) -> Batch:
    """Apply `event` and `given`, and keep what the checks need of the raw draws."""
    draws, size = drawn.draws, drawn.size
    if simulator.source.counted:
        largest = 0.0 if drawn.values is None else float(drawn.values.max())
        sketch = drawn.values if request.sketch else None
        batch = Batch(draws, ends=drawn.ends, largest=largest, sketch=sketch, draw_bytes=1)
        batch.single_precision = drawn.single_precision
        return batch
    sketch = raw.sketch(draws, size) if request.sketch else None
    outcomes, kept, axes = simulator.classify(draws, size)
    limits = range_of(simulator)
    block = block_of(outcomes) if limits is None else ShareBlock(outcomes, limits)
    batch = Batch(block, axes, kept, sketch=sketch)
    if request.sketch:
        batch.side_sketches = tuple(raw.sketch(draws[side], size) for side in sides_of(simulator))
    if request.with_rows and drawn.rows is not None:
        batch.rows = drawn.rows if kept is None else drawn.rows[kept]
    if measured:
        classifier = classifier_of(simulator)
        events = outcomes.shape[1] // classifier.levels
        batch.draw_bytes = simulator.draw_bytes or max(raw.byte_size(draws) // size, events)
        batch.single_precision = drawn.single_precision or raw.has_single_precision(draws)
        if classifier.users_functions:
            batch.seen = f"{size:,} early draws, {classifier.described(draws)}"
    return batch


@contextlib.contextmanager
def _numbered_from(start: int) -> Iterator[None]:
    try:
        yield
    except BadDraw as error:
        raise BadDraw(start + error.place, error.problem) from None


def _vectorised_draws(
    source: Source, rng: np.random.Generator, call: FailedCall, deadline: float = math.inf
) -> Drawn:
    """`call` describes this one, in case it raises."""
    try:
        return source.draw(call.sizes[-1], rng, deadline)
    except Exception as error:
        record_failed_call(error, source, call)
        raise


def _failed_single_draw(request: Request, cursor: Cursor, offset: int) -> FailedCall:
    key, position = (request.seed, request.stream, cursor.batch), cursor.start + offset
    if not request.schedule.strided:
        return FailedCall(key, [1] * (offset + 1), position)
    stride, earlier = divmod(offset, request.schedule.stride_at(cursor.start))
    return FailedCall((*key, stride), [1] * (earlier + 1), position)


def _in_chunks(
    simulator: Simulator, size: int, rng: np.random.Generator, request: Request
) -> Batch:
    """Two draws, and then as many at a time as fit in a batch's memory."""
    parts: list[Batch] = []
    made, kept, sizes = 0, [], []
    while made < size:
        count = draws_that_fit(parts[0].draw_bytes or 1) if parts else _PROBED_DRAWS
        sizes.append(min(count, size - made))
        call = FailedCall((request.seed, request.stream, 0), sizes, made)
        drawn = _vectorised_draws(simulator.source, rng, call)
        with _numbered_from(made):
            parts.append(part := _classified(simulator, drawn, request, measured=True))
        if part.axes != parts[0].axes:
            raise changed_outcomes(parts[0].axes, part.axes)
        if part.kept is not None:
            kept.append(part.kept + made)
        made += drawn.size
    sketches = [part.sketch for part in parts if part.sketch is not None]
    rows = [part.rows for part in parts if part.rows is not None]
    return replace(
        parts[0],
        rows=np.concatenate(rows) if rows else None,
        block=parts[0].block.followed_by([part.block for part in parts[1:]]),
        kept=np.concatenate(kept) if kept else None,
        sketch=np.concatenate(sketches) if sketches else None,
        side_sketches=tuple(
            map(np.concatenate, zip(*(part.side_sketches for part in parts), strict=True))
        ),
        chunked=True,
        seen=max(parts, key=lambda part: part.block.rows).seen,
    )


class _Span(NamedTuple):
    """Which draws of a batch to make, counted from its start. The run reads up to `wanted`."""

    first: int
    last: int
    wanted: int
    size: int

    @classmethod
    def of(cls, source: Source, request: Request, cursor: Cursor) -> _Span:
        size = request.schedule.size_at(cursor.start)
        wanted = min(size, request.limit - cursor.start)
        if not source.seeded:  # it cannot go back, so it gives just what is wanted
            return cls(cursor.offset, wanted, wanted, size)
        if not source.stepwise:  # its draws depend on the size, so the whole batch is always made
            return cls(0, size, wanted, size)
        first = cursor.anchor
        if request.schedule.strided:  # it can also begin at the start of a stride
            stride = request.schedule.stride_at(cursor.start)
            first = max(first, cursor.offset - cursor.offset % stride)
        return cls(first, wanted, wanted, size)


class _Made(NamedTuple):
    """A span's draws, and the generator as they left it. `batch` is None if there were none."""

    batch: Batch | None
    drawn: Drawn
    rng: np.random.Generator


def _make(
    simulator: Simulator, request: Request, cursor: Cursor, span: _Span, deadline: float
) -> _Made:
    """Call the user's function, with the generator that belongs to this place in the stream."""
    source, schedule, count = simulator.source, request.schedule, span.last - span.first
    key, is_first = (request.seed, request.stream, cursor.batch), not cursor.batch
    watched = request.sketch or is_first  # whether to find out if it draws from its generator
    batch = None
    if schedule.strided:
        length = schedule.stride_at(cursor.start)
        strides = Strides(key, span.size, length, span.first, cursor.state, watched)
        drawn = source._draw_in_strides(count, strides.rng, deadline, strides.restart)
        rng, used_rng = strides.rng, watched and strides.used
    else:
        rng = batch_generator(*key, cursor.state)
        untouched = generator_state(rng) if watched else None
        if schedule.first and is_first:
            batch, drawn = _in_chunks(simulator, count, rng, request), Drawn(None, count)
        elif source.stepwise:
            drawn = source.draw(count, rng, deadline)
        else:
            call = FailedCall(key, [count], cursor.start + span.first)
            drawn = _vectorised_draws(source, rng, call, deadline)
        used_rng = watched and generator_state(rng) != untouched
    if drawn.error is not None and source.stepwise:
        call = _failed_single_draw(request, cursor, span.first + drawn.size)
        record_failed_call(drawn.error, source, call)
    if drawn.size:
        with _numbered_from(cursor.start + span.first):
            batch = batch or _classified(simulator, drawn, request, measured=is_first)
        batch.used_rng = used_rng and drawn.may_have_used_rng
        batch.mismatches, batch.notes = (
            unmet_comparisons_of(simulator),
            classifier_of(simulator).notes,
        )
    return _Made(batch, drawn, rng)


def _cursor_after(source: Source, cursor: Cursor, span: _Span, made: _Made, stop: int) -> Cursor:
    """The place in the stream once the batch has been read up to the draw `stop`."""
    if stop == span.size:
        return Cursor(cursor.batch + 1, cursor.start + stop)
    if source.stepwise and source.seeded and made.drawn.error is None:
        reached = span.first + made.drawn.size
        return Cursor(cursor.batch, cursor.start, stop, reached, generator_state(made.rng))
    if stop == cursor.offset:
        return cursor
    return cursor._replace(offset=stop, passed=0)


def fetch(
    simulator: Simulator, request: Request, cursor: Cursor, deadline: float
) -> tuple[Batch | None, BaseException | None]:
    """The next batch, and the exception that cut it short. Neither, if a record has run out."""
    source = simulator.source
    span = _Span.of(source, request, cursor)
    if not source.seeded:
        source.seek(cursor.position)
    made = _make(simulator, request, cursor, span, deadline)
    batch, error = made.batch, made.drawn.error
    if batch is None:
        return None, error

    # Leave out the draws that the run has read before, and any beyond its limit.
    reached = span.first + made.drawn.size
    stop = max(cursor.offset, min(reached, span.wanted))
    # Geometric gaps are memoryless, so a source that cannot go back redraws the gap.
    passed = cursor.passed if source.seeded else 0
    if (cursor.offset, stop, passed) != (span.first, reached, 0):
        batch = batch.between(cursor.offset - span.first, stop - span.first, passed)
    batch.begin, batch.end = cursor, _cursor_after(source, cursor, span, made, stop)
    batch.simulated = cursor.start + reached
    return batch, error
