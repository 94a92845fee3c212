"""The variables and expressions that `event` and `given` read, and the labels of their axes."""

from __future__ import annotations

from typing import Any

from pytensor.graph.basic import Constant
from pytensor.graph.basic import Variable as PyTensorVariable
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.subtensor import Subtensor, indices_from_subtensor

from oddsplug.adapters import Axis, warn
from oddsplug_pymc._graph.rewriting import changed
from oddsplug_pymc._graph.walking import Model, Variable, is_generator, nodes_in_order, reached
from oddsplug_pymc._model.view import View

_Known = list[Axis | None]


class Requests:
    """Collects the variables that events ask for."""

    def __init__(self, view: View) -> None:
        self._model, self._view = view.model, view
        self.variables: list[Variable] = []
        self.as_written: list[Variable] = []
        self.transformed: dict[str, str] = {}  # such as `y` for `log(y)`

    def warn_of_transformed(self) -> list[str]:
        return [
            warn(
                f"`{name}` stands for the response `{full}`, so the event gets those values and "
                f"not the column's own. To confirm that, write lambda **terms: terms[{full!r}] "
                f"in place of `{name}`."
            )
            for name, full in self.transformed.items()
        ]

    def _with_stand_ins(self, expression: Variable) -> Variable:
        if not self._view.stand_ins:
            return expression
        copies = {variable: variable for variable in self._model.named_vars.values()} | {
            **self._view.stand_ins
        }
        (copy,) = changed(
            [expression], lambda node, inputs: node.op.make_node(*inputs).outputs, copies.items()
        )
        return copy

    def _find(self, name: str) -> Variable | None:
        """Find a variable by its full name or, in a nested model, by the last part of it."""
        named = self._model.named_vars
        if name in named:
            return named[name]
        if name in self._view.aliases:
            alias = self._view.aliases[name]
            if alias.is_transformed:
                self.transformed[name] = alias.full_name
            return named[alias.full_name]
        matches = [
            full for full in named if name in (full.split("::")[-1], full.replace("::", "__"))
        ]
        if len(matches) > 1:
            raise ValueError(
                f"`{name}` could be any of {matches}. Spell it out, writing `__` for `::` in a "
                "parameter's name."
            )
        return named[matches[0]] if matches else None

    def _named(self, name: str, role: str) -> Variable:
        variable = self._find(name)
        if variable is None:
            text = (
                f"{role} names `{name}`, which is not a variable of the model. Its variables are "
                f"{list(self._model.named_vars)}."
            )
            if calls := [full for full in self._model.named_vars if f"({name}" in full]:
                text += (
                    f" `{calls[0]}` is on its own scale. To ask about it on that scale, write "
                    f"lambda **terms: terms[{calls[0]!r}] > level."
                )
            raise ValueError(text)
        return variable

    def _check_in_model(self, expression: Variable, role: str) -> None:
        """Another model's variables would be drawn from that model's prior."""
        in_model = set(reached(self._model.named_vars.values()))
        for variable in reached([expression], in_model):
            random = variable.owner is not None and any(map(is_generator, variable.owner.inputs))
            named_alike = variable.name in self._model.named_vars
            if variable not in in_model and variable.name and (random or named_alike):
                raise ValueError(
                    f"{role} uses `{variable.name}` of another model. pm.do and pm.observe return "
                    "a new model, so build the event from the model that you pass, or write it as "
                    "a function, as in lambda y: y > 0."
                )

    def find(self, event: object, role: str) -> int:
        """The number of the variable that a name or an expression stands for."""
        if isinstance(event, str):
            event = self._named(event, role)
        if not isinstance(event, PyTensorVariable):
            hint = " For equality write pm.math.eq(y, 0): y == 0 is plain False in PyTensor."
            raise TypeError(
                f"{role} must be a PyTensor expression, a variable's name or a function of "
                f"variables, not {event!r}.{hint if isinstance(event, bool) else ''}"
            )
        if not any(event is known for known in self.as_written):
            self.as_written.append(event)
            self.variables.append(self._with_stand_ins(event))
            self._check_in_model(self.variables[-1], role)
        return next(number for number, known in enumerate(self.as_written) if known is event)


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
        return [candidates.pop() if len(candidates) == 1 else None for candidates in choices]
    if type(op).__name__ == "SpecifyShape":
        return inputs[0]
    if isinstance(op, DimShuffle):
        return [None if place == "x" else inputs[0][place] for place in op.new_order]
    if isinstance(op, CAReduce) and op.axis is not None:
        return [axis for place, axis in enumerate(inputs[0]) if place not in op.axis]
    if isinstance(op, Subtensor):
        return _sliced(node, inputs[0])
    raise LookupError


def expression_axes(model: Model, expression: Variable) -> _Known:
    known: dict[Variable, _Known] = {}

    def axes_of(variable: Variable) -> _Known:
        unknown: _Known = [None] * getattr(variable.type, "ndim", 0)
        return _declared(model, variable) or known.get(variable, unknown)

    for node in nodes_in_order([expression]):
        try:
            known[node.outputs[0]] = _through(node, list(map(axes_of, node.inputs)))
        except LookupError:
            continue
    return axes_of(expression)
