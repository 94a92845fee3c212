"""A run's trials, counted by the stored draw that each one picked."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from oddsplug._stats.block import Block
from oddsplug._util.typing import Array

_CELLS_AT_ONCE = 2**18  # adding them in costs about the same for few as for many


@dataclass(frozen=True, eq=False)
class CountsByDraw:
    """`draws` includes those that `given` discarded. The arrays leave out the `pending` blocks."""

    draws: int
    trials: Array  # at each stored draw
    successes: Array  # as (stored draw, event)
    pending: tuple[tuple[Array, Block], ...] = ()
    pending_cells: int = 0

    @classmethod
    def empty(cls, stored: int, events: int) -> CountsByDraw:
        return cls(0, np.zeros(stored, dtype=np.int64), np.zeros((stored, events), dtype=np.int64))

    def after(self, draws: int, rows: Array, block: Block) -> CountsByDraw:
        """`rows` has the stored draw of each of the block's trials."""
        cells = self.pending_cells + block.rows * self.successes.shape[1]
        pending = (*self.pending, (rows, block))
        later = CountsByDraw(self.draws + draws, self.trials, self.successes, pending, cells)
        return later.up_to_date() if cells > max(_CELLS_AT_ONCE, self.successes.size) else later

    def up_to_date(self) -> CountsByDraw:
        return self._with_pending_added if self.pending else self

    @functools.cached_property
    def _with_pending_added(self) -> CountsByDraw:
        """It is kept, so that every level of a sweep reads its events from one table."""
        stored, events = self.successes.shape
        trials, cells = self.trials.copy(), []
        for rows, block in self.pending:
            trials += np.bincount(rows, minlength=stored)
            trial, event = np.divmod(np.flatnonzero(block.wins), events)
            cells.append(rows[trial].astype(np.int64) * events + event)
        new = np.bincount(np.concatenate(cells), minlength=stored * events)
        return CountsByDraw(self.draws, trials, self.successes + new.reshape(stored, events))

    def of_events(self, events: slice) -> CountsByDraw:
        whole = self.up_to_date()
        return replace(whole, successes=whole.successes[:, events])
