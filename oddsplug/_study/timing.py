"""Timing a simulator."""

from __future__ import annotations

from time import monotonic

from oddsplug._sampling.batch import Request, fetch
from oddsplug._sampling.schedule import Cursor, Schedule, schedule_for
from oddsplug._simulators.simulator import Simulator

_SECONDS = 0.5


def seconds_per_trial(simulator: Simulator) -> float:
    """Time batches of growing size. The first is left out, as it may compile or fill caches."""
    if simulator.source.recorded:
        raise ValueError("Timing would use up the recorded outcomes. Leave out `simulator`.")
    draws = trials = 0
    size, draw_bytes, deadline, seconds_per_draw = 1, simulator.draw_bytes, 0.0, 0.0
    for index in range(10**6):
        began = monotonic()
        if index > 1 and began > deadline:
            break
        deadline = began + _SECONDS if index == 1 else deadline
        # So far into the schedule, the cap alone sets the size.
        cursor = Cursor(index, start=10**12)
        batch, error = fetch(simulator, Request(0, 0, Schedule(size), 10**13), cursor, deadline)
        if error is not None:
            raise error
        assert batch is not None
        made = batch.end.position - cursor.position
        draws, trials = draws + made, trials + batch.block.rows
        if made == size or not seconds_per_draw or index == 1:
            seconds_per_draw = (monotonic() - began) / made
        draw_bytes = batch.draw_bytes or draw_bytes
        size = min(2 * size if index else 1, schedule_for(simulator, draw_bytes).cap)
    if not trials:
        raise ValueError(f"`given` held in none of {draws:,} draws, so a trial cannot be timed.")
    return seconds_per_draw * draws / trials
