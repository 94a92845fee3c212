"""Reading the stored draws, and checking that the model has not changed since their fit."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pymc.logprob.abstract import MeasurableOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.tensor.elemwise import Elemwise
from pytensor.tensor.type import TensorType

from oddsplug.adapters import Array, Trace
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import current_shapes, current_value, one_draw
from oddsplug_pymc._graph.walking import (
    Model,
    Node,
    Variable,
    nodes_in_order,
    reached,
    value_ancestors,
)
from oddsplug_pymc._model.redrawn import draws_its_own_posterior, way_to_new_rows
from oddsplug_pymc._model.roles import listed

_REFIT = "Fit the model as it is now, or name the variable in `resample` to draw it afresh."
_ROWS_COMPARED = 5


def _fix(model: Model, variable: Variable) -> str:
    return way_to_new_rows(model, variable) if draws_its_own_posterior(variable) else _REFIT


def _check_labels(model: Model, name: str, stored: xr.DataArray) -> None:
    for dim, stored_dim in zip(
        model.named_vars_to_dims.get(name, ()), stored.dims[2:], strict=False
    ):
        labels = model.coords.get(dim)
        if labels is None or stored_dim not in stored.indexes:
            continue
        wanted, in_trace = pd.Index(list(labels)), pd.Index(list(stored.indexes[stored_dim]))
        unnamed = stored_dim != dim and in_trace.equals(pd.RangeIndex(len(in_trace)))
        if (
            not unnamed
            and not wanted.equals(in_trace)
            and list(map(str, wanted)) != list(map(str, in_trace))
        ):
            raise ValueError(
                f"The labels of `{name}` along `{dim}` are {list(in_trace[:8])} in the trace but "
                f"{list(wanted[:8])} in the model, so its stored values would go to the wrong "
                f"ones. {_fix(model, model[name])}"
            )


def stored_values(
    model: Model, posterior: xr.Dataset, variable: Variable, shape: tuple[int, ...]
) -> Array:
    """One row for each stored draw. A view of the trace, where its layout allows."""
    name = variable.name
    stored, dims = posterior[name], model.named_vars_to_dims.get(name, ())
    values = Trace.rows(stored, dims)
    if values.shape[1:] != shape:
        raise ValueError(
            f"`{name}` has shape {values.shape[1:]} in the trace but {shape} in the model. "
            f"{_fix(model, variable)}"
        )
    same_dims = sorted(map(str, stored.dims)) == sorted(map(str, ["chain", "draw", *dims]))
    _check_labels(model, name, stored.transpose("chain", "draw", *(dims if same_dims else [...])))
    converted = values.astype(variable.dtype, copy=False)
    if converted.dtype.kind != "f" and not np.array_equal(converted, values):
        raise ValueError(f"`{name}` is discrete in the model but not in the trace. {_REFIT}")
    return converted


def _ancestors(variable: Variable) -> set[Variable]:
    return value_ancestors([variable]) - {variable}


def _equal(now: Any, then: Any) -> bool:
    now, then = np.squeeze(now), np.squeeze(then)
    if now.shape != then.shape:
        return False
    scale = np.abs(then[np.isfinite(then)].astype(float)).max(initial=0)
    close = 1e-5 if np.float32 in (now.dtype, then.dtype) else 1e-7
    return bool(np.allclose(now, then, close, close * min(scale, 1), equal_nan=True))


def _recomputes(model: Model, posterior: xr.Dataset, variable: Variable) -> bool | None:
    """Whether the stored draws of its parents still give its stored values. None if untold."""
    some = posterior.isel(chain=[0], draw=slice(_ROWS_COMPARED))
    parents = [parent for parent in reached([variable], model.free_RVs) if parent in model.free_RVs]
    if any(parent.name not in some for parent in parents):
        return None
    pairs = zip(parents, current_shapes(parents), strict=True)
    stored = [stored_values(model, some, *pair) for pair in pairs]
    forward = Forward(one_draw([variable], parents), stored, some.sizes["draw"], check=False)
    if forward.is_random:
        return None if set(model.observed_RVs) & set(reached([variable], parents)) else False
    now = forward.at(np.arange(some.sizes["draw"]), np.random.default_rng(0))[0]
    dims = model.named_vars_to_dims.get(variable.name, ())
    return _equal(now, Trace.rows(some[variable.name], dims))


def _unchanged(
    model: Model, trace: Trace, posterior: xr.Dataset, variable: Variable
) -> bool | None:
    """Whether a value is as it was in the fit. None if the trace does not say."""
    name, fixed = variable.name, set(model.basic_RVs).isdisjoint(reached([variable]))
    if name in trace.groups.get("constant_data", ()):
        return fixed and _equal(current_value(variable), trace.groups["constant_data"][name].values)
    if variable in model.basic_RVs:
        return True
    if name in posterior:  # a Deterministic, or what pm.do put in a variable's place
        return _recomputes(model, posterior, variable)
    if name in trace.groups.get("observed_data", ()):
        return fixed and _equal(current_value(variable), trace.groups["observed_data"][name].values)
    return None if variable.owner is None else True


def changed_data(model: Model, trace: Trace) -> list[str]:
    """The data and observations of the fit that the trace holds with other values."""
    fitted = set(reached([*model.basic_RVs, *model.potentials, *model.rvs_to_values.values()]))
    now = {
        "constant_data": {
            variable.name: variable for variable in model.data_vars if variable in fitted
        },
        "observed_data": {
            variable.name: model.rvs_to_values[variable] for variable in model.observed_RVs
        },
    }
    return [
        name
        for group, arrays in now.items()
        for name, variable in arrays.items()
        if name in trace.groups.get(group, ())
        and not _equal(current_value(variable), trace.groups[group][name].values)
    ]


def check_unchanged(
    model: Model,
    trace: Trace,
    posterior: xr.Dataset,
    kept: Iterable[Variable],
    keep: Collection[str],
    swept: Collection[Variable],
) -> list[str]:
    """Raises for a change above a kept variable. Returns notes on what could not be checked.

    The `swept` data are known to have changed, even if the trace does not hold them.
    """
    above = {variable: _ancestors(variable) for variable in kept if variable.name not in keep}
    named = [
        v for v in model.named_vars.values() if any(v in ancestors for ancestors in above.values())
    ]
    verdicts = {variable: _unchanged(model, trace, posterior, variable) for variable in named}
    verdicts |= {variable: False for variable in swept if verdicts.get(variable, True) is None}

    def with_verdict(verdict: bool | None) -> tuple[list[Variable], list[Variable]]:
        causes = [variable for variable in named if verdicts[variable] is verdict]
        return causes, [variable for variable in above if not above[variable].isdisjoint(causes)]

    causes, stale = with_verdict(False)
    if causes:
        # A kept variable in between would shield the rest from the change.
        between = [
            variable.name
            for variable in model.free_RVs
            if (
                variable in stale
                or any(variable in above[changed_variable] for changed_variable in stale)
            )
            and not _ancestors(variable).isdisjoint(causes)
        ]
        fix = f"To draw afresh under it, pass resample={between}."
        for variable in filter(draws_its_own_posterior, stale):
            fix = way_to_new_rows(model, variable)
        raise ValueError(
            f"{listed(causes)} changed since the fit, but the stored draws of {listed(stale)} "
            f"cannot reflect that, so the change would be ignored. {fix} If the stored values do "
            f"still hold, pass keep={[variable.name for variable in stale]}."
        )
    causes, unsure = with_verdict(None)
    if not causes:
        return []
    return [
        f"The trace does not hold {listed(causes)} as it was in the fit, so a change to it could "
        f"not be checked. The stored draws of {listed(unsure)} would ignore one. Pass the trace "
        "with its `constant_data`, or settle it with `resample` or `keep`."
    ]


def _broadcast_inputs(node: Node) -> list[Variable]:
    """The inputs that match the output cell by cell. A design matrix, say, does not."""
    if not isinstance(node.op, MeasurableOp) and not (
        isinstance(node.op, Elemwise) and node.nout == 1
    ):
        return []
    ndim = node.default_output().ndim
    return [v for v in node.inputs if isinstance(v.type, TensorType) and v.ndim <= ndim]


def check_no_runtime_broadcast(outputs: list[Variable], kept: Collection[Variable]) -> None:
    """One row of new data must not be stretched to the length of the old observations."""
    data = [variable for variable in reached(outputs, kept) if isinstance(variable, SharedVariable)]
    if not any(
        isinstance(v.type, TensorType) and 1 in v.get_value(borrow=True).shape for v in data
    ):
        return
    pairs = [
        (operand, node.default_output())
        for node in nodes_in_order(outputs, kept)
        for operand in _broadcast_inputs(node)
        if None in operand.type.shape
    ]
    variables = list(dict.fromkeys(variable for pair in pairs for variable in pair))
    shapes = dict(zip(variables, current_shapes(variables), strict=True))
    for operand, output in pairs:
        axes = [
            *zip(
                operand.type.shape[::-1], shapes[operand][::-1], shapes[output][::-1], strict=False
            )
        ]
        if not isinstance(output.owner.op, Elemwise) and operand.ndim > 1:
            axes = axes[-1:]  # a distribution may take its rows whole, as a CustomDist can
        if any(static is None and length == 1 < whole for static, length, whole in axes):
            raise ValueError(f"a shape {shapes[operand]} would be broadcast to {shapes[output]}")
