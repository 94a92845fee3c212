"""The distribution of a quantity over the stored draws, with the simulation's noise removed.

This is Efron's g-modelling. The log density on a grid is a cubic spline, fitted to the noisy
observations by penalised maximum likelihood.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._typing import Array

_POINTS, _COEFFICIENTS = 200, 25
_BEYOND_NO_OUTCOME = 6.0  # how far the grid goes on, in log odds
_MOST_STEPS, _LEAST_GAIN = 100, 0.003
_MOST_STRATA = 10


class Distribution(NamedTuple):
    """`mass` at each of the sorted `values`, and the variance of the `noise` at a draw there."""

    values: Array
    mass: Array
    noise: Array

    def quantiles(self, levels: Array) -> Array:
        return np.asarray(np.interp(levels, self.mass.cumsum() - self.mass / 2, self.values))

    @property
    def variance(self) -> float:
        return float(self.mass @ (self.values - self.mass @ self.values) ** 2)

    def noise_at(self, values: Array) -> Array:
        return np.asarray(np.exp(np.interp(values, self.values, np.log(self.noise))))


@functools.cache
def _spline() -> tuple[Array, Array]:
    """The basis at the grid's points, and a penalty that leaves a normal density free."""
    distances = np.abs(
        np.linspace(1, _COEFFICIENTS - 2, _POINTS)[:, None] - np.arange(_COEFFICIENTS)
    )
    basis = (np.maximum(2 - distances, 0) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6
    differences = np.diff(np.eye(_COEFFICIENTS), 3, axis=0)
    return basis, differences.T @ differences


def _normal_coefficients(likelihood: Array, weights: Array) -> Array:
    """A first guess: the normal density with the moments of the likelihoods' peaks."""
    peaks = 1 + likelihood.argmax(axis=1) * (_COEFFICIENTS - 3) / (_POINTS - 1)
    mean = weights @ peaks / weights.sum()
    variance = weights @ (peaks - mean) ** 2 / weights.sum() + 1
    return np.asarray(-((np.arange(_COEFFICIENTS) - mean) ** 2) / (2 * variance))


def _fitted_mass(likelihood: Array, weights: Array) -> Array:
    """Newton's method with the outer product of the scores. `likelihood` is (row, point)."""
    basis, penalty = _spline()

    def evaluated(coefficients: Array) -> tuple[float, Array, Array]:
        logs = basis @ coefficients
        mass = np.exp(logs - logs.max()) + 1e-100
        mass /= mass.sum()
        evidence = likelihood @ mass
        roughness = coefficients @ penalty @ coefficients / 2
        return weights @ np.log(evidence) - roughness, mass, evidence

    coefficients = _normal_coefficients(likelihood, weights)
    best, mass, evidence = evaluated(coefficients)
    curvature = penalty + 1e-8 * np.eye(_COEFFICIENTS)
    for _ in range(_MOST_STEPS):
        scores = likelihood @ (mass[:, None] * basis) / evidence[:, None] - mass @ basis
        gradient = weights @ scores - penalty @ coefficients
        step = np.linalg.solve(scores.T @ (weights[:, None] * scores) + curvature, gradient)
        while (tried := evaluated(coefficients + step))[0] < best and np.abs(step).max() > 1e-6:
            step /= 2
        gain, coefficients = tried[0] - best, coefficients + step
        best, mass, evidence = tried
        if gain < _LEAST_GAIN:
            break
    return mass


def _placed(log_likelihood: Array, weights: Array) -> Array:
    """Each row's weight, spread over the grid by its posterior under the fit.

    Where the noise is small, their sum follows the data and not the spline.
    """
    relative = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(relative, -200))  # smaller numbers are slow to multiply
    posteriors = likelihood * _fitted_mass(likelihood, weights)
    return np.asarray(posteriors * (weights / posteriors.sum(axis=1))[:, None])


def _typical(placed: Array, by_row: Array) -> Array:
    """At each point of the grid, the geometric mean of a figure over the rows that lie there."""
    return np.asarray(np.exp(np.log(by_row) @ placed / placed.sum(axis=0)))


def _distinct(keys: Array, weights: Array) -> tuple[Array, Array]:
    """One draw for each distinct key, and the weight of all that have it."""
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, np.bincount(inverse, weights)


def of_counts(counts: Array, weights: Array, trial_rates: Array) -> Distribution:
    """Of the log odds, from (outcome, draw) counts. `weights` add up to the effective draws.

    With `given`, how often a draw yields a trial says something about its odds. So draws are
    fitted together only if their `trial_rates` are within a factor of two.
    """
    successes, failures = counts
    seen = np.log(successes + 0.5) - np.log(failures + 0.5)
    low = seen.min() - (_BEYOND_NO_OUTCOME if successes.min() == 0 else 0.05)
    high = seen.max() + (_BEYOND_NO_OUTCOME if failures.min() == 0 else 0.05)
    grid = np.linspace(low, high, _POINTS)
    log_chances = special.log_expit([grid, -grid])
    strata = np.minimum(np.log2(trial_rates.max() / trial_rates), _MOST_STRATA).astype(int)
    placed, trials = [], []
    for stratum in np.flatnonzero(np.bincount(strata)):
        inside = counts[:, strata == stratum]
        keys = inside[0] + (successes.max() + math.pi) * inside.sum(axis=0)
        firsts, totals = _distinct(keys, weights[strata == stratum])
        placed.append(_placed(inside[:, firsts].T @ log_chances, totals))
        trials.append(inside[:, firsts].sum(axis=0))
    whole = np.concatenate(placed)
    information = _typical(whole, np.concatenate(trials)) * np.exp(log_chances.sum(axis=0))
    return Distribution(grid, whole.sum(axis=0) / whole.sum(), 1 / information)


def of_estimates(
    values: Array, variances: Array, weights: Array, is_stretched: bool
) -> Distribution:
    """Of a contrast whose noise is about normal.

    A difference of small chances has most of its detail near 0, so its grid `is_stretched` there.
    """
    errors = np.sqrt(variances)
    low, high = np.quantile(values - errors, 0.001), np.quantile(values + errors, 0.999)
    grid = np.linspace(low, high, _POINTS)
    if is_stretched:
        unit = 3 * np.quantile(errors, 0.1)
        grid = unit * np.sinh(np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), _POINTS))
    # Draws that agree to a fifth of their noise are one row.
    sizes = np.round(5 * np.log(errors))
    keys = np.round(5 * values / np.exp(sizes / 5)) * 1000 + sizes
    firsts, totals = _distinct(keys, weights)
    placed = _placed(-(((grid - values[firsts, None]) / errors[firsts, None]) ** 2) / 2, totals)
    noise = _typical(placed, variances[firsts])
    return Distribution(grid, placed.sum(axis=0) / placed.sum(), noise)
