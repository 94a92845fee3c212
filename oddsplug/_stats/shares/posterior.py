"""The posterior of a mean of shares: the Bayesian bootstrap, with the prior's draws at the ends."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._stats.bayes.beta import Beta
from oddsplug._stats.bayes.posterior import Prior
from oddsplug._stats.scales import DIFFERENCE, PROBABILITY, Scale
from oddsplug._stats.shares import dirichlet
from oddsplug._stats.shares.sums import Sums
from oddsplug._util.typing import Array

_SCORES = np.linspace(-5, 5, 31)  # more levels than these are interpolated between them


@dataclass(frozen=True)
class PosteriorOfMean:
    """`weights` has the Dirichlet's parameters, as (event, point)."""

    points: Array
    weights: Array

    def _quantiles(self, weights: Array, levels: Array) -> Array:
        exact = np.vectorize(functools.partial(dirichlet.quantile, self.points, weights))
        if levels.size <= len(_SCORES):
            return np.asarray(exact(levels))
        from scipy import interpolate  # slow to import

        curve = interpolate.PchipInterpolator(_SCORES, exact(special.ndtr(_SCORES)))
        return np.asarray(curve(np.clip(special.ndtri(levels), _SCORES[0], _SCORES[-1])))

    def quantile(self, scale: Scale, level: ArrayLike) -> Array:
        levels = np.asarray(level, dtype=float) + np.zeros(len(self.weights))
        columns = [self._quantiles(each, levels[..., k]) for k, each in enumerate(self.weights)]
        means = np.stack(columns, axis=-1)
        return means if self.points[0] < 0 or scale is PROBABILITY else scale.of(means)

    def moments(self, scale: Scale, power: int = 1) -> tuple[Array, Array]:
        assert scale in (PROBABILITY, DIFFERENCE)
        assert power == 1
        total = self.weights.sum(axis=1)
        mean = self.weights @ self.points / total
        squares = (self.weights * (self.points - mean[:, None]) ** 2).sum(axis=1)
        return mean, np.sqrt(squares / total / (total + 1))


def posterior_of_mean(sums: Sums, prior: Prior) -> PosteriorOfMean:
    """Beta(a, b) puts `a` draws at the top of the range and `b` at its bottom."""
    if not isinstance(prior, Beta):
        raise TypeError(
            f'A mean of shares takes a beta prior: "jeffreys", "uniform", "haldane" or Beta(a, b), '
            f"not {prior._name}. For any other, make the run with from_probabilities."
        )
    if tuple(sums.limits) != (0, 1) and max(prior.a, prior.b) > 1:
        fix = "leave out `bound`"
        if sums.limits.is_difference:
            fix = "compare yes/no trials with `draws` and without `paired`"
        raise ValueError(
            f"{prior!r} is a prior for a mean from 0 to 1, but these draws run from "
            f"{sums.limits.low:g} to {sums.limits.high:g}, where it would say something else. Use "
            f'"jeffreys", "uniform" or "haldane", or {fix}.'
        )
    weights = dirichlet.with_draws_at_ends(sums.weights, prior.b, prior.a)
    if not weights.sum(axis=1).all():
        raise ValueError(
            f'With no draws, the posterior under {prior!r} is improper. Use "jeffreys".'
        )
    return PosteriorOfMean(sums.limits.grid, weights)
