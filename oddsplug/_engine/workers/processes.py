"""The worker processes behind `cores`: a private loky executor that lasts for one call."""

from __future__ import annotations

import contextlib
import multiprocessing
import multiprocessing.resource_tracker
import os
import signal
import subprocess
import sys
from collections.abc import Collection, Iterator
from concurrent.futures import Future, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any

from oddsplug._engine.workers import modules, watchdog
from oddsplug._engine.workers.ending import listener
from oddsplug._util import private_names
from oddsplug._util.loky_import import import_loky

loky = import_loky()
_GRACE_SECONDS = 0.5  # for a draw to end by itself, and then as long for it to clean up


def _prepare_worker(
    path: list[str], start_method: str | None, names: Collection[str], pipe: Connection
) -> None:
    """`names` are the user's modules, which must come from the caller and not from their files."""
    if sys.platform != "win32":
        os.setsid()  # so that Ctrl-C is left to the caller
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # drops one that came meanwhile
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    listener.listen(pipe)
    sys.path[:] = path
    multiprocessing.set_start_method(start_method, force=True)  # loky has made itself the default
    private_names.allow_any_memory(loky)
    modules.take_from_caller(names)


def _environment() -> dict[str, str]:
    """The settings of this interpreter that a new one reads as it starts."""
    wanted = {
        "PYTHONOPTIMIZE": str(sys.flags.optimize or ""),
        "PYTHONDONTWRITEBYTECODE": "1" if sys.dont_write_bytecode else "",
        "OPENBLAS_NUM_THREADS": "1",  # starting its threads is much of a worker's own start
    }
    if (jax := sys.modules.get("jax")) and jax.config.jax_enable_x64:
        wanted["JAX_ENABLE_X64"] = "1"  # or the same key would give other draws
    return {name: value for name, value in wanted.items() if value != os.environ.get(name, "")}


@contextlib.contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """Processes that start within this inherit it, and so print no traceback as they import."""
    if sys.platform == "win32":
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _ignore_errors_once_cancelled(future: Future[Any]) -> None:
    """Stop loky from setting an error on a cancelled task as it shuts down, which would raise."""

    def ignore(exception: BaseException | None) -> None:
        return None

    if future.cancelled():
        future.set_exception = ignore  # type: ignore[method-assign]


class Processes:
    """Raises OSError if this process cannot start others."""

    def __init__(self, count: int, names: Collection[str]) -> None:
        if multiprocessing.current_process().daemon:
            raise OSError("a daemon process may not have children")
        private_names.check_leak_limit(loky)
        start_method = multiprocessing.get_start_method(allow_none=True)
        self._in_flight: set[Future[Any]] = set()
        with contextlib.ExitStack() as opened:
            self._pipe = tuple(map(opened.enter_context, multiprocessing.Pipe(duplex=False)))
            try:
                self._executor = loky.ProcessPoolExecutor(
                    count,
                    context=loky.backend.context.LokyContext(),  # by name it might be joblib's
                    initializer=_prepare_worker,
                    initargs=(sys.path, start_method, set(names), self._pipe[0]),
                    env=_environment(),
                )
            except (ImportError, NotImplementedError) as error:  # the system has no semaphores
                raise OSError(str(error)) from error
            self._workers = private_names.processes_of(self._executor)
            opened.callback(self._end_workers)
            with _ctrl_c_held_back():
                self._executor.submit(int)  # the first task starts every worker
            self._workers = dict(self._workers)
            command = [sys.executable, "-I", "-S", watchdog.__file__, os.getpid(), *self._workers]
            self._watchdog = subprocess.Popen(
                list(map(str, command)), stdin=subprocess.PIPE, start_new_session=True
            )
            opened.pop_all()

    def submit(self, function: Any) -> Future[Any]:
        future: Future[Any] = self._executor.submit(function)
        self._in_flight.add(future)
        future.add_done_callback(_ignore_errors_once_cancelled)
        future.add_done_callback(self._in_flight.discard)
        return future

    def check(self) -> None:
        """Raise if a worker has died. loky misses that while a fork of the worker lives."""
        codes = [
            worker.exitcode for worker in self._workers.values() if worker.exitcode is not None
        ]
        if codes:
            # loky kills the other workers, so a code that is not that of a kill is the first.
            code = max(codes, key=lambda code: code != -9)
            raise BrokenProcessPool(
                f"A worker process ended with code {code}. The simulator may have crashed or run "
                "out of memory. Leave out `cores` to see it fail in this process."
            )

    def _end_workers(self) -> None:
        workers = dict(self._workers)
        self._executor.shutdown(kill_workers=True)
        for pid, worker in workers.items():
            watchdog.kill_descendants(pid)
            worker.terminate()  # loky leaves them if it could not start them all

    def _let_draws_clean_up(self) -> None:
        """Ask the workers to stop, and interrupt a slow draw, so that its `finally` blocks run."""
        self._pipe[1].send_bytes(b"end")
        unfinished = wait(self._in_flight.copy(), _GRACE_SECONDS).not_done
        if unfinished and sys.platform != "win32":
            for pid, worker in self._workers.items():
                if worker.exitcode is None:
                    os.kill(pid, signal.SIGINT)
            wait(unfinished, _GRACE_SECONDS)

    def close(self) -> None:
        with self._watchdog, self._pipe[0], self._pipe[1], contextlib.ExitStack() as ending:
            ending.callback(self._watchdog.kill)
            ending.callback(self._end_workers)
            self._let_draws_clean_up()
