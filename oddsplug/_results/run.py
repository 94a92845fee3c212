"""The whole state of a run, as one immutable value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from oddsplug._labels import Axes
from oddsplug._sampling.blocks import Comparison
from oddsplug._sampling.schedule import VERSION, Schedule, schedule_for
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._traces.reading import Reading, TraceError
from oddsplug._typing import Array


@dataclass(frozen=True, eq=False)
class Run:
    seed: int
    batch_size: int | None
    comparison: Comparison | None
    strategies: tuple[BaseStrategy, ...]
    counts: tuple[Array, ...]
    streams: tuple[Stream, ...]
    max_draws: int
    schedule: int = VERSION
    stop: str = "running"
    seconds: float = 0.0
    alarms: Mapping[str, str] = field(default_factory=dict)
    trace_error: TraceError | None = None  # until it has been measured

    @property
    def complete(self) -> bool:
        pairs = zip(self.strategies, self.counts, strict=True)
        return all(strategy._complete(counts).all() for strategy, counts in pairs)

    @property
    def axes(self) -> Axes:
        return self.streams[0].info.axes or ()

    @property
    def draws_read(self) -> int:
        """Trials and discarded draws, of all simulators."""
        return sum(stream.cursor.position for stream in self.streams)

    @property
    def from_trace(self) -> bool:
        return any(stream.info.from_trace for stream in self.streams)

    @property
    def events(self) -> int:
        return int(self.counts[0].shape[1])

    @property
    def readings(self) -> tuple[Reading | None, ...]:
        return self.trace_error.readings if self.trace_error else ()

    def schedule_for(self, simulator: Simulator, draw_bytes: int | None) -> Schedule:
        paired = self.comparison is not None
        return schedule_for(simulator, draw_bytes, self.batch_size, paired, self.schedule)

    def whose(self, index: int) -> str:
        """How a message about one simulator begins."""
        return f"{('First', 'Second')[index]} simulator: " if self.comparison else ""

    def name_of(self, strategy: BaseStrategy) -> str:
        if self.comparison is None:
            return strategy.name
        return ("log_" if strategy._scale.is_log else "") + self.comparison.measure
