"""What draws at several values of a parameter prove about where a rising p meets a target.

If the first solution is at or below a, then p is at least the target at every x above a. A bet that
p is below the target, placed on fresh draws at such an x, then gains nothing on average. By Ville's
inequality the product of all those bets passes 1/α with probability at most α, whatever chose the
points and the stakes, and whenever the search stops. Only the true solution's product matters, so
there is no penalty for trying many points. The last solution is bounded in the same way.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._stats.intervals import log_likelihood
from oddsplug._util.typing import Array

# A bet is spread over these multiples of its guess. The share at 0 limits what a wrong one loses.
_MULTIPLES = np.array([0, 0.5, 1, 2])
_SHARES = np.array([0.08, 0.2, 0.57, 0.15])
_MOST_AT_STAKE = 0.98  # of the wealth, on one share


class Step(NamedTuple):
    """Some fresh trials at x. `bet` is the guess, made before them, at log odds less the target's.

    `successes` is None until they have been drawn. For shares it is their sum, `squares` is that
    of their squared distances from their mean, and `log_gain` is what the bet won.
    """

    x: float
    trials: int
    bet: float
    successes: float | None = None
    squares: float | None = None
    log_gain: float | None = None


@functools.lru_cache(maxsize=2**12)
def _log_gain(step: Step, target: float) -> float:
    assert step.successes is not None
    if step.log_gain is not None:
        return step.log_gain
    counts = np.array(step.successes), np.array(step.trials - step.successes)
    gains = log_likelihood(*counts, target + step.bet * _MULTIPLES) - log_likelihood(
        *counts, target
    )
    return float(special.logsumexp(gains, b=_SHARES))


def with_shares(step: Step, points: Array, weights: Array, target: float, variance: float) -> Step:
    """The step, once shares have been drawn for it. Their `variance` must be guessed before that.

    A stake on each share's distance from the target gains nothing on average if the mean is on
    the other side. It is the one that would gain most if the guesses were right.
    """
    p, mean = special.expit(target), weights @ points / weights.sum()
    gaps = special.expit(target + step.bet * _MULTIPLES) - p
    most_for, most_against = _MOST_AT_STAKE / p, _MOST_AT_STAKE / max(points[-1] - p, 1e-12)
    stakes = np.clip(gaps / (variance + gaps**2), -most_against, most_for)
    gains = weights @ np.log1p(np.multiply.outer(points - p, stakes))
    return step._replace(
        trials=round(weights.sum()),
        successes=float(weights @ points),
        squares=float(weights @ (points - mean) ** 2),
        log_gain=float(special.logsumexp(gains, b=_SHARES)),
    )


class Bound:
    """The greatest x that the first solution is shown not to lie below. It never retreats."""

    def __init__(self, target: float, alpha: float) -> None:
        self._target, self._needed = target, -math.log(alpha)
        self._gains: dict[float, float] = {}
        self.value = -math.inf

    def add(self, x: float, step: Step) -> None:
        self._gains[x] = self._gains.get(x, 0) + _log_gain(step, self._target)
        places = sorted(place for place in self._gains if place > self.value)
        from_there_on = np.cumsum([self._gains[place] for place in reversed(places)])[::-1]
        for place, gain in zip(places, from_there_on, strict=True):
            if gain < self._needed:
                break
            self.value = place


def bracket(steps: Sequence[Step], target: float, alpha: float, rises: bool) -> tuple[float, float]:
    """Each end errs with probability at most `alpha`. One that is not yet shown is infinite."""
    low, high = Bound(target, alpha), Bound(target, alpha)
    for step in steps:
        if step.bet and step.successes is not None:
            if (step.bet < 0) == rises:
                low.add(step.x, step)
            else:
                high.add(-step.x, step)
    return low.value, -high.value
