"""All that a run remembers of one simulator's stream."""

from __future__ import annotations

import zlib
from typing import NamedTuple

from oddsplug._labels import Axes, event_names, shape_of
from oddsplug._sampling.assumptions import History
from oddsplug._sampling.piece import Piece
from oddsplug._sampling.schedule import Cursor
from oddsplug._simulators.recorded import Record
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.block import Block


def checksum(block: Block) -> int:
    return zlib.crc32(block.packed.tobytes())


class Witness(NamedTuple):
    """A stretch of the stream that a simulator must reproduce to count as the same one."""

    begin: Cursor
    draws: int
    checksum: int
    surprises: int  # how many outcomes were of the rarer kind

    @staticmethod
    def better(witness: Witness | None, piece: Piece) -> Witness | None:
        """The piece if it has more surprises, or as many in twice the draws."""
        draws = piece.end.position - piece.begin.position
        surprises = piece.block.rarer
        if (surprises, draws) < ((witness.surprises, 2 * witness.draws) if witness else (0, 1)):
            return witness
        return Witness(piece.begin, draws, checksum(piece.block), surprises)


class Origin(NamedTuple):
    """What is known of the simulator. `axes` and `draw_bytes` are None before the first draw."""

    identity: str
    notes: tuple[str, ...]
    from_trace: bool
    recorded: bool
    reproducible: bool
    draw_bytes: int | None
    axes: Axes | None = None

    @classmethod
    def of(cls, simulator: Simulator) -> Origin:
        recorded = isinstance(simulator._source, Record)
        return cls(
            identity=simulator._identity(),
            notes=simulator._notes,
            from_trace=simulator._trace is not None,
            recorded=recorded,
            reproducible=recorded or simulator._source.seeded,
            draw_bytes=simulator._draw_bytes,
        )

    def after(self, piece: Piece) -> Origin:
        if self.axes is not None:
            raise changed_outcomes(self.axes, piece.axes)
        reproducible = self.recorded or (self.reproducible and bool(piece.used_rng))
        return self._replace(
            axes=piece.axes, draw_bytes=piece.draw_bytes, reproducible=reproducible
        )


def describe(axes: Axes) -> str:
    names = f" {event_names(axes)[:5]}" if axes else ""
    return f"event shape {shape_of(axes)}{names}"


def changed_outcomes(old: Axes, new: Axes) -> ValueError:
    return ValueError(
        f"The simulator's outcomes changed from {describe(old)} to {describe(new)}. Every batch "
        "must give the same events, in the same order, with the batch axis first."
    )


class Lane(NamedTuple):
    origin: Origin
    cursor: Cursor = Cursor()
    simulated: int = 0
    history: History | None = None
    witness: Witness | None = None

    @classmethod
    def start(cls, simulator: Simulator) -> Lane:
        return cls(Origin.of(simulator))

    @property
    def trials(self) -> int:
        return self.history.trials if self.history else 0

    def after(self, piece: Piece) -> Lane:
        origin, _, simulated, history, witness = self
        if piece.axes != origin.axes:
            origin = origin.after(piece)
        if piece.adjacency is not None:
            history = History.extended(history, piece.block, piece.adjacency)
        witness = Witness.better(witness, piece)
        return Lane(origin, piece.end, max(simulated, piece.simulated), history, witness)
