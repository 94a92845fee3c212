"""The whole state of a run, as one immutable value."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from oddsplug._identity.identity import Fingerprints, is_sampled
from oddsplug._labels import Axes
from oddsplug._points import Point, points_at
from oddsplug._sampling.blocks import Comparison
from oddsplug._sampling.dependence import Adjacency, History
from oddsplug._sampling.schedule import VERSION, Schedule, schedule_for
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._traces.error.total_interval import TraceError, TraceSummary
from oddsplug._typing import Array


class OutOfReach(enum.StrEnum):
    """Why a trace shows that a run cannot finish. Files hold these values as its `stop`."""

    NO_STORED_DRAW = "futile"
    BUDGET_TOO_SMALL = "hopeless"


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

    @functools.cached_property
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
    def trace_summaries(self) -> tuple[TraceSummary | None, ...]:
        return self.trace_error.trace_summaries if self.trace_error else ()

    def schedule_for(self, simulator: Simulator, draw_bytes: int | None) -> Schedule:
        paired = self.comparison is not None
        return schedule_for(simulator, draw_bytes, self.batch_size, paired, self.schedule)

    @property
    def has_unread_data(self) -> bool:
        """Whether some simulator's identity rests on a sample of its data alone."""
        infos = (stream.info for stream in self.streams)
        return any(is_sampled(info.identity) and not info.whole_identity for info in infos)

    def with_all_data_read(
        self, simulators: Sequence[Simulator], fingerprints: Fingerprints
    ) -> Run:
        """The run, able to tell later whether any of its simulators' large data have changed."""
        if not simulators or not self.has_unread_data:
            return self
        streams = []
        for stream, simulator in zip(self.streams, simulators, strict=True):
            whole = fingerprints.whole(stream.info.identity, simulator)
            streams.append(stream._replace(info=stream.info._replace(whole_identity=whole)))
        return dataclasses.replace(self, streams=tuple(streams))

    def whose(self, index: int) -> str:
        """How a message about one simulator begins."""
        return f"{('First', 'Second')[index]} simulator: " if self.comparison else ""

    def name_of(self, strategy: BaseStrategy) -> str:
        if self.comparison is None or self.comparison.fixed:
            return strategy.name
        return ("log_" if strategy._scale.is_log else "") + self.comparison.measure


class RunAtPoint(NamedTuple):
    """One run of a sweep, at the values `setting`. A lone run has an empty setting.

    `levels` holds the values that only the event takes. The run serves a point for each of them.
    """

    setting: Point
    levels: tuple[Point, ...]
    run: Run

    @property
    def points(self) -> list[Point]:
        return points_at(self.setting, self.levels)

    def run_at(self, place: int) -> Run:
        """The run as it would be with only the events of one level."""
        run, (stream,) = self.run, self.run.streams
        if not self.levels or stream.info.axes is None:
            return run
        if stream.info.axes[0].labels != tuple(range(len(self.levels))):
            raise ValueError("`event` must give the same events at each of its parameters' values.")
        width = run.events // len(self.levels)
        own = slice(place * width, (place + 1) * width)
        history = stream.history and History(
            stream.history.trials,
            stream.history.successes[own],
            Adjacency(*(counted[own] for counted in stream.history.adjacency)),
            tuple((trials, successes[own]) for trials, successes in stream.history.marks),
        )
        info = stream.info._replace(axes=stream.info.axes[1:])
        return dataclasses.replace(
            run,
            counts=tuple(count[:, own] for count in run.counts),
            streams=(stream._replace(info=info, history=history, replay_check=None),),
            trace_error=run.trace_error and _some_events(run.trace_error, own),
        )


def _some_events(error: TraceError, own: slice) -> TraceError:
    def part(trace_summary: TraceSummary) -> TraceSummary:
        fields = trace_summary._asdict()
        fields.update({k: v[own] for k, v in fields.items() if isinstance(v, np.ndarray)})
        return TraceSummary(**fields)

    errors = {name: values[own] for name, values in error.errors.items()}
    return TraceError(errors, tuple(summary and part(summary) for summary in error.trace_summaries))


class Saved(NamedTuple):
    """What a file holds. A lone run has no `points`. `search` is what `solve` has done so far."""

    seed: int
    points: list[Point]
    members: list[RunAtPoint]
    search: dict[str, Any] | None = None

    @classmethod
    def of(cls, run: Run) -> Saved:
        return cls(run.seed, [], [RunAtPoint({}, (), run)])
