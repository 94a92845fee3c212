"""The search for the root, at which p meets a target: what to draw next, and what is known.

A local fit says where the curve seems to meet the target. It steers the search, and no guarantee
rests on it: the interval comes from `evidence`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._api.search.evidence import Step, bracket
from oddsplug._stats.intervals import anytime_interval, log_likelihood, log_mixture_likelihood
from oddsplug._util.typing import Array

_NEWTON_STEPS = 25
_BEND = 0.07  # in log odds, at a distance of 1
_LEAST_SCORE = 2  # of the slope, for the line to count
_ALPHA_FOR_AN_END = 0.02  # as a share of the whole, to learn which way the curve runs
_FIRST_OUTCOMES = 3  # of the rarer kind, that a point at the target would see in a first step
_STEP_SHARE = 0.08  # of the trials so far
_STAYS_WITHIN = 0.35  # half spans. A point that moves towards the root loses its evidence
_NEAR_ENOUGH = 1.2  # half spans from the centre, for a bound to be left as it is
_TAIL = 1e-3  # of the solution's distribution, beyond which a line is not believed
_ERRORS_AWAY = 2.7  # standard errors of the root, so that a point is seldom on the wrong side
_REACH = 10  # half spans, for the local line
_LARGEST_BET = 4.0
_STALLED_AFTER = 1000  # outcomes of the rarer kind
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly
_CONTRADICTION = 1e-3  # the chance of a false alarm that p is not monotone
_NEAR_TARGET = 1.0  # in log odds. A curve may bend too much between points further off
_ROUGHEST_FIT = 0.25  # standard error in log odds, beyond which the errors are not normal
_MISFIT = 1e-3  # the chance that a true line is taken to fit too badly
_USUAL_RISE = 8  # in log odds over the range, for a forecast of the cost before any fit
_USUAL_COST = 10  # times that of an asymptotic fit that knew where to look
_STEPS_FOR_A_VARIANCE = 10
_SCAN_POINTS = 7
_SCAN_SHARE = 0.04
_SCAN_OUTCOMES = 150
_LEAST_SCAN_TRIALS = 50


class Counts(NamedTuple):
    """The successes and the failures at each x, in order of x."""

    x: Array
    successes: Array
    failures: Array


def root_quantiles(counts: Counts, target: float, rises: bool, levels: list[float]) -> Array:
    """Guess where the root is with no curve assumed, from the side that each point seems on."""
    a, b, p = counts.successes + 0.5, counts.failures + 0.5, special.expit(target)
    sides = np.log(np.maximum([special.betainc(a, b, p), special.betaincc(a, b, p)], 1e-30))
    before, after = sides if rises else sides[::-1]
    logs = before.cumsum()[:-1] + after[::-1].cumsum()[::-1][1:]
    shares = np.append(0, (np.exp(logs - logs.max()) * np.diff(counts.x)).cumsum())
    return np.asarray(np.interp(levels, shares / shares[-1], counts.x))


class Line(NamedTuple):
    """A line fitted in log odds, with its root and the root's standard error."""

    root: float
    slope: float
    sd: float


def local_line(
    counts: Counts, target: float, rises: bool, centre: float, reach: float
) -> Line | None:
    """A logistic fit to the points around `centre`. None if they show no clear slope."""
    distance = (counts.x - centre) / reach
    weights = np.exp(-(distance**4) / 2)
    # Half an outcome, shared as the target has it, keeps the fit finite.
    successes = counts.successes + 0.5 * special.expit(target)
    trials = counts.successes + counts.failures + 0.5
    # Far from the target a real curve bends away from any line, however many trials a point has.
    bend = _BEND * (special.logit(successes / trials) - target) ** 2
    weights = weights / (1 + bend**2 * successes * (1 - successes / trials))
    design = np.array([np.ones_like(distance), np.clip(distance, -5, 5)])
    line = np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        p = special.expit(target + line @ design)
        information = (design * weights * trials * p * (1 - p)) @ design.T + 1e-6 * np.eye(2)
        change = np.linalg.solve(information, design @ (weights * (successes - trials * p)))
        line += change / max(np.abs(change).max(), 1)
    (intercept, slope), covariance = line, np.linalg.inv(information)
    if (slope if rises else -slope) < _LEAST_SCORE * math.sqrt(covariance[1, 1]):
        return None
    at_root = np.array([1, -intercept / slope])
    sd = math.sqrt(at_root @ covariance @ at_root) / abs(slope)
    return Line(float(centre + reach * at_root[1]), float(slope / reach), float(reach * sd))


def supported_line(counts: Counts, target: float, rises: bool, guess: Line) -> Line | None:
    """A fit to the points near the target alone. None unless they lie on a line, on both sides."""
    trials = counts.successes + counts.failures
    seen = np.log((counts.successes + 0.5) / (counts.failures + 0.5))
    expected = np.abs(guess.slope * (counts.x - guess.root))
    near = (np.abs(seen - target) < _NEAR_TARGET) & (expected < _NEAR_TARGET) & (trials > 0)
    x, successes, failures = nearby = Counts(*(count[near] for count in counts))
    if len(x) < 2:
        return None
    line = local_line(nearby, target, rises, guess.root, _NEAR_TARGET / abs(guess.slope) * 2)
    if line is None or not x[0] < line.root < x[-1] or abs(line.slope) * line.sd > _ROUGHEST_FIT:
        return None
    p = special.expit(target + line.slope * (x - line.root))
    misfit = ((successes * (1 - p) - failures * p) ** 2 / (trials[near] * p * (1 - p))).sum()
    return line if special.chdtrc(max(len(x) - 2, 1), misfit) > _MISFIT else None


def _side(successes: float, failures: float, target: float, alpha: float) -> int:
    """The side of the target on which the anytime-valid interval lies: -1, 1, or 0 if neither."""
    counts = np.array(successes), np.array(failures)
    if log_mixture_likelihood(*counts) - log_likelihood(*counts, target) < -math.log(alpha):
        return 0
    return 1 if successes > special.expit(target) * (successes + failures) else -1


@dataclass
class Search:
    """A search for the root, which ends once its interval is within `span`. Its state is `steps`.

    Spans, centres and fitted lines are along the search's axis, which is log x if `relative`.
    """

    ends: tuple[float, float]
    probability: float
    alpha: float
    span: float
    whole: bool
    relative: bool = False
    steps: list[Step] = field(default_factory=list)

    @property
    def _target(self) -> float:
        return float(special.logit(self.probability))

    def _on_axis(self, x: float) -> float:
        return math.log(x) if self.relative and math.isfinite(x) else x

    def _counts_on_axis(self) -> Counts:
        """In the yes/no trials that the draws are worth, which is good enough to steer by."""
        (x, successes, failures), dispersion = self.counts(), self.dispersion
        return Counts(
            np.log(x) if self.relative else x, successes / dispersion, failures / dispersion
        )

    @property
    def dispersion(self) -> float:
        """The variance of the latest draws over that of yes/no trials. It is below 1 for shares."""
        squares = as_trials = self.probability * (1 - self.probability)  # as if one was yes/no
        for step in self.steps[-_STEPS_FOR_A_VARIANCE:]:
            if step.successes is not None and step.squares is not None:
                squares += step.squares
                as_trials += step.successes * (1 - step.successes / step.trials)
        return min(squares / as_trials, 1.0)

    def width(self, low: float, high: float) -> float:
        return self._on_axis(high) - self._on_axis(low)

    def is_narrow(self, low: float, high: float, span: float) -> bool:
        return self.width(low, high) <= span * (1 + 1e-9) or (self.whole and high - low <= 1)

    def counts(self, steps: list[Step] | None = None) -> Counts:
        totals = dict.fromkeys(self.ends, np.zeros(2))
        for x, trials, _, successes, *_ in self.steps if steps is None else steps:
            if successes is not None:
                totals[x] = totals.get(x, 0) + np.array([successes, trials - successes])
        places = sorted(totals)
        return Counts(np.array(places, dtype=float), *np.array([totals[x] for x in places]).T)

    def sides_of_ends(self, steps: list[Step] | None = None) -> Array:
        """The side of the target at each end of the range: -1 below, 1 above, 0 not yet known."""
        _, successes, failures = self.counts(steps)
        alpha = _ALPHA_FOR_AN_END * self.alpha
        return np.array([_side(successes[k], failures[k], self._target, alpha) for k in (0, -1)])

    @property
    def rises(self) -> bool | None:
        """Whether p rises with x, as the opening steps at the ends of the range show."""
        first, last = self.sides_of_ends([step for step in self.steps if not step.bet])
        return None if first == last else bool(last > first)

    @property
    def is_outside(self) -> bool:
        first, last = self.sides_of_ends()
        return bool(first == last != 0)

    def bounds(self) -> tuple[float, float]:
        """The bounds on the solution so far. One that is not yet shown is infinite."""
        if (rises := self.rises) is None:
            return -math.inf, math.inf
        alpha = self.alpha * (1 - 2 * _ALPHA_FOR_AN_END) / 2
        low, high = bracket(self.steps, self._target, alpha, rises)
        first, last = self.sides_of_ends() * (1 if rises else -1)
        low = max(low, self.ends[0]) if first < 0 else low
        high = min(high, self.ends[1]) if last > 0 else high
        return min(low, high), max(low, high)

    def contradiction(self) -> tuple[float, float, float, float] | None:
        """Two points between which p clearly rises, and two between which it clearly falls."""
        x, successes, failures = self.counts()
        low, high = anytime_interval(successes, failures, _CONTRADICTION / len(x))
        turns = []
        for first, second in (high, low), (-low, -high):
            gaps = np.triu(np.nan_to_num(second[None, :] - first[:, None], nan=0), 1)
            if gaps.max() <= 0:
                return None
            turns += list(x[list(np.unravel_index(gaps.argmax(), gaps.shape))])
        return turns[0], turns[1], turns[2], turns[3]

    def _guess(self, rises: bool) -> tuple[float, float, Line | None]:
        """The likely solution, how far to each side to draw, and the line that leads to it."""
        counts = self._counts_on_axis()
        least, lower, upper, most = root_quantiles(
            counts, self._target, rises, [_TAIL, 0.25, 0.75, 1 - _TAIL]
        )
        centre, half = (lower + upper) / 2, max(self.span, upper - lower) / 2
        line = local_line(counts, self._target, rises, centre, _REACH * half)
        if line is None or not least <= line.root <= most:  # as at a jump, where no line fits
            return centre, half, None
        away = float(np.clip(_ERRORS_AWAY * line.sd, half / 2, 3 * half))
        return line.root, max(self.span / 2, away), line

    def best_guess(self) -> tuple[float, float]:
        """The solution and its standard error, both approximate. NaN if no line fits near it."""
        if (rises := self.rises) is None:
            return math.nan, math.nan
        line = self._guess(rises)[2]
        line = line and supported_line(self._counts_on_axis(), self._target, rises, line)
        if line is None:
            return math.nan, math.nan
        scale = math.exp(line.root) if self.relative else 1
        return scale if self.relative else line.root, scale * line.sd

    def likely_trials(self) -> float:
        """A rough forecast of the trials that the whole search takes."""
        line = None if (rises := self.rises) is None else self._guess(rises)[2]
        slope = line.slope if line else _USUAL_RISE / self.width(*self.ends)
        variance = self.probability * (1 - self.probability) / self.dispersion
        return _USUAL_COST * 1.96**2 / (variance * (slope * self.span / 2) ** 2)

    def _rounded(self, x: float) -> float:
        """Round to a few digits finer than the span, so that the points read well."""
        return round(x, 0 if self.whole else 1 - math.floor(math.log10(self.span)))

    def _on_grid(self, place: float) -> float:
        """The value of the parameter to draw at, for a place on the axis."""
        if self.relative:
            x = math.exp(min(place, math.log(self.ends[1])))
            x = round(x, self._decimals(x))
        else:
            x = self._rounded(place)
        return min(max(x, self.ends[0]), self.ends[1])

    def _decimals(self, x: float) -> int:
        return 0 if self.whole else 1 - math.floor(math.log10(x * min(self.span, 1)))

    def _shifted(self, x: float, distance: float) -> float:
        """The value that is so far from x along the axis, or on the grid just short of that."""
        if not self.relative:
            return x + distance
        far = x * math.exp(distance)
        unit = 10.0 ** -self._decimals(far)
        if distance > 0:
            return max(math.floor(far / unit) * unit, x + self.whole)
        return min(math.ceil(far / unit) * unit, x - self.whole)

    def _places(self, centre: float, half: float, low: float, high: float) -> dict[int, float]:
        """Where to draw on the left (-1) and on the right (1), but for a side that is done."""
        span = 2 * half
        if not self.relative:
            span = math.floor(span + 1e-9) if self.whole else span
            span = max(self._rounded(span), self.span) if span > self.span else span
        left = self._on_grid(centre - span / 2)
        for step in reversed(self.steps[-4:]):
            was_left = step.x if self._on_axis(step.x) < centre else self._shifted(step.x, -span)
            was_left = max(was_left, self.ends[0]) if self.relative else was_left
            if abs(self._on_axis(was_left) - (centre - span / 2)) < _STAYS_WITHIN * half:
                left = was_left
                break
        below, above = centre - self._on_axis(low), self._on_axis(high) - centre
        if below <= _NEAR_ENOUGH * half and below <= above:
            places = {1: self._shifted(low, span)}
        elif above <= _NEAR_ENOUGH * half:
            places = {-1: self._shifted(high, -span)}
        else:
            places = {-1: left, 1: self._shifted(left, span)}
        inside = {
            side: min(max(float(f"{x:.13g}"), self.ends[0]), self.ends[1])
            for side, x in places.items()
        }
        # If that is all known already, the guess is off, and bisection is left.
        return {side: x for side, x in inside.items() if low < x < high} or self._middle(
            centre, low, high
        )

    def _middle(self, centre: float, low: float, high: float) -> dict[int, float]:
        ends = max(low, self.ends[0]), min(high, self.ends[1])
        x = self._on_grid(sum(map(self._on_axis, ends)) / 2)
        return {-1 if self._on_axis(x) < centre else 1: x}

    def _from_outside(
        self, places: dict[int, float], low: float, high: float, trials: int, rises: bool
    ) -> list[Step]:
        """Choose steps that move a far bound inwards, as those at a flat guess cannot."""
        bet = min(2 / math.sqrt(trials * self.probability * (1 - self.probability)), _LARGEST_BET)
        share, steps = (len(self.steps) * _GOLDEN) % 1 / 2, []
        for side, bound in (-1, max(low, self.ends[0])), (1, min(high, self.ends[1])):
            gap = min((self.width(bound, x) for x in places.values()), key=abs)
            x = self._on_grid(self._on_axis(bound) + share * gap)
            if abs(gap) > _REACH * self.span / 2 and low < x < high:
                steps.append(Step(x, trials, bet * side * (1 if rises else -1)))
        return steps

    def monotonicity_steps(self) -> list[Step]:
        """A few last steps along the range, to look for signs that p is not monotone."""
        first, last = map(self._on_axis, self.ends)
        places = set(map(self._on_grid, np.linspace(first, last, _SCAN_POINTS + 2))) - {*self.ends}
        if any(not step.bet and step.x not in self.ends for step in self.steps):
            return []
        share = _SCAN_SHARE * sum(step.trials for step in self.steps) / _SCAN_POINTS
        enough = _SCAN_OUTCOMES / min(self.probability, 1 - self.probability)
        trials = math.ceil(max(min(share, enough), _LEAST_SCAN_TRIALS))
        return [Step(x, trials, 0.0) for x in sorted(places)]

    def next_steps(self, low: float, high: float) -> list[Step]:
        """Choose where to draw next. For a trace, `low` and `high` may be wider than `bounds`."""
        so_far = sum(step.trials for step in self.steps)
        rarer = min(self.probability, 1 - self.probability)
        trials = math.ceil(max(_FIRST_OUTCOMES / rarer, _STEP_SHARE * so_far))
        if (rises := self.rises) is None:
            return [
                Step(x, max(math.ceil(_FIRST_OUTCOMES / rarer), so_far // 4), 0.0)
                for x in self.ends
            ]
        centre, half, line = self._guess(rises)
        places = self._places(centre, half, low, high)
        if self.is_narrow(max(low, self.ends[0]), min(high, self.ends[1]), self.span):
            # Only an end is left to show: the target may lie beyond it.
            places = {-1: self.ends[0]} if math.isinf(low) else {1: self.ends[1]}
        worth = (so_far + trials) / self.dispersion
        noticeable = 2 / math.sqrt(worth * self.probability * (1 - self.probability))
        stalled = so_far * rarer > _STALLED_AFTER
        steps = self._from_outside(places, low, high, trials // 4, rises) if stalled else []
        for side, x in places.items():
            distance = abs(line.slope * (self._on_axis(x) - line.root)) if line else 3 * noticeable
            bet = min(max(distance, noticeable), _LARGEST_BET) * side * (1 if rises else -1)
            steps.append(Step(x, trials, bet))
        return steps
