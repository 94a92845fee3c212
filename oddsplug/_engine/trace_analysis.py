"""What a run learns of its traces: their error and, where it is exact, the model's posterior."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from time import monotonic

import numpy as np

from oddsplug._engine.run import Run
from oddsplug._engine.sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._traces.counts import CountsByDraw
from oddsplug._traces.error.measuring import OUTCOMES_WANTED, trace_error
from oddsplug._traces.posterior.pairing import has_posterior, paired
from oddsplug._traces.posterior.rounds import posterior_generator
from oddsplug._traces.probabilities import DrawProbabilities, from_trials, known_probabilities
from oddsplug._traces.reading.exact_check import FORMULA
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._util.notes import Note, Severity
from oddsplug._util.seeds import batch_generator
from oddsplug._util.warnings import held_back

_TRACE_STREAM = 3
_MOST_EFFORT = 16  # times the run's own draws
_SHARE_IF_SLOW, _SLOW_SECONDS = 0.25, 1e-4  # of the run's draws; and for one draw
_LEAST_SECONDS = 2.0
_SECONDS_TO_SEEM_SLOW = 0.25  # so that a busy machine's hiccup cuts nothing short
STOPPED = Note(
    "trace error stopped",
    Severity.CAUTION,
    "The call was stopped before the trace's error was measured in full, so the total interval and "
    "any decision are provisional. To finish, call resume(result, simulator), or run the call "
    "again on its `checkpoint`.",
)
OUT_OF_TIME = Note(
    "trace error out of time",
    Severity.NOTE,
    "The simulator is slow, so the clock cut short the further trials that measure the trace's "
    "error. The same seed may give another `mcse_trace` and total interval. For figures that "
    "repeat on any machine, pass the finished result to resume(result, simulator), which makes "
    "all those trials.",
)
CONTRADICTED = Note(
    "formula contradicted",
    Severity.CAUTION,
    "The run's trials contradict the simulator's formula for P(event | θ), so the run does not use "
    "it. Other calls still may, and then give wrong figures: mend the formula, or leave it out.",
)
_OF_THE_FIRST_MODEL = Note(
    "of the first model",
    Severity.CAUTION,
    "`direct` and any posterior are those of the model that the run began with, as the present one "
    "has no formula for them. If the two differ, start a new run.",
)


def _draws_wanted(stream: Stream, events: int) -> int:
    """The run's own draws, or more if they held too few of some rarer outcome to go by."""
    rarer = stream.counts(events).min(axis=0)
    effort = OUTCOMES_WANTED / rarer[rarer > 0].min(initial=OUTCOMES_WANTED)
    return int(stream.cursor.position * min(effort, _MOST_EFFORT))


def unmeasured(run: Run) -> Run:
    """The run without its traces' error, and all that goes with that."""
    run = run.without_notes(STOPPED.kind, OUT_OF_TIME.kind, _OF_THE_FIRST_MODEL.kind, FORMULA)
    return dataclasses.replace(run, trace_error=None, posterior=None)


class TraceAnalysis:
    """The traces behind a run's simulators. What needs no simulation is read once."""

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self.simulators = list(map(trace_of, simulators))
        self.deadline = math.inf  # for any simulation beyond the run's
        self.spares_slow_simulators = True
        self.known_so_far: dict[int, DrawProbabilities | None] = {}

    def known(self, index: int) -> DrawProbabilities | None:
        if index not in self.known_so_far:
            simulator = self.simulators[index]
            is_read = simulator is not None and simulator.variables
            self.known_so_far[index] = (
                known_probabilities(simulator) if simulator and is_read else None
            )
        return self.known_so_far[index]

    def needs_counts(self, index: int) -> bool:
        """Whether the run must count its trials by the stored draw that they picked."""
        simulator = self.simulators[index]
        return bool(simulator and simulator.variables) and self.known(index) is None

    def for_changed_model(self, run: Run) -> Run:
        """The run without what it took from a known P(event | θ), if that can be read again."""
        routes = {
            index: summary.route
            for index, summary in enumerate(run.trace_summaries)
            if summary is not None and summary.route != "simulated"
        }
        for index, route in routes.items():
            known = self.known(index)
            if known is None or known.route != route:
                run = run.without_notes(_OF_THE_FIRST_MODEL.kind)
                return run.with_note(_OF_THE_FIRST_MODEL, index)
        return unmeasured(run) if routes else run

    def _with_more_trials(
        self, simulator: TraceSimulator, run: Run, stream: Stream, rng: np.random.Generator
    ) -> tuple[CountsByDraw, Note | None]:
        """The run's counts, and those of further trials if it has too few and they are cheap.

        The note says why there are fewer than were wanted, if there are.
        """
        counts = stream.by_draw or CountsByDraw.empty(math.prod(simulator.shape), run.events)
        wanted = affordable = _draws_wanted(stream, run.events)
        most_at_once = draws_that_fit(stream.info.draw_bytes or 8)
        size = math.ceil(_SHARE_IF_SLOW * stream.cursor.position)
        start, deadline = monotonic(), self.deadline
        if self.spares_slow_simulators:
            deadline = min(deadline, start + max(run.seconds, _LEAST_SECONDS))
        while counts.draws < affordable and (began := monotonic()) < deadline:
            before, batch = counts.draws, min(size, most_at_once, affordable - counts.draws)
            counts = simulator._with_more_trials(counts, batch, rng, deadline)
            now = monotonic()
            is_slow = now - began > _SLOW_SECONDS * max(counts.draws - before, 100)
            if self.spares_slow_simulators and is_slow and now - start > _SECONDS_TO_SEEM_SLOW:
                affordable = min(wanted, int((1 + _SHARE_IF_SLOW) * stream.cursor.position))
            size *= 2
        if counts.draws >= wanted:
            return counts, None
        return counts, STOPPED if monotonic() >= self.deadline else OUT_OF_TIME

    def measured(self, run: Run, may_simulate: bool = True) -> Run:
        """The run with its traces' error, and a note if the clock cut the measuring short."""
        if not run.from_trace or any(stream.history is None for stream in run.streams):
            return run
        rng, run = batch_generator(run.seed, _TRACE_STREAM, 0), unmeasured(run)
        probabilities: dict[int, DrawProbabilities] = {}  # where a trace adds an error
        for index, (simulator, stream) in enumerate(zip(self.simulators, run.streams, strict=True)):
            if simulator is None or not simulator.variables:
                continue
            known = self.known(index)
            if known is not None and not known.contradicts(stream.counts(run.events)):
                probabilities[index] = known
                for caution in simulator._formula_cautions:
                    run = run.with_note(caution, index)
                continue
            if (
                known is not None
                and known.route == "exact"
                and CONTRADICTED not in run.streams[index].info.notes
            ):
                run = run.with_note(CONTRADICTED, index)
            self.known_so_far[index] = None
            counts = stream.by_draw or CountsByDraw.empty(math.prod(simulator.shape), run.events)
            if may_simulate:
                counts, why_fewer = self._with_more_trials(simulator, run, stream, rng)
                # An unfinished run says already that it was stopped.
                if why_fewer is OUT_OF_TIME or (why_fewer is STOPPED and run.complete):
                    run = run.with_note(why_fewer, index)
            probabilities[index] = from_trials(simulator, counts)
            if not simulator._picks_its_own_draws and (
                not counts.draws or probabilities[index].contradicts(stream.counts(run.events))
            ):
                return run  # its new source is not shown to be its forward model
        return dataclasses.replace(
            run, trace_error=trace_error(self.simulators, probabilities, run.events)
        )

    def concluded(self, run: Run, may_simulate: bool) -> Run:
        """The run with all that its result shows."""
        if run.has_note(STOPPED.kind) and run.trace_error is None:
            return run  # a decision that was cut off must not rest on a rougher measure
        if not run.trace_summaries:
            run = self.measured(run, may_simulate)
        simulators = list(filter(None, self.simulators))
        known = [each for _, each in sorted(self.known_so_far.items()) if each is not None]
        if not run.is_exact or not has_posterior(simulators) or len(known) < len(simulators):
            return run
        with held_back():  # the posterior carries them as notes
            pairs = paired(simulators, known, posterior_generator(run.seed))
        return dataclasses.replace(run, posterior=pairs.posterior)
