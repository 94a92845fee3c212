"""Solving where P(event | θ) is known: looks at the formula, and then a few token trials."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from time import monotonic

from oddsplug._api.search.exact_search import ExactSearch, Look, NotKnown, look_at
from oddsplug._api.search.points import Points
from oddsplug._api.search.search import Search
from oddsplug._api.search.trace_check import TraceCheck
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import Run
from oddsplug._engine.sampling.schedule import SMALLEST_BATCH
from oddsplug._results.solution import LevelFindings
from oddsplug._strategies.proportion import Visit
from oddsplug._util.notes import Note, Severity

_TRIALS_AT_A_LOOK = 100


class ExactSolver:
    def __init__(self, search: Search, points: Points, deadline: float) -> None:
        self._search, self._points, self._deadline = search, points, deadline
        self._exact = ExactSearch(search, self._look)
        self.check = TraceCheck(search.probability, search.alpha)
        self.low, self.high, self.stop = -math.inf, math.inf, ""

    def _look(self, x: float) -> Look:
        if monotonic() > self._deadline and x not in self._search.ends:
            self.stop = "max_time"
            raise NotKnown
        with self._points.building([x]):
            traces = self._points.run_at(x, _TRIALS_AT_A_LOOK).traces
        (simulator,), known = traces.simulators, traces.known(0)
        if simulator is None or known is None or known.events > 1:
            raise NotKnown
        return look_at(simulator, known, self._search)

    def search(self) -> bool:
        """False if P(event | θ) turns out to need simulation."""
        try:
            self._exact.run()
        except NotKnown:
            return bool(self.stop)
        finally:  # an interrupted search keeps the bounds that it has
            if self.rises is not None:
                self.check.take_note(self._exact.nearest.summary)
                if not self.check.why_untrusted:
                    _, _, self.low, self.high = self._exact.root()
        return True

    def rounds(self) -> Iterator[list[ActiveRun]]:
        """A few trials at each point make it an ordinary run, and check the formula once more.

        A batch is simulated whole, so a small budget goes to the points nearest to the target.
        """
        budget = self._points.runner.settings.max_draws
        batches_each = max(budget // len(self._points.runs) // SMALLEST_BATCH, 1)
        share = batches_each * SMALLEST_BATCH
        distances = {x: look.distance for x, look in self._exact.looks.items()}
        places = sorted(self._points.runs, key=lambda x: distances.get(x, math.inf))
        chosen = [self._points.runs[x] for x in places[: budget // share]]
        for active in chosen:
            active.extend((Visit(draws=min(_TRIALS_AT_A_LOOK, share)),), share)
        yield chosen

    def is_outside(self) -> bool:
        return self._exact.is_outside and not self.check.why_untrusted

    def likely_draws(self) -> float:
        return self._points.draws

    @property
    def rises(self) -> bool | None:
        return self._exact.rises

    def turns(self) -> tuple[float, ...]:
        return self._exact.turns()

    def best_guess(self) -> tuple[float, float]:
        return (math.nan, math.nan) if self.rises is None else self._exact.root()[:2]

    def run_at(self, x: float) -> Run:
        """A point has `direct` even if the budget left it no trials."""
        active = self._points.runs[x]
        if x not in self._exact.looks or active.draws_read:
            return active.run
        run = replace(active.run, trace_error=self._exact.looks[x].error)
        return active.traces.concluded(run, may_simulate=False)

    def notes(self) -> Iterator[Note]:
        if self._exact.has_contrary_draws and not self.turns():
            text = (
                f"The probability rises with `{self._points.name}` at some stored draws and falls "
                "at others, so the level has no credible interval."
            )
            yield Note("contrary draws", Severity.CAUTION, text)

    def findings(self, rises: bool) -> LevelFindings:
        is_cut_short = self.stop or self._points.runner.halted
        credible = None if is_cut_short else self._exact.credible()
        return LevelFindings(
            self._search.ends, credible, is_exact=True, is_whole=self._search.whole
        )
