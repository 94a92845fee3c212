"""Keeping the threads of one process from using a library's stateful object at the same time."""

from __future__ import annotations

import contextlib
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from oddsplug._engine.workers.shared_objects import has_changed, snapshot

_CHANGES_FORGIVEN = 1  # an object may set itself up when it is first used


@dataclass(eq=False)
class Turn:
    """What is known of a task's draws, once they have ended."""

    had_company: bool = False  # whether another thread drew meanwhile
    is_spoilt: bool = False  # whether they must be made again


class Turns:
    """Threads draw side by side, until an object that they share is seen to keep changing.

    `reason` then names its class, and they draw one at a time.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._drawing: set[Turn] = set()
        self._wish_to_be_alone = 0
        self._one_at_a_time = threading.Lock()
        self._holders: dict[int, set[int]] = defaultdict(set)  # the threads that reach an object
        self._changes = 0
        self.reason = ""

    @contextlib.contextmanager
    def alone(self) -> Iterator[None]:
        """A context in which no other thread draws."""
        with self._changed:
            self._wish_to_be_alone += 1
            self._changed.wait_for(lambda: not self._drawing)
        try:
            with self._one_at_a_time:
                yield
        finally:
            with self._changed:
                self._wish_to_be_alone -= 1
                self._changed.notify_all()

    def _join(self, turn: Turn, objects: Sequence[object]) -> bool:
        """Returns False if the threads have come to take turns."""
        with self._changed:
            self._changed.wait_for(lambda: self.reason or not self._wish_to_be_alone)
            if self.reason:
                return False
            for each in objects:
                self._holders[id(each)].add(threading.get_ident())
            self._drawing.add(turn)
            if len(self._drawing) > 1:
                for other in self._drawing:
                    other.had_company = True
            return True

    def _leave(self, turn: Turn, changed: Sequence[object], changes_before: int) -> None:
        with self._changed:
            shared = [each for each in changed if len(self._holders[id(each)]) > 1]
            if shared and turn.had_company:
                for other in self._drawing:
                    other.is_spoilt = True
                # Tasks that ran side by side have all seen the same change.
                self._changes = max(self._changes, changes_before + 1)
                if self._changes > _CHANGES_FORGIVEN:
                    self.reason = self.reason or type(shared[0]).__name__
            self._drawing.remove(turn)
            self._changed.notify_all()

    @contextlib.contextmanager
    def turn(self, objects: Sequence[object]) -> Iterator[Turn]:
        """A context in which to draw from a simulator that reaches these objects."""
        turn = Turn()
        if not self._join(turn, objects):
            with self.alone():
                yield turn
            return
        changes_before, changed = self._changes, []
        try:
            before = list(map(snapshot, objects))
            yield turn
            pairs = zip(objects, before, strict=True)
            changed = [each for each, was in pairs if has_changed(was, snapshot(each))]
        finally:
            self._leave(turn, changed, changes_before)
