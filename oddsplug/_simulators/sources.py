"""Where raw draws come from."""

from __future__ import annotations

import functools
import inspect
import numbers
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from time import monotonic
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.async_loop import awaited
from oddsplug._simulators.raw import attributes, snapshot, stack
from oddsplug._simulators.same_call import Calls
from oddsplug._util.typing import Array

_LARGEST_BATCH = 500_000
_BATCH_BYTES = 2**23
_VALUES_AT_ONCE = 2**20
_LONGEST_SPELL = 128
_SHORT_SPELL_SECONDS = 5e-4
_WITH_RAW_WORDS_OF_64_BITS = (
    np.random.PCG64,
    np.random.PCG64DXSM,
    np.random.Philox,
    np.random.SFC64,
)
# Gets the number of draws made so far, and says how many may be made before it is called again.
Restart: TypeAlias = Callable[[int], int]


class BadDraw(ValueError):
    """`place` is within a batch. Whoever knows where that batch lies names the draw."""

    def __init__(self, place: int, problem: str) -> None:
        super().__init__(place, problem)
        self.place, self.problem = place, problem

    def __str__(self) -> str:
        return f"Draw {self.place:,}, counting from 0, {self.problem}"


class Drawn(NamedTuple):
    """`size` draws, and the exception that cut them short, if any.

    The `draws` of a `counted` source are a block of outcomes. Where a draw stands for several
    trials, `ends` counts the trials up to each draw's last, and `values` holds the numbers drawn.
    """

    draws: Any
    size: int
    error: BaseException | None = None
    single_precision: bool = False  # whatever type they have now
    ends: Array | None = None
    values: Array | None = None
    may_have_used_rng: bool = True  # False if only the source drew from it
    rows: Array | None = None  # the stored draw behind each, if they come from a trace


def random_words(rng: np.random.Generator) -> Callable[[], int]:
    """A function that gives 64 random bits.

    A raw word takes a tenth of the time, but has only 32 bits in some generators, such as MT19937.
    """
    if type(rng.bit_generator) in _WITH_RAW_WORDS_OF_64_BITS:
        return rng.bit_generator.random_raw
    return lambda: int(rng.integers(2**64, dtype=np.uint64))


def _keep_batch_memory() -> None:
    """Make glibc reuse one batch's memory for the next, which saves up to a quarter of a run.

    It hands freed memory back to the system beyond twice the largest block that it has ever freed,
    and each page must then be faulted in again. This block is never touched, so it costs nothing.
    """
    np.empty(30 * 2**20, np.uint8)  # one of 32 MiB or more would not count


_keep_batch_memory()


def draws_that_fit(draw_bytes: int) -> int:
    """The largest round number of draws within a batch's memory."""
    fits = min(_BATCH_BYTES // max(draw_bytes, 1), _LARGEST_BATCH)
    sizes: list[int] = [lead * 10**power // 10 for power in range(7) for lead in (10, 25, 50)]
    return max([1, *(size for size in sizes if size <= fits)])


class Source(ABC):
    """What a run may ask of any source of draws.

    Attributes
    ----------
    stepwise : bool
        Whether it can stop within a batch, and go on from there.
    seeded : bool
        Whether its draws depend on its generator alone.
    recorded : bool
        Whether it simulates nothing, and is read by position.
    rewinds : bool
        Whether it can give its earlier draws again.
    counted : bool
        Whether it gives outcomes as a block, with no raw draws for an event to read.
    bound : float or None
        If its draws are numbers up to a bound, each of which stands for 1 / bound trials.
    """

    stepwise: ClassVar[bool] = False
    recorded: ClassVar[bool] = False
    rewinds: ClassVar[bool] = True
    counted: ClassVar[bool] = False
    pace: ClassVar[str]
    seeded: bool

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        """A stepwise source gives fewer than `size` draws once the deadline has passed."""

    def _draw_in_strides(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart
    ) -> Drawn:
        """Draw one at a time, restarting the generator at each stride. For seeded sources."""
        raise NotImplementedError

    def _in_code(self, calls: Calls) -> list[str]:
        """The lines that make the last of these calls again, with the adapter's `simulator`."""
        *earlier, last = [sum(calls.sizes)] if self.stepwise else calls.sizes
        return [
            f"rng = {calls.rng_code}",
            *(f'simulator.source.draw({size}, rng, float("inf"))' for size in earlier),
            f"simulator({last}, rng)",
        ]

    @property
    def contents(self) -> object:
        """What tells this source from another."""
        return self

    @property
    def bound(self) -> float | None:
        return None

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
    """A source of raw draws that makes a batch at a time.

    Parameters
    ----------
    function : callable
        `function(size, rng)` gives that many draws, batch axis first.
    seeded : bool, default True
        Whether the draws depend on `rng` alone.

    See Also
    --------
    Stepwise : One draw at a time.

    Examples
    --------
    >>> from oddsplug import adapters
    >>> dice = adapters.Vectorised(lambda size, rng: rng.integers(1, 7, size))
    """

    function: Callable[[int, np.random.Generator], Any]
    seeded: bool = True
    pace = "vectorised"

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        return as_drawn(self.function(size, rng), size)


def as_drawn(draws: Any, size: int) -> Drawn:
    """What a vectorised function returned."""
    if type(draws) is np.ndarray:
        return Drawn(draws, size)
    draws = awaited(draws)
    return Drawn(raw.as_arrays(draws), size, None, from_single_precision_jax(draws))


def from_single_precision_jax(draws: object) -> bool:
    return type(draws).__module__.startswith("jax") and not sys.modules["jax"].config.jax_enable_x64


def _value_count(draw: Any) -> int:
    draw = attributes(draw) or draw
    if isinstance(draw, dict | list | tuple):
        return sum(map(_value_count, draw.values() if isinstance(draw, dict) else draw))
    return int(np.prod(getattr(draw, "shape", ())))


def _awaiting(step: Callable[[], Any]) -> Any:
    return awaited(step())


def draw_one_by_one(
    step: Callable[[], Any], size: int, deadline: float, restart: Restart | None = None
) -> Drawn:
    """Call `step` until there are `size` draws, time is up or it raises. No draw is dropped."""
    rows: list[Any] = []
    keep, now, first, error = rows.append, monotonic, None, None
    try:
        restart_at = restart(0) if restart else size
        if inspect.isawaitable(first := step()):
            first, step = awaited(first), functools.partial(_awaiting, step)
        scalar = isinstance(first, numbers.Number | np.generic | str)
        keep(first if scalar else snapshot(first))
        size = size if scalar else min(size, 1 + _VALUES_AT_ONCE // max(_value_count(first), 1))
        made, spell, then = 1, 1, now()
        while made < size and then <= deadline:
            if restart and made == restart_at:
                restart_at += restart(made)
            count = min(spell, restart_at - made, size - made)
            if scalar:
                for _ in range(count):
                    keep(step())
            else:
                for _ in range(count):
                    keep(snapshot(step()))
            # Reading the clock costs as much as a quick draw, so those share one reading.
            made, before, then = made + count, then, now()
            spell = (
                min(spell + count, _LONGEST_SPELL) if then - before < _SHORT_SPELL_SECONDS else 1
            )
    except (Exception, KeyboardInterrupt) as caught:
        error = caught
    return Drawn(stack(rows), len(rows), error, from_single_precision_jax(first))


@dataclass
class Stepwise(Source):
    """A source of raw draws that makes one at a time.

    Parameters
    ----------
    bind : callable
        `bind(rng)` gives the function that makes one draw, with no arguments.
    seeded : bool, default True
        Whether the draws depend on `rng` alone.

    See Also
    --------
    Vectorised : A batch at a time, which is faster.

    Examples
    --------
    >>> from oddsplug import adapters
    >>> die = adapters.Stepwise(lambda rng: lambda: rng.integers(1, 7))
    """

    bind: Callable[[np.random.Generator], Callable[[], Any]]
    seeded: bool = True
    stepwise = True
    pace = "one draw a call"

    def draw(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart | None = None
    ) -> Drawn:
        return draw_one_by_one(self.bind(rng), size, deadline, restart)

    def _draw_in_strides(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart
    ) -> Drawn:
        return self.draw(size, rng, deadline, restart)
