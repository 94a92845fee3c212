"""The least r and N at which a proportion is within a tolerance of all of its exact interval.

It is then within that of the true p as often as the interval covers. By symmetry only the endings
with no more successes than failures need a look, and among those only a few can be the worst: the
absolute error grows towards p = 1/2 and the relative error towards p = 0, so it lies where the two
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

from oddsplug._typing import Array

_LARGE = 1e6  # from here on SciPy's beta quantiles are slow, and a skewed normal's are as good
_MARGIN = 1e-5  # for that
_NEIGHBOURS = np.arange(-3, 4)
_PEAK = np.linspace(0, 2, 201)
_PEAK_MARGIN = 1e-4  # times atol², which is twice what that grid can miss
_PRECISION = 1e-6
_PLAIN_R_WASTE = 1.015  # up to here, r stays that of `rtol` alone


def _quantile(a: Array, b: Array, level: float) -> Array:
    """Of Beta(a, b), for a up to about b."""
    n, z = a + b, special.ndtri(level)
    sd = np.sqrt(a / n * b / n / (n + 1))
    found = a / n + sd * z * (1 + _MARGIN) + (b - a) / n / n * (z * z - 1) / 3
    small, far = (a > 0) & (a < _LARGE), b > _LARGE**2
    found[small & ~far] = special.betaincinv(a[small & ~far], b[small & ~far], level)
    found[small & far] = special.gammaincinv(a[small & far], level) / n[small & far]
    return np.where(a > 0, found, 0)


def least_whole_number(
    is_enough: Callable[[int], bool], guess: float, smallest: int = 1, precision: float = 0
) -> int:
    """The least that is enough, to a relative `precision`. All larger ones must be enough too."""
    low, high = smallest - 1, max(int(guess), smallest)
    while not is_enough(high):
        low, high = high, 2 * high
    # `bisect` takes no more candidates than an index can count.
    step = max(int(precision * high), high >> 60, 1)
    candidates = range(high, low, -step)[::-1]
    return candidates[bisect.bisect_left(candidates, True, key=is_enough)]


_least = functools.partial(least_whole_number, precision=_PRECISION)


class Tolerance(NamedTuple):
    """Either of `rtol` and `atol` may be 0."""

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
        """There the interval is widest, at a flat peak that has no simple place."""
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
        """r and N. None is no limit."""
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
