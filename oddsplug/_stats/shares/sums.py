"""All that is kept of bounded draws, as integers: weights on a grid, and two plain sums.

Integers add up to the same whatever the order, so no answer depends on where blocks were cut.
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from oddsplug._util.typing import Array

POINTS = 257
_ONE_DRAW = 2**26  # its weight, which leaves room for 10¹¹ of them
_DIGITS = 3  # of a sum, in base `_ONE_DRAW`
ROWS = POINTS + 2 * _DIGITS
MOST_DRAWS = 10**11
_CELLS_AT_ONCE = 2**14  # which stay in the processor's cache


class Range(NamedTuple):
    """Where every draw lies: from 0 for a share, and about 0 for a difference of two."""

    low: float
    high: float

    @property
    def is_difference(self) -> bool:
        return self.low < 0

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def grid(self) -> Array:
        """It is finest where the variance can be least: at a share's ends, and at no difference."""
        return self.high * _unit_grid(self.is_difference)


@functools.cache
def _unit_grid(is_difference: bool) -> Array:
    if is_difference:
        steps = np.linspace(-1, 1, POINTS)
        return np.asarray(steps * np.abs(steps))
    return np.asarray(np.sin(np.linspace(0, math.pi / 2, POINTS)) ** 2)


def _cells(scaled: Array, is_difference: bool) -> Array:
    """The grid's last point at or below each value. This is many times quicker than a search."""
    if is_difference:
        places = (np.copysign(np.sqrt(np.abs(scaled)), scaled) + 1) * ((POINTS - 1) / 2)
    else:
        places = np.arcsin(np.sqrt(scaled)) * ((POINTS - 1) / (math.pi / 2))
    return np.asarray(np.minimum(places.astype(np.intp), POINTS - 2))


def _weights(scaled: Array, is_difference: bool) -> Array:
    """Split each (event, draw) value between its two neighbours, so that its mean is kept."""
    grid, cells = _unit_grid(is_difference), _cells(scaled, is_difference)
    upper = (scaled - grid.take(cells)) * (_ONE_DRAW / np.diff(grid)).take(cells)
    upper = np.rint(upper.clip(0, _ONE_DRAW))
    events = len(scaled)
    cells += POINTS * np.arange(events)[:, None]
    draws = np.bincount(cells.ravel(), minlength=POINTS * events)
    moved_up = np.bincount(cells.ravel(), upper.ravel(), POINTS * events).astype(np.int64)
    weights = draws * _ONE_DRAW - moved_up
    weights[1:] += moved_up[:-1]
    return weights.reshape(events, POINTS).T


def _digit_sums(values: Array) -> list[Array]:
    """Of (event, draw) values from -1 to 1. Each sum is exact, and they hold 78 bits in all."""
    sums, rest = [], values
    for _ in range(_DIGITS):
        rest = rest * _ONE_DRAW
        digits = np.rint(rest)
        rest -= digits
        sums.append(digits.sum(axis=1).astype(np.int64))
    return sums


def _unit(limits: Range) -> float:
    """A power of two, by which a division loses nothing."""
    return float(2.0 ** math.ceil(math.log2(limits.high)))


def sums_of(values: Array, limits: Range) -> Array:
    """The `ROWS` sums of each event, from (draw, event) values."""
    sums = np.zeros((ROWS, values.shape[1]), dtype=np.int64)
    step = max(_CELLS_AT_ONCE // values.shape[1], POINTS)
    for start in range(0, len(values), step):
        part = np.ascontiguousarray(values[start : start + step].T)
        sums[:POINTS] += _weights(part / limits.high, limits.is_difference)
        part = part / _unit(limits)
        sums[POINTS:] += [*_digit_sums(part), *_digit_sums(part * part)]
    return sums


def weights_of(rows: Array) -> Array:
    """The first `POINTS` rows of some sums, in draws, as (event, point)."""
    return np.asarray(rows[:POINTS].T / _ONE_DRAW)


class Sums(NamedTuple):
    """Reads what `sums_of` gives, or a sum of those."""

    rows: Array
    limits: Range

    @classmethod
    def of_no_draws(cls, limits: Range) -> Sums:
        return cls(np.zeros((ROWS, 1), dtype=np.int64), limits)

    @property
    def draws(self) -> Array:
        return np.asarray(self.rows[:POINTS].sum(axis=0) // _ONE_DRAW)

    @property
    def weights(self) -> Array:
        return weights_of(self.rows)

    def _exact_means(self, digits: Array) -> list[Fraction]:
        means = []
        for column, draws in zip(digits.T.tolist(), self.draws.tolist(), strict=True):
            total = functools.reduce(lambda more, digit: more * _ONE_DRAW + digit, column)
            means.append(Fraction(total, max(draws, 1) * _ONE_DRAW**_DIGITS))
        return means

    @property
    def mean(self) -> Array:
        means = self._exact_means(self.rows[POINTS : POINTS + _DIGITS])
        return np.asarray(np.array(means, dtype=float) * _unit(self.limits))

    @property
    def standard_error(self) -> Array:
        """Of the mean, from the draws' own variance. NaN for one draw."""
        means = self._exact_means(self.rows[POINTS : POINTS + _DIGITS])
        squares = self._exact_means(self.rows[POINTS + _DIGITS :])
        pairs = zip(means, squares, strict=True)
        variances = np.array([square - mean**2 for mean, square in pairs], dtype=float)
        # Each square was rounded, so less than this cannot be told from none.
        variances[variances < math.ulp(1.0) * np.array(squares, dtype=float)] = 0
        freedom = np.where(self.draws > 1, self.draws - 1, np.nan)
        return np.asarray(np.sqrt(variances / freedom) * _unit(self.limits))
