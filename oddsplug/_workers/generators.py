"""Noticing that workers repeat each other's draws, as they hold copies of one generator."""

from __future__ import annotations

import pickle
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from oddsplug._block import Block
from oddsplug._typing import Array

_SIGNATURE_CHANGES = 32


def _state(generator: Any) -> bytes:
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    if isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    bits = getattr(generator, "bit_generator", generator)
    return pickle.dumps((bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)))


class CopiedGenerators:
    """The generators that came with a simulator, and so begin in one state on every worker."""

    def __init__(self, named: list[tuple[str, object]]) -> None:
        self._watched = [(name, each, _state(each)) for name, each in named]

    def drawn_from(self, repeat: Callable[[], object]) -> str | None:
        """The name of one that the simulator draws from. `repeat` makes its last draws again.

        One that it seeds afresh for each draw ends a repeat as it began it, and is harmless.
        """
        used = [(name, each, _state(each), first) for name, each, first in self._watched]
        self._watched = [(name, each, now) for name, each, now, first in used if now == first]
        if len(self._watched) == len(used):
            return None
        repeat()
        return next((name for name, each, now, _ in used if _state(each) != now), None)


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
