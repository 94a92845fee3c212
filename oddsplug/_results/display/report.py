"""All that there is to say of a result, a sweep or a model, and how it is printed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oddsplug._engine.run import Run
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import DIRECT, SEQUENTIAL, Rows
from oddsplug._results.display import brief, messages
from oddsplug._results.display.display import Display, captioned
from oddsplug._results.display.table import full_table
from oddsplug._results.display.wording import guarantee_text, margins_of, spaced, value_texts
from oddsplug._strategies.reporting import Level
from oddsplug._util.labels import event_names, shown_axes
from oddsplug._util.notes import PREFIXES, Note, Severity
from oddsplug._util.points import describe_all
from oddsplug._util.rounding import percent

_NOT_IID = "No valid answer: the draws are not i.i.d., so the figures below may be far off"
_SOME_NOT_IID = "At some points the draws are not i.i.d., so their figures may be far off"


def _guarantee(shown: brief.Shown, run: Run, some_are_alarmed: bool) -> str:
    """The guarantee, where the table shows the run's own estimates and has no column for it."""
    rows, is_lone = shown.rows[0], brief.is_one_event(shown)
    bounds = {
        name: np.fmax.reduce(
            np.hstack([point.quantities[name][SEQUENTIAL].rmse_bound for point in shown.rows])
        )
        for name in rows.quantities
    }
    guaranteed = [name for name, bound in bounds.items() if not math.isnan(bound)]
    if not guaranteed:
        return " ".join(messages.promises(run))
    if is_lone and not run.from_trace:
        return ""
    name = rows.best.quantity if rows.best.quantity in guaranteed else guaranteed[0]
    if is_lone and "odds" in guaranteed:
        name = "odds"
    row = rows.quantities[name][SEQUENTIAL]
    bound = guarantee_text(bounds[name], row.meaning)
    if not run.from_trace:
        each = "Each valid" if some_are_alarmed else "Each"
        return f"{each} estimate of the {spaced(name)} has a guaranteed RMSE of {bound}."
    stored = "these values" if rows.is_point else "this trace"
    if is_lone and name == "odds":
        (value,) = value_texts(row.estimate, margins_of(row.interval))
        return f"Unbiased, the odds are {value}, with an RMSE below {bound} for {stored}."
    if not is_lone and all(point.best.method == DIRECT for point in shown.rows):
        return f"These are `direct`. `summary` adds the run's own, with an RMSE below {bound}."
    return f"For {stored}, the RMSE of the sequential {spaced(name)} is below {bound}."


@dataclass(frozen=True, eq=False)
class Report:
    """Plain data, from which every view is made. `cost` says what was run."""

    findings: Sequence[Findings]
    notes: Sequence[Note]
    cost: str = ""
    has_simulator: bool = False  # whether a simulated posterior can still be asked for

    @property
    def runs(self) -> list[Run]:
        return [each.run for each in self.findings if each.run is not None]

    @property
    def cautions(self) -> list[str]:
        """The alarms and cautions, as they are printed."""
        grave = sorted(dict.fromkeys(self.notes), key=lambda note: note.severity)
        return [
            PREFIXES[note.severity] + note for note in grave if note.severity <= Severity.CAUTION
        ]

    @property
    def labels(self) -> list[str]:
        return event_names(shown_axes(self.findings[0].axes))

    @property
    def level(self) -> Level | None:
        """That of any decision."""
        return self.runs[0].level if self.runs else None

    def _way_to_posterior(self, first: Findings, run: Run) -> str:
        summaries = run.trace_summaries
        has_one = bool(summaries) and all(each and each.has_posterior for each in summaries)
        if not has_one or first.posterior is not None:
            return ""
        way = "call summary(..., posterior=True)"
        if not self.has_simulator:
            way = f"run the sweep again and {way}" if first.point else "call summary(simulator)"
        return f"For the uncertainty about the parameters, {way}."

    def _about_the_curve(self) -> str:
        """Where the figures are not the run's own, its guarantee is not about them."""
        points = [each.point for each in self.findings if each.direct_is_for_the_curve]
        if not points:
            return ""
        where = "" if len(points) == len(self.findings) else f" at {describe_all(points)}"
        return (
            f"The probabilities{where} come from the posterior's simulations: those that it made "
            "evenly at all stored draws, which outnumber the run's. The full table has the run's "
            "own as `sequential`."
        )

    def _answer(self, shown: brief.Shown, plain: str) -> str:
        runs, rows, level = self.runs, shown.rows[0], self.level
        if any(run.alarms for run in runs):
            return _NOT_IID if len(runs) == 1 else _SOME_NOT_IID
        if level is not None and rows.deciding is not None:
            about = f"{level.probability:g}, at {percent(level.confidence)} confidence"
            is_averaged = runs[0].from_trace and not rows.is_point
            subject = "the probability" + (", averaged over the posterior," if is_averaged else "")
            if not brief.is_one_event(shown):
                averaged = "averaged over the posterior, " if is_averaged else ""
                return f"{plain} ({averaged}against {about})"
            (decision,) = np.asarray(rows.deciding.decision)
            if decision == "undecided":
                return f"Decision: undecided whether {subject} is below or above {about}"
            return f"Decision: {subject} is {decision} {about}"
        are_direct = all(point.best.method == DIRECT for point in shown.rows)
        if are_direct or all(run.complete for run in runs):
            return plain
        return f"Unfinished. {plain}"

    def display(self, prob: float = 0.95, kind: str = "eti") -> Display:
        """A decision is shown with the interval that made it, whatever `prob` is."""
        prob = self.level.confidence if self.level else prob

        def rows_at(place: int, events: slice) -> Rows:
            rows = self.findings[place].rows(prob, kind, events=events)
            return replace(rows, axes=shown_axes(rows.axes))

        shown = brief.Shown.of([each.events for each in self.findings], rows_at)
        plain, grid, captions = brief.brief_of(shown)
        strategies = brief.about_strategies(shown)
        if self.level is not None:
            captions += brief.about_probability_above(shown, self.level.probability)
        intervals, cost, first = brief.what_the_intervals_are(shown), self.cost, self.findings[0]
        if first.run is not None:
            is_alarmed = any(each.run and each.run.alarms for each in self.findings)
            guarantee = self._about_the_curve() or _guarantee(shown, first.run, is_alarmed)
            if intervals and len(intervals) + len(cost) < 80 and not guarantee and not captions:
                intervals, cost = f"{intervals} {cost}", ""
            captions += [guarantee, self._way_to_posterior(first, first.run)]

        def as_html() -> str:
            table = full_table(shown.rows, any(rows.credible is not None for rows in shown.rows))
            return captioned(table.to_html(), table.attrs["legend"])

        answer = self._answer(shown, plain)
        captions = [*strategies, intervals, *captions, cost]
        return Display(answer, grid, captions, self.notes, as_html)
