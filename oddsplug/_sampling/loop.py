"""The sampling loop. It knows no estimator and no framework."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

from oddsplug._sampling.feed import Stop
from oddsplug._sampling.streams import Lanes, Stream
from oddsplug._sampling.tally import Tally

TICK_SECONDS = 0.1


class Loop:
    """`state` is replaced whole at each step, so it is consistent whenever an exception strikes."""

    def __init__(self, stream: Stream, lanes: Lanes, tally: Tally) -> None:
        self.stream = stream
        self.state = (lanes, tally)

    def run(self, stop_at: float, on_tick: Callable[[], None]) -> str:
        """Read until the tally is complete or the run must stop, and say which."""
        stream, (lanes, tally) = self.stream, self.state
        next_tick = monotonic() + TICK_SECONDS
        try:
            while not tally.complete:
                now = monotonic()
                if now >= stop_at:
                    for feed in stream.feeds:
                        feed.raise_pending()
                    return "max_time"
                if now >= next_tick:
                    on_tick()
                    next_tick = now + TICK_SECONDS
                block = stream.next_block(lanes, min(now + TICK_SECONDS, stop_at))
                if block is None:
                    continue
                if len(block.successes) != len(tally.success_slack):
                    # The first block tells how many events there are. A later change in their
                    # number makes `consume` raise before the state is replaced.
                    tally = Tally.empty(tally.procedures, len(block.successes))
                tally, rows = tally.after(block)
                lanes = stream.consume(lanes, rows, tally.complete)
                self.state = (lanes, tally)
        except Stop as stop:
            return stop.reason
        except KeyboardInterrupt:
            return "complete" if self.state[1].complete else "interrupt"
        return "complete"
