"""One variable's probabilities at some thresholds, at each stored draw."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.tensor.random.op import RandomVariable
from scipy import stats

from oddsplug.adapters import Array
from oddsplug_pymc._compat.figures import is_checked_by_pymcs_cdf
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._exact.formulas import is_discrete, just_below, log_tail
from oddsplug_pymc._graph.one_draw import OneDraw, one_draw
from oddsplug_pymc._graph.walking import Variable, rebuilt

_NEAR_ONE = -1e-6
_BYTES_AT_ONCE = 2**23
_CHECKED_DRAWS, _MOST_SLOW_CALLS = 100_000, 2000
_FALSE_ALARM = 1e-6  # which only costs the simulated route


_Made = TypeVar("_Made")


class NotExact(Exception):
    """The event has no closed form here. The message ends the sentence "simulated, as ..."."""


class FormulaSetAside(NotExact):
    """There is a formula, but it is too long or rests on an independence that is not shown."""


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)), to full precision for any x up to 0."""
    x = np.minimum(x, 0)
    logs = np.log1p(-np.exp(x))
    near = x > -0.01
    logs[near] = np.log(-np.expm1(x[near]))
    return np.asarray(logs)


class _Formulas(Forward):
    def _graph_to_run(self, graph: OneDraw) -> OneDraw:
        """PyMC's formulas meet NaN in branches that they do not take. One that counts shows."""
        graph = graph.rewritten()
        return replace(graph, outputs=[*graph.outputs[:-1], pt.constant(np.False_)])


@dataclass(frozen=True)
class StoredDraws:
    """Evaluates graphs of the `kept` variables at the stored draws."""

    kept: list[Variable]
    values: list[Array]
    _made: dict[object, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredDraws, (self.kept, self.values)

    def once(self, key: object, make: Callable[[], _Made]) -> _Made:
        """What is slow to prepare, and the same for every level of a sweep or a search."""
        if key not in self._made:
            self._made[key] = make()
        return cast(_Made, self._made[key])

    def function_of_threshold(
        self, formula: Callable[[Variable], Variable]
    ) -> Callable[[float, Array], Array]:
        """A function of a number, read as one more stored value, and the stored draws' indices."""
        threshold, holder = pt.dscalar("threshold"), np.zeros(1)
        at_each_draw = np.broadcast_to(holder, len(self.values[0]))
        with_threshold = StoredDraws([*self.kept, threshold], [*self.values, at_each_draw])
        function = with_threshold.function(formula(threshold))

        def at(number: float, indices: Array) -> Array:
            holder[0] = number
            return function(indices)

        return at

    def forward(self, outputs: list[Variable]) -> Forward:
        graph, count = one_draw(outputs, self.kept), len(self.values[0])
        return _Formulas(graph, self.values, count, check=False, tabulate=False)

    def function(self, output: Variable) -> Callable[[Array], Array]:
        """A function of the stored draws' indices, which gives a new array."""
        forward = self.forward([output])
        if forward.is_random:
            raise NotExact("the variable that it reads has a parent that is simulated too")
        return lambda indices: _at(forward, indices, np.random.default_rng(0))[0].astype(
            float, copy=False
        )


def _at(forward: Forward, indices: Array, rng: np.random.Generator) -> list[Array]:
    at_once = max(_BYTES_AT_ONCE // (forward.draw_bytes or 2**13), 1)
    parts = [
        forward.at(part, rng) for part in np.array_split(indices, math.ceil(len(indices) / at_once))
    ]
    return [np.concatenate([part[number] for part in parts]) for number in parts[0]]


@dataclass(frozen=True)
class Cells:
    """Some cells of a variable of this shape, by their flat numbers, in the shape of an event."""

    variable: Variable
    shape: tuple[int, ...]
    numbers: Array

    def at(self, formula: Callable[[Variable], Variable], threshold: Variable) -> Variable:
        """A formula for the whole variable, at these cells and their own thresholds."""
        numbers, size = self.numbers.ravel(), math.prod(self.shape)
        threshold = pt.broadcast_to(threshold, self.numbers.shape)
        if self.numbers.shape == self.shape and np.array_equal(numbers, np.arange(size)):
            return formula(threshold)
        # A cell that is read several times has each of its thresholds in a layer of its own.
        order = np.argsort(numbers, kind="stable")
        layers = np.empty_like(order)
        layers[order] = np.arange(len(order)) - numbers[order].searchsorted(numbers[order])
        places, depth = layers * size + numbers, int(layers.max()) + 1
        # Cells that the event does not read borrow a threshold, so that theirs is a valid one too.
        sources = np.zeros(depth * size, dtype=np.int64)
        sources[places] = np.arange(len(places))
        whole = threshold.ravel()[sources].reshape(
            (depth, *self.shape) if depth > 1 else self.shape
        )
        return formula(whole).ravel()[places].reshape(self.numbers.shape)


class Below:
    """The event that some cells are at or below a threshold or, if `is_strict`, below it.

    `upper_first` says which tail to work out. The other is needed only where that one is near 1.
    """

    def __init__(
        self,
        stored: StoredDraws,
        cells: Cells,
        threshold: Variable,
        is_strict: bool,
        upper_first: bool,
    ) -> None:
        self._stored, self._cells, self._upper_first = stored, cells, upper_first
        self._threshold, self._is_strict = threshold, is_strict
        self._functions: dict[tuple[bool, bool], Callable[[Array], Array]] = {}
        # What tells its formula from another, but for the threshold.
        self.formula = cells.variable, cells.numbers.shape, cells.numbers.tobytes(), is_strict

    def _tail(self, is_upper: bool, sums_density: bool, threshold: Variable) -> Variable:
        options = {"is_upper": is_upper, "sums_density": sums_density}
        formula = functools.partial(log_tail, self._cells.variable, **options)
        return self._cells.at(formula, just_below(threshold) if self._is_strict else threshold)

    def _function(self, is_upper: bool, sums_density: bool) -> Callable[[Array], Array]:
        key, tail = (is_upper, sums_density), functools.partial(self._tail, is_upper, sums_density)
        if isinstance(self._threshold, Constant) and not self._threshold.ndim:
            make = functools.partial(self._stored.function_of_threshold, tail)
            return functools.partial(
                self._stored.once((self.formula, key), make), self._threshold.data
            )
        if key not in self._functions:
            self._functions[key] = self._stored.function(tail(self._threshold))
        return self._functions[key]

    def _log_tail(self, indices: Array, is_upper: bool) -> Array:
        tail = self._function(is_upper, sums_density=False)(indices)
        lost = np.flatnonzero(np.isnan(tail).reshape(len(indices), -1).any(axis=1))
        if len(lost):
            tail[lost] = self._function(is_upper, sums_density=True)(indices[lost])
        return tail

    def log_odds(self, indices: Array) -> Array:
        first = self._log_tail(indices, self._upper_first)
        other, is_near_one = log1mexp(first), first > _NEAR_ONE
        near = np.flatnonzero(is_near_one.reshape(len(indices), -1).any(axis=1))
        if len(near):
            second = self._log_tail(indices[near], not self._upper_first)
            other[near] = np.where(is_near_one[near], second, other[near])
        return np.asarray(other - first if self._upper_first else first - other)


class OneOf:
    """The event that some cells of a discrete variable equal one of several distinct thresholds."""

    def __init__(self, stored: StoredDraws, cells: Cells, thresholds: list[Variable]) -> None:
        if not is_discrete(cells.variable):
            raise NotExact("it asks whether a continuous variable equals a value")
        self._stored, self._cells, self._thresholds = stored, cells, thresholds

    @functools.cached_property
    def _masses(self) -> Callable[[Array], Array]:
        def mass(threshold: Variable) -> Variable:
            log_mass = pm.logp(self._cells.variable, threshold.astype("int64"), warn_rvs=False)
            return pt.switch(pt.eq(threshold, pt.floor(threshold)), log_mass, -np.inf)

        masses = [self._cells.at(mass, threshold) for threshold in self._thresholds]
        return self._stored.function(pt.stack(masses))

    def log_odds(self, indices: Array) -> Array:
        holds = np.logaddexp.reduce(self._masses(indices), axis=1)
        return np.asarray(holds - log1mexp(holds))


def cdf_fits_draws(stored: StoredDraws, variable: Variable, size: int) -> bool:
    """Under the right cdf, a random place within each draw's step of it is uniform.

    A wrong one, as a user may give a `CustomDist`, shows in the bulk even if the event is not seen.
    """
    threshold: Any = pt.TensorType("float64", variable.type.shape)()
    has_steps = is_discrete(variable) or not isinstance(variable.owner.op, RandomVariable)
    thresholds = [just_below(threshold), threshold] if has_steps else [threshold]
    if is_checked_by_pymcs_cdf(variable):
        sides = [pm.logcdf(variable, end, warn_rvs=False) for end in thresholds]
    else:
        sides = [log_tail(variable, end, is_upper=False) for end in thresholds]
    own_draw = threshold.type.filter_variable(variable.astype("float64"))
    forward = stored.forward(rebuilt(sides, {threshold: own_draw}))
    calls = math.ceil(_CHECKED_DRAWS / size)
    if not forward.is_vectorised:
        calls = min(calls, _MOST_SLOW_CALLS)
    rng = np.random.default_rng(0)
    log_cdfs = _at(forward, rng.integers(forward.count, size=calls), rng)
    low, high = np.exp(log_cdfs[0].ravel()), np.exp(log_cdfs[-1].ravel())
    places = low + rng.random(len(low)) * (high - low)
    return bool(stats.kstest(places, "uniform", method="asymp").pvalue > _FALSE_ALARM)
