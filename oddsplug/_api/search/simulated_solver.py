"""Solving by simulation: each round draws the steps that the search has chosen."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from oddsplug._api.results import model_of
from oddsplug._api.search.evidence import Step, with_shares
from oddsplug._api.search.points import Points, simulators_at
from oddsplug._api.search.search import Search
from oddsplug._api.search.trace_check import TraceCheck
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import Run
from oddsplug._results.model import RunModel
from oddsplug._results.solution import LevelFindings, SimulatedInterval
from oddsplug._simulators.simulator import classifier_of
from oddsplug._strategies.proportion import Visit
from oddsplug._strategies.shares import VisitOfShares
from oddsplug._traces.posterior.root import LevelInterval, RootPosterior
from oddsplug._util.notes import Note, Severity

_PLENTY = 8
_WIDENING = 1.5  # of the span, each time that a trace cannot settle a point


def _trials_and_successes(run: Run) -> tuple[int, int]:
    """All that the steps read of a run's counts."""
    successes, failures = run.strategies[0]._totals(run.counts[0])
    return int(successes[0] + failures[0]), int(successes[0])


def _stored(step: Step) -> list[Any]:
    """Floats go as text. Yes/no trials have only the first four fields."""
    x, trials, bet, *results = step
    return [
        repr(x),
        trials,
        repr(bet),
        *(results[:1] if step.squares is None else map(repr, results)),
    ]


def _restored(x: str, trials: int, bet: str, *results: Any) -> Step:
    return Step(
        float(x), trials, float(bet), *(results if len(results) == 1 else map(float, results))
    )


def _credible_interval(posterior: RootPosterior, model: RunModel) -> LevelInterval:
    (simulator,) = posterior.simulators_at([posterior.visited])
    cautions = model.check_unchanged((simulator,))
    interval = posterior.interval(simulator)
    return interval._replace(notes=(*interval.notes, *cautions))


class SimulatedSolver:
    def __init__(self, search: Search, points: Points) -> None:
        self._search, self._points = search, points
        self._span = search.span  # as it was asked for; a trace may widen the search's
        self.check = TraceCheck(search.probability, search.alpha)
        self.low, self.high, self.stop = -math.inf, math.inf, ""
        self._limited: set[float] = set()
        self._steps_judged = -1  # how many finished steps `low` and `high` allow for

    def state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"steps": list(map(_stored, self._search.steps))}
        if self._points.on_trace and self._search.steps:
            figures = self._span, self._search.span, self.low, self.high, *sorted(self._limited)
            state["judgement"] = self.check.state() | {
                "steps": self._steps_judged,
                "relative": self._search.relative,
                "figures": [repr(float(figure)) for figure in figures],
            }
        return state

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the steps and, if the tolerance is the same, what was learnt of the trace."""
        self._search.steps += [_restored(*fields) for fields in state["steps"]]
        if (stored := state.get("judgement")) is None:
            return
        asked, span, low, high, *limited = map(float, stored["figures"])
        if (asked, stored["relative"]) == (self._span, self._search.relative):
            self._search.span, self.low, self.high = span, low, high
            self._limited, self._steps_judged = set(limited), stored["steps"]
            self.check.restore(stored)

    def _counted(self, x: float) -> tuple[int, int]:
        """The trials and successes of the finished steps at x."""
        done = [step for step in self._search.steps if step.x == x and step.successes is not None]
        return sum(step.trials for step in done), int(sum(step.successes or 0 for step in done))

    def _planned(self, step: Step) -> Step:
        """Lengthen a step to the end of a batch, which a vectorised simulator makes anyway."""
        step = step._replace(x=float(step.x), bet=float(step.bet))
        active, before = self._points.run_at(step.x, step.trials), self._counted(step.x)[0]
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

    def _visit(self, step: Step) -> Visit:
        """The strategy for a step. It ends early if p is clearly far from the target."""
        (trials, successes), p = self._counted(step.x), self._search.probability
        plenty = _PLENTY * (math.ceil(step.trials * min(p, 1 - p)) + 1)
        return Visit(draws=trials + step.trials, r=min(successes, trials - successes) + plenty)

    def _extended(self, pending: Sequence[Step]) -> list[ActiveRun]:
        """The runs at these steps, each set to take its step on an equal share of the budget."""
        room = max(self._points.runner.settings.max_draws - self._points.draws, 0) // len(pending)
        active_runs = [self._points.runs[step.x] for step in pending]
        for step, active in zip(pending, active_runs, strict=True):
            active.extend((self._visit(step),), active.draws_read + room)
        return active_runs

    def _finished(self, step: Step, run: Run) -> Step:
        (strategy,), (counts,), limits = run.strategies, run.counts, run.streams[0].info.limits
        if not isinstance(strategy, VisitOfShares) or limits is None:
            trials, successes = np.subtract(_trials_and_successes(run), self._counted(step.x))
            return step._replace(trials=int(trials), successes=int(successes))
        p, (weights,) = self._search.probability, strategy.weights_of_last_step(counts)
        variance = self._search.dispersion * p * (1 - p)  # from the steps before this one
        return with_shares(step, limits.grid, weights, float(special.logit(p)), variance)

    def _record(self, pending: Sequence[Step], runs: Sequence[Run]) -> str:
        """Enter what the steps found. Returns the reason to stop, if there is one."""
        if any(run.events > 1 for run in runs):
            raise ValueError("`solve` needs one event, but the simulator gives several. Pick one.")
        if unfinished := [run.stop for run in runs if not run.complete]:
            return unfinished[0]
        self._search.steps[-len(pending) :] = list(map(self._finished, pending, runs))
        return ""

    def _judge(self) -> None:
        search, (low, high) = self._search, self._search.bounds()
        if self._points.on_trace and search.rises is not None:
            stored_low, stored_high = np.clip([low, high], *search.ends)

            def is_near(x: float) -> bool:
                return search.is_narrow(min(x, stored_low), max(x, stored_high), 2 * search.span)

            low, high = self.check.bounds(self._points.runs, low, high, search.rises)
            last = {step.x for step in search.steps[-2:]}
            if fresh := (self.check.limited(is_near) & last) - self._limited:
                self._limited |= fresh
                wider = search.span * _WIDENING
                search.span = math.ceil(wider) if search.whole and not search.relative else wider
        self.low, self.high = low, high

    @property
    def _is_over(self) -> bool:
        search = self._search
        hopeless = self.check.why_untrusted or (
            self._limited and search.span > search.width(*search.ends)
        )
        narrow = search.is_narrow(self.low, self.high, search.span)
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
            search.monotonicity_steps() if self._is_over else search.next_steps(self.low, self.high)
        )
        with self._points.building([step.x for step in steps]):
            search.steps += (planned := list(map(self._planned, steps)))
        return planned

    def rounds(self) -> Iterator[list[ActiveRun]]:
        for x in self._points.runs.keys() - {step.x for step in self._search.steps}:
            self._points.runs[x].halt("max_draws")  # it was only looked at
        while not self.stop and (pending := self._next_steps()):
            yield (active_runs := self._extended(pending))
            self.stop = self._record(pending, [active.run for active in active_runs])

    def is_outside(self) -> bool:
        sides = (self.check.look(x, self._points.runs[x]).side for x in self._search.ends)
        return self._search.is_outside and (not self._points.on_trace or all(sides))

    def likely_draws(self) -> float:
        """A draw of an importance sampler stands for many trials, so those near the root count."""
        last = self._points.runs[self._search.steps[-1].x].run
        return self._search.likely_trials() * last.draws_read / max(last.streams[0].trials, 1)

    @property
    def rises(self) -> bool | None:
        return self._search.rises

    def turns(self) -> tuple[float, ...]:
        return self._search.contradiction() or ()

    def best_guess(self) -> tuple[float, float]:
        return self._search.best_guess()

    def run_at(self, x: float) -> Run:
        return self._points.runs[x].run

    def notes(self) -> Iterator[Note]:
        if self._points.on_trace:
            text = (
                "The interval allows for the trace's error, and so is asymptotic. The best guess's "
                "sd leaves that out."
            )
            yield Note("on a trace", Severity.NOTE, text)

    def findings(self, rises: bool) -> LevelFindings:
        search, points = self._search, self._points
        x = points.most_visited
        run, model = points.runs[x].run, model_of(points.runs[x])
        if model is None or not any(each and each.has_posterior for each in run.trace_summaries):
            return LevelFindings(search.ends)
        simulators = functools.partial(simulators_at, points.model, points.name, search.whole)
        (stream,) = run.streams
        posterior = RootPosterior(
            points.name, search, simulators, rises, x, stream.trials, stream.cursor.position
        )
        simulate = SimulatedInterval(functools.partial(_credible_interval, posterior, model))
        return LevelFindings(search.ends, simulate=simulate, is_whole=search.whole)
