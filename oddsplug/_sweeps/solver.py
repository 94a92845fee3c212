"""Making ordinary runs at the points that a search chooses."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from oddsplug._points import Point
from oddsplug._results import messages, trace_messages
from oddsplug._results.numbers import significant
from oddsplug._running.sitting import Sitting
from oddsplug._strategies.proportion import Visit
from oddsplug._strategies.selection import as_strategies
from oddsplug._sweeps.campaign import Campaign
from oddsplug._sweeps.evidence import Step
from oddsplug._sweeps.search import Search
from oddsplug._sweeps.solution import Solution
from oddsplug._sweeps.trace_check import TraceCheck
from oddsplug._warnings import AssumptionWarning, Remark, TraceErrorWarning, UnfinishedWarning

_PLENTY = 8
_WIDENING = 1.5  # of the span, each time that a trace cannot settle a point
_STOPS = {
    "max_draws": "it reached `max_draws`, as it will if p is flat at the target",
    "max_time": "it reached `max_time`",
    "interrupt": "it was interrupted",
    "outcomes": "the recorded outcomes ran out",
}


class Solver:
    def __init__(self, name: str, search: Search, campaign: Campaign, sitting: Sitting) -> None:
        self._name, self._search, self._campaign, self._sitting = name, search, campaign, sitting
        self._span, self._check = search.span, TraceCheck(search.probability, search.alpha)
        self._entries = {
            float(each.setting[name]): each for each in campaign.entries if name in each.setting
        }
        self._low, self._high, self._stop = -math.inf, math.inf, ""
        self._limited: set[float] = set()

    @property
    def _question(self) -> list[str]:
        search = self._search
        return [
            self._name,
            *map(repr, (*search.ends, search.probability, search.alpha, search.whole)),
        ]

    def restore(self) -> None:
        if (stored := self._campaign.stored) is None:
            return
        if stored.search is None or stored.search["question"] != self._question:
            raise self._campaign.mismatch("another parameter, range, probability or confidence")
        self._search.steps += [
            Step(float(x), n, float(bet), s) for x, n, bet, s in stored.search["steps"]
        ]
        for entry in self._entries.values():
            self._campaign.aim(entry, entry.run.strategies, self._sitting.settings.max_draws)
        self._campaign.tell_of_checkpoint(list(self._entries.values()))
        self._sitting.start_clock()

    def _point(self, x: float) -> Point:
        return {self._name: int(x) if self._search.whole else x}

    def _record(self) -> None:
        steps = [[repr(x), n, repr(bet), s] for x, n, bet, s in self._search.steps]
        self._campaign.search = {"question": self._question, "steps": steps}
        self._campaign.include([self._point(x) for x in sorted(self._entries)])

    def _counted(self, x: float) -> tuple[int, int]:
        """The trials and successes of the finished steps at x."""
        done = [each for each in self._search.steps if each.x == x and each.successes is not None]
        return sum(each.trials for each in done), sum(each.successes or 0 for each in done)

    def _planned(self, step: Step) -> Step:
        """It runs to the end of a batch, as a vectorised simulator makes all of one anyway."""
        step = step._replace(x=float(step.x), bet=float(step.bet))
        if step.x not in self._entries:
            strategies = as_strategies(Visit(draws=step.trials))
            self._entries[step.x] = self._campaign.add(self._point(step.x), (), strategies)
        entry, before = self._entries[step.x], self._counted(step.x)[0]
        run, simulator = entry.member.run, entry.simulator
        assert simulator is not None
        if simulator.source.stepwise or simulator._has_condition or simulator.source.bound:
            return step
        schedule = run.schedule_for(simulator, run.streams[0].info.draw_bytes)
        end = schedule.boundary(run.streams[0].cursor, before + step.trials, False)
        return step._replace(trials=end.position - before)

    @property
    def _draws(self) -> int:
        return sum(each.session.draws_read for each in self._entries.values() if each.session)

    def _visit(self, step: Step) -> Visit:
        """It ends early on far more of the rarer outcome than the target would give."""
        (trials, successes), p = self._counted(step.x), self._search.probability
        plenty = _PLENTY * (math.ceil(step.trials * min(p, 1 - p)) + 1)
        return Visit(draws=trials + step.trials, r=min(successes, trials - successes) + plenty)

    def _draw(self, pending: Sequence[Step]) -> str:
        """Returns the reason to stop, if there is one."""
        room = (self._sitting.settings.max_draws - self._draws) // len(pending)
        entries = [self._entries[step.x] for step in pending]
        for step, entry in zip(pending, entries, strict=True):
            budget = entry.member.run.draws_read + max(room, 0)
            self._campaign.aim(entry, as_strategies(self._visit(step)), budget)
        self._record()
        if not self._draws:
            self._campaign.write()  # a path that cannot be written shows before any work
        self._campaign.advance(entries)
        runs = [entry.member.run for entry in entries]
        if any(run.events > 1 for run in runs):
            raise ValueError("`solve` needs one event, but the simulator gives several. Pick one.")
        if unfinished := [run.stop for run in runs if not run.complete]:
            return unfinished[0]
        made = [run.counts[0][:2, 0] for run in runs]
        news = [
            np.subtract([own.sum(), own[0]], self._counted(step.x))
            for step, own in zip(pending, made, strict=True)
        ]
        self._search.steps[-len(pending) :] = [
            step._replace(trials=int(trials), successes=int(successes))
            for step, (trials, successes) in zip(pending, news, strict=True)
        ]
        self._record()
        return ""

    @property
    def _on_trace(self) -> bool:
        return any(each.run.from_trace for each in self._entries.values())

    def _judge(self) -> None:
        search, (low, high) = self._search, self._search.bounds()
        if self._on_trace and search.rises is not None:
            low, high = self._check.bounds(self._entries, low, high, search.rises)
            last = {step.x for step in search.steps[-2:]}
            if fresh := (self._check.limited() & last) - self._limited:
                self._limited |= fresh
                search.span = (
                    math.ceil(search.span * _WIDENING) if search.whole else search.span * _WIDENING
                )
        self._low, self._high = low, high

    def _outside(self) -> ValueError:
        ends = [self._entries[x].result()["probability"] for x in self._search.ends]
        shown = [
            f"{significant(each.successes / each.draws)} (from {significant(low)} to "
            f"{significant(high)}) at {self._name} = {x:g}"
            for x, each, (low, high) in zip(
                self._search.ends, ends, (e.total_interval() for e in ends), strict=True
            )
        ]
        return ValueError(
            f"The target {self._search.probability:g} is outside the range: the probability is "
            f"about {shown[0]} and {shown[1]}. Widen the range. If p rises and then falls within "
            "it, solve on each side of the turn."
        )

    @property
    def _is_over(self) -> bool:
        search = self._search
        hopeless = self._check.objection or (self._limited and search.span > np.ptp(search.ends))
        narrow = self._high - self._low <= search.span * (1 + 1e-9)
        return bool(search.is_outside or hopeless or narrow)

    def _next_steps(self) -> list[Step]:
        search = self._search
        self._judge()
        if pending := [step for step in search.steps if step.successes is None]:
            return pending
        steps = search.survey_steps() if self._is_over else search.next_steps(self._low, self._high)
        search.steps += (planned := list(map(self._planned, steps)))
        return planned

    def run(self) -> None:
        try:
            while not self._stop and (pending := self._next_steps()):
                self._stop = self._draw(pending)
        except KeyboardInterrupt:
            if not self._entries:
                raise
            self._stop = "interrupt"
        looks = (self._check.look(x, self._entries[x]).side for x in self._search.ends)
        if self._search.is_outside and (not self._on_trace or all(looks)):
            self._sitting.warn_once(self._not_monotone())
            raise self._outside()

    def progress(self) -> tuple[float | None, str]:
        low, high = self._interval
        narrowed = math.log(np.ptp(self._search.ends) / (high - low or self._span))
        share = min(narrowed / max(math.log(np.ptp(self._search.ends) / self._span), 1e-9), 1)
        return share, f"{self._name} between {low:.6g} and {high:.6g} after {self._draws:,} draws"

    @property
    def _interval(self) -> tuple[float, float]:
        return max(self._low, self._search.ends[0]), min(self._high, self._search.ends[1])

    @property
    def _complete(self) -> bool:
        return self._high - self._low <= self._span * (1 + 1e-9)

    def _not_monotone(self) -> list[Remark]:
        if not (turns := self._search.contradiction()):
            return []
        up, down = (f"{a:g} and {b:g}" for a, b in (turns[:2], turns[2:]))
        text = (
            f"The draws show that p is not monotone: it rises between {self._name} = {up}, and "
            f"falls between {down}. There may be solutions outside the interval. Narrow the "
            "range, after a look at the curve with `sweep`."
        )
        return [Remark("monotone", text, AssumptionWarning)]

    def remarks(self) -> list[Remark]:
        found = self._not_monotone()
        if self._complete:
            return found
        unshown = " The target may also lie outside the range." * math.isinf(self._high - self._low)
        if self._stop or not self._on_trace:
            text = (
                f"The search is unfinished: {_STOPS.get(self._stop, 'an error was raised')}. "
                f"Its interval holds, but is wider than asked.{unshown} To go on, run the call "
                "again on its `checkpoint`."
            )
            return [*found, Remark("unfinished", text, UnfinishedWarning)]
        why = (
            self._check.objection
            or f"Its own Monte Carlo error is too large. {trace_messages.CURE}"
        )
        text = f"The trace cannot settle `{self._name}` to within the tolerance. {why}{unshown}"
        return [*found, Remark("trace", text, TraceErrorWarning)]

    def solution(self) -> Solution:
        search, places = self._search, sorted(self._entries)
        sweep = self._campaign.sweep(
            list(map(self._point, places)), [self._entries[x] for x in places]
        )
        low, high = (self._point(x)[self._name] for x in self._interval)
        assert not isinstance(low, str)
        assert not isinstance(high, str)
        notes = [alarm for _, each in sweep._items() for alarm in each.alarms][:1]
        notes += [remark.text for remark in self.remarks()]
        if search.whole and math.isfinite(self._high - self._low):
            above, below = (high, low) if search.rises else (low, high)
            notes.append(
                f"The safe choice is {self._name} = {above} for a probability of at least "
                f"{search.probability:g}, or {below} for one of at most that."
            )
        if self._on_trace:
            notes.append(
                "The interval is for the model, by total intervals, and so is asymptotic. The best "
                "guess's sd leaves out the trace's error."
            )
        if places:  # the point with the most trials speaks for the simulator
            streams = {x: self._entries[x].member.run.streams[0] for x in places}
            x = max(places, key=lambda x: streams[x].trials)
            own = messages.about_simulator(streams[x], events=1)
            notes += [f"At {self._name} = {x:g}: {text}" for text in own]
        value, sd = search.best_guess()
        return Solution(
            value=float(np.clip(value, low, high)),
            sd=sd,
            low=low,
            high=high,
            complete=self._complete,
            draws=sweep.draws_simulated,
            sweep=sweep,
            probability=search.probability,
            confidence=round(1 - search.alpha, 15),
            notes=(*notes, *sweep._remarks),
        )
