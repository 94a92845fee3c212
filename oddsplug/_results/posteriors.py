"""The posterior on the same draws as an estimate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from oddsplug._bayes.posterior import Posterior, Prior
from oddsplug._bayes.ratio import RatioPosterior
from oddsplug._results.estimate import Estimate
from oddsplug._results.run import Run
from oddsplug._scales import LOG_ODDS
from oddsplug._typing import Array


class Quantiles(NamedTuple):
    """As (level, event). With no trace the two are the same."""

    total: Array
    stored: Array


class Posteriors:
    """One prior's posteriors for a result. Estimates with equal counts share theirs."""

    def __init__(self, run: Run, prior: Prior, events: slice = slice(None)) -> None:
        self._run, self._prior, self._events = run, prior, events
        self._known: dict[bytes, Posterior] = {}

    def _counts(self, estimate: Estimate) -> Array:
        """Successes and failures, as (simulator, outcome, event)."""
        if self._run.comparison is None:
            return np.array([[estimate._successes, estimate._failures]])[..., self._events]
        counts = np.array([stream.counts(self._run.events) for stream in self._run.streams])
        return counts[..., self._events]

    def draws(self, estimate: Estimate) -> Array:
        return np.asarray(self._counts(estimate).sum(axis=(0, 1)))

    def of(self, estimate: Estimate) -> Posterior:
        counts, comparison = self._counts(estimate), self._run.comparison
        key = counts.tobytes()
        if key not in self._known:
            each = [self._prior._update(*own) for own in counts]
            self._known[key] = (
                RatioPosterior(each[0], each[1], comparison.of_odds) if comparison else each[0]
            )
        return self._known[key]

    def total_interval(self, estimate: Estimate, ends: Array, prob: float) -> Array:
        """A credible interval, widened by the trace's error."""
        scale = estimate._strategy._scale
        centre = self.of(estimate).quantile(LOG_ODDS, [0.5])
        total = estimate._totals.widened(scale.to_log_odds(ends), centre, prob, self._events)
        return scale.from_log_odds(total)

    def quantiles(self, estimate: Estimate, levels: Array) -> Quantiles:
        """Those of `total` are the ends of the central total intervals."""
        scale, posterior = estimate._strategy._scale, self.of(estimate)
        stored = posterior.quantile(scale, levels[:, None])
        if not self._run.from_trace:
            return Quantiles(stored, stored)
        tails, centre = np.minimum(levels, 1 - levels), posterior.quantile(LOG_ODDS, [0.5])
        ends = posterior.quantile(LOG_ODDS, np.append(tails, 1 - tails)[:, None])
        total = stored.copy()
        for row in np.flatnonzero(tails < 0.5):
            own, prob = ends[[row, row + len(tails)]], 1 - 2 * tails[row]
            both = estimate._totals.widened(own, centre, prob, self._events)
            total[row] = scale.from_log_odds(both[int(levels[row] > 0.5)])
        return Quantiles(total, stored)
