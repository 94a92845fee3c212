"""The posterior of an odds ratio or a risk ratio, from two independent posteriors."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._bayes.discrete import QuantileTable, read_tables
from oddsplug._bayes.posterior import Posterior
from oddsplug._scales import LOG_ODDS, LOG_PROBABILITY, ODDS, PROBABILITY, Scale
from oddsplug._typing import Array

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


@dataclass(frozen=True)
class RatioPosterior:
    """Scales mean the ratio (ODDS) and its logarithm (LOG_ODDS), whichever ratio it is."""

    first: Posterior
    second: Posterior
    of_odds: bool

    @functools.cached_property
    def _tables(self) -> list[QuantileTable]:
        log_scale = LOG_ODDS if self.of_odds else LOG_PROBABILITY
        levels = special.ndtr(_SCORES)[:, None]
        first, second = (
            np.clip(posterior.quantile(log_scale, levels), -745, 745)
            for posterior in (self.first, self.second)
        )
        return [_table_of_sum(a, -b[::-1]) for a, b in zip(first.T, second.T, strict=True)]

    def quantile(self, scale: Scale, level: ArrayLike) -> Array:
        return scale.from_log_odds(read_tables(self._tables, level))

    def moments(self, scale: Scale, power: int = 1) -> tuple[Array, Array]:
        if scale.is_log:
            term = LOG_ODDS if self.of_odds else LOG_PROBABILITY
        else:
            term = ODDS if self.of_odds else PROBABILITY
        mean1, sd1 = self.first.moments(term, power)
        mean2, sd2 = self.second.moments(term, -power)
        if scale.is_log:
            return mean1 + mean2, np.hypot(sd1, sd2)
        return mean1 * mean2, np.sqrt((mean1 * sd2) ** 2 + (mean2 * sd1) ** 2 + (sd1 * sd2) ** 2)
