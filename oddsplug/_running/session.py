"""One sitting of a run: the loop with its progress display, its checks and its checkpoints."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from dataclasses import dataclass
from pathlib import Path
from time import monotonic

import numpy as np

from oddsplug._results import messages, storage
from oddsplug._results.result import Result
from oddsplug._results.run import Run
from oddsplug._results.totals import measured
from oddsplug._running.progress import ProgressDisplay, time_left_text
from oddsplug._running.trace_limits import Futility, decides_about_model, reopened, with_next_look
from oddsplug._sampling.assumptions import History, dependence, record_history
from oddsplug._sampling.batch import Request
from oddsplug._sampling.blocks import BlockReader, PairedBlocks, SingleBlocks
from oddsplug._sampling.cores import fetcher_for
from oddsplug._sampling.loop import Loop
from oddsplug._sampling.reader import StreamReader
from oddsplug._sampling.tally import Tally
from oddsplug._simulators.simulator import Simulator
from oddsplug._traces.error import TraceMeter
from oddsplug._traces.simulator import with_trace
from oddsplug._typing import Workers
from oddsplug._warnings import AssumptionWarning, TraceErrorWarning, UnfinishedWarning, warn

_UPKEEP_SECONDS = 0.9
_UPKEEP_SHARE = 0.03


@dataclass(frozen=True)
class Settings:
    """What may differ between two sittings of one run without changing its estimates."""

    max_draws: int
    max_time: float | None
    executor: Workers | None
    cores: int | None
    checkpoint: Path | None
    progressbar: bool


def _block_reader(run: Run, simulators: tuple[Simulator, ...], settings: Settings) -> BlockReader:
    readers = []
    for index, simulator in enumerate(simulators):
        fetcher = fetcher_for(simulator, settings.executor, settings.cores)
        schedule = functools.partial(run.schedule_for, simulator)
        request = Request(run.seed, index, schedule(None), settings.max_draws)
        readers.append(StreamReader(simulator, fetcher, request, schedule))
    if run.comparison is None:
        return SingleBlocks(readers[0], settings.max_draws)
    return PairedBlocks(tuple(readers), run.comparison, run.seed, settings.max_draws)


class Session:
    def __init__(
        self,
        run: Run,
        simulators: tuple[Simulator, ...],
        settings: Settings,
        remarks: tuple[str, ...],
    ) -> None:
        self._remarks = remarks
        self._run, self._simulators, self._settings = run, simulators, settings
        blocks = _block_reader(run, simulators, settings)
        self._loop = Loop(blocks, run.streams, Tally.of(with_next_look(run), run.counts))
        self._meter = TraceMeter(tuple(map(with_trace, simulators)))
        self._records: list[History | None] = list(map(record_history, simulators))
        stateless = any(simulator.stateless for simulator in simulators)
        self._in_parallel = settings.executor is not None or (settings.cores or 1 + stateless) > 1
        self._display = ProgressDisplay()
        self._alarms = dict(run.alarms)
        self._warned: set[str] = set()
        self._began = monotonic()
        self._upkeep_due = self._began + _UPKEEP_SECONDS

    def finish(self) -> Result:
        """Run to the end, or to the first reason to stop."""
        if self._settings.checkpoint is not None and not self._run.complete:
            storage.write(self._snapshot("running"), self._settings.checkpoint)
        stop_at = self._began + (self._settings.max_time or math.inf)
        try:
            with contextlib.ExitStack() as cleanup:
                cleanup.callback(self._display.close)
                for reader in self._loop.blocks.readers:
                    cleanup.callback(reader.fetcher.close)
                reason = self._sample(stop_at)
        except BaseException as error:
            self._attach_partial_result(error, self._result("error"))
            raise
        result = self._result(reason)
        try:
            self._warn_of_alarms()
            if overrun := self._overrun():
                warn(overrun)
            if not result.complete:
                warn(messages.unfinished(result._run), UnfinishedWarning)
            elif undecided := result._why_undecided():
                warn(undecided, TraceErrorWarning)
        except Warning as error:  # the user has made warnings errors
            self._attach_partial_result(error, result)
            raise
        return result

    def _sample(self, stop_at: float) -> str:
        futile = Futility(self._run, self._meter)
        while True:
            reason = self._loop.run(stop_at, self._on_tick, futile)
            if reason not in ("complete", "futile") or not decides_about_model(self._run):
                return reason
            run = self._snapshot(reason)
            run = run if run.readings else measured(run, self._meter)
            going = reopened(run)
            self._run = dataclasses.replace(self._run, trace_error=(going or run).trace_error)
            if going is None:
                return reason
            self._loop.state = (going.streams, Tally.of(with_next_look(going), going.counts))

    def _overrun(self) -> str:
        seconds, allowed = monotonic() - self._began, self._settings.max_time or math.inf
        in_batches = not all(each.source.stepwise for each in self._simulators)
        if not in_batches or self._run.batch_size == 1 or seconds < allowed + max(allowed / 2, 0.5):
            return ""
        return (
            f"The run took {seconds:.3g} s for max_time={allowed:g}, as a vectorised simulator "
            "cannot be stopped within a batch. For slow draws, use a small `batch_size`."
        )

    def _attach_partial_result(self, error: BaseException, result: Result) -> None:
        vars(error)["partial_result"] = result
        if result.draws_simulated:
            error.add_note(messages.PARTIAL_RESULT)

    def _snapshot(self, stop: str) -> Run:
        streams, tally = self._loop.state
        parts = zip(streams, self._loop.blocks.readers, strict=True)
        return dataclasses.replace(
            self._run,
            streams=tuple(
                now._replace(simulated=max(now.simulated, reader.fetcher.reached))
                for now, reader in parts
            ),
            counts=tally.counts,
            stop="complete" if tally.complete else stop,
            max_draws=self._settings.max_draws,
            seconds=self._run.seconds + monotonic() - self._began,
            alarms=dict(self._alarms),
        )

    def _result(self, stop: str) -> Result:
        self._check_assumptions(final=True)
        run = self._snapshot(stop)
        for simulator, stream in zip(self._simulators, run.streams, strict=True):
            with contextlib.suppress(ValueError):  # a record takes back what was read ahead
                simulator.source.seek(stream.cursor.position)
        self._save(run)
        return Result(run, self._meter, self._remarks)

    def _save(self, run: Run) -> None:
        if self._settings.checkpoint is None:
            return
        try:
            storage.write(run, self._settings.checkpoint)
        except OSError as error:  # a full disk must not cost the draws that are still in memory
            if "checkpoint" not in self._warned:
                self._warned.add("checkpoint")
                warn(f"The checkpoint is out of date; keep the result with `save`. {error}")

    def _check_assumptions(self, final: bool = False) -> None:
        streams = self._loop.state[0]
        for index, (reader, stream) in enumerate(
            zip(self._loop.blocks.readers, streams, strict=True)
        ):
            found = {}
            if reader.watch.replays:
                found["replay"] = messages.REPLAY
            if final and reader.watch.is_stuck:
                found["stuck"] = messages.STUCK
            if reader.fetcher.shares_generator:
                found["shared generator"] = messages.SHARED_GENERATOR
            for history in filter(None, [stream.history, self._records[index] if final else None]):
                for kind, (event, what) in dependence(history).items():
                    found[kind] = messages.dependence(stream.info.axes or (), event, what)
            for kind, text in found.items():
                self._alarms.setdefault(
                    f"{kind} {index}", self._run.whose(index) + messages.alarm(text)
                )

    def _warn_of_alarms(self) -> None:
        for key, message in self._alarms.items():
            if key not in self._warned:
                self._warned.add(key)
                warn(message, AssumptionWarning)

    def _on_tick(self) -> None:
        showing = self._settings.progressbar and self._display.is_due
        if showing or self._in_parallel:
            self._report_progress(showing)
        began = monotonic()
        if began >= self._upkeep_due:
            self._check_assumptions()
            self._save(self._snapshot("running"))
            self._warn_of_alarms()
            self._upkeep_due = began + max(_UPKEEP_SECONDS, (monotonic() - began) / _UPKEEP_SHARE)

    def _report_progress(self, showing: bool) -> None:
        run = self._snapshot("running")
        going = [
            (procedure.progress(counts), int(np.add(*procedure.totals(counts)).max()))
            for procedure, counts in zip(run.procedures, run.counts, strict=True)
            if not procedure.complete(counts).all()
        ]
        (share, to_go, text), trials = max(going, key=lambda item: item[0].trials_to_go or math.inf)
        left = to_go / trials if to_go is not None and share and trials else None  # as a multiple
        for reader, stream in zip(self._loop.blocks.readers, run.streams, strict=True):
            reader.expect_end(None if left is None else stream.cursor.position * (1 + left))
        if showing:
            time_left = time_left_text(None if left is None else left * run.seconds)
            self._display.show(share, f"{text} in {run.draws_read:,} draws, {time_left}")
