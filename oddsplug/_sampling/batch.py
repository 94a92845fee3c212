"""Fetching a batch of a simulator's stream, or as much of one as time allows."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oddsplug._labels import Axes, changed_outcomes
from oddsplug._sampling.schedule import Cursor, Schedule, batch_generator, generator_state
from oddsplug._sampling.strides import Strides
from oddsplug._simulators import raw
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, Places, Stepwise, draws_that_fit
from oddsplug._strategies.block import Adjacency, Block, SparseBlock, block_of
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

    def split(self, trials: int) -> tuple[Batch, Batch]:
        """Cut just after so many trials."""
        draws = trials if self.kept is None or not trials else int(self.kept[trials - 1]) + 1
        cut = self.begin._replace(offset=self.begin.offset + draws)
        if cut.position == self.end.position:
            cut = self.end
        before, after = (
            (None, None) if self.kept is None else (self.kept[:trials], self.kept[trials:] - draws)
        )
        return (
            self._part(self.begin, cut, self.block.part(0, trials), before),
            self._part(cut, self.end, self.block.part(trials, self.block.rows), after),
        )

    def _part(self, begin: Cursor, end: Cursor, block: Block, kept: Array | None) -> Batch:
        return replace(
            self, begin=begin, end=end, block=block, adjacency=block.adjacency, kept=kept
        )


class Request(NamedTuple):
    """How to read a stream."""

    seed: int
    stream: int
    schedule: Schedule
    limit: int  # no draw beyond this position is returned
    sketch: bool = False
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


def _judged(simulator: Simulator, drawn: Drawn, sketched: bool, measured: bool) -> _Made:
    draws, size, _, single_precision = drawn
    if isinstance(draws, Places):
        return _Made(size, SparseBlock(*draws), None, (), None, 1, single_precision)
    sketch = raw.sketch(draws, size) if sketched else None  # first, as an event may change them
    outcomes, kept, axes = simulator.classify(draws, size)
    made = _Made(size, block_of(outcomes), kept, axes, sketch)
    if not measured:
        return made
    return made._replace(
        draw_bytes=simulator.draw_bytes or max(raw.byte_size(draws) // size, outcomes.shape[1]),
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


def fetch(
    simulator: Simulator, request: Request, cursor: Cursor, deadline: float
) -> tuple[Batch | None, BaseException | None]:
    """The next batch, and the exception that cut it short. Neither, if a record has run out."""
    source, (index, start, offset, anchor, state) = simulator.source, cursor
    schedule, key = request.schedule, (request.seed, request.stream, index)
    size = schedule.size_at(start)
    wanted, watched = min(size, request.limit - start), index == 0 or request.sketch
    if not source.seeded:
        begin, end = offset, wanted
        source.seek(start + offset)
    elif source.stepwise:
        begin, end = anchor, wanted
    else:  # a vectorised simulator's draws depend on the size asked for, so it is never cut
        begin, end = 0, size

    made, error, chunked = None, None, bool(schedule.first) and index == 0
    if schedule.strided:
        assert isinstance(source, Stepwise)
        length = schedule.stride_at(start)
        begin = max(begin, offset - offset % length)
        strides = Strides(key, size, length, begin, state, watched)
        rng, drawn = strides.rng, source.draw(end - begin, strides.rng, deadline, strides.restart)
        used_rng = watched and strides.used
    else:
        rng = batch_generator(*key, state)
        untouched = watched and generator_state(rng)
        if chunked:
            made = _in_chunks(simulator, end - begin, rng, request.sketch)
        else:
            drawn = source.draw(end - begin, rng, deadline)
        used_rng = watched and generator_state(rng) != untouched
    if made is None:
        if not drawn.size:
            return None, drawn.error
        made, error = _judged(simulator, drawn, request.sketch, index == 0), drawn.error
    _, block, kept, axes, sketch, draw_bytes, single_precision = made

    reached = begin + made.size
    stop = max(offset, min(reached, wanted))
    if (begin, reached) != (offset, stop):
        low, high = offset - begin, stop - begin
        first, last = (low, high) if kept is None else np.searchsorted(kept, [low, high])
        block = block.part(min(first, block.rows), min(last, block.rows))
        kept = None if kept is None else kept[first:last] - low
        sketch = None if sketch is None else sketch[low:high]
    if stop == size:
        after = Cursor(index + 1, start + size)
    elif source.stepwise and source.seeded and error is None:
        after = Cursor(index, start, stop, reached, generator_state(rng))
    else:
        after = cursor._replace(offset=stop)

    measured = sketch, chunked, draw_bytes or None, single_precision, used_rng
    return Batch(
        cursor, after, block, block.adjacency, kept, axes, start + reached, *measured
    ), error
