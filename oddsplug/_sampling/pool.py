"""Reading a stream through an executor. Batches are counted in order, however they complete."""

from __future__ import annotations

import contextlib
import heapq
import inspect
import os
import queue
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from time import monotonic

from oddsplug._sampling.batch import Batch, Request
from oddsplug._sampling.reader import Fetcher
from oddsplug._sampling.schedule import Cursor
from oddsplug._sampling.shipping import pickled
from oddsplug._sampling.worker import Copies, Reply, Task
from oddsplug._simulators.simulator import Simulator
from oddsplug._typing import DaskClient, Workers
from oddsplug._warnings import warn

_SHORTEST_TASK_SECONDS = 0.005
_LONGEST_TASK_SECONDS = 0.2
_LONGEST_DASK_TASK_SECONDS = 1.0  # its scheduler spends milliseconds on each task
_TASKS_LEFT_PER_WORKER = 4
_JOBS_PER_WORKER = 3
_SHARE_IN_FLIGHT = 0.1
_RECOUNT_SECONDS = 2.0


def _executor_and_size(executor: Workers) -> tuple[Executor, Callable[[], int]]:
    if isinstance(executor, DaskClient):
        return executor.get_executor(pure=False), lambda: sum(executor.nthreads().values())
    if inspect.isclass(executor) or not hasattr(executor, "submit"):
        raise TypeError(
            "`executor` must be a concurrent.futures executor, such as ProcessPoolExecutor(4), "
            f"or a Dask Client, not {executor!r}. For a number of cores, pass `cores`."
        )
    return executor, lambda: getattr(executor, "_max_workers", None) or os.cpu_count() or 1


@dataclass(order=True)
class _Job:
    """A stretch of the stream. It may take several tasks, each going on from the last."""

    stop: int
    cursor: Cursor = field(compare=False)
    needs_shipment: bool = False
    batches: deque[Batch] = field(default_factory=deque)
    error: BaseException | None = None

    @property
    def is_over(self) -> bool:
        return self.error is not None or self.cursor.position >= self.stop


class PoolFetcher(Fetcher):
    def __init__(self, simulator: Simulator, executor: Workers, with_modules: bool = False) -> None:
        if simulator.source.recorded:
            raise ValueError("Recorded outcomes leave nothing to simulate. Leave out `executor`.")
        self._executor, self._count_workers = _executor_and_size(executor)
        self._is_dask, self._stepwise = isinstance(executor, DaskClient), simulator.source.stepwise
        on_threads = getattr(type(executor), "submit", None) is ThreadPoolExecutor.submit
        self._shipment = Copies(simulator) if on_threads else pickled(simulator, with_modules)
        self._seeded, self._token = simulator.source.seeded, uuid.uuid4().hex
        self._task_seconds = _LONGEST_DASK_TASK_SECONDS if self._is_dask else _LONGEST_TASK_SECONDS
        self._began = self._counted_at = monotonic()
        self._workers, self._submitted = max(self._count_workers(), 1), 0
        self._jobs: deque[_Job] = deque()
        self._paused: list[_Job] = []  # a heap, with the earliest stretch first
        self._running: dict[Future[Reply | None], _Job] = {}
        self._done: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self._planned: Cursor | None = None
        self._draws_per_second = 0.0
        self._signatures: dict[object, int] = {}
        self._reached = 0

    @property
    def reached(self) -> int:
        return self._reached

    def fetch(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        if self._planned is None:
            self._planned, self._reached = cursor, cursor.position
        jobs = self._jobs
        while True:
            self._collect()
            while jobs and jobs[0].is_over and not jobs[0].batches and jobs[0].error is None:
                jobs.popleft()
            if jobs and not jobs[0].batches and jobs[0].error is not None:
                return None, jobs[0].error
            self._submit(request, settled)
            if jobs[0].batches:
                return jobs[0].batches.popleft(), None
            try:
                self._accept(self._done.get(timeout=max(deadline - monotonic(), 0)))
            except queue.Empty:
                return None, None

    def _collect(self) -> None:
        while not self._done.empty():
            self._accept(self._done.get())

    def _accept(self, future: Future[Reply | None]) -> None:
        job = self._running.pop(future)
        try:
            reply = future.result()
        except Exception as error:  # the executor's own, such as a broken pool
            job.error = error
            return
        job.needs_shipment = reply is None
        if reply is not None:
            job.error = reply.error
            if reply.batches:
                draws = max(reply.batches[-1].simulated - job.cursor.position, 0)
                self._draws_per_second = draws / max(reply.seconds, 1e-6)
                self._reached += draws
                job.cursor = reply.batches[-1].end
                job.batches.extend(reply.batches)
            if reply.signature is not None:
                worker, signature = reply.signature
                self.shares_generator |= self._signatures.setdefault(signature, worker) != worker
        if not job.is_over:
            heapq.heappush(self._paused, job)

    def _plan(self, request: Request, settled: bool) -> _Job | None:
        """One batch or stride, or several if they are quick. The clock groups but sizes none."""
        begin, schedule = self._planned, request.schedule
        assert begin is not None
        horizon = request.limit if settled else min(request.limit, schedule.planned_blind)
        if begin.position >= horizon or len(self._jobs) >= _JOBS_PER_WORKER * self._workers:
            return None
        share = _SHARE_IN_FLIGHT * begin.position / self._workers
        if request.likely_end is not None:  # long tasks cost this process less; short waste less
            share = (request.likely_end - begin.position) / (_TASKS_LEFT_PER_WORKER * self._workers)
        least, most = (
            self._draws_per_second * each for each in (_SHORTEST_TASK_SECONDS, self._task_seconds)
        )
        enough = int(min(max(share, least), most))
        divisible = self._stepwise and (schedule.strided or not self._seeded)
        self._planned = schedule.boundary(begin, min(begin.position + enough, horizon), divisible)
        self._jobs.append(_Job(min(self._planned.position, request.limit), begin))
        return self._jobs[-1]

    def _submit(self, request: Request, settled: bool) -> None:
        # A spare task hides the trip to a worker, but for slow draws it would delay earlier jobs.
        spare = 1 + self._workers // 4 if self._draws_per_second > 500 else 0
        if len(self._running) >= self._workers + spare:
            return
        if monotonic() - self._counted_at > _RECOUNT_SECONDS:  # a cluster may grow or shrink
            self._workers, self._counted_at = max(self._count_workers(), 1), monotonic()
        while len(self._running) < self._workers + spare:
            job = heapq.heappop(self._paused) if self._paused else self._plan(request, settled)
            if job is None:
                return
            ships = job.needs_shipment or self._submitted < self._workers
            shipment = self._shipment if ships or isinstance(self._shipment, Copies) else None
            own = request._replace(limit=job.stop)
            task = Task(self._token, shipment, own, job.cursor, self._task_seconds)
            try:
                future = self._start(task)
            except Exception as error:  # a broken or closed pool; earlier batches still count
                job.error = error
                return
            self._running[future] = job
            future.add_done_callback(self._done.put)
            self._submitted += 1

    def _start(self, task: Task) -> Future[Reply | None]:
        with contextlib.ExitStack() as quiet:
            if self._is_dask and task.shipment:  # it minds a large task, though that goes only once
                quiet.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(task.run)

    def close(self) -> None:
        self._collect()
        for future in list(self._running):
            future.cancel()
        if isinstance(self._shipment, Copies):
            self._shipment.wanted = False
            if self._shipment.refusal and monotonic() - self._began > 1:
                warn(
                    "The threads took turns, as the simulator cannot be copied for each of them "
                    f"({self._shipment.refusal}). Make what cannot be copied inside the simulator."
                )
