"""One executor's workers, and what they have been sent."""

from __future__ import annotations

import contextlib
import inspect
import os
import types
import uuid
import warnings
from collections.abc import Collection, Mapping
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from time import monotonic

from oddsplug._typing import DaskClient, Workers
from oddsplug._workers.copies import Duplicated, Ready, Recipe, Shipment
from oddsplug._workers.shipping import packed
from oddsplug._workers.surroundings import Surroundings
from oddsplug._workers.task import Reply, Task

_LONGEST_TASK_SECONDS = 0.2
_LONGEST_DASK_TASK_SECONDS = 1.0  # its scheduler spends milliseconds on each task
_RECOUNT_SECONDS = 2.0
_GRACE_SECONDS = 0.5  # for the tasks in flight at the end, which is time enough for quick draws


class Consignment:
    """A recipe on its way to other processes. Each gets it once, and again if it has grown."""

    def __init__(self, recipe: Recipe, by_value: Mapping[str, types.ModuleType]) -> None:
        self._recipe, self._by_value = recipe, by_value
        self._imported: set[str] = set()
        definition = recipe.simulator._definition if isinstance(recipe, Ready) else recipe
        self._surroundings = Surroundings.of(definition, by_value)
        self._pack()

    def _pack(self) -> None:
        parcel = packed(self._recipe, self._by_value, self._imported)
        self.shipment = Shipment(parcel, self._surroundings)
        self.token, self.sent = uuid.uuid4().hex, 0

    def include(self, modules: Collection[str]) -> None:
        if not self._imported.issuperset(modules):
            self._imported.update(modules)
            self._pack()


class Crew:
    """`by_value` holds the modules to send as they are now, if the workers can take them."""

    def __init__(self, workers: Workers, by_value: Mapping[str, types.ModuleType]) -> None:
        if isinstance(workers, DaskClient):
            self._executor: Executor = workers.get_executor(pure=False)
        elif inspect.isclass(workers) or not hasattr(workers, "submit"):
            raise TypeError(
                "`executor` must be a concurrent.futures executor, such as ProcessPoolExecutor(4), "
                f"or a Dask Client, not {workers!r}. For a number of cores, pass `cores`."
            )
        else:
            self._executor = workers
        self._workers, self._by_value = workers, by_value
        self._is_dask = isinstance(workers, DaskClient)
        self.task_seconds = _LONGEST_DASK_TASK_SECONDS if self._is_dask else _LONGEST_TASK_SECONDS
        self.on_threads = getattr(type(workers), "submit", None) is ThreadPoolExecutor.submit
        self.duplicated = Duplicated()
        self._consignments: dict[int, Consignment] = {}
        self._in_flight: set[Future[Reply | None]] = set()
        self._size, self._counted_at = self._count(), monotonic()

    def _count(self) -> int:
        if isinstance(self._workers, DaskClient):
            return max(sum(self._workers.nthreads().values()), 1)
        return getattr(self._workers, "_max_workers", None) or os.cpu_count() or 1

    @property
    def size(self) -> int:
        if monotonic() - self._counted_at > _RECOUNT_SECONDS:  # a cluster may grow or shrink
            self._size, self._counted_at = self._count(), monotonic()
        return self._size

    def consignment(self, recipe: Recipe) -> Consignment:
        if id(recipe) not in self._consignments:
            self._consignments[id(recipe)] = Consignment(recipe, self._by_value)
        return self._consignments[id(recipe)]

    def start(self, task: Task) -> Future[Reply | None]:
        with contextlib.ExitStack() as quiet:
            if self._is_dask and task.shipment:  # it minds a large task, though that goes only once
                quiet.enter_context(warnings.catch_warnings())
                warnings.filterwarnings("ignore", "Sending large graph")
            future = self._executor.submit(task.run)
        self._in_flight.add(future)
        future.add_done_callback(self._in_flight.discard)
        return future

    def close(self) -> None:
        self.duplicated.wanted = False
        wait([each for each in self._in_flight.copy() if not each.cancel()], _GRACE_SECONDS)
