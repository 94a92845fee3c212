"""Applying `event` and `given` to raw draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from oddsplug._simulators import guards, raw
from oddsplug._simulators.named import check_distinct, is_lookup, parameter_names
from oddsplug._util.labels import Axes
from oddsplug._util.notes import Note
from oddsplug._util.typing import Array, Condition, Event


def _checked(function: Callable[..., Any], role: str) -> guards.CheckedFunction:
    return guards.CheckedFunction(function, role, is_lookup(function))


class Trials(NamedTuple):
    outcomes: Array
    kept: Array | None  # the draws that met `given`; None if there is no condition
    axes: Axes


class Classifier:
    """Turns raw draws into trials."""

    def __init__(self, event: Event | None = None, given: Condition | None = None) -> None:
        self._event: guards.CheckedFunction | dict[object, guards.CheckedFunction] | None = None
        if isinstance(event, Mapping):
            if not event:
                raise ValueError("The dict of events is empty. Give at least one event.")
            check_distinct(event)
            self._event = {key: _checked(event[key], f"The event {key!r}") for key in event}
        elif event is not None:
            self._event = _checked(event, "`event`")
        self._given = None if given is None else _checked(given, "`given`")
        self.functions = (event, given)
        every = [*event.values(), given] if isinstance(event, Mapping) else [event, given]
        # The rest only pick out a variable by its name.
        self.users_functions = [
            function for function in every if function is not None and not is_lookup(function)
        ]
        self.levels = 1  # how many points of a sweep share its events
        self.notes: tuple[Note, ...] = ()
        self.has_condition = given is not None
        self._is_plain = event is None and given is None

    def __call__(self, draws: Any, size: int) -> Trials:
        if self._is_plain:
            outcomes, axes = guards.read_outcomes(draws, size, "The simulator")
            return Trials(outcomes, None, axes)
        for values in raw.leaves(draws):
            raw.check_length(values, size, "The simulator")
        has_gaps, kept = guards.has_missing(draws), None
        if self._given is not None:
            holds = self._holds(self._given, draws, size, has_gaps)
            draws, kept = (
                guards.without_gaps(draws, ~holds) if has_gaps else draws,
                holds.nonzero()[0],
            )
        if self._event is None:
            outcomes, axes = guards.read_outcomes(draws, size, "The simulator")
        elif isinstance(self._event, dict):
            parts = {key: event(draws, size, has_gaps) for key, event in self._event.items()}
            outcomes, axes = guards.join_events(parts)
        else:
            outcomes, axes = self._event(draws, size, has_gaps)
        if has_gaps and any(event.decides_on_gaps for event in self._events):
            self.notes = (guards.GAPS_LEFT_TO_THE_EVENT,)
        return Trials(outcomes if kept is None else outcomes[kept], kept, axes)

    @property
    def _events(self) -> list[guards.CheckedFunction]:
        if isinstance(self._event, dict):
            return list(self._event.values())
        return [] if self._event is None else [self._event]

    def mismatches(self, draws: Any) -> list[guards.Mismatch]:
        return [
            mismatch
            for function in self.users_functions
            for mismatch in guards.mismatches(function, draws)
        ]

    def described(self, draws: Any) -> str:
        """What the user's functions see of these draws, under their own names for it."""
        names: dict[Any, str] = {}
        for function in self.users_functions:
            names |= parameter_names(function)
        return raw.described(draws, names)

    @staticmethod
    def _holds(given: guards.CheckedFunction, draws: Any, size: int, has_gaps: bool) -> Array:
        holds, _ = given(draws, size, has_gaps)
        if holds.shape[1] != 1:
            raise ValueError(
                f"`given` must give one boolean for each draw, but gave {holds.shape[1]}. "
                "If each column is a condition of its own, such as an age for each row, sweep over "
                'them, as in sweep(simulator, {"k": range(n)}, event=lambda x, k: ..., '
                "given=lambda x, k: x[:, k] > age[k]). Use .all(axis=1) or .any(axis=1) only if "
                "the one condition is that all of them hold, or that any does."
            )
        return holds[:, 0]
