"""A distribution from which each replication of a calibration draws its own p."""

from __future__ import annotations

import math

import numpy as np

from oddsplug._bayes.beta import Beta
from oddsplug._bayes.priors import as_prior
from oddsplug._bayes.quadrature import DensityPrior, is_distribution
from oddsplug._checks import LARGEST_COUNT
from oddsplug._scales import PROBABILITY
from oddsplug._strategies.base import BaseStrategy
from oddsplug._typing import Array

_FAR_OUT = np.array([1e-9, 1e-6])


class DrawnP:
    def __init__(self, distribution: object) -> None:
        self.name, prior = as_prior(distribution)
        if not isinstance(prior, Beta | DensityPrior) or prior._distribution_of_p() is None:
            raise ValueError(
                f"No p can be drawn from {self.name}. Pass a Beta with both a and b above 0."
            )
        self._prior = prior

    @staticmethod
    def is_one(p: object) -> bool:
        return isinstance(p, Beta) or is_distribution(p)

    def _quantiles(self, levels: Array) -> Array:
        if isinstance(self._prior, Beta):
            none = np.zeros(1)
            return np.ravel(self._prior._update(none, none).quantile(PROBABILITY, levels[:, None]))
        distribution = self._prior._distribution
        inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
        return np.asarray(inverse(levels))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return np.clip(self._quantiles(rng.random(size)), 1e-300, 1 - 2.0**-53)

    @np.errstate(all="ignore")
    def _has_mean_wait(self, for_success: bool) -> bool:
        """Whether 1 / p has a mean. It has if the distribution function falls faster than p."""
        if isinstance(self._prior, Beta):
            return (self._prior.a if for_success else self._prior.b) > 1
        chances = self._quantiles(_FAR_OUT) if for_success else 1 - self._quantiles(1 - _FAR_OUT)
        return bool(math.log(_FAR_OUT[1] / _FAR_OUT[0]) > 1.001 * np.log(chances[1] / chances[0]))

    def has_finite_cost(self, strategy: BaseStrategy) -> bool:
        """A strategy that needs an outcome waits about 1 / p for it."""
        none, ample = np.zeros(1, dtype=np.int64), np.full(1, LARGEST_COUNT)
        return all(
            strategy._can_finish(*counts).all() or self._has_mean_wait(for_success)
            for for_success, counts in ((True, (none, ample)), (False, (ample, none)))
        )
