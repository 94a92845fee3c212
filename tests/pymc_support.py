"""Hand-made traces, the eight schools, and building Bambi's models."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import stats

EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])


def trace(**draws):
    """One chain. Each value has its draws along the first axis."""
    variables = {}
    for name, values in draws.items():
        values = np.asarray(values)[None]
        dims = ["chain", "draw", *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))]
        variables[name] = (dims, values)
    return xr.Dataset(variables)


def fixed(**values):
    """A trace in which every draw is the same."""
    return trace(**{name: np.stack([np.asarray(value)] * 4) for name, value in values.items()})


def eight_schools():
    idata = az.load_arviz_data("centered_eight")
    with pm.Model(coords={"school": idata.posterior["school"].values}) as model:
        theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), dims="school")
        pm.Normal("y", theta, ERRORS, observed=EFFECTS, dims="school")
    return model, idata


def score_tail(idata, level):
    """P(y > level) for each stored draw and school."""
    return stats.norm.sf(level, idata.posterior["theta"].values, ERRORS)


def build_or_skip(model):
    try:
        model.build()
    except TypeError as error:
        if "drop_first" not in str(error):
            raise
        pytest.skip("This Bambi cannot build an HSGP with this PyMC")
