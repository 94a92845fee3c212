"""The posterior on the same draws as an estimate."""

from __future__ import annotations

import numpy as np

from oddsplug._bayes.posterior import Posterior, Prior
from oddsplug._bayes.ratio import RatioPosterior
from oddsplug._results.estimate import Estimate
from oddsplug._results.result import Result
from oddsplug._scales import LOG_ODDS
from oddsplug._typing import Array


class Posteriors:
    """One prior's posteriors for a result. Estimates with equal counts share theirs."""

    def __init__(self, result: Result, prior: Prior, events: slice = slice(None)) -> None:
        self._run, self._prior, self._events = result._run, prior, events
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
        scale = estimate._procedure.scale
        centre = self.of(estimate).quantile(LOG_ODDS, [0.5])
        total = estimate._totals.widened(scale.to_log_odds(ends), centre, prob, self._events)
        return scale.from_log_odds(total)
