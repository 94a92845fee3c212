"""Which random operations are known to draw each cell on its own.

No test of a sampler's draws can show that: a shock that all cells share leaves every marginal as
it should be. So a sampler counts only if its source is known.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.random.op import RandomVariable

from oddsplug_pymc._graph.walking import Variable, is_generator, op_name, rebuilt, value_ancestors

_LIBRARY_MODULES = (
    "pytensor.tensor.random.basic",
    "pymc.distributions.continuous",
    "pymc.distributions.discrete",
)
_OF_PYMC_EXTRAS = (
    "pymc_extras.distributions.continuous.GenExtremeRV",
    "pymc_extras.distributions.discrete.GeneralizedPoissonRV",
)
_COPIES = ("SpecifyShape", "ViewOp", "DimShuffle")


def has_scalar_signature(op: Any) -> bool:
    """Whether it is a sampler that says that it makes one number from some numbers."""
    return isinstance(op, RandomVariable) and not op.ndim_supp and not any(op.ndims_params)


def is_of_pymc_extras(op: Any) -> bool:
    return f"{type(op).__module__}.{type(op).__name__}" in _OF_PYMC_EXTRAS


def is_elementwise(op: Any) -> bool:
    """Whether each cell is known to be drawn on its own, from the same cell of each parameter."""
    is_known = type(op).__module__ in _LIBRARY_MODULES or is_of_pymc_extras(op)
    return is_known and has_scalar_signature(op)


def library_name(op: Any) -> str:
    """The name of an operation of PyMC or PyTensor. A user's own has none."""
    return type(op).__name__ if type(op).__module__.startswith(("pytensor.", "pymc.")) else ""


def written_out(variable: Variable) -> Variable:
    """The graph that a `CustomDist(dist=...)` stands for. Any other variable stays as it is."""
    node = variable.owner
    if not isinstance(node.op, CustomSymbolicDistRV):
        return variable
    inputs = dict(zip(node.op.inner_inputs, node.inputs, strict=True))
    return written_out(rebuilt([node.op.inner_outputs[variable.index]], inputs)[0])


def _is_drawn(variable: Variable) -> bool:
    return not is_generator(variable) and any(map(is_generator, value_ancestors([variable])))


def has_independent_cells(
    variable: Variable, size_of: Callable[[Variable], int], least_size: int = 0
) -> bool:
    """Whether the graph shows that no two cells share a random number.

    `size_of` counts a variable's cells. One with fewer than `least_size` would be broadcast.
    """
    if not _is_drawn(variable):
        return True
    variable = written_out(variable)
    op, size = variable.owner.op, size_of(variable)
    if size < least_size:
        return False
    if isinstance(op, RandomVariable):
        is_cellwise = is_elementwise(op) or library_name(op) == "CategoricalRV"
    elif isinstance(op, SymbolicRandomVariable):
        base = getattr(op, "base_rv_op", op)  # a truncated distribution holds its base inside
        is_known = all(library_name(part) or is_elementwise(part) for part in (op, base))
        is_cellwise = is_known and not op.ndim_supp
    else:
        is_cellwise = isinstance(op, Elemwise) or op_name(variable.owner) in _COPIES
    parents = variable.owner.inputs
    return is_cellwise and all(has_independent_cells(parent, size_of, size) for parent in parents)
