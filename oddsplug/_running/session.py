"""One run, as something to step. Its caller owns the workers, clock, file and display."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Hashable, Iterator
from time import monotonic
from typing import NamedTuple

import numpy as np

from oddsplug._results import messages
from oddsplug._results.result import Result
from oddsplug._results.run import Run
from oddsplug._results.totals import measured
from oddsplug._running.trace_limits import Futility, decides_about_model, reopened, with_next_look
from oddsplug._sampling.assumptions import History, dependence, record_history
from oddsplug._sampling.batch import Request
from oddsplug._sampling.blocks import BlockReader, PairedBlocks, SingleBlocks
from oddsplug._sampling.loop import Loop, Pause, Tally
from oddsplug._sampling.reader import StreamReader
from oddsplug._sampling.sizes import check_sizes
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import NEVER
from oddsplug._traces.error import TraceMeter
from oddsplug._warnings import AssumptionWarning, OddsplugWarning, Remark
from oddsplug._workers.copies import Recipe
from oddsplug._workers.pool import Pool

_FORECAST_GROWTH = 1.25


class Outlook(NamedTuple):
    """How far the slowest strategy has come. `left` is a multiple of the work so far."""

    share: float | None
    left: float | None
    text: str


class Session:
    """`stop` is why the run has ended, and None until it has."""

    def __init__(
        self,
        run: Run,
        simulators: tuple[Simulator, ...],
        pool: Pool,
        remarks: tuple[str, ...] = (),
        made_by: tuple[Recipe, Hashable] | None = None,
        meter: TraceMeter | None = None,
    ) -> None:
        self._run = run if run.complete else dataclasses.replace(run, trace_error=None)
        self.simulators, self._pool, self._remarks = simulators, pool, remarks
        self._loop = Loop(
            self._block_reader(made_by), run.streams, Tally.of(with_next_look(run), run.counts)
        )
        self.meter = meter or TraceMeter([each._on_trace for each in simulators])
        self._records: list[History | None] = list(map(record_history, simulators))
        self._alarms = dict(run.alarms)
        self._seconds, self._clock, self._forecast_at = run.seconds, monotonic(), 0.0
        self._sizes_checked_at = 0 if meter else run.draws_read
        self.stop: str | None = "complete" if run.complete else None

    def _block_reader(self, made_by: tuple[Recipe, Hashable] | None) -> BlockReader:
        run, readers = self._run, []
        for index, simulator in enumerate(self.simulators):
            schedule = functools.partial(run.schedule_for, simulator)
            request = Request(run.seed, index, schedule(None), self._last_draw(simulator))
            fetcher = self._pool.fetcher(simulator, self, made_by)
            readers.append(StreamReader(simulator, fetcher, request, schedule))
        if run.comparison is None:
            return SingleBlocks(readers[0], run.max_draws)
        return PairedBlocks(tuple(readers), run.comparison, run.seed, run.max_draws)

    def _last_draw(self, simulator: Simulator) -> int:
        """Someone who can afford a set number of trials must not pay for the rest of a batch."""
        run = self._run
        if simulator._has_condition:
            return run.max_draws
        left = 0
        for strategy, counts in zip(run.strategies, run.counts, strict=True):
            trials = np.add(*strategy._totals(counts))[~strategy._complete(counts)]
            if len(trials):
                left = max(left, (strategy._most_trials or NEVER) - int(trials.min()))
        return min(run.max_draws, run.draws_read + left)

    @functools.cached_property
    def _futile(self) -> Futility:
        return Futility(self._run, self.meter)

    @property
    def _streams(self) -> Iterator[tuple[StreamReader, Stream]]:
        return zip(self._loop.blocks.readers, self._loop.state[0], strict=True)

    @property
    def draws_read(self) -> int:
        return sum(stream.cursor.position for stream in self._loop.state[0])

    def step(self, until: float) -> bool:
        """Draw until about that time. Returns False if it must first wait for a worker."""
        if self._pool.has_workers and self.draws_read > self._forecast_at:
            self._forecast()
        outcome = self._loop.run(until, self._futile)
        now = monotonic()
        self._seconds, self._clock = self._seconds + (now - self._clock) / self._pool.sharers, now
        if outcome == "outcomes":
            self._close_record()
        if not isinstance(outcome, Pause) and not self._reopen(outcome):
            self.halt(outcome)
        return outcome is not Pause.WAITS_FOR_WORKERS

    def _close_record(self) -> None:
        """`Proportion()` has now learnt its number of trials."""
        streams, tally = self._loop.state
        strategies = tuple(s._at_end_of_record(streams[0].trials) for s in self._run.strategies)
        self._run = dataclasses.replace(self._run, strategies=strategies)
        self._loop.state = (streams, Tally.of(strategies, tally.counts))

    def _reopen(self, reason: str) -> bool:
        """Whether a threshold on a trace has only paused, and more trials could settle it."""
        if reason not in ("complete", "futile", "hopeless") or not decides_about_model(self._run):
            return False
        run = measured(self.snapshot(), self.meter)
        going = reopened(run)
        self._run = dataclasses.replace(self._run, trace_error=(going or run).trace_error)
        if going is not None:
            self._loop.state = (going.streams, Tally.of(with_next_look(going), going.counts))
        return going is not None

    def _forecast(self) -> None:
        """Workers get long tasks while the end is far, and short ones near it."""
        left = self.outlook().left
        for reader, stream in self._streams:
            reader.expect_end(None if left is None else stream.cursor.position * (1 + left))
        self._forecast_at = self.draws_read * min(_FORECAST_GROWTH, 1 + (left or math.inf) / 3)

    def raise_pending(self) -> None:
        for reader in self._loop.blocks.readers:
            reader.raise_pending()

    def halt(self, reason: str) -> None:
        if self.stop is None:
            self.stop = reason
            for reader in self._loop.blocks.readers:
                reader.fetcher.close()

    def outlook(self) -> Outlook:
        parts = zip(self._run.strategies, self._loop.state[1].counts, strict=True)
        going = [
            (strategy._progress(counts), int(np.add(*strategy._totals(counts)).max()))
            for strategy, counts in parts
            if not strategy._complete(counts).all()
        ]
        if not going:
            return Outlook(1.0, 0.0, "finished")
        (share, to_go, text), trials = max(going, key=lambda item: item[0].trials_to_go or math.inf)
        return Outlook(share, to_go / trials if to_go is not None and share else None, text)

    def snapshot(self) -> Run:
        def reported(reader: StreamReader, stream: Stream) -> Stream:
            found = reader.fetcher.findings
            info = stream.info._replace(
                notes=tuple(dict.fromkeys(stream.info.notes) | found.doubts)
            )
            return stream._replace(info=info, simulated=max(stream.simulated, found.reached))

        tally = self._loop.state[1]
        return dataclasses.replace(
            self._run,
            streams=tuple(reported(*pair) for pair in self._streams),
            counts=tally.counts,
            stop="complete" if tally.complete else self.stop or "running",
            seconds=self._seconds,
            alarms=dict(self._alarms),
        )

    def result(self) -> Result:
        """Call it once the run has ended."""
        self.check_assumptions()
        self._check_sizes()
        for reader, stream in self._streams:
            with contextlib.suppress(ValueError):  # a record takes back what was read ahead
                reader.simulator.source.seek(stream.cursor.position)
        return Result(self.snapshot(), self.meter, self._remarks)

    def _check_sizes(self) -> None:
        """Once, and within what the user said that they could afford."""
        run, read = self._run, self.draws_read
        if self.stop in ("error", "interrupt") or read == self._sizes_checked_at:
            return
        self._sizes_checked_at = read
        caps = [each._cap for each in run.strategies if each._cap]
        room = min([run.max_draws, *caps]) - read
        for index, (reader, stream) in enumerate(self._streams):
            source = reader.simulator.source
            if not source.counted or source.bound or not stream.trials:
                continue
            try:
                fault, why = check_sizes(
                    source,
                    stream,
                    (run.seed, index),
                    min(room, run.batch_size or room),
                    self._seconds,
                )
            except Exception as error:  # it may work only on the workers, or only for some sizes
                fault, why = "", f"a further call raised {error!r}"
            if fault:
                self._alarms[f"sizes {index}"] = run.whose(index) + messages.alarm(
                    messages.rate_moves(fault)
                )
            elif why:
                self._remarks += (run.whose(index) + messages.sizes_unchecked(why),)

    def check_assumptions(self) -> None:
        ended = self.stop is not None
        for index, (reader, stream) in enumerate(self._streams):
            found, findings = {}, reader.fetcher.findings
            if reader.watch.repeats:
                found["replay"] = messages.REPLAY
            if ended and reader.watch.is_stuck:
                found["stuck"] = messages.STUCK
            if findings.same_draws:
                found["shared generator"] = messages.SHARED_GENERATOR
            if findings.copied_generator:
                found["shared generator"] = messages.copied_generator(findings.copied_generator)
            for history in filter(None, [stream.history, self._records[index] if ended else None]):
                for kind, (event, what) in dependence(history).items():
                    found[kind] = messages.dependence(stream.info.axes or (), event, what)
            for kind, text in found.items():
                self._alarms.setdefault(
                    f"{kind} {index}", self._run.whose(index) + messages.alarm(text)
                )

    def doubts(self) -> list[Remark]:
        """What has been found so far that the user must be warned of."""
        found = [Remark(key, text, AssumptionWarning) for key, text in self._alarms.items()]
        for reader in self._loop.blocks.readers:
            found += [
                Remark(each, each, OddsplugWarning) for each in reader.fetcher.findings.doubts
            ]
        return found
