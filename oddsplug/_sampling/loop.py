"""The sampling loop. It knows no estimator and no framework."""

from __future__ import annotations

import enum
from collections.abc import Callable
from time import monotonic

from oddsplug._sampling.blocks import BlockReader, Streams
from oddsplug._sampling.reader import Stop
from oddsplug._sampling.tally import Tally


class Pause(enum.Enum):
    TURN_IS_OVER = enum.auto()
    WAITS_FOR_WORKERS = enum.auto()


class Loop:
    """`state` is replaced whole at each step, so it is consistent whenever an exception strikes."""

    def __init__(self, blocks: BlockReader, streams: Streams, tally: Tally) -> None:
        self.blocks = blocks
        self.state = (streams, tally)

    def run(self, until: float, futile: Callable[[Streams, Tally], str | None]) -> Pause | str:
        """Read at least one block, and on until that time. Text is the reason why the run ended."""
        blocks, (streams, tally) = self.blocks, self.state
        try:
            while not tally.complete:
                if reason := futile(streams, tally):
                    return reason
                block = blocks.next_block(streams, until)
                if block is None:
                    return Pause.WAITS_FOR_WORKERS
                if len(block.successes) != len(tally.success_slack):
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
