"""The life of a worker process, and the messages between it and its parent.

Calls come on its standard input and replies leave on its standard output. The end of the input
means that the parent is done or dead, and ends the worker even in the middle of a draw.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Collection
from typing import IO, NoReturn

from oddsplug._workers import modules, task

GREETING = b"oddsplug worker\n"
_LENGTH_BYTES = 8


def send(pipe: IO[bytes], message: bytes) -> None:
    left = memoryview(len(message).to_bytes(_LENGTH_BYTES) + message)
    while left:
        left = left[pipe.write(left) :]


def _read(pipe: IO[bytes], count: int) -> bytes:
    parts = []
    while count:
        if not (part := pipe.read(min(count, 2**20))):
            raise EOFError
        parts.append(part)
        count -= len(part)
    return b"".join(parts)


def receive(pipe: IO[bytes]) -> bytes:
    return _read(pipe, int.from_bytes(_read(pipe, _LENGTH_BYTES)))


def end_with_its_children(pid: int) -> None:
    if sys.platform == "win32":
        os.kill(pid, signal.SIGTERM)
    else:
        os.killpg(pid, signal.SIGKILL)


def begin(
    folder: str, environment: dict[str, str], argv: list[str], names: Collection[str]
) -> None:
    """Undo what the last run's simulator may have left behind."""
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = argv
    task.forget_shipments()
    modules.begin(names)


def _listen(calls: IO[bytes], waiting: queue.SimpleQueue[bytes]) -> None:
    try:
        while True:
            waiting.put(receive(calls))
    finally:
        end_with_its_children(os.getpid())


def main(console: int, idle_seconds: float) -> NoReturn:
    """What the simulator prints goes to the descriptor `console`."""
    calls, replies = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(console, 1)
    waiting: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(calls, waiting), daemon=True).start()
    try:
        replies.write(GREETING)
        while True:
            call = pickle.loads(waiting.get())
            while call is None:  # a run is over, though it may have had no task for this worker
                call = pickle.loads(waiting.get(timeout=idle_seconds))
            reply = pickle.dumps(call())
            sys.stdout.flush()
            send(replies, reply)
    except (queue.Empty, BrokenPipeError):
        os._exit(0)
