"""All that a run remembers of one simulator's stream."""

from __future__ import annotations

import math
import zlib
from typing import NamedTuple

import numpy as np

from oddsplug._engine.sampling.batch import Batch
from oddsplug._engine.sampling.dependence import History
from oddsplug._engine.sampling.medians import AroundMedian
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._simulators.fingerprint.identity import IDENTITY_VERSION
from oddsplug._simulators.simulator import Simulator, notes_of, range_of
from oddsplug._stats.block import Block
from oddsplug._stats.shares.block import ShareBlock
from oddsplug._stats.shares.sums import Range
from oddsplug._traces.counts import CountsByDraw
from oddsplug._traces.reading.simulator import trace_of
from oddsplug._util.labels import Axes, changed_outcomes, relabelled
from oddsplug._util.notes import Note, Severity
from oddsplug._util.typing import Array

NO_RNG = (
    "The seed cannot reproduce this run, as the simulator takes no `rng`, or does not use it. "
    "Give it an `rng` parameter and draw from that alone."
)
_OPENING = 8
_MOST_PENDING_BLOCKS, _MOST_PENDING_COUNTS = 64, 2**17


def checksum(block: Block) -> int:
    return zlib.crc32(block.packed.tobytes())


class ReplayCheck(NamedTuple):
    """A stretch of the stream that a simulator must reproduce to count as the same one."""

    begin: Cursor
    draws: int
    checksum: int
    rare_outcomes: int  # how many outcomes were of the rarer kind

    @staticmethod
    def better(check: ReplayCheck | None, batch: Batch) -> ReplayCheck | None:
        """The batch if it has more rare outcomes, or as many in twice the draws."""
        draws = batch.end.position - batch.begin.position
        rare_outcomes = batch.block.rarer
        if batch.begin.passed or batch.end.passed:  # it does not lie between two draws
            return check
        if (rare_outcomes, draws) < ((check.rare_outcomes, 2 * check.draws) if check else (0, 1)):
            return check
        return ReplayCheck(batch.begin, draws, checksum(batch.block), rare_outcomes)


class SimulatorInfo(NamedTuple):
    """What is known of the simulator. `axes` and `draw_bytes` are None before the first draw."""

    identity: str
    notes: tuple[str, ...]
    from_trace: bool
    recorded: bool
    reproducible: bool
    draw_bytes: int | None
    axes: Axes | None = None
    single_precision: bool = False
    opening: tuple[float, ...] = ()  # a sketch of its first raw draws
    bound: float | None = None  # if its draws are numbers that stand for trials
    largest: float = 0.0  # of those so far
    seen: str = ""  # what the event saw of the first raw draws
    repeats: int | None = 0  # how often its first raw draw has come, or None once another has
    mismatches: tuple[
        tuple[str, str], ...
    ] = ()  # comparisons that no draw could meet: key and text
    stored: int = 0  # the draws in its trace
    whole_identity: str = ""  # of all its data, if `identity` is of a sample and they were read
    limits: Range | None = None  # of its draws, if they are shares or differences
    identity_version: int = 6  # which also stands for any earlier one

    @classmethod
    def of(cls, simulator: Simulator, identity: str) -> SimulatorInfo:
        recorded, trace = simulator.source.recorded, trace_of(simulator)
        return cls(
            identity=identity,
            identity_version=IDENTITY_VERSION,
            notes=notes_of(simulator),
            from_trace=trace is not None,
            stored=math.prod(trace.shape) if trace else 0,
            recorded=recorded,
            reproducible=recorded or simulator.source.seeded,
            draw_bytes=simulator.draw_bytes,
            bound=simulator.source.bound,
            limits=range_of(simulator),
        )

    @property
    def unmet_comparisons(self) -> list[Note]:
        rare = "Ignore this only if a draw of the other type can come, but is rare."
        return [
            Note(f"unmet {key}", Severity.CAUTION, f"{text} {rare}")
            for key, text in self.mismatches
        ]

    def _after_the_first(self, batch: Batch) -> SimulatorInfo:
        return self._replace(
            axes=batch.axes,
            draw_bytes=batch.draw_bytes,
            reproducible=self.recorded or (self.reproducible and bool(batch.used_rng)),
            single_precision=batch.single_precision,
            seen=batch.seen,
            mismatches=batch.mismatches,
        )

    def after(self, batch: Batch) -> SimulatorInfo:
        info = self
        if self.axes is None:
            info = self._after_the_first(batch)
        elif batch.axes != self.axes:
            if relabelled(self.axes, batch.axes) is None:
                raise changed_outcomes(self.axes, batch.axes)
            info = info._replace(axes=batch.axes)
        if batch.sketch is not None and batch.begin.position == len(info.opening) < _OPENING:
            opening = (*info.opening, *batch.sketch[:_OPENING].tolist())
            info = info._replace(opening=opening[:_OPENING])
        if info.mismatches:
            still_open = dict(batch.mismatches)
            left = tuple((key, text) for key, text in info.mismatches if key in still_open)
            info = info._replace(mismatches=left)
        if batch.notes and (new := [note for note in batch.notes if note not in info.notes]):
            info = info._replace(notes=(*info.notes, *new))
        if batch.largest > info.largest:
            info = info._replace(largest=batch.largest)
        return info


class Stream(NamedTuple):
    """A simulator's place in its stream of draws, and what the checks need of the draws so far.

    The loop adds blocks to `history` many at a time, which is much quicker. Until then they are
    `pending`. The streams of a `Run` are always up to date.
    """

    info: SimulatorInfo
    cursor: Cursor = Cursor()
    simulated: int = 0
    history: History | None = None
    replay_check: ReplayCheck | None = None
    pending: tuple[tuple[int, Array], ...] = ()
    pending_trials: int = 0
    pending_of_one_call: bool = False  # whether one call of the simulator made each
    by_draw: CountsByDraw | None = None  # on a trace whose P(event | θ) is not known
    shares: AroundMedian | None = None  # if its draws are

    @classmethod
    def start(cls, simulator: Simulator, identity: str) -> Stream:
        return cls(SimulatorInfo.of(simulator, identity))

    @property
    def trials(self) -> int:
        return self.pending_trials + (self.history.trials if self.history else 0)

    @property
    def discarded(self) -> int:
        """The draws that did not meet `given`."""
        return 0 if self.info.bound else self.cursor.position - self.trials

    def counts(self, events: int) -> Array:
        """The successes and the failures of each event in all its trials."""
        history = self.up_to_date().history
        successes = history.successes if history else np.zeros(events, dtype=np.int64)
        return np.array([successes, self.trials - successes])

    def _by_draw_after(self, batch: Batch) -> CountsByDraw | None:
        if batch.rows is None:
            return self.by_draw
        counts = self.by_draw or CountsByDraw.empty(self.info.stored, len(batch.block.successes))
        return counts.after(batch.end.position - batch.begin.position, batch.rows, batch.block)

    def _shares_after(self, block: Block, of_one_call: bool) -> AroundMedian | None:
        if not isinstance(block, ShareBlock) or not block.rows:
            return self.shares
        return AroundMedian.extended(self.shares, block, of_one_call)

    def after(self, batch: Batch, of_one_call: bool) -> Stream:
        block, pending = batch.block, self.pending
        if block.rows:
            pending = (*pending, (block.rows, block.summary))
        after = Stream(
            info=self.info.after(batch),
            cursor=batch.end,
            simulated=max(self.simulated, batch.simulated),
            history=self.history,
            replay_check=ReplayCheck.better(self.replay_check, batch),
            pending=pending,
            pending_trials=self.pending_trials + block.rows,
            pending_of_one_call=of_one_call,
            by_draw=self._by_draw_after(batch),
            shares=self._shares_after(block, of_one_call),
        )
        many = len(pending) * block.counts.size > _MOST_PENDING_COUNTS
        return after.up_to_date() if many or len(pending) >= _MOST_PENDING_BLOCKS else after

    def up_to_date(self) -> Stream:
        if not self.pending:
            return self
        history = History.extended(self.history, self.pending, self.pending_of_one_call)
        return self._replace(history=history, pending=(), pending_trials=0)
