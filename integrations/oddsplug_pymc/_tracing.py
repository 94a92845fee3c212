"""Finding the PyTensor expression that a NumPy function of a batch stands for.

The function is called on stand-ins, which build the expression for one draw. They take indexing,
arithmetic, comparisons, logic and a few reductions, and refuse all else.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.lib.mixins import NDArrayOperatorsMixin

from oddsplug.adapters import Array
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import Variable, is_random, nodes_in_order, op_name, reached, rebuilt
from oddsplug_pymc._one_draw import one_draw

_BATCH = 7919  # a length that no axis of a model is likely to have
_COMPARISONS = {
    np.greater: pt.gt,
    np.greater_equal: pt.ge,
    np.less: pt.lt,
    np.less_equal: pt.le,
    np.equal: pt.eq,
    np.not_equal: pt.neq,
}
_LOGIC = {
    np.bitwise_and: pt.and_,
    np.logical_and: pt.and_,
    np.bitwise_or: pt.or_,
    np.logical_or: pt.or_,
    np.invert: pt.invert,
    np.logical_not: pt.invert,
}
_ARITHMETIC = {
    np.add: pt.add,
    np.subtract: pt.sub,
    np.multiply: pt.mul,
    np.true_divide: pt.true_div,
    np.power: pt.pow,
    np.negative: pt.neg,
    np.absolute: pt.abs,
    np.exp: pt.exp,
    np.log: pt.log,
    np.sqrt: pt.sqrt,
}
_REDUCTIONS = {np.any: "any", np.all: "all", np.max: "max", np.amax: "max", np.min: "min"}
_REDUCTIONS |= {np.amin: "min"}
RELATIONS = {"GT", "GE", "LT", "LE", "EQ", "NEQ"}
_MOST_ROWS, _LEAST_ROWS, _CELLS_TRIED = 512, 32, 2**17


class _NotTraceable(TypeError):
    pass


def _one_of(variable: Variable, values: Any) -> Variable:
    tests = [pt.eq(variable, value) for value in np.ravel(values)]
    return functools.reduce(operator.or_, tests) if tests else pt.neq(variable, variable)


class _StandIn(NDArrayOperatorsMixin):
    """A batch of a variable. One with `labels` holds codes, which the function sees as those."""

    def __init__(self, variable: Variable, sample: Array, labels: Any = None) -> None:
        self.variable, self.labels = variable, labels
        self._sample = sample  # one draw's shape, which NumPy then checks as it would a batch's

    def __bool__(self) -> bool:
        raise _NotTraceable

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise _NotTraceable

    def __iter__(self) -> Any:
        raise _NotTraceable

    def __len__(self) -> int:
        return _BATCH

    @property
    def shape(self) -> tuple[int, ...]:
        return (_BATCH, *self._sample.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> _StandIn:
        key = key if isinstance(key, tuple) else (key,)
        key = tuple(
            np.asarray(part) if isinstance(part, list) or hasattr(part, "to_numpy") else part
            for part in key
        )
        if isinstance(key[0], slice) and key[0] == slice(None):
            key = key[1:]
        elif key[0] is not Ellipsis:
            raise _NotTraceable
        sample = np.asarray(self._sample[key])
        key = tuple(np.flatnonzero(part) if _is_mask(part) else part for part in key)
        return _StandIn(self.variable[key], sample, self.labels)

    def reshape(self, *shape: Any) -> _StandIn:
        first, *rest = shape[0] if isinstance(shape[0], tuple) else shape
        if first not in (_BATCH, -1):
            raise _NotTraceable
        sample = self._sample.reshape(rest)
        return _StandIn(self.variable.reshape(sample.shape), sample, self.labels)

    def _reduced(self, name: str, axis: Any = None) -> _StandIn:
        axes = [int(own) % self.ndim - 1 for own in np.ravel(0 if axis is None else axis)]
        if -1 in axes or self.labels is not None:
            raise _NotTraceable
        variable = self.variable
        if name in ("any", "all") and variable.dtype != "bool":
            variable = pt.neq(variable, 0)
        return _StandIn(
            getattr(variable, name)(axis=axes), np.asarray(self._sample.any(axis=tuple(axes)))
        )

    def any(self, axis: Any = None) -> _StandIn:
        return self._reduced("any", axis)

    def all(self, axis: Any = None) -> _StandIn:
        return self._reduced("all", axis)

    def max(self, axis: Any = None) -> _StandIn:
        return self._reduced("max", axis)

    def min(self, axis: Any = None) -> _StandIn:
        return self._reduced("min", axis)

    def _where_labels(self, test: Callable[[Any], Any]) -> _StandIn:
        return _StandIn(_one_of(self.variable, np.flatnonzero(test(self.labels))), self._sample)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if args[0] is self and function in _REDUCTIONS:
            return self._reduced(_REDUCTIONS[function], *args[1:], **options)
        if args[0] is not self or function is not np.isin or len(args) != 2 or options:
            raise _NotTraceable
        if self.labels is not None:
            return self._where_labels(lambda labels: np.isin(labels, args[1]))
        return _StandIn(_one_of(self.variable, args[1]), self._sample)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> _StandIn:
        own = [value for value in inputs if isinstance(value, _StandIn)]
        if method != "__call__" or options or any(value.ndim != self.ndim for value in own):
            raise _NotTraceable
        if any(value.labels is not None for value in own):
            if (
                len(own) > 1
                or ufunc not in _COMPARISONS
                or any(np.ndim(x) for x in inputs if x is not self)
            ):
                raise _NotTraceable
            return self._where_labels(
                lambda labels: ufunc(*(labels if x is self else x for x in inputs))
            )
        operands = [self._operand(value) for value in inputs]
        if ufunc in _LOGIC and any(variable.dtype != "bool" for variable, _ in operands):
            raise _NotTraceable
        variable = (_COMPARISONS | _LOGIC | _ARITHMETIC)[ufunc](*(own for own, _ in operands))
        return _StandIn(variable, _blank(np.broadcast_shapes(*(shape for _, shape in operands))))

    def _operand(self, value: Any) -> tuple[Variable, tuple[int, ...]]:
        """A value's expression and its shape, for one draw."""
        if isinstance(value, _StandIn):
            variable, shape = value.variable, value.shape[1:]
            # PyTensor stretches an axis of length 1 only if it knows that length beforehand.
            ones = [
                k
                for k, length in enumerate(shape)
                if length == 1 and variable.type.shape[k] is None
            ]
            return pt.specify_broadcastable(variable, *ones) if ones else variable, shape
        array = np.array(value)
        if array.ndim == self.ndim and len(array) == 1:
            array = array[0, ...]
        if array.ndim >= self.ndim or array.dtype.kind not in "biuf":
            raise _NotTraceable
        return pt.constant(array, dtype=array.dtype.name), array.shape


def _is_mask(index: object) -> bool:
    return isinstance(index, np.ndarray) and index.dtype == bool and index.ndim == 1


def _blank(shape: tuple[int, ...]) -> Array:
    return np.broadcast_to(False, shape)


def expression_of(
    event: Callable[[Any], Any],
    variables: Sequence[Variable],
    labels: Mapping[int, Array],
    draws: Mapping[int, Array],
) -> Variable | None:
    """The event on one draw of the variables, or None if it cannot be traced."""
    stand_ins = {
        number: _StandIn(variable, _blank(draws[number].shape[1:]), labels.get(number))
        for number, variable in enumerate(variables)
    }
    try:
        found = event(stand_ins)
    except Exception:  # it does something that a stand-in cannot, and any fault shows on real draws
        return None
    return found.variable if isinstance(found, _StandIn) and found.labels is None else None


def _evaluator(
    outputs: list[Variable], inputs: list[Variable]
) -> Callable[[list[Array]], list[Array]]:
    graph = one_draw(outputs, inputs)

    def evaluate(values: list[Array]) -> list[Array]:
        forward = Forward(graph, values, len(values[0]), check=False, rewrite=False, tabulate=False)
        return list(forward.at(np.arange(len(values[0])), np.random.default_rng(0)).values())

    return evaluate


def _near_levels(values: Array, levels: Array, rng: np.random.Generator) -> Array:
    """Real draws in which one cell, half of them or all are moved to either side of some level."""
    picked = rng.choice(levels, (len(values), 1)) * rng.choice([1, 1, 1, -1], (len(values), 1))
    steps = rng.choice([-1, 0, 1], (len(values), math.prod(values.shape[1:])))
    if values.dtype.kind == "f":
        gaps = rng.choice([1e-6, 1e-6, 0.1, 10], (len(values), 1)) * (np.abs(picked) + 1e-6)
        moved = picked + steps * gaps
    else:
        moved = np.round(picked) + steps
    is_level = rng.random((len(values), 1)) < 0.5
    moved = np.where(is_level, moved[:, :1], moved)
    chance = rng.choice([1 / steps.shape[1], 0.5, 1], (len(values), 1))
    flat = np.where(rng.random(steps.shape) < chance, moved, values.reshape(steps.shape))
    return np.asarray(flat.astype(values.dtype).reshape(values.shape))


def confirmed_expression(
    event: Callable[[Any], Any],
    variables: Sequence[Variable],
    labels: Mapping[int, Array],
    draw: Callable[[int], Mapping[int, Array]],
) -> Variable | None:
    """The event's expression, if the two agree on values at both sides of its levels."""
    few, inputs = draw(1), [variable.type() for variable in variables]
    expression = expression_of(event, inputs, labels, few)
    if expression is None:
        return None
    stand_for = dict(zip(inputs, variables, strict=True))
    if expression in stand_for:  # the event only names a variable
        return stand_for[expression]

    random = {own for own in inputs if is_random([stand_for[own]])}
    compared = (
        own
        for node in nodes_in_order([expression])
        if op_name(node) in RELATIONS
        for own in node.inputs
    )
    levels = [own for own in compared if random.isdisjoint(reached([own]))]
    evaluate = _evaluator([expression, *levels], inputs)
    cells = sum(values.size for values in few.values())
    values = list(draw(min(max(_CELLS_TRIED // cells, _LEAST_ROWS), _MOST_ROWS)).values())
    pool = np.concatenate([[0.0], *(np.unique(own) for own in evaluate(values)[1:])])
    pool, rng = pool[np.isfinite(pool)], np.random.default_rng(0)
    for number, own in enumerate(inputs):
        if number in labels:
            values[number] = rng.integers(len(labels[number]), size=values[number].shape)
        elif own in random:
            values[number] = _near_levels(values[number], pool, rng)

    expected = evaluate(values)[0]
    batch = {k: labels[k][own] if k in labels else own.copy() for k, own in enumerate(values)}
    try:
        agrees = np.array_equal(event(batch), expected)
    except Exception:  # it may take only values that the model can give
        return None
    if not agrees or expected.all() or not expected.any():
        return None
    return rebuilt([expression], stand_for)[0]
