"""Where the runs of one call simulate: here, on threads, on processes or on the user's executor."""

from __future__ import annotations

import contextlib
import functools
import queue
from collections.abc import Hashable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

from oddsplug._sampling.batch import Batch, Request
from oddsplug._sampling.reader import Fetcher, SerialFetcher
from oddsplug._sampling.schedule import Cursor
from oddsplug._simulators.simulator import Simulator
from oddsplug._typing import Workers
from oddsplug._workers.blas import one_blas_thread
from oddsplug._workers.copies import Ready, Recipe
from oddsplug._workers.crew import Crew
from oddsplug._workers.fetcher import CrewFetcher, Order
from oddsplug._workers.modules import users_modules
from oddsplug._workers.processes import Processes

_SERIAL_SECONDS = 0.02
# A shorter batch is mostly Python, which threads cannot share.
_LEAST_BATCH_SECONDS = 5e-4
_MOST_THREADS = 16


@functools.cache
def _available() -> int:
    import loky  # it knows the limits of a container

    return min(int(loky.cpu_count()), _MOST_THREADS)


class _ThreadsOnceWorthIt(SerialFetcher):
    def __init__(self, order: Order, pool: Pool) -> None:
        super().__init__(order.simulator)
        self._order, self._pool = order, pool
        self._threaded: Fetcher | None = None
        self._seconds = 0.0

    def fetch(
        self, request: Request, cursor: Cursor, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        if self._threaded is not None:
            return self._threaded.fetch(request, cursor, deadline)
        began = monotonic()
        fetched = super().fetch(request, cursor, deadline)
        seconds = monotonic() - began
        self._seconds += seconds
        worth_it = self._seconds > _SERIAL_SECONDS and seconds > _LEAST_BATCH_SECONDS
        if worth_it and (crew := self._pool.threads) is not None:
            self._threaded = CrewFetcher(self._order, crew)
            self.findings = self._threaded.findings
        return fetched

    def close(self) -> None:
        if self._threaded is not None:
            self._threaded.close()


class Pool:
    """Workers start when a run first needs them. `close` leaves the process as it was.

    `sharers` is the number of runs that are going, which get equal shares.
    """

    def __init__(self, executor: Workers | None, cores: int | None) -> None:
        self._executor, self._cores = executor, cores
        self._opened = contextlib.ExitStack()
        self._replies: queue.SimpleQueue[Hashable] = queue.SimpleQueue()
        self._crews: list[Crew] = []
        self.sharers = 1

    def _crew(self, crew: Crew) -> Crew:
        if crew.on_threads:
            self._opened.enter_context(one_blas_thread())
        self._opened.callback(crew.close)
        self._crews.append(crew)
        return crew

    @functools.cached_property
    def threads(self) -> Crew | None:
        if (cores := self._cores or _available()) == 1:
            return None
        executor = self._opened.enter_context(ThreadPoolExecutor(cores, "oddsplug"))
        return self._crew(Crew(executor, {}))

    @functools.cached_property
    def _elsewhere(self) -> Crew:
        if self._executor is not None:
            return self._crew(Crew(self._executor, {}))
        modules = users_modules()
        executor = self._opened.enter_context(Processes(self._cores or 1, modules))
        return self._crew(Crew(executor, modules))

    @property
    def has_workers(self) -> bool:
        return bool(self._crews)

    @property
    def why_threads_took_turns(self) -> str:
        return "".join(crew.duplicated.refusal for crew in self._crews)

    def fetcher(
        self, simulator: Simulator, owner: Hashable, made_by: tuple[Recipe, Hashable] | None = None
    ) -> Fetcher:
        """`replies` gives back `owner`. With `made_by`, a worker builds its own simulator."""
        recipe, key = made_by or (Ready(simulator), None)
        on_reply = functools.partial(self._replies.put, owner)
        order = Order(simulator, recipe, key, on_reply, lambda: self.sharers)
        if self._executor is not None:
            return CrewFetcher(order, self._elsewhere)
        # The user's own Python goes to another thread only if they asked for workers.
        unasked = self._cores is None and (simulator._calls_python or not simulator.stateless)
        if unasked or self._cores == 1 or simulator.source.recorded:
            return SerialFetcher(simulator)
        if simulator.stateless:
            return _ThreadsOnceWorthIt(order, self)
        return CrewFetcher(order, self._elsewhere)

    def replies(self, timeout: float) -> list[Hashable]:
        """The owners for whom a worker has replied. It waits so long for the first."""
        found: list[Hashable] = []
        with contextlib.suppress(queue.Empty):
            while not self._replies.empty() or (timeout > 0 and not found):
                found.append(self._replies.get(timeout=timeout))
        return found

    def close(self) -> None:
        self._opened.close()
