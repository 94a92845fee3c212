"""The law of a weighted mean of fixed points, whose weights are drawn from a Dirichlet.

It gives Gaffke's interval (Learned-Miller and Thomas, arXiv:1905.06208) and the posterior of a
mean. The weighted mean is at most m just when a sum of gamma variables is at most 0, and that
sum's Laplace transform is known. It is inverted along a line through its saddle point.
"""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy import special

from oddsplug._stats.intervals import log_odds_quantile
from oddsplug._util.typing import Array

_STEP = 0.2  # of the integral, whose error is then about 1e-9 of its value
_MOST_STEPS_TO_THE_SADDLE = 60
_FARTHEST = 200.0  # in log odds across the points, beyond which a quantile is the last point


def _saddle(gaps: Array, weights: Array) -> tuple[float, float]:
    """Where the transform over its argument is least, roughly, and the integrand's width there."""
    low, high = 0.0, -1 / gaps.min()
    mean, variance = weights @ gaps, weights @ gaps**2
    place = min((mean + math.sqrt(mean**2 + 4 * variance)) / (2 * variance), high / 2)
    for _ in range(_MOST_STEPS_TO_THE_SADDLE):
        slopes = gaps / (1 + place * gaps)
        falls_by, curvature = weights @ slopes + 1 / place, weights @ slopes**2 + 1 / place**2
        if falls_by**2 < 0.01 * curvature:
            break
        low, high = (place, high) if falls_by > 0 else (low, place)
        newton = place + falls_by / curvature
        place = newton if low < newton < high else (low + high) / 2
    return place, 1 / math.sqrt(curvature)


def _log_lower_tail(gaps: Array, weights: Array) -> float:
    """Of the chance that the weighted mean of `gaps` is at most 0. It is about a half or less."""
    gaps = gaps / -gaps.min()
    place, width = _saddle(gaps, weights)
    nodes = np.arange(_STEP / 2, 3.5 + 22 / max(weights.sum(), 0.5), _STEP)
    # The pole at 0 counts as one more point, of weight 1.
    slopes, counted = np.append(gaps / (1 + place * gaps), 1 / place), np.append(weights, 1)
    heights = np.multiply.outer(width * np.sinh(nodes), slopes)
    integrand = np.exp(-np.log1p(heights**2) @ counted / 2) * np.cos(np.arctan(heights) @ counted)
    integral = _STEP * width / (math.pi * place) * (integrand @ np.cosh(nodes))
    return math.log(integral) - float(weights @ np.log1p(place * gaps))


def _normal_score(points: Array, weights: Array, log_odds: float) -> float:
    """Of the chance that the mean is below a place between the first point and the last."""
    first, last = points[0], points[-1]
    if log_odds < 0:  # each is measured from the nearer end, which keeps its digits
        gaps = (points - first) - (last - first) * special.expit(log_odds)
    else:
        gaps = (points - last) + (last - first) * special.expit(-log_odds)
    side = 1 if weights @ gaps >= 0 else -1
    return side * float(special.ndtri_exp(min(_log_lower_tail(side * gaps, weights), -1e-15)))


def _beta_with_its_moments(points: Array, weights: Array) -> tuple[Array, Array]:
    total, width = weights.sum(), points[-1] - points[0]
    above, below = (points - points[0]) / width, (points[-1] - points) / width
    mean, rest = weights @ above / total, weights @ below / total
    variance = weights @ (above * rest - below * mean) ** 2 / total / (total + 1)
    size = mean * rest / variance - 1
    return np.array(mean * size), np.array(rest * size)


def _log_odds_of_quantile(points: Array, weights: Array, level: float) -> float:
    from scipy import optimize  # slow to import

    a, b = _beta_with_its_moments(points, weights)
    start = float(np.clip(log_odds_quantile(a, b, level), -_FARTHEST, _FARTHEST))
    if len(points) == 2:  # the law is then that beta
        return start

    @functools.cache
    def miss(log_odds: float) -> float:
        return _normal_score(points, weights, log_odds) - float(special.ndtri(level))

    spread = min(math.sqrt(1 / a + 1 / b), 1)
    near, step = start, -math.copysign(spread * (1.2 * abs(miss(start)) + 1e-6), miss(start))
    while miss(far := min(max(near + step, -_FARTHEST), _FARTHEST)) * miss(near) > 0:
        if abs(far) == _FARTHEST:
            return far
        near, step = far, 2 * step
    return float(optimize.brentq(miss, near, far, xtol=1e-8 * spread))


@functools.lru_cache(maxsize=2**14)  # every view of a result asks again
def _quantile(points_and_weights: bytes, level: float) -> float:
    points, weights = np.frombuffer(points_and_weights).reshape(2, -1)
    if len(points) == 1 or level <= 0 or level >= 1:
        return float(points[0] if level < 0.5 else points[-1])
    log_odds, width = _log_odds_of_quantile(points, weights, level), points[-1] - points[0]
    if log_odds < 0:
        return float(points[0] + width * special.expit(log_odds))
    return float(points[-1] - width * special.expit(-log_odds))


def quantile(points: Array, weights: Array, level: float) -> float:
    """`points` rise, and `weights` are the Dirichlet's parameters, of which some may be 0."""
    return _quantile(np.array([points, weights])[:, weights > 0].tobytes(), float(level))


def with_draws_at_ends(weights: Array, at_low: float, at_high: float) -> Array:
    more = weights.copy()
    more[..., 0] += at_low
    more[..., -1] += at_high
    return more


def gaffke_interval(points: Array, weights: Array, alpha: float) -> tuple[float, float]:
    """For a set number of draws. Each end allows for one more draw at its end of the range."""
    return (
        quantile(points, with_draws_at_ends(weights, 1, 0), alpha / 2),
        quantile(points, with_draws_at_ends(weights, 0, 1), 1 - alpha / 2),
    )
