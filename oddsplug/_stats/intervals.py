"""Beta quantiles, and intervals that miss with probability at most `alpha`. All are log odds."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._stats.legs import ratio_tail
from oddsplug._util.typing import Array

_TOLERANCE = 1e-7  # in standard errors


def trigamma(x: ArrayLike) -> Array:
    return np.asarray(special.zeta(2, x))


def log_odds_variance(a: ArrayLike, b: ArrayLike) -> Array:
    return np.asarray(trigamma(a) + trigamma(b))


def _lower_log_odds(a: Array, b: Array, prob: Array) -> Array:
    p = special.betaincinv(a, b, prob)
    with np.errstate(divide="ignore"):
        log_odds = np.asarray(special.logit(p))
        near_one = p > 0.5  # there 1 - p has lost digits, so it is found directly
        log_odds[near_one] = -special.logit(
            special.betainccinv(b[near_one], a[near_one], prob[near_one])
        )
    return log_odds


def log_odds_quantile(a: ArrayLike, b: ArrayLike, prob: ArrayLike) -> Array:
    """The quantile of logit(p) for p ~ Beta(a, b). Negate that of Beta(b, a) for an upper tail."""
    arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (a, b, prob)))
    return _lower_log_odds(*(x.ravel() for x in arrays)).reshape(arrays[0].shape)


@functools.lru_cache(maxsize=2**14)
def _two_leg_lower_end(r1: int, r2: int, n1: int, n2: int, tail: float) -> float:
    """The log odds at which P(N₂/N₁ ≥ n2/n1) equals `tail`."""
    from scipy import optimize  # slow to import, and workers do not need it

    @functools.cache
    def miss(log_odds: float) -> float:
        """In normal scores, which are close to linear in the log odds, so few steps are needed."""
        probability = ratio_tail(r1, r2, n1, n2, log_odds, neglected=tail * 1e-9)
        return float(special.ndtri(min(max(probability, 1e-300), 1 - 1e-16)) - special.ndtri(tail))

    sd = math.sqrt(log_odds_variance(r1 + n2 - r2, r2 + n1 - r1))
    start = math.log(r1 * n2 / (r2 * n1)) + float(special.ndtri(tail)) * sd
    step = math.copysign(sd / 4, -miss(start))
    while miss(start) * miss(start + step) > 0:
        start, step = start + step, 2 * step
    return float(optimize.brentq(miss, start, start + step, xtol=_TOLERANCE * sd))


def two_leg_interval(r1: int, r2: int, n1: Array, n2: Array, alpha: float) -> tuple[Array, Array]:
    """Every p that neither tail of N₂/N₁ rejects."""
    runs = list(zip(n1.tolist(), n2.tolist(), strict=True))
    ends = {
        (first, second): (
            _two_leg_lower_end(r1, r2, first, second, alpha / 2),
            -_two_leg_lower_end(r2, r1, second, first, alpha / 2),
        )
        for first, second in set(runs)
    }
    low, high = np.reshape([ends[run] for run in runs], (-1, 2)).T
    return low, high


def _lower_end(successes: Array | int, failures: Array | int, alpha: float) -> Array:
    """The log odds at which so many successes or more have probability alpha / 2."""
    end = log_odds_quantile(np.maximum(successes, 1), failures + 1, alpha / 2)
    return np.where(successes > 0, end, -np.inf)


def one_leg_interval(r: int, n: Array, alpha: float) -> tuple[Array, Array]:
    """The last draw is a success by design, so the upper end leaves it out."""
    return _lower_end(r, n - r, alpha), -_lower_end(n - r, r - 1, alpha)


def binomial_interval(successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
    """Clopper and Pearson's interval for a number of draws fixed in advance."""
    return _lower_end(successes, failures, alpha), -_lower_end(failures, successes, alpha)


def log_mixture_likelihood(successes: Array, failures: Array) -> Array:
    """The log probability of a sequence with these counts, averaged over Jeffreys' prior."""
    return np.asarray(special.betaln(successes + 0.5, failures + 0.5) - math.log(math.pi))


def log_likelihood(successes: Array, failures: Array, log_odds: Array | float) -> Array:
    return np.asarray(
        successes * special.log_expit(log_odds) + failures * special.log_expit(-log_odds)
    )


@functools.lru_cache(maxsize=2**16)
def _anytime_lower_end(successes: float, failures: float, alpha: float) -> float:
    if not successes:
        return -math.inf
    from scipy import optimize  # slow to import, and workers do not need it

    floor = math.log(alpha) + special.betaln(successes + 0.5, failures + 0.5) - math.log(math.pi)

    def excess(log_odds: float) -> float:
        # The log likelihood, in plain floats for speed.
        shared = (successes + failures) * math.log1p(math.exp(-abs(log_odds)))
        return float(successes * min(log_odds, 0) - failures * max(log_odds, 0) - shared - floor)

    inside = math.log((successes + 0.5) / (failures + 0.5))
    outside = floor / successes - 1  # there p^successes alone is below the floor
    return float(optimize.brentq(excess, outside, inside, xtol=1e-14, maxiter=500))


def anytime_interval(successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
    """Every p whose likelihood is above alpha times the mixture's. Valid at any stopping time."""
    lower_end = np.vectorize(_anytime_lower_end, otypes=[float])
    return lower_end(successes, failures, alpha), -lower_end(failures, successes, alpha)
