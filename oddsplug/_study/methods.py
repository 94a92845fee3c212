"""What each method of a calibration makes of many runs' counts."""

from __future__ import annotations

import bisect
import functools
import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from oddsplug._bayes.beta import Beta, BetaPosterior
from oddsplug._bayes.posterior import Prior, credible_interval
from oddsplug._formulas.legs import ratio_tail
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.legs import LegCounts
from oddsplug._typing import Array


class Method(Protocol):
    @property
    def widths_wanted(self) -> int:
        """How many runs' intervals to work out in full, for their mean width."""

    def judge(self, counts: Array) -> tuple[Array, Array]:
        """Each run's estimate, and whether its interval holds the truth."""

    def interval(self, counts: Array) -> tuple[Array, Array]: ...


def _largest_accepted_ratio(r1: int, r2: int, log_odds: float, tail: float) -> float:
    """A value just above the largest N₂/N₁ whose upper tail at this p is `tail` or more."""
    from scipy import optimize  # slow to import

    centre = math.log(r2 / r1) + log_odds
    reach = (10 - 2 * math.log(tail)) / math.sqrt(min(r1, r2))

    def excess(log_ratio: float) -> float:
        return ratio_tail(r1, r2, 1.0, math.exp(log_ratio), log_odds, tail * 1e-9) - tail

    # The tail is a step function, so this finds the step. The margin puts the answer beyond it.
    return math.exp(optimize.bisect(excess, centre - reach, centre + reach, xtol=1e-12) + 4e-12)


@dataclass
class TwoLegMethod:
    """An exact interval holds p just if N₂/N₁ lies between two ratios, so none need be found."""

    strategy: Guaranteed
    p: float
    alpha: float
    widths_wanted = 32  # widths vary little, and each costs milliseconds

    @functools.cached_property
    def _ratios(self) -> tuple[float, float]:
        (r1, r2), log_odds = self.strategy._legs, float(special.logit(self.p))
        return (
            _largest_accepted_ratio(r1, r2, log_odds, self.alpha / 2),
            _largest_accepted_ratio(r2, r1, -log_odds, self.alpha / 2),
        )

    def judge(self, counts: Array) -> tuple[Array, Array]:
        n1, n2 = LegCounts(*counts.astype(float)).lengths
        covered = (n2 < self._ratios[0] * n1) & (n1 < self._ratios[1] * n2)
        return self.strategy._value(n1, n2), covered

    def interval(self, counts: Array) -> tuple[Array, Array]:
        low, high = self.strategy._interval(counts, self.alpha)
        return self.strategy._scale.from_log_odds(low), self.strategy._scale.from_log_odds(high)


@dataclass
class OneLegMethod(TwoLegMethod):
    widths_wanted = 1000

    @functools.cached_property
    def _lengths(self) -> tuple[int, int]:
        """The shortest run whose interval reaches down to p, and the longest that reaches up."""
        r, log_odds = self.strategy._legs[0], special.logit(self.p)

        def first_length_below(end: int) -> int:
            def is_below(length: int) -> bool:
                counts = np.array(LegCounts(*np.array([[r], [length - r], [0], [0]])))
                too_far = length > 100 * (r - math.log(self.alpha)) / self.p
                return too_far or bool(self.strategy._interval(counts, self.alpha)[end] < log_odds)

            return bisect.bisect_left(range(2**62), True, lo=r, key=is_below)

        return first_length_below(0), first_length_below(1) - 1

    def judge(self, counts: Array) -> tuple[Array, Array]:
        n, unused = LegCounts(*counts).lengths
        covered = (n >= self._lengths[0]) & (n <= self._lengths[1])
        return self.strategy._value(n, unused), covered


def _distinct(successes: Array, failures: Array) -> tuple[Array, Array]:
    """One column for each distinct pair of counts, and the column of each run."""
    _, first, run = np.unique(successes + 1j * failures, return_index=True, return_inverse=True)
    return first, run


@dataclass
class RuleMethod:
    strategy: BaseStrategy
    p: float
    alpha: float
    widths_wanted = 1000

    def judge(self, counts: Array) -> tuple[Array, Array]:
        first, run = _distinct(*self.strategy._totals(counts))
        low, high = self.interval(counts[:, first])
        truth = self.strategy._scale.of(np.array(self.p))
        return self._value(counts[:, first])[run], ((low <= truth) & (truth <= high))[run]

    def _value(self, counts: Array) -> Array:
        return self.strategy._point(counts)[0]

    def interval(self, counts: Array) -> tuple[Array, Array]:
        low, high = self.strategy._interval(counts, self.alpha)
        return self.strategy._scale.from_log_odds(low), self.strategy._scale.from_log_odds(high)


@dataclass
class PosteriorMethod:
    """The posterior mean and the equal-tailed interval."""

    strategy: BaseStrategy
    p: float
    alpha: float
    prior: Prior
    widths_wanted = 200

    def judge(self, counts: Array) -> tuple[Array, Array]:
        successes, failures = self.strategy._totals(counts)
        first, run = _distinct(successes, failures)
        parts = 1 if isinstance(self.prior, Beta) else math.ceil(len(first) / 100)
        judged = [self._judge(successes[k], failures[k]) for k in np.array_split(first, parts)]
        value, covered = map(np.concatenate, zip(*judged, strict=True))
        return value[run], covered[run]

    def _judge(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        posterior, scale = self.prior._update(successes, failures), self.strategy._scale
        if isinstance(posterior, BetaPosterior):  # its distribution function is the quicker way
            level = special.betainc(posterior.a, posterior.b, self.p)
            covered = np.abs(level - 0.5) <= (1 - self.alpha) / 2
        else:
            low, high = credible_interval(posterior, scale, 1 - self.alpha, "eti")
            truth = scale.of(np.array(self.p))
            covered = (low <= truth) & (truth <= high)
        return posterior.moments(scale)[0], covered

    def interval(self, counts: Array) -> tuple[Array, Array]:
        posterior = self.prior._update(*self.strategy._totals(counts))
        return credible_interval(posterior, self.strategy._scale, 1 - self.alpha, "eti")


def own_method(strategy: Any, p: float, alpha: float) -> Method:
    if strategy._legs is None:
        return RuleMethod(strategy, p, alpha)
    return (TwoLegMethod if strategy._legs[1] else OneLegMethod)(strategy, p, alpha)
