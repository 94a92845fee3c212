"""The whole traced graph against PyMC's own function, on the same random draws.

The function is compiled with all of PyMC's rewrites, for PyTensor's Python backend. Each random
variable becomes an input, and its parameters become outputs.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
from pymc.pytensorf import compile as compile_as_pymc
from pytensor.compile.mode import Mode
from pytensor.tensor.type import TensorType

from oddsplug_pymc._batched.values import Unbatchable, Value, agrees
from oddsplug_pymc._graph.walking import (
    Node,
    Variable,
    is_generator,
    nodes_in_order,
    op_name,
    rebuilt,
)

_MODE = Mode(linker="py", optimizer="fast_run").excluding(
    "fusion", "inplace", "BlasOpt", "cxx_only"
)


def _random_nodes(outputs: Sequence[Variable]) -> dict[object, Node]:
    """The random nodes, keyed by generator and order of use, which no rewrite changes."""
    keys: dict[Variable, object] = {}
    nodes_by_key: dict[object, Node] = {}
    for node in nodes_in_order(outputs):
        if generators := [
            keys.get(operand, operand) for operand in node.inputs if is_generator(operand)
        ]:
            nodes_by_key[frozenset(generators), type(node.op)] = node
            advanced = filter(is_generator, node.outputs)
            keys.update(
                (generator, (frozenset(generators), k)) for k, generator in enumerate(advanced)
            )
    return nodes_by_key


def _tensors(variables: Sequence[Variable]) -> list[Variable]:
    return [variable for variable in variables if isinstance(variable.type, TensorType)]


def _is_buffer(variable: Variable) -> bool:
    """A scan's room for its outputs holds whatever was in memory."""
    return op_name(variable.owner) == "IncSubtensor" and (
        op_name(variable.owner.inputs[0].owner) == "AllocEmpty"
    )


def check_against_pymc(
    written: Sequence[Variable],
    traced: Sequence[Variable],
    kept: Sequence[Variable],
    values: Mapping[Variable, Value],
    rows: int,
) -> None:
    """`values` are those of the `traced` graph, which came from the `written` one by rewrites."""
    drawn: dict[Variable, Variable] = {}
    compared = list(zip(written, traced, strict=True))
    ours = _random_nodes(traced)
    for key, node in _random_nodes(written).items():
        if key in ours and len(node.inputs) == len(ours[key].inputs):
            drawn.update(zip(_tensors(node.outputs), _tensors(ours[key].outputs), strict=True))
            pairs = zip(_tensors(node.inputs), _tensors(ours[key].inputs), strict=True)
            compared += [pair for pair in pairs if not _is_buffer(pair[0])]
    inputs = {variable: variable.type() for variable in [*kept, *drawn]}
    outputs = rebuilt([theirs for theirs, _ in compared], inputs)
    # A variable that the rewrites dropped, as only its shape is read, is left to be drawn.
    loose = {v for node in nodes_in_order(outputs) for v in node.inputs if is_generator(v)}
    seeded = {v: pytensor.shared(np.random.default_rng(0)) for v in loose if v.owner is None}
    quiet = pytensor.config.change_flags(cxx="", on_opt_error="ignore")
    with quiet, warnings.catch_warnings(action="ignore"):
        try:
            function = compile_as_pymc(
                list(inputs.values()),
                rebuilt(outputs, seeded),
                mode=_MODE,
                on_unused_input="ignore",
            )
            expected: list[Any] = [
                function(
                    *(np.array(values[drawn.get(operand, operand)].row(row)) for operand in inputs)
                )
                for row in range(rows)
            ]
        except Exception as error:  # PyMC's own path then reports it, if it is the model's fault
            raise Unbatchable("a graph that could not be checked against PyMC") from error
    for (_, variable), column in zip(compared, zip(*expected, strict=True), strict=True):
        value = values.get(variable) or Value(variable.data)
        batched = np.stack([value.row(row) for row in range(rows)])
        if not agrees(batched, np.stack(column).astype(variable.dtype)):
            raise Unbatchable("a graph whose batched form differs from PyMC's")
