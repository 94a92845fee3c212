"""The distribution of a simulated contrast over the stored draws, with the noise removed.

A contrast's noise varies with its value, so one fit would shrink the noisier end too much. But the
root of a count has noise of the same size whatever its mean. So each draw gets a score: how far the
roots of its counts are from giving some value of the contrast. The scores' noise is standard
normal, and the share of true scores below 0 is the share of draws below that value.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from oddsplug._traces.posterior import deconvolution
from oddsplug._traces.posterior.credible import TERMS, Draws, in_order
from oddsplug._traces.posterior.deconvolution import Distribution
from oddsplug._util.typing import Array

_ADDED_COUNT = 0.25  # with which the root of a count is nearly unbiased
_LEAST_ROOT = 0.1
_SHIFTS = np.linspace(-4, 4, 9)  # in standard errors
_END_SCORES = np.array([-1.96, 1.96])  # of the quantiles that each have a fit of their own
_MOST_MISS = 0.75  # between those and the scores of the values at which they were fitted
_VALUES = 12_000  # taken from the draws' posteriors
_EDGES = (
    np.sin(np.linspace(0, math.pi / 2, 401)) ** 2
)  # of a distribution's parts, finer in the tails
_LEVELS = (_EDGES[1:] + _EDGES[:-1]) / 2


@dataclass(frozen=True, eq=False)
class NoisyContrast:
    """One event's contrast at each draw. `roots` has those of its counts, as (cell, draw).

    The cells are each simulated side's successes and failures. With the same random numbers they
    are the counts of both, the first alone, the second alone and neither.
    """

    draws: Draws
    scale: str
    roots: Array

    @classmethod
    def of(cls, draws: Draws, scale: str) -> NoisyContrast:
        cells = np.concatenate(draws.counts)[..., 0]
        if draws.both is not None:
            both, (first, not_first, second, _) = draws.both[:, 0], cells
            cells = np.array([both, first - both, second - both, not_first - second + both])
        return cls(draws, scale, np.sqrt(cells + _ADDED_COUNT))

    def _value(self, roots: Array) -> Array:
        cells = list(roots**2)
        if self.draws.both is not None:
            both, first, second, neither = cells
            cells = [both + first, second + neither, both + second, first + neither]
        term, terms = TERMS[self.scale], []
        for side in self.draws.sides:
            if side.counts is None:
                terms.append(term(side.log_odds[:, 0]))
                continue
            successes, failures, *cells = cells
            terms.append(term(np.log(successes / failures)))
        return np.asarray(terms[0] - terms[1])

    @functools.cached_property
    def values(self) -> Array:
        return self._value(self.roots)

    @functools.cached_property
    def _slopes(self) -> Array:
        """The change in the contrast for one standard error of each root, which is a half."""
        steps = 1e-3 * np.eye(len(self.roots))[..., None]
        changes = [self._value(self.roots + step) - self.values for step in steps]
        return np.asarray(np.array(changes) / 2e-3)

    @functools.cached_property
    def noise(self) -> Array:
        """The variance at each draw."""
        return np.asarray(np.maximum((self._slopes**2).sum(axis=0), 1e-300))

    def _shifted(self, shifts: Array) -> Array:
        """The contrast once the roots have moved so many standard errors, as (shift, draw)."""
        direction = self._slopes / np.sqrt(self.noise) / 2
        roots = self.roots[:, None] + direction[:, None] * shifts
        return self._value(np.maximum(roots, _LEAST_ROOT))

    @functools.cached_property
    def _path(self) -> Array:
        return np.asarray(np.maximum.accumulate(self._shifted(_SHIFTS[:, None])))

    def _scores(self, value: float) -> Array:
        """How many standard errors each draw lies above this value."""
        path, draws = self._path, np.arange(len(self.values))
        after = np.clip((path < value).sum(axis=0), 1, len(_SHIFTS) - 1)
        low, high = path[after - 1, draws], path[after, draws]
        step = np.maximum(high - low, np.sqrt(self.noise) / 10)  # a root stops at 0
        return np.asarray(-_SHIFTS[after - 1] - (value - low) / step)

    def _fitted_at(self, value: float, weights: Array) -> Array:
        """A distribution that holds near this value: its values, log noise and two level errors."""
        each = math.ceil(_VALUES / len(weights))
        scores, shifts = deconvolution.of_scores(self._scores(value), weights, each)
        values = self._shifted(-shifts).ravel()
        order = values.argsort()
        shares = np.tile(weights / weights.sum() / each, each)[order]
        totals = np.r_[0, shares.cumsum()]

        def means_of_parts(figures: Array) -> Array:
            sums = np.interp(_EDGES, totals, np.r_[0, (shares * figures[order]).cumsum()])
            return np.asarray(np.diff(sums) / np.diff(_EDGES))

        log_noise = np.tile(np.log(self.noise), each)
        errors = (np.interp(_LEVELS, scores.mass.cumsum(), one) for one in scores.level_errors)
        return np.array([means_of_parts(values), means_of_parts(log_noise), *errors])

    def _likely_ends(self, weights: Array) -> Array:
        """The plain quantiles, drawn in by as much as the noise widens them."""
        ordered = in_order(self.values[:, None], weights)[0]
        scores = self._scores(float(np.median(ordered)))
        variance = float(np.cov(scores, aweights=weights, bias=True))
        true_share = 1 - 1 / max(variance, 1)
        return np.asarray(np.quantile(ordered, special.ndtr(_END_SCORES * math.sqrt(true_share))))

    def _fitted_at_end(self, guess: float, score: float, weights: Array) -> Array:
        """It is fitted once more if it shows that the guess was far from that end."""
        fitted = self._fitted_at(guess, weights)
        scores = special.ndtri(_LEVELS)
        if abs(np.interp(guess, fitted[0], scores) - score) <= _MOST_MISS:
            return fitted
        return self._fitted_at(float(np.interp(score, scores, fitted[0])), weights)

    def deconvolved(self, weights: Array) -> Distribution:
        """A fit at each end holds from there outwards, and the two are blended in between."""
        guesses = zip(self._likely_ends(weights), _END_SCORES, strict=True)
        low, high = (self._fitted_at_end(guess, score, weights) for guess, score in guesses)
        of_high = np.interp(special.ndtri(_LEVELS), _END_SCORES, [0, 1])
        values, log_noise, *errors = low + of_high * (high - low)
        return Distribution(np.sort(values), np.diff(_EDGES), np.exp(log_noise), np.array(errors))
