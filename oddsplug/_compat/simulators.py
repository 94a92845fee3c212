"""How earlier releases called a user's function, and let an adapter change its notes."""

from __future__ import annotations

import weakref
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from oddsplug._simulators.signatures import Caller
    from oddsplug._simulators.simulator import Simulator


def earlier_callers(caller: Caller) -> list[Caller]:
    """Format versions 1 and 2 left `random_seed` at its default, and had seeds of 32 bits."""
    if caller.rng_name == "random_seed":
        return [replace(caller, rng_name=None)]
    return [replace(caller, wide_seeds=True)] if caller.rng_name == "seed" else []


class _ListedNotes(tuple[str, ...]):
    """Notes that were set from a list. In 0.4.0 they stayed one, and in 0.5.0 became a tuple."""

    _simulator: Simulator

    def __new__(cls, texts: Iterable[str], simulator: Simulator) -> Self:
        notes = super().__new__(cls, texts)
        notes._simulator = simulator
        return notes

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (tuple(self),)

    def __add__(self, more: Any) -> Any:
        return [*self, *more] if isinstance(more, list) else super().__add__(more)

    def append(self, text: str) -> None:
        self.extend([text])

    def extend(self, texts: Iterable[str]) -> None:
        self._simulator.notes = [*self._simulator.notes, *texts]


# By id. An attribute would change the fingerprint of whatever holds the simulator.
_given_a_list: weakref.WeakValueDictionary[int, Simulator] = weakref.WeakValueDictionary()


def remember_how_set(simulator: Simulator, notes: Iterable[str]) -> None:
    if isinstance(notes, list):
        _given_a_list[id(simulator)] = simulator


def notes_as_set(simulator: Simulator, texts: tuple[str, ...]) -> tuple[str, ...]:
    return _ListedNotes(texts, simulator) if id(simulator) in _given_a_list else texts
