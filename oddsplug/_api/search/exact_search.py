"""The search for a root where P(event | θ) is known, by root finding on the model's own answer.

`direct` gives the root, and the ends of its interval give the root's Monte Carlo interval. The
root's credible interval runs between the points at which the credible band crosses the target.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._api.search.search import Search
from oddsplug._traces.error.measuring import trace_error
from oddsplug._traces.error.total_interval import TraceError, TraceSummary
from oddsplug._traces.posterior.credible import in_order, interval_of
from oddsplug._traces.posterior.pairing import side_of
from oddsplug._traces.posterior.root import LevelInterval, score_of
from oddsplug._traces.probabilities import DrawProbabilities
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._util.typing import Array

_SCAN_POINTS = 5
_FINEST, _COARSEST, _OF_THE_ROOT = 1e-9, 1e-4, 2e-4  # resolutions; the first two of the range
_OF_MONTE_CARLO, _OF_CREDIBLE = 0.05, 1e-3  # and of the widths of those intervals
_OF_A_FLOAT = 1e-12
_ROUNDING = 1e-7  # of a normal score, as some of PyMC's formulas hold constants in float32
_MOST_CONTRARY = 0.1  # of one tail of the credible interval
_DIRECT, _LOW, _HIGH, _BAND_LOW, _BAND_HIGH = range(5)


class NotKnown(Exception):
    """P(event | θ) would have to be simulated at some point, or the time is up."""


class Look(NamedTuple):
    """The model at one point. `curves` has the scores of the five curves, less the target's."""

    simulator: TraceSimulator
    error: TraceError
    curves: Array
    is_above: Array | None  # at each stored draw, if P(event | θ) has a posterior

    @property
    def summary(self) -> TraceSummary:
        (summary,) = self.error.trace_summaries
        assert summary is not None
        return summary

    @property
    def distance(self) -> float:
        """Of `direct` from the target."""
        return float(abs(self.curves[_DIRECT]))


def look_at(simulator: TraceSimulator, probabilities: DrawProbabilities, search: Search) -> Look:
    error = trace_error([simulator], {0: probabilities}, 1)
    (summary,) = error.trace_summaries
    assert summary is not None
    direct, target = summary.log_odds, special.logit(search.probability)
    if np.isnan(direct).any():  # no stored draw meets `given`
        raise NotKnown
    ends = summary.direct_interval(search.alpha)
    band, is_above = np.full((2, 1), np.nan), None
    if summary.has_posterior:
        values = side_of(probabilities).log_odds
        with np.errstate(invalid="ignore"):
            band = interval_of(in_order(values, simulator._weights), 1 - search.alpha, "eti")
        is_above = values[:, 0] > target
    curves = score_of(np.concatenate([direct, *ends, *band])) - score_of(target)
    # Widening every interval would move the points that a stored search has visited.
    curves[_LOW] = min(curves[_LOW], curves[_DIRECT] - _ROUNDING)
    curves[_HIGH] = max(curves[_HIGH], curves[_DIRECT] + _ROUNDING)
    return Look(simulator, error, curves, is_above)


class Root(NamedTuple):
    """`low` and `high` are infinite where the range holds no point that settles them."""

    value: float
    sd: float
    low: float
    high: float


@dataclass
class ExactSearch:
    """`measure` gives the `Look` at a point, or raises `NotKnown`."""

    search: Search
    measure: Callable[[float], Look]

    def __post_init__(self) -> None:
        self.looks: dict[float, Look] = {}
        self._of_the_intervals = math.inf  # the resolution that they need, as far as is known

    def _at(self, x: float) -> Look:
        x = float(round(x) if self.search.whole else x)
        if x not in self.looks:
            self.looks[x] = self.measure(x)
        return self.looks[x]

    @property
    def rises(self) -> bool | None:
        """None until both ends of the range have been looked at."""
        if not self.looks.keys() >= set(self.search.ends):
            return None
        first, last = (self.looks[x].curves[_DIRECT] for x in self.search.ends)
        return bool(last > first)

    @property
    def _sign(self) -> int:
        return 1 if self.rises else -1

    def _is_past(self, x: float, curve: int) -> bool:
        """Whether x lies above the point at which this curve crosses the target."""
        return bool(self._sign * self.looks[x].curves[curve] > 0)

    def _bracket(self, curve: int) -> tuple[float, float]:
        """The looks on each side of the curve's crossing, or infinity where there is none.

        Far from the answer, `direct` rests on few draws and its interval widens again. So its ends
        are read outwards from the answer, up to the first look that settles them.
        """
        places = sorted(self.looks)
        if curve == (_HIGH if self._sign > 0 else _LOW):
            before = [x for x in places if not self._is_past(x, curve)]
            low = max(before, default=-math.inf)
            return low, min((x for x in places if x > low), default=math.inf)
        high = min((x for x in places if self._is_past(x, curve)), default=math.inf)
        return max((x for x in places if x < high), default=-math.inf), high

    def _resolution(self, low: float, high: float) -> float:
        if self.search.whole:
            return 1.0
        first, last = self.search.ends
        size = max(abs(low), abs(high))
        finest = 0 if self.search.relative else _FINEST * (last - first)
        span = self.search.span * (size if self.search.relative else 1)
        usual = min(max(_OF_THE_ROOT * size, finest), _COARSEST * (last - first), span / 20)
        return min(usual, max(self._of_the_intervals, _OF_A_FLOAT * max(size, finest)))

    def _crossing(self, curve: int) -> float:
        """The middle of the curve's bracket, or the end of the range beyond which it lies."""
        return float(np.clip(self._bracket(curve), *self.search.ends).mean())

    def _resolution_of_the_intervals(self) -> float:
        """A small part of their widths, which may be tiny beside both the root and the range."""
        resolution = _OF_MONTE_CARLO * abs(self._crossing(_HIGH) - self._crossing(_LOW))
        if self._share_one_posterior:
            credible = abs(self._crossing(_BAND_HIGH) - self._crossing(_BAND_LOW))
            resolution = max(resolution, _OF_CREDIBLE * credible)
        return resolution

    def _narrow(self, curve: int) -> None:
        from scipy import optimize  # slow to import

        while math.isfinite(np.ptp(bracket := self._bracket(curve))):
            (low, high), known = bracket, len(self.looks)
            if high - low <= (resolution := self._resolution(low, high)):
                return
            enough = max(resolution / 2, _COARSEST * (high - low))
            optimize.brentq(lambda x: self._at(x).curves[curve], low, high, xtol=enough)
            if len(self.looks) == known:  # it met the target exactly
                self._at((low + high) / 2)
            if len(self.looks) == known:
                return

    def _step_outwards(self, curve: int, direction: int) -> None:
        """Look ever further from the answer, until this end of `direct` has crossed the target."""
        low, high = self._bracket(_DIRECT)
        x, step = (low, high)[direction > 0], high - low
        slope = abs(self.looks[high].curves[_DIRECT] - self.looks[low].curves[_DIRECT]) / step
        step = max(step, 1.2 * abs(self.looks[x].curves[curve]) / slope)
        first, last = self.search.ends
        while first < x < last and self._is_past(x, curve) != (direction > 0):
            x = min(max(x + direction * step, first), last)
            x, step = float(round(x)) if self.search.whole else x, 2 * step
            self._at(x)

    def _scan(self) -> None:
        spaced = np.geomspace if self.search.relative else np.linspace
        for x in [*self.search.ends, *spaced(*self.search.ends, _SCAN_POINTS)[1:-1]]:
            self._at(x)

    def _narrow_all(self) -> None:
        self._narrow(_DIRECT)
        for curve, direction in (_LOW, self._sign), (_HIGH, -self._sign):
            self._step_outwards(curve, direction)
            self._narrow(curve)
        if self._share_one_posterior:
            self._narrow(_BAND_LOW)
            self._narrow(_BAND_HIGH)

    def run(self) -> None:
        self._scan()
        if not math.isfinite(np.ptp(self._bracket(_DIRECT))):
            return
        self._narrow_all()
        while (needed := self._resolution_of_the_intervals()) < self._of_the_intervals / 2:
            self._of_the_intervals = needed
            self._narrow_all()

    @property
    def is_outside(self) -> bool:
        """Whether the target lies on one side of the model's interval at both ends."""
        ends = np.array([self.looks[x].curves for x in self.search.ends])
        return bool((ends[:, _LOW] > 0).all() or (ends[:, _HIGH] < 0).all())

    @property
    def nearest(self) -> Look:
        return min(self.looks.values(), key=lambda look: look.distance)

    def turns(self) -> tuple[float, ...]:
        """Two points between which the probability surely rises, and two between which it falls."""
        pairs = list(itertools.combinations(sorted(self.looks), 2))
        curves = {x: look.curves for x, look in self.looks.items()}
        up = [(a, b) for a, b in pairs if curves[b][_LOW] > curves[a][_HIGH]]
        down = [(a, b) for a, b in pairs if curves[b][_HIGH] < curves[a][_LOW]]
        return (*up[0], *down[0]) if up and down else ()

    def root(self) -> Root:
        first, second = (_HIGH, _LOW) if self._sign > 0 else (_LOW, _HIGH)
        low, high = self._bracket(first)[0], self._bracket(second)[1]
        if low > high:  # the curve crosses the target several times, so neither is a bound
            low, high = -math.inf, math.inf
        before, after = self._bracket(_DIRECT)
        if not math.isfinite(after - before):
            return Root(math.nan, math.nan, low, high)
        here, there = (self.looks[x].curves[_DIRECT] for x in (before, after))
        value = before + (after - before) * here / (here - there)
        if not math.isfinite(high - low):
            return Root(value, math.nan, low, high)
        slope = abs(self.looks[high].curves[_DIRECT] - self.looks[low].curves[_DIRECT]) / (
            high - low
        )
        width = self.nearest.curves[_HIGH] - self.nearest.curves[_LOW]
        return Root(value, width / slope / (-2 * special.ndtri(self.search.alpha / 2)), low, high)

    @property
    def _share_one_posterior(self) -> bool:
        """A builder may fit anew at each point, and the root then has no posterior."""
        first, *others = self.looks.values()
        return all(
            look.is_above is not None and first.simulator._shares_its_fit_with(look.simulator)
            for look in [first, *others]
        )

    @property
    def has_contrary_draws(self) -> bool:
        """Whether many stored draws cross the target against the direction of the others."""
        if not self._share_one_posterior:
            return False
        sides = np.array([self.looks[x].is_above for x in sorted(self.looks)], dtype=np.int8)
        contrary = (self._sign * np.diff(sides, axis=0) < 0).any(axis=0)
        share = np.average(contrary, weights=self.nearest.simulator._weights)
        return bool(share > _MOST_CONTRARY * self.search.alpha / 2)

    def credible(self) -> LevelInterval | None:
        if not self._share_one_posterior or self.has_contrary_draws:
            return None
        first, second = (_BAND_HIGH, _BAND_LOW) if self._sign > 0 else (_BAND_LOW, _BAND_HIGH)
        (low, just_above), (just_below, high) = self._bracket(first), self._bracket(second)
        # A draw's whole root is the first past the target.
        if math.isinf(just_above) or (self.search.whole and math.isfinite(low)):
            low = just_above
        return LevelInterval(low, just_below if math.isinf(just_below) else high)
