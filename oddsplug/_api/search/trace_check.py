"""From bounds that hold for a trace's stored draws to bounds for the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.trace_analysis import OUT_OF_TIME, STOPPED
from oddsplug._results.analysis import trace_cautions
from oddsplug._stats.intervals import binomial_interval
from oddsplug._traces.error.total_interval import TraceSummary, simulation_matters, total_of_one
from oddsplug._util.notes import Note, Severity

_GROWTH = 1.3  # of a point's trials between two measurements, each of which may cost as much again
_NEGLIGIBLE = 0.4  # the simulation's share of the total interval's width, which then adds under 10%
_CUT_SHORT = Note(
    OUT_OF_TIME.kind,
    Severity.NOTE,
    "The clock cut short the further trials that measure the trace's error at some points, so the "
    "same seed may give another interval. To repeat this one, keep a `checkpoint` of the search.",
)


class _TotalAtPoint(NamedTuple):
    trials: int
    side: int  # of the target, on which the total interval lies; 0 if it holds the target
    limited: bool  # whether more trials could no longer move it off the target
    unresolved: bool = False  # whether too few stored draws produce the event there


class TraceCheck:
    """A bound counts only at a point whose total interval lies on its side of the target too.

    `objection` is why no bound can count, if there is a reason. `cautions` has the lesser cautions
    about the fit, one of each kind.
    """

    def __init__(self, probability: float, alpha: float) -> None:
        self._target, self._alpha = special.logit(probability), alpha
        self._looks: dict[float, _TotalAtPoint] = {}
        self.objection = ""
        self.cautions: dict[str, Note] = {}

    def state(self) -> dict[str, Any]:
        """What it has measured, as JSON values. The runs have moved on, so it cannot be redone."""
        return {
            "looks": [[repr(x), *look] for x, look in self._looks.items()],
            "objection": self.objection,
            "doubts": [
                [note.kind, int(note.severity), str(note)] for note in self.cautions.values()
            ],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._looks = {float(x): _TotalAtPoint(*look) for x, *look in state["looks"]}
        self.objection = state["objection"]
        self.cautions = {
            kind: Note(kind, Severity(severity), text) for kind, severity, text in state["doubts"]
        }

    def take_note(self, summary: TraceSummary) -> None:
        """Of the trace at the answer, in a search that needs no simulation."""
        found = trace_cautions.about_traces([summary], ())
        self.cautions |= {note.kind: note for note in found}
        if summary.untrusted.any():
            self.objection = " ".join(found)

    def _look(self, active: ActiveRun) -> _TotalAtPoint:
        run = active.traces.measured(active.run)
        (stream,), trace_summary = (
            run.streams,
            run.trace_summaries[0] if run.trace_summaries else None,
        )
        if run.has_note(OUT_OF_TIME.kind) or run.has_note(STOPPED.kind):
            self.cautions[_CUT_SHORT.kind] = _CUT_SHORT
        successes, failures = stream.counts(1)
        stored_only = total = np.array(binomial_interval(successes, failures, self._alpha))
        if not run.trace_summaries or (trace_summary and trace_summary.untrusted.any()):
            self.objection = " ".join(trace_cautions.about_run(run))
            return _TotalAtPoint(stream.trials, 0, True)
        if trace_summary:
            found = trace_cautions.objections(trace_summary, run.axes)
            found += trace_cautions.divergences(trace_summary)
            self.cautions |= {note.kind: note for note in found}
            centre = np.log((successes + 0.5) / (failures + 0.5))
            total = total_of_one(trace_summary, stored_only, centre, self._alpha)
        side = int(total[0, 0] > self._target) - int(total[1, 0] < self._target)
        may_help = simulation_matters(stored_only, total, _NEGLIGIBLE).any()
        may_help |= trace_summary is not None and trace_summary.needs_more_trials.any()
        unresolved = trace_summary is not None and bool(trace_summary.unresolved.any())
        return _TotalAtPoint(stream.trials, side, not (side or may_help), unresolved)

    def look(self, x: float, active: ActiveRun) -> _TotalAtPoint:
        known, trials = self._looks.get(x), active.run.streams[0].trials
        if known is None or (not known.side and trials >= _GROWTH * known.trials):
            self._looks[x] = self._look(active)
        return self._looks[x]

    def bounds(
        self, active_runs: dict[float, ActiveRun], low: float, high: float, rises: bool
    ) -> tuple[float, float]:
        def nearest(places: list[float], side: int, default: float) -> float:
            drawn = (x for x in places if active_runs[x].run.streams[0].trials)
            return next((x for x in drawn if self.look(x, active_runs[x]).side == side), default)

        places, side = sorted(active_runs), 1 if rises else -1
        return (
            nearest([x for x in reversed(places) if x <= low], -side, -math.inf),
            nearest([x for x in places if x >= high], side, math.inf),
        )

    def limited(self, is_near: Callable[[float], bool]) -> set[float]:
        """The points at which the trace, and not the simulation, leaves the side open.

        Far out in a tail any trace has too few draws, which says nothing of it near the answer.
        """
        return {
            x
            for x, look in self._looks.items()
            if look.limited and (is_near(x) or not look.unresolved)
        }
