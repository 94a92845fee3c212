"""The distribution of the draws that some strategies take together, on one stream."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from oddsplug._formulas import proportion
from oddsplug._formulas.legs import mean_total, total_at_most
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.selection import Unbiased

_STEPS = 400


class Cost:
    """Exact for legs alone or one `Proportion` alone. For a mixture it errs on the long side."""

    def __init__(self, strategies: Sequence[Unbiased]) -> None:
        legs = [each._legs for each in strategies if isinstance(each, Guaranteed)]
        self._proportions = [each for each in strategies if isinstance(each, Proportion)]
        if any(failures for _, failures in legs):  # r of each outcome come within two legs of r
            legs += [
                (each.r, each.r) for each in self._proportions if each.r and not each.most_draws
            ]
            self._proportions = [each for each in self._proportions if each.most_draws]
        # No strategy outlasts one with the longest of each leg.
        self._legs = [(max(r for r, _ in legs), max(r for _, r in legs))] if legs else []

    def chance_to_finish(self, p: float, draws: int) -> float:
        chances = [total_at_most(*legs, p, draws) for legs in self._legs]
        chances += [
            proportion.chance_to_finish(*own._limits, p, draws) for own in self._proportions
        ]
        return max(sum(chances) - len(chances) + 1, 0)

    def mean(self, p: float) -> float:
        means = [float(mean_total(*legs, np.array(p))) for legs in self._legs]
        means += [float(each._mean_draws(np.array(p))) for each in self._proportions]
        if len(means) == 1:
            return means[0]
        low, high = (self.quantile([p], prob, max(means)) for prob in (1e-9, 1 - 1e-9))
        edges = np.unique(np.linspace(low, high, _STEPS).round())
        middles = (edges[1:] + edges[:-1] - 1) // 2
        going = [1 - self.chance_to_finish(p, int(draws)) for draws in middles]
        return low + float(np.diff(edges) @ going)

    def quantile(self, ends: Sequence[float], prob: float, guess: float) -> int:
        def is_enough(draws: int) -> bool:
            return min(self.chance_to_finish(p, draws) for p in set(ends)) >= prob

        low, high = 0, math.ceil(guess)
        while not is_enough(high) and high < 1e300:
            low, high = high, 2 * high
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return high
