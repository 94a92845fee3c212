"""Running `async def` simulators, on one event loop for the process.

The loop has no thread of its own. Whichever caller finds it idle runs it, for all who are waiting.
"""

from __future__ import annotations

import asyncio
import atexit
import inspect
import os
import selectors
import sys
import threading
from collections.abc import Awaitable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any


class _SharedLoop:
    loop: asyncio.AbstractEventLoop

    def __init__(self) -> None:
        if sys.platform == "win32":
            self.loop = asyncio.new_event_loop()
        else:  # a forked child shares an epoll object, and closing the loop there would break ours
            self.loop = asyncio.SelectorEventLoop(selectors.PollSelector())
        self._changed, self._running = threading.Condition(), False

    def _notify(self, _: object = None) -> None:
        with self._changed:
            self._changed.notify_all()

    def see_through(self, future: Future[Any]) -> None:
        future.add_done_callback(self._notify)
        with self._changed:
            self._changed.wait_for(lambda: future.done() or not self._running)
            if future.done():
                return
            self._running = True
        try:
            self.loop.run_until_complete(
                asyncio.wait([asyncio.wrap_future(future, loop=self.loop)])
            )
        finally:
            self._running = False
            self._notify()


_loops: list[_SharedLoop] = []
_guard = threading.Lock()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_loops.clear)


@atexit.register
def _close() -> None:
    for shared in _loops:
        if not shared.loop.is_running():
            shared.loop.close()


def _has_running_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


async def _outcome(awaitable: Awaitable[Any]) -> tuple[Any, Exception | None]:
    try:
        return await awaitable, None
    except Exception as error:  # it is raised on the caller's thread, and not logged by the loop
        return None, error


def awaited(value: Any) -> Any:
    """The value itself, unless it must be awaited."""
    if not inspect.isawaitable(value):
        return value
    with _guard:
        _loops[:] = _loops or [_SharedLoop()]
    future = asyncio.run_coroutine_threadsafe(_outcome(value), _loops[0].loop)
    with ThreadPoolExecutor(1, "oddsplug") as helper:  # it starts no thread unless it is used
        try:
            if _has_running_loop():  # a notebook's, beside which no other can run on this thread
                helper.submit(_loops[0].see_through, future).result()
            else:
                _loops[0].see_through(future)
        finally:
            future.cancel()
    result, error = future.result()
    if error is not None:
        raise error
    return result
