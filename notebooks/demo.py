"""The odds that a new score in the first of the eight schools exceeds 60.

The data are Rubin's (1981), and the trace is the `centered_eight` that ships with ArviZ.
"""

import warnings

import arviz as az
import pymc as pm
from scipy import stats

import oddsplug as op

EFFECTS = [28.0, 8, -3, 7, -1, 1, 18, 12]
ERRORS = [15.0, 10, 16, 11, 9, 11, 10, 18]

idata = az.load_arviz_data("centered_eight")
with pm.Model(coords={"school": idata.posterior["school"].values}) as model:
    theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), dims="school")
    y = pm.Normal("y", theta, ERRORS, observed=EFFECTS, dims="school")

simulator = op.from_pymc(model, idata, event=y[0] > 60)
result = op.estimate(simulator, rmse=0.05, rng=1)
with warnings.catch_warnings(record=True) as caught:
    table = op.summary(result)

# This model is simple enough to check the answer in closed form.
exact = stats.norm.sf(60, idata.posterior["theta"].values[..., 0], ERRORS[0]).mean()
print(simulator, table, f"The exact probability, given this trace, is {exact:.4e}.", sep="\n\n")
for warning in caught:
    print(f"\n{warning.category.__name__}: {warning.message}")
