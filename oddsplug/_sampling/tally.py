"""The counts of all strategies, updated as if the stream were read one trial at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from oddsplug._block import Block
from oddsplug._strategies.base import BaseStrategy
from oddsplug._typing import Array


class Tally(NamedTuple):
    """Most blocks end no leg. They only use up slack, and reach `base` in one sum later."""

    strategies: tuple[BaseStrategy, ...]
    base: tuple[Array, ...]
    complete: bool
    full_slack: tuple[Array, Array]
    success_slack: Array
    failure_slack: Array

    @classmethod
    def of(cls, strategies: tuple[BaseStrategy, ...], counts: tuple[Array, ...]) -> Tally:
        pairs = list(zip(strategies, counts, strict=True))
        complete = all(strategy._complete(own).all() for strategy, own in pairs)
        successes, failures = np.min([strategy._slack(own) for strategy, own in pairs], axis=0)
        return cls(strategies, counts, complete, (successes, failures), successes, failures)

    @classmethod
    def empty(cls, strategies: tuple[BaseStrategy, ...], events: int) -> Tally:
        return cls.of(strategies, tuple(strategy._start(events) for strategy in strategies))

    @property
    def counts(self) -> tuple[Array, ...]:
        if self.success_slack is self.full_slack[0]:
            return self.base
        successes = self.full_slack[0] - self.success_slack
        failures = self.full_slack[1] - self.failure_slack
        return tuple(
            strategy._skip(own, successes, failures)
            for strategy, own in zip(self.strategies, self.base, strict=True)
        )

    def after(self, block: Block) -> tuple[Tally, int]:
        """The tally after a block, and how many of its rows were needed."""
        successes = self.success_slack - block.successes
        failures = self.failure_slack - block.failures
        if np.minimum(successes, failures).min() > 0:
            return Tally(*self[:4], successes, failures), block.rows
        steps = [
            strategy._advance(own, block)
            for strategy, own in zip(self.strategies, self.counts, strict=True)
        ]
        tally = Tally.of(self.strategies, tuple(counts for counts, _ in steps))
        return tally, max(rows for _, rows in steps) if tally.complete else block.rows
