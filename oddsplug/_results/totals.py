"""A run's traces, measured on first use, and what they make of its intervals."""

from __future__ import annotations

import dataclasses

import numpy as np

from oddsplug._results.run import Run
from oddsplug._sampling.seeds import batch_generator
from oddsplug._sampling.stream import Stream
from oddsplug._scales import Scale
from oddsplug._traces.error import Evidence, TraceMeter
from oddsplug._traces.reading import Reading, TraceError, total_of_one, total_of_ratio
from oddsplug._typing import Array

_TRACE_STREAM = 3


def measured(run: Run, meter: TraceMeter) -> Run:
    def evidence(stream: Stream) -> Evidence:
        return Evidence(stream.cursor.position, stream.counts(run.events))

    if any(stream.history is None for stream in run.streams):
        return run
    rng = batch_generator(run.seed, _TRACE_STREAM, 0)
    error = meter.measure(list(map(evidence, run.streams)), run.seconds, rng)
    return dataclasses.replace(run, trace_error=error)


class Totals:
    """Holds the run, and its simulators until their traces have been measured."""

    def __init__(self, run: Run, meter: TraceMeter | None = None) -> None:
        self.run = run
        self._meter = meter if run.from_trace and not run.readings else None

    def __reduce__(self) -> tuple[type[Totals], tuple[Run]]:
        return Totals, (self.measured_run(),)  # without the live model

    def measured_run(self) -> Run:
        if self._meter is not None:
            self.run, self._meter = measured(self.run, self._meter), None
        return self.run

    @property
    def _error(self) -> TraceError:
        return self.measured_run().trace_error or TraceError({})

    @property
    def readings(self) -> list[Reading]:
        return [reading for reading in self._error.readings if reading]

    def mcse(self, scale: Scale) -> Array:
        name = "odds" if (self.run.comparison or scale).of_odds else "probability"
        return self._error.errors.get(name, np.full(self.run.events, np.nan))

    def widened(self, ends: Array, centre: Array, prob: float, events: slice) -> Array:
        """The total interval of some events from their own, in log odds. NaN if unknown."""
        error, comparison = self._error, self.run.comparison
        if not self.run.from_trace or (error.readings and not self.readings):
            return ends
        if not error.readings:
            return np.full_like(ends, np.nan)
        all_ends, centres = np.zeros((2, self.run.events)), np.zeros(self.run.events)
        all_ends[:, events], centres[events] = ends, centre
        if comparison is None:
            total = total_of_one(self.readings[0], all_ends, centres, 1 - prob)
        else:
            total = total_of_ratio(error, comparison.of_odds, all_ends, centres, 1 - prob)
        return total[:, events]
