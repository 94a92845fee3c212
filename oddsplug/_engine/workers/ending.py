"""How one of our worker processes learns that the call has ended, so that it can clean up."""

from __future__ import annotations

import contextlib
import signal
from collections.abc import Iterator
from multiprocessing.connection import Connection


class _Listener:
    """On any other worker it hears nothing."""

    def __init__(self) -> None:
        self._pipe: Connection | None = None
        self._is_drawing = False

    def listen(self, pipe: Connection) -> None:
        """The caller writes to `pipe` as the call ends, and later interrupts any slow draw."""
        self._pipe = pipe
        signal.signal(signal.SIGINT, self._interrupt)

    def _interrupt(self, *_: object) -> None:
        if self._is_drawing:  # an idle worker would print a traceback
            raise KeyboardInterrupt

    @property
    def call_has_ended(self) -> bool:
        return self._pipe is not None and self._pipe.poll()

    @contextlib.contextmanager
    def drawing(self) -> Iterator[None]:
        self._is_drawing = True
        try:
            yield
        finally:
            self._is_drawing = False


listener = _Listener()
