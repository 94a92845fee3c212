"""The blocks of trials that the strategies read: one stream's own, or two streams merged."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from oddsplug._engine.sampling.batch import Batch
from oddsplug._engine.sampling.reader import Stop, StreamReader
from oddsplug._engine.sampling.stream import Stream
from oddsplug._stats.block import Block, BlockPair
from oddsplug._util.labels import check_same_events
from oddsplug._util.seeds import batch_generator
from oddsplug._util.typing import Array

Streams = tuple[Stream, ...]
_PICKS_STREAM = 2
_PICKS_AT_ONCE = 2**15


class BlockReader(Protocol):
    @property
    def readers(self) -> tuple[StreamReader, ...]: ...

    def next_block(self, streams: Streams, deadline: float) -> Block | None:
        """The next trials, or None while a worker is still at them. May raise `Stop`."""

    def consume(self, streams: Streams, rows: int, final: bool) -> Streams:
        """The streams after so many rows of the last block."""


class SingleBlocks:
    def __init__(self, reader: StreamReader, max_draws: int) -> None:
        self.readers = (reader,)
        self._max_draws = max_draws

    def next_block(self, streams: Streams, deadline: float) -> Block | None:
        if streams[0].cursor.position >= self._max_draws:
            raise Stop("max_draws")
        batch = self.readers[0].batch or self.readers[0].fill(streams[0], deadline)
        return None if batch is None else batch.block

    def consume(self, streams: Streams, rows: int, final: bool) -> Streams:
        return (self.readers[0].consume(streams[0], rows, final),)


class Comparison(NamedTuple):
    measure: str
    share: float
    tilt: float = 0.0  # for a risk ratio, the log of the first simulator's bound over the second's
    fixed: bool = False  # whether it takes a set number of trials from each

    @property
    def of_odds(self) -> bool:
        return self.measure == "odds_ratio"

    @property
    def pairs_trials(self) -> bool:
        """Whether each row is one trial of each simulator."""
        return self.fixed or self.of_odds

    @property
    def shift(self) -> float:
        """The log of the ratio, less the log odds of the merged stream."""
        return math.log((1 - self.share) / self.share) + self.tilt


def _by_draw(batch: Batch) -> Array:
    """A row for each trial or, where a draw stands for several, for each draw."""
    if batch.ends is None:
        return batch.block.wins
    return np.isin(batch.ends - 1, batch.block.success_rows)[:, None]


def _trials_of(reader: StreamReader, rows: int) -> int:
    ends = reader.batch.ends if reader.batch else None
    return rows if ends is None or not rows else int(ends[rows - 1])


class PairedBlocks:
    """Merges two simulators into a stream whose odds are their odds ratio or risk ratio.

    For the odds ratio, a row is one trial of each: a success if only the first fired, a failure if
    only the second did. For the risk ratio, a row is one trial of a simulator picked at random: a
    success or a failure, by which one it was, if it fired. All other rows are skipped.
    A comparison of a fixed size merges nothing, and counts the two side by side.

    Where a draw stands for very many trials, the odds ratio lists only the rows that count. The
    risk ratio then picks among draws, and the comparison's `tilt` makes up for that.
    """

    def __init__(
        self, readers: tuple[StreamReader, ...], comparison: Comparison, seed: int, max_draws: int
    ) -> None:
        self.readers = readers
        self._comparison, self._seed, self._max_draws = comparison, seed, max_draws
        self._picks_index, self._picks = -1, np.empty(0, dtype=bool)
        self._picked = self._picks
        self._sparse = any(reader.simulator.source.bound for reader in readers)
        self._pairs_read: Array | None = None  # after each listed row, and after the whole block

    def next_block(self, streams: Streams, deadline: float) -> Block | None:
        empty = next(
            (index for index, reader in enumerate(self.readers) if reader.batch is None), None
        )
        if empty is not None:
            self._check_budget(streams, empty)
            if self.readers[empty].fill(streams[empty], deadline) is None:
                return None
        batches = [reader.batch for reader in self.readers if reader.batch is not None]
        self._picked, self._pairs_read = self._picks[:0], None
        if len(batches) == 1:
            return batches[0].block.part(0, 0)
        check_same_events(batches[0].axes, batches[1].axes)
        if self._comparison.pairs_trials:
            return self._pair(batches[0].block, batches[1].block)
        read = sum(
            stream.cursor.position if stream.info.bound else stream.trials for stream in streams
        )
        return self._interleave(_by_draw(batches[0]), _by_draw(batches[1]), read)

    def _pair(self, first: Block, second: Block) -> Block:
        rows = min(first.rows, second.rows)
        if self._comparison.fixed:
            return BlockPair(first.part(0, rows), second.part(0, rows))
        if not self._sparse:
            one, other = first.wins[:rows], second.wins[:rows]
            return Block(one > other, one < other)
        one, other = (block.success_rows for block in (first, second))
        differing = np.setxor1d(one[one < rows], other[other < rows])
        self._pairs_read = np.concatenate([[0], differing + 1, [rows]])
        return Block(np.isin(differing, one)[:, None])

    def _check_budget(self, streams: Streams, filling: int) -> None:
        """A batch is begun only if it fits, with the one that the other stream has open."""
        self.readers[filling].raise_pending()
        total = 0
        for index, (reader, stream) in enumerate(zip(self.readers, streams, strict=True)):
            is_open = index == filling or reader.batch is not None or stream.cursor.offset
            end = reader.batch_end(stream) if is_open else stream.cursor.position
            total += min(end, reader.request(stream).limit) if self._comparison.fixed else end
        if total > self._max_draws:
            raise Stop("max_draws")

    def _interleave(self, first: Array, second: Array, rows_read: int) -> Block:
        index, offset = divmod(rows_read, _PICKS_AT_ONCE)
        if index != self._picks_index:
            rng = batch_generator(self._seed, _PICKS_STREAM, index)
            self._picks = rng.random(_PICKS_AT_ONCE) < self._comparison.share
            self._picks_index = index
        picks = self._picks[offset : offset + len(first) + len(second)]
        firsts, seconds = np.flatnonzero(picks), np.flatnonzero(~picks)
        rows = min([len(picks), *firsts[len(first) :][:1], *seconds[len(second) :][:1]])
        self._picked = picks[:rows]
        taken = int(np.count_nonzero(self._picked))
        wins, losses = np.zeros((2, rows, first.shape[1]), dtype=bool)
        wins[firsts[:taken]] = first[:taken]
        losses[seconds[: rows - taken]] = second[: rows - taken]
        return Block(wins, losses)

    def consume(self, streams: Streams, rows: int, final: bool) -> Streams:
        if self._comparison.pairs_trials:
            listed = self._pairs_read
            trials = [rows if listed is None else int(listed[rows if final else -1])] * 2
        else:
            first = int(np.count_nonzero(self._picked[:rows]))
            trials = list(map(_trials_of, self.readers, (first, rows - first)))
        return tuple(
            reader.consume(stream, count, final)
            for reader, stream, count in zip(self.readers, streams, trials, strict=True)
        )
