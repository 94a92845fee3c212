"""The library objects that a simulator reaches, and snapshots that show when one has changed."""

from __future__ import annotations

import asyncio
import queue
import threading
import types
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from oddsplug._simulators.mentions import Mentions, attributes_of
from oddsplug._util.users_code import GENERATORS, LOCKS, is_third_party, is_users

Snapshot: TypeAlias = dict[tuple[object, ...], object]
_MOST_VALUES, _MOST_ITEMS = 1000, 100
_PLAIN = (int, str, bytes, types.NoneType)
_MADE_FOR_THREADS = (
    *LOCKS,
    threading.Condition,
    threading.Semaphore,
    threading.local,
    queue.Queue,
    queue.SimpleQueue,
    asyncio.Lock,
    asyncio.Semaphore,
)


def _is_a_librarys(kind: type) -> bool:
    return any(is_third_party(base.__module__) for base in kind.__mro__)


@dataclass
class _Reached(Mentions):
    """It stops at a library's object, which is watched whole."""

    objects: list[object] = field(default_factory=list)
    has_lock: bool = False

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if issubclass(kind, _MADE_FOR_THREADS):
            self.has_lock = True
            return ()
        if _is_a_librarys(kind) and not issubclass(kind, type) and attributes_of(value):
            self.objects.append(value)
            return [kind]  # a subclass's methods may name more
        return super()._parts(value)


def library_objects(root: object) -> list[object]:
    """Those that the user's code reaches, unless it or they arrange for threads themselves."""
    reached = _Reached.of(root)
    if reached.has_lock or {"get_ident", "current_thread"} & reached.library_names:
        return []
    return [each for each in reached.objects if snapshot(each) is not None]


def _members(value: Any) -> list[tuple[object, object]]:
    """Each is copied in one step, as another thread may be changing it."""
    kind = type(value)
    if issubclass(kind, dict):
        items = list(dict.items(value)) if len(value) <= _MOST_VALUES else []
        return [(key, item) for key, item in items if isinstance(key, _PLAIN)]
    if kind in (list, tuple):
        return list(enumerate(value[:_MOST_ITEMS]))
    if kind is deque:
        return list(enumerate(list(value)[:_MOST_ITEMS]))
    if issubclass(kind, type) or not (_is_a_librarys(kind) or is_users(kind.__module__)):
        return []
    # A class may keep one lock for all its objects.
    of_class = [item for item in list(vars(kind).items()) if _is_a_librarys(type(item[1]))]
    return [*of_class, *list((attributes_of(value) or {}).items())]


def snapshot(root: object) -> Snapshot | None:
    """The values nearest to an object, by their paths. None if it holds a lock."""
    values: Snapshot = {}
    waiting: deque[tuple[tuple[object, ...], Any]] = deque([((), root)])
    seen: dict[int, object] = {}  # each is held, so that no id is reused
    while waiting and len(values) < _MOST_VALUES:
        path, value = waiting.popleft()
        kind = type(value)
        if issubclass(kind, _MADE_FOR_THREADS):
            return None
        if kind in (*_PLAIN, bool) or issubclass(kind, GENERATORS):
            values[path] = value  # a generator may be drawn from by all, but not replaced
        elif issubclass(kind, (float, np.generic)):
            values[path] = repr(value)  # NaN then equals itself
        elif kind is np.ndarray:
            values[path] = value.flat[:_MOST_VALUES].tobytes()
        else:
            values[path] = kind
            if id(value) not in seen:
                seen[id(value)] = value
                waiting.extend(((*path, key), member) for key, member in _members(value))
    return values


def has_changed(before: Snapshot | None, after: Snapshot | None) -> bool:
    """A value that was only added is no change, as that is how a cache fills."""
    if before is None or after is None:
        return False
    return any(after.get(path, value) != value for path, value in before.items())


def has_grown(before: Snapshot | None, after: Snapshot | None) -> bool:
    return before is not None and after is not None and not after.keys() <= before.keys()
