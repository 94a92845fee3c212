"""One variable's chances at some levels, from PyMC's log-probabilities.

PyMC finds many upper tails as 1 - cdf, which loses the digits of a far one. The common ones are
written out here, and for the rest the density is summed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable
from scipy import stats

from oddsplug.adapters import Array
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import Variable, rebuilt
from oddsplug_pymc._one_draw import one_draw

# Beyond this log probability, a tail that is found as 1 less the other has lost its digits.
_FAR_TAIL, _BEYOND_ROUNDING = -20.0, -38.0
_NEAR_ONE = -1e-6
_STEP = 0.2
_LOG_OFFSETS = np.arange(-35, 35, _STEP)
_BYTES_AT_ONCE = 2**23
_CHECKED_DRAWS, _MOST_SLOW_CALLS = 100_000, 2000
_FALSE_ALARM = 1e-6  # which only costs the simulated route


class NotExact(Exception):
    """The event is not of the kind that has a closed form here."""


def _binomial(k: Variable, n: Variable, p: Variable) -> Variable:
    inside = pt.switch(k >= n, 0.0, pt.betainc(k + 1.0, n - k, p))
    return pt.switch(k < 0, 1.0, inside)


def _student(x: Variable, nu: Variable, mu: Variable, sigma: Variable) -> Variable:
    z = (x - mu) / sigma
    beyond = pt.betainc(nu / 2, 0.5, nu / (nu + z**2)) / 2
    return pt.switch(z > 0, beyond, 1 - beyond)


# P(variable > level), from the level and the parameters as PyTensor has them.
_UPPER_TAILS: dict[str, Callable[..., Variable]] = {
    "PoissonRV": lambda k, rate: pt.switch(k < 0, 1.0, pt.gammainc(k + 1.0, rate)),
    "BinomialRV": _binomial,
    "NegBinomialRV": lambda k, n, p: pt.switch(k < 0, 1.0, pt.betainc(k + 1.0, n, 1 - p)),
    "GammaRV": lambda x, shape, scale: pt.gammaincc(shape, pt.maximum(x, 0) / scale),
    "StudentTRV": _student,
}
_EXACT_IN_PYMC = {"NormalRV", "LogNormalRV", "ExponentialRV", "LogisticRV", "GumbelRV"}


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)), to full precision for any x up to 0."""
    x = np.minimum(x, 0)
    found = np.log1p(-np.exp(x))
    near = x > -0.01
    found[near] = np.log(-np.expm1(x[near]))
    return np.asarray(found)


@dataclass(frozen=True)
class StoredDraws:
    """Evaluates graphs of the `kept` variables at the stored draws."""

    kept: list[Variable]
    values: list[Array]

    def forward(self, outputs: list[Variable]) -> Forward:
        graph = one_draw(outputs, self.kept).rewritten()
        # PyMC's formulas meet NaN in branches that they do not take. One that counts is returned.
        graph = replace(graph, outputs=[*graph.outputs[:-1], pt.constant(np.False_)])
        count = len(self.values[0])
        return Forward(graph, self.values, count, check=False, rewrite=False, tabulate=False)

    def function(self, output: Variable) -> Callable[[Array], Array]:
        """A function of the rows, which gives a new array."""
        forward = self.forward([output])
        if forward.is_random:  # a parent is simulated too
            raise NotExact
        return lambda rows: _at(forward, rows, np.random.default_rng(0))[0].astype(
            float, copy=False
        )


def _at(forward: Forward, rows: Array, rng: np.random.Generator) -> list[Array]:
    at_once = max(_BYTES_AT_ONCE // (forward.draw_bytes or 2**13), 1)
    parts = [forward.at(part, rng) for part in np.array_split(rows, math.ceil(len(rows) / at_once))]
    return [np.concatenate([part[number] for part in parts]) for number in parts[0]]


def is_discrete(variable: Variable) -> bool:
    return not variable.dtype.startswith("float")


def _inclusive(variable: Variable, level: Variable, is_strict: bool) -> Variable:
    """The level at which `variable <= level` says that it is below, or at or below, this one."""
    if is_discrete(variable):
        whole = pt.ceil(level) - 1 if is_strict else pt.floor(level)
        return pt.clip(whole, -(2.0**62), 2.0**62).astype("int64")
    return level - (pt.abs(level) * 2.3e-16 + 1e-300) if is_strict else level


@dataclass(frozen=True)
class Cells:
    """Some cells of a variable of this shape, by their flat numbers, in the shape of an event."""

    variable: Variable
    shape: tuple[int, ...]
    numbers: Array

    def at(self, formula: Callable[[Variable], Variable], level: Variable) -> Variable:
        """A formula of a level for the whole variable, at these cells and their own levels."""
        numbers, size = self.numbers.ravel(), math.prod(self.shape)
        level = pt.broadcast_to(level, self.numbers.shape)
        if self.numbers.shape == self.shape and np.array_equal(numbers, np.arange(size)):
            return formula(level)
        # A cell that is read several times has each of its levels in a layer of its own.
        order = np.argsort(numbers, kind="stable")
        layers = np.empty_like(order)
        layers[order] = np.arange(len(order)) - numbers[order].searchsorted(numbers[order])
        places, depth = layers * size + numbers, int(layers.max()) + 1
        # Cells that the event does not read borrow a level, so that theirs is a valid one too.
        sources = np.zeros(depth * size, dtype=np.int64)
        sources[places] = np.arange(len(places))
        whole = level.ravel()[sources].reshape((depth, *self.shape) if depth > 1 else self.shape)
        return formula(whole).ravel()[places].reshape(self.numbers.shape)


def _summed_tail(variable: Variable, level: Variable) -> Variable:
    """log P(variable > level) from the density: a sum, or a trapezoid rule in log(offset)."""
    if is_discrete(variable):
        offsets = np.arange(1, len(_LOG_OFFSETS) + 1).reshape(-1, *(1,) * level.ndim)
        terms = pm.logp(variable, level + offsets, warn_rvs=False)
    else:
        offsets = np.exp(_LOG_OFFSETS).reshape(-1, *(1,) * level.ndim)
        terms = pm.logp(variable, level + offsets, warn_rvs=False) + np.log(_STEP * offsets)
    peak = pt.maximum(terms.max(axis=0), -1e300)
    total = peak + pt.log(pt.exp(terms - peak).sum(axis=0))
    return pt.switch(terms[-1] <= total - 20, total, np.nan)


class Below:
    """The event that some cells are at or below a level or, if `is_strict`, below it.

    `upper_first` says which tail to work out. The other is needed only where that one is near 1.
    """

    def __init__(
        self, stored: StoredDraws, cells: Cells, level: Variable, is_strict: bool, upper_first: bool
    ) -> None:
        self._stored, self._cells, self._upper_first = stored, cells, upper_first
        self._variable, self._level = cells.variable, _inclusive(cells.variable, level, is_strict)
        op = cells.variable.owner.op
        is_library = type(op).__module__.startswith(("pytensor.", "pymc."))
        self._name = type(op).__name__ if is_library else ""
        has_digits = self._name in _UPPER_TAILS or self._name in _EXACT_IN_PYMC
        self._may_lose_digits = isinstance(op, RandomVariable) and not has_digits

    def _function(
        self, formula: Callable[[Variable, Variable], Variable]
    ) -> Callable[[Array], Array]:
        of_level = functools.partial(formula, self._variable)
        return self._stored.function(self._cells.at(of_level, self._level))

    def _lower(self, rows: Array) -> Array:
        return self._plain_lower(rows)

    @functools.cached_property
    def _plain_lower(self) -> Callable[[Array], Array]:
        return self._function(functools.partial(pm.logcdf, warn_rvs=False))

    @functools.cached_property
    def _plain_upper(self) -> Callable[[Array], Array]:
        if self._name not in _UPPER_TAILS:
            return self._function(functools.partial(pm.logccdf, warn_rvs=False))
        node = self._variable.owner
        parameters = [own.astype("float64") for own in node.op.dist_params(node)]
        return self._function(lambda _, level: pt.log(_UPPER_TAILS[self._name](level, *parameters)))

    @functools.cached_property
    def _summed_upper(self) -> Callable[[Array], Array]:
        return self._function(_summed_tail)

    def _upper(self, rows: Array) -> Array:
        tail = self._plain_upper(rows)
        if not self._may_lose_digits:
            return tail
        # A value with digits below those of 1 - cdf was found directly, and stands.
        lost = np.isinf(tail) | ((tail < _FAR_TAIL) & (tail > _BEYOND_ROUNDING))
        far = np.flatnonzero(lost.reshape(len(rows), -1).any(axis=1))
        if len(far):
            summed = self._summed_upper(rows[far])
            tail[far] = np.where(lost[far] & ~np.isnan(summed), summed, tail[far])
        return tail

    def log_odds(self, rows: Array) -> Array:
        first, second = (
            (self._upper, self._lower) if self._upper_first else (self._lower, self._upper)
        )
        own = first(rows)
        other, is_near_one = log1mexp(own), own > _NEAR_ONE
        near = np.flatnonzero(is_near_one.reshape(len(rows), -1).any(axis=1))
        if len(near):
            other[near] = np.where(is_near_one[near], second(rows[near]), other[near])
        return np.asarray(other - own if self._upper_first else own - other)


class OneOf:
    """The event that some cells of a discrete variable equal one of several distinct levels."""

    def __init__(self, stored: StoredDraws, cells: Cells, levels: list[Variable]) -> None:
        if not is_discrete(cells.variable):
            raise NotExact

        def mass(level: Variable) -> Variable:
            found = pm.logp(cells.variable, level.astype("int64"), warn_rvs=False)
            return pt.switch(pt.eq(level, pt.floor(level)), found, -np.inf)

        self._masses = stored.function(pt.stack([cells.at(mass, level) for level in levels]))

    def log_odds(self, rows: Array) -> Array:
        holds = np.logaddexp.reduce(self._masses(rows), axis=1)
        return np.asarray(holds - log1mexp(holds))


def cdf_fits_draws(stored: StoredDraws, variable: Variable, size: int) -> bool:
    """Under the right cdf, a random place within each draw's step of it is uniform.

    A wrong one, as Wald's in PyMC 5, shows in the bulk even if the event is never seen.
    """
    level: Any = pt.TensorType("float64", variable.type.shape)()
    has_steps = is_discrete(variable) or not isinstance(variable.owner.op, RandomVariable)
    sides = [
        pm.logcdf(variable, _inclusive(variable, level, is_strict), warn_rvs=False)
        for is_strict in ((True, False) if has_steps else (False,))
    ]
    own_draw = level.type.filter_variable(variable.astype("float64"))
    forward = stored.forward(rebuilt(sides, {level: own_draw}))
    calls = math.ceil(_CHECKED_DRAWS / size)
    if not forward.is_vectorised:
        calls = min(calls, _MOST_SLOW_CALLS)
    rng = np.random.default_rng(0)
    found = _at(forward, rng.integers(forward.count, size=calls), rng)
    low, high = np.exp(found[0].ravel()), np.exp(found[-1].ravel())
    places = low + rng.random(len(low)) * (high - low)
    return bool(stats.kstest(places, "uniform", method="asymp").pvalue > _FALSE_ALARM)
