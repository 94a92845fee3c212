"""The state of a simulator on a trace, as released fingerprints read it."""

from __future__ import annotations

from typing import Any


def as_fingerprinted(state: dict[str, Any]) -> dict[str, Any]:
    """A `TraceSimulator`'s state with the flag that 0.5.0 had, in the place that it had.

    The fingerprint of a function that holds the simulator reads the keys in order.
    """
    items = list(state.items())
    items.insert(list(state).index("_checked") + 1, ("_sets_a_formula_aside", False))
    return dict(items)
