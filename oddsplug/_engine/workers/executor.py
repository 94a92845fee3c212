"""Sending tasks to an executor: the user's own, our threads or our processes."""

from __future__ import annotations

import asyncio
import inspect
import types
import uuid
import warnings
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from time import monotonic
from typing import Any

from oddsplug._engine.workers.caller_state import CallerState, CaughtWarning
from oddsplug._engine.workers.copies import Payload, Ready, Recipe, ThreadCopies
from oddsplug._engine.workers.environment import Environment
from oddsplug._engine.workers.shipping import pickled
from oddsplug._engine.workers.task import Reply, Task
from oddsplug._simulators.simulator import definition_of
from oddsplug._util.private_names import worker_count
from oddsplug._util.typing import DaskClient

_LONGEST_TASK_SECONDS = 0.2
_LONGEST_DASK_TASK_SECONDS = 1.0  # its scheduler spends milliseconds on each task
_RECOUNT_SECONDS = 2.0
_GRACE_SECONDS = 0.5  # for the tasks in flight at the end, which is time enough for quick draws


class Upload:
    """A recipe's payload, and how often it has been sent. A new `token` makes workers ask again."""

    def __init__(
        self, recipe: Recipe, by_value: Mapping[str, types.ModuleType], state: CallerState
    ) -> None:
        self._recipe, self._by_value, self._state = recipe, by_value, state
        self._imported: set[str] = set()
        definition = definition_of(recipe.simulator) if isinstance(recipe, Ready) else recipe
        self._environment = Environment.of(definition, by_value)
        self._pickle()

    def _pickle(self) -> None:
        recipe = pickled(self._recipe, self._by_value, self._imported)
        self.payload = Payload(recipe, self._environment, self._state)
        self.token, self.sent = uuid.uuid4().hex, 0

    def include(self, modules: Collection[str]) -> None:
        """Add modules that the simulator turned out to import as it ran."""
        if not self._imported.issuperset(modules):
            self._imported.update(modules)
            self._pickle()


class _DaskExecutor:
    """Dask's own executor logs a traceback if a task is cancelled just as it ends."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, function: Callable[[], Reply | None]) -> Future[Reply | None]:
        with warnings.catch_warnings():  # it minds a large task, though that goes only once
            warnings.filterwarnings("ignore", "Sending large graph")
            remote = self._client.submit(function, pure=False)
        # Cancelling this drops `remote`, upon which Dask forgets the task.
        return asyncio.run_coroutine_threadsafe(_awaited(remote), self._client.loop.asyncio_loop)


async def _awaited(remote: Any) -> Reply | None:
    result: asyncio.Future[Reply | None] = asyncio.ensure_future(remote)
    try:
        return await asyncio.shield(result)
    finally:
        # Dask fetches several results in one request, so cancelling a fetch would cancel others.
        if not remote.done():
            result.cancel()


class Workers:
    """One executor's workers. `by_value` holds the user's modules, if these can take them whole.

    `count` is their number, if we started them.
    """

    def __init__(
        self, executor: Any, by_value: Mapping[str, types.ModuleType], count: int | None = None
    ) -> None:
        self._known_count = count
        self._dask = executor if isinstance(executor, DaskClient) else None
        if not self._dask and (inspect.isclass(executor) or not hasattr(executor, "submit")):
            raise TypeError(
                "`executor` must be a concurrent.futures executor, such as ProcessPoolExecutor(4), "
                f"or a Dask Client, not {executor!r}. For a number of cores, pass `cores`."
            )
        self._executor = _DaskExecutor(executor) if self._dask else executor
        self._by_value, self._state = by_value, CallerState.present()
        self.task_seconds = _LONGEST_DASK_TASK_SECONDS if self._dask else _LONGEST_TASK_SECONDS
        self.on_threads = getattr(type(executor), "submit", None) is ThreadPoolExecutor.submit
        self.thread_copies = ThreadCopies(self._state)
        self.took_turns_with = ""  # as in a `Reply`
        self._uploads: dict[int, Upload] = {}
        self._in_flight: set[Future[Reply | None]] = set()
        self._shown: set[object] = set()
        self._size, self._counted_at = self._count(), monotonic()

    def _count(self) -> int:
        if self._dask:
            return max(sum(self._dask.nthreads().values()), 1)
        return self._known_count or worker_count(self._executor)

    @property
    def size(self) -> int:
        if monotonic() - self._counted_at > _RECOUNT_SECONDS:  # a cluster may grow or shrink
            self._size, self._counted_at = self._count(), monotonic()
        return self._size

    def upload(self, recipe: Recipe) -> Upload:
        if id(recipe) not in self._uploads:
            self._uploads[id(recipe)] = Upload(recipe, self._by_value, self._state)
        return self._uploads[id(recipe)]

    def submit(self, task: Task) -> Future[Reply | None]:
        future: Future[Reply | None] = self._executor.submit(task.run)
        self._in_flight.add(future)
        future.add_done_callback(self._in_flight.discard)
        return future

    def show_once(self, caught: Collection[CaughtWarning]) -> None:
        for warning in caught:
            if warning.key not in self._shown:
                self._shown.add(warning.key)
                warning.show()

    def close(self, waits: bool) -> None:
        """`waits` gives the tasks that have begun a moment to end."""
        self.thread_copies.wanted = False
        begun = [future for future in self._in_flight.copy() if not future.cancel()]
        if waits:
            wait(begun, _GRACE_SECONDS)
