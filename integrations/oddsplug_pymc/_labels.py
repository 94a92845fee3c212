"""Following the model's dims and coords through an expression, only where that is certain."""

from __future__ import annotations

from typing import Any

from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

from oddsplug.adapters import Axis
from oddsplug_pymc._graphs import Model, Variable, nodes_in_order

_Known = list[Axis | None]


def _declared(model: Model, variable: Variable) -> _Known | None:
    dims = getattr(variable.type, "dims", None)
    if dims is None and model.named_vars.get(variable.name) is variable:
        dims = model.named_vars_to_dims.get(variable.name)
    if dims is None:
        return None
    return [Axis.of(dim, model.coords.get(dim) or ()) if dim else None for dim in dims]


def _constant_index(variable: Variable) -> int:
    while not isinstance(variable, Constant):
        if variable.owner is None or type(variable.owner.op).__name__ != "ScalarFromTensor":
            raise LookupError
        (variable,) = variable.owner.inputs
    return int(variable.data)


def _sliced(node: Any, axes: _Known) -> _Known:
    index = indices_from_subtensor(list(map(_constant_index, node.inputs[1:])), node.op.idx_list)
    kept = [
        axis and Axis(axis.name, axis.labels[entry])
        for axis, entry in zip(axes, index, strict=False)
        if isinstance(entry, slice)
    ]
    return kept + axes[len(index) :]


def _through(node: Any, inputs: list[_Known]) -> _Known:
    """The axes of a node's output. Raises LookupError for an operation that may reorder them."""
    op = node.op
    if isinstance(op, Elemwise):
        choices = [{axis for axis in column if axis} for column in zip(*inputs, strict=True)]
        return [found.pop() if len(found) == 1 else None for found in choices]
    if isinstance(op, DimShuffle):
        return [None if place == "x" else inputs[0][place] for place in op.new_order]
    if isinstance(op, CAReduce) and op.axis is not None:
        return [axis for place, axis in enumerate(inputs[0]) if place not in op.axis]
    if isinstance(op, Subtensor):
        return _sliced(node, inputs[0])
    raise LookupError


def expression_axes(model: Model, expression: Variable) -> _Known:
    found: dict[Variable, _Known] = {}

    def axes_of(variable: Variable) -> _Known:
        unknown: _Known = [None] * getattr(variable.type, "ndim", 0)
        return _declared(model, variable) or found.get(variable, unknown)

    for node in nodes_in_order([expression]):
        try:
            found[node.outputs[0]] = _through(node, list(map(axes_of, node.inputs)))
        except LookupError:
            continue
    return axes_of(expression)
