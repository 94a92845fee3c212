"""Fetching a batch of a simulator's stream, or as much of one as time allows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from oddsplug._labels import Axes
from oddsplug._sampling.schedule import Cursor, Schedule, batch_generator, generator_state
from oddsplug._simulators import raw
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, Places
from oddsplug._strategies.block import Adjacency, Block, SparseBlock
from oddsplug._typing import Array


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
    used_rng: bool | None = None  # there, and with a sketch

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


def _trials(simulator: Simulator, drawn: Drawn) -> tuple[Block, Array | None, Axes]:
    if isinstance(drawn.draws, Places):
        return SparseBlock(*drawn.draws), None, ()
    outcomes, kept, axes = simulator.classify(drawn.draws, drawn.size)
    return Block(outcomes), kept, axes


def fetch(
    simulator: Simulator, request: Request, cursor: Cursor, deadline: float
) -> tuple[Batch | None, BaseException | None]:
    """The next batch, and the exception that cut it short. Neither, if a record has run out."""
    source, (index, start, offset, anchor, state) = simulator.source, cursor
    size = request.schedule.size_at(start)
    wanted = min(size, request.limit - start)
    rng = batch_generator(request.seed, request.stream, index, state)
    if not source.seeded:
        begin, end = offset, wanted
        source.seek(start + offset)
    elif source.stepwise:
        begin, end = anchor, wanted
    else:  # a vectorised simulator's draws depend on the size asked for, so it is never cut
        begin, end = 0, size

    untouched = generator_state(rng) if index == 0 or request.sketch else None
    drawn = source.draw(end - begin, rng, deadline)
    if not drawn.size:
        return None, drawn.error
    sketch = raw.sketch(drawn.draws, drawn.size) if request.sketch else None  # an event may mutate
    block, kept, axes = _trials(simulator, drawn)

    reached = begin + drawn.size
    stop = max(offset, min(reached, wanted))
    if (begin, reached) != (offset, stop):
        low, high = offset - begin, stop - begin
        first, last = (low, high) if kept is None else np.searchsorted(kept, [low, high])
        block = block.part(min(first, block.rows), min(last, block.rows))
        kept = None if kept is None else kept[first:last] - low
        sketch = None if sketch is None else sketch[low:high]
    if stop == size:
        after = Cursor(index + 1, start + size)
    elif source.stepwise and source.seeded and drawn.error is None:
        after = Cursor(index, start, stop, reached, generator_state(rng))
    else:
        after = cursor._replace(offset=stop)

    batch = Batch(cursor, after, block, block.adjacency, kept, axes, start + reached, sketch)
    if untouched is not None:
        batch.used_rng = generator_state(rng) != untouched
    if index == 0:
        size_bytes = 1 if source.counted else raw.byte_size(drawn.draws) // drawn.size
        batch.draw_bytes = simulator.draw_bytes or max(size_bytes, len(block.successes))
        coarse = not source.counted and raw.has_single_precision(drawn.draws)
        batch.single_precision = drawn.single_precision or coarse
    return batch, drawn.error
