"""A simulator's identity as text, and what two identities tell.

An identity is a tag and some digests, with colons between. A digest that did not see everything
ends in a question mark, and one that could not be made at all is that mark alone.
"""

from __future__ import annotations

import contextlib
import enum
import hashlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from oddsplug._identity.hasher import Hasher

_TAG = "3"  # the format version that brought these digests
_shared: ContextVar[Hasher | None] = ContextVar("hasher", default=None)


class Likeness(enum.Enum):
    SAME = enum.auto()
    DIFFERENT = enum.auto()
    UNKNOWN = enum.auto()  # equal as far as they were seen
    INCOMPARABLE = enum.auto()  # format version 1 had a digest that is no longer made


def array_digest(array: np.ndarray[Any, Any]) -> str:
    digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


@contextlib.contextmanager
def sharing(hasher: Hasher) -> Iterator[None]:
    """For many forms of one function, whose data need then be read only once."""
    token = _shared.set(hasher)
    try:
        yield
    finally:
        _shared.reset(token)


def identity_of(value: object) -> str:
    """What a function imports as it runs has its own digest, as it may not be loaded yet."""
    hasher = _shared.get() or Hasher()
    own, imported = hasher(value), hasher.of_imports()
    return f"{_TAG}:{own}{'?' * bool(hasher.unseen)}:{imported or '?'}"


def likeness(stored: str, present: str, earlier: Callable[[], str]) -> Likeness:
    """`earlier` gives the present identity as format version 2 had it, blind spots and all."""
    old, new = stored.split(":"), present.split(":")
    if len(old) == 1:
        return Likeness.INCOMPARABLE
    if old[0] != _TAG:
        return Likeness.UNKNOWN if stored in (earlier(), present) else Likeness.DIFFERENT
    pairs = [(a, b) for a, b in zip(old, new, strict=False) if "?" not in (a, b)]
    if len(old) != len(new) or any(a.rstrip("?") != b.rstrip("?") for a, b in pairs):
        return Likeness.DIFFERENT
    return Likeness.UNKNOWN if "?" in stored + present else Likeness.SAME
