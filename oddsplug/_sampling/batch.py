"""Fetching a batch of a simulator's stream, or as much of one as time allows."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oddsplug._block import Adjacency, Block, SparseBlock, block_of
from oddsplug._labels import Axes, changed_outcomes
from oddsplug._sampling.schedule import Cursor, Schedule, batch_generator, generator_state
from oddsplug._sampling.strides import Strides
from oddsplug._simulators import raw
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, Places, Stepwise, draws_that_fit
from oddsplug._typing import Array

_PROBED_DRAWS = 2  # one alone might lose its batch axis


@dataclass(slots=True)
class Batch:
    """A batch or a part of one: the trials among the draws from `begin` to `end`."""

    begin: Cursor
    end: Cursor
    block: Block
    adjacency: Adjacency | None
    kept: Array | None  # where each trial lies, counted from `begin`; None if every draw is one
    axes: Axes
    simulated: int  # the stream has been simulated up to here
    sketch: Array | None = None  # of the raw draws, if it was asked for
    chunked: bool = False
    draw_bytes: int | None = None  # measured in the first batch only
    single_precision: bool = False  # likewise
    used_rng: bool = False  # there, and with a sketch
    ends: Array | None = None  # the trials up to each draw's last, if a draw stands for several
    largest: float = 0.0  # of such draws

    def split(self, trials: int) -> tuple[Batch, Batch]:
        """Cut just after so many trials."""
        begin, rows = self.begin, self.block.rows
        kept: tuple[Array | None, Array | None] = None, None
        ends, draws, passed = kept, trials, 0
        if self.kept is not None:
            draws = int(self.kept[trials - 1]) + 1 if trials else 0
            kept = self.kept[:trials], self.kept[trials:] - draws
        elif self.ends is not None:
            draws = int(self.ends.searchsorted(trials, "right"))
            ends = self.ends[:draws], self.ends[draws:] - trials
            passed = trials - int(self.ends[draws - 1]) if draws else begin.passed + trials
        cut = begin._replace(offset=begin.offset + draws, passed=passed)
        if cut.position == self.end.position:
            cut = self.end
        return (
            self._part(begin, cut, self.block.part(0, trials), kept[0], ends[0]),
            self._part(cut, self.end, self.block.part(trials, rows), kept[1], ends[1]),
        )

    def _part(
        self, begin: Cursor, end: Cursor, block: Block, kept: Array | None, ends: Array | None
    ) -> Batch:
        return replace(
            self, begin=begin, end=end, block=block, adjacency=block.adjacency, kept=kept, ends=ends
        )


class Request(NamedTuple):
    """How to read a stream."""

    seed: int
    stream: int
    schedule: Schedule
    limit: int  # no draw beyond this position is returned
    sketch: bool = False
    blind: bool = False  # whether the schedule may still change, once a draw has been measured
    likely_end: float | None = None  # a guess, which only groups batches into tasks


class _Made(NamedTuple):
    """What is kept of some raw draws."""

    size: int
    block: Block
    kept: Array | None
    axes: Axes
    sketch: Array | None
    draw_bytes: int = 0
    single_precision: bool = False
    ends: Array | None = None
    largest: float = 0.0


def _judged(simulator: Simulator, drawn: Drawn, sketched: bool, measured: bool) -> _Made:
    draws, size, _, single_precision = drawn
    if isinstance(draws, Places):
        rows, places, of_successes, ends, values = draws
        block, largest = (
            SparseBlock(rows, places, of_successes),
            0 if values is None else values.max(),
        )
        return _Made(
            size,
            block,
            None,
            (),
            values if sketched else None,
            1,
            single_precision,
            ends,
            float(largest),
        )
    sketch = raw.sketch(draws, size) if sketched else None  # first, as an event may change them
    outcomes, kept, axes = simulator.classify(draws, size)
    made = _Made(size, block_of(outcomes), kept, axes, sketch)
    if not measured:
        return made
    return made._replace(
        draw_bytes=simulator.draw_bytes
        or max(raw.byte_size(draws) // size, outcomes.shape[1] // simulator._levels),
        single_precision=single_precision or raw.has_single_precision(draws),
    )


def _in_chunks(simulator: Simulator, size: int, rng: np.random.Generator, sketched: bool) -> _Made:
    """Two draws, and then as many at a time as fit in a batch's memory."""
    parts: list[_Made] = []
    while left := size - sum(part.size for part in parts):
        count = min(draws_that_fit(parts[0].draw_bytes) if parts else _PROBED_DRAWS, left)
        parts.append(
            _judged(simulator, simulator.source.draw(count, rng, math.inf), sketched, True)
        )
        if parts[-1].axes != parts[0].axes:
            raise changed_outcomes(parts[0].axes, parts[-1].axes)
    starts = itertools.accumulate((part.size for part in parts), initial=0)
    kept = [
        part.kept + at for part, at in zip(parts, starts, strict=False) if part.kept is not None
    ]
    sketches = [part.sketch for part in parts if part.sketch is not None]
    return parts[0]._replace(
        size=size,
        block=Block(np.concatenate([part.block.wins for part in parts])),
        kept=np.concatenate(kept) if kept else None,
        sketch=np.concatenate(sketches) if sketches else None,
    )


class _Stretch(NamedTuple):
    """Draws of one batch, from the offset `begin` on. `made` is None if there were none."""

    begin: int
    made: _Made | None
    error: BaseException | None = None
    used_rng: bool = False
    rng: np.random.Generator | None = None  # as they left it, if later draws go on from there


class _Reading(NamedTuple):
    """One call of `fetch`, with a method for each way in which a source can be read."""

    simulator: Simulator
    request: Request
    cursor: Cursor
    size: int  # of the whole batch
    deadline: float

    @property
    def key(self) -> tuple[int, int, int]:
        return self.request.seed, self.request.stream, self.cursor.batch

    @property
    def wanted(self) -> int:
        return min(self.size, self.request.limit - self.cursor.start)

    @property
    def watched(self) -> bool:
        return self.cursor.batch == 0 or self.request.sketch

    @property
    def chunked(self) -> bool:
        return bool(self.request.schedule.first) and self.cursor.batch == 0

    def _judged(self, drawn: Drawn) -> tuple[_Made | None, BaseException | None]:
        if not drawn.size:
            return None, drawn.error
        measured = self.cursor.batch == 0
        return _judged(self.simulator, drawn, self.request.sketch, measured), drawn.error

    def _from_one_generator(self, begin: int, end: int) -> _Stretch:
        rng = batch_generator(*self.key, self.cursor.state)
        untouched = self.watched and generator_state(rng)
        made: _Made | None
        if self.chunked:
            made, error = _in_chunks(self.simulator, end - begin, rng, self.request.sketch), None
        else:
            made, error = self._judged(self.simulator.source.draw(end - begin, rng, self.deadline))
        return _Stretch(begin, made, error, self.watched and generator_state(rng) != untouched, rng)

    def _in_strides(self, source: Stepwise) -> _Stretch:
        cursor, length = self.cursor, self.request.schedule.stride_at(self.cursor.start)
        begin = max(cursor.anchor, cursor.offset - cursor.offset % length)
        strides = Strides(self.key, self.size, length, begin, cursor.state, self.watched)
        drawn = source.draw(self.wanted - begin, strides.rng, self.deadline, strides.restart)
        return _Stretch(begin, *self._judged(drawn), self.watched and strides.used, strides.rng)

    def stretch(self) -> _Stretch:
        source = self.simulator.source
        if not source.seeded:  # it cannot go back, so it gives just what is wanted
            source.seek(self.cursor.position)
            return self._from_one_generator(self.cursor.offset, self.wanted)._replace(rng=None)
        if not isinstance(source, Stepwise):  # its draws depend on the size, so it is never cut
            return self._from_one_generator(0, self.size)._replace(rng=None)
        if self.request.schedule.strided:
            return self._in_strides(source)
        return self._from_one_generator(self.cursor.anchor, self.wanted)


def _between(made: _Made, low: int, high: int, passed: int) -> _Made:
    """Those of the draws from `low` up to `high`, but for so many trials of the first."""
    if (low, high, passed) == (0, made.size, 0):
        return made
    block, kept, ends = made.block, made.kept, made.ends
    first, last = (low, high) if kept is None else np.searchsorted(kept, [low, high])
    if ends is not None:
        first, last = np.append(0, ends)[[low, high]] + [passed * (high > low), 0]
    return made._replace(
        block=block.part(min(first, block.rows), min(last, block.rows)),
        kept=None if kept is None else kept[first:last] - low,
        sketch=None if made.sketch is None else made.sketch[low:high],
        ends=None if ends is None else ends[low:high] - first,
    )


def fetch(
    simulator: Simulator, request: Request, cursor: Cursor, deadline: float
) -> tuple[Batch | None, BaseException | None]:
    """The next batch, and the exception that cut it short. Neither, if a record has run out."""
    reading = _Reading(simulator, request, cursor, request.schedule.size_at(cursor.start), deadline)
    begin, made, error, used_rng, rng = reading.stretch()
    if made is None:
        return None, error
    reached = begin + made.size
    stop = max(cursor.offset, min(reached, reading.wanted))
    if stop == reading.size:
        after = Cursor(cursor.batch + 1, cursor.start + stop)
    elif rng is not None and error is None:
        after = Cursor(cursor.batch, cursor.start, stop, reached, generator_state(rng))
    else:
        after = cursor._replace(offset=stop, passed=cursor.passed * (stop == cursor.offset))
    # A source that cannot go back draws the run of tails afresh, as such a run has no memory.
    made = _between(
        made, cursor.offset - begin, stop - begin, cursor.passed * simulator.source.seeded
    )
    batch = Batch(
        begin=cursor,
        end=after,
        block=made.block,
        adjacency=made.block.adjacency,
        kept=made.kept,
        axes=made.axes,
        simulated=cursor.start + reached,
        sketch=made.sketch,
        chunked=reading.chunked,
        draw_bytes=made.draw_bytes or None,
        single_precision=made.single_precision,
        used_rng=used_rng,
        ends=made.ends,
        largest=made.largest,
    )
    return batch, error
