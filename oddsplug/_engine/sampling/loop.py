"""The sampling loop: it gives each block to every strategy. It knows no estimator."""

from __future__ import annotations

import enum
from collections.abc import Callable
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._engine.sampling.blocks import BlockReader, Streams
from oddsplug._engine.sampling.reader import Stop
from oddsplug._stats.block import Block
from oddsplug._strategies.counting import Counting
from oddsplug._util.typing import Array


class Tally(NamedTuple):
    """The counts of all strategies, as if the trials had come one at a time.

    It puts off updating the counts until a block could end a leg. Until then `base` stays as it
    is, and only the slack goes down: the successes and failures that are still short of any end.
    """

    strategies: tuple[Counting, ...]
    base: tuple[Array, ...]
    complete: bool
    full_slack: Array
    slack: Array

    @classmethod
    def of(cls, strategies: tuple[Counting, ...], counts: tuple[Array, ...]) -> Tally:
        pairs = list(zip(strategies, counts, strict=True))
        complete = all(strategy._complete(its_counts).all() for strategy, its_counts in pairs)
        slack = np.min([strategy._slack(its_counts) for strategy, its_counts in pairs], axis=0)
        return cls(strategies, counts, complete, slack, slack)

    @classmethod
    def empty(cls, strategies: tuple[Counting, ...], events: int) -> Tally:
        return cls.of(strategies, tuple(strategy._start(events) for strategy in strategies))

    @property
    def counts(self) -> tuple[Array, ...]:
        if self.slack is self.full_slack:
            return self.base
        successes, failures = self.full_slack - self.slack
        pairs = zip(self.strategies, self.base, strict=True)
        return tuple(
            strategy._skip(its_counts, successes, failures) for strategy, its_counts in pairs
        )

    def after(self, block: Block) -> tuple[Tally, int]:
        """The tally after a block, and how many of its rows were needed."""
        slack = self.slack - block.counts
        if not np.count_nonzero(slack <= 0):
            return Tally(
                self.strategies, self.base, self.complete, self.full_slack, slack
            ), block.rows
        steps = [
            strategy._advance(its_counts, block)
            for strategy, its_counts in zip(self.strategies, self.counts, strict=True)
        ]
        tally = Tally.of(self.strategies, tuple(counts for counts, _ in steps))
        return tally, max(rows for _, rows in steps) if tally.complete else block.rows


class Pause(enum.Enum):
    TURN_IS_OVER = enum.auto()
    WAITS_FOR_WORKERS = enum.auto()


class Loop:
    """`state` is replaced whole at each step, so it is consistent whenever an exception strikes."""

    def __init__(
        self,
        blocks: BlockReader,
        streams: Streams,
        tally: Tally,
        out_of_reach: Callable[[Streams, Tally], str | None],
    ) -> None:
        """`out_of_reach` gives a reason to end the run early, if there is one."""
        self.blocks, self._out_of_reach = blocks, out_of_reach
        self.state = (streams, tally)

    def run(self, until: float) -> Pause | str:
        """Read at least one block, and on until that time. Text is the reason why the run ended."""
        blocks, (streams, tally) = self.blocks, self.state
        try:
            while not tally.complete:
                if reason := self._out_of_reach(streams, tally):
                    return reason
                block = blocks.next_block(streams, until)
                if block is None:
                    return Pause.WAITS_FOR_WORKERS
                if block.counts.size != tally.slack.size:
                    # The first block tells how many events there are. A later change in their
                    # number makes `consume` raise before the state is replaced.
                    tally = Tally.empty(tally.strategies, len(block.successes))
                tally, rows = tally.after(block)
                streams = blocks.consume(streams, rows, tally.complete)
                self.state = (streams, tally)
                if monotonic() >= until and not tally.complete:
                    return Pause.TURN_IS_OVER
        except Stop as stop:
            return stop.reason
        return "complete"
