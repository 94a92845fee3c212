"""One simulator's pieces, in order, wherever they are simulated."""

from __future__ import annotations

from typing import Protocol

from oddsplug._sampling.assumptions import ReplayWatch
from oddsplug._sampling.lane import Lane
from oddsplug._sampling.piece import Piece, Request, fetch
from oddsplug._sampling.schedule import Cursor, batch_cap, batch_size_at
from oddsplug._simulators.simulator import Simulator


class Stop(Exception):
    """The stream cannot go on."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class Reader(Protocol):
    @property
    def shares_generator(self) -> bool:
        """Whether two workers were seen to make the same draws."""

    def read(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Piece | None, BaseException | None]:
        """The piece at `cursor` if it is ready by the deadline, and any error that ends it.

        Until the request is `settled`, its cap may still grow.
        """

    def close(self) -> None: ...


class SerialReader:
    shares_generator = False

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def read(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Piece | None, BaseException | None]:
        piece, error = fetch(self._simulator, request, cursor, deadline)
        return piece, Stop("outcomes") if piece is None and error is None else error

    def close(self) -> None:
        """Nothing is ever in flight."""


class Feed:
    """Holds the piece that is being counted. Only the lane says how far the run has come."""

    def __init__(
        self, simulator: Simulator, reader: Reader, request: Request, batch_size: int | None
    ) -> None:
        self.simulator, self.reader = simulator, reader
        self.piece: Piece | None = None
        self.replay_watch = ReplayWatch()
        self._request, self._batch_size = request, batch_size
        self._settled = False
        self._error: BaseException | None = None

    def request(self, lane: Lane) -> Request:
        if not self._settled:
            cap = batch_cap(self.simulator, lane.origin.draw_bytes, self._batch_size)
            self._request = self._request._replace(cap=cap)
            self._settled = self.simulator._source.stepwise or lane.origin.draw_bytes is not None
        return self._request

    def batch_end(self, lane: Lane) -> int:
        return lane.cursor.start + batch_size_at(lane.cursor.start, self.request(lane).cap)

    def fill(self, lane: Lane, deadline: float) -> Piece | None:
        if self._error is None:
            request = self.request(lane)
            self.piece, self._error = self.reader.read(
                request, lane.cursor, self._settled, deadline
            )
        piece = self.piece
        if piece is None:
            self.raise_pending()
        elif self.replay_watch.watching and not piece.begin.offset and not lane.origin.recorded:
            self.replay_watch.see(piece.block.wins)
        return piece

    def raise_pending(self) -> None:
        """An error is raised only once the draws before it have been counted."""
        if self._error is not None:
            raise self._error

    def consume(self, lane: Lane, trials: int, final: bool) -> Lane:
        """Count so many trials of the piece. A `final` cut leaves the draws after them unread."""
        piece = self.piece
        if piece is None:
            return lane
        if trials == piece.block.rows and not final:
            self.piece = None
        else:
            piece, self.piece = piece.split(trials)
        return lane.after(piece)
