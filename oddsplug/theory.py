"""Exact properties of the guaranteed estimators, and the paper's bounds on them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._stats.scales import SCALES
from oddsplug._strategies.selection import Unbiased, as_unbiased
from oddsplug._util.checks import probabilities

__all__ = [
    "efficiency",
    "efficiency_bound",
    "expected_draws",
    "variance",
    "variance_bound",
    "wolfowitz_bound",
]


def variance(strategy: Unbiased, p: ArrayLike) -> Any:
    """Give the exact variance of the estimate.

    Parameters
    ----------
    strategy : Odds, LogOdds, Probability, LogProbability or Proportion
        The estimator.
    p : float or array of float
        The true probability.

    Returns
    -------
    float or array
        Relative for odds and probability, and absolute for their logarithms.

    See Also
    --------
    variance_bound : The bound on it.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.theory.variance(op.Odds(r=26), [0.01, 0.5]).round(4)
    array([0.04  , 0.0396])
    """
    p = probabilities(p)
    return as_unbiased(strategy)._variance(p, 1 - p)[()]


def variance_bound(strategy: Unbiased, p: ArrayLike) -> Any:
    """Give the upper bound of Mendo [1]_ on the variance at this p.

    Parameters
    ----------
    strategy : Odds, LogOdds, Probability, LogProbability or Proportion
        The estimator.
    p : float or array of float
        The true probability.

    Returns
    -------
    float or array
        In the units of `variance`. It never exceeds `rmse_bound` squared.

    See Also
    --------
    variance : The exact value.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.theory.variance_bound(op.Odds(r=26), [0.01, 0.5]).round(4)
    array([0.04  , 0.0396])
    """
    p = probabilities(p)
    return as_unbiased(strategy)._variance_bound(p, 1 - p)[()]


def expected_draws(strategy: Unbiased, p: ArrayLike) -> Any:
    """Give the mean number of draws of a run.

    Parameters
    ----------
    strategy : Odds, LogOdds, Probability, LogProbability or Proportion
        The estimator.
    p : float or array of float
        The true probability.

    Returns
    -------
    float or array
        The draws.

    See Also
    --------
    oddsplug.plan : Their quantiles too, and a safe budget.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.theory.expected_draws(op.Odds(r=26), [0.01, 0.5]).round(0)
    array([2725.,  104.])
    """
    return as_unbiased(strategy)._mean_draws(probabilities(p))[()]


def wolfowitz_bound(strategy: Unbiased, p: ArrayLike) -> Any:
    """Give the least variance of any unbiased estimator that takes as many draws on average.

    Parameters
    ----------
    strategy : Odds, LogOdds, Probability, LogProbability or Proportion
        The estimator.
    p : float or array of float
        The true probability.

    Returns
    -------
    float or array
        In the units of `variance`.

    See Also
    --------
    efficiency : This bound over the exact variance.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.theory.wolfowitz_bound(op.Odds(r=26), [0.01, 0.5]).round(4)
    array([0.0371, 0.0385])
    """
    draws, p = expected_draws(strategy, p), probabilities(p)
    slope = SCALES[strategy.name].error_per_unit_p(p)
    return np.asarray((slope * p * (1 - p)) * (slope / draws))[()]


def efficiency(strategy: Unbiased, p: ArrayLike) -> Any:
    """Give the efficiency: Wolfowitz's bound over the exact variance.

    Parameters
    ----------
    strategy : Odds, LogOdds, Probability, LogProbability or Proportion
        The estimator.
    p : float or array of float
        The true probability.

    Returns
    -------
    float or array
        At most 1, which would be the best possible.

    See Also
    --------
    efficiency_bound : The bound on it.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.theory.efficiency(op.Odds(r=26), [0.01, 0.5]).round(3)
    array([0.927, 0.971])
    """
    return wolfowitz_bound(strategy, p) / variance(strategy, p)


def efficiency_bound(strategy: Unbiased, p: ArrayLike) -> Any:
    """Give the lower bound of Mendo [1]_ on the efficiency at this p.

    Parameters
    ----------
    strategy : Odds, LogOdds, Probability, LogProbability or Proportion
        The estimator.
    p : float or array of float
        The true probability.

    Returns
    -------
    float or array
        At most `efficiency`.

    See Also
    --------
    efficiency : The exact value.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.theory.efficiency_bound(op.Odds(r=26), [0.01, 0.5]).round(3)
    array([0.927, 0.971])
    """
    return wolfowitz_bound(strategy, p) / variance_bound(strategy, p)
