"""The fields that our records have gained since 0.5.0, whose fingerprints did not have them.

A simulator may hold a result, as from a pilot run. If you add a field to anything that a result
holds, put it last, give it a default and list it here.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

_ANY = object()  # in place of a default, for a field that says nothing about the result
_ADDED: dict[str, dict[str, Any]] = {
    "oddsplug._engine.run:Run": {"paired": False},
    "oddsplug._engine.sampling.stream:SimulatorInfo": {"limits": None, "identity_version": _ANY},
    "oddsplug._engine.sampling.stream:Stream": {"shares": None},
    "oddsplug._traces.posterior.root:LevelInterval": {"high_is_bound": False, "notes": ()},
}
_WAITING_MODEL = "oddsplug._simulators.waiting:WaitingModel"
# A waiting model holds the text of an error, which had this advice in 0.5.0.
_PRESENT_ADVICE = (
    "If their mean is the answer, pass shares to from_shares, or a function of importance weights "
    "to from_probabilities."
)
_RELEASED_ADVICE = (
    "If these are probabilities, shares or importance weights whose mean is the answer, pass the "
    "function to from_probabilities."
)


def _fields_to_leave_out(value: Any) -> Collection[str]:
    """The added fields, unless they hold something that the others do not."""
    name = f"{type(value).__module__}:{type(value).__name__}"
    if name == _WAITING_MODEL:  # any `build` was made from its `inputs`
        return () if value.build is None else ("inputs",)
    added = _ADDED.get(name, {})
    for field, default in added.items():
        if default is not _ANY and getattr(value, field) != default:
            return ()
    return added


def with_released_fields(value: Any, reduced: list[Any]) -> list[Any]:
    """What 0.5.0 would have had in place of `reduced`, which is what `__reduce_ex__` gave."""
    added = _fields_to_leave_out(value)
    if not added:
        return reduced
    make, arguments, state, *rest = reduced
    if isinstance(value, tuple):
        return [make, arguments[: -len(added)], state, *rest]
    state = {key: state[key] for key in state if key not in added}
    if "remark" in state:
        state["remark"] = state["remark"].replace(_PRESENT_ADVICE, _RELEASED_ADVICE)
    return [make, arguments, state, *rest]


def with_added_fields(value: Any) -> Any:
    """Fill in the defaults of named tuples, at any depth. Pickle's protocols 0 and 1 do not."""
    if type(value) is tuple:
        return tuple(map(with_added_fields, value))
    if isinstance(value, tuple) and type(value).__module__.startswith("oddsplug."):
        return type(value)(*map(with_added_fields, value))
    return value
