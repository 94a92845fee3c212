"""Bets against a mean, which hold whenever a run stops (Waudby-Smith and Ramdas, arXiv:2010.09686).

Each of 16 gamblers stakes a set share of their wealth on every draw being above a mean m. If the
true mean is at most m, their pooled wealth ever reaches 1 / α with a chance of at most α. Splitting
a draw between two points of the grid only lowers it, as the logarithm is concave.
"""

from __future__ import annotations

import math

import numpy as np

from oddsplug._util.typing import Array

_GAMBLERS = np.arange(16)
_STAKES = np.minimum(0.5**_GAMBLERS, 0.98)
_FIRST_WEALTH = 1 / ((_GAMBLERS + 3) * (_GAMBLERS + 4))
_LOG_FIRST_WEALTH = np.log(_FIRST_WEALTH / _FIRST_WEALTH.sum())
_LEAST_SHARE = 1e-30  # of the mean, below which a lower end is 0


def log_wealth(points: Array, weights: Array, mean: float) -> Array:
    """From betting that each event's mean is above `mean`. `points` are 0 or above."""
    gains = np.log1p(np.multiply.outer(points / mean - 1, _STAKES))
    return np.asarray(np.logaddexp.reduce(weights @ gains + _LOG_FIRST_WEALTH, axis=-1))


def _lower_end(points: Array, weights: Array, alpha: float) -> float:
    from scipy import optimize  # slow to import

    points, weights = points[weights > 0], weights[weights > 0]
    if not points.any():
        return 0.0
    mean = float(weights @ points / weights.sum())

    def excess(log_share: float) -> float:
        return float(log_wealth(points, weights, mean * math.exp(log_share))) + math.log(alpha)

    if excess(math.log(_LEAST_SHARE)) <= 0:
        return 0.0
    return mean * math.exp(optimize.brentq(excess, math.log(_LEAST_SHARE), 0, xtol=1e-14))


def anytime_interval(points: Array, weights: Array, alpha: float) -> tuple[float, float]:
    """Of one event's mean. The first and last of `points` are the ends of the draws' range."""
    low, high = points[0], points[-1]
    return (
        low + _lower_end(points - low, weights, alpha / 2),
        high - _lower_end(high - points, weights, alpha / 2),
    )


def evidence(points: Array, weights: Array, threshold: float) -> tuple[Array, Array]:
    """The log wealth for each event's mean being below the threshold, and for its being above."""
    low, high = points[0], points[-1]
    return (
        log_wealth(high - points, weights, high - threshold),
        log_wealth(points - low, weights, threshold - low),
    )
