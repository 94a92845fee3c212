"""Making ordinary runs at the points that a search chooses, and the `Solution` that they give."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np

from oddsplug._api.search.evidence import Step
from oddsplug._api.search.exact_search import ExactSearch, Look, NotKnown, look_at
from oddsplug._api.search.level_posterior import LevelPosterior
from oddsplug._api.search.search import Search
from oddsplug._api.search.trace_check import TraceCheck
from oddsplug._api.sweeps.building import PointBuilder
from oddsplug._api.sweeps.experiment import AtManyPoints
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import Run
from oddsplug._engine.runner import Runner
from oddsplug._engine.sampling.schedule import SMALLEST_BATCH
from oddsplug._results.analysis import trace_cautions
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import best_of
from oddsplug._results.display import messages
from oddsplug._results.model import RunModel
from oddsplug._results.result import Result
from oddsplug._results.solution import LevelFindings, Solution
from oddsplug._results.sweep import Sweep
from oddsplug._simulators.simulator import classifier_of
from oddsplug._strategies.proportion import Visit
from oddsplug._util.notes import Note, Severity
from oddsplug._util.points import Point
from oddsplug._util.rounding import significant
from oddsplug._util.warnings import (
    AssumptionWarning,
    PendingWarning,
    TraceErrorWarning,
    UnfinishedWarning,
)

_PLENTY = 8
_FEW_WHOLE_NUMBERS, _WIDE_RATIO = 20, 1.5
_WIDENING = 1.5  # of the span, each time that a trace cannot settle a point
_TRIALS_AT_A_LOOK = 100


class Solver(AtManyPoints):
    """The experiment behind `solve`. Each round draws the steps that the search has chosen."""

    def __init__(self, name: str, search: Search, runner: Runner, model: SweptModel) -> None:
        self._name, self._search, self._runner = name, search, runner
        first, last = search.ends
        examples = first, last, first + (last - first) / math.pi  # seldom a whole number
        self._builder = builder = PointBuilder(model, runner, list(map(self._point, examples)))
        self._span, self._check = search.span, TraceCheck(search.probability, search.alpha)
        self._active_runs: dict[float, ActiveRun] = {}
        self._low, self._high, self._stop = -math.inf, math.inf, ""
        self._limited: set[float] = set()
        self._steps_judged = -1  # how many finished steps `_low` and `_high` allow for
        self._exact: ExactSearch | None = None  # while the search needs no simulation
        self._deadline = monotonic() + (runner.settings.max_time or math.inf)
        if (saved := runner.saved) is not None:
            if saved.search is None or saved.search["question"] != self._question:
                raise runner.mismatch("another parameter, range, probability or confidence")
            search.steps += [
                Step(float(x), n, float(bet), s) for x, n, bet, s in saved.search["steps"]
            ]
            with builder.sharing.watching():
                for member in saved.members:
                    self._active_runs[float(member.setting[name])] = builder.resume(
                        member, member.run
                    )
            runner.list_points(saved.points)
            self._restore_judgement(saved.search.get("judgement"))

    @property
    def _question(self) -> list[str]:
        search = self._search
        return [
            self._name,
            *map(repr, (*search.ends, search.probability, search.alpha, search.whole)),
        ]

    def search_state(self) -> dict[str, Any]:
        steps = [[repr(x), n, repr(bet), s] for x, n, bet, s in self._search.steps]
        state: dict[str, Any] = {"question": self._question, "steps": steps}
        if self._on_trace and self._search.steps:
            figures = self._span, self._search.span, self._low, self._high, *sorted(self._limited)
            state["judgement"] = self._check.state() | {
                "steps": self._steps_judged,
                "relative": self._search.relative,
                "figures": [repr(float(figure)) for figure in figures],
            }
        return state

    def _restore_judgement(self, stored: dict[str, Any] | None) -> None:
        """Take up what the search had learnt of the trace, if its tolerance is the same."""
        if stored is None:
            return
        asked, span, low, high, *limited = map(float, stored["figures"])
        if (asked, stored["relative"]) == (self._span, self._search.relative):
            self._search.span, self._low, self._high = span, low, high
            self._limited, self._steps_judged = set(limited), stored["steps"]
            self._check.restore(stored)

    def _point(self, x: float) -> Point:
        return {self._name: int(x) if self._search.whole else x}

    def _counted(self, x: float) -> tuple[int, int]:
        """The trials and successes of the finished steps at x."""
        done = [step for step in self._search.steps if step.x == x and step.successes is not None]
        return sum(step.trials for step in done), sum(step.successes or 0 for step in done)

    def _run_at(self, x: float, trials: int) -> ActiveRun:
        if x not in self._active_runs:
            self._active_runs[x] = self._builder.start(self._point(x), (), (Visit(draws=trials),))
            self._runner.list_points(map(self._point, sorted(self._active_runs)))
        return self._active_runs[x]

    def _planned(self, step: Step) -> Step:
        """Lengthen a step to the end of a batch, which a vectorised simulator makes anyway."""
        step = step._replace(x=float(step.x), bet=float(step.bet))
        active, before = self._run_at(step.x, step.trials), self._counted(step.x)[0]
        run, (simulator,) = active.run, active.simulators
        if (
            simulator.source.stepwise
            or classifier_of(simulator).has_condition
            or simulator.source.bound
        ):
            return step
        schedule = run.schedule_for(simulator, run.streams[0].info.draw_bytes)
        end = schedule.boundary(run.streams[0].cursor, before + step.trials, False)
        return step._replace(trials=end.position - before)

    @property
    def _draws(self) -> int:
        return sum(active.draws_read for active in self._active_runs.values())

    def _visit(self, step: Step) -> Visit:
        """The strategy for a step. It ends early if p is clearly far from the target."""
        (trials, successes), p = self._counted(step.x), self._search.probability
        plenty = _PLENTY * (math.ceil(step.trials * min(p, 1 - p)) + 1)
        return Visit(draws=trials + step.trials, r=min(successes, trials - successes) + plenty)

    def _extended(self, pending: Sequence[Step]) -> list[ActiveRun]:
        """The runs at these steps, each set to take its step on an equal share of the budget."""
        room = max(self._runner.settings.max_draws - self._draws, 0) // len(pending)
        active_runs = [self._active_runs[step.x] for step in pending]
        for step, active in zip(pending, active_runs, strict=True):
            active.extend((self._visit(step),), active.draws_read + room)
        return active_runs

    def _record(self, pending: Sequence[Step], runs: Sequence[Run]) -> str:
        """Enter what the steps found. Returns the reason to stop, if there is one."""
        if any(run.events > 1 for run in runs):
            raise ValueError("`solve` needs one event, but the simulator gives several. Pick one.")
        if unfinished := [run.stop for run in runs if not run.complete]:
            return unfinished[0]
        made = [run.strategies[0]._totals(run.counts[0]) for run in runs]
        news = [
            np.subtract([successes[0] + failures[0], successes[0]], self._counted(step.x))
            for step, (successes, failures) in zip(pending, made, strict=True)
        ]
        self._search.steps[-len(pending) :] = [
            step._replace(trials=int(trials), successes=int(successes))
            for step, (trials, successes) in zip(pending, news, strict=True)
        ]
        return ""

    @property
    def _on_trace(self) -> bool:
        return any(active.run.from_trace for active in self._active_runs.values())

    def _judge(self) -> None:
        search, (low, high) = self._search, self._search.bounds()
        if self._on_trace and search.rises is not None:
            stored_low, stored_high = np.clip([low, high], *search.ends)

            def is_near(x: float) -> bool:
                return search.is_narrow(min(x, stored_low), max(x, stored_high), 2 * search.span)

            low, high = self._check.bounds(self._active_runs, low, high, search.rises)
            last = {step.x for step in search.steps[-2:]}
            if fresh := (self._check.limited(is_near) & last) - self._limited:
                self._limited |= fresh
                wider = search.span * _WIDENING
                search.span = math.ceil(wider) if search.whole and not search.relative else wider
        self._low, self._high = low, high

    def _run_of(self, x: float) -> Run:
        """A point of an exact search has `direct` even if the budget left it no trials."""
        active = self._active_runs[x]
        if self._exact is None or x not in self._exact.looks or active.draws_read:
            return active.run
        run = replace(active.run, trace_error=self._exact.looks[x].error)
        return active.traces.concluded(run, may_simulate=False)

    def _outside(self) -> ValueError:
        runs = (self._active_runs[x].traces.measured(self._run_of(x)) for x in self._search.ends)
        rows = [best_of(Findings.of_run(run, {}).rows().leading) for run in runs]
        shown = []
        for x, row in zip(self._search.ends, rows, strict=True):
            share = row.estimate if row.counts is None else row.counts[0] / row.counts.sum()
            value, low, high = (significant(float(end[0])) for end in (share, *row.interval))
            shown.append(f"{value} (from {low} to {high}) at {self._name} = {x:g}")
        text = (
            f"The target {self._search.probability:g} is outside the range: the probability is "
            f"about {shown[0]} and {shown[1]}. Widen the range. If p rises and then falls within "
            "it, solve on each side of the turn."
        )
        remarks = self._builder.model.remarks(self._point(self._search.ends[0]))
        return ValueError(" ".join([text, *remarks]))

    @property
    def _is_over(self) -> bool:
        search = self._search
        hopeless = self._check.objection or (
            self._limited and search.span > search.width(*search.ends)
        )
        narrow = search.is_narrow(self._low, self._high, search.span)
        return bool(search.is_outside or hopeless or narrow)

    def _next_steps(self) -> list[Step]:
        search = self._search
        finished = sum(step.successes is not None for step in search.steps)
        if finished != self._steps_judged:
            self._judge()
            self._steps_judged = finished
        if pending := [step for step in search.steps if step.successes is None]:
            return pending
        steps = (
            search.monotonicity_steps()
            if self._is_over
            else search.next_steps(self._low, self._high)
        )
        is_new = any(step.x not in self._active_runs for step in steps)
        with self._builder.sharing.watching() if is_new else contextlib.nullcontext():
            search.steps += (planned := list(map(self._planned, steps)))
        return planned

    def _look(self, x: float) -> Look:
        if monotonic() > self._deadline and x not in self._search.ends:
            self._stop = "max_time"
            raise NotKnown
        with (
            self._builder.sharing.watching()
            if x not in self._active_runs
            else contextlib.nullcontext()
        ):
            traces = self._run_at(x, _TRIALS_AT_A_LOOK).traces
        (simulator,), chances = traces.simulators, traces.known(0)
        if simulator is None or chances is None or chances.events > 1:
            raise NotKnown
        return look_at(simulator, chances, self._search)

    def _search_exactly(self) -> None:
        """Leaves `_exact` as None if the search has to be simulated, or has begun so."""
        if self._search.steps:
            return
        self._exact = exact = ExactSearch(self._search, self._look)
        try:
            exact.run()
        except NotKnown:
            if not self._stop:
                self._exact = None
        finally:
            if self._exact is not None and exact.rises is not None:
                self._check.take_note(exact.nearest.summary)
                if not self._check.objection:
                    _, _, self._low, self._high = exact.found()

    def _token_runs(self, exact: ExactSearch) -> list[ActiveRun]:
        """A few trials at each point make it an ordinary run, and check the formula once more.

        A batch is simulated whole, so a small budget goes to the points nearest to the target.
        """
        budget = self._runner.settings.max_draws
        batches_each = max(budget // len(self._active_runs) // SMALLEST_BATCH, 1)
        share = batches_each * SMALLEST_BATCH
        distances = {x: look.distance for x, look in exact.looks.items()}
        places = sorted(self._active_runs, key=lambda x: distances.get(x, math.inf))
        chosen = [self._active_runs[x] for x in places[: budget // share]]
        for active in chosen:
            active.extend((Visit(draws=min(_TRIALS_AT_A_LOOK, share)),), share)
        return chosen

    def rounds(self) -> Iterator[list[ActiveRun]]:
        self._search_exactly()
        if (exact := self._exact) is not None:
            yield self._token_runs(exact)
            if exact.is_outside and not self._check.objection:
                self._runner.warn(self._not_monotone())
                raise self._outside()
            return
        for x in self._active_runs.keys() - {step.x for step in self._search.steps}:
            self._active_runs[x].halt("max_draws")  # it was only looked at
        while not self._stop and (pending := self._next_steps()):
            yield (active_runs := self._extended(pending))
            self._stop = self._record(pending, [active.run for active in active_runs])
        looks = (self._check.look(x, self._active_runs[x]).side for x in self._search.ends)
        if self._search.is_outside and (not self._on_trace or all(looks)):
            self._runner.warn(self._not_monotone())
            raise self._outside()

    def progress(self) -> tuple[float | None, str]:
        low, high = self._interval
        whole = self._search.width(*self._search.ends)
        narrowed = math.log(whole / (self._search.width(low, high) or self._span))
        share = min(narrowed / max(math.log(whole / self._span), 1e-9), 1)
        return share, f"{self._name} between {low:.6g} and {high:.6g} after {self._draws:,} draws"

    def _likely_draws(self) -> float:
        """A draw of an importance sampler stands for many trials, so those near the root count."""
        last = self._active_runs[self._search.steps[-1].x].run
        return self._search.likely_trials() * last.draws_read / max(last.streams[0].trials, 1)

    def draws_left(self) -> float:
        if self._exact is not None:
            return 0
        return min(self._likely_draws(), self._runner.settings.max_draws) - self._draws

    def cheaper_call(self, draws: int) -> str:
        search, budget = self._search, f"max_draws={draws}, which gives a true but wider interval"
        span = self._span * math.sqrt(self._likely_draws() / draws)
        if span > search.width(*search.ends) / 2:
            return f"pass {budget}"
        name, value = ("rtol", math.expm1(span) / 2) if search.relative else ("tolerance", span / 2)
        return f"pass {name}={float(f'{value:.2g}'):g}, or {budget}"

    def _advice(self, low: float, high: float) -> list[str]:
        """Suggest a better call, if this one has said little about the solution."""
        search, found = self._search, []
        first, last = search.ends
        if search.whole and last - first <= _FEW_WHOLE_NUMBERS:
            found.append(
                f"`{self._name}` took whole numbers, as both ends of its range are integers. For "
                f"fractions, write the range as ({first}, {last})."
            )
        small = first >= 0 and high > _WIDE_RATIO * low and high < last / _WIDE_RATIO**2
        if small and self._complete and not search.relative and high - low > 2 * search.whole:
            fix = "pass rtol=0.05" if first else "pass rtol=0.05, and start the range above 0"
            found.append(
                "The solution is small beside its interval. For a tolerance that is relative to "
                f"the solution, {fix}."
            )
        return found

    @property
    def _interval(self) -> tuple[float, float]:
        return max(self._low, self._search.ends[0]), min(self._high, self._search.ends[1])

    @property
    def _complete(self) -> bool:
        return self._search.is_narrow(self._low, self._high, self._span)

    def _not_monotone(self) -> list[PendingWarning]:
        if not (turns := self._exact.turns() if self._exact else self._search.contradiction()):
            return []
        up, down = (f"{a:g} and {b:g}" for a, b in (turns[:2], turns[2:]))
        text = (
            f"The draws show that p is not monotone: it rises between {self._name} = {up}, and "
            f"falls between {down}. There may be solutions outside the interval. Narrow the "
            "range, after a look at the curve with `sweep`."
        )
        return [PendingWarning("monotone", text, AssumptionWarning)]

    def closing_warnings(self, result: object = None) -> list[PendingWarning]:
        found = self._not_monotone()
        if self._complete:
            return found
        unshown = ""
        if math.isinf(self._high - self._low):
            unshown = " The target may also lie outside the range."
        if (stop := self._stop or self._runner.halted) or not self._on_trace:
            why = messages.STOP_REASONS[stop or "error"]
            if stop == "max_draws":
                why += ", as it will if p is flat at the target"
            text = (
                f"The search is unfinished: {why}. "
                f"Its interval holds, but is wider than asked.{unshown} To go on, run the call "
                "again on its `checkpoint`."
            )
            return [*found, PendingWarning("unfinished", text, UnfinishedWarning)]
        why = (
            self._check.objection
            or f"Its own Monte Carlo error is too large. {trace_cautions.CURE}"
        )
        text = f"The trace cannot settle `{self._name}` to within the tolerance. {why}{unshown}"
        return [*found, PendingWarning("trace", text, TraceErrorWarning)]

    def _notes(self, sweep: Sweep, low: float, high: float) -> Iterator[Note]:
        search = self._search
        if alarms := [alarm for _, result in sweep for alarm in result.alarms]:
            yield Note("not i.i.d.", Severity.ALARM, alarms[0])
        for warning in self.closing_warnings():
            severity = Severity.ALARM if warning.category is AssumptionWarning else Severity.CAUTION
            yield Note(warning.kind, severity, warning.text)
        if not self._check.objection:  # which would have said these too
            yield from self._check.cautions.values()
        for text in self._advice(low, high):
            yield Note("advice", Severity.NOTE, text)
        if search.whole and math.isfinite(self._high - self._low):
            above, below = (high, low) if self._rises else (low, high)
            text = (
                f"The safe choice is {self._name} = {above} for a probability of at least "
                f"{search.probability:g}, or {below} for one of at most that."
            )
            yield Note("safe choice", Severity.NOTE, text)
        if self._exact is not None and self._exact.has_contrary_draws:
            text = (
                f"The probability rises with `{self._name}` at some stored draws and falls at "
                "others, so the level has no credible interval."
            )
            yield Note("contrary draws", Severity.CAUTION, text)
        if self._on_trace and self._exact is None:
            text = (
                "The interval allows for the trace's error, and so is asymptotic. The best guess's "
                "sd leaves that out."
            )
            yield Note("on a trace", Severity.NOTE, text)
        if self._active_runs:  # the point with the most trials speaks for the simulator
            streams = {x: self._active_runs[x].run.streams[0] for x in sorted(self._active_runs)}
            x = max(streams, key=lambda x: streams[x].trials)
            for note in messages.about_simulator(streams[x], events=1):
                yield note.about(f"At {self._name} = {x:g}: ")

    @property
    def _rises(self) -> bool | None:
        return self._exact.rises if self._exact else self._search.rises

    def _level_findings(self, results: dict[float, Result]) -> LevelFindings:
        search, rises = self._search, self._rises
        if rises is None or not self._on_trace:
            return LevelFindings(search.ends)
        if self._exact is not None:
            is_cut_short = self._stop or self._runner.halted
            return LevelFindings(
                search.ends,
                None if is_cut_short else self._exact.credible(),
                is_exact=True,
                is_whole=search.whole,
            )
        x = max(results, key=lambda x: results[x]._run.streams[0].trials)
        if not any(
            summary and summary.has_posterior for summary in results[x]._run.trace_summaries
        ):
            return LevelFindings(search.ends)
        simulate = LevelPosterior(self._name, search, self._builder.model, (x, results[x]), rises)
        return LevelFindings(
            search.ends, simulate=functools.cache(simulate.interval), is_whole=search.whole
        )

    def result(self) -> Solution:
        search, places = self._search, sorted(self._active_runs)
        results = {
            x: Result(self._run_of(x), (), RunModel.of(self._active_runs[x])) for x in places
        }
        members = [(self._point(x), (), result) for x, result in results.items()]
        sweep = Sweep(
            self._runner.seed, [member[0] for member in members], members, self._runner.notes
        )
        low, high = (self._point(x)[self._name] for x in self._interval)
        assert not isinstance(low, str)
        assert not isinstance(high, str)
        is_found = self._exact is not None and self._exact.rises is not None
        value, sd = self._exact.found()[:2] if self._exact and is_found else search.best_guess()
        solution = Solution(
            value=float(np.clip(value, low, high)),
            sd=sd,
            low=low,
            high=high,
            complete=self._complete,
            draws=sweep.draws_simulated,
            sweep=sweep,
            probability=search.probability,
            confidence=round(1 - search.alpha, 15),
            notes=(*self._notes(sweep, low, high), *self._runner.notes),
        )
        return solution._with(self._level_findings(results))
