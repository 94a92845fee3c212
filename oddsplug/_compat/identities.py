"""Comparing a simulator with the fingerprint that an older release stored."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from oddsplug._compat.fingerprint import fingerprint
from oddsplug._simulators.fingerprint import identity
from oddsplug._simulators.fingerprint.hashing import Hasher
from oddsplug._simulators.fingerprint.identity import Likeness
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._traces.reading.simulator import trace_of
from oddsplug._util.digests import array_digest

_TAGS = ("3:", "5:")
# A function may hold a result, or an adapter's simulator or waiting model, and so one of these.
# Their members or caches have changed, and PyTensor's graphs even record the lines of our code.
_CHANGED_CLASSES = {
    "oddsplug._engine.run:Run",
    "oddsplug_numpyro._adapter:_Predictive",
    "oddsplug_pymc._adapter:_Predictive",
    "oddsplug_pymc._drawing.forward:Forward",
}


class _ClassesMet(Hasher):
    def __init__(self) -> None:
        super().__init__()
        self.classes: set[str] = set()

    def _parts(self, value: Any) -> Iterable[Any]:
        self.classes.add(f"{type(value).__module__}:{type(value).__name__}")
        return super()._parts(value)


def _holds_a_changed_class(simulator: Simulator) -> bool:
    hasher = _ClassesMet()
    hasher(definition_of(simulator))
    return not _CHANGED_CLASSES.isdisjoint(hasher.classes)


def _digests_of_the_trace(text: str) -> list[str]:
    return text.split(":")[3:]


def _as_in_version_2(simulator: Simulator) -> str:
    parts: list[object] = list(definition_of(simulator))
    if (on_a_trace := trace_of(simulator)) is not None:
        parts.append(list(map(array_digest, on_a_trace._stored_arrays)))
    return ":".join(map(fingerprint, parts))


def _likeness_before_version_3(stored: str, present: str, simulator: Simulator) -> Likeness:
    """Version 1 had a digest that is no longer made. Version 2 did not record its blind spots."""
    if ":" not in stored:
        return Likeness.INCOMPARABLE
    if stored in (_as_in_version_2(simulator), present):
        return Likeness.UNKNOWN
    return Likeness.DIFFERENT


def likeness(stored: str, present: str, simulator: Simulator) -> Likeness:
    if not stored.startswith(_TAGS):
        return _likeness_before_version_3(stored, present, simulator)
    usual = identity.likeness(stored, present)
    same_trace = _digests_of_the_trace(stored) == _digests_of_the_trace(present)
    if usual is Likeness.DIFFERENT and same_trace and _holds_a_changed_class(simulator):
        return Likeness.OUTDATED
    return usual
