"""P(event | θ) from PyMC's log-probabilities, wherever they agree with its draws.

Where PyMC loses the digits of a far upper tail, as for `Poisson` and `Gamma`, the density is summed
instead. A distribution function that disagrees with a sample of its own draws, as `Wald`'s does in
PyMC 5, is not used. An error in one can pass if it is confined to a far tail, or is below about
0.01 (0.06 on the draw-by-draw path).
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytensor.tensor as pt
from scipy import special, stats

from oddsplug.adapters import Array
from oddsplug_pymc._comparisons import FAR_TAIL, Comparison, NotExact, comparison_in
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import Variable
from oddsplug_pymc._one_draw import OneDraw, one_draw

_BYTES_AT_ONCE = 2**23
_CHECKED_DRAWS = 100_000
_MOST_SLOW_CALLS = 2000
_FALSE_ALARM = 1e-6  # which only costs the simulated route


def _is_uniform(below: Array, at_or_below: Array, rng: np.random.Generator) -> bool:
    """Under the right cdf, a random place within each draw's step of it is uniform."""
    low, high = (special.expit(each.ravel()) for each in (below, at_or_below))
    places = low + rng.random(len(low)) * (high - low)
    return bool(stats.kstest(places, "uniform", method="asymp").pvalue > _FALSE_ALARM)


def _at(forward: Forward, rows: Array, rng: np.random.Generator) -> list[Array]:
    at_once = max(_BYTES_AT_ONCE // (forward.draw_bytes or 2**13), 1)
    parts = [forward.at(part, rng) for part in np.array_split(rows, math.ceil(len(rows) / at_once))]
    return [np.concatenate([part[number] for part in parts]) for number in parts[0]]


@dataclass(frozen=True)
class ExactLogOdds:
    """`events` are the numbers of the graph's outputs."""

    graph: OneDraw
    stored: list[Array]
    events: list[int]

    def __call__(self) -> Array | None:
        if not self.stored:
            return None
        pairs = zip(self.graph.kept, self.stored, strict=True)
        first_draw = {each: each.type.make_constant(values[0]) for each, values in pairs}
        try:
            with warnings.catch_warnings(action="ignore"):
                found = [comparison_in(self.graph.outputs[k], first_draw) for k in self.events]
                log_odds = self._evaluated(found, np.arange(len(self.stored[0])), summed=False)
                far = np.flatnonzero((np.abs(log_odds) > -FAR_TAIL).any(axis=1))
                if len(far):
                    log_odds[far] = self._evaluated(found, far, summed=True)
                holds = not np.isnan(log_odds).any() and self._agrees_with_draws(found)
        except (NotExact, NotImplementedError, ValueError, TypeError, IndexError, AttributeError):
            return None  # simulation serves any model, and reports what is wrong with it
        return log_odds if holds else None

    def _forward(self, outputs: list[Variable]) -> Forward:
        graph = one_draw(outputs, self.graph.kept).rewritten()
        # PyMC's formulas meet NaN in branches that they do not take. One that counts is returned.
        graph = replace(graph, outputs=[*graph.outputs[:-1], pt.constant(np.False_)])
        return Forward(graph, self.stored, len(self.stored[0]), check=False, rewrite=False)

    def _evaluated(self, comparisons: list[Comparison], rows: Array, summed: bool) -> Array:
        forward = self._forward([pt.concatenate([each.log_odds(summed) for each in comparisons])])
        if forward.is_random:  # a parent is simulated too
            raise NotExact
        return _at(forward, rows, np.random.default_rng(0))[0]

    def _agrees_with_draws(self, comparisons: list[Comparison]) -> bool:
        """A wrong cdf, as Wald's in PyMC 5, shows in the bulk even if the event is never seen."""
        ordered = {
            each.variable: each for each in comparisons if each.relation not in ("EQ", "NEQ")
        }
        rng = np.random.default_rng(0)
        for each in ordered.values():
            forward = self._forward(each.around_own_draw())
            calls = math.ceil(_CHECKED_DRAWS / each.size)
            calls = calls if forward.is_vectorised else min(calls, _MOST_SLOW_CALLS)
            below, at_or_below = _at(forward, rng.integers(forward.count, size=calls), rng)
            if not _is_uniform(below, at_or_below, rng):
                return False
        return True
