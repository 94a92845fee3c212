"""Where raw draws come from."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple, Protocol

import numpy as np

from oddsplug._simulators import raw

_VALUES_AT_ONCE = 2**20
_LONGEST_STRIDE = 32
_QUICK_SECONDS = 1e-4


class Drawn(NamedTuple):
    """`size` draws, and the exception that cut them short, if any."""

    draws: Any
    size: int
    error: BaseException | None = None


class Source(Protocol):
    @property
    def stepwise(self) -> bool:
        """Whether draws come one by one, so that a batch can be left and taken up again."""

    @property
    def seeded(self) -> bool:
        """Whether the draws are meant to depend on the generator alone."""

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        """A stepwise source gives fewer than `size` draws once the deadline has passed."""


@dataclass(frozen=True)
class Vectorised:
    function: Callable[[int, np.random.Generator], Any]
    seeded: bool = True
    stepwise = False

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        draws = self.function(size, rng)
        return Drawn(draws if type(draws) is np.ndarray else raw.as_arrays(draws), size)


def _value_count(draw: Any) -> int:
    if isinstance(draw, dict | list | tuple):
        return sum(map(_value_count, draw.values() if isinstance(draw, dict) else draw))
    return draw.size if isinstance(draw, np.ndarray) else 1


def draw_one_by_one(step: Callable[[], Any], size: int, deadline: float) -> Drawn:
    """Call `step` until there are `size` draws, time is up or it raises. No draw is dropped."""
    rows: list[Any] = []
    keep, now, error = rows.append, monotonic, None
    try:
        first = step()
        if isinstance(first, numbers.Number | np.generic | str):
            keep(first)
            stride, then = 1, now()
            while len(rows) < size and then <= deadline:
                for _ in range(min(stride, size - len(rows))):
                    keep(step())
                # Reading the clock costs as much as a quick draw, so those share one reading.
                before, then = then, now()
                stride = min(2 * stride, _LONGEST_STRIDE) if then - before < _QUICK_SECONDS else 1
        else:
            keep(_snapshot(first))
            for _ in range(min(size - 1, _VALUES_AT_ONCE // max(_value_count(first), 1))):
                if now() > deadline:
                    break
                keep(_snapshot(step()))
    except (Exception, KeyboardInterrupt) as caught:
        error = caught
    return Drawn(raw.stack(rows), len(rows), error)


def _snapshot(draw: Any) -> Any:
    """A simulator may fill the same array or dict on every call."""
    if isinstance(draw, dict):
        return {key: _snapshot(value) for key, value in draw.items()}
    if isinstance(draw, np.ndarray):
        return draw.copy()
    if type(draw) in (list, tuple):
        return [_snapshot(value) for value in draw]
    if isinstance(draw, tuple) and hasattr(draw, "_make"):
        return draw._make(map(_snapshot, draw))
    return draw if isinstance(draw, float | int | np.generic) else copy.copy(draw)


@dataclass(frozen=True)
class Stepwise:
    """`bind(rng)` gives the function that makes one draw."""

    bind: Callable[[np.random.Generator], Callable[[], Any]]
    seeded: bool = True
    stepwise = True

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        return draw_one_by_one(self.bind(rng), size, deadline)
