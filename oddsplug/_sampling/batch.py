"""Fetching a batch of a simulator's stream, or as much of one as time allows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from oddsplug._labels import Axes
from oddsplug._sampling.schedule import Cursor, batch_generator, batch_size_at, generator_state
from oddsplug._simulators import raw
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.block import Block, count_columns
from oddsplug._typing import Array


class Adjacency(NamedTuple):
    """For each event: successes that follow a success, and the first and last outcomes."""

    pairs: Array
    first: Array
    last: Array

    @classmethod
    def of(cls, block: Block) -> Adjacency | None:
        if not block.rows:
            return None
        wins = block.wins
        return cls(count_columns(wins[1:] & wins[:-1]), wins[0].copy(), wins[-1].copy())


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
    draw_bytes: int | None = None  # measured in the first batch only
    used_rng: bool | None = None  # likewise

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
        measured = self.simulated, self.draw_bytes, self.used_rng
        return Batch(begin, end, block, Adjacency.of(block), kept, self.axes, *measured)


class Request(NamedTuple):
    """What stays fixed while a stream is read."""

    seed: int
    stream: int
    cap: int
    limit: int  # no draw beyond this position is returned


def fetch(
    simulator: Simulator, request: Request, cursor: Cursor, deadline: float
) -> tuple[Batch | None, BaseException | None]:
    """The next batch, and the exception that cut it short. Neither, if a record has run out."""
    source, (index, start, offset, anchor, state) = simulator.source, cursor
    size = batch_size_at(start, request.cap)
    wanted = min(size, request.limit - start)
    rng = batch_generator(request.seed, request.stream, index, state)
    if not source.seeded:
        begin, end = offset, wanted
        source.seek(start + offset)
    elif source.stepwise:
        begin, end = anchor, wanted
    else:  # a vectorised simulator's draws depend on the size asked for, so it is never cut
        begin, end = 0, size

    untouched = generator_state(rng) if index == 0 else None
    drawn = source.draw(end - begin, rng, deadline)
    if not drawn.size:
        return None, drawn.error
    outcomes, kept, axes = simulator.classify(drawn.draws, drawn.size)

    reached = begin + drawn.size
    stop = max(offset, min(reached, wanted))
    if (begin, reached) != (offset, stop):
        low, high = offset - begin, stop - begin
        rows = slice(low, high) if kept is None else slice(*np.searchsorted(kept, [low, high]))
        outcomes, kept = outcomes[rows], None if kept is None else kept[rows] - low
    if stop == size:
        after = Cursor(index + 1, start + size)
    elif source.stepwise and source.seeded and drawn.error is None:
        after = Cursor(index, start, stop, reached, generator_state(rng))
    else:
        after = cursor._replace(offset=stop)

    block = Block(outcomes)
    batch = Batch(cursor, after, block, Adjacency.of(block), kept, axes, start + reached)
    if index == 0:
        measured = max(raw.byte_size(drawn.draws) // drawn.size, outcomes.shape[1])
        batch.draw_bytes = simulator.draw_bytes or measured
        batch.used_rng = generator_state(rng) != untouched
    return batch, drawn.error
