"""One run, as something to step. The runner owns the workers, the clock and the checkpoint."""

from __future__ import annotations

import functools
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._engine import trace_limits
from oddsplug._engine.run import Run, RunAtPoint
from oddsplug._engine.sampling.assumptions import (
    ONE_REPLICATION,
    AssumptionChecks,
    dependent_records,
    one_replication,
)
from oddsplug._engine.sampling.batch import Request
from oddsplug._engine.sampling.blocks import BlockReader, PairedBlocks, SingleBlocks
from oddsplug._engine.sampling.loop import Loop, Pause, Tally
from oddsplug._engine.sampling.reader import StreamReader
from oddsplug._engine.sampling.stream import Stream
from oddsplug._engine.trace_analysis import (
    CONTRADICTED,
    OUT_OF_TIME,
    STOPPED,
    TraceAnalysis,
    unmeasured,
)
from oddsplug._engine.workers.copies import Blueprint
from oddsplug._engine.workers.pool import Pool
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._simulators.simulator import Simulator, classifier_of
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.counting import NEVER
from oddsplug._strategies.proportion import Proportion, Visit
from oddsplug._strategies.selection import suited_to
from oddsplug._strategies.shares import VisitOfShares
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.points import Point, points_at
from oddsplug._util.warnings import (
    AssumptionWarning,
    OddsplugWarning,
    PendingWarning,
    UnfinishedWarning,
    pending,
)


class Forecast(NamedTuple):
    """How far the slowest strategy has come. `left` is a multiple of the work so far."""

    share: float | None
    left: float | None
    text: str


class ActiveRun:
    """Holds a run and its simulators, and advances it.

    `stop` is why the run has ended, and None while it is going. With a `blueprint`, each worker
    builds the simulator for itself.
    """

    def __init__(
        self,
        member: RunAtPoint,
        simulators: tuple[Simulator, ...],
        pool: Pool,
        blueprint: Blueprint | None = None,
    ) -> None:
        self.setting, self.levels, self._run = member
        self.simulators, self._pool, self._blueprint = simulators, pool, blueprint
        self.traces = TraceAnalysis(simulators)
        self._checks = list(map(AssumptionChecks, simulators))
        self._readers: tuple[StreamReader, ...] = ()
        self._loop: Loop | None = None  # made at the first step, as a sweep may have thousands
        self._is_behind = False  # whether the loop has moved on since `_run` was updated
        self._checked: tuple[int, bool] | None = None  # the draws then, and whether it had ended
        self._last_target = not any(
            isinstance(each, Visit | VisitOfShares) for each in self._run.strategies
        )
        self._clock = 0.0
        self.stop: str | None = "complete"
        if not self._run.complete:
            self._go_on()
        elif self._run.has_note(STOPPED.kind):
            self._measure_again()

    def _go_on(self) -> None:
        self.stop, self._run = None, replace(unmeasured(self._run), stop="running")

    def _measure_again(self) -> None:
        """A decision may then turn out to need more trials."""
        if self._run.decides_on_a_trace:
            self._go_on()
        else:
            self._run = unmeasured(self._run)

    def follow_changed_model(self) -> None:
        """The model gives the same trials as the one that began the run, but may be another."""
        self._run = self.traces.for_changed_model(self._run)

    def measure_in_full(self) -> None:
        """If the clock cut short the measuring of a finished run's trace, take all it needs."""
        if self._run.complete and self._run.has_note(OUT_OF_TIME.kind):
            self.traces.spares_slow_simulators = False
            self._measure_again()

    @property
    def points(self) -> list[Point]:
        return points_at(self.setting, self.levels)

    @property
    def member(self) -> RunAtPoint:
        return RunAtPoint(self.setting, self.levels, self.run)

    @property
    def _streams(self) -> tuple[Stream, ...]:
        return self._loop.state[0] if self._loop else self._run.streams

    @property
    def draws_read(self) -> int:
        return self._run.calls_in_a_draw * sum(stream.cursor.position for stream in self._streams)

    @property
    def batches_read(self) -> int:
        return sum(stream.cursor.batch for stream in self._streams)

    @property
    def run(self) -> Run:
        """The run as it stands. It is the same object until more has been drawn."""
        if self._is_behind and self._loop:
            streams, tally = self._loop.state
            streams = tuple(map(_with_findings, streams, self._readers))
            self._run = replace(self._run, streams=streams, counts=tally.counts)
            self._is_behind = False
        return self._run

    def extend(self, strategies: tuple[BaseStrategy, ...], max_draws: int) -> None:
        """Go on to a further target, which may not be the last. A search does this."""
        strategies = suited_to(self._run.streams[0].info.limits, strategies)
        self._run = replace(self.run, strategies=strategies, max_draws=max_draws)
        if not self._run.complete:
            self._go_on()

    @property
    def _last_position(self) -> int:
        return self._run.max_draws // self._run.calls_in_a_draw

    def _last_draw(self, index: int, simulator: Simulator) -> int:
        """Where a fixed-size run ends, so that the rest of its last batch is not simulated."""
        run, left = self._run, 0
        if classifier_of(simulator).has_condition:
            return self._last_position
        for strategy, counts in zip(run.strategies, run.counts, strict=True):
            if strategy._most_trials is None:
                return self._last_position
            trials = np.add(*strategy._totals(counts))[~strategy._complete(counts)]
            left = max(left, strategy._most_trials - int(trials.min(initial=NEVER)))
        end = run.streams[index].cursor.position + left // len(run.streams)
        return min(self._last_position, end)

    def _reader(self, index: int, simulator: Simulator) -> StreamReader:
        schedule = functools.partial(self._run.schedule_for, simulator)
        request = Request(self._run.seed, index, schedule(None), self._last_draw(index, simulator))
        request = request._replace(with_rows=self.traces.needs_counts(index))
        likely_end = functools.partial(self._likely_end, index)
        least = max(s._least_trials for s in self._run.strategies) * (simulator.source.bound or 1)
        fetcher = self._pool.fetcher(simulator, self, self._blueprint, likely_end, int(least))
        return StreamReader(simulator, self._run.streams[index], fetcher, request, schedule)

    def _started(self) -> Loop:
        run = self._run
        self._readers = tuple(self._reader(*pair) for pair in enumerate(self.simulators))
        blocks: BlockReader = SingleBlocks(self._readers[0], self._last_position)
        if run.comparison is not None:
            blocks = PairedBlocks(self._readers, run.comparison, run.seed, run.max_draws)
        self._clock, self._checked = monotonic(), None
        tally = Tally.of(trace_limits.with_next_look(run), run.counts)
        return Loop(blocks, run.streams, tally, trace_limits.ReachCheck(run, self.traces))

    def step(self, until: float) -> bool:
        """Draw until about that time. Returns False if it must first wait for a worker."""
        loop = self._loop = self._loop or self._started()
        self._is_behind = True
        outcome = loop.run(until)
        now = monotonic()
        seconds, self._clock = (now - self._clock) / self._pool.sharers, now
        self._run = replace(self._run, seconds=self._run.seconds + seconds)
        if not isinstance(outcome, Pause):
            self._loop_ended(loop, outcome)
        return outcome is not Pause.WAITS_FOR_WORKERS

    def _loop_ended(self, loop: Loop, reason: str) -> None:
        run = replace(self.run, stop=reason)
        if reason == "outcomes":
            trials = run.streams[0].trials
            run = replace(
                run, strategies=tuple(s._at_end_of_record(trials) for s in run.strategies)
            )
        self._run, goes_on = trace_limits.reviewed(run, self.traces)
        if goes_on:
            self._run = run = replace(self._run, stop="running")
            loop.state = run.streams, Tally.of(trace_limits.with_next_look(run), run.counts)
        else:
            loop.state = self._run.streams, loop.state[1]  # with any note from the review
            self.halt(reason)

    def _likely_end(self, index: int) -> float | None:
        """A guess at the length of a stream, which sizes the workers' tasks."""
        assert self._loop is not None
        left = self.forecast().left
        return None if left is None else self._loop.state[0][index].cursor.position * (1 + left)

    def raise_pending(self) -> None:
        for reader in self._readers:
            reader.raise_pending()

    def halt(self, reason: str) -> None:
        """End the run where it is, and check its draws before anything can save it as ended."""
        if self.stop is not None:
            return
        if self._loop:
            for reader, stream in zip(self._readers, self._loop.state[0], strict=True):
                reader.close(stream)
            self._is_behind = True  # closing collects the workers' last findings
        run = self.run
        if run.complete and run.decides_on_a_trace and run.trace_error is None:
            # Its counts have only paused for a review, which did not end.
            self._run = replace(run.with_note(STOPPED, 0), stop=reason)
        else:
            self._run = replace(run, stop="complete" if run.complete else reason)
        self.stop, self._loop = reason, None
        self.check_assumptions(ended=self._last_target)

    def check_assumptions(self, ended: bool = False) -> None:
        """Add any alarms to the run. Some checks can only be made once it has ended."""
        if not self._readers or self._checked in (
            (self.draws_read, ended),
            (self.draws_read, True),
        ):
            return
        run = self.run
        streams, alarms = list(run.streams), dict(run.alarms)
        for index, (checks, reader) in enumerate(zip(self._checks, self._readers, strict=True)):
            faults = checks.so_far(reader, streams[index], ended)
            if ended and self.stop not in ("error", "interrupt"):
                caps = [strategy._cap for strategy in run.strategies if strategy._cap]
                room = min([run.max_draws, *caps]) - run.draws_read
                streams[index], more = checks.with_further_calls(
                    streams[index],
                    (run.seed, index),
                    min(room, run.batch_size or room),
                    run.seconds,
                )
                faults |= more
            for kind, text in faults.items():
                alarms.setdefault(f"{kind} {index}", run.whose(index) + text)
        if ended and len(self.simulators) == 2:
            alarms |= dependent_records(*self.simulators)
        self._run = replace(run, streams=tuple(streams), alarms=dict(sorted(alarms.items())))
        self._checked = run.draws_read, ended

    def forecast(self) -> Forecast:
        counted = self._loop.state[1].counts if self._loop else self._run.counts
        going = [
            (strategy._progress(counts), int(np.add(*strategy._totals(counts)).max()))
            for strategy, counts in zip(self._run.strategies, counted, strict=True)
            if not strategy._complete(counts).all()
        ]
        if not going:
            return Forecast(1.0, 0.0, "finished")
        (share, to_go, text), trials = max(going, key=lambda item: item[0].trials_to_go or np.inf)
        return Forecast(share, to_go / trials if to_go is not None and share else None, text)

    def draws_left(self) -> float:
        """A rough forecast. Before any draw, it is the fewest that the run can take."""
        if self.stop is not None:
            return 0.0
        run, most = self.run, 0.0
        for strategy, counts in zip(run.strategies, run.counts, strict=True):
            trials = int(np.add(*strategy._totals(counts)).max())
            to_go = strategy._progress(counts).trials_to_go or strategy._least_trials - trials
            most = max(most, to_go * self._draws_per_trial(trials))
        return min(most, run.max_draws - run.draws_read)

    def _draws_per_trial(self, trials: int) -> float:
        bound = self.simulators[0].source.bound
        return self.draws_read / trials if trials and not bound else bound or 1

    def affordable(self, draws: int) -> Proportion:
        """A strategy that takes about so many draws."""
        trials = draws / self._draws_per_trial(self.run.streams[0].trials)
        return Proportion(draws=max(int(float(f"{trials:.2g}")), 1))

    @property
    def unmet_comparisons(self) -> list[Note]:
        return [note for stream in self._streams for note in stream.info.unmet_comparisons]

    def warnings(self) -> list[PendingWarning]:
        """What has been found so far that the user must be warned of."""
        due = [PendingWarning(*alarm, AssumptionWarning) for alarm in self._run.alarms.items()]
        if self._run.complete and not self._run.alarms:  # or else it has a warning that says this
            notes = self._run.notes_of_kind(ONE_REPLICATION)
            due += [pending(note) for note in notes if note.severity is Severity.CAUTION]
        due += map(pending, self._run.notes_of_kind(CONTRADICTED.kind))
        if self.stop == "interrupt" and self._run.has_note(STOPPED.kind):
            due.append(pending(STOPPED, UnfinishedWarning))
        cautions = [
            caution for reader in self._readers for caution in reader.fetcher.findings.cautions
        ]
        if self.stop is not None:  # until then, a later draw may settle them
            due += map(pending, self.unmet_comparisons)
        return due + [PendingWarning(caution, caution, OddsplugWarning) for caution in cautions]

    def conclude(self, fingerprints: Fingerprints) -> None:
        """Read all that the result needs of the simulators, which may change once the call ends."""
        # A point of a search has been measured already, if its error mattered.
        if self.stop in ("error", "interrupt"):
            self.traces.deadline = 0
        run = self.traces.concluded(self.run, may_simulate=self._last_target)
        run = run.without_notes(ONE_REPLICATION)
        for index, caution in enumerate(map(one_replication, self.simulators, run.streams)):
            if caution is not None:
                run = run.with_note(caution, index)
        if not run.complete:
            run = run.with_all_data_read(self.simulators, fingerprints)
        self._run = run


def _with_findings(stream: Stream, reader: StreamReader) -> Stream:
    """Add to a stream the repeats that the reader has seen, and the workers' reports."""
    report = reader.fetcher.findings
    cautions = [as_note(text, Severity.CAUTION) for text in report.cautions]
    notes = tuple(dict.fromkeys([*stream.info.notes, *cautions]))
    info = stream.info._replace(notes=notes, repeats=reader.watch.same)
    return stream.up_to_date()._replace(info=info, simulated=max(stream.simulated, report.reached))
