"""Telling the user, once and early, that a call will take hours."""

from __future__ import annotations

import math
from typing import Protocol

_LONG_SECONDS, _AFFORDABLE_SECONDS = 3600, 600
_FIRST_LOOK_SECONDS, _GROWTH, _LEAST_DRAWS = 1.0, 1.5, 2


class Costed(Protocol):
    def draws_left(self) -> float:
        """A rough forecast of the draws still to make."""

    def cheaper_call(self, draws: int) -> str:
        """What to pass so that the call takes about that many draws."""


class CostNotice:
    """Forecasts a call's time from the quicker of its last two stretches of draws.

    One slow stretch may only be a model that compiles, or workers that start.
    """

    def __init__(self) -> None:
        self.due = 0.0
        self._began: tuple[float, int] | None = None  # the time and the draws
        self._last_pace = 0.0
        self._before: int | None = None

    def look(self, experiment: Costed, draws: int, now: float, deadline: float) -> str:
        """The notice, if it is time for it. `draws` counts all so far, a checkpoint's too."""
        if self._before is None:
            self._before = draws
        if self._began is None:
            if draws > self._before:
                self._began, self.due = (now, draws), now + _FIRST_LOOK_SECONDS
            return ""
        seconds, made = now - self._began[0], draws - self._began[1]
        if made < _LEAST_DRAWS:
            return ""
        pace, self._last_pace = min(seconds / made, self._last_pace), seconds / made
        self._began, self.due = (now, draws), now + _GROWTH * seconds
        left = experiment.draws_left() * pace
        if min(left, deadline - now) < _LONG_SECONDS:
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
