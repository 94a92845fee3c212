"""Reading a stream through workers. Batches are counted in order, however they complete."""

from __future__ import annotations

import heapq
import math
import queue
from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field

import numpy as np

from oddsplug._sampling.batch import Batch, Request
from oddsplug._sampling.reader import Fetcher
from oddsplug._sampling.schedule import Cursor
from oddsplug._simulators.simulator import Simulator
from oddsplug._workers.copies import Recipe
from oddsplug._workers.crew import Crew
from oddsplug._workers.task import Reply, Task

_SHORTEST_TASK_SECONDS = 0.005
_TASKS_LEFT_PER_WORKER = 4
_JOBS_PER_WORKER = 3
_SHARE_IN_FLIGHT = 0.1
_QUICK_DRAWS_PER_SECOND = 500


@dataclass(frozen=True)
class Order:
    """What one stream asks of the workers: `recipe(key)` builds its simulator."""

    simulator: Simulator
    recipe: Recipe
    key: Hashable
    on_reply: Callable[[], None]
    sharers: Callable[[], int]  # how many runs are using the workers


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


class CrewFetcher(Fetcher):
    """It never waits: `on_reply` tells when there is reason to ask again."""

    def __init__(self, order: Order, crew: Crew) -> None:
        super().__init__()
        if order.simulator.source.recorded:
            raise ValueError("Recorded outcomes leave nothing to simulate. Leave out `executor`.")
        self._order, self._crew = order, crew
        self._consignment = None if crew.on_threads else crew.consignment(order.recipe)
        crew.duplicated.originals[id(order.simulator)] = order.simulator
        self._jobs: deque[_Job] = deque()
        self._paused: list[_Job] = []  # a heap, with the earliest stretch first
        self._running: dict[Future[Reply | None], _Job] = {}
        self._done: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self._planned: Cursor | None = None
        self._draws_per_second = 0.0
        self._signatures: dict[object, int] = {}

    def fetch(
        self, request: Request, cursor: Cursor, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        if self._planned is None:
            self._planned, self.findings.reached = cursor, cursor.position
        jobs = self._jobs
        self._collect()
        while jobs and jobs[0].is_over and not jobs[0].batches and jobs[0].error is None:
            jobs.popleft()
        if not jobs or jobs[0].error is None:
            self._submit(request)
        return (jobs[0].batches.popleft(), None) if jobs[0].batches else (None, jobs[0].error)

    def _collect(self) -> None:
        while not self._done.empty():
            job = self._running.pop(future := self._done.get())
            try:
                self._accept(job, future.result())
            except Exception as error:  # a broken pool, say; earlier batches still count
                job.error = error
            if not job.is_over:
                heapq.heappush(self._paused, job)

    def _accept(self, job: _Job, reply: Reply | None) -> None:
        job.needs_shipment = reply is None or bool(reply.lacking)
        if reply is None:
            return
        job.error = reply.error
        if self._consignment is not None:
            self._consignment.include(reply.lacking)
            self.findings.doubts.update(dict.fromkeys(self._consignment.shipment.parcel.doubts))
        if reply.batches:
            draws = max(reply.batches[-1].simulated - job.cursor.position, 0)
            self._draws_per_second = draws / max(reply.seconds, 1e-6)
            self.findings.reached += draws
            job.cursor = reply.batches[-1].end
            job.batches.extend(reply.batches)
        self._note(reply)

    def _note(self, reply: Reply) -> None:
        findings = self.findings
        findings.copied_generator = findings.copied_generator or reply.copied_generator
        if reply.signature is not None:
            worker, signature = reply.signature
            findings.same_draws |= self._signatures.setdefault(signature, worker) != worker
        if reply.differences:
            doubt = (
                f"The workers have {' and '.join(reply.differences)} than this process, so these "
                "may not be the odds of the model as it is here. Pass such values as arguments, "
                "with functools.partial, or start the workers after the change."
            )
            findings.doubts[doubt] = None

    def _plan(self, request: Request, workers: int) -> _Job | None:
        """One batch or stride, or several if they are quick. The clock groups but sizes none."""
        begin, schedule, source = self._planned, request.schedule, self._order.simulator.source
        assert begin is not None
        horizon = min(request.limit, schedule.planned_blind) if request.blind else request.limit
        if begin.position >= horizon or len(self._jobs) >= _JOBS_PER_WORKER * workers:
            return None
        share = _SHARE_IN_FLIGHT * begin.position / workers
        if request.likely_end is not None:  # long tasks cost this process less; short waste less
            share = (request.likely_end - begin.position) / (_TASKS_LEFT_PER_WORKER * workers)
        least = self._draws_per_second * _SHORTEST_TASK_SECONDS
        enough = int(min(max(share, least), self._draws_per_second * self._crew.task_seconds))
        divisible = source.stepwise and (schedule.strided or not source.seeded)
        self._planned = schedule.boundary(begin, min(begin.position + enough, horizon), divisible)
        self._jobs.append(_Job(min(self._planned.position, request.limit), begin))
        return self._jobs[-1]

    def _task(self, job: _Job, request: Request) -> Task:
        rest = request._replace(limit=job.stop), job.cursor, self._crew.task_seconds, np.geterr()
        if (consignment := self._consignment) is None:
            return Task("", self._crew.duplicated, id(self._order.simulator), *rest)
        ships = job.needs_shipment or consignment.sent < self._crew.size
        consignment.sent += 1
        shipment = consignment.shipment if ships else None
        return Task(consignment.token, shipment, self._order.key, *rest)

    def _submit(self, request: Request) -> None:
        size, sharers = self._crew.size, self._order.sharers()
        # A spare task hides the trip to a worker, but for slow draws it would delay earlier jobs.
        spare = 1 + size // 4 if self._draws_per_second > _QUICK_DRAWS_PER_SECOND else 0
        while len(self._running) < (size + spare) / sharers:
            workers = math.ceil(size / sharers)
            job = heapq.heappop(self._paused) if self._paused else self._plan(request, workers)
            if job is None:
                return
            try:
                future = self._crew.start(self._task(job, request))
            except Exception as error:  # a broken or closed pool; earlier batches still count
                job.error = error
                return
            self._running[future] = job
            future.add_done_callback(self._arrive)

    def _arrive(self, future: Future[Reply | None]) -> None:
        self._done.put(future)
        self._order.on_reply()

    def close(self) -> None:
        self._collect()
        for future in list(self._running):
            future.cancel()
