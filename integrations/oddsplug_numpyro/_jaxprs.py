"""Reading what a JAX computation depends on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from jax.extend import core
from jax.interpreters import partial_eval

_COMPARISONS = {"gt", "ge", "lt", "le", "eq", "ne"}


def variables(atoms: Iterable[Any]) -> list[Any]:
    return [atom for atom in atoms if isinstance(atom, core.Var)]


def needed(jaxpr: Any, outputs: Iterable[Any]) -> tuple[list[Any], set[Any]]:
    """The equations and the variables behind some outputs. A call or a loop counts as a whole."""
    wanted, equations = set(variables(outputs)), []
    for equation in reversed(jaxpr.eqns):
        if not wanted.isdisjoint(equation.outvars):
            equations.append(equation)
            wanted.update(variables(equation.invars))
    return equations[::-1], wanted


def pruned_inputs(jaxpr: Any, output: Any) -> list[Any]:
    """The inputs behind one output, looking inside calls and loops."""
    wanted = [variable is output for variable in jaxpr.outvars]
    _, used = partial_eval.dce_jaxpr(jaxpr, wanted)
    return [variable for variable, is_used in zip(jaxpr.invars, used, strict=True) if is_used]


def _hides_nan(equation: Any) -> bool:
    name = equation.primitive.name
    if name in _COMPARISONS:
        return equation.invars[0] is not equation.invars[1]  # x != x looks for it on purpose
    is_cast = name == "convert_element_type" and equation.params["new_dtype"].kind != "f"
    return is_cast or name in ("argmax", "argmin")


def watched_floats(equations: Iterable[Any]) -> list[Any]:
    """The floats whose NaN would be hidden by a comparison, a cast or argmax."""
    operands = (
        variable
        for hiding in filter(_hides_nan, equations)
        for variable in variables(hiding.invars)
    )
    return list(dict.fromkeys(variable for variable in operands if variable.aval.dtype.kind == "f"))


def nested(equations: Iterable[Any]) -> Iterator[Any]:
    """These equations, and those inside their calls and loops."""
    for equation in equations:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from nested(inner.eqns)
