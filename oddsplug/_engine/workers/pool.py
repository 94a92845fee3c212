"""Where the runs of one call simulate: here, on threads, on processes or on the user's executor."""

from __future__ import annotations

import contextlib
import functools
import queue
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from time import monotonic

from oddsplug._engine.sampling.batch import Batch, Request
from oddsplug._engine.sampling.reader import Fetcher, SerialFetcher
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._engine.workers.copies import Blueprint, Ready
from oddsplug._engine.workers.executor import Workers
from oddsplug._engine.workers.fetcher import Assignment, WorkerFetcher
from oddsplug._engine.workers.modules import users_modules
from oddsplug._simulators.simulator import Simulator, classifier_of
from oddsplug._util.threads import available_cores, one_blas_thread
from oddsplug._util.typing import AnyExecutor

_SERIAL_SECONDS = 0.02
# A shorter batch is mostly Python, which threads cannot share.
_LEAST_BATCH_SECONDS = 5e-4


class _ThreadsOnceWorthIt(SerialFetcher):
    def __init__(self, assignment: Assignment, pool: Pool) -> None:
        super().__init__(assignment.simulator)
        self._assignment, self._pool = assignment, pool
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
        if worth_it and (workers := self._pool.threads) is not None:
            self._threaded = WorkerFetcher(self._assignment, workers)
            self.findings = self._threaded.findings
        return fetched

    def close(self) -> None:
        if self._threaded is not None:
            self._threaded.close()


class Pool:
    """Workers start when a run first needs them, and end when the call does.

    `sharers` is the number of runs that are going, which get equal shares. `note` says why
    `cores` could not be honoured, if it could not.
    """

    def __init__(self, executor: AnyExecutor | None, cores: int | None) -> None:
        self._cores, self._opened = cores, contextlib.ExitStack()
        self._replies: queue.SimpleQueue[Hashable] = queue.SimpleQueue()
        self._started: list[Workers] = []
        self._check_processes: Callable[[], None] = lambda: None
        self.sharers, self.note = 1, ""
        self._executor = executor

    @functools.cached_property
    def _users(self) -> Workers:
        workers = Workers(self._executor, {})
        if workers.on_threads:
            self._opened.enter_context(one_blas_thread())
        return self._using(workers, waits=True)

    def _using(self, workers: Workers, waits: bool) -> Workers:
        self._opened.callback(workers.close, waits)
        self._started.append(workers)
        return workers

    @functools.cached_property
    def threads(self) -> Workers | None:
        if (cores := self._cores or available_cores()) == 1:
            return None
        self._opened.enter_context(one_blas_thread())
        executor = self._opened.enter_context(ThreadPoolExecutor(cores, "oddsplug"))
        return self._using(Workers(executor, {}, cores), waits=True)

    @functools.cached_property
    def _processes(self) -> Workers | None:
        from oddsplug._engine.workers.processes import Processes  # loky is slow to import

        modules = users_modules()
        try:
            processes = Processes(self._cores or 1, modules)
        except OSError as error:
            self.note = f"This ran on one core, as no worker process could be started: {error}."
            return None
        self._opened.callback(processes.close)
        self._check_processes = processes.check
        return self._using(Workers(processes, modules, self._cores), waits=False)

    @property
    def why_threads_took_turns(self) -> str:
        return "".join(workers.thread_copies.refusal for workers in self._started)

    @property
    def note_on_shared_object(self) -> str:
        if not (kind := "".join(workers.took_turns_with for workers in self._started)):
            return ""
        return (
            f"The threads took turns, as they share an object of the class {kind}, which changes "
            "as they draw. For speed, make it inside the simulator, or use processes."
        )

    def fetcher(
        self,
        simulator: Simulator,
        owner: Hashable,
        blueprint: Blueprint | None,
        likely_end: Callable[[], float | None],
        least_draws: int,
    ) -> Fetcher:
        """`replies` gives back `owner`. With a `blueprint`, a worker builds its own simulator."""
        blueprint = blueprint or Blueprint(Ready(simulator), {}, ())
        on_reply = functools.partial(self._replies.put, owner)
        assignment = Assignment(
            simulator, blueprint, on_reply, lambda: self.sharers, likely_end, least_draws
        )
        if self._executor is not None:
            return WorkerFetcher(assignment, self._users)
        # The user's own Python goes to another thread only if they asked for workers.
        calls_python = classifier_of(simulator).users_functions or not simulator.stateless
        unasked = self._cores is None and calls_python
        if unasked or self._cores == 1 or simulator.source.recorded:
            return SerialFetcher(simulator)
        if simulator.stateless:
            return _ThreadsOnceWorthIt(assignment, self)
        if self._processes is None:
            return SerialFetcher(simulator)
        return WorkerFetcher(assignment, self._processes)

    def replies(self, timeout: float) -> list[Hashable]:
        """The owners for whom a worker has replied. It waits so long for the first."""
        owners: list[Hashable] = []
        with contextlib.suppress(queue.Empty):
            while not self._replies.empty() or (timeout > 0 and not owners):
                owners.append(self._replies.get(timeout=timeout))
        if timeout > 0:
            self._check_processes()
        return owners

    def close(self) -> None:
        self._opened.close()
