"""One call's workers, clock and progress display, which any number of runs share in turn."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from time import monotonic
from types import TracebackType
from typing import Protocol

from oddsplug._results import messages
from oddsplug._running.lock import sole_use
from oddsplug._running.progress import ProgressDisplay
from oddsplug._running.session import Session
from oddsplug._running.settings import Settings
from oddsplug._warnings import OddsplugWarning, Remark, warn
from oddsplug._workers.pool import Pool

_TICK_SECONDS = 0.1
_SHORTEST_TURN_SECONDS = 0.005  # a turn costs about a tenth of a millisecond
_UPKEEP_SECONDS = 0.9
_UPKEEP_SHARE = 0.03


class Overseer(Protocol):
    """What is done about once a second, however many runs there are."""

    def progress(self) -> tuple[float | None, str]:
        """The share of the work that is done, and a line about it."""

    def upkeep(self) -> None:
        """Check the draws so far, and write the checkpoint."""


class Sitting:
    """A context that holds the checkpoint's lock and the workers.

    `halted` is why no run may go on, if there is a reason. `current` is the run last stepped.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.pool = settings, Pool(settings.executor, settings.cores)
        self.halted: str | None = None
        self.current: Session | None = None
        self._display, self._opened = ProgressDisplay(), contextlib.ExitStack()
        self._warned: set[str] = set()
        self.start_clock()
        self._upkeep_due = self._began + _UPKEEP_SECONDS
        self._longest_turn = 0.0

    def __enter__(self) -> Sitting:
        self._opened.enter_context(sole_use(self.settings.checkpoint))
        self._opened.callback(self.pool.close)
        self._opened.callback(self._display.close)
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._opened.close()

    def start_clock(self) -> None:
        """`max_time` leaves out the checks of a checkpoint, or a short call would never get on."""
        self._began: float = monotonic()
        self._stop_at = self._began + (self.settings.max_time or math.inf)

    @property
    def seconds(self) -> float:
        return monotonic() - self._began

    def tell(self, line: str) -> None:
        if self.settings.progressbar:
            self._display.log(line)

    def advance(self, sessions: Sequence[Session], overseer: Overseer) -> None:
        """Step the runs in turn until each has ended. If one raises, all end where they are."""
        reason = "error"
        try:
            if self.halted is None:
                self.halted = self._take_turns(sessions, overseer)
            reason = self.halted or reason
        except KeyboardInterrupt:
            reason = self.halted = "interrupt"
        finally:
            for session in sessions:
                session.halt(reason)

    def _take_turns(self, sessions: Sequence[Session], overseer: Overseer) -> str | None:
        ready = deque(session for session in sessions if session.stop is None)
        waiting: set[object] = set()
        while ready or waiting:
            if (now := monotonic()) >= self._stop_at:
                for self.current in sessions:
                    if self.current.stop is None:
                        self.current.raise_pending()
                return "max_time"
            self._tick(now, overseer)
            patience = 0 if ready else min(_TICK_SECONDS, self._stop_at - now)
            for owner in self.pool.replies(patience):
                if isinstance(owner, Session) and owner in waiting:
                    waiting.remove(owner)
                    ready.append(owner)
            if ready:
                self.pool.sharers = len(ready) + len(waiting)
                session = ready.popleft()
                can_go_on = self._give_turn(session)
                if session.stop is None:
                    ready.append(session) if can_go_on else waiting.add(session)
        return None

    def _give_turn(self, session: Session) -> bool:
        """Among many, a run's first turn is one batch, so that all soon have an interval."""
        turn = max(_TICK_SECONDS / self.pool.sharers, _SHORTEST_TURN_SECONDS)
        turn = turn if session.draws_read or self.pool.sharers == 1 else 0
        self.current, began = session, monotonic()
        can_go_on = session.step(min(began + turn, self._stop_at))
        if not all(each.source.stepwise for each in session.simulators):
            self._longest_turn = max(self._longest_turn, monotonic() - began)
        return can_go_on

    def _tick(self, now: float, overseer: Overseer) -> None:
        if self.settings.progressbar and self._display.is_due:
            self._display.show(*overseer.progress())
        if now >= self._upkeep_due:
            self.as_upkeep(overseer.upkeep)

    def as_upkeep(self, work: Callable[[], None]) -> None:
        """The longer it takes, the later the next is due."""
        began = monotonic()
        work()
        self._upkeep_due = began + max(_UPKEEP_SECONDS, (monotonic() - began) / _UPKEEP_SHARE)

    def save(self, write: Callable[[], None]) -> None:
        try:
            write()
        except OSError as error:  # a full disk must not cost the draws that are still in memory
            text = f"The checkpoint is out of date; keep the result with `save`. {error}"
            self.warn_once([Remark("checkpoint", text, OddsplugWarning)])

    def warn_once(self, remarks: Iterable[Remark]) -> None:
        for kind, text, category in remarks:
            if kind not in self._warned:
                self._warned.add(kind)
                warn(text, category)

    def remarks(self, batch_size: int | None) -> list[Remark]:
        """What made the call slower than it was meant to be."""
        found, allowed = [], self.settings.max_time or math.inf
        slack = max(allowed / 2, 0.5)
        if batch_size != 1 and min(self._longest_turn, self.seconds - allowed) > slack:
            found.append(
                Remark("overrun", messages.overrun(self.seconds, allowed), OddsplugWarning)
            )
        if (why := self.pool.why_threads_took_turns) and self.seconds > 1:
            found.append(Remark("turns", messages.took_turns(why), OddsplugWarning))
        return found
