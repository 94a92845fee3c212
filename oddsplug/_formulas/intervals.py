"""Frequentist intervals, all in log odds. Each misses with probability at most `alpha`."""

import functools
import math

import numpy as np
from scipy import special

from oddsplug._formulas.beta import log_odds_quantile, log_odds_variance
from oddsplug._formulas.legs import ratio_tail
from oddsplug._typing import Array

_TOLERANCE = 1e-7  # in standard errors


@functools.lru_cache(maxsize=2**14)
def _two_leg_lower_end(r1: int, r2: int, n1: int, n2: int, tail: float) -> float:
    """The log odds at which P(N₂/N₁ ≥ n2/n1) equals `tail`.

    The tail's normal score is close to linear in the log odds, so secant steps from the normal
    approximation need about four evaluations. A bracket keeps them safe at small r.
    """
    target = float(special.ndtri(tail))
    sd = math.sqrt(log_odds_variance(r1 + n2 - r2, r2 + n1 - r1))
    x, slope = math.log(r1 * n2 / (r2 * n1)) + target * sd, 1 / sd
    low, high, previous = -math.inf, math.inf, None
    for _ in range(200):
        chance = ratio_tail(r1, r2, n1, n2, x, neglected=tail * 1e-9)
        miss = float(special.ndtri(min(max(chance, 1e-300), 1 - 1e-16))) - target
        low, high = (x, high) if miss < 0 else (low, x)
        if previous is not None and (miss - previous[1]) * (x - previous[0]) > 0:
            slope = (miss - previous[1]) / (x - previous[0])
        step = min(max(-miss / slope, -3 * sd), 3 * sd)
        if abs(step) < _TOLERANCE * sd or high - low < _TOLERANCE * sd:
            return min(max(x + step, low), high)
        previous = (x, miss)
        x = x + step if low < x + step < high else (low + high) / 2
    raise ArithmeticError(f"No exact interval found for r = {r1}, {r2} and N = {n1}, {n2}.")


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
    from scipy import optimize  # slow to import, and a finished run does not need it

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
