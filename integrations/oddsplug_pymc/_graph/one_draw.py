"""The graph of one forward simulation, cut loose from the model."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.rewriting.utils import rewrite_graph

from oddsplug_pymc._graph.private import random_function
from oddsplug_pymc._graph.rewriting import REFUSE_NAN, nan_flag, opened, stabilised, tested_for_nan
from oddsplug_pymc._graph.walking import (
    Variable,
    all_nodes,
    is_generator,
    reached,
    rebuilt,
)


@dataclass(frozen=True)
class OneDraw:
    """The graph from one stored draw's values and fresh generators to what the events read.

    The last output says whether a NaN was turned into an ordinary value on the way. The others
    are `written` out again as the model has them, before the stabilising rewrites.
    """

    kept: list[Variable]
    generators: list[Variable]
    outputs: list[Variable]
    written: list[Variable]

    def rewritten(self) -> OneDraw:
        """The graph to run. It has the same inputs.

        A needless test for NaN would read every cell of a parameter, and so prevent narrowing.
        """
        outputs = stabilised(self.written)
        flag = nan_flag(outputs, tested_for_nan(outputs), REFUSE_NAN)
        return replace(self, outputs=[*outputs, flag])

    def description(self) -> list[Any]:
        """What tells this graph from another."""
        nodes = list(all_nodes(self.outputs))
        constants = [v.data for node in nodes for v in node.inputs if isinstance(v, Constant)]
        callbacks = [
            callback
            for node in nodes
            if not hasattr(node.op, "inner_outputs")
            for callback in (random_function(node.op), getattr(node.op, "fn", None))
        ]
        return [pytensor.dprint(self.outputs, file="str"), constants, callbacks]


def has_named_dims(variable: Variable) -> bool:
    return hasattr(variable.type, "dims")


def lowered(outputs: list[Variable]) -> list[Variable]:
    """The same graph without the named dimensions of `pymc.dims`."""
    if not any(map(has_named_dims, reached(outputs))):
        return outputs
    plain = [output.values if has_named_dims(output) else output for output in outputs]
    return list(rewrite_graph(plain, include=("lower_xtensor",), clone=False))


def _frozen(outputs: list[Variable], replacements: dict[Variable, Variable]) -> list[Variable]:
    """A copy in which the data are constants and the generators are inputs."""
    replacements = dict(replacements)
    for variable in reached(outputs, replacements):
        if is_generator(variable) and variable.owner is None:
            replacements[variable] = variable.type()
        elif isinstance(variable, SharedVariable):
            replacements[variable] = variable.type.make_constant(variable.get_value())
        elif isinstance(variable, Constant) and isinstance(variable.data, np.ndarray):
            replacements[variable] = variable.type.make_constant(copy.copy(variable.data))
    return lowered(rebuilt(outputs, replacements))


def current_shapes(variables: list[Variable]) -> list[tuple[int, ...]]:
    """The shapes that the model's data now give these variables."""
    shapes = [tensor.shape for tensor in _frozen(variables, {})]
    folded = constant_fold(shapes, raise_not_constant=False) if shapes else []
    known = [shape if isinstance(shape, np.ndarray) else _evaluated(shape) for shape in folded]
    return [tuple(map(int, shape)) for shape in known]


def _evaluated(variable: Variable) -> Any:
    generators = [root for root in reached([variable]) if is_generator(root) and not root.owner]
    return variable.eval(
        {generator: np.random.default_rng(0) for generator in generators}, mode="FAST_COMPILE"
    )


def current_value(variable: Variable) -> Any:
    """Evaluate a variable that depends on data alone."""
    (frozen,) = _frozen([variable], {})
    return frozen.data if isinstance(frozen, Constant) else _evaluated(frozen)


def one_draw(
    outputs: list[Variable], kept: list[Variable], held: Mapping[Variable, Variable] | None = None
) -> OneDraw:
    """`held` has a constant for each observed variable that is not to be redrawn."""
    inputs = [
        pt.TensorType(variable.dtype, variable.type.shape)(variable.name) for variable in kept
    ]
    stand_ins = {old: old.type.filter_variable(new) for old, new in zip(kept, inputs, strict=True)}
    copies = _frozen(outputs, {**stand_ins, **(held or {})})
    roots = [
        variable
        for variable in reached(copies)
        if not variable.owner and not isinstance(variable, Constant)
    ]
    if loose := [root for root in roots if not is_generator(root) and root not in inputs]:
        raise ValueError(f"The event depends on {loose}, which the model gives no value.")
    written = opened(copies)
    if any("Minibatch" in type(node.op).__name__ for node in all_nodes(written)):
        raise ValueError(
            "The event depends on a Minibatch, whose rows are picked at random. Build the model "
            "on the data to predict for, and pass that with the trace."
        )
    return OneDraw(inputs, list(filter(is_generator, roots)), [*copies, nan_flag(copies)], written)
