"""One run at a time on a checkpoint.

The `filelock` package does not serve: a forked worker would inherit its lock and outlive the run.
"""

from __future__ import annotations

import contextlib
import errno
import glob
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from oddsplug._engine.files import storage

_held: list[os.stat_result] = []  # the system's lock does not tell this process's runs apart
_guard = threading.Lock()


def _try_lock(descriptor: int) -> bool:
    """Such a lock ends with its process, and no forked worker inherits it."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no locks to give
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True


def _in_use(path: Path) -> RuntimeError:
    return RuntimeError(
        f"Another run is using the checkpoint {path}. Wait for it, or use another path. To see how "
        "far it has come, call load(path)."
    )


def _opened(lock: Path, path: Path) -> int | None:
    while True:
        try:
            descriptor = os.open(lock, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError:  # then the checkpoint cannot be written either, and that has its own error
            return None
        if not _try_lock(descriptor):
            os.close(descriptor)
            raise _in_use(path)
        with contextlib.suppress(FileNotFoundError):  # its last holder may just have removed it
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                return descriptor
        os.close(descriptor)


def _is_held(lock: Path) -> bool:
    try:
        status = lock.stat()
    except OSError:
        return False
    return any(os.path.samestat(status, held_file) for held_file in _held)


def _release(lock: Path, descriptor: int) -> None:
    """POSIX must remove the file while it is still locked, and Windows only can once it is shut."""
    with _guard:
        _held[:] = [
            held_file
            for held_file in _held
            if not os.path.samestat(held_file, os.fstat(descriptor))
        ]
        if sys.platform != "win32":
            _remove(lock)
        os.close(descriptor)
        if sys.platform == "win32":
            _remove(lock)


@contextlib.contextmanager
def sole_use(path: Path | None) -> Iterator[None]:
    with contextlib.ExitStack() as release:
        if path is not None:
            lock = storage.companion(path, "lock")
            with _guard:
                if _is_held(lock):
                    raise _in_use(path)
                if (descriptor := _opened(lock, path)) is not None:
                    _held.append(os.fstat(descriptor))
                    release.callback(_release, lock, descriptor)
            for left_by_a_kill in path.parent.glob(f"{glob.escape(lock.stem)}.*.tmp"):
                _remove(left_by_a_kill)
        yield


def _remove(file: Path) -> None:
    with contextlib.suppress(OSError):
        file.unlink()
