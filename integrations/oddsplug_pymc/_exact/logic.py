"""Events that are built from simpler ones, with their log odds given the parameters.

An event is an array of them. Its `reads` has one more axis, which lists the cells of the model's
variables that each one depends on. Events that share no cell are independent.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from oddsplug.adapters import Array
from oddsplug_pymc._exact.tails import FormulaSetAside, NotExact, log1mexp


@dataclass(frozen=True)
class Event:
    """`log_odds` is a function of the stored draws' indices, and puts their axis first."""

    reads: Array
    log_odds: Callable[[Array], Array]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.reads.shape[:-1])

    def opposite(self) -> Event:
        return Event(self.reads, lambda indices: -self.log_odds(indices))

    def picked(self, numbers: Array) -> Event:
        """The events with these flat numbers, in their shape."""
        reads = self.reads.reshape(-1, self.reads.shape[-1])[numbers]
        return Event(
            reads, lambda indices: self.log_odds(indices).reshape(len(indices), -1)[:, numbers]
        )


@dataclass(frozen=True)
class Range(Event):
    """A cell lies between some thresholds, as in 1 < y <= 3.

    Each of `floors` and `ceilings` is the event that the cell is below one threshold. The range
    holds where no floor does, and every ceiling does.
    """

    floors: tuple[Event, ...]
    ceilings: tuple[Event, ...]

    @classmethod
    def of(cls, floors: Sequence[Event], ceilings: Sequence[Event]) -> Range:
        def log_odds(indices: Array) -> Array:
            low = [floor.log_odds(indices) for floor in floors]
            high = [ceiling.log_odds(indices) for ceiling in ceilings]
            if not high:
                return np.asarray(-functools.reduce(np.maximum, low))
            if not low:
                return functools.reduce(np.minimum, high)
            return _between(functools.reduce(np.maximum, low), functools.reduce(np.minimum, high))

        return cls([*floors, *ceilings][0].reads, log_odds, tuple(floors), tuple(ceilings))

    def opposite(self) -> Event:
        if len(self.floors) + len(self.ceilings) == 1:
            return Range.of(self.ceilings, self.floors)
        return super().opposite()

    def picked(self, numbers: Array) -> Event:
        floors, ceilings = (
            [cut.picked(numbers) for cut in cuts] for cuts in (self.floors, self.ceilings)
        )
        return Range.of(floors, ceilings)


def _between(low: Array, high: Array) -> Array:
    """From the log odds of the cdf at each end, without the difference of two numbers near 1."""
    inside = special.log_expit(high) + special.log_expit(-low) + log1mexp(low - high)
    outside = np.logaddexp(special.log_expit(low), special.log_expit(-high))
    return np.where(low >= high, -np.inf, inside - outside)


def _independent(reads: Array, log_probability: Callable[[Array], Array]) -> Event:
    ordered = np.sort(reads, axis=-1)
    read_twice = ordered[..., 1:][np.diff(ordered, axis=-1) == 0]
    if read_twice.size:
        # A negative number stands for noise that a sampler's cells may or may not share.
        refusal = FormulaSetAside if (read_twice < 0).all() else NotExact
        raise refusal("it combines values that are not known to be independent")

    def log_odds(indices: Array) -> Array:
        holds = log_probability(indices)
        return np.asarray(holds - log1mexp(holds))

    return Event(reads, log_odds)


def both(first: Event, second: Event) -> Event:
    """Of two events of one shape."""
    if (
        isinstance(first, Range)
        and isinstance(second, Range)
        and np.array_equal(first.reads, second.reads)
    ):
        return Range.of(first.floors + second.floors, first.ceilings + second.ceilings)
    return _independent(
        np.concatenate([first.reads, second.reads], axis=-1),
        lambda indices: (
            special.log_expit(first.log_odds(indices)) + special.log_expit(second.log_odds(indices))
        ),
    )


def either(first: Event, second: Event) -> Event:
    return both(first.opposite(), second.opposite()).opposite()


def every(event: Event, axes: tuple[int, ...]) -> Event:
    reads = np.moveaxis(event.reads, axes, range(-len(axes), 0))
    reads = reads.reshape(*reads.shape[: -len(axes) - 1], -1)
    batched = tuple(axis + 1 for axis in axes)
    return _independent(
        reads, lambda indices: special.log_expit(event.log_odds(indices)).sum(axis=batched)
    )


def some(event: Event, axes: tuple[int, ...]) -> Event:
    return every(event.opposite(), axes).opposite()
