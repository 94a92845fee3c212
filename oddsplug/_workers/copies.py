"""The simulators that one process's threads draw from. No two threads share one."""

from __future__ import annotations

import contextlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from oddsplug._simulators.simulator import Simulator
from oddsplug._workers.generators import CopiedGenerators, Signature
from oddsplug._workers.shipping import Parcel
from oddsplug._workers.surroundings import Surroundings

Recipe: TypeAlias = Callable[[Hashable], Simulator]


@dataclass(frozen=True)
class Ready:
    """The recipe of a simulator that is already built."""

    simulator: Simulator

    def __call__(self, key: Hashable) -> Simulator:
        return self.simulator


class Copy(NamedTuple):
    simulator: Simulator
    signature: Signature
    generators: CopiedGenerators


class Copies(ABC):
    def __init__(self) -> None:
        self._own: dict[tuple[int, Hashable], Copy] = {}
        self._turn = threading.Lock()
        self.wanted = True
        self.differences: list[str] = []

    @abstractmethod
    def _made(self, key: Hashable) -> tuple[Simulator, CopiedGenerators]: ...

    def _is_shared(self, key: Hashable, simulator: Simulator) -> bool:
        return False

    @contextlib.contextmanager
    def own(self, key: Hashable, position: int) -> Iterator[Copy]:
        if (place := (threading.get_ident(), key)) not in self._own:
            with self._turn:
                simulator, generators = self._made(key)
                self._own[place] = Copy(simulator, Signature(position), generators)
        copy = self._own[place]
        with self._turn if self._is_shared(key, copy.simulator) else contextlib.nullcontext():
            yield copy


class Duplicated(Copies):
    """For the threads of the user's own process. They take turns with what cannot be copied."""

    def __init__(self) -> None:
        super().__init__()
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


class Shipment(NamedTuple):
    parcel: Parcel
    surroundings: Surroundings


class Unpacked(Copies):
    """For the threads of another process."""

    def __init__(self, shipment: Shipment) -> None:
        super().__init__()
        self._shipment = shipment
        self._recipes: dict[int, tuple[Recipe, CopiedGenerators]] = {}
        self._stateless: dict[Hashable, Simulator] = {}

    def _made(self, key: Hashable) -> tuple[Simulator, CopiedGenerators]:
        if key in self._stateless:  # it may be large, and slow to prepare
            return self._stateless[key].for_thread(), CopiedGenerators([])
        if (thread := threading.get_ident()) not in self._recipes:
            recipe, generators = self._shipment.parcel.opened()
            if not self._recipes:
                self.differences = self._shipment.surroundings.differences()
            self._recipes[thread] = recipe, CopiedGenerators(generators)
        recipe, copied = self._recipes[thread]
        simulator = recipe(key)
        if simulator.stateless:
            self._stateless[key] = simulator
        return simulator, copied
