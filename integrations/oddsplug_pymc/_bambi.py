"""Bambi fits a model with centred predictors, then shifts the intercept in the trace.

That trace no longer belongs to the underlying PyMC model, and would give wrong odds with it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph.basic import Constant

from oddsplug_pymc._graphs import Model, Variable, reached


def is_bambi_model(model: object) -> bool:
    return type(model).__module__.partition(".")[0] == "bambi" and hasattr(model, "backend")


def _made_by_bambi(posterior: xr.Dataset) -> bool:
    return posterior.attrs.get("modeling_interface") == "bambi"


def underlying_model(model: Any) -> Model:
    if model.backend is None:
        raise ValueError("This Bambi model has no PyMC model yet. Call its `build` or `fit` first.")
    return model.backend.model


def with_centred_intercepts(model: Any, posterior: xr.Dataset) -> xr.Dataset:
    """Undo Bambi's shift."""
    if not _made_by_bambi(posterior):
        return posterior
    for built in model.backend.distributional_components.values():
        design = getattr(built, "design_matrix_without_intercept", None)
        if design is None:
            continue
        terms = [built.component.intercept_term, *built.component.common_terms.values()]
        prefix = getattr(built.component, "prefix", "")
        names = [term.alias or term.name for term in terms]
        if missing := [name for name in names if name not in posterior]:
            raise ValueError(f"The trace lacks {missing} of the Bambi component {prefix!r}.")
        intercept = posterior[names[0]]
        slopes = [
            posterior[name].transpose(*intercept.dims, ...).to_numpy().reshape(*intercept.shape, -1)
            for name in names[1:]
        ]
        shift = np.concatenate(slopes, axis=-1) @ design.mean(axis=0)
        posterior = posterior.assign({names[0]: intercept + shift})
    return posterior


def _is_centred_design(variable: Variable) -> bool:
    data = variable.data if isinstance(variable, Constant) else None
    if not isinstance(data, np.ndarray) or data.ndim != 2 or data.dtype.kind != "f":
        return False
    return bool(data.any() and (np.abs(data.mean(axis=0)) <= 1e-6 * data.std(axis=0)).all())


def check_not_shifted(model: Model, posterior: xr.Dataset) -> None:
    if _made_by_bambi(posterior) and any(map(_is_centred_design, reached(model.observed_RVs))):
        raise ValueError(
            "Bambi centred this model's predictors and then shifted the intercept in the trace, "
            "so the trace does not fit the underlying PyMC model. Pass the Bambi model itself, as "
            "in from_pymc(bambi_model, idata, event=...), which undoes the shift."
        )
