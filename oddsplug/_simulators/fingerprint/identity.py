"""A simulator's identity, or fingerprint, and whether two are alike.

An identity is a tag and some digests, with colons between. A digest that did not see everything
ends in a question mark, and one that could not be made at all is that mark alone.
"""

from __future__ import annotations

import enum
import hashlib
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Protocol

from oddsplug._simulators.fingerprint.hashing import SAMPLED, Hasher, LargeValues, SamplingHasher
from oddsplug._util.typing import Array

# The format version in which some simulator's identity last changed. Runs store it.
IDENTITY_VERSION = 7
# Each tag is the format version that brought its digests.
_WHOLE_TAG, _SAMPLED_TAG = "3", "5"
# The digest of what lay wholly beyond a hasher's limits.
_NOTHING_SEEN = hashlib.sha256(b"?").hexdigest()[:32]

_hasher_in_use: ContextVar[Hasher | None] = ContextVar("hasher", default=None)


class Identified(Protocol):
    def identity(self) -> str: ...


def identity_of(value: object, stored: Sequence[Array] | None = None) -> str:
    """`stored` holds the arrays of a trace.

    What a function imports as it runs has its own digest, as it may not be loaded yet.
    """
    hasher = _hasher_in_use.get() or Hasher()
    digests = [hasher(value), hasher.of_imports() or "?"]
    if stored is not None:
        digests.append(Hasher()([hasher.of_stored(array) for array in stored]))
    if hasher.unseen:
        digests[0] += "?"
    tag = _SAMPLED_TAG if SAMPLED in hasher.unseen else _WHOLE_TAG
    return ":".join([tag, *digests])


def is_sampled(identity: str) -> bool:
    return identity.startswith(f"{_SAMPLED_TAG}:")


class Fingerprints:
    """Makes the identities of one call's simulators. Large data that they share are read once.

    Unless they are to be `whole`, as for a checkpoint, large data are only sampled.
    """

    def __init__(self, whole: bool) -> None:
        self._whole = whole
        self._large: dict[type[Hasher], LargeValues] = {Hasher: {}, SamplingHasher: {}}

    def _by(self, kind: type[Hasher], simulator: Identified) -> str:
        token = _hasher_in_use.set(kind(large=self._large[kind]))
        try:
            return simulator.identity()
        finally:
            _hasher_in_use.reset(token)

    def of(self, simulator: Identified) -> str:
        return self._by(Hasher if self._whole else SamplingHasher, simulator)

    def whole(self, sampled: str, simulator: Identified) -> str:
        """The identity of all the data, if `sampled` read only a part of them and still holds."""
        if not is_sampled(sampled) or self.like(sampled, simulator) != sampled:
            return ""
        return self._by(Hasher, simulator)

    def like(self, stored: str, simulator: Identified) -> str:
        """The simulator's identity, made as a stored one was, so that the two compare."""
        return self._by(SamplingHasher if is_sampled(stored) else Hasher, simulator)


class Likeness(enum.Enum):
    SAME = enum.auto()
    SAME_SAMPLE = enum.auto()  # equal in the sample that was read of large data
    UNKNOWN = enum.auto()  # equal as far as they could be seen
    INCOMPARABLE = enum.auto()  # made in a way that is no longer known
    OUTDATED = enum.auto()  # different, but so it would be if only oddsplug had changed
    DIFFERENT = enum.auto()


def likeness(stored: str, present: str) -> Likeness:
    old, new = stored.split(":"), present.split(":")
    if len(old) != len(new):
        return Likeness.DIFFERENT
    for old_digest, new_digest in zip(old, new, strict=True):
        both = {old_digest.rstrip("?"), new_digest.rstrip("?")}
        if len(both) > 1 and both.isdisjoint({"", _NOTHING_SEEN}):
            return Likeness.DIFFERENT
    if is_sampled(stored):
        return Likeness.SAME_SAMPLE
    return Likeness.UNKNOWN if "?" in stored + present else Likeness.SAME
