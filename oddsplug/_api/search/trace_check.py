"""From bounds that hold for a trace's stored draws to bounds for the model."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.trace_analysis import OUT_OF_TIME, STOPPED
from oddsplug._results.analysis import trace_cautions
from oddsplug._traces.error.sides import SideAtPoint
from oddsplug._traces.error.total_interval import TraceSummary
from oddsplug._util.notes import Note, Severity

_GROWTH = 1.3  # of a point's trials between two measurements, each of which may cost as much again
_CUT_SHORT = Note(
    OUT_OF_TIME.kind,
    Severity.NOTE,
    "The clock cut short the further trials that measure the trace's error at some points, so the "
    "same seed may give another interval. To repeat this one, keep a `checkpoint` of the search.",
)


class TraceCheck:
    """A bound counts only at a point whose total interval lies on its side of the target too.

    `why_untrusted` is why no bound can count, if there is a reason. `cautions` has the lesser ones
    about the fit, one of each kind.
    """

    def __init__(self, probability: float, alpha: float) -> None:
        self._probability, self._alpha = probability, alpha
        self._looks: dict[float, SideAtPoint] = {}
        self.why_untrusted = ""
        self.cautions: dict[str, Note] = {}

    def state(self) -> dict[str, Any]:
        """What it has measured, as JSON values. The runs have moved on, so it cannot be redone."""
        return {
            "looks": [[repr(x), *look] for x, look in self._looks.items()],
            "objection": self.why_untrusted,
            "doubts": [
                [note.kind, int(note.severity), str(note)] for note in self.cautions.values()
            ],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._looks = {float(x): SideAtPoint(*look) for x, *look in state["looks"]}
        self.why_untrusted = state["objection"]
        self.cautions = {
            kind: Note(kind, Severity(severity), text) for kind, severity, text in state["doubts"]
        }

    def take_note(self, summary: TraceSummary) -> None:
        """Of the trace at the answer, in a search that needs no simulation."""
        notes = trace_cautions.about_traces([summary], ())
        self.cautions |= {note.kind: note for note in notes}
        if summary.untrusted.any():
            self.why_untrusted = " ".join(notes)

    def _look(self, active: ActiveRun) -> SideAtPoint:
        run = active.traces.measured(active.run)
        (stream,), (summary,) = run.streams, run.trace_summaries or (None,)
        if run.has_note(OUT_OF_TIME.kind) or run.has_note(STOPPED.kind):
            self.cautions[_CUT_SHORT.kind] = _CUT_SHORT
        if not run.trace_summaries or (summary and summary.untrusted.any()):
            self.why_untrusted = " ".join(trace_cautions.about_run(run))
            return SideAtPoint(stream.trials, 0, True)
        if summary:
            notes = trace_cautions.about_assumptions(summary, run.axes)
            notes += trace_cautions.divergences(summary)
            self.cautions |= {note.kind: note for note in notes}
        side = SideAtPoint.of(summary, stream.counts(1), self._probability, self._alpha)
        return side._replace(trials=stream.trials)

    def look(self, x: float, active: ActiveRun) -> SideAtPoint:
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
