"""What a marker claims, when the trials have settled that, and the verdict."""

from __future__ import annotations

import bisect
import contextlib
import math
from typing import Any

import numpy as np
import pytest

import oddsplug as op

_DEFAULTS = {"above": None, "below": None, "confidence": 0.99, "max_draws": 1000, "max_time": None}


def _checked(marks: list[pytest.Mark]) -> dict[str, Any]:
    arguments: dict[str, Any] = dict(_DEFAULTS)
    for mark in marks:
        if mark.args or mark.kwargs.keys() - _DEFAULTS.keys():
            raise TypeError(
                f"The marker `probability` takes only the keywords {list(_DEFAULTS)}, as in "
                "@pytest.mark.probability(above=0.9)."
            )
        arguments |= mark.kwargs
    with contextlib.suppress(AssertionError):  # only its checks of the arguments are wanted
        op.assert_probability(op.from_outcomes([True]), **arguments)
    return arguments


def _stops(threshold: op.Threshold, passes: int, failures: int) -> bool:
    return bool(threshold.should_stop(np.array(passes), np.array(failures)))


class Claim:
    """Both levels read the same trials, and each stops by itself."""

    def __init__(self, marks: list[pytest.Mark]) -> None:
        arguments = _checked(marks)
        self.max_draws = arguments["max_draws"] or math.inf
        self.max_time = arguments["max_time"] or math.inf
        self.outcomes: list[bool] = []
        self.passes = 0
        self._thresholds = {
            side: op.Threshold(arguments[side], arguments["confidence"])
            for side in ("above", "below")
            if arguments[side] is not None
        }
        self._open = list(self._thresholds)
        self._refuted: str | None = None

    def check_it_can_pass(self) -> None:
        """A budget that even the best outcomes could not settle is refused before it is spent."""
        for side, threshold in self._thresholds.items():
            least = self._least_trials(side, threshold)
            if least > self.max_draws:
                raise ValueError(
                    f"It takes at least {least:,} trials to show that p is {side} "
                    f"{threshold.probability:g}, but max_draws is {self.max_draws:,.0f}. Raise "
                    "that in the marker, or move the level."
                )

    @staticmethod
    def _least_trials(side: str, threshold: op.Threshold) -> int:
        def is_enough(trials: int) -> bool:
            return _stops(threshold, trials, 0) if side == "above" else _stops(threshold, 0, trials)

        most = 1
        while not is_enough(most):
            most *= 2
        return bisect.bisect_left(range(most + 1), True, key=is_enough)

    def count(self, passed: bool) -> None:
        self.outcomes.append(passed)
        self.passes += passed
        trials = len(self.outcomes)
        for side in list(self._open):
            threshold = self._thresholds[side]
            if _stops(threshold, self.passes, trials - self.passes):
                self._open.remove(side)
                is_above = self.passes / trials > threshold.probability
                if is_above != (side == "above"):
                    self._refuted = side

    @property
    def is_settled(self) -> bool:
        return self._refuted is not None or not self._open

    def failure(self) -> tuple[str, str] | None:
        """The side whose claim is not shown, and why. The trials get the i.i.d. checks here."""
        sides = [self._refuted] if self._refuted else list(self._thresholds)
        for side in sides:
            threshold = self._thresholds[side]
            level: dict[str, Any] = {side: threshold.probability}
            record = op.from_outcomes(self.outcomes)
            try:
                op.assert_probability(
                    record, confidence=threshold.confidence, max_draws=None, **level
                )
            except AssertionError as error:
                return side, str(error)
        return None
