"""`sample_for` and then `estimate`, both at their defaults, against a closed form."""

import logging
import warnings
from unittest import mock

import numpy as np
import pymc as pm
from scipy import stats

import oddsplug as op
from measuring import Row, rmse_row, share_row

FITS = 500  # a coverage of 90% then misses a target of 93%
LEVEL = 2.5


def counting_tuning(model, **options):
    """The trace, and the steps for which each chain tuned in all its rounds."""
    steps, sample = [], pm.sample

    def counted(**given):
        idata = sample(**given)
        steps.append(idata.sample_stats.attrs["tuning_steps"])
        return idata

    with mock.patch.object(pm, "sample", counted):
        return op.sample_for(model, cores=2, progressbar=False, **options), sum(steps)


def rows():
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), observed=1.0)
    p, errors, lengths, needs = stats.norm.sf(LEVEL, 0.5, 1.5**0.5), [], [], []
    covered, tuning = [], []
    with warnings.catch_warnings(action="ignore"):
        for seed in range(FITS):
            idata, tuned = counting_tuning(model, event=y > LEVEL, rng=seed)
            result = op.estimate(op.from_pymc(model, idata, event=y > LEVEL), rng=seed)
            errors.append(result["odds"].value / (p / (1 - p)) - 1)
            low, high = result["probability"].total_interval()
            covered.append(low <= p <= high)
            tuning.append(tuned / 1000)
            lengths.append(idata.posterior["mu"].size)
            needs.append(lengths[-1] * (result.to_dict()["odds/mcse_trace"] / 0.025) ** 2)
    yield rmse_row("Total RMSE of the odds", errors, at_most=0.06)
    yield Row("Draws over those needed: mean", np.mean(lengths) / np.mean(needs), at_most=1.5)
    yield Row("Draws over those needed: most", np.max(lengths) / np.mean(needs), at_most=1.5)
    yield share_row("The total interval covers", covered, at_least=93)
    yield Row("Tuning over that of one `pm.sample`: most", max(tuning), at_most=1.5)
