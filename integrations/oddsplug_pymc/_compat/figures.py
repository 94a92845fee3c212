"""What keeps released tables and fingerprints as they were."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from oddsplug_pymc._graph.samplers import library_name
from oddsplug_pymc._graph.walking import Variable

_ROUNDING = 1e-9


def is_checked_by_pymcs_cdf(variable: Variable) -> bool:
    """Where PyMC's own cdf for these is plainly off, they have always been simulated.

    Ours is right, but the exact route would add columns to the tables of programs that work.
    """
    return library_name(variable.owner.op) in ("ExGaussianRV", "DiscreteUniformRV")


@np.errstate(all="ignore")
def rounded_as_released(predictor: xr.DataArray, values: xr.DataArray, link: Any) -> xr.DataArray:
    """Earlier checkpoints' fingerprints hold a Bambi predictor as it came back through the link."""
    exact = predictor.to_numpy()
    released = link.link(values.to_numpy().copy())  # Bambi's links write to their argument
    return predictor.copy(data=np.where(np.abs(released - exact) <= _ROUNDING, released, exact))
