"""Counting outcomes by stored draw: those simulated at given draws, and a run's own trials."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from oddsplug._simulators.events import Trials
from oddsplug._stats.block import Block
from oddsplug._util.typing import Array

_CELLS_AT_ONCE = 2**18  # adding them in costs about the same for few as for many
TrialsAt: TypeAlias = Callable[[Array, np.random.Generator], Trials]


class Chunk(NamedTuple):
    """One call of a forward model: `sizes` simulations for each of some `places` in a list."""

    places: slice
    sizes: Array
    rng: Callable[[], np.random.Generator]


def chunks_in_turn(
    places: int, repeats: int, at_once: int, rng: np.random.Generator
) -> Iterator[Chunk]:
    """Full chunks that share one generator. A place's repeats may run on into the next."""
    for start in range(0, places * repeats, at_once):
        stop = min(start + at_once, places * repeats)
        first, end = start // repeats, (stop - 1) // repeats + 1
        edges = np.clip(repeats * np.arange(first, end + 1), start, stop)
        yield Chunk(slice(first, end), np.diff(edges), lambda: rng)


def _counted(trials: Trials, sizes: Array) -> Array:
    """The (outcome, place, event) counts of draws that were made `sizes` times for each place."""
    outcomes, kept, _ = trials
    if kept is None and not np.ptp(sizes):  # the usual case, which this makes quick
        successes = outcomes.reshape(len(sizes), sizes[0], -1).sum(axis=1)
        return np.array([successes, sizes[0] - successes])
    edges = np.append(0, sizes.cumsum())
    if kept is not None:
        edges = kept.searchsorted(edges)
    totals = np.diff(edges)
    successes = np.zeros((len(sizes), outcomes.shape[1]), dtype=np.int64)
    successes[totals > 0] = np.add.reduceat(outcomes, edges[:-1][totals > 0], dtype=np.int64)
    return np.array([successes, totals[:, None] - successes])


def count_at(
    models: Sequence[TrialsAt],
    stored_draws: Array,
    chunks: Iterable[Chunk],
    apply: Callable[..., Iterable[Any]] = map,
    after_each: Callable[[Chunk], None] | None = None,
) -> Array:
    """Simulate at these stored draws, and count as (model, outcome, stored draw, event).

    Two models get the same random numbers, and a third entry counts where both events held.
    `apply` is `map`, or an executor's.
    """

    def simulated(chunk: Chunk) -> tuple[Chunk, list[Array]]:
        repeated = np.repeat(stored_draws[chunk.places], chunk.sizes)
        trials = [model(repeated, chunk.rng()) for model in models]
        if len(trials) == 2:
            trials.append(trials[0]._replace(outcomes=trials[0].outcomes & trials[1].outcomes))
        return chunk, [_counted(each, chunk.sizes) for each in trials]

    totals = np.zeros((1, 0), dtype=np.int64)
    for number, (chunk, counts) in enumerate(apply(simulated, chunks)):
        if number == 0:
            totals = np.zeros((len(counts), 2, len(stored_draws), counts[0].shape[-1]), np.int64)
        for total, new in zip(totals, counts, strict=True):
            total[:, chunk.places] += new
        if after_each is not None:
            after_each(chunk)
    return totals


@dataclass(frozen=True, eq=False)
class CountsByDraw:
    """A run's trials, which picked their stored draws at random and so come in no order.

    `draws` includes those that `given` discarded. The arrays leave out the `pending` blocks.
    """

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
