"""One simulator's batches, in order, wherever they are simulated."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from oddsplug._sampling.batch import Batch, Request, fetch
from oddsplug._sampling.repeats import RepeatWatch
from oddsplug._sampling.schedule import Cursor, Schedule
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator


class Stop(Exception):
    """The stream cannot go on."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


class Fetcher(ABC):
    """Where a stream's batches are simulated."""

    shares_generator = False  # whether two workers were seen to make the same draws

    @property
    def reached(self) -> int:
        """How many draws the stream has had, with those that workers reported ahead of the run."""
        return 0

    @abstractmethod
    def fetch(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        """The batch at `cursor` if it is ready by the deadline, and any error that ends it.

        Until the request is `settled`, its schedule may still change.
        """

    def close(self) -> None:  # noqa: B027
        """Give up what is in flight."""


class SerialFetcher(Fetcher):
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def fetch(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        batch, error = fetch(self._simulator, request, cursor, deadline)
        return batch, Stop("outcomes") if batch is None and error is None else error


class StreamReader:
    """Holds the batch that is being counted. Only the stream says how far the run has come."""

    def __init__(
        self,
        simulator: Simulator,
        fetcher: Fetcher,
        request: Request,
        schedule: Callable[[int | None], Schedule],
    ) -> None:
        self.simulator, self.fetcher = simulator, fetcher
        self.batch: Batch | None = None
        self.watch = RepeatWatch(simulator)
        self._request, self._schedule = request._replace(sketch=self.watch.wants_sketches), schedule
        self._settled = False
        self._error: BaseException | None = None

    def request(self, stream: Stream) -> Request:
        if not self._settled:
            self._request = self._request._replace(schedule=self._schedule(stream.info.draw_bytes))
            self._settled = self.simulator.source.stepwise or stream.info.draw_bytes is not None
        if self._request.sketch and not self.watch.wants_sketches:
            self._request = self._request._replace(sketch=False)
        return self._request

    def expect_end(self, position: float | None) -> None:
        self._request = self._request._replace(likely_end=position)

    def batch_end(self, stream: Stream) -> int:
        return stream.cursor.start + self.request(stream).schedule.size_at(stream.cursor.start)

    def fill(self, stream: Stream, deadline: float) -> Batch | None:
        if self._error is None:
            request, cursor = self.request(stream), stream.cursor
            self.batch, self._error = self.fetcher.fetch(request, cursor, self._settled, deadline)
        batch = self.batch
        if batch is None:
            self.raise_pending()
        elif not stream.info.recorded:
            self.watch.see(batch)
        return batch

    def raise_pending(self) -> None:
        """An error is raised only once the draws before it have been counted."""
        if self._error is not None:
            raise self._error

    def consume(self, stream: Stream, trials: int, final: bool) -> Stream:
        """Count so many trials of the batch. A `final` cut leaves the draws after them unread."""
        batch = self.batch
        if batch is None:
            return stream
        if trials == batch.block.rows and not final:
            self.batch = None
        else:
            batch, self.batch = batch.split(trials)
        source = self.simulator.source
        return stream.after(batch, not (source.stepwise or source.recorded))
