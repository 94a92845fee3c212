"""A run that stops at r of each outcome or at N trials, and the least r and N for a tolerance.

Either limit may be infinite. If an estimate is within a tolerance of all of its exact interval, it
is within that of the true p as often as the interval covers. By symmetry only the endings with no
more successes than failures need a look, and among those only a few can be the worst: the absolute
error grows towards p = 1/2 and the relative error towards p = 0, so it lies where the two
tolerances cross, or at an end.
"""

from __future__ import annotations

import bisect
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._stats.intervals import binomial_interval
from oddsplug._util.typing import Array

_MOST_TERMS = 8000
_LARGE = 1e6  # from here on SciPy's beta quantiles are slow, and a skewed normal's are as good
_MARGIN = 1e-5  # for that
_NEIGHBOURS = np.arange(-3, 4)
_PEAK = np.linspace(0, 2, 201)
_PEAK_MARGIN = 1e-4  # times atol², which is twice what that grid can miss
_PRECISION = 1e-6
_PLAIN_R_WASTE = 1.015  # up to here, r stays that of `rtol` alone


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
    """The exact interval in log odds. One end leaves out a last trial that the rule forced."""
    on_success, on_failure = _by_design(successes, failures, r)
    low = binomial_interval(successes, failures - on_failure, alpha)[0]
    return low, binomial_interval(successes - on_success, failures, alpha)[1]


def _at_most(count: Array | float, trials: Array | float, p: float) -> Array:
    """The binomial distribution function."""
    inside = special.betaincc(np.maximum(count, 0) + 1, np.maximum(trials - count, 1), p)
    return np.where(np.less(count, 0), 0.0, np.where(np.less(count, trials), inside, 1.0))


def probability_to_finish(r: float, most: float, p: float, trials: int) -> float:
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
    """The successes and failures at which a run may end, and the probability of each, for p ≤ 1/2.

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
    successes, failures, probabilities = map(np.concatenate, zip(*parts, strict=True))
    return successes, failures, probabilities


def _quantile(a: Array, b: Array, prob: float) -> Array:
    """A quantile of Beta(a, b), for a up to about b."""
    n, z = a + b, special.ndtri(prob)
    sd = np.sqrt(a / n * b / n / (n + 1))
    quantiles = a / n + sd * z * (1 + _MARGIN) + (b - a) / n / n * (z * z - 1) / 3
    small, far = (a > 0) & (a < _LARGE), b > _LARGE**2
    quantiles[small & ~far] = special.betaincinv(a[small & ~far], b[small & ~far], prob)
    quantiles[small & far] = special.gammaincinv(a[small & far], prob) / n[small & far]
    return np.where(a > 0, quantiles, 0)


def least_whole_number(
    is_enough: Callable[[int], bool], guess: float, smallest: int = 1, precision: float = 0
) -> int:
    """Find the least whole number that is enough, to a relative `precision`, by bisection."""
    low, high = smallest - 1, max(int(guess), smallest)
    while not is_enough(high):
        low, high = high, 2 * high
    # `bisect` takes no more candidates than an index can count.
    step = max(int(precision * high), high >> 60, 1)
    candidates = range(high, low, -step)[::-1]
    return candidates[bisect.bisect_left(candidates, True, key=is_enough)]


_least = functools.partial(least_whole_number, precision=_PRECISION)


class Tolerance(NamedTuple):
    """The error that an estimate may have: relative or absolute, whichever is larger."""

    rtol: float
    atol: float
    alpha: float

    def at(self, p: Array) -> Array:
        return np.asarray(np.maximum(self.atol, self.rtol * np.minimum(p, 1 - p)))

    @property
    def _crossing(self) -> float:
        return min(self.atol / self.rtol, 0.5) if self.rtol else 0.5

    @property
    def _worst_estimates(self) -> Array:
        kinks = np.add.outer([self._crossing, 1 - self._crossing], [-self.atol, self.atol])
        return np.asarray(kinks.ravel())

    @property
    def _around_a_half(self) -> Array:
        """Values of p to check near 1/2, where the interval is widest but its peak is flat."""
        return (
            np.asarray(0.5 - self.atol * _PEAK)
            if self._crossing + 3 * self.atol > 0.5
            else np.empty(0)
        )

    def _holds(self, successes: Array, failures: Array, by_design: int) -> bool:
        value = (successes - by_design) / (successes + failures - by_design)
        low = _quantile(successes, failures + 1, self.alpha / 2)
        high = _quantile(successes + 1 - by_design, failures, 1 - self.alpha / 2)
        allowed = self.at(np.array([low, high])) * (1 - _PEAK_MARGIN * self.atol**2)
        return bool((np.array([value - low, high - value]) <= allowed).all())

    def _holds_at_the_cap(self, r: float, most: int) -> bool:
        top = float(min(r - 1, most // 2))
        near = np.add.outer(np.round([*(self._worst_estimates * float(most)), top]), _NEIGHBOURS)
        peak = np.round(self._around_a_half * float(most))
        successes = np.unique(np.clip([0, *near.ravel(), *peak], 0, top))
        return self._holds(successes, float(most) - successes, 0)

    def _holds_at_r(self, r: int, most: float) -> bool:
        if most < 2 * r:
            return True
        last = min(float(most), 1e30 * r)
        worst = (r - 1) / self._worst_estimates[self._worst_estimates > 0]
        near = np.add.outer(np.round([*worst, 2.0 * r, last]), _NEIGHBOURS)
        peak = np.round((r - 1) / np.maximum(self._around_a_half, 1e-3))
        failures = np.unique(np.clip([*near.ravel(), *peak], 2.0 * r + 1, last)) - r
        tie = np.array([float(r)])
        return self._holds(tie, tie, 0) and self._holds(
            np.full(len(failures), float(r)), failures, 1
        )

    def _cap_for(self, r: float) -> int:
        z, p = special.ndtri(self.alpha / 2), self._crossing
        guess = z * z * p * (1 - p) / self.atol**2
        return _least(lambda most: self._holds_at_the_cap(r, most), guess, 1)

    def limits(self) -> tuple[int | None, int | None]:
        """Work out the r and the N that meet the tolerance. None is no limit."""
        if self._crossing == 0.5:
            return None, self._cap_for(math.inf)
        guess, relative = (special.ndtri(self.alpha / 2) / self.rtol) ** 2, self._replace(atol=0)
        plain = _least(lambda r: relative._holds_at_r(r, math.inf), guess, 3)
        if not self.atol:
            return plain, None
        most = self._cap_for(plain)
        # The cap spares the smallest p, which set r. A smaller r needs no larger cap.
        r = _least(lambda r: r >= plain or self._holds_at_r(r, most), plain, 3)
        return (plain, most) if plain <= _PLAIN_R_WASTE * r else (r, min(self._cap_for(r), most))
