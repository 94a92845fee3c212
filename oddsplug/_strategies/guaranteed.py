"""Mendo's estimators (arXiv:2404.17705): unbiased, with an error bound that holds for every p."""

from __future__ import annotations

import bisect
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import digamma

from oddsplug._stats import intervals
from oddsplug._stats.legs import (
    log_probability_variance,
    mean_total,
    probability_relative_variance,
)
from oddsplug._stats.scales import SCALES, Scale
from oddsplug._strategies.base import BaseStrategy, smoothed_probability, too_many_trials
from oddsplug._strategies.legs import LegCounts, TwoLegs
from oddsplug._util import checks
from oddsplug._util.typing import Array

LARGEST_R = 10**12
# A target such as 0.2 / sqrt(2) sits exactly on a bound, and must not miss it by a rounding.
_ROUNDING = 4 * math.ulp(1.0)


@dataclass(frozen=True, init=False)
class Guaranteed(TwoLegs):
    """An estimator that reads one leg of successes and then one of failures."""

    _interval_kind = "exact"
    _smallest_r: ClassVar[int] = 2
    r: int

    def __init__(self, *, rmse: float | None = None, r: int | None = None) -> None:
        if (rmse is None) == (r is None):
            kind = type(self).__name__
            raise TypeError(f"Give exactly one of `rmse` and `r`, as in {kind}(rmse=0.05).")
        if r is None:
            r = self._r_for(checks.positive_number("rmse", rmse))
        object.__setattr__(self, "r", checks.whole_number("r", r, self._smallest_r, LARGEST_R))

    @property
    def rmse_bound(self) -> float:
        """The root-mean-square error that is not exceeded at any p."""
        return self._rmse_bound_at(self.r)

    @classmethod
    def _r_for(cls, rmse: float) -> int:
        candidates = range(cls._smallest_r, LARGEST_R + 1)
        target = rmse * (1 + _ROUNDING)
        index = bisect.bisect_left(candidates, True, key=lambda r: cls._rmse_bound_at(r) <= target)
        if index == len(candidates):
            raise ValueError(
                f"rmse={rmse!r} needs over {LARGEST_R:.0e} draws, which no budget can hold. "
                "Choose a larger `rmse`."
            )
        return candidates[index]

    @staticmethod
    @abstractmethod
    def _rmse_bound_at(r: int) -> float: ...

    @property
    def _guarantee(self) -> float:
        return self.rmse_bound

    @property
    def _scale(self) -> Scale:
        return SCALES[self.name]

    def _point(self, counts: Array) -> tuple[Array, Array]:
        value = self._value(*LegCounts(*counts).lengths)
        successes, failures = self._totals(counts)
        p, q = smoothed_probability(successes, failures), smoothed_probability(failures, successes)
        sd = np.sqrt(self._variance(p, q))
        return value, sd if self._scale.is_log else sd * value

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        (r1, r2), (n1, n2) = self._legs, LegCounts(*counts).lengths
        if r2 == 0:
            return intervals.one_leg_interval(r1, n1, alpha)
        return intervals.two_leg_interval(r1, r2, n1, n2, alpha)

    def _check_source(self, bound: float, recorded: bool) -> None:
        if self.r / bound > checks.LARGEST_COUNT:
            raise too_many_trials(self, bound)

    def _outlasts(self, other: BaseStrategy) -> bool:
        return isinstance(other, Guaranteed) and type(other) is type(self) and other.r <= self.r

    def _at_rmse(self, rmse: float) -> BaseStrategy:
        return type(self)(rmse=rmse)

    def _mean_draws(self, p: Array) -> Array:
        return mean_total(*self._legs, p)

    @abstractmethod
    def _value(self, n1: Array, n2: Array) -> Array:
        """The estimate from the lengths of the legs."""

    @abstractmethod
    def _variance(self, p: Array, q: Array) -> Array:
        """The exact variance, relative unless the quantity is a logarithm."""

    @abstractmethod
    def _variance_bound(self, p: Array, q: Array) -> Array:
        """The paper's bound on `_variance` at this p."""


class Odds(Guaranteed):
    """Estimate the odds p / (1 - p) without bias.

    For i.i.d. draws and a run that finishes, the relative variance is below 1 / (r - 1) at every
    p. A run takes (r + 1 - 2p) / (p (1 - p)) draws on average [1]_.

    Parameters
    ----------
    rmse : float, optional
        The relative root-mean-square error to guarantee. It picks the smallest `r` that does.
    r : int, optional
        The paper's parameter, at least 2. Give this or `rmse`.

    See Also
    --------
    LogOdds, Probability : The same kind of guarantee on another scale.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.Odds(rmse=0.2)
    Odds(r=26)
    """

    name = "odds"

    @staticmethod
    def _rmse_bound_at(r: int) -> float:
        return 1 / math.sqrt(r - 1)

    @property
    def _legs(self) -> tuple[int, int]:
        return self.r + 1, self.r - 1

    def _value(self, n1: Array, n2: Array) -> Array:
        return np.asarray(self.r / (n1 - 1) * n2 / (self.r - 1))

    def _variance(self, p: Array, q: Array) -> Array:
        first, second = probability_relative_variance(self.r + 1, p, q), p / (self.r - 1)
        return np.asarray(first + second + first * second)

    def _variance_bound(self, p: Array, q: Array) -> Array:
        return np.asarray((1 - p * q / (self.r - 1 + 2 * p)) / (self.r - 1))


class LogOdds(Guaranteed):
    """Estimate the log odds log(p / (1 - p)) without bias.

    For i.i.d. draws and a run that finishes, the variance is below
    (1 - 7 / (4r - 1)²) / (r - 5/4) at every p. A run takes r / (p (1 - p)) draws on average [1]_.

    Parameters
    ----------
    rmse : float, optional
        The absolute root-mean-square error to guarantee. It picks the smallest `r` that does.
    r : int, optional
        The paper's parameter, at least 2. Give this or `rmse`.

    See Also
    --------
    Odds, LogProbability : The same kind of guarantee on another scale.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> strategy = op.LogOdds(rmse=0.2)
    >>> strategy.r, round(strategy.rmse_bound, 4)
    (27, 0.197)
    """

    name = "log_odds"

    @staticmethod
    def _rmse_bound_at(r: int) -> float:
        return math.sqrt((1 - 7 / (4 * r - 1) ** 2) / (r - 1.25))

    @property
    def _legs(self) -> tuple[int, int]:
        return self.r, self.r

    def _value(self, n1: Array, n2: Array) -> Array:
        return np.asarray(digamma(n2) - digamma(n1))

    def _variance(self, p: Array, q: Array) -> Array:
        return np.asarray(
            log_probability_variance(self.r, p, q) + log_probability_variance(self.r, q, p)
        )

    def _variance_bound(self, p: Array, q: Array) -> Array:
        r = float(self.r)
        leading = (r * r - r / 4 - 0.25) / ((r - 1 + p) * (r - p) * (r - 0.5))
        return np.asarray(leading - p * q / (r - 0.5) ** 2 * (1 - 1 / (2 * r - 3)))


class Probability(Guaranteed):
    """Estimate the probability p without bias.

    For i.i.d. draws and a run that finishes, the relative variance is below 1 / (r - 2) at every
    p. A run takes r / p draws on average. This is inverse binomial sampling, on which the
    estimator of odds in [1]_ is built.

    Parameters
    ----------
    rmse : float, optional
        The relative root-mean-square error to guarantee. It picks the smallest `r` that does.
    r : int, optional
        The number of successes to wait for, at least 3. Give this or `rmse`.

    See Also
    --------
    Proportion : Also bounds the error of 1 - p, and takes a tolerance.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.Probability(rmse=0.1)
    Probability(r=102)
    """

    name = "probability"
    _smallest_r = 3

    @staticmethod
    def _rmse_bound_at(r: int) -> float:
        return 1 / math.sqrt(r - 2)

    @property
    def _legs(self) -> tuple[int, int]:
        return self.r, 0

    def _value(self, n1: Array, n2: Array) -> Array:
        return np.asarray((self.r - 1) / (n1 - 1))

    def _variance(self, p: Array, q: Array) -> Array:
        return probability_relative_variance(self.r, p, q)

    def _variance_bound(self, p: Array, q: Array) -> Array:
        return np.asarray(q / (self.r - 2 + 2 * p))


class LogProbability(Guaranteed):
    """Estimate log p without bias.

    For i.i.d. draws and a run that finishes, the variance is below 1 / (r - 1) at every p. A run
    takes r / p draws on average. The estimator of log odds in [1]_ is the difference of two such
    estimates.

    Parameters
    ----------
    rmse : float, optional
        The absolute root-mean-square error to guarantee. It picks the smallest `r` that does.
    r : int, optional
        The number of successes to wait for, at least 2. Give this or `rmse`.

    See Also
    --------
    LogOdds, Probability : The same kind of guarantee on another scale.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.LogProbability(rmse=0.1)
    LogProbability(r=101)
    """

    name = "log_probability"

    @staticmethod
    def _rmse_bound_at(r: int) -> float:
        return 1 / math.sqrt(r - 1)

    @property
    def _legs(self) -> tuple[int, int]:
        return self.r, 0

    def _value(self, n1: Array, n2: Array) -> Array:
        return np.asarray(digamma(self.r) - digamma(n1))

    def _variance(self, p: Array, q: Array) -> Array:
        return log_probability_variance(self.r, p, q)

    def _variance_bound(self, p: Array, q: Array) -> Array:
        r = float(self.r)
        factor = 1 + p / (2 * r - 1) - 1 / (4 * r * (2 * r - 1))
        return np.asarray((factor * q + p / (4 * (r - 1))) / (r - 1 + p))
