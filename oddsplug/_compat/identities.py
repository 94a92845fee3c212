"""Comparing a simulator with the fingerprint in a file of format version 1 or 2."""

from __future__ import annotations

from oddsplug._compat.fingerprint import fingerprint
from oddsplug._simulators.fingerprint.identity import Likeness
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._traces.reading.simulator import trace_of
from oddsplug._util.digests import array_digest


def _as_in_version_2(simulator: Simulator) -> str:
    parts: list[object] = list(definition_of(simulator))
    if (on_a_trace := trace_of(simulator)) is not None:
        parts.append(list(map(array_digest, on_a_trace._stored_arrays)))
    return ":".join(map(fingerprint, parts))


def likeness(stored: str, present: str, simulator: Simulator) -> Likeness:
    """Version 1 had a digest that is no longer made. Version 2 did not record its blind spots."""
    if ":" not in stored:
        return Likeness.INCOMPARABLE
    if stored in (_as_in_version_2(simulator), present):
        return Likeness.UNKNOWN
    return Likeness.DIFFERENT
