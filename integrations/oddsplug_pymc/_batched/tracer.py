"""The trial run that turns a graph into steps."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.scan.op import Scan
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.type import TensorType

from oddsplug_pymc._batched import indexing, rules
from oddsplug_pymc._batched.random import is_scalar, sampler, sampler_of_shape
from oddsplug_pymc._batched.scan import unrolled
from oddsplug_pymc._batched.values import Function, Shape, Step, Unbatchable, Value
from oddsplug_pymc._graphs import Node, Variable, nodes_in_order

TRIAL_ROWS = 3
_MOST_STEPS = 200_000


def _perform(node: Node, inputs: list[Any]) -> list[Any]:
    """PyTensor's own result for one draw."""
    typed = [
        np.asarray(value)[()] if type(variable.type).__name__ == "ScalarType" else value
        for variable, value in zip(node.inputs, inputs, strict=True)
    ]
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        node.op.perform(node, typed, storage)
    except NotImplementedError as error:
        raise Unbatchable(f"the operation {type(node.op).__name__}") from error
    return [
        np.asarray(cell[0], variable.dtype) if isinstance(variable.type, TensorType) else cell[0]
        for variable, cell in zip(node.outputs, storage, strict=True)
    ]


def _row_by_row(node: Node, varies: list[bool], output: int) -> Function:
    def function(*arrays: Any) -> Any:
        rows = range(len(arrays[varies.index(True)]))
        pairs = list(zip(arrays, varies, strict=True))
        return np.stack(
            [_perform(node, [a[row, ...] if v else a for a, v in pairs])[output] for row in rows]
        )

    return function


def _as_dtype(function: Function, dtype: Any) -> Function:
    return lambda *arrays: np.asarray(function(*arrays), dtype)


def _agrees(found: Any, expected: Any) -> bool:
    if found.shape != expected.shape:
        return False
    if expected.dtype.kind != "f":
        return bool(np.array_equal(found, expected))
    tolerance = 1e4 * float(np.finfo(expected.dtype).eps)
    scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return bool(np.allclose(found, expected, tolerance, tolerance * scale, equal_nan=True))


class Tracer:
    def __init__(self) -> None:
        self.steps: list[Step] = []
        self._rng = np.random.default_rng(0)
        self._checked: dict[tuple[Any, ...], list[Function]] = {}
        # What a scan works out anew at each step from the same values is worked out once.
        self._constants: dict[Variable, Value] = {}
        self._computed: dict[tuple[Any, ...], list[Value]] = {}

    def run(self, inputs: list[Variable], given: list[Value], out: list[Variable]) -> list[Value]:
        """The values of a graph's outputs."""
        values: dict[Variable, Value] = dict(zip(inputs, given, strict=True))

        def value_of(variable: Variable) -> Value:
            if variable in values:
                return values[variable]
            return self._constants.setdefault(variable, Value(variable.data))

        for node in nodes_in_order(out, values):
            outputs = self._apply(node, list(map(value_of, node.inputs)))
            values.update(zip(node.outputs, outputs, strict=True))
        return list(map(value_of, out))

    def step(
        self, function: Function, inputs: list[Value], generator: Value | None = None, **traits: Any
    ) -> Value:
        if len(self.steps) >= _MOST_STEPS:
            raise Unbatchable("a very long scan")
        leading = () if generator is None else (self._rng, TRIAL_ROWS)
        output = Value(function(*leading, *(value.sample for value in inputs)), varies=True)
        self.steps.append(Step(function, tuple(inputs), output, generator, **traits))
        return output

    def _apply(self, node: Node, inputs: list[Value]) -> list[Value]:
        op = node.op
        if isinstance(op, RandomVariable):
            return [Value(None), self._random(node, *inputs)]
        if isinstance(op, OpFromGraph):
            return self.run(op.inner_inputs, inputs, op.inner_outputs)
        if isinstance(op, Scan):
            return unrolled(self, node, inputs)
        key = node, *inputs
        if key not in self._computed:
            self._computed[key] = self._deterministic(node, inputs)
        return self._computed[key]

    def _random(self, node: Node, generator: Value, size: Value, *parameters: Value) -> Value:
        def for_shape(shape: Shape) -> Function:
            ndims = [len(shape) if value.varies else None for value in parameters]
            return sampler_of_shape(node.op, ndims, shape)

        inputs, remake = list(parameters), for_shape if is_scalar(node.op) else None
        return self.step(sampler(node, size, inputs), inputs, generator, for_shape=remake)

    def _deterministic(self, node: Node, inputs: list[Value]) -> list[Value]:
        op, name = node.op, type(node.op).__name__
        library = type(getattr(op, "core_op", op)).__module__.startswith(("pytensor.", "pymc."))
        if not library or name == "FromFunctionOp" or op.destroy_map:
            raise Unbatchable(f"the Python function of {op}")
        if name in ("Shape", "Shape_i"):
            shape = np.array(inputs[0].shape, dtype=np.int64)
            return [Value(shape if name == "Shape" else shape[op.i, ...])]
        if type(getattr(op, "scalar_op", None)).__name__ == "Second":
            return [self._filled(*inputs)]
        if not any(value.varies for value in inputs):
            outputs = _perform(node, [value.sample for value in inputs])
            return [
                Value(np.zeros_like(each) if name == "AllocEmpty" else each) for each in outputs
            ]
        functions = self._functions(node, inputs)
        if rules.is_cellwise(node):
            return [self.step(functions[0], inputs, for_shape=lambda _: functions[0])]
        picks = None
        if rules.rule_for(node) is indexing.read and not any(v.varies for v in inputs[1:]):
            picks = functools.partial(indexing.cells_read, node, inputs)
        return [self.step(function, inputs, picks=picks) for function in functions]

    def _filled(self, model: Value, filling: Value) -> Value:
        """`zeros_like` and its kin need only a shape, so no draw is made for them."""
        shape = np.broadcast_shapes(model.shape, filling.shape)
        if filling.varies:
            return self.step(rules.broadcast(shape), [filling])
        return Value(np.broadcast_to(filling.sample, shape))

    def _functions(self, node: Node, inputs: list[Value]) -> list[Function]:
        """A function for each output, which agrees with PyTensor on the trial rows."""
        # A scan meets a node at every step. Its rule stands while shapes and indices stay the same.
        uses_constants = not hasattr(node.op, "scalar_op")
        key = node, *((v.shape, v.varies or (uses_constants and _key(v))) for v in inputs)
        if key not in self._checked:
            self._checked[key] = self._checked_functions(node, inputs)
        return self._checked[key]

    def _checked_functions(self, node: Node, inputs: list[Value]) -> list[Function]:
        rule, varies = rules.rule_for(node), [value.varies for value in inputs]
        rows = [_perform(node, [value.row(row) for value in inputs]) for row in range(TRIAL_ROWS)]
        function = rule(node, inputs, np.shape(rows[0][0]))
        if function is None or len(node.outputs) > 1:
            return [_row_by_row(node, varies, output) for output in range(len(node.outputs))]
        expected = np.stack([outputs[0] for outputs in rows])
        function = _as_dtype(function, expected.dtype)
        try:
            agrees = _agrees(function(*(value.sample for value in inputs)), expected)
        except (ValueError, IndexError, TypeError):  # PyTensor managed, so the rule is at fault
            agrees = False
        if not agrees:
            raise Unbatchable(f"this use of the operation {type(node.op).__name__}")
        return [function]


def _key(constant: Value) -> tuple[Any, ...]:
    sample = constant.sample
    small = isinstance(sample, np.ndarray | np.generic) and sample.size <= 16
    return (sample.tobytes(),) if small else (constant,)
