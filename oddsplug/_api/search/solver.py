"""The experiment behind `solve`, and the `Solution` that it gives."""

from __future__ import annotations

import math
from collections.abc import Iterator
from time import monotonic
from typing import Any, Protocol

import numpy as np

from oddsplug._api.results import model_of
from oddsplug._api.search.exact_solver import ExactSolver
from oddsplug._api.search.points import Points
from oddsplug._api.search.search import Search
from oddsplug._api.search.simulated_solver import SimulatedSolver
from oddsplug._api.search.trace_check import TraceCheck
from oddsplug._api.sweeps.experiment import AtManyPoints
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.confirmation import CONFIRMATION_KINDS
from oddsplug._engine.run import Run
from oddsplug._engine.runner import Runner
from oddsplug._results.analysis import trace_cautions
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import best_of
from oddsplug._results.display import messages
from oddsplug._results.result import Result
from oddsplug._results.solution import SAFE_CHOICE, LevelFindings, Solution
from oddsplug._results.sweep import Sweep
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.rounding import significant
from oddsplug._util.warnings import (
    AssumptionWarning,
    PendingWarning,
    TraceErrorWarning,
    UnfinishedWarning,
)

_SD_OF_A_UNIT_RANGE = 12**-0.5

_FEW_WHOLE_NUMBERS, _WIDE_RATIO = 20, 1.5


class _Method(Protocol):
    """A way to find the root: `ExactSolver` or `SimulatedSolver`."""

    low: float  # each bound is infinite until it has been shown
    high: float
    stop: str  # why it ended early, if it did
    check: TraceCheck

    @property
    def rises(self) -> bool | None: ...

    def rounds(self) -> Iterator[list[ActiveRun]]: ...

    def likely_draws(self) -> float:
        """A rough forecast, for the whole search."""

    def is_outside(self) -> bool:
        """Whether the ended search shows that the range does not reach the target."""

    def turns(self) -> tuple[float, ...]:
        """Two points between which p surely rises and two between which it falls, or none."""

    def best_guess(self) -> tuple[float, float]:
        """The root and its standard error, or NaN."""

    def run_at(self, x: float) -> Run: ...

    def notes(self) -> Iterator[Note]: ...

    def findings(self, rises: bool) -> LevelFindings:
        """What it knows of the root's posterior, on a trace."""


class Solver(AtManyPoints):
    """It searches exactly if it can, and else by simulation."""

    def __init__(self, name: str, search: Search, runner: Runner, model: SweptModel) -> None:
        self._name, self._search, self._runner, self._span = name, search, runner, search.span
        self._points = Points(name, search, runner, model)
        self._simulated = SimulatedSolver(search, self._points)
        self._method: _Method = self._simulated
        self._deadline = monotonic() + (runner.settings.max_time or math.inf)
        if (saved := runner.saved) is not None:
            if saved.search is None or "question" not in saved.search:
                raise runner.mismatch("no steps of a search")
            if saved.search["question"] != self._question:
                raise runner.mismatch("another parameter, range, probability or confidence")
            self._simulated.restore(saved.search)
            self._points.resume(saved)

    @property
    def _question(self) -> list[str]:
        search = self._search
        return [
            self._name,
            *map(repr, (*search.ends, search.probability, search.alpha, search.whole)),
        ]

    def search_state(self) -> dict[str, Any]:
        """An exact search is quick to repeat, and so keeps no steps."""
        return {"question": self._question, **self._simulated.state()}

    def _search_exactly(self) -> None:
        self._method = exact = ExactSolver(self._search, self._points, self._deadline)
        if not exact.search():
            self._method = self._simulated

    def rounds(self) -> Iterator[list[ActiveRun]]:
        if not self._search.steps:
            self._search_exactly()
        yield from self._method.rounds()
        if self._method.is_outside():
            self._runner.warn(self._not_monotone())
            raise self._outside()

    def _outside(self) -> ValueError:
        runs = (
            self._points.runs[x].traces.measured(self._method.run_at(x)) for x in self._search.ends
        )
        rows = [best_of(Findings.of_run(run, {}).rows().leading) for run in runs]
        shown = []
        for x, row in zip(self._search.ends, rows, strict=True):
            share = row.estimate if row.counts is None else row.counts[0] / row.counts.sum()
            share = share if row.usual is None else row.usual.estimate
            value, low, high = (significant(float(end[0])) for end in (share, *row.interval))
            shown.append(f"{value} (from {low} to {high}) at {self._name} = {x:g}")
        text = (
            f"The target {self._search.probability:g} is outside the range: the probability is "
            f"about {shown[0]} and {shown[1]}. Widen the range. If p rises and then falls within "
            "it, solve on each side of the turn."
        )
        remarks = self._points.model.remarks(self._points.point(self._search.ends[0]))
        return ValueError(" ".join([text, *remarks]))

    def progress(self) -> tuple[float | None, str]:
        low, high = self._interval
        whole = self._search.width(*self._search.ends)
        narrowed = math.log(whole / (self._search.width(low, high) or self._span))
        share = min(narrowed / max(math.log(whole / self._span), 1e-9), 1)
        return (
            share,
            f"{self._name} between {low:.6g} and {high:.6g} after {self._points.draws:,} draws",
        )

    def draws_left(self) -> float:
        return (
            min(self._method.likely_draws(), self._runner.settings.max_draws) - self._points.draws
        )

    def cheaper_call(self, draws: int) -> str:
        search, budget = self._search, f"max_draws={draws}, which gives a true but wider interval"
        span = self._span * math.sqrt(self._method.likely_draws() / draws)
        if span > search.width(*search.ends) / 2:
            return f"pass {budget}"
        name, value = ("rtol", math.expm1(span) / 2) if search.relative else ("tolerance", span / 2)
        return f"pass {name}={float(f'{value:.2g}'):g}, or {budget}"

    def _advice(self, low: float, high: float) -> list[str]:
        """Suggest a better call, if this one has said little about the solution."""
        search, advice = self._search, []
        first, last = search.ends
        if search.whole and last - first <= _FEW_WHOLE_NUMBERS:
            advice.append(
                f"`{self._name}` took whole numbers, as both ends of its range are integers. For "
                f"fractions, write the range as ({first}, {last})."
            )
        small = first >= 0 and high > _WIDE_RATIO * low and high < last / _WIDE_RATIO**2
        if small and self._complete and not search.relative and high - low > 2 * search.whole:
            fix = "pass rtol=0.05" if first else "pass rtol=0.05, and start the range above 0"
            advice.append(
                "The solution is small beside its interval. For a tolerance that is relative to "
                f"the solution, {fix}."
            )
        return advice

    @property
    def _interval(self) -> tuple[float, float]:
        return max(self._method.low, self._search.ends[0]), min(
            self._method.high, self._search.ends[1]
        )

    @property
    def _complete(self) -> bool:
        return self._search.is_narrow(self._method.low, self._method.high, self._span)

    def _not_monotone(self) -> list[PendingWarning]:
        if not (turns := self._method.turns()):
            return []
        up, down = (f"{a:g} and {b:g}" for a, b in (turns[:2], turns[2:]))
        text = (
            f"The draws show that p is not monotone: it rises between {self._name} = {up}, and "
            f"falls between {down}. There may be solutions outside the interval. Narrow the "
            "range, after a look at the curve with `sweep`."
        )
        return [PendingWarning("monotone", text, AssumptionWarning)]

    def closing_warnings(self, result: object = None) -> list[PendingWarning]:
        warnings = self._not_monotone()
        if self._complete:
            return warnings
        unshown = ""
        if math.isinf(self._method.high - self._method.low):
            unshown = " The target may also lie outside the range."
        if (stop := self._method.stop or self._runner.halted) or not self._points.on_trace:
            why = messages.STOP_REASONS[stop or "error"]
            if stop == "max_draws":
                why += ", as it will if p is flat at the target"
            text = (
                f"The search is unfinished: {why}. "
                f"Its interval holds, but is wider than asked.{unshown} To go on, run the call "
                "again on its `checkpoint`, with more of any budget that ran out."
            )
            return [*warnings, PendingWarning("unfinished", text, UnfinishedWarning)]
        if warnings and not self._method.check.why_untrusted:
            return warnings  # a longer trace would not help a curve that turns
        why = (
            self._method.check.why_untrusted
            or f"Its own Monte Carlo error is too large. {trace_cautions.CURE}"
        )
        text = f"The trace cannot settle `{self._name}` to within the tolerance. {why}{unshown}"
        return [*warnings, PendingWarning("trace", text, TraceErrorWarning)]

    def _safe_choice(self, low: float, high: float) -> str:
        """A small target is taken for a risk to stay under, and a large one for a goal to reach."""
        name, target, rises = self._name, self._search.probability, self._method.rises
        is_goal = rises if target == 0.5 else target > 0.5
        choice, other, extreme = (
            (high, low, "least") if is_goal == rises else (low, high, "greatest")
        )
        limit, beyond = ("at least", "lower") if is_goal else ("at most", "higher")
        text = f"The safe choice is {name} = {choice} for a probability of {limit} {target:g}."
        if high - low == 1:
            return (
                f"{text} It is the {extreme} such number: at {other} the probability is {beyond}."
            )
        text += f" At {other} the probability is {beyond}."
        if self._complete:
            instead = " in place of `rtol`" if self._search.relative else ""
            text += f" To find the {extreme} such number, pass tolerance=0.5{instead}."
        return text

    def _notes(self, sweep: Sweep, low: float, high: float) -> Iterator[Note]:
        search = self._search
        if alarms := [alarm for _, result in sweep for alarm in result.alarms]:
            yield Note("not i.i.d.", Severity.ALARM, alarms[0])
        for warning in self.closing_warnings():
            severity = Severity.ALARM if warning.category is AssumptionWarning else Severity.CAUTION
            yield Note(warning.kind, severity, warning.text)
        if not self._method.check.why_untrusted:  # which would have said these too
            yield from self._method.check.cautions.values()
        for text in self._advice(low, high):
            yield Note("advice", Severity.NOTE, text)
        is_valid = not alarms and not self._method.turns()
        if search.whole and is_valid and math.isfinite(self._method.high - self._method.low):
            yield Note(SAFE_CHOICE, Severity.NOTE, self._safe_choice(low, high))
        yield from self._method.notes()
        if self._points.runs:
            yield from self._notes_on_simulator()

    def _notes_on_simulator(self) -> Iterator[Note]:
        """All those of the most visited point, and what was found on checking any stored one."""
        streams = {x: active.run.streams[0] for x, active in sorted(self._points.runs.items())}
        usual = self._points.most_visited
        located = [(usual, note) for note in messages.about_simulator(streams[usual], events=1)]
        kinds = {note.kind for _, note in located}
        for x, stream in streams.items():
            for note in map(as_note, stream.info.notes):
                if note.kind in CONFIRMATION_KINDS and note.kind not in kinds:
                    kinds.add(note.kind)
                    located.append((x, note))
        for x, note in located:
            yield note.about(f"At {self._name} = {x:g}: ")

    def result(self) -> Solution:
        search, places = self._search, sorted(self._points.runs)
        results = {
            x: Result(self._method.run_at(x), (), model_of(self._points.runs[x])) for x in places
        }
        members = [(self._points.point(x), (), result) for x, result in results.items()]
        sweep = Sweep(
            self._runner.seed, [member[0] for member in members], members, self._runner.notes
        )
        low, high = (self._points.point(x)[self._name] for x in self._interval)
        assert not isinstance(low, str)
        assert not isinstance(high, str)
        value, sd = self._method.best_guess()
        if search.whole and search.ends[1] - search.ends[0] == 1:
            # Two points say little of the curve between them, so the root may be anywhere there.
            sd = float(np.maximum(sd, _SD_OF_A_UNIT_RANGE))
        solution = Solution(
            value=float(np.clip(value, low, high)),
            sd=float(sd),
            low=low,
            high=high,
            complete=self._complete,
            draws=sweep.draws_simulated,
            sweep=sweep,
            probability=search.probability,
            confidence=round(1 - search.alpha, 15),
            notes=(*self._notes(sweep, low, high), *self._runner.notes),
        )
        if (rises := self._method.rises) is None or not self._points.on_trace:
            return solution._with(LevelFindings(search.ends), self.search_state())
        return solution._with(self._method.findings(rises), self.search_state())
