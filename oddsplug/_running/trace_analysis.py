"""What a run learns of its traces: their error and, where it is exact, the model's posterior."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from time import monotonic

import numpy as np

from oddsplug._block import Block
from oddsplug._run import Run
from oddsplug._sampling.seeds import batch_generator
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._traces.chances import DrawProbabilities, chances_from_trials, known_chances
from oddsplug._traces.counts import CountsByDraw
from oddsplug._traces.error.measuring import OUTCOMES_WANTED, trace_error
from oddsplug._traces.posterior.pairing import has_posterior, paired
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._warnings import held_back

_TRACE_STREAM, POSTERIOR_STREAM = 3, 6
_MOST_EFFORT = 16  # times the run's own draws
_SHARE_IF_SLOW, _SLOW_SECONDS = 0.25, 1e-4  # of the run's draws; and for one draw
_LEAST_SECONDS = 2.0


def _draws_wanted(stream: Stream, events: int) -> int:
    """The run's own draws, or more if they held too few of some rarer outcome to go by."""
    rarer = stream.counts(events).min(axis=0)
    effort = OUTCOMES_WANTED / rarer[rarer > 0].min(initial=OUTCOMES_WANTED)
    return int(stream.cursor.position * min(effort, _MOST_EFFORT))


class TraceAnalysis:
    """The traces behind a run's simulators. What needs no simulation is read once."""

    def __init__(self, simulators: Sequence[Simulator]) -> None:
        self.simulators = list(map(trace_of, simulators))
        self.deadline = math.inf  # for any simulation beyond the run's
        self.known_so_far: dict[int, DrawProbabilities | None] = {}

    def known(self, index: int) -> DrawProbabilities | None:
        if index not in self.known_so_far:
            simulator = self.simulators[index]
            is_read = simulator is not None and simulator.variables
            self.known_so_far[index] = known_chances(simulator) if simulator and is_read else None
        return self.known_so_far[index]

    def needs_counts(self, index: int) -> bool:
        """Whether the run must count its trials by the stored draw that they picked."""
        simulator = self.simulators[index]
        return bool(simulator and simulator.variables) and self.known(index) is None

    def _with_more_trials(
        self, simulator: TraceSimulator, run: Run, stream: Stream, rng: np.random.Generator
    ) -> CountsByDraw:
        """The run's counts, and those of further trials if it has too few and they are cheap."""
        counts = stream.by_draw or CountsByDraw.empty(math.prod(simulator.shape), run.events)
        wanted, most_at_once = (
            _draws_wanted(stream, run.events),
            draws_that_fit(stream.info.draw_bytes or 8),
        )
        size = math.ceil(_SHARE_IF_SLOW * stream.cursor.position)
        deadline = min(self.deadline, monotonic() + max(run.seconds, _LEAST_SECONDS))
        while counts.draws < wanted and (began := monotonic()) < deadline:
            drawn = simulator.source.draw(
                min(size, most_at_once, wanted - counts.draws), rng, deadline
            )
            if drawn.error is not None:
                raise drawn.error
            assert drawn.rows is not None
            outcomes, kept, _ = simulator.classify(drawn.draws, drawn.size)
            rows = drawn.rows if kept is None else drawn.rows[kept]
            counts = counts.after(drawn.size, rows, Block(outcomes.copy()))
            if monotonic() - began > _SLOW_SECONDS * max(drawn.size, 100):
                wanted = min(wanted, int((1 + _SHARE_IF_SLOW) * stream.cursor.position))
            size *= 2
        return counts

    def _chances(self, run: Run, may_simulate: bool) -> dict[int, DrawProbabilities]:
        """Those of each simulator whose trace adds an error, by its place."""
        rng, found = batch_generator(run.seed, _TRACE_STREAM, 0), {}
        for index, (simulator, stream) in enumerate(zip(self.simulators, run.streams, strict=True)):
            if simulator is None or not simulator.variables:
                continue
            known = self.known(index)
            if known is not None and not known.contradicts(stream.counts(run.events)):
                found[index] = known
                continue
            self.known_so_far[index] = None
            counts = stream.by_draw or CountsByDraw.empty(math.prod(simulator.shape), run.events)
            if may_simulate:
                counts = self._with_more_trials(simulator, run, stream, rng)
            found[index] = chances_from_trials(simulator, counts)
        return found

    def measured(self, run: Run, may_simulate: bool = True) -> Run:
        """The run with its traces' error."""
        if not run.from_trace or any(stream.history is None for stream in run.streams):
            return run
        error = trace_error(self.simulators, self._chances(run, may_simulate), run.events)
        return dataclasses.replace(run, trace_error=error)

    def concluded(self, run: Run, may_simulate: bool) -> Run:
        """The run with all that its result shows."""
        if not run.trace_summaries:
            run = self.measured(run, may_simulate)
        simulators = list(filter(None, self.simulators))
        chances = [found for _, found in sorted(self.known_so_far.items()) if found is not None]
        if not run.is_exact or not has_posterior(simulators) or len(chances) < len(simulators):
            return run
        with held_back():  # the posterior carries them as notes
            pairs = paired(simulators, chances, batch_generator(run.seed, POSTERIOR_STREAM, 0))
        return dataclasses.replace(run, posterior=pairs.posterior)
