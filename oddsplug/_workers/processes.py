"""Worker processes of our own, behind `cores`.

They are plain subprocesses, so they start from any parent, even a daemon or a fork, and never run
the user's script. Starting takes about a second, so idle ones wait a while for the next run. They
serve it only if the folder, the environment and the import path are still the same.
"""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Collection
from concurrent.futures import Executor, Future
from concurrent.futures.process import BrokenProcessPool
from time import monotonic
from typing import Any, NamedTuple

from oddsplug._workers import serve

_IDLE_SECONDS = 300
_START = "import sys; sys.path[:] = {}; from oddsplug._workers.serve import main; main({}, {})"


class _Setting(NamedTuple):
    folder: str
    environment: dict[str, str]
    path: list[str]

    @classmethod
    def present(cls) -> _Setting:
        environment = dict(os.environ)
        if (jax := sys.modules.get("jax")) and jax.config.jax_enable_x64:
            environment["JAX_ENABLE_X64"] = "1"  # or the same key would give other draws
        return cls(os.getcwd(), environment, list(map(str, sys.path)))


class _Worker:
    """It has a session of its own, so Ctrl-C is left to the run."""

    def __init__(self, setting: _Setting) -> None:
        self.setting, self.busy, self.rested_at, self._greeted = setting, False, 0.0, False
        with contextlib.ExitStack() as opened:
            options: dict[str, Any] = {"start_new_session": True}
            if sys.platform == "win32":
                console, options = 2, {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
            else:
                opened.callback(os.close, console := os.dup(1))
                options["pass_fds"] = [console]
            command = [sys.executable, "-c", _START.format(setting.path, console, _IDLE_SECONDS)]
            self._process: Any = subprocess.Popen(
                command,
                0,
                None,
                subprocess.PIPE,
                subprocess.PIPE,
                env=setting.environment,
                **options,
            )
        self._parent = os.getpid()
        _started.add(self)

    def can_serve(self, setting: _Setting) -> bool:
        in_time = monotonic() - self.rested_at < _IDLE_SECONDS / 2
        return in_time and self.setting == setting and self._process.poll() is None

    def call(self, function: Callable[[], Any]) -> Any:
        try:
            while not self._greeted:  # Python may print as it starts
                if not (line := self._process.stdout.readline()):
                    raise EOFError
                self._greeted = line.endswith(serve.GREETING)
            serve.send(self._process.stdin, pickle.dumps(function))
            reply = serve.receive(self._process.stdout)
        except (EOFError, OSError):
            raise BrokenProcessPool(
                f"A worker process ended with code {self._process.wait()}. The simulator may have "
                "crashed or run out of memory. Leave out `cores` to see it fail in this process."
            ) from None
        return pickle.loads(reply)

    def rest(self) -> None:
        with contextlib.suppress(OSError):  # if it has died, `can_serve` will tell
            serve.send(self._process.stdin, pickle.dumps(None))
        self.rested_at = monotonic()
        _idle.append(self)

    def kill(self) -> None:
        if self._process.poll() is None and self._parent == os.getpid():
            with contextlib.suppress(ProcessLookupError):
                serve.end_with_its_children(self._process.pid)

    def close(self) -> None:
        self.kill()
        self._process.wait()
        self._process.stdin.close()
        self._process.stdout.close()
        _started.discard(self)


_started: set[_Worker] = set()
_idle: list[_Worker] = []
_guard = threading.Lock()


@atexit.register
def _close_all() -> None:
    """In a fork this ends no worker, as they are not its children. It lets go of their pipes."""
    global _guard
    _guard = threading.Lock()
    _idle.clear()
    for worker in list(_started):
        worker.close()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_close_all)


def _hired(count: int, setting: _Setting) -> list[_Worker]:
    with _guard:
        idle, _idle[:] = list(_idle), []
    fit = [worker for worker in idle if worker.can_serve(setting)][:count]
    for worker in idle:
        if worker not in fit:
            worker.close()
    return fit + [_Worker(setting) for _ in range(count - len(fit))]


class Processes(Executor):
    """`modules` names the user's modules, which the workers must get from this process."""

    def __init__(self, count: int, modules: Collection[str]) -> None:
        setting = _Setting.present()
        self._max_workers = count
        self._begin = functools.partial(
            serve.begin, setting.folder, setting.environment, sys.argv, set(modules)
        )
        self._calls: queue.SimpleQueue[tuple[Future[Any], Any] | None] = queue.SimpleQueue()
        self._workers, self._open, self._change = _hired(count, setting), True, threading.Lock()
        self._threads = [
            threading.Thread(target=self._feed, args=[each], name="oddsplug", daemon=True)
            for each in self._workers
        ]
        for thread in self._threads:
            thread.start()

    def _feed(self, worker: _Worker) -> None:
        begun = False
        while (item := self._calls.get()) is not None:
            future, function = item
            with self._change:
                worker.busy = future.set_running_or_notify_cancel() and self._open
            if not worker.busy:
                continue
            try:
                if not begun:
                    worker.call(self._begin)
                reply, begun = worker.call(function), True
            except Exception as error:
                future.set_exception(error)
            else:
                worker.busy = False
                future.set_result(reply)

    def submit(self, function: Any, /, *args: Any, **options: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._calls.put((future, functools.partial(function, *args, **options)))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Whichever worker is still busy is killed."""
        with self._change:
            self._open = False
            busy = [worker for worker in self._workers if worker.busy]
        for worker in self._workers:
            self._calls.put(None)
            if worker in busy:
                worker.kill()
        for thread in self._threads:
            thread.join()
        for worker in self._workers:
            worker.close() if worker in busy else worker.rest()
