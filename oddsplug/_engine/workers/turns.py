"""Keeping the threads of one process from using a library's stateful object at the same time."""

from __future__ import annotations

import contextlib
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from oddsplug._engine.workers.shared_objects import has_changed, has_grown, snapshot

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
        self._grown: set[int] = set()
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

    def _shared(self, turn: Turn, objects: Sequence[object]) -> list[object]:
        return [each for each in objects if turn.had_company and len(self._holders[id(each)]) > 1]

    def _leave(
        self, turn: Turn, changed: Sequence[object], grown: Sequence[object], changes_before: int
    ) -> None:
        with self._changed:
            shared = self._shared(turn, changed)
            # A new value may be scratch, which drawing again shows as a change. Or it may be a
            # cache that goes on filling, so the draws are made again only once for each object.
            newly_grown = set(map(id, self._shared(turn, grown))) - self._grown
            self._grown |= newly_grown
            if shared or newly_grown:
                for other in self._drawing:
                    other.is_spoilt = True
            if shared:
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
        changes_before, changed, grown = self._changes, [], []
        try:
            before = list(map(snapshot, objects))
            yield turn
            for each, was in zip(objects, before, strict=True):
                now = snapshot(each)
                if has_changed(was, now):
                    changed.append(each)
                elif has_grown(was, now):
                    grown.append(each)
        finally:
            self._leave(turn, changed, grown, changes_before)
