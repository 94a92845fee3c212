"""Any continuous SciPy distribution on (0, 1) as a prior, by adaptive quadrature.

The variable of integration is y, with p = low + (high - low) expit(y) across the prior's support.
Cells are halved until the log density is nearly flat in each one that holds any mass, so a
posterior is found however narrow it is and wherever it lies.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from scipy import special

from oddsplug._stats.bayes.discrete import PointsPosterior, QuantileTable, WeightedPoints
from oddsplug._stats.bayes.posterior import Prior
from oddsplug._stats.intervals import log_likelihood
from oddsplug._util.typing import Array

_REACH = 700.0
# Beyond this, p is too close to an end of the support for the prior's own density to be trusted.
_NEAR_END = 25.0
_NEGLIGIBLE = np.log(1e-13)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def is_distribution(prior: object) -> bool:
    return hasattr(prior, "support") and hasattr(prior, "logpdf")


class DensityPrior(Prior):
    def __init__(self, distribution: Any) -> None:
        self._distribution = distribution
        low, high = distribution.support()
        if np.ndim(low) or not 0 <= low < high <= 1:
            raise ValueError(
                f"A prior for p must be one distribution within (0, 1), but {self._name} has "
                f"support from {low} to {high}. Truncate it, or use Beta(a, b)."
            )
        self._low, self._high = float(low), float(high)
        self._trusted = (self._trusted_reach(-1), self._trusted_reach(1))
        self._slopes = (self._tail_slope(self._trusted[0]), self._tail_slope(self._trusted[1]))

    @property
    def _name(self) -> str:
        frozen = self._distribution
        if not hasattr(frozen, "dist"):
            return type(frozen).__name__ if hasattr(frozen, "rvs") else str(frozen)
        values = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
        return f"{frozen.dist.name}({', '.join(values)})"

    def _trusted_reach(self, side: int) -> float:
        end = self._low if side < 0 else self._high
        if end == 0:
            return -100.0
        return side * max(_NEAR_END + float(np.log((self._high - self._low) / end)), 5.0)

    def _direct_log_density(self, y: Array) -> Array:
        p = self._low + (self._high - self._low) * special.expit(y)
        with np.errstate(all="ignore"):
            # The Jacobian is taken at p as rounded, to match the density that is evaluated.
            values = self._distribution.logpdf(p) + np.log((p - self._low) * (self._high - p))
        return np.asarray(np.nan_to_num(values, nan=-np.inf, neginf=-np.inf))

    def _tail_slope(self, y: float) -> float:
        """How fast the density falls towards an end, as the power of the distance to it."""
        points = np.array([y, 0.8 * y])
        outer, inner = self._direct_log_density(points)
        return float((inner - outer) / abs(0.2 * y)) if outer > -np.inf else np.inf

    def _log_prior(self, y: Array) -> Array:
        inside = np.clip(y, *self._trusted)
        slope = np.where(y < inside, self._slopes[0], np.where(y > inside, self._slopes[1], 0))
        return np.asarray(self._direct_log_density(inside) - slope * np.abs(y - inside))

    def _log_odds(self, y: Array) -> Array:
        with np.errstate(divide="ignore"):
            log_span = np.log(self._high - self._low)
            log_p = np.logaddexp(np.log(self._low), log_span + special.log_expit(y))
            log_q = np.logaddexp(np.log1p(-self._high), log_span + special.log_expit(-y))
        return np.asarray(log_p - log_q)

    @functools.cached_property
    def _first_edges(self) -> Array:
        """A coarse grid, and the prior's quantiles so that no narrow peak of it is missed."""
        inverse = getattr(self._distribution, "ppf", None) or self._distribution.icdf
        with np.errstate(all="ignore"):
            quantiles = inverse(special.ndtr(np.linspace(-4, 4, 65)))
            marks = special.logit((quantiles - self._low) / (self._high - self._low))
        coarse = np.concatenate([np.linspace(-_REACH, _REACH, 141), np.linspace(-40, 40, 321)])
        return np.union1d(coarse, marks[np.abs(marks) < _REACH])

    def _points(self, successes: int, failures: int) -> WeightedPoints:
        counts = np.array(successes), np.array(failures)
        orders = (
            round(successes + self._slopes[0], 4) if self._low == 0 else np.inf,
            round(failures + self._slopes[1], 4) if self._high == 1 else np.inf,
        )

        def log_density(y: Array) -> Array:
            return np.asarray(self._log_prior(y) + log_likelihood(*counts, self._log_odds(y)))

        # The odds weigh the tails far more than the posterior does, so those need cells too.
        tilts = [0, *(-k for k in (1, 2) if orders[0] > k), *(k for k in (1, 2) if orders[1] > k)]
        edges = self._first_edges
        heights = log_density(edges)
        if not np.isfinite(heights).any():
            raise ValueError(f"The prior {self._name} has no density anywhere in (0, 1).")
        for _ in range(60):
            split = _cells_to_split(edges, heights, np.outer(tilts, self._log_odds(edges)))
            if not len(split):
                break
            middles = (edges[split] + edges[split + 1]) / 2
            edges = np.insert(edges, split + 1, middles)
            heights = np.insert(heights, split + 1, log_density(middles))

        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + _NODES)
        log_weights = log_density(nodes) + np.log(half * _WEIGHTS)
        log_weights -= log_weights.max()
        log_weights -= special.logsumexp(log_weights)
        ends = (float(special.logit(self._low)), float(special.logit(self._high)))
        table = _quantile_table(self._log_odds(edges), np.exp(log_weights).sum(axis=1), ends)
        return WeightedPoints(self._log_odds(nodes).ravel(), log_weights.ravel(), table, orders)

    def _update(self, successes: Array, failures: Array) -> PointsPosterior:
        points = functools.cache(self._points)
        return PointsPosterior(list(map(points, successes.tolist(), failures.tolist())))


def _cells_to_split(edges: Array, heights: Array, tilts: Array) -> Array:
    tilted, widths = heights + tilts, np.diff(edges)
    mass = np.maximum(tilted[:, :-1], tilted[:, 1:]) + np.log(widths)
    share = mass - special.logsumexp(mass, axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        steep = np.abs(np.diff(tilted, axis=1)) > 0.1
    needed = ((share > _NEGLIGIBLE) & steep) | (share > np.log(0.002))
    return np.flatnonzero(needed.any(axis=0) & (widths > 1e-11))


def _quantile_table(edges: Array, masses: Array, ends: tuple[float, float]) -> QuantileTable:
    below = np.concatenate([[0], masses.cumsum()])
    above = np.concatenate([masses[::-1].cumsum()[::-1], [0]])
    scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    finite = np.isfinite(scores)
    return QuantileTable(np.maximum.accumulate(scores[finite]), edges[finite], ends)
