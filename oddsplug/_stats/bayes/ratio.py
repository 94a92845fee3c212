"""An odds ratio, a risk ratio or a risk difference, from two independent distributions."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._stats.bayes.beta import BetaPosterior
from oddsplug._stats.bayes.discrete import QuantileTable, read_tables
from oddsplug._stats.bayes.posterior import Posterior
from oddsplug._stats.scales import DIFFERENCE, LOG_ODDS, LOG_PROBABILITY, ODDS, PROBABILITY, Scale
from oddsplug._util.typing import Array

# Each measure, or its logarithm, is the difference of two terms on this scale.
TERMS = {"odds_ratio": LOG_ODDS, "risk_ratio": LOG_PROBABILITY, "risk_difference": PROBABILITY}
_SCORES = np.linspace(-7, 7, 281)
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def _smoothed(x: Array, y: Array) -> tuple[Array, Array]:
    """A rising curve through the points, sampled finely enough for linear interpolation."""
    from scipy import interpolate  # slow to import, and only comparisons need it

    rising = np.isfinite(y) & np.append(True, np.diff(x) > 0)
    x, y = x[rising], y[rising]
    fine = np.interp(np.linspace(0, len(x) - 1, 16 * len(x)), np.arange(len(x)), x)
    return fine, interpolate.PchipInterpolator(x, y)(fine)


def _table_of_sum(first: Array, second: Array) -> QuantileTable:
    """The quantiles of a sum of two independent terms, each given by its quantiles at _SCORES."""
    middle = len(_SCORES) // 2
    narrow, wide = sorted([first, second], key=lambda term: term[middle + 20] - term[middle - 20])
    centred = [term - term[middle] for term in (narrow, wide)]
    sums = narrow[middle] + wide[middle] + np.sign(_SCORES) * np.hypot(*centred)
    scores = np.interp(sums[:, None] - narrow, *_smoothed(wide, _SCORES))
    below, above = special.ndtr(scores) @ _MASSES, special.ndtr(-scores) @ _MASSES
    sum_scores = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    return QuantileTable(*_smoothed(np.maximum.accumulate(sum_scores), sums))


def _beta_quantiles(a: int, b: int, term: Scale) -> Array:
    """The quantiles of a Beta at _SCORES. A parameter of 0 puts all the mass at that end."""
    if not a or not b:
        return term.from_log_odds(np.full(len(_SCORES), np.inf if a else -np.inf))
    return BetaPosterior(np.array(a), np.array(b)).quantile(term, special.ndtr(_SCORES))


@functools.lru_cache(maxsize=2**12)
def melded_lower_end(first: int, second: int, trials: int, measure: str, alpha: float) -> float:
    """The lower end of Fay, Proschan and Brittain's interval. For a ratio, its logarithm."""
    low = _beta_quantiles(first, trials - first + 1, TERMS[measure])
    high = _beta_quantiles(second + 1, trials - second, TERMS[measure])
    if (not first and second == trials) or np.isinf(low[0] - high[0]):
        return float(low[0] - high[0])
    return float(_table_of_sum(low, -high[::-1])(np.array(alpha / 2)))


@dataclass(frozen=True)
class RatioPosterior:
    """Scales mean the ratio (ODDS) and its logarithm (LOG_ODDS), or else the DIFFERENCE."""

    first: Posterior
    second: Posterior
    measure: str

    @functools.cached_property
    def _tables(self) -> list[QuantileTable]:
        probs = special.ndtr(_SCORES)[:, None]
        first, second = (
            np.clip(posterior.quantile(TERMS[self.measure], probs), -745, 745)
            for posterior in (self.first, self.second)
        )
        return [_table_of_sum(a, -b[::-1]) for a, b in zip(first.T, second.T, strict=True)]

    def quantile(self, scale: Scale, prob: ArrayLike) -> Array:
        return scale.from_log_odds(read_tables(self._tables, prob))

    def moments(self, scale: Scale, power: int = 1) -> tuple[Array, Array]:
        if scale is DIFFERENCE:
            (mean1, sd1), (mean2, sd2) = (p.moments(PROBABILITY) for p in (self.first, self.second))
            return mean1 - mean2, np.hypot(sd1, sd2)
        term = TERMS[self.measure]
        if not scale.is_log:
            term = ODDS if term.of_odds else PROBABILITY
        mean1, sd1 = self.first.moments(term, power)
        mean2, sd2 = self.second.moments(term, -power)
        if scale.is_log:
            return mean1 + mean2, np.hypot(sd1, sd2)
        return mean1 * mean2, np.sqrt((mean1 * sd2) ** 2 + (mean2 * sd1) ** 2 + (sd1 * sd2) ** 2)
