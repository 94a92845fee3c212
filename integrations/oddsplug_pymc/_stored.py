"""Reading the stored draws, and checking that they still fit the model."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from oddsplug.adapters import Array, Trace
from oddsplug_pymc._graphs import Model, Variable

_REFIT = "Fit the model as it is now, or name the variable in `resample` to draw it afresh."


def _check_labels(model: Model, name: str, stored: xr.DataArray) -> None:
    for dim, stored_dim in zip(
        model.named_vars_to_dims.get(name, ()), stored.dims[2:], strict=False
    ):
        labels = model.coords.get(dim)
        if labels is None or stored_dim not in stored.indexes:
            continue
        wanted, found = pd.Index(list(labels)), pd.Index(list(stored.indexes[stored_dim]))
        unnamed = stored_dim != dim and found.equals(pd.RangeIndex(len(found)))
        if (
            not unnamed
            and not wanted.equals(found)
            and list(map(str, wanted)) != list(map(str, found))
        ):
            raise ValueError(
                f"The labels of `{name}` along `{dim}` are {list(found[:8])} in the trace but "
                f"{list(wanted[:8])} in the model, so its stored values would go to the wrong "
                f"ones. {_REFIT}"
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
            f"`{name}` has shape {values.shape[1:]} in the trace but {shape} in the model. {_REFIT}"
        )
    same_dims = sorted(map(str, stored.dims)) == sorted(map(str, ["chain", "draw", *dims]))
    _check_labels(model, name, stored.transpose("chain", "draw", *(dims if same_dims else [...])))
    converted = values.astype(variable.dtype, copy=False)
    if converted.dtype.kind != "f" and not np.array_equal(converted, values):
        raise ValueError(f"`{name}` is discrete in the model but not in the trace. {_REFIT}")
    return converted
