"""Counting for `Proportion`, which can pass over most blocks and go on to a finer target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from oddsplug._strategies.procedure import NEVER, Progress
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.rule_procedure import RuleProcedure
from oddsplug._typing import Array


@dataclass(frozen=True)
class ProportionProcedure(RuleProcedure):
    strategy: Proportion

    @property
    def rmse_bound(self) -> float:
        return self.strategy.rmse_bound

    def complete(self, counts: Array) -> Array:
        return self.strategy.should_stop(counts[0], counts[1])

    def trials_left(self, counts: Array) -> Array:
        """The most that each event may still read."""
        most = min(self.strategy.most_draws or NEVER, NEVER)
        return np.where(self.complete(counts), 0, most - counts[0] - counts[1])

    def slack(self, counts: Array) -> tuple[Array, Array]:
        """It waits at least for the outcome that is further from r. Each has half the cap."""
        successes, failures = min(self.strategy.r or NEVER, NEVER) - counts[:2]
        half, done = (self.trials_left(counts) + 1) // 2, self.complete(counts)
        own = (
            np.where(successes >= failures, successes, NEVER),
            np.where(successes < failures, failures, NEVER),
        )
        return np.where(done, NEVER, np.minimum(own[0], half)), np.where(
            done, NEVER, np.minimum(own[1], half)
        )

    def can_finish(self, successes: Array, failures: Array) -> Array:
        return self.strategy.should_stop(successes, failures)

    def progress(self, counts: Array) -> Progress:
        if self.strategy._reads_a_record:
            return Progress(None, None, f"{counts[0].min():,} events")
        return super().progress(counts)
