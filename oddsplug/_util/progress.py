"""The progress display: a live bar in a terminal or notebook, and sparse lines in a log."""

from __future__ import annotations

import contextlib
import html
import math
import sys
from collections.abc import Iterator
from datetime import timedelta
from time import monotonic
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.console import Console
    from rich.live import Live

_QUIET_SECONDS = 0.8
_LONGEST_LOG_GAP = 600.0


def time_left_text(seconds: float | None) -> str:
    if seconds is None:
        return "time left unknown"
    if seconds > 3e9:
        return "over a century left"
    return f"about {timedelta(seconds=round(seconds))} left"


class ProgressDisplay:
    def __init__(self) -> None:
        self._began = monotonic()
        self._due = self._began + _QUIET_SECONDS
        self._console: Console | None = None
        self._live: Live | None = None
        self._notebook_handle: Any = None

    @property
    def is_due(self) -> bool:
        return monotonic() >= self._due

    @contextlib.contextmanager
    def _dispensable(self) -> Iterator[None]:
        """A full disk or a closed stream ends the display, and not the run."""
        try:
            yield
        except (OSError, ValueError):
            self._due = math.inf

    def log(self, text: str) -> None:
        with self._dispensable():
            print(f"oddsplug: {text}", file=sys.stderr, flush=True)

    def show(self, share: float | None, text: str) -> None:
        from rich.console import Console  # slow to import, and a short run shows no progress

        now = monotonic()
        self._due = now + 0.2
        with self._dispensable():
            console = self._console = self._console or Console(stderr=True)
            if console.is_jupyter:
                self._show_in_notebook(share, text)
            elif console.is_terminal and not console.is_dumb_terminal:
                self._show_in_terminal(console, share, text)
            else:
                self._due = now + min(2 * (now - self._began), _LONGEST_LOG_GAP)
                self.log(text)

    def _show_in_terminal(self, console: Console, share: float | None, text: str) -> None:
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        row = Table.grid(padding=(0, 1))
        bar = ProgressBar(total=None if share is None else 1, completed=share or 0, width=16)
        row.add_row(bar, Text(text))
        if self._live is None:
            self._live = Live(
                console=console, auto_refresh=False, transient=True, redirect_stdout=False
            )
            self._live.start()
        self._live.update(row, refresh=True)

    def _show_in_notebook(self, share: float | None, text: str) -> None:
        # rich's own live display would need ipywidgets here.
        from IPython.display import display

        value = "" if share is None else f' value="{share:.3f}"'
        bundle = {
            "text/html": f"<progress{value}></progress> {html.escape(text)}",
            "text/plain": text,
        }
        if self._notebook_handle is None:
            self._notebook_handle = display(bundle, raw=True, display_id=True)
        else:
            self._notebook_handle.update(bundle, raw=True)

    def close(self) -> None:
        if self._live is not None:
            with self._dispensable():
                self._live.stop()
        if self._notebook_handle is not None:
            self._notebook_handle.update({"text/html": "", "text/plain": ""}, raw=True)
