"""The paper's two estimators, one draw at a time. Read this first.

Nothing else in oddsplug calls these. The real loop reads whole batches, and a test holds it to
exactly the same answers. The paper is Luis Mendo's, arXiv:2404.17705.
"""

from collections.abc import Callable

from scipy.special import digamma


def leg(draw: Callable[[], bool], outcome: bool, times: int) -> int:
    """Draw until `outcome` has come so many times, and return the number of draws."""
    draws = seen = 0
    while seen < times:
        draws += 1
        seen += draw() == outcome
    return draws


def odds(draw: Callable[[], bool], r: int) -> float:
    """An unbiased estimate of p / (1 - p), with a relative variance below 1 / (r - 1)."""
    n1 = leg(draw, True, r + 1)  # r / (n1 - 1) is unbiased for p
    n2 = leg(draw, False, r - 1)  # n2 / (r - 1) is unbiased for 1 / (1 - p)
    return r / (n1 - 1) * n2 / (r - 1)


def log_odds(draw: Callable[[], bool], r: int) -> float:
    """An unbiased estimate of log(p / (1 - p)), with a variance below 1 / (r - 5/4)."""
    n1 = leg(draw, True, r)  # digamma(r) - digamma(n1) is unbiased for log(p)
    n2 = leg(draw, False, r)  # and digamma(r) - digamma(n2) for log(1 - p)
    return float(digamma(n2) - digamma(n1))
