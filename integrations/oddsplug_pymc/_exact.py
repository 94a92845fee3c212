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
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.tensor.random.op import RandomVariable
from scipy import special, stats

from oddsplug.adapters import Array
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import Variable, is_random, op_name, reached, rebuilt
from oddsplug_pymc._one_draw import OneDraw, current_shapes, one_draw

_MIRRORED = {"GT": "LT", "GE": "LE", "LT": "GT", "LE": "GE", "EQ": "EQ", "NEQ": "NEQ"}
_SELECTIONS = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "DimShuffle", "ViewOp"}
_SELECTIONS |= {"Reshape", "SpecifyShape", "Identity"}
# Beyond this log probability, an upper tail that PyMC finds as 1 - cdf has lost its digits.
FAR_TAIL = -20.0
_STEP = 0.2
_LOG_OFFSETS = np.arange(-35, 35, _STEP)
_BYTES_AT_ONCE = 2**23
_CHECKED_DRAWS = 100_000
_MOST_SLOW_CALLS = 2000
_FALSE_ALARM = 1e-6  # which only costs the simulated route


class NotExact(Exception):
    """The event is not of the kind that has a closed form here."""


def _log1mexp(x: Variable) -> Variable:
    return pt.log1mexp(pt.minimum(x, 0))


class Comparison(NamedTuple):
    """`variable` against `level`, which has its shape and `size`. The event is on some `cells`."""

    variable: Variable
    relation: str
    level: Variable
    cells: Array
    size: int

    def _inclusive_level(self) -> Variable:
        """The level at which the relation, or its opposite, reads `variable <= level`."""
        below = self.relation in ("GE", "LT")
        if self.variable.dtype.startswith("float"):
            return self.level - (pt.abs(self.level) * 2.3e-16 + 1e-300) if below else self.level
        return (pt.ceil(self.level) - 1 if below else pt.floor(self.level)).astype("int64")

    def _tail_sum(self, level: Variable) -> Variable:
        """log P(variable > level) from the density: a sum, or a trapezoid rule in log(offset)."""
        discrete = not self.variable.dtype.startswith("float")
        offsets = np.arange(1, len(_LOG_OFFSETS) + 1) if discrete else np.exp(_LOG_OFFSETS)
        offsets = offsets.reshape(-1, *(1,) * level.ndim)
        terms = pm.logp(self.variable, level + offsets, warn_rvs=False)
        terms = terms if discrete else terms + np.log(_STEP * offsets)
        peak = pt.maximum(terms.max(axis=0), -1e300)
        total = peak + pt.log(pt.exp(terms - peak).sum(axis=0))
        return pt.switch(terms[-1] <= total - 20, total, np.nan)

    def log_odds(self, summed: bool) -> Variable:
        """The event's log odds. `summed` takes far upper tails from the density, at more cost."""
        variable, discrete = self.variable, not self.variable.dtype.startswith("float")
        if self.relation in ("EQ", "NEQ"):
            if not discrete:
                raise NotExact
            mass = pm.logp(variable, self.level.astype("int64"), warn_rvs=False)
            holds = pt.switch(pt.eq(self.level, pt.floor(self.level)), mass, -np.inf)
            fails, opposite = _log1mexp(holds), self.relation == "NEQ"
        else:
            level = self._inclusive_level()
            fails = pm.logcdf(variable, level, warn_rvs=False)
            holds = pm.logccdf(variable, level, warn_rvs=False)
            opposite = self.relation in ("LT", "LE")
            if summed and isinstance(variable.owner.op, RandomVariable):
                tail = self._tail_sum(level)
                # A value with digits below those of 1 - cdf was found directly, and stands.
                lost = pt.isinf(holds) | ((holds < FAR_TAIL) & (holds > -38))
                holds = pt.switch(lost & ~pt.isnan(tail), tail, holds)
        log_odds = fails - holds if opposite else holds - fails
        return log_odds.ravel()[self.cells.ravel()]

    def around_own_draw(self) -> list[Variable]:
        """The log odds of a value below each cell's own draw, and of one at or below it."""
        level = self.level.type()
        whole = self._replace(level=level, cells=np.arange(self.size))
        sides = [whole._replace(relation=each).log_odds(summed=False) for each in ("LT", "LE")]
        return rebuilt(sides, {level: level.type.filter_variable(self.variable.astype("float64"))})


def comparison_in(event: Variable, first_draw: dict[Variable, Variable]) -> Comparison:
    while op_name(event.owner) in ("ViewOp", "Identity"):
        (event,) = event.owner.inputs
    if op_name(event.owner) in _MIRRORED:
        relation, (side, level) = op_name(event.owner), event.owner.inputs
        if is_random([level]):
            relation, side, level = _MIRRORED[relation], level, side
    else:  # a variable that is 0 or 1 itself
        relation, side, level = "GT", event, pt.constant(0)
    variable, selections = side, []
    while op_name(variable.owner) in _SELECTIONS:
        selections.append(variable.owner)
        variable = variable.owner.inputs[0]
    op = variable.owner and variable.owner.op
    if not isinstance(op, MeasurableOp) or op.ndim_supp or is_random([level]):
        raise NotExact
    shape, event_shape = current_shapes(rebuilt([variable, event], first_draw))
    picked = pt.constant(np.arange(math.prod(shape)).reshape(shape))
    for node in reversed(selections):
        picked = node.op(picked, *node.inputs[1:])
    if any(not each.owner and not hasattr(each, "data") for each in reached([picked])):
        raise NotExact  # which cell is read varies between draws
    cells = np.broadcast_to(picked.eval(mode="FAST_COMPILE"), event_shape)
    if len(np.unique(cells)) < cells.size:
        raise NotExact
    levels = pt.broadcast_to(level.astype("float64"), event_shape).ravel()
    # Cells that the event does not read borrow a level, so that theirs is a valid one too.
    sources = np.zeros(math.prod(shape), dtype=np.int64)
    sources[cells.ravel()] = np.arange(cells.size)
    return Comparison(variable, relation, levels[sources].reshape(shape), cells, len(sources))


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
