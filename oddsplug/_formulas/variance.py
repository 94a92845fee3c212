"""Exact variances of one leg's estimates, where q = 1 - p.

Both are series in q that converge too slowly for small r and p. Writing 1 / C(r+k-1, k) as a beta
integral sums them to one integral over t in (0, 1). In the variable logit(t) the integrand is
analytic and decays exponentially, so the trapezoid rule is accurate to rounding for every r and p.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from oddsplug._typing import Array

_STEP = 0.25
_CHUNK = 512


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
