"""Watching the start of a stream for draws that repeat, as after a reseeding."""

from __future__ import annotations

import math

import numpy as np

from oddsplug._engine.sampling.batch import Batch
from oddsplug._engine.sampling.dependence import best_fit
from oddsplug._engine.sampling.stream import SimulatorInfo
from oddsplug._simulators.differences import sides_of
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Source
from oddsplug._stats.block import Block
from oddsplug._util.typing import Array

_REPEAT_NATS = 20.0
_MOST_RAW_COMPARISONS = 8


class _SameStart:
    """Notices when every batch begins like the one before.

    A match is worth the improbability of the matched values under their most likely distribution,
    so honest batches collect 20 nats with probability below e⁻²⁰. One mismatch ends the watch.
    """

    def __init__(self) -> None:
        self.watching, self.repeats, self.comparisons = True, False, 0
        self._previous: Array | None = None
        self._nats = 0.0

    def _add(self, nats: float | None) -> None:
        self._nats, self.comparisons = self._nats + (nats or 0), self.comparisons + 1
        self.repeats = self._nats > _REPEAT_NATS
        self.watching = nats is not None and not self.repeats

    def see(self, start: Array) -> None:
        """The outcomes of a batch as a matrix, or a sketch of its raw draws as a vector."""
        previous, self._previous = self._previous, start.copy()
        if previous is None or previous.shape[1:] != start.shape[1:]:
            return
        matched = previous[: len(start)]
        if not np.array_equal(matched, start[: len(previous)]):
            self._previous = None
            self._add(None)
        elif start.ndim == 1:
            counts = np.unique(matched, return_counts=True)[1]
            self._add(-float(counts @ np.log(counts / len(matched))))
        elif matched.any():
            block = Block(matched)
            self._add(-float(best_fit(block.successes, block.failures).min()))

    def see_count(self, block: Block) -> None:
        """Watch the batches' counts. Unless none or all, a count repeats half the time at most."""
        previous, self._previous = self._previous, np.array([block.rows, block.rarer])
        if previous is not None and previous[0] == block.rows:
            nats = math.log(2) if block.rarer else 0.0
            self._add(nats if previous[1] == block.rarer else None)


def _looks_drawn(value: float) -> bool:
    return abs(value - float(f"{value:.4g}")) > 2e-7 * abs(value)


class _RawDraws:
    """Watches sketches. `same` counts the draws so far if all were `value`, and else is None."""

    def __init__(self, source: Source, same: int | None, value: float = math.nan) -> None:
        self.starts, self.same = _SameStart(), same
        self._gets_generator, self._value = source.gets_generator, value

    @property
    def is_watching(self) -> bool:
        return self.same is not None or self.starts.watching

    def see(self, sketch: Array, is_whole: bool, used_rng: bool) -> None:
        if self.starts.watching and is_whole:
            self.starts.see(sketch)
            self.starts.watching &= self.starts.comparisons < _MOST_RAW_COMPARISONS
        if self.same is not None:
            self._value = self._value if self.same else float(sketch[0])
            # A simulator that draws from our generator may well have one very likely value.
            drew = self._gets_generator and used_rng
            stuck = (sketch == self._value).all() and _looks_drawn(self._value)
            self.same = self.same + len(sketch) if stuck and not drew else None


class RepeatCheck:
    """Looks at outcomes and raw draws for as long as they give cause."""

    def __init__(self, simulator: Simulator, info: SimulatorInfo) -> None:
        source = simulator.source
        self._counted, self._outcomes = source.counted, _SameStart()
        gives_numbers = simulator.has_event or info.limits is not None
        has_raw_draws = (gives_numbers and not source.recorded) or source.bound is not None
        value = info.opening[0] if info.opening else math.nan
        self._raw = _RawDraws(source, info.repeats if has_raw_draws else None, value)
        self._raw.starts.watching = has_raw_draws
        # In a difference, one side's fresh draws would hide the other's repeats.
        sides = sides_of(simulator).values() if has_raw_draws else ()
        self._sides = [_RawDraws(side.source, None if info.opening else 0) for side in sides]

    @property
    def same(self) -> int | None:
        """As `SimulatorInfo.repeats`."""
        return self._raw.same

    @property
    def wants_sketches(self) -> bool:
        return self._raw.is_watching or any(side.is_watching for side in self._sides)

    @property
    def repeats(self) -> bool:
        watches = self._raw, *self._sides
        return self._outcomes.repeats or any(watch.starts.repeats for watch in watches)

    @property
    def is_stuck(self) -> bool:
        """Whether every draw so far was the same number, of many digits."""
        return any((watch.same or 0) >= 3 for watch in (self._raw, *self._sides))

    def see(self, batch: Batch) -> None:
        whole = not batch.begin.offset and not batch.chunked
        if self._outcomes.watching and whole:
            if self._counted:
                self._outcomes.see_count(batch.block)
            else:
                self._outcomes.see(batch.block.wins)
        if batch.sketch is None or not len(batch.sketch):
            return
        self._raw.see(batch.sketch, whole, batch.used_rng)
        for side, sketch in zip(self._sides, batch.side_sketches, strict=True):
            side.see(sketch, whole, batch.used_rng)
