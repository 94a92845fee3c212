"""A prior for p whose posterior is known by draws."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
from scipy import special

from oddsplug._bayes.discrete import PointsPosterior, QuantileTable, WeightedPoints
from oddsplug._bayes.posterior import Prior
from oddsplug._typing import Array


class SampledPrior(Prior):
    """The base of a prior for p that a framework fits. `summary` takes it among its `priors`.

    Parameters
    ----------
    name : str
        The method's name in a summary.
    """

    def __init__(self, name: str) -> None:
        self._label = name
        self._fits: dict[tuple[int, int], WeightedPoints] = {}

    @abstractmethod
    def sample(self, successes: int, failures: int) -> Array:
        """Draws of p from its posterior after these counts."""

    @property
    def _name(self) -> str:
        return self._label

    def _fit(self, successes: int, failures: int) -> WeightedPoints:
        draws = np.clip(self.sample(successes, failures), 1e-300, 1 - 2**-53)
        points = np.sort(special.logit(draws), axis=None)
        table = QuantileTable(special.ndtri((np.arange(points.size) + 0.5) / points.size), points)
        # Under any proper prior, the moments up to the order of each count exist.
        orders = (successes + 0.5, failures + 0.5)
        return WeightedPoints(points, np.full(points.size, -np.log(points.size)), table, orders)

    def _update(self, successes: Array, failures: Array) -> PointsPosterior:
        keys = list(zip(successes.tolist(), failures.tolist(), strict=True))
        for key in keys:
            if key not in self._fits:
                self._fits[key] = self._fit(*key)
        return PointsPosterior([self._fits[key] for key in keys])
