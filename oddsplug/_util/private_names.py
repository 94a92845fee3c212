"""The private names of loky and the standard library that the workers depend on."""

from __future__ import annotations

import importlib
import math
import multiprocessing.context
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any


def _private(owner: object, name: str, library: str) -> Any:
    if not hasattr(owner, name):
        raise RuntimeError(
            f"oddsplug's workers need `{name}`, which this version of {library} does not have. "
            f"Upgrade oddsplug, or use an older {library}. With cores=1 and no `executor`, a run "
            "needs no workers."
        )
    return getattr(owner, name)


# The standard library


def worker_count(executor: object) -> int:
    """An executor has no public size. Many of other makers keep it where the standard ones do."""
    if type(executor) in (ThreadPoolExecutor, ProcessPoolExecutor):
        return int(_private(executor, "_max_workers", "Python"))
    if hasattr(executor, "_max_workers") and executor._max_workers:
        return int(executor._max_workers)
    return os.cpu_count() or 1


def multiprocessing_restorer() -> Callable[[], None]:
    """A function that puts back what importing loky replaces in `multiprocessing`."""
    contexts = _private(multiprocessing.context, "_concrete_contexts", "Python")
    before = dict(contexts)
    lock = importlib.import_module("multiprocessing.synchronize").SemLock
    name_semaphore = _private(lock, "_make_name", "Python")

    def restore() -> None:
        contexts.update(before)
        lock._make_name = staticmethod(name_semaphore)

    return restore


# loky


def processes_of(executor: object) -> dict[int, Any]:
    """The executor's own dict of its processes by id, which it fills as they start."""
    processes: dict[int, Any] = _private(executor, "_processes", "loky")
    return processes


def allow_any_memory(loky: Any) -> None:
    """loky would take a large simulator for a leak, and restart the worker."""
    check_leak_limit(loky)
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf


def check_leak_limit(loky: Any) -> None:
    """The caller asks this too, as a worker that fails to start cannot say why."""
    _private(loky.process_executor, "_MAX_MEMORY_LEAK_SIZE", "loky")
