"""From the graph as the model has it to one that computes what PyMC's compiled function does."""

from __future__ import annotations

import functools
import operator
import warnings
from collections.abc import Callable, Container, Iterable, Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import optdb
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.elemwise import Elemwise

from oddsplug_pymc._graph.walking import Node, Variable, all_nodes, nodes_in_order, op_name, rebuilt

NAN_MESSAGE = (
    "The simulation gave NaN, which a comparison would silently count as a failure. Look for a log "
    "or root of a negative number, an invalid parameter, or NaN in the data."
)
REFUSE_NAN = {"BernoulliRV", "BinomialRV", "NegBinomialRV", "PoissonRV"}
_COMPARISONS = {"GT", "GE", "LT", "LE", "EQ", "NEQ"}
_STABILISING = RewriteDatabaseQuery(
    ["merge", "ShapeOpt", "useless", "canonicalize", "stabilize", "specialize"],
    # These would hide shapes that do not fit, or make loops that cannot be unrolled.
    exclude=["shape_unsafe", "scan", "BlasOpt", "inplace", "fusion", "cxx_only"],
)
Change = Callable[[Node, list[Variable]], list[Variable] | None]


def _copied(node: Node, inputs: list[Variable]) -> list[Variable]:
    pairs = list(zip(node.inputs, inputs, strict=True))
    if any(getattr(old, "dtype", None) != getattr(new, "dtype", None) for old, new in pairs):
        return list(node.op.make_node(*inputs).outputs)
    typed = [old.type.filter_variable(new) for old, new in pairs]
    return list(Apply(node.op, typed, [output.type() for output in node.outputs]).outputs)


def changed(
    outputs: Sequence[Variable], change: Change, given: Iterable[tuple[Variable, Variable]] = ()
) -> list[Variable]:
    """A copy in which `change(node, new_inputs)` may give each node other outputs."""
    copies = dict(given)
    for node in nodes_in_order(outputs, copies):
        inputs = [copies.get(operand, operand) for operand in node.inputs]
        copies.update(zip(node.outputs, change(node, inputs) or _copied(node, inputs), strict=True))
    return [copies.get(output, output) for output in outputs]


def rejects(op: object) -> bool:
    """Whether this is a truncated distribution that draws again until it is within its bounds."""
    inner = getattr(op, "inner_outputs", ())
    loops = (node.op.info.as_while for node in all_nodes(inner) if isinstance(node.op, Scan))
    return hasattr(op, "base_rv_op") and hasattr(op, "max_n_steps") and any(loops)


def _inner_opened(op: OpFromGraph | Scan, inputs: list[Variable]) -> list[Variable]:
    return changed(op.inner_outputs, _opened, zip(op.inner_inputs, inputs, strict=True))


def _opened(node: Node, inputs: list[Variable]) -> list[Variable] | None:
    op, name = node.op, type(node.op).__name__
    if name == "MinibatchRandomVariable":  # `total_size` scales only the likelihood
        return inputs[:1]
    if name == "CumOp" and inputs[0].dtype in pt.type.discrete_dtypes:
        return [op(inputs[0].astype("int64"))]  # as NumPy counts; PyTensor's backends differ
    if op_name(node) in ("Add", "Sub") and any(operand.dtype == "bool" for operand in inputs):
        # Or a rewrite could drop the 0 of True + True + 0, and leave a sum that stops at 1.
        return [op(*(operand.astype(node.outputs[0].dtype) for operand in inputs))]
    if isinstance(op, OpFromGraph) and not rejects(op):
        return _inner_opened(op, inputs)
    if isinstance(op, Scan):
        fresh = [operand.type() for operand in op.inner_inputs]
        inner = changed(stabilised(_inner_opened(op, fresh)), _nan_checked)
        typed = [
            old.type.filter_variable(new.astype(old.dtype) if hasattr(old, "dtype") else new)
            for old, new in zip(op.inner_outputs, inner, strict=True)
        ]
        return list(Scan(fresh, typed, op.info, mode=op.mode).make_node(*inputs).outputs)
    return None


def opened(outputs: list[Variable]) -> list[Variable]:
    """Write out symbolic distributions, so that rewrites and checks reach inside them."""
    return changed(outputs, _opened)


def stabilised(outputs: list[Variable]) -> list[Variable]:
    """Apply the rewrites by which PyTensor avoids overflow, as in log(1 + exp(x))."""
    graph = FunctionGraph(outputs=rebuilt(outputs, {}), clone=False)
    # With no compiler, constants fold at once. A fault in one shows when the graph is run.
    quiet = pytensor.config.change_flags(cxx="", on_opt_error="ignore")
    with quiet, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        optdb.query(_STABILISING).rewrite(graph)
    return list(graph.outputs)


def _hides_nan(node: Node) -> bool:
    """Comparisons, casts, argmax and discrete distributions give NaN an innocent result."""
    name = op_name(node)
    if isinstance(node.op, Elemwise) and name in (*_COMPARISONS, "IsNan", "IsInf"):
        return name in _COMPARISONS
    dtypes = [getattr(output.type, "dtype", "float") for output in node.outputs]
    return not name.startswith("Shape") and any(
        dtype in pt.type.discrete_dtypes for dtype in dtypes
    )


def _is_float(variable: Variable) -> bool:
    return isinstance(variable.type, pt.TensorType) and variable.dtype.startswith("float")


def _nan_checked(node: Node, inputs: list[Variable]) -> list[Variable] | None:
    if not _hides_nan(node):
        return None
    check = CheckAndRaise(ValueError, NAN_MESSAGE)
    checked = [
        check(operand, ~pt.isnan(operand).any()) if _is_float(operand) else operand
        for operand in inputs
    ]
    return list(node.op.make_node(*checked).outputs)


def tested_for_nan(outputs: list[Variable]) -> list[Variable]:
    """The variables whose NaN has a meaning, as in isnan(x) | (x > 2)."""
    return [node.inputs[0] for node in nodes_in_order(outputs) if op_name(node) == "IsNan"]


def nan_flag(
    outputs: list[Variable], exempt: Sequence[Variable] = (), trusted: Container[str] = ()
) -> Variable:
    """Whether a NaN is turned into an ordinary value on the way.

    A scan raises that itself, and so do the `trusted` operations.
    """
    watched = dict.fromkeys(
        variable
        for node in nodes_in_order(outputs)
        if _hides_nan(node) and op_name(node) not in trusted
        for variable in filter(_is_float, node.inputs)
        if not isinstance(variable, Constant) or np.isnan(variable.data).any()
    )
    flags = [pt.isnan(variable).any() for variable in watched if variable not in exempt]
    return functools.reduce(operator.or_, flags) if flags else pt.constant(np.False_)
