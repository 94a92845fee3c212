"""What the loop and the estimates ask of any strategy."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

from oddsplug._scales import Scale
from oddsplug._strategies.block import Block
from oddsplug._typing import Array

NEVER = 2**62


class Progress(NamedTuple):
    """How far the slowest event has come."""

    share: float | None
    trials_to_go: float | None
    text: str


class Procedure(Protocol):
    """A strategy as pure functions of `counts`, an integer array with a column for each event."""

    @property
    def strategy(self) -> Any: ...

    @property
    def name(self) -> str: ...

    @property
    def scale(self) -> Scale: ...

    @property
    def rmse_bound(self) -> float:
        """NaN if there is no guarantee."""

    @property
    def interval_kind(self) -> str: ...

    @property
    def least_draws(self) -> int:
        """No run can finish in fewer trials."""

    def start(self, events: int) -> Array: ...

    def slack(self, counts: Array) -> tuple[Array, Array]:
        """While fewer successes and fewer failures than these arrive, `skip` may count them."""

    def skip(self, counts: Array, successes: Array, failures: Array) -> Array: ...

    def advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        """Read a block. Return the new counts and the last row at which an event finished."""

    def complete(self, counts: Array) -> Array: ...

    def can_finish(self, successes: Array, failures: Array) -> Array:
        """For each event, from the most of each outcome that a run might see."""

    def totals(self, counts: Array) -> tuple[Array, Array]:
        """The successes and the failures that were counted."""

    def point(self, counts: Array) -> tuple[Array, Array]:
        """The estimate and its standard error, for finished events."""

    def interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        """The interval in log odds, for finished events."""

    def progress(self, counts: Array) -> Progress: ...


def smoothed_probability(successes: Array, failures: Array) -> Array:
    """A guess at p that is never 0 or 1."""
    guess: Array = (successes + 0.5) / (successes + failures + 1)
    return guess


def advance_by_halves(procedure: Procedure, counts: Array, block: Block) -> tuple[Array, int]:
    """For a block too large to read trial by trial, most of which can be passed over."""
    half = block.rows // 2
    counts, early = procedure.advance(counts, block.part(0, half))
    counts, late = procedure.advance(counts, block.part(half, block.rows))
    return counts, half + late if late else early
