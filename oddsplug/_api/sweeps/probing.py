"""A few draws from a fixed seed, to tell whether two simulators draw alike. No run counts them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple, TypeVar

import numpy as np

from oddsplug._engine.sampling.batch import Request, fetch
from oddsplug._engine.sampling.schedule import Cursor, Schedule, schedule_for
from oddsplug._engine.sampling.stream import checksum
from oddsplug._simulators.simulator import Simulator
from oddsplug._stats.intervals import anytime_interval
from oddsplug._util.checks import LARGEST_COUNT
from oddsplug._util.typing import Array

BRIEF_SECONDS, THOROUGH_SECONDS = 0.003, 0.2
_MOST_BATCHES = 16
_ALPHA = 1e-6
_Item = TypeVar("_Item")


class Probe(NamedTuple):
    """`batches` has a digest of each batch, and `counts` each event's successes and failures."""

    batches: list[tuple[int, bytes]]
    counts: Array

    def has_another_rate_than(self, other: Probe) -> bool:
        if self.counts.shape != other.counts.shape:
            return True
        low, high = anytime_interval(self.counts[0], self.counts[1], _ALPHA)
        other_low, other_high = anytime_interval(other.counts[0], other.counts[1], _ALPHA)
        return bool(((low > other_high) | (high < other_low)).any())


def _probe(simulator: Simulator, most_batches: int, seconds: float) -> Probe:
    batches: list[tuple[int, bytes]] = []
    counts = np.zeros((2, 1), dtype=np.int64)
    deadline, size, draw_bytes = monotonic() + seconds, 2, None
    while not batches or (len(batches) < most_batches and monotonic() < deadline):
        request = Request(0, 0, Schedule(size), LARGEST_COUNT, sketch=True)
        # So far into a stream, every batch has the largest size that the schedule allows.
        batch, error = fetch(simulator, request, Cursor(len(batches), start=10**12), math.inf)
        if error is not None:
            raise error
        assert batch is not None
        batches.append((checksum(batch.block), np.asarray(batch.sketch, float).tobytes()))
        counts = counts + batch.block.counts
        draw_bytes = draw_bytes or batch.draw_bytes
        size = min(2 * size, schedule_for(simulator, draw_bytes).cap)
    return Probe(batches, counts)


def probe(simulator: Simulator, seconds: float) -> Probe:
    """Draw ever larger batches for about so long, and two draws at the least."""
    return _probe(simulator, _MOST_BATCHES, seconds)


def probe_like(earlier: Probe, simulator: Simulator) -> Probe:
    """Draw the same batches as an earlier probe did."""
    return _probe(simulator, len(earlier.batches), math.inf)


def spread(items: Sequence[_Item], most: int) -> list[_Item]:
    """All of them, or so many at even steps from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items)))
    return [items[round(place)] for place in places]
