"""How many threads to use, and keeping BLAS from starting more inside them."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

from oddsplug._util.loky_import import import_loky

_MOST_THREADS = 16
_blas_holder = threading.Lock()


@functools.lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. That affects the process, so the thread that set it lifts it.

    So the first to come sets it, and any that overlap with that one leave it alone.
    """
    with contextlib.ExitStack() as held:
        controller = _controller(len(sys.modules))
        limited = all(library.num_threads == 1 for library in controller.lib_controllers)
        if not limited and _blas_holder.acquire(blocking=False):
            held.callback(_blas_holder.release)
            held.enter_context(controller.limit(limits=1))
        yield


@functools.cache
def available_cores() -> int:
    return min(int(import_loky().cpu_count()), _MOST_THREADS)  # it knows a container's limits
