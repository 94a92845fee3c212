"""The adapter for outcomes that were recorded beforehand."""

from __future__ import annotations

import uuid
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.guards import has_missing, read_outcomes
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, Source, draw_one_by_one
from oddsplug._util.typing import Condition, Event

_SKIPPED_AT_ONCE = 2**16
_STRETCHES = 8
_LONGEST_STRETCH = 2**20


def _too_short(length: int, position: int) -> ValueError:
    return ValueError(
        f"The record has {length:,} outcomes, but this run has already read {position:,}. Pass "
        "the whole record: the outcomes read so far, followed by the new ones."
    )


class _Record(Source):
    """A source that is read by position, and gives no draws once it has run out."""

    recorded = True
    pace = "recorded"
    seeded = False

    def __init__(self, draws: Any, length: int) -> None:
        self._draws, self._length = draws, length
        self._position = 0

    @property
    def contents(self) -> object:
        return self._draws

    def in_full(self) -> Iterator[Drawn]:
        step = min(max(self._length // _STRETCHES, 1), _LONGEST_STRETCH)
        for start in range(0, self._length, step):
            stop = min(start + step, self._length)
            yield Drawn(raw.take(self._draws, slice(start, stop)), stop - start)

    def begin_run(self) -> None:
        self._position = 0

    def seek(self, position: int) -> None:
        if position > self._length:
            raise _too_short(self._length, position)
        self._position = position

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        start, self._position = self._position, min(self._position + size, self._length)
        return Drawn(raw.take(self._draws, slice(start, self._position)), self._position - start)


class _IteratorRecord(_Record):
    """Holds the last stretch that it read, as a run may stop partway through it."""

    rewinds = False

    def __init__(self, iterator: Iterator[Any]) -> None:
        super().__init__(None, 0)
        self._iterator = iterator
        self._start = 0
        self._token = uuid.uuid4().hex

    @property
    def contents(self) -> object:
        return self._token

    def in_full(self) -> Iterator[Drawn]:
        return iter(())

    def begin_run(self) -> None:
        """An iterator cannot go back, so a new run starts at the first outcome not yet used."""
        self._start -= self._position
        self._position = 0
        self._token = uuid.uuid4().hex

    def seek(self, position: int) -> None:
        if position < self._start:
            raise ValueError(
                "This iterator has moved past the point where the run stopped. Resume with a "
                "fresh iterator over the whole record."
            )
        while (missing := position - self._start - self._length) > 0:
            if error := self._read_on(min(missing, _SKIPPED_AT_ONCE), np.inf):
                raise error
            if not self._length:
                raise _too_short(self._start, position)
        self._position = position

    def _read_on(self, size: int, deadline: float) -> BaseException | None:
        self._start += self._length
        self._length = 0
        drawn = draw_one_by_one(self._iterator.__next__, size, deadline)
        self._draws, self._length = drawn.draws, drawn.size
        return None if isinstance(drawn.error, StopIteration) else drawn.error

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        spent = self._position == self._start + self._length
        error = self._read_on(size, deadline) if spent else None
        start = self._position - self._start
        size = min(size, self._length - start)
        self._position += size
        return Drawn(raw.take(self._draws, slice(start, start + size)), size, error)


def record_of(outcomes: Iterable[Any], adapter: str) -> tuple[Source, str]:
    """The source, and a name for it."""
    if {"chain", "draw"} <= set(getattr(outcomes, "dims", ())) or hasattr(outcomes, "posterior"):
        raise TypeError(
            "These are the draws of a sampler, by chain, which are not i.i.d. in order. Pass the "
            "trace to from_trace, as in from_trace(idata, event=lambda mu: mu > 5)."
        )
    if isinstance(outcomes, str | bytes | Set) or not isinstance(outcomes, Iterable):
        raise TypeError(
            f"`{adapter}` needs an array, a Series or an iterator of outcomes in the order in "
            f"which they came, not {type(outcomes).__name__}."
        )
    if not isinstance(outcomes, Mapping | list | tuple) and not hasattr(outcomes, "__array__"):
        return _IteratorRecord(iter(outcomes)), "an iterator"
    draws = raw.as_arrays(list(outcomes) if isinstance(outcomes, tuple) else outcomes)
    shapes = [np.shape(values) for values in raw.leaves(draws)]
    if not shapes or not shapes[0]:
        raise ValueError(f"`{adapter}` needs one row for each draw, but got no rows.")
    length = shapes[0][0]
    for values in raw.leaves(draws):
        raw.check_length(values, length, "The record")
    return _Record(draws, length), f"{length:,} draws"


def from_outcomes(
    outcomes: Iterable[Any], *, event: Event | None = None, given: Condition | None = None
) -> Simulator:
    """Make a simulator from recorded outcomes, which a run reads once, in order.

    They must be i.i.d. in that order: sorted data and MCMC traces are not. If they run out, the
    run is unfinished. Each new run reads an array from its start, and an iterator from the first
    outcome that no run has used.

    Parameters
    ----------
    outcomes : array, Series, DataFrame, dict of these, or iterator
        One row for each draw.
    event, given : callable, optional
        As for `from_callable`.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    See Also
    --------
    Proportion : With no arguments, it reads the whole record.
    from_trace : For the draws of a sampler.

    Examples
    --------
    >>> import oddsplug as op
    >>> stream = [0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0]
    >>> round(op.estimate(op.from_outcomes(stream), op.Odds(r=3))["odds"].value * 14, 9)
    15.0
    """
    source, name = record_of(outcomes, "from_outcomes")
    simulator = Simulator(source, event=event, given=given, name=name)
    if not source.rewinds:
        return simulator
    draws = source.contents
    if not simulator.has_event:
        read_outcomes(draws, len(next(raw.leaves(draws))), "The record")
        return simulator
    simulator._refuse_mismatches(draws)
    if has_missing(draws):  # an error now, if they matter, and not partway through a run
        for stretch in source.in_full():
            simulator.classify(stretch.draws, stretch.size)
    return simulator
