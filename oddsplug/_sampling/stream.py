"""All that a run remembers of one simulator's stream."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np

from oddsplug._block import Block
from oddsplug._labels import Axes, changed_outcomes
from oddsplug._sampling.batch import Batch
from oddsplug._sampling.dependence import History
from oddsplug._sampling.schedule import Cursor
from oddsplug._simulators.simulator import Simulator
from oddsplug._typing import Array

_OPENING = 8


def checksum(block: Block) -> int:
    return zlib.crc32(block.packed.tobytes())


class ReplayCheck(NamedTuple):
    """A stretch of the stream that a simulator must reproduce to count as the same one."""

    begin: Cursor
    draws: int
    checksum: int
    surprises: int  # how many outcomes were of the rarer kind

    @staticmethod
    def better(check: ReplayCheck | None, batch: Batch) -> ReplayCheck | None:
        """The batch if it has more surprises, or as many in twice the draws."""
        draws = batch.end.position - batch.begin.position
        surprises = batch.block.rarer
        if batch.begin.passed or batch.end.passed:  # it does not lie between two draws
            return check
        if (surprises, draws) < ((check.surprises, 2 * check.draws) if check else (0, 1)):
            return check
        return ReplayCheck(batch.begin, draws, checksum(batch.block), surprises)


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

    @classmethod
    def of(cls, simulator: Simulator) -> SimulatorInfo:
        recorded = simulator.source.recorded
        return cls(
            identity=simulator.identity(),
            notes=simulator.notes,
            from_trace=simulator._on_trace is not None,
            recorded=recorded,
            reproducible=recorded or simulator.source.seeded,
            draw_bytes=simulator.draw_bytes,
            bound=simulator.source.bound,
        )

    def after(self, batch: Batch) -> SimulatorInfo:
        if self.axes is not None:
            raise changed_outcomes(self.axes, batch.axes)
        reproducible = self.recorded or (self.reproducible and bool(batch.used_rng))
        return self._replace(
            axes=batch.axes,
            draw_bytes=batch.draw_bytes,
            reproducible=reproducible,
            single_precision=batch.single_precision,
            opening=() if batch.sketch is None else tuple(batch.sketch[:_OPENING].tolist()),
        )


class Stream(NamedTuple):
    info: SimulatorInfo
    cursor: Cursor = Cursor()
    simulated: int = 0
    history: History | None = None
    replay_check: ReplayCheck | None = None

    @classmethod
    def start(cls, simulator: Simulator) -> Stream:
        return cls(SimulatorInfo.of(simulator))

    @property
    def trials(self) -> int:
        return self.history.trials if self.history else 0

    @property
    def discarded(self) -> int:
        """The draws that did not meet `given`."""
        return 0 if self.info.bound else self.cursor.position - self.trials

    def counts(self, events: int) -> Array:
        """The successes and the failures of each event in all its trials."""
        successes = self.history.successes if self.history else np.zeros(events, dtype=np.int64)
        return np.array([successes, self.trials - successes])

    def after(self, batch: Batch, of_one_call: bool) -> Stream:
        info, _, simulated, history, check = self
        if batch.axes != info.axes:
            info = info.after(batch)
        if batch.largest > info.largest:
            info = info._replace(largest=batch.largest)
        if batch.block.rows:
            history = History.extended(history, batch.block, of_one_call)
        check = ReplayCheck.better(check, batch)
        return Stream(info, batch.end, max(simulated, batch.simulated), history, check)
