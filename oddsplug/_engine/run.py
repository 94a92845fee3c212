"""The whole state of a run, as one immutable value."""

from __future__ import annotations

import dataclasses
import enum
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from oddsplug._compat.added_fields import with_added_fields
from oddsplug._compat.schedules import EARLIER_SCHEDULES
from oddsplug._engine.sampling.blocks import Comparison
from oddsplug._engine.sampling.dependence import Adjacency, History
from oddsplug._engine.sampling.schedule import VERSION, Schedule, paired_schedule, schedule_for
from oddsplug._engine.sampling.stream import Stream
from oddsplug._simulators.fingerprint.identity import Fingerprints, is_sampled
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.reporting import Level
from oddsplug._traces.error.total_interval import TraceError, TraceSummary
from oddsplug._traces.posterior.model import ModelPosterior
from oddsplug._util.labels import Axes
from oddsplug._util.notes import Note, as_note
from oddsplug._util.points import Point, points_at
from oddsplug._util.typing import Array

_FAR_APART = 1000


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
    posterior: ModelPosterior | None = None  # likewise, and only where it is exact
    paired: bool = False  # whether the sides of a difference, or a sweep's points, draw alike

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, streams=with_added_fields(state["streams"]))

    @functools.cached_property
    def complete(self) -> bool:
        pairs = zip(self.strategies, self.counts, strict=True)
        return all(strategy._complete(counts).all() for strategy, counts in pairs)

    @property
    def axes(self) -> Axes:
        return self.streams[0].info.axes or ()

    @property
    def is_difference(self) -> bool:
        """Whether its one stream holds the differences of two simulators."""
        limits = self.streams[0].info.limits
        return limits is not None and limits.is_difference

    @property
    def compares(self) -> bool:
        return self.comparison is not None or self.is_difference

    @property
    def calls_in_a_draw(self) -> int:
        return 2 if self.is_difference else 1

    @property
    def draws_read(self) -> int:
        """Trials and discarded draws, of all simulators."""
        return self.calls_in_a_draw * sum(stream.cursor.position for stream in self.streams)

    @property
    def from_trace(self) -> bool:
        return any(stream.info.from_trace for stream in self.streams)

    @property
    def events(self) -> int:
        return int(self.counts[0].shape[1])

    @property
    def trace_summaries(self) -> tuple[TraceSummary | None, ...]:
        return self.trace_error.trace_summaries if self.trace_error else ()

    @property
    def level(self) -> Level | None:
        """That of its decision, if it makes one."""
        return next(filter(None, (strategy._level for strategy in self.strategies)), None)

    @property
    def decides_on_a_trace(self) -> bool:
        """Whether it is the trace's error, and not its counts alone, that says when it ends."""
        return self.from_trace and self.level is not None

    @property
    def is_exact(self) -> bool:
        """Whether P(event | θ) is known from a formula at every stored draw."""
        routes = {summary and summary.route for summary in self.trace_summaries}
        return routes == {"exact"} and not self.alarms

    def schedule_for(self, simulator: Simulator, draw_bytes: int | None) -> Schedule:
        if self.paired and not self.is_difference:  # which keeps its sides in step by itself
            return paired_schedule(simulator, self.batch_size)
        plan = EARLIER_SCHEDULES.get(self.schedule, schedule_for)
        return plan(simulator, draw_bytes, self.batch_size, self.comparison is not None)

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

    def notes_of_kind(self, kind: str) -> list[Note]:
        """Among those about its simulators."""
        return [
            note.about(self.whose(index))
            for index, stream in enumerate(self.streams)
            for note in map(as_note, stream.info.notes)
            if note.kind == kind
        ]

    def has_note(self, kind: str) -> bool:
        return bool(self.notes_of_kind(kind))

    def with_note(self, note: Note, index: int) -> Run:
        """The run with one more note about a simulator."""
        streams, info = list(self.streams), self.streams[index].info
        streams[index] = streams[index]._replace(info=info._replace(notes=(*info.notes, note)))
        return dataclasses.replace(self, streams=tuple(streams))

    def without_notes(self, *kinds: str) -> Run:
        streams = []
        for stream in self.streams:
            notes = tuple(note for note in stream.info.notes if as_note(note).kind not in kinds)
            streams.append(stream._replace(info=stream.info._replace(notes=notes)))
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
        events = slice(place * width, (place + 1) * width)
        history = stream.history and History(
            stream.history.trials,
            stream.history.successes[events],
            Adjacency(*(counted[events] for counted in stream.history.adjacency)),
            tuple((trials, successes[events]) for trials, successes in stream.history.marks),
        )
        info = stream.info._replace(axes=stream.info.axes[1:])
        by_draw = stream.by_draw and stream.by_draw.of_events(events)
        return dataclasses.replace(
            run,
            counts=tuple(count[:, events] for count in run.counts),
            streams=(
                stream._replace(info=info, history=history, replay_check=None, by_draw=by_draw),
            ),
            trace_error=run.trace_error and run.trace_error.of_events(events),
            posterior=run.posterior and run.posterior.of_events(events, stream.info.axes[1:]),
        )


class Saved(NamedTuple):
    """What a file holds. A lone run has no `points`. `search` is what `solve` has done so far."""

    seed: int
    points: list[Point]
    members: list[RunAtPoint]
    search: dict[str, Any] | None = None
    notes: tuple[Note, ...] = ()  # about the call that wrote it

    @classmethod
    def of(cls, run: Run, notes: tuple[Note, ...] = ()) -> Saved:
        return cls(run.seed, [], [RunAtPoint({}, (), run)], None, notes)


def risk_ratio_advice(run: Run) -> str:
    """Advise the risk ratio, if two importance samplers have bounds that are far apart."""
    bounds = [stream.info.bound or 1 for stream in run.streams]
    guaranteed = run.comparison and run.comparison.of_odds and not run.comparison.fixed
    if not guaranteed or max(bounds) < _FAR_APART * min(bounds) or max(bounds) == 1:
        return ""
    return (
        "The odds ratio takes as many trials of each, so one simulator makes "
        f"{max(bounds) / min(bounds):,.0f} draws for each of the other's. For rare events the risk "
        'ratio is nearly the same, and far cheaper: pass measure="risk_ratio".'
    )
