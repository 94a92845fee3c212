"""The credible interval of a level, where P(event | θ) has to be simulated.

Its ends are where the edges of the credible band cross the target. A coarse grid of levels finds
those crossings, and a fine one places them. All the levels of a grid share their draws.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from oddsplug._points import Point
from oddsplug._results.result import Result
from oddsplug._results.solution import LevelInterval
from oddsplug._running.simulation import simulated_evenly
from oddsplug._sweeps.exact_search import score_of
from oddsplug._sweeps.model import SweptModel
from oddsplug._sweeps.search import Search
from oddsplug._traces.posterior.pairing import has_posterior, paired
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._typing import Array
from oddsplug._warnings import held_back

_COARSE_OUTCOMES, _FINE_OUTCOMES = 2, 10  # at a stored draw whose chance is the target
_LEAST_SIMULATIONS, _MOST_SIMULATIONS = 200, 10**10
_COARSE_OFFSETS = 2.0 ** -np.arange(9)  # from the answer, as shares of the range
_FINE_POINTS = 8


def _first_crossing(scores: Array) -> int:
    """The place of the first level past the target, if the scores rise. It may be the length."""
    return int(np.append(scores > 0, True).argmax())


@dataclass(frozen=True)
class LevelPosterior:
    """`visited` is the search's point with the most trials, which lies near the answer."""

    name: str
    search: Search
    model: SweptModel
    visited: tuple[float, Result]
    rises: bool

    def _simulator(self, levels: list[float]) -> TraceSimulator:
        points: list[Point] = [{self.name: int(x) if self.search.whole else x} for x in levels]
        setting, shared = (points[0], ()) if len(points) == 1 else ({}, points)
        with held_back():  # the search has given its warnings
            simulator = trace_of(self.model.simulator(setting, shared))
        if simulator is None or not has_posterior([simulator]):
            raise ValueError(
                "`posterior=True` shows how the level varies over the draws of a trace, and this "
                "model has no such spread. Leave it out."
            )
        return simulator

    def _band(self, levels: list[float], outcomes: int) -> tuple[Array, Array]:
        """The band's edges as scores that rise through 0, as (end, level), and which are bounds."""
        target, stream = self.search.probability, self.visited[1]._run.streams[0]
        trials = max(outcomes / min(target, 1 - target), _LEAST_SIMULATIONS)
        repeats = math.ceil(trials * stream.cursor.position / max(stream.trials, 1))
        is_shared = not self.model.stream_names({self.name: levels[0]})
        first, found = self._simulator(levels[:1]), []
        if repeats * math.prod(first.shape) > _MOST_SIMULATIONS:
            raise ValueError(
                f"The level's posterior needs {repeats:,} simulations at each stored draw, which "
                "is out of reach. Give P(event | θ) as from_trace(trace, probability=...)."
            )
        for group in [levels] if is_shared else [[x] for x in levels]:
            simulator = self._simulator(group)
            if not first._shares_its_fit_with(simulator):
                raise ValueError(f"Each `{self.name}` has another trace, so it has no posterior.")
            chances, interrupted = simulated_evenly([simulator], repeats, stream.trials + outcomes)
            if interrupted:
                raise KeyboardInterrupt
            posterior = paired([simulator], chances, np.random.default_rng(0)).posterior
            found.append(posterior.credible("log_odds", 1 - self.search.alpha))
        scores = score_of(np.hstack([each.ends for each in found])) - score_of(
            special.logit(target)
        )
        is_bound = np.hstack([each.is_bound for each in found])
        return (scores[::-1], is_bound[::-1]) if self.rises else (-scores, is_bound)

    def _within_range(self, levels: Array) -> list[float]:
        levels = np.clip(levels, *self.search.ends)
        return list(map(float, np.unique(np.round(levels) if self.search.whole else levels)))

    def _coarse_levels(self) -> list[float]:
        offsets = np.outer([-1, 1], _COARSE_OFFSETS * self.search.width(*self.search.ends)).ravel()
        centre, _ = self.visited
        levels = centre * np.exp(offsets) if self.search.relative else centre + offsets
        return self._within_range(levels)

    def _end(
        self, levels: list[float], scores: Array, is_bound: Array, end: int
    ) -> tuple[float, bool]:
        """Between two measured levels it is interpolated. Otherwise it is the outer of the two."""
        place = _first_crossing(scores)
        before, after = [-math.inf, *levels, math.inf][place : place + 2]
        if self.search.whole and after - before == 1:
            # A draw's level is the first past the target. A bound errs only outwards.
            return after, bool(is_bound[place - end])
        if self.search.whole or math.isinf(after - before) or is_bound[place - 1 : place + 1].any():
            return (before, after)[end], True
        return float(np.interp(0, scores[place - 1 : place + 1], [before, after])), False

    def interval(self) -> LevelInterval:
        x, result = self.visited
        assert result._model is not None
        result._model.check_unchanged((self._simulator([x]),))
        coarse = self._coarse_levels()
        scores, _ = self._band(coarse, _COARSE_OUTCOMES)
        fine = []
        for end, edge in enumerate(scores):
            # A bound puts the crossing too far out, so the fine grid reaches further inwards.
            place = _first_crossing(edge)
            near = np.take(coarse, np.arange(place - 2, place + 2) + (1, -1)[end], mode="clip")
            fine.append(np.linspace(near[0], near[-1], _FINE_POINTS))
        levels = self._within_range(np.concatenate(fine))
        scores, is_bound = self._band(levels, _FINE_OUTCOMES)
        (low, below), (high, above) = (self._end(levels, scores[k], is_bound[k], k) for k in (0, 1))
        return LevelInterval(low, high, is_bound=below or above)
