"""Simulating many times at each stored draw, with threads, a progress display and Ctrl-C."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from time import monotonic
from types import TracebackType
from typing import Any

import numpy as np

from oddsplug._simulators.simulator import classifier_of
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._traces.counts import Chunk, count_at
from oddsplug._traces.probabilities import (
    CountedProbabilities,
    DrawProbabilities,
    is_simulated,
    known_probabilities,
    weights_of,
)
from oddsplug._traces.reading.simulator import TraceSimulator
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


class Group:
    """One simulator, or a pair that gets the same random numbers, with its counts so far."""

    def __init__(self, simulators: Sequence[TraceSimulator], seed: int, stream: int) -> None:
        self.simulators, self._seed, self._stream = simulators, seed, stream
        self.stored = math.prod(simulators[0].shape)
        rng = np.random.default_rng(0)  # two draws show the number of events, and a draw's size
        tried = [each._trials_at(np.zeros(2, dtype=int), rng).outcomes for each in simulators]
        self.events = tried[0].shape[1]
        self.is_conditional = any(classifier_of(each).has_condition for each in simulators)
        none = np.zeros((2, *simulators[0].shape, self.events), np.int64)
        both = none[0] if len(simulators) == 2 else None
        self.counted = [
            CountedProbabilities(none, weights_of(each), 0, both=both) for each in simulators
        ]
        self._chunks_made = 0

    @property
    def least_repeats(self) -> int:
        return int(self.counted[0].repeats)

    @property
    def most_repeats(self) -> int:
        return int(np.max(self.counted[0].repeats_by_draw))

    def chunks(self, places: int, repeats: int) -> list[Chunk]:
        """Each has a generator of its own, so that threads change no figure."""
        is_stepwise = any(each.source.stepwise for each in self.simulators)
        most = _SINGLE_DRAWS_AT_ONCE if is_stepwise else _DRAWS_AT_ONCE
        most = min(most, *(draws_that_fit(each.draw_bytes or 8) for each in self.simulators))
        chunks = []
        for done in range(0, repeats, most):
            size = min(most, repeats - done)
            for start in range(0, places, most // size):
                stop = min(start + most // size, places)
                rng = functools.partial(
                    batch_generator, self._seed, self._stream, self._chunks_made
                )
                chunks.append(Chunk(slice(start, stop), np.full(stop - start, size), rng))
                self._chunks_made += 1
        return chunks

    def add(self, stored_draws: Array, repeats: int, counts: Array) -> None:
        """`counts` is as `count_at` gives it."""
        both = counts[2, 0] if len(self.simulators) == 2 else None
        self.counted = [
            so_far.after(stored_draws, repeats, new, both)
            for so_far, new in zip(self.counted, counts, strict=False)
        ]


class Simulation:
    """P(event | θ) of a simulator or a pair: known, or else simulated in as many passes as asked.

    Use it in a `with` block. Ctrl-C leaves that block, and keeps every pass that had ended.
    """

    def __init__(self, simulators: Sequence[TraceSimulator], seed: int, may_share: bool) -> None:
        self._known = list(map(known_probabilities, simulators))
        pairs = zip(simulators, self._known, strict=True)
        unknown = [simulator for simulator, known in pairs if known is None]
        self.groups = [Group([each], seed, stream) for stream, each in enumerate(unknown)]
        is_pair_of_traces = len(unknown) == 2 and not unknown[0]._is_point
        if may_share and is_pair_of_traces and unknown[0]._pairs_in_order_with(unknown[1]):
            first, second = self.groups
            if first.events == second.events and not (
                first.is_conditional or second.is_conditional
            ):
                self.groups = [Group(unknown, seed, 0)]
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
        has_counts = all(group.least_repeats for group in self.groups)
        if not isinstance(error, KeyboardInterrupt) or not self.groups or not has_counts:
            return False
        self.notes.append(_INTERRUPTED)
        warn(_INTERRUPTED, UnfinishedWarning)
        return True

    @property
    def seconds(self) -> float:
        return monotonic() - self._began

    def _start_threads_if_long(self) -> None:
        is_long = self._may_use_threads and self.made and self.seconds > _SERIAL_SECONDS
        if is_long and self._executor is None and available_cores() > 1:
            self._opened.enter_context(one_blas_thread())
            self._executor = ThreadPoolExecutor(available_cores(), "oddsplug")
            self._opened.callback(self._executor.shutdown, cancel_futures=True)

    def _note_progress(self, chunk: Chunk) -> None:
        self.made += int(chunk.sizes.sum())
        if not self._display.is_due:
            return
        text, share = f"{self.made:,} simulations for the posterior", None
        if self.planned > self.made:
            share = self.made / self.planned
            text = f"{self.made:,} of up to {self.planned:,} simulations for the posterior, "
            text += time_left_text(self.seconds * (1 / share - 1))
        self._display.show(share, text)

    def one_pass(self, group: Group, stored_draws: Array, repeats: int) -> None:
        self._start_threads_if_long()
        apply: Callable[..., Iterable[Any]] = map if self._executor is None else self._executor.map
        models = [simulator._trials_at for simulator in group.simulators]
        chunks = group.chunks(len(stored_draws), repeats)
        counts = count_at(models, stored_draws, chunks, apply, self._note_progress)
        group.add(stored_draws, repeats, counts)

    def plan(self, repeats: int) -> None:
        self.planned = repeats * sum(group.stored for group in self.groups)

    def extend_to(self, repeats: int) -> None:
        """Bring every stored draw to so many simulations."""
        longest = math.ceil(self.planned / sum(group.stored for group in self.groups) / _PASSES)
        while (left := repeats - self.groups[-1].least_repeats) > 0:
            for group in self.groups:
                self.one_pass(group, np.arange(group.stored), min(left, longest))

    def probabilities(self) -> list[DrawProbabilities]:
        simulated = iter([counted for group in self.groups for counted in group.counted])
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
            halves = simulation.probabilities() if keep_half and repeats > 1 else None
            simulation.extend_to(repeats)
    probabilities = simulation.probabilities()
    if halves is not None:
        pairs = zip(probabilities, halves, strict=True)
        probabilities = [
            replace(whole, first_half=half.counts)
            if is_simulated(whole) and is_simulated(half)
            else whole
            for whole, half in pairs
        ]
    return probabilities, simulation.notes
