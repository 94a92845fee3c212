"""The distribution of the draws that some strategies take together, on one stream."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from oddsplug._formulas import proportion
from oddsplug._formulas.legs import mean_total, total_at_most
from oddsplug._formulas.tolerance import least_whole_number
from oddsplug._strategies.selection import Unbiased

_STEPS = 400


class Cost:
    """Exact for legs alone or one `Proportion` alone. For a mixture it errs on the long side."""

    def __init__(self, strategies: Sequence[Unbiased]) -> None:
        legs = [each._legs for each in strategies if each._legs]
        self._proportions: list[Any] = [each for each in strategies if not each._legs]
        if any(failures for _, failures in legs):  # r of each outcome come within two legs of r
            legs += [
                (each.r, each.r) for each in self._proportions if each.r and not each.most_draws
            ]
            self._proportions = [each for each in self._proportions if each.most_draws]
        # No strategy outlasts one with the longest of each leg.
        self._legs = [(max(r for r, _ in legs), max(r for _, r in legs))] if legs else []

    def chance_to_finish(self, p: float, draws: int) -> float:
        chances = [total_at_most(*legs, p, draws) for legs in self._legs]
        limits = (own._limits for own in self._proportions)
        chances += [proportion.chance_to_finish(r, most, p, draws) for r, most in limits]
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
            return draws > 1e300 or min(self.chance_to_finish(p, draws) for p in set(ends)) >= prob

        return least_whole_number(is_enough, guess)
