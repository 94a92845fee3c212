"""Labelling events with the model's dims and coords, only where the match is certain."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

from oddsplug._labels import Axes, Axis
from oddsplug._typing import Array
from oddsplug_pymc._events import Reader
from oddsplug_pymc._graphs import Model, Variable, nodes_in_order

_Known = list[Axis | None]
_PROBED_CELLS = 16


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


def _works_cell_by_cell(reader: Reader, values: Mapping[int, Array], number: int) -> bool:
    """Whether changing one cell of a variable changes that cell of the event and no other."""
    rows, cells, responds = values[number], values[number][0].size, False
    extremes = (False, True) if rows.dtype == bool else (0, 1, -(10**9), 10**9)
    for cell in np.unique(np.linspace(0, cells - 1, _PROBED_CELLS).astype(int)):
        answers = []
        for extreme in (rows.reshape(len(rows), -1)[:, cell], *extremes):
            probe = rows.reshape(len(rows), -1).copy()
            probe[:, cell] = np.asarray(extreme).astype(rows.dtype)
            copies = {key: value.copy() for key, value in values.items()}
            answers.append(np.asarray(reader(copies | {number: probe.reshape(rows.shape)})))
        changed = np.flatnonzero((np.array(answers) != answers[0]).any(axis=(0, 1)))
        if (changed != cell).any():
            return False
        responds |= len(changed) > 0
    return responds


def _function_axes(
    model: Model, reader: Reader, variables: list[Variable], values: Mapping[int, Array], axes: Axes
) -> _Known:
    shape = tuple(len(axis.labels) for axis in axes)
    for number in reader.numbers:
        declared = expression_axes(model, variables[number])
        if values[number].shape[1:] == shape and any(declared):
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                try:
                    if _works_cell_by_cell(reader, values, number):
                        return declared
                except Exception:  # the probe's values are far outside what the function expects
                    continue
    return [None] * len(axes)


def event_axes(
    model: Model, reader: Reader, variables: list[Variable], values: Mapping[int, Array], axes: Axes
) -> Axes:
    """`axes` as read from a trial batch of `values`, with the model's names where they apply."""
    if reader.function is None:
        known = expression_axes(model, variables[reader.numbers[0]])
    else:
        known = _function_axes(model, reader, variables, values, axes)

    def best(plain: Axis, axis: Axis | None) -> Axis:
        if axis is not None and not axis.labels:  # a dim with a length and no labels
            return Axis(axis.name, plain.labels)
        return axis if axis is not None and len(axis.labels) == len(plain.labels) else plain

    return tuple(best(*pair) for pair in zip(axes, known, strict=True))
