"""The counts of all strategies, updated as if the stream were read one trial at a time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from oddsplug._strategies.block import Block
from oddsplug._strategies.procedure import Procedure
from oddsplug._typing import Array


class Tally(NamedTuple):
    """Most blocks end no leg. They only use up slack, and reach `base` in one sum later."""

    procedures: tuple[Procedure, ...]
    base: tuple[Array, ...]
    complete: bool
    full_slack: tuple[Array, Array]
    success_slack: Array
    failure_slack: Array

    @classmethod
    def of(cls, procedures: tuple[Procedure, ...], counts: tuple[Array, ...]) -> Tally:
        pairs = list(zip(procedures, counts, strict=True))
        complete = all(procedure.complete(own).all() for procedure, own in pairs)
        successes, failures = np.min([procedure.slack(own) for procedure, own in pairs], axis=0)
        return cls(procedures, counts, complete, (successes, failures), successes, failures)

    @classmethod
    def empty(cls, procedures: tuple[Procedure, ...], events: int) -> Tally:
        return cls.of(procedures, tuple(procedure.start(events) for procedure in procedures))

    @property
    def counts(self) -> tuple[Array, ...]:
        if self.success_slack is self.full_slack[0]:
            return self.base
        successes = self.full_slack[0] - self.success_slack
        failures = self.full_slack[1] - self.failure_slack
        return tuple(
            procedure.skip(own, successes, failures)
            for procedure, own in zip(self.procedures, self.base, strict=True)
        )

    def after(self, block: Block) -> tuple[Tally, int]:
        """The tally after a block, and how many of its rows were needed."""
        successes = self.success_slack - block.successes
        failures = self.failure_slack - block.failures
        if np.minimum(successes, failures).min() > 0:
            return Tally(*self[:4], successes, failures), block.rows
        steps = [
            procedure.advance(own, block)
            for procedure, own in zip(self.procedures, self.counts, strict=True)
        ]
        tally = Tally.of(self.procedures, tuple(counts for counts, _ in steps))
        return tally, max(rows for _, rows in steps) if tally.complete else block.rows
