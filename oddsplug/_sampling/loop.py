"""The sampling loop. It knows no estimator and no framework."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

from oddsplug._sampling.blocks import BlockReader, Streams
from oddsplug._sampling.reader import Stop
from oddsplug._sampling.tally import Tally

TICK_SECONDS = 0.1


class Loop:
    """`state` is replaced whole at each step, so it is consistent whenever an exception strikes."""

    def __init__(self, blocks: BlockReader, streams: Streams, tally: Tally) -> None:
        self.blocks = blocks
        self.state = (streams, tally)

    def run(
        self, stop_at: float, on_tick: Callable[[], None], futile: Callable[[Streams, Tally], bool]
    ) -> str:
        """Read until the tally is complete or the run must stop, and say which."""
        blocks, (streams, tally) = self.blocks, self.state
        next_tick = monotonic() + TICK_SECONDS
        try:
            while not tally.complete:
                if futile(streams, tally):
                    return "futile"
                now = monotonic()
                if now >= stop_at:
                    for reader in blocks.readers:
                        reader.raise_pending()
                    return "max_time"
                if now >= next_tick:
                    on_tick()
                    next_tick = now + TICK_SECONDS
                block = blocks.next_block(streams, min(now + TICK_SECONDS, stop_at))
                if block is None:
                    continue
                if len(block.successes) != len(tally.success_slack):
                    # The first block tells how many events there are. A later change in their
                    # number makes `consume` raise before the state is replaced.
                    tally = Tally.empty(tally.procedures, len(block.successes))
                tally, rows = tally.after(block)
                streams = blocks.consume(streams, rows, tally.complete)
                self.state = (streams, tally)
        except Stop as stop:
            return stop.reason
        except KeyboardInterrupt:
            return "complete" if self.state[1].complete else "interrupt"
        return "complete"
