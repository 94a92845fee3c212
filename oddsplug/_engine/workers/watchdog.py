"""A script that ends the workers if their caller dies. Its arguments are process ids.

It is a process of its own because a draw in compiled code can block every thread of a worker. It
imports only the standard library, so that it starts at once.
"""

import contextlib
import os
import signal
import sys
import threading


def kill_descendants(worker: int) -> None:
    """Each worker leads a process group, to which all that it starts belongs."""
    if sys.platform != "win32":
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(worker, signal.SIGKILL)


def main(caller: int, *workers: int) -> None:
    # The input ends with the caller, unless a fork of the caller holds it open.
    reader = threading.Thread(target=os.read, args=(0, 1), daemon=True)
    reader.start()
    while reader.is_alive() and (sys.platform == "win32" or os.getppid() == caller):
        reader.join(0.2)
    for worker in workers:
        kill_descendants(worker)
        with contextlib.suppress(OSError):  # one that is still starting leads no group yet
            os.kill(worker, signal.SIGTERM)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
