"""Reading a stream through workers. Batches are counted in order, however they complete."""

from __future__ import annotations

import heapq
import math
import queue
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

from oddsplug._engine.sampling.batch import Batch, Request
from oddsplug._engine.sampling.reader import Fetcher
from oddsplug._engine.sampling.schedule import Cursor
from oddsplug._engine.workers.copies import Blueprint
from oddsplug._engine.workers.executor import Workers
from oddsplug._engine.workers.task import Reply, Task
from oddsplug._simulators.simulator import Simulator

_SHORTEST_TASK_SECONDS = 0.005
_TASKS_LEFT_PER_WORKER = 4
_STRETCHES_PER_WORKER = 3
_SHARE_IN_FLIGHT = 0.1
_MARGIN = 0.1  # beyond the likely end, which is cheaper than one more task if draws are quick
_QUICK_DRAWS_PER_SECOND = 500


@dataclass(frozen=True)
class Assignment:
    """What one stream asks of the workers."""

    simulator: Simulator
    blueprint: Blueprint
    on_reply: Callable[[], None]
    sharers: Callable[[], int]  # how many runs are using the workers
    likely_end: Callable[[], float | None]
    least_draws: int  # no run of these strategies can be shorter


@dataclass(order=True)
class _Stretch:
    """A part of the stream. It may take several tasks, each going on from the last."""

    stop: int
    cursor: Cursor = field(compare=False)
    needs_payload: bool = False
    batches: deque[Batch] = field(default_factory=deque)
    error: BaseException | None = None

    @property
    def is_over(self) -> bool:
        return self.error is not None or self.cursor.position >= self.stop


class WorkerFetcher(Fetcher):
    """Fetches batches from workers without waiting. `on_reply` tells when to ask again."""

    def __init__(self, assignment: Assignment, workers: Workers) -> None:
        super().__init__()
        if assignment.simulator.source.recorded:
            raise ValueError("Recorded outcomes leave nothing to simulate. Leave out `executor`.")
        self._assignment, self._workers = assignment, workers
        self._upload = None if workers.on_threads else workers.upload(assignment.blueprint.recipe)
        workers.thread_copies.originals[id(assignment.simulator)] = assignment.simulator
        self._stretches: deque[_Stretch] = deque()
        self._paused: list[_Stretch] = []  # a heap, with the earliest stretch first
        self._running: dict[Future[Reply | None], _Stretch] = {}
        self._done: queue.SimpleQueue[Future[Reply | None]] = queue.SimpleQueue()
        self._planned: Cursor | None = None
        self._draws_per_second = 0.0
        self._signatures: dict[object, int] = {}

    def fetch(
        self, request: Request, cursor: Cursor, deadline: float
    ) -> tuple[Batch | None, BaseException | None]:
        if self._planned is None:
            self._planned, self.findings.reached = cursor, cursor.position
        stretches = self._stretches
        self._collect()
        while (
            stretches
            and stretches[0].is_over
            and not stretches[0].batches
            and stretches[0].error is None
        ):
            stretches.popleft()
        if not stretches or not (
            stretches[0].error or (self._is_among_many and stretches[0].batches)
        ):
            self._submit(request)
        return (
            (stretches[0].batches.popleft(), None)
            if stretches[0].batches
            else (None, stretches[0].error)
        )

    @property
    def _is_among_many(self) -> bool:
        """Whether other runs keep the workers busy, so that this one need not draw ahead."""
        return self._assignment.sharers() > _STRETCHES_PER_WORKER * self._workers.size

    def _collect(self) -> None:
        while not self._done.empty():
            stretch = self._running.pop(future := self._done.get())
            try:
                self._accept(stretch, future.result())
            except Exception as error:  # a broken pool, say; earlier batches still count
                stretch.error = error
            if not stretch.is_over:
                heapq.heappush(self._paused, stretch)

    def _accept(self, stretch: _Stretch, reply: Reply | None) -> None:
        stretch.needs_payload = reply is None or bool(reply.lacking)
        if reply is None:
            return
        stretch.error = reply.error
        self._workers.show_once(reply.warnings)
        if self._upload is not None:
            self._upload.include(reply.lacking)
            self.findings.cautions.update(dict.fromkeys(self._upload.payload.recipe.cautions))
        if reply.batches:
            draws = max(reply.batches[-1].simulated - stretch.cursor.position, 0)
            self._draws_per_second = draws / max(reply.seconds, 1e-6)
            self.findings.reached += draws
            stretch.cursor = reply.batches[-1].end
            stretch.batches.extend(reply.batches)
        self._note(reply)

    def _note(self, reply: Reply) -> None:
        findings = self.findings
        findings.copied_generator = findings.copied_generator or reply.copied_generator
        findings.threads_interfere |= reply.threads_interfere
        if reply.took_turns_with:
            self._workers.took_turns_with = reply.took_turns_with
        if reply.signature is not None:
            worker, signature = reply.signature
            findings.same_draws |= self._signatures.setdefault(signature, worker) != worker
        if reply.differences:
            caution = (
                f"The workers have {' and '.join(reply.differences)} than this process, so these "
                "may not be the odds of the model as it is here. Pass such values as arguments, "
                "with functools.partial, or start the workers after the change."
            )
            findings.cautions[caution] = None

    def _plan(self, request: Request, workers: int) -> _Stretch | None:
        """Plan the next stretch. Timing decides how many batches go in it, and never their size."""
        begin, schedule, source = self._planned, request.schedule, self._assignment.simulator.source
        assert begin is not None
        horizon = min(request.limit, schedule.planned_blind) if request.blind else request.limit
        if begin.position >= horizon or len(self._stretches) >= _STRETCHES_PER_WORKER * workers:
            return None
        share = _SHARE_IN_FLIGHT * begin.position / workers
        least = self._draws_per_second * _SHORTEST_TASK_SECONDS
        # Long tasks cost this process less, and short ones waste fewer draws at the end.
        if least and (likely_end := self._assignment.likely_end()) is not None:
            share = (likely_end - begin.position) / (_TASKS_LEFT_PER_WORKER * workers)
            least = min(least, max(likely_end - begin.position, 0) + _MARGIN * likely_end)
        enough = int(min(max(share, least), self._draws_per_second * self._workers.task_seconds))
        if not self._draws_per_second and self._is_among_many:
            enough = self._assignment.least_draws - begin.position
        divisible = source.stepwise and (schedule.strided or not source.seeded)
        self._planned = schedule.boundary(begin, min(begin.position + enough, horizon), divisible)
        self._stretches.append(_Stretch(min(self._planned.position, request.limit), begin))
        return self._stretches[-1]

    def _task(self, stretch: _Stretch, request: Request) -> Task:
        # The first task is brief, so that every run of a sweep soon has an interval.
        seconds = self._workers.task_seconds if self._draws_per_second else _SHORTEST_TASK_SECONDS
        rest = request._replace(limit=stretch.stop), stretch.cursor, seconds
        if (upload := self._upload) is None:
            return Task("", self._workers.thread_copies, id(self._assignment.simulator), *rest)
        ships = stretch.needs_payload or upload.sent < self._workers.size
        upload.sent += 1
        payload = upload.payload if ships else None
        return Task(upload.token, payload, self._assignment.blueprint.key, *rest)

    def _submit(self, request: Request) -> None:
        size, sharers = self._workers.size, self._assignment.sharers()
        # A spare task hides the trip to a worker, but for slow draws it would delay earlier ones.
        spare = 1 + size // 4 if self._draws_per_second > _QUICK_DRAWS_PER_SECOND else 0
        while len(self._running) < (size + spare) / sharers:
            workers = math.ceil(size / sharers)
            stretch = heapq.heappop(self._paused) if self._paused else self._plan(request, workers)
            if stretch is None:
                return
            try:
                future = self._workers.submit(self._task(stretch, request))
            except Exception as error:  # a broken or closed pool; earlier batches still count
                stretch.error = error
                return
            self._running[future] = stretch
            future.add_done_callback(self._arrive)

    def _arrive(self, future: Future[Reply | None]) -> None:
        self._done.put(future)
        self._assignment.on_reply()

    def close(self) -> None:
        self._collect()
        for future in list(self._running):
            future.cancel()
