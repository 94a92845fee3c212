"""Walking and copying PyTensor graphs, always in the same order."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Iterator
from typing import Any, TypeAlias

from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.type import RandomType

# PyTensor's own annotations are too partial to check against.
Variable: TypeAlias = Any
Node: TypeAlias = Any
Model: TypeAlias = Any


def nodes_in_order(outputs: Iterable[Variable], known: Container[Variable] = ()) -> list[Node]:
    """The nodes that lead from the `known` variables and the roots to the outputs, inputs first."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack = [(output, False) for output in reversed(list(outputs))]
    while stack:
        variable, inputs_done = stack.pop()
        node = variable.owner
        if inputs_done:
            order.append(node)
        elif node is not None and node not in seen and variable not in known:
            seen.add(node)
            stack.append((variable, True))
            stack.extend((operand, False) for operand in reversed(node.inputs))
    return order


def reached(outputs: Iterable[Variable], known: Container[Variable] = ()) -> list[Variable]:
    """The outputs and all that they depend on, up to and including the `known` variables."""
    outputs = list(outputs)
    inputs = (operand for node in nodes_in_order(outputs, known) for operand in node.inputs)
    return list(dict.fromkeys([*inputs, *outputs]))


def rebuilt(outputs: list[Variable], replacements: dict[Variable, Variable]) -> list[Variable]:
    """A copy of the graph with some variables replaced. The original is left untouched."""
    copies = dict(replacements)
    for node in nodes_in_order(outputs, replacements):
        inputs = [copies.get(operand, operand) for operand in node.inputs]
        if hasattr(node, "clone_with_new_inputs"):
            copy = node.clone_with_new_inputs(inputs)
        else:  # PyTensor 3 freezes the nodes of an inner graph
            copy = node.op.make_node(*inputs)
        for old, new in zip(node.outputs, copy.outputs, strict=True):
            copies.setdefault(old, new)
    return [copies.get(output, output) for output in outputs]


def op_name(node: Node | None) -> str:
    """The name of a node's operation. An elementwise one is named after its scalar operation."""
    op = node and node.op
    return type(op.scalar_op if isinstance(op, Elemwise) else op).__name__


def value_ancestors(outputs: Iterable[Variable], known: Collection[Variable] = ()) -> set[Variable]:
    """The ancestors whose values affect the outputs, and not only their shapes."""
    outputs = list(outputs)
    nodes = nodes_in_order(outputs, known)
    shapes = {node.outputs[0] for node in nodes if op_name(node).startswith("Shape")}
    return set(reached(outputs, {*known, *shapes}))


def is_generator(variable: Variable) -> bool:
    return isinstance(variable.type, RandomType)


def all_nodes(outputs: Iterable[Variable]) -> Iterator[Node]:
    """Every node, including those inside scans and symbolic distributions."""
    for node in nodes_in_order(outputs):
        yield node
        yield from all_nodes(getattr(node.op, "inner_outputs", ()))


def is_random(outputs: Iterable[Variable]) -> bool:
    return any(map(is_generator, reached(outputs)))


def is_foreign(variable: Variable) -> bool:
    """Whether another package than PyMC or PyTensor defines the operation that makes it."""
    return not type(variable.owner.op).__module__.startswith(("pytensor.", "pymc."))
