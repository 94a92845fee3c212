"""Finding the PyTensor expression that a NumPy function of a batch stands for.

The function is called on stand-ins for a few real draws, which build the expression for one draw.
They take indexing, arithmetic, comparisons, logic and a few reductions, and refuse all else. Once
the call is over, one that the function has kept acts as the draws that it stood for.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.lib.mixins import NDArrayOperatorsMixin

from oddsplug.adapters import Array
from oddsplug_pymc._graph.walking import Variable

_BATCH = 7919  # a length that no axis of a model is likely to have
_MOST_VALUES = 100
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


class _NotTraceable(TypeError):
    pass


@dataclass
class _Call:
    """One call of the function. It may catch a refusal and go another way, so those are noted."""

    is_over: bool = False
    was_refused: bool = False


def _one_of(variable: Variable, values: Any) -> Variable:
    values = np.unique(values)
    if len(values) > _MOST_VALUES:  # it still has the variable's labels, but no exact route
        return pt.eq(variable[..., None], values).any(axis=-1)
    tests = [pt.eq(variable, value) for value in values]
    return functools.reduce(operator.or_, tests) if tests else pt.neq(variable, variable)


def _as_draws(value: Any) -> Any:
    """The same, with draws in place of any stand-ins."""
    if type(value) is _StandIn:
        return value.draws
    if type(value) in (list, tuple):
        return type(value)(map(_as_draws, value))
    if type(value) is dict:
        return {key: _as_draws(entry) for key, entry in value.items()}
    return value


def _traced(method: Callable[..., Any]) -> Callable[..., Any]:
    """Use the method during the call, and afterwards the draws' own."""

    @functools.wraps(method)
    def either(self: _StandIn, *arguments: Any, **options: Any) -> Any:
        if self.call.is_over:
            return getattr(self.draws, method.__name__)(*_as_draws(arguments), **_as_draws(options))
        try:
            return method(self, *arguments, **options)
        except Exception:
            self.call.was_refused = True
            raise

    return either


def _refused(name: str) -> Callable[..., Any]:
    def refuse(*_: Any, **__: Any) -> Any:
        raise _NotTraceable

    refuse.__name__ = name
    return _traced(refuse)


class _StandIn(NDArrayOperatorsMixin):
    """A batch of a variable. One with `labels` holds codes, which the function sees as those."""

    def __init__(self, call: _Call, variable: Variable, draws: Array, labels: Any = None) -> None:
        self.call, self.variable, self.draws, self.labels = call, variable, draws, labels

    @property  # type: ignore[misc]
    def __class__(self) -> Any:
        """A function that asks `isinstance` must go the way that it goes for real draws."""
        return np.ndarray

    __array__, __bool__, __iter__ = map(_refused, ("__array__", "__bool__", "__iter__"))
    __setitem__, __reduce_ex__ = map(_refused, ("__setitem__", "__reduce_ex__"))

    def __getattr__(self, name: str) -> Any:
        if self.call.is_over:
            return getattr(self.draws, name)
        self.call.was_refused |= hasattr(self.draws, name)
        raise AttributeError(name)

    def __repr__(self) -> str:
        return repr(self.draws)

    def __len__(self) -> int:
        return len(self.draws) if self.call.is_over else _BATCH

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *self.draws.shape[1:])

    @property
    def ndim(self) -> int:
        return self.draws.ndim

    @_traced
    def __getitem__(self, key: Any) -> _StandIn:
        key = key if isinstance(key, tuple) else (key,)
        if any(type(part) is _StandIn for part in key):
            raise _NotTraceable
        key = tuple(
            np.asarray(part) if isinstance(part, list) or hasattr(part, "to_numpy") else part
            for part in key
        )
        draws = self.draws[key]
        if isinstance(key[0], slice) and key[0] == slice(None):
            key = key[1:]
        elif key[0] is not Ellipsis:
            raise _NotTraceable
        # Index arrays that a slice parts would move in front of the batch axis.
        if draws.shape != (len(self.draws), *np.shape(self.draws[0, ...][key])):
            raise _NotTraceable
        key = tuple(np.flatnonzero(part) if _is_mask(part) else part for part in key)
        return _StandIn(self.call, self.variable[key], draws, self.labels)

    @_traced
    def reshape(self, *shape: Any) -> _StandIn:
        first, *rest = shape[0] if isinstance(shape[0], tuple) else shape
        if first not in (_BATCH, -1):
            raise _NotTraceable
        draws = self.draws.reshape(len(self.draws), *rest)
        return _StandIn(self.call, self.variable.reshape(draws.shape[1:]), draws, self.labels)

    def _reduced(self, name: str, axis: Any = None) -> _StandIn:
        axes = [int(given) % self.ndim - 1 for given in np.ravel(0 if axis is None else axis)]
        if -1 in axes or self.labels is not None:
            raise _NotTraceable
        variable = self.variable
        if name in ("any", "all") and variable.dtype != "bool":
            variable = pt.neq(variable, 0)
        draws = getattr(self.draws, name)(axis=axis)
        return _StandIn(self.call, getattr(variable, name)(axis=axes), draws)

    @_traced
    def any(self, axis: Any = None) -> _StandIn:
        return self._reduced("any", axis)

    @_traced
    def all(self, axis: Any = None) -> _StandIn:
        return self._reduced("all", axis)

    @_traced
    def max(self, axis: Any = None) -> _StandIn:
        return self._reduced("max", axis)

    @_traced
    def min(self, axis: Any = None) -> _StandIn:
        return self._reduced("min", axis)

    def _where_labels(self, test: Callable[[Any], Any]) -> _StandIn:
        variable = _one_of(self.variable, np.flatnonzero(test(self.labels)))
        return _StandIn(self.call, variable, np.asarray(test(self.draws)))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if self.call.is_over:
            return function(*_as_draws(args), **_as_draws(options))
        return self._function(function, args, options)

    @_traced
    def _function(self, function: Any, args: Any, options: Any) -> Any:
        if args[0] is self and function in _REDUCTIONS:
            return self._reduced(_REDUCTIONS[function], *args[1:], **options)
        if args[0] is not self or function is not np.isin or len(args) != 2 or options:
            raise _NotTraceable
        if self.labels is not None:
            return self._where_labels(lambda labels: np.isin(labels, args[1]))
        return _StandIn(self.call, _one_of(self.variable, args[1]), np.isin(self.draws, args[1]))

    @_traced
    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        stand_ins = [value for value in inputs if type(value) is _StandIn]
        if method != "__call__" or options or any(value.ndim != self.ndim for value in stand_ins):
            raise _NotTraceable
        if any(value.labels is not None for value in stand_ins):
            others = [value for value in inputs if value is not self]
            if len(stand_ins) > 1 or ufunc not in _COMPARISONS or any(map(np.ndim, others)):
                raise _NotTraceable
            return self._where_labels(
                lambda labels: ufunc(*(labels if value is self else value for value in inputs))
            )
        operands = list(map(self._operand, inputs))
        if ufunc in _LOGIC and any(operand.dtype != "bool" for operand in operands):
            raise _NotTraceable
        variable = (_COMPARISONS | _LOGIC | _ARITHMETIC)[ufunc](*operands)
        draws = ufunc(*_as_draws(inputs))
        if (draws.dtype == bool) != (variable.dtype == "bool"):  # as for a sum of two booleans
            raise _NotTraceable
        return _StandIn(self.call, variable, draws)

    def _operand(self, value: Any) -> Variable:
        """A value's expression for one draw."""
        if type(value) is _StandIn:
            variable = value.variable
            # PyTensor stretches an axis of length 1 only if it knows that length beforehand.
            ones = [
                axis
                for axis, length in enumerate(value.shape[1:])
                if length == 1 and variable.type.shape[axis] is None
            ]
            return pt.specify_broadcastable(variable, *ones) if ones else variable
        array = np.array(value)
        if array.ndim == self.ndim and len(array) == 1:
            array = array[0, ...]
        if array.ndim >= self.ndim or array.dtype.kind not in "biuf":
            raise _NotTraceable
        return pt.constant(array, dtype=array.dtype.name)


def _is_mask(index: object) -> bool:
    return isinstance(index, np.ndarray) and index.dtype == bool and index.ndim == 1


def expression_of(
    event: Callable[[Any], Any],
    variables: Sequence[Variable],
    labels: Mapping[int, Array],
    draws: Mapping[int, Array],
) -> Variable | None:
    """The event on one draw of the variables, or None if it cannot be traced.

    `draws` holds a few of each variable, as codes where it has `labels`.
    """
    call, stand_ins = _Call(), {}
    for number, variable in enumerate(variables):
        values = draws[number].copy()
        if number in labels:
            values = labels[number][values.astype(int)]
        stand_ins[number] = _StandIn(call, variable, values, labels.get(number))
    try:
        with np.errstate(all="ignore"):
            returned = event(stand_ins)
    except Exception:  # it does something that a stand-in cannot, and any fault shows on real draws
        return None
    finally:
        call.is_over = True
    if call.was_refused or type(returned) is not _StandIn or returned.labels is not None:
        return None
    return returned.variable
