"""The distribution of a quantity over the stored draws, with the simulation's noise removed.

This is empirical Bayes deconvolution: a law is fitted to the noisy observations, and each draw is
then spread out by its own posterior under that law.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._traces.posterior.mixture import placed_by_fit
from oddsplug._util.typing import Array

_POINTS, _POINTS_OF_SCORES = 200, 120
_OFFSETS = 32  # of the draws' levels
_BEYOND_NO_OUTCOME = 6.0  # how far the grid goes on, in log odds
_ROWS_IN_AN_ERROR = 4  # draws that agree to this part of their standard error are one row
_MOST_STRATA = 10
_SMALL_STEP = 0.05  # as a share of a tail
_MOST_NOISE = 5.0  # in standard errors


class Distribution(NamedTuple):
    """`mass` at each of the sorted `values`, and the variance of the `noise` at a draw there.

    `level_errors` has two standard errors of the mass up to each value: from chance, which
    decides on which side of it the draws nearby lie, and from the fit.
    """

    values: Array
    mass: Array
    noise: Array
    level_errors: Array

    @property
    def levels(self) -> Array:
        return np.asarray(self.mass.cumsum() - self.mass / 2)

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(np.interp(levels, self.levels, self.values))

    def margins(self, levels: Array, score: float) -> Array:
        """How far below and above each quantile the true one may lie, at so many standard errors.

        Chance allows any value whose own level is near enough, which may be across a gap. The
        fit's error moves the draws nearby together.
        """
        own, at = self.levels, self.quantiles(levels)
        by_chance, by_fit = score * self.level_errors
        highest = np.maximum.accumulate(own + by_chance)
        lowest = np.minimum.accumulate((own - by_chance)[::-1])[::-1]
        below, above = (np.interp(levels, edge, self.values) for edge in (highest, lowest))
        step = _SMALL_STEP * np.minimum(levels, 1 - levels)
        slopes = (self.quantiles(levels + step) - self.quantiles(levels - step)) / (2 * step)
        moved = slopes * np.interp(levels, self.mass.cumsum(), by_fit)
        return np.asarray(np.hypot([at - below, above - at], moved))

    @property
    def variance(self) -> float:
        return float(self.mass @ (self.values - self.mass @ self.values) ** 2)

    def noise_at(self, values: Array) -> Array:
        return np.asarray(np.exp(np.interp(values, self.values, np.log(self.noise))))


def _grid(seen: Array, weights: Array, low: float, high: float, points: int) -> Array:
    """Half of the points are even. The rest follow the draws, which outliers cannot stretch."""
    values, inverse = np.unique(seen, return_inverse=True)
    shares = np.bincount(inverse, weights) / weights.sum()
    scores = special.ndtri(np.clip(shares.cumsum() - shares / 2, 1e-3, 1 - 1e-3))
    values, scores = np.r_[low, values, high], np.r_[scores[0], scores, scores[-1]]
    places = (values - low) / (high - low) + scores / 6
    return np.asarray(np.interp(np.linspace(places[0], places[-1], points), places, values))


def _merged(keys: Array, weights: Array, *columns: Array) -> tuple[Array, Array, list[Array]]:
    """A row for each distinct key: each draw's row, the rows' weights, and the columns' means."""
    _, rows = np.unique(keys, return_inverse=True)
    totals = np.bincount(rows, weights)
    return rows, totals, [np.bincount(rows, weights * column) / totals for column in columns]


def _rows_of_counts(counts: Array, weights: Array) -> tuple[Array, Array]:
    """The counts and weights of the rows. On the arcsine scale, the noise is the same at any p."""
    trials = counts.sum(axis=0)
    sizes = np.round(5 * np.log(trials))
    scores = 2 * np.exp(sizes / 10) * np.arcsin(np.sqrt(counts[0] / trials))
    keys = np.round(_ROWS_IN_AN_ERROR * scores) * 1000 + sizes
    _, totals, means = _merged(keys, weights, *counts)
    return np.array(means), totals


def _log_odds_seen(counts: Array) -> Array:
    return np.asarray(np.log(counts[0] + 0.5) - np.log(counts[1] + 0.5))


def of_counts(counts: Array, weights: Array, trial_rates: Array) -> Distribution:
    """Of the log odds, from (outcome, draw) counts. `weights` add up to the effective draws.

    With `given`, how often a draw yields a trial says something about its odds. So draws are
    fitted together only if their `trial_rates` are within a factor of two.
    """
    seen = _log_odds_seen(counts)
    low = seen.min() - (_BEYOND_NO_OUTCOME if counts[0].min() == 0 else 0.05)
    high = seen.max() + (_BEYOND_NO_OUTCOME if counts[1].min() == 0 else 0.05)
    grid = _grid(seen, weights, low, high, _POINTS)
    log_shares = special.log_expit([grid, -grid])
    strata = np.minimum(np.log2(trial_rates.max() / trial_rates), _MOST_STRATA).astype(int)
    mass, log_trials, variances = np.zeros(_POINTS), np.zeros(_POINTS), np.zeros((2, _POINTS))
    for stratum in np.flatnonzero(np.bincount(strata)):
        rows, totals = _rows_of_counts(counts[:, strata == stratum], weights[strata == stratum])
        noise = (1 / (rows + 0.5)).sum(axis=0)
        placed = placed_by_fit(grid, rows.T @ log_shares, totals, _log_odds_seen(rows), noise)
        mass += placed.weights.sum(axis=0)
        variances += placed.variances
        log_trials += np.log(rows.sum(axis=0)) @ placed.weights
    information = np.exp(log_trials / mass + log_shares.sum(axis=0))
    return Distribution(grid, mass / mass.sum(), 1 / information, np.sqrt(variances) / mass.sum())


def of_scores(scores: Array, weights: Array, each: int) -> tuple[Distribution, Array]:
    """Of values whose noise is standard normal.

    Also gives so many even quantiles of `each` draw's own noise, as (quantile, draw). Their levels
    are offset from draw to draw, so that together they fill the whole posterior.
    """
    rows, totals, (seen,) = _merged(np.round(_ROWS_IN_AN_ERROR * scores), weights, scores)
    grid = _grid(seen, totals, seen.min() - 0.5, seen.max() + 0.5, _POINTS_OF_SCORES)
    placed = placed_by_fit(grid, -((grid - seen[:, None]) ** 2) / 2, totals, seen, np.ones(1))
    mass = placed.weights.sum(axis=0)
    errors = np.sqrt(placed.variances) / mass.sum()

    levels = (np.arange(each * _OFFSETS) + 0.5) / (each * _OFFSETS)
    own = placed.weights / totals[:, None]
    quantiles = [np.interp(levels, row, grid) for row in own.cumsum(axis=1) - own / 2]
    noise = np.clip(seen[:, None] - np.array(quantiles), -_MOST_NOISE, _MOST_NOISE)
    places = np.arange(each)[:, None] * _OFFSETS + np.arange(len(scores)) % _OFFSETS
    law = Distribution(grid, mass / mass.sum(), np.ones(len(grid)), errors)
    return law, noise[rows, places]
