"""Simulating many times at each stored draw, with threads, a progress display and Ctrl-C."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import monotonic
from types import TracebackType
from typing import NamedTuple

import numpy as np

from oddsplug._simulators.simulator import classifier_of
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._traces.chances import DrawProbabilities, known_chances, row_weights
from oddsplug._traces.reading.simulator import TraceSimulator, counted
from oddsplug._util.notes import Note, Severity
from oddsplug._util.progress import ProgressDisplay, time_left_text
from oddsplug._util.seeds import batch_generator
from oddsplug._util.threads import available_cores, one_blas_thread
from oddsplug._util.typing import Array
from oddsplug._util.warnings import UnfinishedWarning, warn

_DRAWS_AT_ONCE, _SINGLE_DRAWS_AT_ONCE = 2**16, 1000
_SERIAL_SECONDS = 0.05
_PASSES = 8
_INTERRUPTED = Note(
    "interrupted",
    Severity.CAUTION,
    "The simulation was interrupted, so this rests on fewer simulations than it would have.",
)


class _Chunk(NamedTuple):
    number: int  # which seeds it
    rows: Array
    repeats: int


class _Counts:
    """The counts of one simulator, or of a pair that gets the same random numbers."""

    def __init__(self, simulators: Sequence[TraceSimulator], seed: int, stream: int) -> None:
        self.simulators, self._seed, self._stream = simulators, seed, stream
        self.stored = math.prod(simulators[0].shape)
        rng = np.random.default_rng(0)  # two draws show the number of events, and a draw's size
        tried = [each._trials_at(np.zeros(2, dtype=int), rng).outcomes for each in simulators]
        self.events = tried[0].shape[1]
        self.is_conditional = any(classifier_of(each).has_condition for each in simulators)
        self.simulations = np.zeros(self.stored, dtype=np.int64)
        self.values = [np.zeros((2, self.stored, self.events), np.int64) for _ in simulators]
        self.both = np.zeros_like(self.values[0][0]) if len(simulators) == 2 else None
        self._chunks_made = 0

    def chunks(self, rows: Array, repeats: int) -> list[_Chunk]:
        is_stepwise = any(each.source.stepwise for each in self.simulators)
        most = _SINGLE_DRAWS_AT_ONCE if is_stepwise else _DRAWS_AT_ONCE
        most = min(most, *(draws_that_fit(each.draw_bytes or 8) for each in self.simulators))
        found = []
        for done in range(0, repeats, most):
            size = min(most, repeats - done)
            for start in range(0, len(rows), most // size):
                found.append(_Chunk(self._chunks_made, rows[start : start + most // size], size))
                self._chunks_made += 1
        return found

    def simulated(self, chunk: _Chunk) -> list[Array]:
        """Each simulator's (outcome, row, event) counts and, for a pair, those of both events."""
        rows = np.repeat(chunk.rows, chunk.repeats)
        trials = [
            each._trials_at(rows, batch_generator(self._seed, self._stream, chunk.number))
            for each in self.simulators
        ]
        if len(trials) == 2:
            trials.append(trials[0]._replace(outcomes=trials[0].outcomes & trials[1].outcomes))
        return [counted(each, len(chunk.rows), chunk.repeats) for each in trials]

    def add(self, rows: Array, repeats: int, new: list[Array]) -> None:
        self.simulations[rows] += repeats
        for values, more in zip(self.values, new, strict=False):
            values += more
        if self.both is not None:
            self.both += new[2][0]

    def chances(self) -> list[DrawProbabilities]:
        shape = self.simulators[0].shape
        return [
            DrawProbabilities(
                "simulated",
                values.reshape(2, *shape, -1).copy(),
                row_weights(simulator),
                int(self.simulations.min()),
                both=None if self.both is None else self.both.reshape(*shape, -1).copy(),
                uneven=self.simulations.copy() if np.ptp(self.simulations) else None,
            )
            for simulator, values in zip(self.simulators, self.values, strict=True)
        ]


class Simulation:
    """P(event | θ) of a simulator or a pair: known, or else simulated in as many passes as asked.

    Use it in a `with` block. Ctrl-C leaves that block, and keeps every pass that had ended.
    """

    def __init__(self, simulators: Sequence[TraceSimulator], seed: int, may_share: bool) -> None:
        self._known = list(map(known_chances, simulators))
        pairs = zip(simulators, self._known, strict=True)
        unknown = [simulator for simulator, known in pairs if known is None]
        self.groups = [_Counts([each], seed, stream) for stream, each in enumerate(unknown)]
        is_pair_of_traces = len(unknown) == 2 and not unknown[0]._is_point
        if may_share and is_pair_of_traces and unknown[0]._shares_its_fit_with(unknown[1]):
            first, second = self.groups
            if first.events == second.events and not (
                first.is_conditional or second.is_conditional
            ):
                self.groups = [_Counts(unknown, seed, 0)]
        # As in a run, the user's own Python stays on this thread.
        self._may_use_threads = all(
            each.stateless and not classifier_of(each).users_functions for each in unknown
        )
        self._opened, self._display = contextlib.ExitStack(), ProgressDisplay()
        self._executor: ThreadPoolExecutor | None = None
        self._began, self.made, self.planned = monotonic(), 0, 0
        self.notes: list[Note] = []

    def __enter__(self) -> Simulation:
        self._opened.callback(self._display.close)
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> bool:
        self._opened.close()
        has_counts = all(group.simulations.all() for group in self.groups)
        if not isinstance(error, KeyboardInterrupt) or not self.groups or not has_counts:
            return False
        self.notes.append(_INTERRUPTED)
        warn(_INTERRUPTED, UnfinishedWarning)
        return True

    @property
    def seconds(self) -> float:
        return monotonic() - self._began

    def _results(self, group: _Counts, chunks: list[_Chunk]) -> Iterator[list[Array]]:
        is_long = self._may_use_threads and self.made and self.seconds > _SERIAL_SECONDS
        if is_long and self._executor is None and available_cores() > 1:
            self._opened.enter_context(one_blas_thread())
            self._executor = ThreadPoolExecutor(available_cores(), "oddsplug")
            self._opened.callback(self._executor.shutdown, cancel_futures=True)
        if self._executor is None:
            return map(group.simulated, chunks)
        return self._executor.map(group.simulated, chunks)

    def _show_progress(self) -> None:
        text, share = f"{self.made:,} simulations for the posterior", None
        if self.planned > self.made:
            share = self.made / self.planned
            text = f"{self.made:,} of up to {self.planned:,} simulations for the posterior, "
            text += time_left_text(self.seconds * (1 / share - 1))
        self._display.show(share, text)

    def one_pass(self, group: _Counts, rows: Array, repeats: int) -> None:
        chunks = group.chunks(rows, repeats)
        new = [np.zeros_like(group.values[0]) for _ in range(2 * len(group.simulators) - 1)]
        for chunk, found in zip(chunks, self._results(group, chunks), strict=True):
            for total, counts in zip(new, found, strict=True):
                total[:, chunk.rows] += counts
            self.made += len(chunk.rows) * chunk.repeats
            if self._display.is_due:
                self._show_progress()
        group.add(rows, repeats, new)

    def plan(self, repeats: int) -> None:
        self.planned = repeats * sum(group.stored for group in self.groups)

    def extend_to(self, repeats: int) -> None:
        """Bring every stored draw to so many simulations."""
        longest = math.ceil(self.planned / sum(group.stored for group in self.groups) / _PASSES)
        while (left := repeats - int(self.groups[-1].simulations.min())) > 0:
            for group in self.groups:
                self.one_pass(group, np.arange(group.stored), min(left, longest))

    def chances(self) -> list[DrawProbabilities]:
        simulated = iter([found for group in self.groups for found in group.chances()])
        return [known or next(simulated) for known in self._known]


def simulated_evenly(
    simulators: Sequence[TraceSimulator], repeats: int, seed: int, keep_half: bool = False
) -> tuple[list[DrawProbabilities], list[Note]]:
    """The same number of independent simulations at each stored draw, where any are needed."""
    halves = None
    with Simulation(simulators, seed, may_share=False) as simulation:
        if simulation.groups:
            simulation.plan(repeats)
            simulation.extend_to(repeats // 2)
            halves = simulation.chances() if keep_half and repeats > 1 else None
            simulation.extend_to(repeats)
    chances = simulation.chances()
    if halves is not None:
        pairs = zip(chances, halves, strict=True)
        chances = [replace(whole, first_round=half.values) for whole, half in pairs]
    return chances, simulation.notes
