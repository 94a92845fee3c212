"""Telling the user, once and early, that a call will take hours."""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

_LONG_SECONDS, _AFFORDABLE_SECONDS = 3600, 600
_FIRST_LOOK_SECONDS, _GROWTH, _LEAST_DRAWS = 1.0, 1.5, 2
_QUICK_BATCH_SECONDS, _SMALL_BATCH = 2e-3, 10_000


class Costed(Protocol):
    def draws_left(self) -> float:
        """A rough forecast of the draws still to make."""

    def cheaper_call(self, draws: int) -> str:
        """What to pass so that the call takes about that many draws."""


class Work(NamedTuple):
    """What has been read by some time, a checkpoint's draws included."""

    time: float
    draws: int
    batches: int


class CostNotice:
    """Forecasts a call's time from the quicker of its last two stretches of draws.

    One slow stretch may only be a model that compiles, or workers that start.
    """

    def __init__(self, batch_size: int | None = None) -> None:
        self.due = 0.0
        # Batches below this size have yet to grow.
        self._small_batch = min(_SMALL_BATCH, (batch_size or math.inf) / 2)
        self._began: Work | None = None
        self._last_pace = 0.0
        self._before: int | None = None

    def look(self, experiment: Costed, work: Work, deadline: float) -> str:
        """The notice, if it is time for it."""
        if self._before is None:
            self._before = work.draws
        if self._began is None:
            if work.draws > self._before:
                self._began, self.due = work, work.time + _FIRST_LOOK_SECONDS
            return ""
        seconds, made = work.time - self._began.time, work.draws - self._began.draws
        if made < _LEAST_DRAWS:
            return ""
        batches = work.batches - self._began.batches
        self._began, self.due = work, work.time + _GROWTH * seconds
        if seconds < _QUICK_BATCH_SECONDS * batches and made < self._small_batch * batches:
            return ""  # the time is mostly each batch's fixed cost, which fades as batches grow
        pace, self._last_pace = min(seconds / made, self._last_pace), seconds / made
        left = experiment.draws_left() * pace
        if min(left, deadline - work.time) < _LONG_SECONDS:
            return ""
        self.due = math.inf
        affordable = max(int(float(f"{_AFFORDABLE_SECONDS / pace:.2g}")), 1)
        hours = f"{left / 3600:,.0f}" if left > 36_000 else f"{left / 3600:.1f}"
        call = experiment.cheaper_call(affordable)
        return (
            f"At {pace:.2g} s a draw, this may take {hours} hours. For an answer in "
            f"about {_AFFORDABLE_SECONDS // 60} minutes, {call}. To "
            "use more cores, pass `cores`. To survive a crash, pass `checkpoint`."
        )
