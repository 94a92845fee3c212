"""The posterior on the same draws as an estimate."""

from __future__ import annotations

import numpy as np

from oddsplug._bayes.posterior import Posterior, Prior
from oddsplug._bayes.ratio import RatioPosterior
from oddsplug._results.estimate import Estimate
from oddsplug._results.result import Result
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
        counts = np.zeros((2, 2, len(estimate._successes)), dtype=np.int64)
        for own, stream in zip(counts, self._run.streams, strict=True):
            if stream.history is not None:
                own[:] = stream.history.successes, stream.trials - stream.history.successes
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
