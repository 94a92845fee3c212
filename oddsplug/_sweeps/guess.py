"""Where a curve seems to meet its target. It steers the search, and no guarantee rests on it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._typing import Array

_NEWTON_STEPS = 25
_BEND = 0.07  # in log odds, at a distance of 1
_LEAST_SCORE = 2  # of the slope, for the line to count


class Counts(NamedTuple):
    """At each x, in order."""

    x: Array
    successes: Array
    failures: Array


def root_quantiles(counts: Counts, target: float, rises: bool, levels: list[float]) -> Array:
    """With no curve assumed: a gap is likely if the points around it seem on their sides."""
    a, b, p = counts.successes + 0.5, counts.failures + 0.5, special.expit(target)
    sides = np.log(np.maximum([special.betainc(a, b, p), special.betaincc(a, b, p)], 1e-30))
    before, after = sides if rises else sides[::-1]
    logs = before.cumsum()[:-1] + after[::-1].cumsum()[::-1][1:]
    shares = np.append(0, (np.exp(logs - logs.max()) * np.diff(counts.x)).cumsum())
    return np.asarray(np.interp(levels, shares / shares[-1], counts.x))


class Line(NamedTuple):
    """In log odds."""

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
    (level, slope), covariance = line, np.linalg.inv(information)
    if (slope if rises else -slope) < _LEAST_SCORE * math.sqrt(covariance[1, 1]):
        return None
    at_root = np.array([1, -level / slope])
    sd = math.sqrt(at_root @ covariance @ at_root) / abs(slope)
    return Line(float(centre + reach * at_root[1]), float(slope / reach), float(reach * sd))
