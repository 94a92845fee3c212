"""A distribution from which each replication of a calibration draws its own p."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from oddsplug._stats.bayes.beta import Beta
from oddsplug._stats.bayes.priors import as_prior
from oddsplug._stats.bayes.quadrature import DensityPrior, is_distribution
from oddsplug._stats.scales import PROBABILITY
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.custom import CustomRule
from oddsplug._util.checks import LARGEST_COUNT
from oddsplug._util.typing import Array

TRIALS_TRIED = 10**6
_FAR_OUT = np.array([1e-9, 1e-6])
_DEPTHS = np.array([6.0, 14.0, 22.0, 30.0])  # as -log(p); floats show 1 - p no farther out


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

    def _quantiles(self, probs: Array) -> Array:
        if isinstance(self._prior, Beta):
            none = np.zeros(1)
            return np.ravel(self._prior._update(none, none).quantile(PROBABILITY, probs[:, None]))
        distribution = self._prior._distribution
        inverse = distribution.ppf if hasattr(distribution, "ppf") else distribution.icdf
        return np.asarray(inverse(probs))

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return np.clip(self._quantiles(rng.random(size)), 1e-300, 1 - 2.0**-53)

    @np.errstate(all="ignore")
    def _has_moment(self, order: int, of_success: bool = True) -> bool:
        """Whether 1 / p, or 1 / (1 - p), has a finite moment of that order.

        It has if p stays away from 0, or its distribution function falls faster than that power.
        """
        if isinstance(self._prior, Beta):
            return (self._prior.a if of_success else self._prior.b) > order
        low, high = self._prior._distribution.support()
        if (low if of_success else 1 - high) > 0:
            return True
        probabilities = (
            self._quantiles(_FAR_OUT) if of_success else 1 - self._quantiles(1 - _FAR_OUT)
        )
        fall = math.log(_FAR_OUT[1] / _FAR_OUT[0])
        is_steep = fall > 1.001 * order * np.log(probabilities[1] / probabilities[0])
        return bool(is_steep or self._outruns_every_power(self._prior._distribution, of_success))

    @staticmethod
    def _outruns_every_power(distribution: Any, of_success: bool) -> bool:
        """Whether a tail steepens with no sign of settling on a power, as a logit-normal's does."""
        probabilities = np.exp(-_DEPTHS)
        tail = (
            distribution.cdf(probabilities)
            if of_success
            else 1 - distribution.cdf(1 - probabilities)
        )
        powers = -np.diff(np.log(tail)) / np.diff(_DEPTHS)
        first, second = np.diff(powers)
        return bool(first > 1e-3 and second > 0.9 * first)

    def _counts_without_a_rare_outcome(self, trials: Array) -> Iterator[tuple[Array, Array]]:
        """Counts that lack an outcome whose mean wait, about 1 / p, is infinite."""
        none = np.zeros_like(trials)
        if not self._has_moment(1):
            yield none, trials
        if not self._has_moment(1, of_success=False):
            yield trials, none

    def has_finite_cost(self, strategy: BaseStrategy) -> bool:
        lopsided = self._counts_without_a_rare_outcome(np.full(1, LARGEST_COUNT))
        return all(strategy._can_finish(*counts).all() for counts in lopsided)

    def may_have_infinite_cost(self, rule: CustomRule) -> bool:
        """A user's rule can only be tried, so this proves nothing."""
        lopsided = self._counts_without_a_rare_outcome(np.arange(1, TRIALS_TRIED + 1))
        with np.errstate(all="ignore"):
            return not all(rule.should_stop(*counts).any() for counts in lopsided)

    def infinite_means(self, strategy: BaseStrategy, is_posterior: bool) -> list[str]:
        """The columns whose true value is infinite, which no set of replications can show."""
        columns = [] if self.has_finite_cost(strategy) else ["draws"]
        ends_with_no_success = strategy._can_finish(np.zeros(1, int), np.full(1, LARGEST_COUNT))
        if strategy._scale.is_log or isinstance(strategy, CustomRule) or not ends_with_no_success:
            return columns
        # With a limit on the trials, an error does not shrink with p, so a relative one grows.
        if not self._has_moment(2 if is_posterior else 1):
            columns.append("rmse")
        if not self._has_moment(1):
            columns += ["width", "bias"] if is_posterior else ["width"]
        return columns
