"""The way back from a result to its simulators, for what only they can tell."""

from __future__ import annotations

from dataclasses import replace

from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.confirmation import confirmed
from oddsplug._engine.trace_analysis import POSTERIOR_STREAM
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._simulators.simulator import Simulator
from oddsplug._traces.chances import DrawProbabilities
from oddsplug._traces.posterior.rounds import Measured, measure_posterior
from oddsplug._util.notes import Note
from oddsplug._util.seeds import batch_generator

_CHANGED = (
    "The simulator no longer gives what it gave in this run, as when its event reads a variable "
    "that has changed since. Restore that, or make the run again."
)


class RunModel:
    """A run's simulators, and what the run knew of them. No view of a result calls them."""

    def __init__(self, active: ActiveRun) -> None:
        self._run, self.simulators = active.run, active.simulators
        traces = active.traces.simulators
        self.on_traces = tuple(filter(None, traces)) if all(traces) else ()
        self._known = active.traces.known_so_far
        self._measured: dict[float, Measured] = {}

    @classmethod
    def of(cls, active: ActiveRun) -> RunModel | None:
        """None if there will be nothing to ask, so that a result keeps no simulator alive."""
        return cls(active) if active.run.from_trace or active.run.has_unread_data else None

    def known_chances(self) -> list[DrawProbabilities] | None:
        """P(event | θ) as the run read it, unless some of it has to be simulated."""
        found = [self._known.get(index) for index in range(len(self.simulators))]
        return list(filter(None, found)) if all(found) else None

    def check_unchanged(self, rebuilt: tuple[Simulator, ...] = ()) -> list[Note]:
        """Raise if a simulator has changed since the run. Returns any cautions that are left."""
        simulators = rebuilt or self.simulators
        try:
            _, _, cautions = confirmed(self._run, simulators, None, Fingerprints(whole=False))
        except ValueError as error:
            if "does not match" not in str(error):
                raise
            raise ValueError(_CHANGED) from error
        return [caution.text for caution in cautions if isinstance(caution.text, Note)]

    def check_agrees(self, chances: list[DrawProbabilities]) -> None:
        """A simulator that takes no `rng` cannot be replayed, but its rate can be compared."""
        for found, stream in zip(chances, self._run.streams, strict=True):
            if stream.trials and found.contradicts(stream.counts(self._run.events)):
                raise ValueError(_CHANGED)

    def measured(self, prob: float) -> Measured:
        """P(event | θ) and its posterior. They are kept, so that every call gives the same."""
        if prob not in self._measured:
            cautions = self.check_unchanged()
            seed = batch_generator(self._run.seed, POSTERIOR_STREAM, 0).integers(2**63)
            chances, found = measure_posterior(self.on_traces, int(seed), prob)
            self.check_agrees(list(chances))
            found = found and replace(found, notes=(*found.notes, *cautions))
            self._measured[prob] = Measured(chances, found)
        return self._measured[prob]
