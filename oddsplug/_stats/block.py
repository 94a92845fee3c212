"""Consecutive trials as the strategies read them, with their counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from oddsplug._util.typing import Array

_BYTE_MAX = 255
_LUCKY_HITS = 3
_MOST_UNPACKED = 2**19
_ROWS_FOR_EACH_SEARCH = 2**13
_LEAST_SEARCHED_ROWS = 2**15
_PLACES = np.dtype("<i8")


def count_columns(flags: Array) -> Any:
    """The number of true values in each column of a boolean matrix. For one column, an int."""
    rows, columns = flags.shape
    if columns == 1:
        return np.count_nonzero(flags)
    # Adding long rows of bytes is many times faster than `sum`, which widens each value first.
    flat = np.ascontiguousarray(flags).view(np.uint8)
    bulk = rows - rows % _BYTE_MAX
    total: Array = flat[bulk:].sum(axis=0, dtype=np.uint8).astype(np.int64)
    if bulk:
        folded = flat[:bulk].reshape(_BYTE_MAX, -1).sum(axis=0, dtype=np.uint8)
        total += folded.reshape(-1, columns).sum(axis=0, dtype=np.int64)
    return total


class Summary(NamedTuple):
    """The rows of `Block.summary`: all that the checks need of a block, for each event."""

    successes: Array
    pairs: Array  # the successes that follow a success
    first: Array  # the first outcome, as 0 or 1
    last: Array


class Block:
    """Rows are trials and columns are events.

    A cell is a success where `wins` is true. It is a failure where `losses` is true or, without
    `losses`, wherever it is no success. A cell that is neither is skipped. `counts` has a row for
    the successes and one for the failures.
    """

    __slots__ = ("_losses", "_wins", "counts", "rows")

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the block as packed bytes, which is several times faster than as small arrays."""
        summary, packed = self.summary.astype(_PLACES, copy=False), self.packed
        return _PackedBlock, (self.rows, summary.tobytes(), packed.tobytes(), packed.dtype.str)

    def __init__(self, wins: Array, losses: Array | None = None) -> None:
        self._wins, self._losses = wins, losses
        self.rows = len(wins)
        successes = count_columns(wins)
        failures = self.rows - successes if losses is None else count_columns(losses)
        self.counts = np.array([successes, failures]).reshape(2, -1)

    @property
    def successes(self) -> Array:
        return np.asarray(self.counts[0])

    @property
    def failures(self) -> Array:
        return np.asarray(self.counts[1])

    @property
    def wins(self) -> Array:
        return self._wins

    @property
    def _is_sparse(self) -> bool:
        return sum(self.counts[0].tolist()) * 64 < self.rows * self.counts.shape[1]

    @property
    def packed(self) -> Array:
        """The places of the successes, or one bit for each cell, whichever is smaller."""
        if self._is_sparse:
            return np.flatnonzero(self.wins).astype(_PLACES)
        return np.packbits(self.wins)

    @property
    def rarer(self) -> int:
        """How many outcomes are of the rarer kind, for the event that has the most."""
        if self.counts.size == 2:
            return int(min(self.counts.flat))
        return int(self.counts.min(axis=0).max())

    @property
    def summary(self) -> Array:
        """The figures that the i.i.d. checks need, in the rows that `Summary` names."""
        wins, summary = self.wins, np.zeros((len(Summary._fields), self.counts.shape[1]), np.int64)
        if self.rows:
            summary[0], summary[1] = self.counts[0], count_columns(wins[1:] & wins[:-1])
            summary[2], summary[3] = wins[0], wins[-1]
        return summary

    @property
    def success_rows(self) -> Array:
        """The rows that are successes, in a block with one event."""
        return np.flatnonzero(self.wins)

    def part(self, start: int, stop: int) -> Block:
        losses = None if self._losses is None else self._losses[start:stop]
        return Block(self.wins[start:stop], losses)

    def followed_by(self, others: Sequence[Block]) -> Block:
        """For blocks in which no cell is skipped."""
        return Block(np.concatenate([block.wins for block in (self, *others)]))

    def columns(self, events: Array) -> tuple[Array, Array]:
        """The successes and the failures of some events, with one event in each row."""
        wins = np.ascontiguousarray(self.wins[:, events].T)
        if self._losses is None:
            return wins, ~wins
        return wins, np.ascontiguousarray(self._losses[:, events].T)


class _PackedBlock(Block):
    """A block that came from another process. Most are counted without being unpacked."""

    __slots__ = ("_packed", "_summary")

    def __init__(self, rows: int, summary: bytes, packed: bytes, dtype: str) -> None:
        self.rows, self._losses, self._packed = rows, None, np.frombuffer(packed, dtype)
        self._summary = np.frombuffer(summary, _PLACES).reshape(len(Summary._fields), -1)
        self.counts = np.array([self._summary[0], rows - self._summary[0]])

    @property
    def summary(self) -> Array:
        return self._summary

    @property
    def packed(self) -> Array:
        return self._packed

    @property
    def wins(self) -> Array:
        if not hasattr(self, "_wins"):
            cells = self.rows * len(self.successes)
            if self._packed.dtype == _PLACES:
                flat = np.zeros(cells, dtype=bool)
                flat[self._packed] = True
            else:
                flat = np.unpackbits(self._packed, count=cells).view(bool)
            self._wins = flat.reshape(self.rows, len(self.successes))
        return self._wins


class SparseBlock(Block):
    """One event, as the sorted places of its successes or else of its failures."""

    __slots__ = ("_of_successes", "_places")

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseBlock, (self.rows, self._places, self._of_successes)

    def __init__(self, rows: int, places: Array, of_successes: bool) -> None:
        self.rows, self._places, self._of_successes, self._losses = rows, places, of_successes, None
        count = len(places) if of_successes else rows - len(places)
        self.counts = np.array([count, rows - count]).reshape(2, 1)

    @property
    def packed(self) -> Array:
        if self._of_successes and self._is_sparse:
            return self._places.astype(_PLACES)
        if self.rows <= _MOST_UNPACKED:
            return super().packed
        return np.append(self._places, self.successes).astype(_PLACES)

    @property
    def wins(self) -> Array:
        wins = np.full((self.rows, 1), not self._of_successes)
        wins[self._places] = self._of_successes
        return wins

    @property
    def summary(self) -> Array:
        places = self._places
        pairs = int(np.count_nonzero(places[1:] - places[:-1] == 1)) if len(places) > 1 else 0
        first = len(places) > 0 and int(places[0]) == 0
        last = len(places) > 0 and int(places[-1]) == self.rows - 1
        if self.rows and not self._of_successes:  # all pairs, less those that hold a failure
            pairs += self.rows - 1 - 2 * len(places) + first + last
            first, last = not first, not last
        return np.array([self.counts.item(0), pairs, first, last]).reshape(-1, 1)

    @property
    def success_rows(self) -> Array:
        return self._places if self._of_successes else super().success_rows

    def part(self, start: int, stop: int) -> Block:
        first, last = np.searchsorted(self._places, [start, stop])
        return SparseBlock(int(stop - start), self._places[first:last] - start, self._of_successes)


def block_of(outcomes: Array) -> Block:
    """A block that does not share the memory of `outcomes`, which a simulator may fill again."""
    rows, events = outcomes.shape
    if events > 1 or rows < _LEAST_SEARCHED_ROWS:
        return Block(outcomes.copy())
    flags, start = outcomes[:, 0], 0
    places: list[int] = []
    # `argmax` stops at a success, and is far quicker than `nonzero` if there are few.
    while start < rows and flags[place := start + int(flags[start:].argmax())]:
        places.append(place)
        start = place + 1
        if (len(places) - _LUCKY_HITS) * _ROWS_FOR_EACH_SEARCH > start:
            return Block(outcomes.copy())
    return SparseBlock(rows, np.array(places, dtype=np.int64), True)


class BlockPair(Block):
    """Equally many trials of two simulators. `counts` holds the successes of each."""

    __slots__ = ("_first", "_second")

    def __init__(self, first: Block, second: Block) -> None:
        self._first, self._second, self.rows = first, second, first.rows
        self.counts = np.array([first.successes, second.successes])

    def part(self, start: int, stop: int) -> Block:
        return BlockPair(self._first.part(start, stop), self._second.part(start, stop))
