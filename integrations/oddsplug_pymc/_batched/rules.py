"""The batched form of each deterministic operation.

A rule gets a node, the trial values of its inputs and the shape of its output in one draw. It
returns a function of the inputs, or None to leave the node to PyTensor, row by row.
"""

from __future__ import annotations

import functools
import importlib
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pytensor.tensor.elemwise import Elemwise
from scipy import special

from oddsplug_pymc._batched import indexing
from oddsplug_pymc._batched.values import (
    Function,
    Shape,
    Unbatchable,
    Value,
    padded,
    with_batch_axis,
)
from oddsplug_pymc._graph.walking import Node, nodes_in_order

Rule = Callable[[Node, list[Value], Shape], Function | None]

_MANY_ROWS, _SHORT_ROW, _FEW_CELLS = 1000, 100, 12
# Scalar operations for which PyTensor names no NumPy function.
_UNNAMED: dict[str, Function] = {
    "Cast": np.asarray,
    "Identity": np.asarray,
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Softplus": lambda x: np.logaddexp(0, x),
    "Log1mexp": lambda x: np.where(x < -np.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}


def _numpy_function(scalar_op: Any) -> Any:
    if type(scalar_op).__name__ == "Composite":
        return _composite(scalar_op)
    spec = getattr(scalar_op, "nfunc_spec", None)
    if spec is None or type(scalar_op).__name__ in _UNNAMED:
        return _UNNAMED.get(type(scalar_op).__name__)
    module, _, name = spec[0].rpartition(".")
    return getattr(importlib.import_module(module or "numpy"), name)


def _composite(op: Any) -> Function | None:
    """A small scalar graph, such as the rewrites make of a whole power."""
    nodes = nodes_in_order(op.outputs)
    functions = [_elementwise(node, [], ()) for node in nodes]
    if None in functions or len(op.outputs) > 1:
        return None

    def function(*arrays: Any) -> Any:
        values = dict(zip(op.inputs, arrays, strict=True))
        for node, evaluate in zip(nodes, functions, strict=True):
            assert evaluate is not None
            output = evaluate(*(values.get(v, getattr(v, "data", None)) for v in node.inputs))
            values[node.outputs[0]] = np.asarray(output, node.outputs[0].dtype)
        return values[op.outputs[0]]

    return function


def is_cellwise(node: Node) -> bool:
    """Whether the node's function is NumPy's, and so takes inputs of any one shape."""
    single = isinstance(node.op, Elemwise) and len(node.outputs) == 1
    return single and _numpy_function(node.op.scalar_op) is not None


def _require_fixed(values: list[Value], what: str) -> None:
    if any(value.varies for value in values):
        raise Unbatchable(f"a random {what}")


def _elementwise(node: Node, inputs: list[Value], shape: Shape) -> Function | None:
    scalar_op, dtype = getattr(node.op, "scalar_op", node.op), np.dtype(node.outputs[0].dtype)
    function = _numpy_function(scalar_op)
    if function is None:
        return None
    if isinstance(function, np.ufunc) and function.nout == 1 and dtype.kind != "b":
        # Else exp(int8) is a float16, and two booleans add up to one before a third term is met.
        function = functools.partial(function, dtype=dtype)
    if type(scalar_op).__name__ in ("Add", "Mul") and len(node.inputs) != 2:
        return lambda *arrays: functools.reduce(function, arrays)
    return function  # type: ignore[no-any-return]


def _axes(node: Node, inputs: list[Value]) -> tuple[int, ...]:
    """The node's axis or axes in the batch. PyTensor 2 passes some as an input."""
    ndim = len(inputs[0].shape)
    axis = node.op.axis if hasattr(node.op, "axis") else inputs[1].sample
    return tuple(
        int(one_axis) % ndim + 1 for one_axis in np.ravel(range(ndim) if axis is None else axis)
    )


def _reduce(node: Node, inputs: list[Value], shape: Shape) -> Function | None:
    function = _numpy_function(node.op.scalar_op)
    dtype = getattr(node.op, "acc_dtype", None) or node.outputs[0].dtype
    if not isinstance(function, np.ufunc):
        return None
    if math.prod(inputs[0].shape) == math.prod(shape) > 0:  # one term, as in the sum of an AR(1)
        return _reshape(node, inputs, shape)
    reduce = functools.partial(function.reduce, axis=_axes(node, inputs), dtype=dtype)
    cells = math.prod(inputs[0].shape)
    if function not in (np.maximum, np.minimum) or shape or not cells:
        return reduce

    def extreme(x: Any) -> Any:
        """NumPy's `reduce` is several times slower than these over the short rows of a batch."""
        if cells <= _FEW_CELLS:
            return functools.reduce(function, x.reshape(len(x), cells).T)
        if not x.flags.c_contiguous:
            return reduce(x)
        return function.reduceat(x.ravel(), np.arange(0, x.size, cells))

    return extreme


def _along_axis(function: Function) -> Rule:
    def rule(node: Node, inputs: list[Value], shape: Shape) -> Function | None:
        _require_fixed(inputs[1:], "axis")
        axes = _axes(node, inputs)
        return (lambda x, *_: function(x, axis=axes[0])) if len(axes) == 1 else None

    return rule


def _cumsum(x: Any, axis: int) -> Any:
    """NumPy's very sums. Over many short rows, a column at a time is about three times as fast."""
    length = x.shape[axis]
    has_many_short_rows = length <= _SHORT_ROW and x.size >= _MANY_ROWS * length
    if not (has_many_short_rows and x.dtype.kind == "f" and x.flags.c_contiguous):
        return np.cumsum(x, axis)
    sums = x.copy()
    for before, column in itertools.pairwise(np.moveaxis(sums, axis, 0)):
        column += before
    return sums


def _cumulate(node: Node, inputs: list[Value], shape: Shape) -> Function | None:
    return _along_axis(_cumsum if node.op.mode == "add" else np.cumprod)(node, inputs, shape)


def _reshape(node: Node, inputs: list[Value], shape: Shape) -> Function:
    _require_fixed(inputs[1:], "shape")
    return lambda x, *_: x.reshape(len(x), *shape)


def _shuffle(node: Node, inputs: list[Value], shape: Shape) -> Function:
    kept = [place + 1 for place in node.op.new_order if place != "x"]
    order = [0, *kept, *(axis + 1 for axis in range(len(inputs[0].shape)) if axis + 1 not in kept)]
    return lambda x: x.transpose(order).reshape(len(x), *shape)


def broadcast(shape: Shape) -> Function:
    return lambda x, *_: np.broadcast_to(padded(x, len(shape)), (len(x), *shape))


def _alloc(node: Node, inputs: list[Value], shape: Shape) -> Function:
    _require_fixed(inputs[1:], "shape")
    return broadcast(shape)


def _join(node: Node, inputs: list[Value], shape: Shape) -> Function:
    first = 0 if hasattr(node.op, "axis") else 1
    _require_fixed(inputs[:first], "axis")
    axis = int(inputs[0].sample if first else node.op.axis) % len(shape) + 1
    varies = [value.varies for value in inputs]
    return lambda *arrays: np.concatenate(with_batch_axis(arrays, varies)[first:], axis=axis)


def _make_vector(node: Node, inputs: list[Value], shape: Shape) -> Function:
    if len(inputs) == 1:
        return lambda x: x[:, None]
    varies = [value.varies for value in inputs]
    return lambda *arrays: np.stack(with_batch_axis(arrays, varies), axis=1)


def _diagonal(node: Node, inputs: list[Value], shape: Shape) -> Function:
    return lambda x: x.diagonal(node.op.offset, node.op.axis1 + 1, node.op.axis2 + 1)


def _dot(node: Node, inputs: list[Value], shape: Shape) -> Function | None:
    left, right = inputs
    if min(len(left.shape), len(right.shape)) < 2:
        return None
    if len(left.shape) == 2 and not left.varies and right.shape[-1] == 1:
        return lambda a, b: (b[..., 0] @ a.T)[..., None]  # one large product, not many small
    if len(right.shape) == 2 and not right.varies:
        return lambda a, b: (a.reshape(-1, a.shape[-1]) @ b).reshape(len(a), *shape)
    return np.matmul


def _blockwise(node: Node, inputs: list[Value], shape: Shape) -> Function | None:
    core = node.op.core_op
    if type(core).__name__ == "Dot":
        return _dot(node, inputs, shape)
    if type(core).__name__ == "Cholesky":
        return functools.partial(np.linalg.cholesky, upper=not core.lower)
    return None


def _checked(node: Node, inputs: list[Value], shape: Shape) -> Function:
    varies = [value.varies for value in inputs]

    def function(*arrays: Any) -> Any:
        if not all(np.all(condition) for condition in arrays[1:]):
            raise node.op.exc_type(node.op.msg)
        return with_batch_axis(arrays, varies)[0]

    return function


def _same_shape_row_by_row(node: Node, inputs: list[Value], shape: Shape) -> None:
    """The rule for operations whose output shapes follow from their input shapes alone."""


# By class name, since the two generations of PyTensor do not have the same classes.
_RULES: dict[str, Rule] = {
    "Elemwise": _elementwise,
    "ScalarOp": _elementwise,
    "CAReduce": _reduce,
    "DimShuffle": _shuffle,
    "Alloc": _alloc,
    "Join": _join,
    "MakeVector": _make_vector,
    "ExtractDiag": _diagonal,
    "Dot": _dot,
    "Blockwise": _blockwise,
    "CheckAndRaise": _checked,
    "CumOp": _cumulate,
    "Argmax": _along_axis(np.argmax),
    "SortOp": _along_axis(np.sort),
    "ArgSortOp": _along_axis(np.argsort),
    "Softmax": _along_axis(special.softmax),
    "LogSoftmax": _along_axis(special.log_softmax),
    **dict.fromkeys(("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"), indexing.read),
    **dict.fromkeys(
        ("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"), indexing.write
    ),
    **dict.fromkeys(
        ("Reshape", "SpecifyShape", "JoinDims", "SplitDims", "TypeCastingOp", "DeepCopyOp"),
        _reshape,
    ),
    **dict.fromkeys(("ScalarFromTensor", "TensorFromScalar"), _reshape),
    **dict.fromkeys(("SearchsortedOp", "Eigh", "MatrixInverse", "Det"), _same_shape_row_by_row),
}


def rule_for(node: Node) -> Rule:
    for kind in type(node.op).__mro__:
        if kind.__name__ in _RULES and kind.__module__.startswith("pytensor."):
            return _RULES[kind.__name__]
    raise Unbatchable(f"the operation {type(node.op).__name__}")
