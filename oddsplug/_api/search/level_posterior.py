"""The credible interval of a level, where P(event | θ) has to be simulated.

Its ends are where the edges of the credible band cross the target. A coarse grid of levels finds
those crossings roughly. Finer ones close in, until each lies between two levels that are near
enough to place it. All the levels of a grid share their draws.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._api.search.exact_search import score_of
from oddsplug._api.search.search import Search
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._results.result import Result
from oddsplug._results.solution import LevelInterval
from oddsplug._traces.chances import affordable_simulations
from oddsplug._traces.posterior.pairing import has_posterior, paired
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._traces.simulation import simulated_evenly
from oddsplug._util.notes import Note
from oddsplug._util.points import Point
from oddsplug._util.typing import Array
from oddsplug._util.warnings import held_back

_COARSE_OUTCOMES, _FINE_OUTCOMES = 2, 10  # at a stored draw whose chance is the target
_LEAST_SIMULATIONS, _MOST_SIMULATIONS = 200, 10**10
_COARSE_OFFSETS = 2.0 ** -np.arange(9)  # from the answer, as shares of the range
_FINE_POINTS, _MOST_GRIDS = 8, 12
_MORE_FOR_A_BOUND = 8  # times the simulations, if they are affordable
_NEAR_SCORES = 0.3  # between which an edge is about straight
_NEAR_BOUNDS = 0.05  # the same for bounds, which are not interpolated
_NEAR_LEVELS = 0.005  # as a share of the interval, where an edge rises in steps


class _Edge(NamedTuple):
    """One edge of the band at sorted levels, as scores that rise through 0 at the level's end.

    Where it `is_bound`, the score errs so as to move that end outwards.
    """

    end: int  # 0 for the lower end of the level's interval, and 1 for the upper
    levels: Array
    scores: Array
    is_bound: Array

    @property
    def place(self) -> int:
        """That of the level just past the crossing. It may be the length.

        Far levels may have loose bounds, so it is the innermost crossing that a bound allows.
        """
        if self.end == 0:
            return int(np.flatnonzero(np.append(True, self.scores <= 0))[-1])
        return int(np.append(self.scores > 0, True).argmax())

    @property
    def bracket(self) -> tuple[float, float]:
        """The levels on each side of the crossing, or infinity where there is none."""
        before, after = [-math.inf, *self.levels, math.inf][self.place : self.place + 2]
        return float(before), float(after)

    @property
    def is_close(self) -> bool:
        """Whether its scores at those two levels place the crossing."""
        around = slice(self.place - 1, self.place + 1)
        has_steps = ((np.diff(self.scores) == 0) & (np.abs(self.scores[1:]) < 1)).any()
        if self.is_bound[around].any():
            return bool(np.ptp(self.scores[around]) <= _NEAR_BOUNDS)
        return bool(np.ptp(self.scores[around]) <= _NEAR_SCORES and not has_steps)

    def joined(self, other: _Edge) -> _Edge:
        levels, order = np.unique(np.append(self.levels, other.levels), return_index=True)
        scores = np.append(self.scores, other.scores)[order]
        return _Edge(self.end, levels, scores, np.append(self.is_bound, other.is_bound)[order])


@dataclass(frozen=True)
class LevelPosterior:
    """`visited` is the search's point with the most trials, which lies near the answer."""

    name: str
    search: Search
    model: SweptModel
    visited: tuple[float, Result]
    rises: bool
    _notes: dict[str, Note] = field(default_factory=dict)  # of the posteriors, by kind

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

    def _repeats(self, outcomes: int) -> int:
        """The simulations at each stored draw that give so many outcomes at the target."""
        target, stream = self.search.probability, self.visited[1]._run.streams[0]
        trials = max(outcomes / min(target, 1 - target), _LEAST_SIMULATIONS)
        return math.ceil(trials * stream.cursor.position / max(stream.trials, 1))

    def _edges(self, levels: list[float], repeats: int, stream: int) -> list[_Edge]:
        """Those for the lower end and the upper. Grids of one `stream` get the same seed."""
        seed = self.visited[1]._run.streams[0].trials + stream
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
            chances, interrupted = simulated_evenly([simulator], repeats, seed)
            if interrupted:
                raise KeyboardInterrupt
            posterior = paired([simulator], chances, np.random.default_rng(0)).posterior
            found.append(posterior.credible("log_odds", 1 - self.search.alpha))
            self._notes.update({note.kind: note for note in posterior.notes})
        target = score_of(special.logit(self.search.probability))
        scores = score_of(np.hstack([each.ends for each in found])) - target
        is_bound = np.hstack([each.is_bound for each in found])
        scores, is_bound = (scores[::-1], is_bound[::-1]) if self.rises else (-scores, is_bound)
        return [_Edge(end, np.array(levels), scores[end], is_bound[end]) for end in (0, 1)]

    def _within_range(self, levels: Array) -> list[float]:
        levels = np.clip(levels, *self.search.ends)
        return list(map(float, np.unique(np.round(levels) if self.search.whole else levels)))

    def _coarse_levels(self) -> list[float]:
        offsets = np.outer([-1, 1], _COARSE_OFFSETS * self.search.width(*self.search.ends)).ravel()
        centre, _ = self.visited
        levels = centre * np.exp(offsets) if self.search.relative else centre + offsets
        return self._within_range(levels)

    def _between(self, low: float, high: float) -> list[float]:
        spaced = np.geomspace if self.search.relative else np.linspace
        low, high = np.clip([low, high], *self.search.ends)
        return self._within_range(spaced(low, high, _FINE_POINTS))

    def _first_levels(self) -> list[float]:
        """Those around each crossing of the coarse grid."""
        coarse, fine = self._coarse_levels(), []
        for edge in self._edges(coarse, self._repeats(_COARSE_OUTCOMES), _COARSE_OUTCOMES):
            # Its ends may be bounds, which lie too far out, so the grid reaches further inwards.
            places = np.array([-2, 1]) + edge.place + (1, -1)[edge.end]
            fine += self._between(*np.take(coarse, places, mode="clip"))
        return sorted(set(fine))

    def _is_placed(self, edge: _Edge, width: float) -> bool:
        """Whether the levels on each side of the crossing are near enough to it."""
        before, after = edge.bracket
        if math.isinf(after - before):
            return before == self.search.ends[1] or after == self.search.ends[0]
        if self.search.whole:
            return after - before == 1
        return edge.is_close or after - before <= _NEAR_LEVELS * width

    def _width(self, edges: list[_Edge]) -> float:
        """The most that the interval can span within the range."""
        low, high = np.clip([edges[0].bracket[0], edges[1].bracket[1]], *self.search.ends)
        return float(high - low)

    def _next_levels(self, edges: list[_Edge]) -> list[float]:
        levels: set[float] = set()
        for edge in edges:
            if not self._is_placed(edge, self._width(edges)):
                levels.update(self._between(*edge.bracket))
        return sorted(levels - set(edges[0].levels))

    def _end(self, edge: _Edge, width: float) -> tuple[float, bool]:
        """The end, and whether it is only a bound: the outer of the levels around the crossing."""
        (before, after), place = edge.bracket, edge.place
        outer = (before, after)[edge.end]
        if not self._is_placed(edge, width):
            return outer, True
        if math.isinf(after - before):
            is_bound = bool(edge.is_bound[min(place, len(edge.levels) - 1)])
            beyond = before if math.isinf(before) else after
            return (outer if is_bound else beyond), is_bound
        if self.search.whole:  # a draw's level is the first past the target
            return after, bool(edge.is_bound[place - edge.end])
        if edge.is_bound[place - 1 : place + 1].any():
            return outer, True
        return float(np.interp(0, edge.scores[place - 1 : place + 1], [before, after])), False

    def _interval_from(self, levels: list[float], repeats: int) -> LevelInterval:
        edges = self._edges(levels, repeats, _FINE_OUTCOMES)
        for _ in range(_MOST_GRIDS):
            if not (levels := self._next_levels(edges)):
                break
            more = self._edges(levels, repeats, _FINE_OUTCOMES)
            edges = [edge.joined(other) for edge, other in zip(edges, more, strict=True)]
        (low, low_is_bound), (high, high_is_bound) = (
            self._end(edge, self._width(edges)) for edge in edges
        )
        return LevelInterval(low, high, low_is_bound, high_is_bound, tuple(self._notes.values()))

    def interval(self) -> LevelInterval:
        x, result = self.visited
        assert result._model is not None
        result._model.check_unchanged((simulator := self._simulator([x]),))
        repeats = self._repeats(_FINE_OUTCOMES)
        found = self._interval_from(self._first_levels(), repeats)
        more = min(_MORE_FOR_A_BOUND * repeats, affordable_simulations([simulator]))
        if (found.low_is_bound or found.high_is_bound) and more >= 2 * repeats:
            return self._interval_from(self._between(found.low, found.high), more)
        return found
