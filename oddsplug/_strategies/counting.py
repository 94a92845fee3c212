"""What the loop and the runner ask of a strategy: to count blocks, and when it can end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from oddsplug._stats.block import Block
from oddsplug._util.typing import Array

NEVER = 2**62


class Counting(ABC):
    """Pure functions of `counts`, an integer array with a column for each event.

    This is all that the loop knows. It gets counts from `_start`, and passes each block to
    `_advance`.
    """

    @abstractmethod
    def _start(self, events: int) -> Array:
        """The counts before the first trial."""

    @abstractmethod
    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        """Read a block. Return the new counts, and the last row at which an event finished."""

    @abstractmethod
    def _slack(self, counts: Array) -> tuple[Array, Array]:
        """While fewer successes and fewer failures than these arrive, `_skip` may count them."""

    @abstractmethod
    def _skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        """Add trials among which no event can have finished."""

    @abstractmethod
    def _complete(self, counts: Array) -> Array:
        """Whether each event has finished."""

    @abstractmethod
    def _totals(self, counts: Array) -> tuple[Array, Array]:
        """The successes and the failures that were counted."""


def advance_by_halves(strategy: Counting, counts: Array, block: Block) -> tuple[Array, int]:
    """Read a very large block by halves, skipping each half in which no event can finish."""
    half = block.rows // 2
    counts, early = strategy._advance(counts, block.part(0, half))
    counts, late = strategy._advance(counts, block.part(half, block.rows))
    return counts, half + late if late else early


class Progress(NamedTuple):
    """How far the slowest event has come."""

    share: float | None
    trials_to_go: float | None
    text: str


class Limits(ABC):
    """How long a run may take, so that the runner can refuse it, plan it and show its progress."""

    @abstractmethod
    def _progress(self, counts: Array) -> Progress: ...

    @property
    def _least_trials(self) -> int:
        """The fewest trials in which a run can finish."""
        return 1

    @property
    def _most_trials(self) -> int | None:
        """The most trials that a run takes. None if it may wait without end for an outcome."""
        return None

    @property
    def _cap(self) -> int | None:
        """The most trials that the user said they could afford."""
        return None

    def _can_finish(self, successes: Array, failures: Array) -> Array:
        """Whether each event can finish, given the most of each outcome that a run might see."""
        return np.asarray(successes + failures > 0)

    def _check_source(self, bound: float, recorded: bool) -> None:  # noqa: B027
        """Raise if it cannot finish on such a source. A draw stands for 1 / `bound` trials."""
