"""The beta distribution, seen in log odds."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._typing import Array


def trigamma(x: ArrayLike) -> Array:
    return np.asarray(special.zeta(2, x))


def log_odds_variance(a: ArrayLike, b: ArrayLike) -> Array:
    return np.asarray(trigamma(a) + trigamma(b))


def _lower_log_odds(a: Array, b: Array, level: Array) -> Array:
    p = special.betaincinv(a, b, level)
    with np.errstate(divide="ignore"):
        log_odds = np.asarray(special.logit(p))
        near_one = p > 0.5  # there 1 - p has lost digits, so it is found directly
        log_odds[near_one] = -special.logit(
            special.betainccinv(b[near_one], a[near_one], level[near_one])
        )
    return log_odds


def log_odds_quantile(a: ArrayLike, b: ArrayLike, level: ArrayLike) -> Array:
    """The quantile of logit(p) for p ~ Beta(a, b). Negate that of Beta(b, a) for an upper tail."""
    arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (a, b, level)))
    return _lower_log_odds(*(x.ravel() for x in arrays)).reshape(arrays[0].shape)
