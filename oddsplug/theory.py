"""Exact properties of the guaranteed estimators, and the paper's bounds on them.

Each function takes a strategy (`Odds`, `LogOdds`, `Probability`, `LogProbability` or
`Proportion`) and a probability or an array of them. Variances are relative for odds and
probability, and absolute for their logarithms.

>>> import oddsplug as op
>>> op.theory.efficiency(op.LogOdds(r=27), [0.01, 0.5]).round(3)
array([0.982, 0.991])
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._checks import probabilities
from oddsplug._scales import SCALES
from oddsplug._strategies.selection import Unbiased, as_unbiased

__all__ = [
    "efficiency",
    "efficiency_bound",
    "expected_draws",
    "variance",
    "variance_bound",
    "wolfowitz_bound",
]


def variance(strategy: Unbiased, p: ArrayLike) -> Any:
    """The exact variance of the estimate."""
    p = probabilities(p)
    return as_unbiased(strategy)._variance(p, 1 - p)[()]


def variance_bound(strategy: Unbiased, p: ArrayLike) -> Any:
    """The paper's upper bound on the variance at this p. It never exceeds `rmse_bound` squared."""
    p = probabilities(p)
    return as_unbiased(strategy)._variance_bound(p, 1 - p)[()]


def expected_draws(strategy: Unbiased, p: ArrayLike) -> Any:
    """The mean number of draws of a run."""
    return as_unbiased(strategy)._mean_draws(probabilities(p))[()]


def wolfowitz_bound(strategy: Unbiased, p: ArrayLike) -> Any:
    """The least variance of any unbiased estimator that takes as many draws on average."""
    draws, p = expected_draws(strategy, p), probabilities(p)
    slope = SCALES[strategy.name].error_per_unit_p(p)
    return np.asarray((slope * p * (1 - p)) * (slope / draws))[()]


def efficiency(strategy: Unbiased, p: ArrayLike) -> Any:
    """Wolfowitz's bound over the exact variance: 1 would be the best possible."""
    return wolfowitz_bound(strategy, p) / variance(strategy, p)


def efficiency_bound(strategy: Unbiased, p: ArrayLike) -> Any:
    """The paper's lower bound on the efficiency at this p."""
    return wolfowitz_bound(strategy, p) / variance_bound(strategy, p)
