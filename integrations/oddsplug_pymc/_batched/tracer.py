"""The trial run that turns a graph into steps."""

from __future__ import annotations

import copy
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.scan.op import Scan
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.type import TensorType

from oddsplug_pymc._batched import indexing, rules
from oddsplug_pymc._batched.gaussian import GAUSSIANS
from oddsplug_pymc._batched.random import check_known, drawn_shape, rejection_sampler, sampler
from oddsplug_pymc._batched.scan import unrolled
from oddsplug_pymc._batched.values import Function, Step, Unbatchable, Value, agrees
from oddsplug_pymc._graph.rewriting import rejects
from oddsplug_pymc._graph.samplers import has_scalar_signature, library_name
from oddsplug_pymc._graph.walking import Node, Variable, nodes_in_order, op_name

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
    except (NotImplementedError, OverflowError, TypeError) as error:  # the Python backend's limits
        raise Unbatchable(f"the operation {type(node.op).__name__}") from error
    return [
        np.asarray(cell[0], variable.dtype) if isinstance(variable.type, TensorType) else cell[0]
        for variable, cell in zip(node.outputs, storage, strict=True)
    ]


@dataclass(frozen=True)
class _RowByRow:
    node: Node
    varies: list[bool]
    output: int

    def __call__(self, *arrays: Any) -> Any:
        pairs = list(zip(arrays, self.varies, strict=True))
        rows = range(len(arrays[self.varies.index(True)]))
        inputs = ([array[row, ...] if varies else array for array, varies in pairs] for row in rows)
        return np.stack([_perform(self.node, operand)[self.output] for operand in inputs])


def _as_dtype(function: Function, dtype: Any) -> Function:
    return lambda *arrays: np.asarray(function(*arrays), dtype)


class Tracer:
    def __init__(self, rows: int) -> None:
        self._rows = rows
        self.steps: list[Step] = []
        self.foreign: list[Any] = []  # the samplers that are not PyMC's or PyTensor's
        self._rng = np.random.default_rng(0)
        self._checked: dict[tuple[Any, ...], list[Function]] = {}
        # What a scan works out anew at each step from the same values is worked out once.
        self._constants: dict[Variable, Value] = {}
        self._computed: dict[tuple[Any, ...], list[Value]] = {}

    def run(self, values: dict[Variable, Value], out: list[Variable]) -> list[Value]:
        """The values of a graph's outputs. `values` has its inputs', and gains all the others."""

        def value_of(variable: Variable) -> Value:
            if variable in values:
                return values[variable]
            if variable not in self._constants:
                # PyTensor may later lock its own array, and NumPy then refuses views of it.
                self._constants[variable] = Value(copy.copy(variable.data))
            return self._constants[variable]

        for node in nodes_in_order(out, values):
            outputs = self._apply(node, list(map(value_of, node.inputs)))
            values.update(zip(node.outputs, outputs, strict=True))
        return list(map(value_of, out))

    def step(
        self, function: Function, inputs: list[Value], generator: Value | None = None, **traits: Any
    ) -> Value:
        if len(self.steps) >= _MOST_STEPS:
            raise Unbatchable("a very long scan")
        leading = () if generator is None else (self._rng, self._rows)
        output = Value(function(*leading, *(value.sample for value in inputs)), varies=True)
        self.steps.append(Step(function, tuple(inputs), output, generator, **traits))
        return output

    def derived(self, function: Function, value: Value) -> Value:
        """A step if the value varies, and else a constant."""
        return self.step(function, [value]) if value.varies else Value(function(value.sample))

    def _apply(self, node: Node, inputs: list[Value]) -> list[Value]:
        op = node.op
        if isinstance(op, RandomVariable):
            if type(op).__name__ in GAUSSIANS:
                return [Value(None), GAUSSIANS[type(op).__name__](self, node, inputs)]
            return [Value(None), self._random(op, *inputs)]
        if isinstance(op, OpFromGraph) and rejects(op):
            return [self._truncated(op, *inputs), *(Value(None) for _ in node.outputs[1:])]
        if isinstance(op, OpFromGraph):
            return self.run(dict(zip(op.inner_inputs, inputs, strict=True)), op.inner_outputs)
        if isinstance(op, Scan):
            return unrolled(self, node, inputs)
        key = node, *inputs
        if key not in self._computed:
            self._computed[key] = self._deterministic(node, inputs)
        return self._computed[key]

    def _check_sampler(self, op: Any) -> None:
        check_known(op)

    def _random(self, op: Any, generator: Value, size: Value, *parameters: Value) -> Value:
        self._check_sampler(op)
        is_scalar, is_foreign = has_scalar_signature(op), not library_name(op)
        if is_foreign:
            self.foreign.append(op)
        inputs = list(parameters)
        for_shape = functools.partial(sampler, op, inputs)
        function = for_shape(drawn_shape(op, size, inputs))
        return self.step(function, inputs, generator, for_shape=for_shape if is_scalar else None)

    def _truncated(self, op: Any, *inputs: Value) -> Value:
        if not isinstance(op.base_rv_op, RandomVariable):
            raise Unbatchable("rejection sampling from a compound distribution")
        check_known(op.base_rv_op)
        generator, size, *rest = inputs
        if not (has_scalar_signature(op.base_rv_op) and library_name(op.base_rv_op)):
            raise Unbatchable(f"rejection sampling from a {op.base_rv_op.name} distribution")
        for_shape = functools.partial(rejection_sampler, op, rest)
        function = for_shape(drawn_shape(op.base_rv_op, size, rest[:-2]))
        return self.step(function, rest, generator, for_shape=for_shape)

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
                Value(np.zeros_like(output) if name == "AllocEmpty" else output)
                for output in outputs
            ]
        functions = self._functions(node, inputs)
        if rules.is_cellwise(node):
            return [self.step(functions[0], inputs, for_shape=lambda _: functions[0])]
        picks = None
        if rules.rule_for(node) is indexing.read and not any(v.varies for v in inputs[1:]):
            picks = functools.partial(indexing.cells_read, node, inputs)
        loops = op_name(node) if isinstance(functions[0], _RowByRow) else ""
        loops = type(op.core_op).__name__ if loops == "Blockwise" else loops
        return [self.step(function, inputs, picks=picks, loops=loops) for function in functions]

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
        rows = [_perform(node, [value.row(row) for value in inputs]) for row in range(self._rows)]
        function = rule(node, inputs, np.shape(rows[0][0]))
        if function is None or len(node.outputs) > 1:
            return [_RowByRow(node, varies, output) for output in range(len(node.outputs))]
        expected = np.stack([outputs[0] for outputs in rows])
        function = _as_dtype(function, expected.dtype)
        try:
            same = agrees(function(*(value.sample for value in inputs)), expected)
        except (ValueError, IndexError, TypeError):  # PyTensor managed, so the rule is at fault
            same = False
        if not same:
            raise Unbatchable(f"this use of the operation {type(node.op).__name__}")
        return [function]


def _key(constant: Value) -> tuple[Any, ...]:
    sample = constant.sample
    small = isinstance(sample, np.ndarray | np.generic) and sample.size <= 16
    return (sample.tobytes(),) if small else (constant,)
