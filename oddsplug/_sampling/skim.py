"""Fetching many batches of one rare event as a single piece.

The bookkeeping for a piece costs as much as tens of thousands of NumPy draws. While no leg is near
its end, only the places of the few successes are noted. The batches and their generators are those
of `fetch`, so the stream is the same.
"""

from __future__ import annotations

import itertools
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._sampling.lane import Lane, changed_outcomes
from oddsplug._sampling.piece import Adjacency, Piece, Request
from oddsplug._sampling.schedule import Cursor, batch_generator, batch_size_at
from oddsplug._simulators.recorded import Record
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.block import PackedBlock
from oddsplug._typing import Array

_RARE = 1e-3
_MOST_BATCHES = 24
_FEW_HITS = 12


class Room(NamedTuple):
    """While fewer successes and fewer failures than these arrive, no strategy changes course."""

    successes: int
    failures: int


def _hits(flags: Array) -> list[int]:
    """`argmax` stops at a success, and passes over failures ten times faster than `nonzero`."""
    found: list[int] = []
    start = 0
    while start < len(flags):
        if len(found) == _FEW_HITS:
            return found + [start + place for place in flags[start:].nonzero()[0].tolist()]
        place = start + int(flags[start:].argmax())
        if not flags[place]:
            break
        found.append(place)
        start = place + 1
    return found


def calm_batches(simulator: Simulator, request: Request, lane: Lane, room: Room) -> list[int]:
    """The sizes of the next batches that are worth skimming. There may be none."""
    source, history, start = simulator._source, lane.history, lane.cursor.start
    if source.stepwise or isinstance(source, Record) or simulator._classifier.is_conditional:
        return []
    if history is None or lane.cursor.offset or history.successes.item() > _RARE * start:
        return []
    seen = history.successes.item()
    draws = min(request.limit - start, room.failures - 1)
    if seen:  # keep clear of a leg's end, and leave the drift check its marks
        draws = min(draws, start, (room.successes - 3) * start // (2 * seen))
    sizes: list[int] = []
    while len(sizes) < _MOST_BATCHES and (size := batch_size_at(start, request.cap)) <= draws:
        sizes.append(size)
        start, draws = start + size, draws - size
    return sizes if len(sizes) > 1 else []


def skim(
    simulator: Simulator,
    request: Request,
    lane: Lane,
    sizes: list[int],
    most_hits: int,
    deadline: float,
) -> tuple[Piece | None, BaseException | None]:
    """Read those batches, but none after the one that brings the successes to `most_hits`."""
    begin, axes = lane.cursor, lane.origin.axes or ()
    # Made together, as each large batch flushes NumPy's seeding code from the cache.
    numbers = range(begin.batch, begin.batch + len(sizes))
    generators = [batch_generator(request.seed, request.lane, number) for number in numbers]
    read: list[list[int]] = []
    found, error = 0, None
    try:
        for size, rng in zip(sizes, generators, strict=True):
            trials = simulator._classify(simulator._source.draw(size, rng, deadline))
            if trials.axes != axes:
                raise changed_outcomes(axes, trials.axes)
            read.append(_hits(trials.outcomes[:, 0]))
            del trials  # the next batch then reuses its memory
            found += len(read[-1])
            if found >= most_hits or monotonic() > deadline:
                break
    except (Exception, KeyboardInterrupt) as caught:
        error = caught
    if not read:
        return None, error

    *starts, rows = itertools.accumulate(sizes[: len(read)], initial=0)
    places = [start + place for start, own in zip(starts, read, strict=True) for place in own]
    hits = np.array(places, dtype=np.int64)
    end = Cursor(begin.batch + len(read), begin.start + rows)
    block, adjacency = PackedBlock.of_hits(hits, rows), Adjacency.of_hits(hits, rows)
    last_batch = Cursor(end.batch - 1, begin.start + starts[-1])
    return Piece(begin, end, block, adjacency, None, axes, end.start, last_batch=last_batch), error
