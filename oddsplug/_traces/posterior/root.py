"""The credible interval of a search's root, where P(event | θ) has to be simulated.

Its ends are where the edges of the credible band cross the target. A coarse grid of points finds
those crossings roughly. Finer ones close in, until each lies between two points that are near
enough to place it. All the points of a grid share their draws.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from oddsplug._traces.posterior.pairing import paired
from oddsplug._traces.probabilities import affordable_simulations
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.simulation import simulated_evenly
from oddsplug._util.notes import Note
from oddsplug._util.typing import Array

_COARSE_OUTCOMES, _FINE_OUTCOMES = 2, 10  # at a stored draw whose probability is the target
_LEAST_SIMULATIONS, _MOST_SIMULATIONS = 200, 10**10
_COARSE_OFFSETS = 2.0 ** -np.arange(9)  # from the answer, as shares of the range
_FINE_POINTS, _MOST_GRIDS = 8, 12
_MORE_FOR_A_BOUND = 8  # times the simulations, if they are affordable
_NEAR_SCORES = 0.3  # between which an edge is about straight
_NEAR_BOUNDS = 0.05  # the same for bounds, which are not interpolated
_NEAR_POINTS = 0.005  # as a share of the interval, where an edge rises in steps


class LevelInterval(NamedTuple):
    """A root's credible interval. An end beyond the searched range is infinite.

    An end that a simulation left unmeasured is a bound, which lies outside the true end.
    """

    low: float
    high: float
    low_is_bound: bool = False
    high_is_bound: bool = False
    notes: tuple[Note, ...] = ()


def score_of(log_odds: Array) -> Array:
    """The normal score, on which a tail is nearly straight. It is finite even at 0 and 1."""
    rarer = special.ndtri_exp(special.log_expit(-np.minimum(np.abs(log_odds), 1e4)))
    return np.asarray(-np.sign(log_odds) * rarer)


class _Edge(NamedTuple):
    """One edge of the band at sorted points, as scores that rise through 0 at the root's end.

    Where it `is_bound`, the score errs so as to move that end outwards.
    """

    end: int  # 0 for the lower end of the root's interval, and 1 for the upper
    points: Array
    scores: Array
    is_bound: Array

    @property
    def place(self) -> int:
        """That of the point just past the crossing. It may be the length.

        Far points may have loose bounds, so it is the innermost crossing that a bound allows.
        """
        if self.end == 0:
            return int(np.flatnonzero(np.append(True, self.scores <= 0))[-1])
        return int(np.append(self.scores > 0, True).argmax())

    @property
    def bracket(self) -> tuple[float, float]:
        """The points on each side of the crossing, or infinity where there is none."""
        before, after = [-math.inf, *self.points, math.inf][self.place : self.place + 2]
        return float(before), float(after)

    @property
    def is_close(self) -> bool:
        """Whether its scores at those two points place the crossing."""
        around = slice(self.place - 1, self.place + 1)
        has_steps = ((np.diff(self.scores) == 0) & (np.abs(self.scores[1:]) < 1)).any()
        if self.is_bound[around].any():
            return bool(np.ptp(self.scores[around]) <= _NEAR_BOUNDS)
        return bool(np.ptp(self.scores[around]) <= _NEAR_SCORES and not has_steps)

    def joined(self, other: _Edge) -> _Edge:
        points, order = np.unique(np.append(self.points, other.points), return_index=True)
        scores = np.append(self.scores, other.scores)[order]
        return _Edge(self.end, points, scores, np.append(self.is_bound, other.is_bound)[order])


class Question(Protocol):
    """What a search was asked."""

    ends: tuple[float, float]
    probability: float
    alpha: float
    whole: bool
    relative: bool

    def width(self, low: float, high: float) -> float: ...


@dataclass(frozen=True)
class RootPosterior:
    """`simulators_at` gives a simulator for each group of the points that can share their draws.

    `visited` lies near the root, and the search's `draws` there gave so many `trials`.
    """

    name: str
    search: Question
    simulators_at: Callable[[list[float]], Iterator[TraceSimulator]]
    rises: bool
    visited: float
    trials: int
    draws: int
    _notes: dict[str, Note] = field(default_factory=dict)  # of the posteriors, by kind

    def _repeats(self, outcomes: int) -> int:
        """The simulations at each stored draw that give so many outcomes at the target."""
        target = self.search.probability
        trials = max(outcomes / min(target, 1 - target), _LEAST_SIMULATIONS)
        return math.ceil(trials * self.draws / max(self.trials, 1))

    def _edges(self, points: list[float], repeats: int, stream: int) -> list[_Edge]:
        """Those for the lower end and the upper. Grids of one `stream` get the same seed."""
        seed, bands = self.trials + stream, []
        (first,) = self.simulators_at(points[:1])
        if repeats * math.prod(first.shape) > _MOST_SIMULATIONS:
            raise ValueError(
                f"The level's posterior needs {repeats:,} simulations at each stored draw, which "
                "is out of reach. Give P(event | θ) as from_trace(trace, probability=...)."
            )
        for simulator in self.simulators_at(points):
            if not first._shares_its_fit_with(simulator):
                raise ValueError(f"Each `{self.name}` has another trace, so it has no posterior.")
            counted, interrupted = simulated_evenly([simulator], repeats, seed)
            if interrupted:
                raise KeyboardInterrupt
            posterior = paired([simulator], counted, np.random.default_rng(0)).posterior
            bands.append(posterior.credible("log_odds", 1 - self.search.alpha))
            self._notes.update({note.kind: note for note in posterior.notes})
        target = score_of(special.logit(self.search.probability))
        scores = score_of(np.hstack([each.ends for each in bands])) - target
        is_bound = np.hstack([each.is_bound for each in bands])
        scores, is_bound = (scores[::-1], is_bound[::-1]) if self.rises else (-scores, is_bound)
        return [_Edge(end, np.array(points), scores[end], is_bound[end]) for end in (0, 1)]

    def _within_range(self, points: Array) -> list[float]:
        points = np.clip(points, *self.search.ends)
        return list(map(float, np.unique(np.round(points) if self.search.whole else points)))

    def _coarse_points(self) -> list[float]:
        offsets = np.outer([-1, 1], _COARSE_OFFSETS * self.search.width(*self.search.ends)).ravel()
        centre = self.visited
        points = centre * np.exp(offsets) if self.search.relative else centre + offsets
        return self._within_range(points)

    def _between(self, low: float, high: float) -> list[float]:
        spaced = np.geomspace if self.search.relative else np.linspace
        low, high = np.clip([low, high], *self.search.ends)
        return self._within_range(spaced(low, high, _FINE_POINTS))

    def _first_points(self) -> list[float]:
        """Those around each crossing of the coarse grid."""
        coarse, fine = self._coarse_points(), []
        for edge in self._edges(coarse, self._repeats(_COARSE_OUTCOMES), _COARSE_OUTCOMES):
            # Its ends may be bounds, which lie too far out, so the grid reaches further inwards.
            places = np.array([-2, 1]) + edge.place + (1, -1)[edge.end]
            fine += self._between(*np.take(coarse, places, mode="clip"))
        return sorted(set(fine))

    def _is_placed(self, edge: _Edge, width: float) -> bool:
        """Whether the points on each side of the crossing are near enough to it."""
        before, after = edge.bracket
        if math.isinf(after - before):
            return before == self.search.ends[1] or after == self.search.ends[0]
        if self.search.whole:
            return after - before == 1
        return edge.is_close or after - before <= _NEAR_POINTS * width

    def _width(self, edges: list[_Edge]) -> float:
        """The most that the interval can span within the range."""
        low, high = np.clip([edges[0].bracket[0], edges[1].bracket[1]], *self.search.ends)
        return float(high - low)

    def _next_points(self, edges: list[_Edge]) -> list[float]:
        points: set[float] = set()
        for edge in edges:
            if not self._is_placed(edge, self._width(edges)):
                points.update(self._between(*edge.bracket))
        return sorted(points - set(edges[0].points))

    def _end(self, edge: _Edge, width: float) -> tuple[float, bool]:
        """The end, and whether it is only a bound: the outer of the points around the crossing."""
        (before, after), place = edge.bracket, edge.place
        outer = (before, after)[edge.end]
        if not self._is_placed(edge, width):
            return outer, True
        if math.isinf(after - before):
            is_bound = bool(edge.is_bound[min(place, len(edge.points) - 1)])
            beyond = before if math.isinf(before) else after
            return (outer if is_bound else beyond), is_bound
        if self.search.whole:  # a draw's root is the first past the target
            return after, bool(edge.is_bound[place - edge.end])
        if edge.is_bound[place - 1 : place + 1].any():
            return outer, True
        return float(np.interp(0, edge.scores[place - 1 : place + 1], [before, after])), False

    def _interval_from(self, points: list[float], repeats: int) -> LevelInterval:
        edges = self._edges(points, repeats, _FINE_OUTCOMES)
        for _ in range(_MOST_GRIDS):
            if not (points := self._next_points(edges)):
                break
            more = self._edges(points, repeats, _FINE_OUTCOMES)
            edges = [edge.joined(other) for edge, other in zip(edges, more, strict=True)]
        (low, low_is_bound), (high, high_is_bound) = (
            self._end(edge, self._width(edges)) for edge in edges
        )
        return LevelInterval(low, high, low_is_bound, high_is_bound, tuple(self._notes.values()))

    def interval(self, simulator: TraceSimulator) -> LevelInterval:
        """`simulator` is the one at `visited`."""
        repeats = self._repeats(_FINE_OUTCOMES)
        credible = self._interval_from(self._first_points(), repeats)
        more = min(_MORE_FOR_A_BOUND * repeats, affordable_simulations([simulator]))
        if (credible.low_is_bound or credible.high_is_bound) and more >= 2 * repeats:
            return self._interval_from(self._between(credible.low, credible.high), more)
        return credible
