"""The distribution of the two leg lengths, and the exact variances of their estimates.

Leg 1 takes N₁ draws to reach r₁ successes and leg 2 takes N₂ to reach r₂ failures. They are
independent negative binomials, so any event about both is a sum over one leg of its mass times a
tail of the other. The sum is short over the leg that waits for the commoner outcome.

With q = 1 - p, the variances are series in q that converge too slowly for small r and p. Writing
1 / C(r+k-1, k) as a beta integral sums them to one integral over t in (0, 1). In the variable
logit(t) the integrand is analytic and decays exponentially, so the trapezoid rule is accurate to
rounding for every r and p.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from oddsplug._util.typing import Array

_WIDE = 100  # a leg with such a standard deviation is close to normal
_STEP = 0.25
_CHUNK = 512


def _likely_lengths(r: int, hit: float, miss: float, neglected: float) -> tuple[Array, Array]:
    """The lengths of a leg with hit ≥ 1/2 and their masses, but for a `neglected` share."""
    nats = -math.log(neglected)
    mean, reach = r * miss / hit, math.sqrt(2 * nats * r * miss) / hit
    misses = np.arange(max(0, int(mean - reach)), int(mean + reach + 1.5 * nats) + 2)
    # Ratios of neighbours keep their precision at large r, where log-gamma differences do not.
    log_mass = np.zeros(len(misses))
    np.cumsum(np.log((r + misses[:-1]) * miss / misses[1:]), out=log_mass[1:])
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()
    matters = mass > neglected / len(mass)
    return r + misses[matters], mass[matters]


def _spaced_lengths(r: int, hit: float, spread: float, step: int) -> tuple[Array, Array]:
    """Leg lengths in steps, with their masses. For a smooth bell, that loses no accuracy."""
    from scipy import stats  # slow to import, and seldom needed

    mean = r * (1 - hit) / hit
    misses = np.arange(int(mean - 9 * spread), int(mean + 10 * spread), step)
    mass = stats.nbinom.pmf(misses, r, hit)
    return r + misses, mass / mass.sum()


def _length_at_most(r: int, hit: float, length: Array) -> Array:
    misses = np.asarray(length - r, dtype=float)
    return np.where(misses >= 0, special.betainc(r, np.maximum(misses, 0) + 1, hit), 0.0)


def _length_above(r: int, hit: float, length: Array, neglected: float) -> Array:
    if neglected > 1e-13:  # betaincc is several times slower, and only far tails need it
        return 1 - _length_at_most(r, hit, length)
    misses = np.asarray(length - r, dtype=float)
    return np.where(misses >= 0, special.betaincc(r, np.maximum(misses, 0) + 1, hit), 1.0)


def _floor_of_ratio(lengths: Array, times: float, over: float, less: int) -> Array:
    """floor((lengths * times - less) / over), exact when `times` and `over` are ints."""
    if isinstance(times, int) and times * int(lengths[-1]) >= 2**63:
        lengths = lengths.astype(object)
    return np.asarray((lengths * times - less) // over, dtype=float)


def ratio_tail(
    r1: int, r2: int, n1: float, n2: float, log_odds: float, neglected: float = 1e-12
) -> float:
    """P(N₂/N₁ ≥ n2/n1). For the other tail, swap the legs and negate `log_odds`."""
    p, q = float(special.expit(log_odds)), float(special.expit(-log_odds))
    if p <= q:
        second, mass = _likely_lengths(r2, q, p, neglected)
        return float(mass @ _length_at_most(r1, p, _floor_of_ratio(second, n1, n2, less=0)))
    first, mass = _likely_lengths(r1, p, q, neglected)
    too_short = _floor_of_ratio(first, n2, n1, less=int(isinstance(n2, int)))
    return float(mass @ _length_above(r2, q, too_short, neglected))


def total_at_most(r1: int, r2: int, p: float, draws: int) -> float:
    """P(N₁ + N₂ ≤ draws)."""
    if r2 == 0:
        return float(_length_at_most(r1, p, np.asarray(draws)))
    (common_r, common), (rare_r, rare) = sorted([(r1, p), (r2, 1 - p)], key=lambda leg: -leg[1])
    spreads = math.sqrt(common_r * rare) / common, math.sqrt(rare_r * common) / rare
    if min(spreads) < _WIDE:
        lengths, mass = _likely_lengths(common_r, common, rare, 1e-14)
    else:
        lengths, mass = _spaced_lengths(common_r, common, spreads[0], int(min(spreads) / 2))
    return float(mass @ _length_at_most(rare_r, rare, float(draws) - lengths))


def mean_total(r1: int, r2: int, p: Array) -> Array:
    return np.asarray(r1 / p + r2 / (1 - p))


def _integrate(integrand: Callable[[Array, Array], Array], power: int, p: Array, q: Array) -> Array:
    """The integral of integrand(qt, 1 - qt) (1 - t)^power / t over t in (0, 1)."""
    nodes = np.arange(-40 - np.log(power), 40 / power, _STEP)
    t, one_minus_t = special.expit(nodes), special.expit(-nodes)
    weights = _STEP * np.exp((power + 1) * special.log_expit(-nodes))
    flat_p, flat_q = np.reshape(p, (-1, 1)), np.reshape(q, (-1, 1))
    total = np.empty(len(flat_p))
    for start in range(0, len(total), _CHUNK):
        rows = slice(start, start + _CHUNK)
        values = integrand(flat_q[rows] * t, flat_p[rows] + flat_q[rows] * one_minus_t)
        total[rows] = (values * weights).sum(axis=1)
    return total.reshape(np.shape(p))


def _minus_log_complement(x: Array, complement: Array) -> Array:
    return np.where(x < 0.5, -np.log1p(-np.minimum(x, 0.5)), -np.log(complement))


def log_probability_variance(r: int, p: Array, q: Array) -> Array:
    """The variance of ψ(r) - ψ(N): the sum of qᵏ / (k² C(r+k-1, k)) over k ≥ 1."""
    return _integrate(_minus_log_complement, r - 1, p, q)


def probability_relative_variance(r: int, p: Array, q: Array) -> Array:
    """The relative variance of (r-1) / (N-1): the sum of qᵏ / C(r+k-1, k) over k ≥ 1."""
    integral = _integrate(lambda x, complement: x * x / complement, r - 2, p, q)
    return np.asarray((r - 1) * integral / q)
