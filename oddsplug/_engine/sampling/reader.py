"""One simulator's batches, in order, wherever they are simulated."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field

from oddsplug._engine.sampling.batch import Batch, Request, fetch
from oddsplug._engine.sampling.repeats import RepeatCheck
from oddsplug._engine.sampling.schedule import Cursor, Schedule
from oddsplug._engine.sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._util.checks import LARGEST_COUNT


class Stop(Exception):
    """The stream cannot go on."""

    def __init__(self, reason: str) -> None:
        self.reason = reason


@dataclass
class WorkerReport:
    """What workers have reported beside their batches."""

    reached: int = 0  # how many draws the stream has had, with those made ahead of the run
    same_draws: bool = False  # whether two workers were seen to make the same ones
    copied_generator: str | None = None  # one that came with the simulator, and that it draws from
    threads_interfere: bool = False  # whether draws were seen to change when made on one thread
    cautions: dict[str, None] = field(default_factory=dict)  # that they draw as this process would


class Fetcher(ABC):
    """Where a stream's batches are simulated."""

    def __init__(self) -> None:
        self.findings = WorkerReport()

    @abstractmethod
    def fetch(
        self, request: Request, cursor: Cursor, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        """The batch at `cursor`, and any error that ends it. Neither, while a worker is at it."""

    def close(self) -> None:  # noqa: B027
        """Give up what is in flight."""


class SerialFetcher(Fetcher):
    def __init__(self, simulator: Simulator) -> None:
        super().__init__()
        self._simulator = simulator

    def fetch(
        self, request: Request, cursor: Cursor, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        batch, error = fetch(self._simulator, request, cursor, deadline)
        return batch, Stop("outcomes") if batch is None and error is None else error


class StreamReader:
    """Holds the batch that is being counted. Only the stream says how far the run has come."""

    def __init__(
        self,
        simulator: Simulator,
        stream: Stream,
        fetcher: Fetcher,
        request: Request,
        schedule: Callable[[int | None], Schedule],
    ) -> None:
        self.simulator, self.fetcher = simulator, fetcher
        self.batch: Batch | None = None
        self.watch = RepeatCheck(simulator, stream.info)
        self._request = request._replace(sketch=self.watch.wants_sketches, blind=True)
        self._schedule = schedule
        self._error: BaseException | None = None

    def request(self, stream: Stream) -> Request:
        if self._request.blind:
            draw_bytes = stream.info.draw_bytes
            blind = draw_bytes is None and not self.simulator.source.stepwise
            self._request = self._request._replace(schedule=self._schedule(draw_bytes), blind=blind)
        if self._request.sketch and not self.watch.wants_sketches:
            self._request = self._request._replace(sketch=False)
        return self._request

    def batch_end(self, stream: Stream) -> int:
        return stream.cursor.start + self.request(stream).schedule.size_at(stream.cursor.start)

    def fill(self, stream: Stream, deadline: float) -> Batch | None:
        if stream.trials > LARGEST_COUNT:
            raise ValueError(
                f"The draws so far stand for over {LARGEST_COUNT:.0e} trials, all that can be "
                "counted, and the event is too rare to have finished. Multiply the draws and the "
                "bound by a constant, such as 1 / bound, and divide the probability by it."
            )
        if self._error is None:
            request = self.request(stream)
            self.batch, self._error = self.fetcher.fetch(request, stream.cursor, deadline)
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

    def close(self, stream: Stream) -> None:
        self.fetcher.close()
        self.batch = None
        with contextlib.suppress(ValueError):  # a record takes back what was read ahead
            self.simulator.source.seek(stream.cursor.position)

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
