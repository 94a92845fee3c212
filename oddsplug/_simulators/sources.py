"""Where raw draws come from."""

from __future__ import annotations

import numbers
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Any, ClassVar, NamedTuple

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.fields import attributes, snapshot, stack
from oddsplug._typing import Array

_LARGEST_BATCH = 500_000
_BATCH_BYTES = 2**23
_VALUES_AT_ONCE = 2**20
_LONGEST_STRIDE = 32
_QUICK_SECONDS = 1e-4


class Drawn(NamedTuple):
    """`size` draws, and the exception that cut them short, if any."""

    draws: Any
    size: int
    error: BaseException | None = None
    single_precision: bool = False  # whatever type they have now


class Places(NamedTuple):
    """Outcomes, as the sorted places of the successes or else of the failures."""

    rows: int
    places: Array
    of_successes: bool

    def outcomes(self) -> Array:
        outcomes = np.full(self.rows, not self.of_successes)
        outcomes[self.places] = self.of_successes
        return outcomes


def draws_that_fit(draw_bytes: int) -> int:
    """The largest round number of draws within a batch's memory."""
    fits = min(_BATCH_BYTES // max(draw_bytes, 1), _LARGEST_BATCH)
    sizes: list[int] = [lead * 10**power // 10 for power in range(7) for lead in (10, 25, 50)]
    return max([1, *(size for size in sizes if size <= fits)])


class Source(ABC):
    """A `stepwise` source can leave a batch and take it up again. A `seeded` one draws from its
    generator alone. A `recorded` one simulates nothing, and is read by position. A `counted` one
    gives `Places`.
    """

    stepwise: ClassVar[bool] = False
    recorded: ClassVar[bool] = False
    counted: ClassVar[bool] = False
    pace: ClassVar[str]
    seeded: bool

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        """A stepwise source gives fewer than `size` draws once the deadline has passed."""

    @property
    def contents(self) -> object:
        """What tells this source from another."""
        return self

    @property
    def gets_generator(self) -> bool:
        """Whether the simulator's own code gets the generator, so that its use of it shows."""
        return self.seeded

    def in_full(self) -> Iterator[Drawn]:
        """All its draws, in stretches, if they are at hand before a run."""
        return iter(())

    def begin_run(self) -> None:  # noqa: B027
        """A new run is about to read from position 0."""

    def seek(self, position: int) -> None:  # noqa: B027
        """The next draw is the one at this position of the run."""


@dataclass
class Vectorised(Source):
    """Raw draws from `function(size, rng)`, batch axis first.

    `seeded` says whether they depend on `rng` alone.
    """

    function: Callable[[int, np.random.Generator], Any]
    seeded: bool = True
    pace = "vectorised"

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        draws = self.function(size, rng)
        if type(draws) is np.ndarray:
            return Drawn(draws, size)
        return Drawn(raw.as_arrays(draws), size, None, _from_single_precision_jax(draws))


def _from_single_precision_jax(draws: object) -> bool:
    return type(draws).__module__.startswith("jax") and not sys.modules["jax"].config.jax_enable_x64


def _value_count(draw: Any) -> int:
    draw = attributes(draw) or draw
    if isinstance(draw, dict | list | tuple):
        return sum(map(_value_count, draw.values() if isinstance(draw, dict) else draw))
    return int(np.prod(getattr(draw, "shape", ())))


def draw_one_by_one(step: Callable[[], Any], size: int, deadline: float) -> Drawn:
    """Call `step` until there are `size` draws, time is up or it raises. No draw is dropped."""
    rows: list[Any] = []
    first = None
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
            keep(snapshot(first))
            for _ in range(min(size - 1, _VALUES_AT_ONCE // max(_value_count(first), 1))):
                if now() > deadline:
                    break
                keep(snapshot(step()))
    except (Exception, KeyboardInterrupt) as caught:
        error = caught
    return Drawn(stack(rows), len(rows), error, _from_single_precision_jax(first))


@dataclass
class Stepwise(Source):
    """Raw draws one at a time. `bind(rng)` gives the function that makes one, with no arguments.

    `seeded` says whether they depend on `rng` alone.
    """

    bind: Callable[[np.random.Generator], Callable[[], Any]]
    seeded: bool = True
    stepwise = True
    pace = "one draw a call"

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        return draw_one_by_one(self.bind(rng), size, deadline)
