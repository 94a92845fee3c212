"""A run of consecutive trials, with its counts."""

from __future__ import annotations

import numpy as np

from oddsplug._typing import Array

_BYTE_MAX = 255
_PLACES = np.dtype("<i8")


def count_columns(flags: Array) -> Array:
    """The number of true values in each column of a boolean matrix."""
    rows, columns = flags.shape
    if columns == 1:
        return np.array([np.count_nonzero(flags)])
    # Adding long rows of bytes is many times faster than `sum`, which widens each value first.
    flat = np.ascontiguousarray(flags).view(np.uint8)
    bulk = rows - rows % _BYTE_MAX
    total: Array = flat[bulk:].sum(axis=0, dtype=np.uint8).astype(np.int64)
    if bulk:
        folded = flat[:bulk].reshape(_BYTE_MAX, -1).sum(axis=0, dtype=np.uint8)
        total += folded.reshape(-1, columns).sum(axis=0, dtype=np.int64)
    return total


class Block:
    """Rows are trials and columns are events.

    A cell is a success where `wins` is true. It is a failure where `losses` is true or, without
    `losses`, wherever it is no success. A cell that is neither is skipped.
    """

    __slots__ = ("_losses", "_wins", "failures", "rows", "successes")

    def __init__(self, wins: Array, losses: Array | None = None) -> None:
        self._wins, self._losses = wins, losses
        self.rows = len(wins)
        self.successes = count_columns(wins)
        self.failures = self.rows - self.successes if losses is None else count_columns(losses)

    @property
    def wins(self) -> Array:
        return self._wins

    @property
    def _is_sparse(self) -> bool:
        return bool(self.successes.sum() * 64 < self.rows * len(self.successes))

    @property
    def packed(self) -> Array:
        """The places of the successes, or one bit for each cell, whichever is smaller."""
        if self._is_sparse:
            return np.flatnonzero(self.wins).astype(_PLACES)
        return np.packbits(self.wins)

    @property
    def rarer(self) -> int:
        """How many outcomes are of the rarer kind, for the event that has the most."""
        if len(self.successes) == 1:
            return int(min(self.successes.item(), self.failures.item()))
        return int(np.minimum(self.successes, self.failures).max())

    def part(self, start: int, stop: int) -> Block:
        losses = None if self._losses is None else self._losses[start:stop]
        return Block(self.wins[start:stop], losses)

    def columns(self, events: Array) -> tuple[Array, Array]:
        """The successes and the failures of some events, with one event in each row."""
        wins = np.ascontiguousarray(self.wins[:, events].T)
        if self._losses is None:
            return wins, ~wins
        return wins, np.ascontiguousarray(self._losses[:, events].T)


class PackedBlock(Block):
    """A block in its packed form. Most are counted without being unpacked."""

    __slots__ = ("_packed",)

    def __init__(self, rows: int, successes: Array, packed: Array) -> None:
        self.rows, self.successes, self.failures = rows, successes, rows - successes
        self._losses, self._packed = None, packed

    @classmethod
    def of(cls, block: Block) -> PackedBlock:
        return cls(block.rows, block.successes, block.packed)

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
