"""Reading a stream through an executor. Batches are counted in order, however they complete."""

from __future__ import annotations

import contextlib
import inspect
import os
import pickle
import uuid
import warnings
from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from oddsplug._sampling.batch import Batch, Request
from oddsplug._sampling.schedule import WARM_UP_DRAWS, Cursor
from oddsplug._sampling.worker import Reply, Task
from oddsplug._simulators.simulator import Simulator
from oddsplug._typing import DaskClient, Workers

_TASK_SECONDS = 0.1
_JOBS_PER_WORKER = 3
_RECOUNT_SECONDS = 2.0


def _executor_and_size(executor: Workers) -> tuple[Executor, Callable[[], int]]:
    if isinstance(executor, DaskClient):
        return executor.get_executor(pure=False), lambda: sum(executor.nthreads().values())
    if inspect.isclass(executor) or not hasattr(executor, "submit"):
        raise TypeError(
            "`executor` must be a concurrent.futures executor, such as ProcessPoolExecutor(4), "
            f"or a Dask Client, not {executor!r}."
        )
    return executor, lambda: getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def _pickled(simulator: Simulator) -> bytes:
    dumps: Callable[[Any], bytes] = pickle.dumps
    fix = 'Lambdas and closures need cloudpickle: pip install "oddsplug[dask]".'
    with contextlib.suppress(ModuleNotFoundError):
        import cloudpickle

        dumps, fix = cloudpickle.dumps, "Open files, locks and connections inside the simulator."
    try:
        return dumps(simulator)
    except Exception as error:
        raise TypeError(f"The simulator cannot be sent to the workers: {error}. {fix}") from error


@dataclass
class _Job:
    """A stretch of the stream. It may take several tasks, each going on from the last."""

    cursor: Cursor
    stop: int
    future: Future[Reply | None] | None = None
    needs_shipment: bool = False
    batches: deque[Batch] = field(default_factory=deque)
    error: BaseException | None = None

    @property
    def is_over(self) -> bool:
        return self.error is not None or self.cursor.position >= self.stop


class PoolFetcher:
    def __init__(self, simulator: Simulator, executor: Workers) -> None:
        if simulator.source.recorded:
            raise ValueError("Recorded outcomes leave nothing to simulate. Leave out `executor`.")
        self._executor, self._count_workers = _executor_and_size(executor)
        self._in_process = getattr(type(executor), "submit", None) is ThreadPoolExecutor.submit
        self._shipment = simulator if self._in_process else _pickled(simulator)
        self._token = uuid.uuid4().hex
        self._workers, self._counted_at = max(self._count_workers(), 1), monotonic()
        self._submitted = 0
        self._jobs: deque[_Job] = deque()
        self._planned: Cursor | None = None
        self._draws_per_second = 0.0
        self._signatures: dict[object, int] = {}
        self.shares_generator = False

    def fetch(
        self, request: Request, cursor: Cursor, settled: bool, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        self._planned = self._planned or cursor
        jobs = self._jobs
        while True:
            while jobs and jobs[0].is_over and not jobs[0].batches and jobs[0].error is None:
                jobs.popleft()
            if jobs and not jobs[0].batches and jobs[0].error is not None:
                return None, jobs[0].error
            # A job's later batches are handed over with no look at the pool, which costs more.
            if jobs and len(jobs[0].batches) % 16 > 1:
                return jobs[0].batches.popleft(), None
            self._collect()
            self._submit(request, settled)
            if jobs[0].batches:
                return jobs[0].batches.popleft(), None
            if jobs[0].is_over:
                continue
            patience = deadline - monotonic()
            running = [job.future for job in jobs if job.future is not None]
            if patience <= 0 or not wait(running, patience, FIRST_COMPLETED).done:
                return None, None

    def _collect(self) -> None:
        for job in self._jobs:
            if job.future is None or not job.future.done():
                continue
            future, job.future = job.future, None
            try:
                reply = future.result()
            except Exception as error:  # the executor's own, such as a broken pool
                job.error = error
                continue
            job.needs_shipment = reply is None
            if reply is not None:
                self._accept(job, reply)

    def _accept(self, job: _Job, reply: Reply) -> None:
        job.error = reply.error
        if reply.batches:
            draws = reply.batches[-1].end.position - job.cursor.position
            self._draws_per_second = draws / max(reply.seconds, 1e-6)
            job.cursor = reply.batches[-1].end
            job.batches.extend(reply.batches)
        if reply.signature is not None:
            worker, signature = reply.signature
            self.shares_generator |= self._signatures.setdefault(signature, worker) != worker

    def _plan(self, request: Request, settled: bool) -> _Job | None:
        """One batch, or several if they are quick. The clock groups batches but sizes none."""
        begin = self._planned
        assert begin is not None
        horizon = request.limit if settled else min(request.limit, WARM_UP_DRAWS)
        if begin.position >= horizon or len(self._jobs) >= _JOBS_PER_WORKER * self._workers:
            return None
        enough = min(self._draws_per_second * _TASK_SECONDS, begin.position / 16)
        index, end = begin.batch, begin.start
        while end <= begin.position or end < min(begin.position + enough, horizon):
            index, end = index + 1, end + request.schedule.size_at(end)
        self._planned = Cursor(index, end)
        self._jobs.append(_Job(begin, min(end, request.limit)))
        return self._jobs[-1]

    def _submit(self, request: Request, settled: bool) -> None:
        if monotonic() - self._counted_at > _RECOUNT_SECONDS:  # a cluster may grow or shrink
            self._workers, self._counted_at = max(self._count_workers(), 1), monotonic()
        running = sum(job.future is not None for job in self._jobs)
        waiting = (job for job in list(self._jobs) if job.future is None and not job.is_over)
        # A spare task hides the trip to a worker, but for slow draws it would delay earlier jobs.
        spare = 1 + self._workers // 4 if self._draws_per_second > 10**5 else 0
        for _ in range(self._workers + spare - running):
            job = next(waiting, None) or self._plan(request, settled)
            if job is None:
                return
            ships = self._in_process or job.needs_shipment or self._submitted < self._workers
            shipment = self._shipment if ships else None
            task = Task(self._token, shipment, request, job.cursor, job.stop)
            with warnings.catch_warnings():  # Dask minds a large task, though it goes only once
                warnings.filterwarnings("ignore", "Sending large graph")
                job.future = self._executor.submit(task.run)
            self._submitted += 1

    def close(self) -> None:
        for job in self._jobs:
            if job.future is not None:
                job.future.cancel()
