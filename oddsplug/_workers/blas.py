"""One BLAS thread for each worker, or the workers would fight over the cores."""

from __future__ import annotations

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import Any

_holder = threading.Lock()


@functools.lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> Any:
    """Finding the libraries takes milliseconds, so it is done again only after an import."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, and only the thread that set it is sure to lift it.

    So the first to come sets it, and any that overlap with that one leave it alone.
    """
    with contextlib.ExitStack() as held:
        if _holder.acquire(blocking=False):
            held.callback(_holder.release)
            held.enter_context(_controller(len(sys.modules)).limit(limits=1))
        yield
