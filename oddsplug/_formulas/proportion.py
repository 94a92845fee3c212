"""A run that stops at r of each outcome or at N trials. Either limit may be infinite."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from oddsplug._formulas.intervals import binomial_interval
from oddsplug._typing import Array

_MOST_TERMS = 8000


def _by_design(successes: Array, failures: Array, r: float) -> tuple[Array, Array]:
    """Whether the last trial had to be a success, and whether a failure."""
    return (successes == r) & (failures > r), (failures == r) & (successes > r)


def estimate(successes: Array, failures: Array, r: float) -> Array:
    """The share of the paths to this end that begin with a success, which is unbiased.

    It is the estimate of Girshick, Mosteller and Savage (1946).
    """
    on_success, on_failure = _by_design(successes, failures, r)
    return np.asarray((successes - on_success) / (successes + failures - on_success - on_failure))


def interval(successes: Array, failures: Array, r: float, alpha: float) -> tuple[Array, Array]:
    """In log odds. The end that lies towards a last trial by design leaves that trial out."""
    on_success, on_failure = _by_design(successes, failures, r)
    low = binomial_interval(successes, failures - on_failure, alpha)[0]
    return low, binomial_interval(successes - on_success, failures, alpha)[1]


def _at_most(count: Array | float, trials: Array | float, p: float) -> Array:
    """The binomial distribution function."""
    inside = special.betaincc(np.maximum(count, 0) + 1, np.maximum(trials - count, 1), p)
    return np.where(np.less(count, 0), 0.0, np.where(np.less(count, trials), inside, 1.0))


def chance_to_finish(r: float, most: float, p: float, trials: int) -> float:
    if trials >= most or trials < 2 * r:
        return float(trials >= most)
    return float(1 - _at_most(r - 1, trials, p) - _at_most(r - 1, trials, 1 - p))


def _blocks(low: float, high: float, mean: float, sd: float, skew: float) -> Array:
    """Edges around the likely counts from `low` to `high`: one to a block, if they are few."""
    low, high = max(low, mean - 9 * sd - 40), min(high, mean + 9 * sd + 40 * skew)
    low, high = float(math.floor(low)), float(math.ceil(high))
    if high - low < _MOST_TERMS:
        return np.arange(low - 1, high + 1)
    return np.unique(np.round(np.geomspace(low + 1, high + 2, _MOST_TERMS)) - 2)


def endings(r: float, most: float, p: float) -> tuple[Array, Array, Array]:
    """The successes and failures at which a run may end, and the chance of each, for p ≤ 1/2.

    Where they are very many, neighbours are merged, which is right to about six digits.
    """
    parts = []
    for hit, miss, swapped in (
        ((p, 1 - p, False), (1 - p, p, True)) if 2 * r <= most and r < math.inf else ()
    ):
        # It ends on the r-th of one outcome. The tie can be reached from either side.
        edges = _blocks(r, most - r, r * miss / hit, math.sqrt(r * miss) / hit, 1 / hit)
        others = (edges[1:] + edges[:-1] + 1) / 2
        pair = np.full(len(others), float(r)), others
        parts.append(
            (*(pair[::-1] if swapped else pair), np.diff(special.betainc(r, edges + 1, hit)))
        )
    if most < math.inf:
        mean, sd = most * p, math.sqrt(most * p * (1 - p))
        for low, high in [(0, most)] if most < 2 * r else [(0, r - 1), (most - r + 1, most)]:
            edges = _blocks(low, high, mean, sd, 1)
            successes = (edges[1:] + edges[:-1] + 1) / 2
            parts.append((successes, most - successes, np.diff(_at_most(edges, most, p))))
    successes, failures, chances = map(np.concatenate, zip(*parts, strict=True))
    return successes, failures, chances
