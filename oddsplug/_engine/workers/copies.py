"""Each worker thread's own copy of a simulator, and the signs that copies repeat each other."""

from __future__ import annotations

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from oddsplug._engine.workers.caller_state import CallerState
from oddsplug._engine.workers.environment import Environment
from oddsplug._engine.workers.redrawing import Redrawing
from oddsplug._engine.workers.shared_objects import library_objects
from oddsplug._engine.workers.shipping import Pickled
from oddsplug._engine.workers.turns import Turns
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._stats.block import Block
from oddsplug._util.points import Point
from oddsplug._util.typing import Array
from oddsplug._util.users_code import state_of

_SIGNATURE_CHANGES = 32
Recipe: TypeAlias = Callable[[Point, tuple[Point, ...]], Simulator]


class CopiedGenerators:
    """The generators that came with a simulator, and so begin in one state on every worker."""

    def __init__(self, named: list[tuple[str, object]]) -> None:
        self._watched = [(name, generator, state_of(generator)) for name, generator in named]

    def drawn_from(self, repeat: Callable[[], object]) -> str | None:
        """The name of one that the simulator draws from. `repeat` makes its last draws again.

        One that it seeds afresh for each draw ends a repeat as it began it, and is harmless.
        """
        used = [
            (name, generator, state_of(generator), first)
            for name, generator, first in self._watched
        ]
        self._watched = [
            (name, generator, now) for name, generator, now, first in used if now == first
        ]
        if len(self._watched) == len(used):
            return None
        repeat()
        return next((name for name, generator, now, _ in used if state_of(generator) != now), None)


class Signature:
    """Where and how a worker's outcomes first changed. Honest workers share one 1 time in 2³²."""

    def __init__(self, first_position: int) -> None:
        self.first_position = first_position
        self._changes: list[tuple[int, bytes]] = []
        self._rows = 0
        self._last: Array | None = None

    @property
    def value(self) -> tuple[tuple[int, bytes], ...] | None:
        full = len(self._changes) >= _SIGNATURE_CHANGES
        return tuple(self._changes[:_SIGNATURE_CHANGES]) if full else None

    def see(self, block: Block) -> None:
        if len(self._changes) >= _SIGNATURE_CHANGES or not block.rows:
            return
        outcomes = block.wins
        last = self._last if self._last is not None else outcomes[:1]
        if last.shape[1] != outcomes.shape[1]:
            return  # the coordinator reports a changing shape
        changed = (outcomes != np.concatenate([last, outcomes[:-1]])).any(axis=1)
        for row in np.flatnonzero(changed)[:_SIGNATURE_CHANGES].tolist():
            self._changes.append((self._rows + row, np.packbits(outcomes[row]).tobytes()))
        self._rows += len(outcomes)
        self._last = outcomes[-1:].copy()


class Blueprint(NamedTuple):
    """How a worker gets a simulator. The runs of a sweep share one `recipe`, which is sent once."""

    recipe: Recipe
    setting: Point
    levels: tuple[Point, ...]

    @property
    def key(self) -> Hashable:
        return tuple(tuple(part.items()) for part in (self.setting, *self.levels))


@dataclass(frozen=True)
class Ready:
    """The recipe of a simulator that is already built."""

    simulator: Simulator

    def __call__(self, setting: Point, levels: tuple[Point, ...]) -> Simulator:
        return self.simulator


class Copy(NamedTuple):
    simulator: Simulator
    signature: Signature
    generators: CopiedGenerators
    objects: list[object]  # those of libraries, which other threads may reach too


def _objects_to_watch(simulator: Simulator) -> list[object]:
    if threading.current_thread() is threading.main_thread():  # of a process that has no others
        return []
    _, event_and_condition = definition_of(simulator)
    source = None if simulator.stateless else simulator.source
    return library_objects([source, event_and_condition])


class Copies(ABC):
    """The simulators of one process, by thread and key. `wanted` is False after the call."""

    def __init__(self, state: CallerState) -> None:
        self.state = state
        self._by_thread: dict[tuple[int, Hashable], Copy] = {}
        self._turn = threading.Lock()
        self.turns = Turns()
        self.redrawing = Redrawing(self.turns)
        self.wanted = True
        self.differences: list[str] = []

    @abstractmethod
    def _made(self, key: Hashable) -> tuple[Simulator, CopiedGenerators]: ...

    def _is_shared(self, key: Hashable, simulator: Simulator) -> bool:
        return False

    @contextlib.contextmanager
    def own(self, key: Hashable, position: int) -> Iterator[Copy]:
        if (place := (threading.get_ident(), key)) not in self._by_thread:
            with self._turn:
                simulator, generators = self._made(key)
                objects = _objects_to_watch(simulator)
                self._by_thread[place] = Copy(simulator, Signature(position), generators, objects)
        copy = self._by_thread[place]
        with self._turn if self._is_shared(key, copy.simulator) else contextlib.nullcontext():
            yield copy


class ThreadCopies(Copies):
    """Copies for threads of the user's process. Threads share what cannot be copied, in turns."""

    def __init__(self, state: CallerState) -> None:
        super().__init__(state)
        self.originals: dict[Hashable, Simulator] = {}
        self.refusal = ""

    def _made(self, key: Hashable) -> tuple[Simulator, CopiedGenerators]:
        try:
            return self.originals[key].for_thread(), CopiedGenerators([])
        except Exception as error:
            self.refusal = repr(error)
            return self.originals[key], CopiedGenerators([])

    def _is_shared(self, key: Hashable, simulator: Simulator) -> bool:
        return simulator is self.originals[key]


class Payload(NamedTuple):
    """All that a worker in another process is sent, once for a call."""

    recipe: Pickled
    environment: Environment
    state: CallerState


class ProcessCopies(Copies):
    """Copies for the threads of another process."""

    def __init__(self, payload: Payload) -> None:
        super().__init__(payload.state)
        self._payload = payload
        self._recipes: dict[int, tuple[Recipe, CopiedGenerators]] = {}
        self._stateless: dict[Hashable, Simulator] = {}

    def _made(self, key: Any) -> tuple[Simulator, CopiedGenerators]:
        if key in self._stateless:  # it may be large, and slow to prepare
            return self._stateless[key].for_thread(), CopiedGenerators([])
        if (thread := threading.get_ident()) not in self._recipes:
            recipe, generators = self._payload.recipe.load()
            if not self._recipes:
                self.differences = self._payload.environment.differences()
            self._recipes[thread] = recipe, CopiedGenerators(generators)
        recipe, copied = self._recipes[thread]
        setting, *levels = map(dict, key)
        with self.state.applied():  # the caller has shown the warnings of the same build
            simulator = recipe(setting, tuple(levels))
        if simulator.stateless:
            self._stateless[key] = simulator
        return simulator, copied
