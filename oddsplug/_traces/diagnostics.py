"""ArviZ's diagnostics, on arrays of (chain, draw, series)."""

from __future__ import annotations

import numpy as np

from oddsplug._typing import Array


def mcse(series: Array) -> Array:
    """The Monte Carlo error of the mean of each series."""
    import arviz
    import xarray

    errors = np.zeros(series.shape[2])
    varying = np.ptp(series, axis=(0, 1)) > 0
    if series.shape[1] < 4:  # too short for ArviZ
        return np.where(varying, np.nan, errors)
    if varying.any():
        scale = series[..., varying].std(axis=(0, 1))  # ArviZ takes tiny values for constants
        draws = xarray.Dataset({"x": (("chain", "draw", "event"), series[..., varying] / scale)})
        errors[varying] = scale * arviz.mcse(draws, method="mean")["x"].to_numpy()
    return errors
