"""The sizes of the batches in runs that began under an earlier version of the schedule."""

from __future__ import annotations

from oddsplug._engine.sampling.schedule import SMALLEST_BATCH, Schedule
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._util.checks import LARGEST_COUNT

_LARGEST_STEPWISE_BATCH = 2500


def _version_1(
    simulator: Simulator, draw_bytes: int | None, batch_size: int | None, is_compared: bool
) -> Schedule:
    source, limit = simulator.source, batch_size or LARGEST_COUNT
    if source.stepwise:
        return Schedule(min(_LARGEST_STEPWISE_BATCH, limit))
    cap = SMALLEST_BATCH if draw_bytes is None else draws_that_fit(draw_bytes)
    if simulator.draw_bytes is None:
        cap = max(cap, SMALLEST_BATCH)
    ceiling = limit if source.counted and not (is_compared or source.bound) else 0
    return Schedule(min(cap, limit), ceiling)


EARLIER_SCHEDULES = {1: _version_1}
