"""Reading the stored draws, and checking that they still fit the model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oddsplug._typing import Array
from oddsplug_arviz._generation import group
from oddsplug_pymc._graphs import Model, Variable

_REFIT = "Fit the model as it is now, or name the variable in `resample` to draw it afresh."


def posterior_of(idata: Any) -> xr.Dataset:
    """The posterior draws, with the dims chain and draw."""
    posterior = idata if isinstance(idata, xr.Dataset) else group(idata, "posterior")
    if posterior is None and isinstance(idata, xr.DataTree) and idata.data_vars:
        posterior = idata.to_dataset()
    if posterior is None:
        raise TypeError(
            f"`idata` holds no posterior group: got {type(idata).__name__}. Pass what pm.sample "
            "returns, or its posterior. For the prior predictive, use from_pymc_prior."
        )
    if "sample" in posterior.dims and "draw" not in posterior.dims:
        posterior = _unstacked(posterior)
    if "draw" not in posterior.dims:
        raise ValueError(
            f"The posterior must have the dims chain and draw, but has {tuple(posterior.dims)}."
        )
    if "chain" not in posterior.dims:
        posterior = posterior.drop_vars("chain", errors="ignore").expand_dims("chain")
    if not posterior.sizes["chain"] * posterior.sizes["draw"]:
        raise ValueError("The posterior holds no draws. Check how it was sliced.")
    return posterior


def _unstacked(posterior: xr.Dataset) -> xr.Dataset:
    """What `az.extract` gives. A subset of the draws becomes one chain, in sampling order."""
    index = posterior.indexes.get("sample")
    if isinstance(index, pd.MultiIndex) and index.names == ["chain", "draw"]:
        if index.is_unique and len(index) == np.prod(index.remove_unused_levels().levshape):
            return posterior.unstack("sample")
        posterior = posterior.isel(sample=index.argsort())
    return posterior.drop_vars(["sample", "chain", "draw"], errors="ignore").rename(sample="draw")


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
    if not {"chain", "draw"} <= set(stored.dims):
        raise ValueError(f"`{name}` in the trace must have the dims chain and draw.")
    same_dims = sorted(map(str, stored.dims)) == sorted(map(str, ["chain", "draw", *dims]))
    stored = stored.transpose("chain", "draw", *(dims if same_dims else [...]))
    if stored.shape[2:] != shape:
        raise ValueError(
            f"`{name}` has shape {stored.shape[2:]} in the trace but {shape} in the model. {_REFIT}"
        )
    _check_labels(model, name, stored)
    values: Array = stored.to_numpy().reshape(stored.shape[0] * stored.shape[1], *shape)
    if values.size and np.isnan(values.max()):
        raise ValueError(
            f"`{name}` holds NaN in the trace, as chains of unequal length do. Drop those draws."
        )
    converted = values.astype(variable.dtype, copy=False)
    if converted.dtype.kind != "f" and not np.array_equal(converted, values):
        raise ValueError(f"`{name}` is discrete in the model but not in the trace. {_REFIT}")
    return converted
