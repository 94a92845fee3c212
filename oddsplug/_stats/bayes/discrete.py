"""Posteriors that are known as points with masses, such as the draws of a sampler."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._compat.modules import keep_released_name
from oddsplug._stats.bayes.posterior import Prior
from oddsplug._stats.scales import LOG_ODDS, LOG_PROBABILITY, Scale
from oddsplug._util.typing import Array

__name__ = keep_released_name("oddsplug._bayes.discrete")  # for pickles


@dataclass(frozen=True)
class QuantileTable:
    """Quantiles against normal scores, in which they are close to a line."""

    scores: Array
    values: Array
    ends: tuple[float, float] = (-np.inf, np.inf)

    def __call__(self, prob: Array) -> Array:
        inner = np.interp(special.ndtri(prob), self.scores, self.values)
        return np.where(prob <= 0, self.ends[0], np.where(prob >= 1, self.ends[1], inner))


def read_tables(tables: Sequence[QuantileTable], prob: ArrayLike) -> Array:
    """Look up each event's quantiles in its own table."""
    probs = np.asarray(prob, dtype=float) + np.zeros(len(tables))
    return np.stack([table(probs[..., index]) for index, table in enumerate(tables)], axis=-1)


@dataclass(frozen=True)
class WeightedPoints:
    """One event's posterior in log odds.

    The moments of p below order -`tail_orders[0]` and of 1 - p below order -`tail_orders[1]` are
    infinite. No finite set of points could show that.
    """

    log_odds: Array
    log_weights: Array
    quantiles: QuantileTable
    tail_orders: tuple[float, float]

    def moments(self, scale: Scale, power: int) -> tuple[float, float]:
        logs = power * (LOG_ODDS if scale.of_odds else LOG_PROBABILITY).from_log_odds(self.log_odds)
        if scale.is_log:
            weights = np.exp(self.log_weights)
            mean = weights @ logs
            return mean, np.sqrt(weights @ (logs - mean) ** 2)
        order = self.tail_orders[0] if power < 0 else np.inf
        if power > 0 and scale.of_odds:
            order = self.tail_orders[1]
        if order <= 1:
            return np.inf, np.inf
        log_mean = special.logsumexp(self.log_weights + logs)
        if order <= 2:
            return np.exp(log_mean), np.inf
        gap = logs - log_mean
        with np.errstate(divide="ignore"):
            log_deviation = np.maximum(gap, 0) + np.log(-np.expm1(-np.abs(gap)))
        log_spread = special.logsumexp(self.log_weights + 2 * log_deviation) / 2
        return np.exp(log_mean), np.exp(log_mean + log_spread)


@dataclass(frozen=True)
class PointsPosterior:
    events: Sequence[WeightedPoints]

    def quantile(self, scale: Scale, prob: ArrayLike) -> Array:
        return scale.from_log_odds(read_tables([event.quantiles for event in self.events], prob))

    def moments(self, scale: Scale, power: int = 1) -> tuple[Array, Array]:
        mean, sd = np.array([event.moments(scale, power) for event in self.events]).T
        return mean, sd


def _points_from_draws(draws: Array, successes: int, failures: int) -> WeightedPoints:
    points = np.sort(special.logit(np.clip(draws, 1e-300, 1 - 2**-53)), axis=None)
    table = QuantileTable(special.ndtri((np.arange(points.size) + 0.5) / points.size), points)
    # Under any proper prior, the moments up to the order of each count exist.
    orders = (successes + 0.5, failures + 0.5)
    return WeightedPoints(points, np.full(points.size, -np.log(points.size)), table, orders)


class SampledPrior(Prior):
    """The base of a prior for p that a framework fits. `summary` takes it among its `priors`.

    Parameters
    ----------
    name : str
        The method's name in a summary.

    See Also
    --------
    oddsplug.PyMCPrior : The one for PyMC models.

    Examples
    --------
    >>> import numpy as np
    >>> from oddsplug import adapters
    >>> class Flat(adapters.SampledPrior):
    ...     def sample(self, successes, failures):
    ...         return np.random.default_rng(1).beta(successes + 1, failures + 1, 4000)
    >>> prior = Flat("flat")
    """

    def __init__(self, name: str) -> None:
        self._label = name
        self._fits: dict[tuple[int, int], WeightedPoints] = {}

    @abstractmethod
    def sample(self, successes: int, failures: int) -> Array:
        """Draw p from its posterior after these counts.

        Parameters
        ----------
        successes, failures : int
            The counts of each outcome.

        Returns
        -------
        array
            The draws of p.
        """

    @property
    def _name(self) -> str:
        return self._label

    def _draws_of_p(self) -> Array | None:
        """Draws from the prior itself. `sample` cannot serve, as it may fail with no counts."""
        return None

    def _distribution_of_p(self) -> PointsPosterior | None:
        if self._prior_points is None:
            return None
        return PointsPosterior([self._prior_points])

    @functools.cached_property
    def _prior_points(self) -> WeightedPoints | None:
        draws = self._draws_of_p()
        return None if draws is None else _points_from_draws(draws, 0, 0)

    def _update(self, successes: Array, failures: Array) -> PointsPosterior:
        keys = list(zip(successes.tolist(), failures.tolist(), strict=True))
        for key in keys:
            if key not in self._fits:
                self._fits[key] = _points_from_draws(self.sample(*key), *key)
        return PointsPosterior([self._fits[key] for key in keys])
