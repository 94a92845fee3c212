"""The way back from a result to its simulators, for what only they can tell."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from oddsplug._engine.run import Run
from oddsplug._simulators.simulator import Simulator
from oddsplug._traces.error.measuring import trace_error
from oddsplug._traces.error.total_interval import TraceError
from oddsplug._traces.posterior.model import ModelPosterior
from oddsplug._traces.posterior.rounds import Measured, measure_posterior, posterior_generator
from oddsplug._traces.probabilities import DrawProbabilities
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._util.labels import Axes
from oddsplug._util.notes import Note

CHANGED = (
    "The simulator no longer gives what it gave in this run, as when its event reads a variable "
    "that has changed since. Restore that, or make the run again. If the run warned of the "
    "simulator's formula, that is the cause: mend it, or leave it out."
)


@dataclass(frozen=True, eq=False)
class RunModel:
    """A run's simulators, and what the run knew of them. No view of a result calls them.

    `check_unchanged` raises unless the simulators that it gets are those of the run, and returns
    notes on any doubt that is left.
    """

    run: Run
    simulators: tuple[Simulator, ...]
    known: Mapping[int, DrawProbabilities | None]
    check_unchanged: Callable[[tuple[Simulator, ...]], list[Note]]
    _measured: dict[float, Measured] = field(default_factory=dict)
    _errors: dict[float, TraceError] = field(default_factory=dict)

    @property
    def on_traces(self) -> tuple[TraceSimulator, ...]:
        """The simulators, or nothing unless all of them have stored draws."""
        traces = list(map(trace_of, self.simulators))
        return tuple(filter(None, traces)) if all(traces) else ()

    def known_probabilities(self) -> list[DrawProbabilities] | None:
        """P(event | θ) as the run read it, unless some of it has to be simulated."""
        known = [self.known.get(index) for index in range(len(self.simulators))]
        return list(filter(None, known)) if all(known) else None

    def check_agrees(self, probabilities: Sequence[DrawProbabilities]) -> None:
        """A simulator that takes no `rng` cannot be replayed, but its rate can be compared."""
        for each, stream in zip(probabilities, self.run.streams, strict=True):
            if stream.trials and each.contradicts(stream.counts(self.run.events)):
                raise ValueError(CHANGED)

    def posterior_so_far(self, events: slice, axes: Axes) -> ModelPosterior | None:
        """That of some events, if it has been simulated already."""
        first = next(iter(self._measured.values()), None)
        if first is None or first.posterior is None:
            return None
        return first.posterior.of_events(events, axes)

    def measured(self, prob: float) -> Measured:
        """P(event | θ) and its posterior. They are kept, so that every call gives the same."""
        if prob not in self._measured:
            cautions = self.check_unchanged(self.simulators)
            seed = int(posterior_generator(self.run.seed).integers(2**63))
            probabilities, posterior = measure_posterior(self.on_traces, seed, prob)
            self.check_agrees(probabilities)
            if posterior is not None:
                posterior = replace(posterior, notes=(*posterior.notes, *cautions))
            self._measured[prob] = Measured(probabilities, posterior)
        return self._measured[prob]

    def error_of_measured(self, prob: float) -> TraceError:
        """The traces' error in that P(event | θ), for all the levels of a sweep at once."""
        if prob not in self._errors:
            probabilities = self.measured(prob).probabilities
            by_place, events = dict(enumerate(probabilities)), probabilities[0].events
            self._errors[prob] = trace_error(self.on_traces, by_place, events)
        return self._errors[prob]
