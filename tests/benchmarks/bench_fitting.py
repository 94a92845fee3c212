"""`sample_for` and then `estimate`, both at their defaults, against a closed form."""

from unittest import mock

import numpy as np
import pymc as pm
from scipy import stats

import oddsplug as op
from measuring import Row, replicating, rmse_row, share_row

LEVEL = 2.5
P = stats.norm.sf(LEVEL, 0.5, 1.5**0.5)


def counting_tuning(model, **options):
    """The trace, and the steps for which each chain tuned in all its rounds."""
    steps, sample = [], pm.sample

    def counted(**given):
        idata = sample(**given)
        steps.append(idata.sample_stats.attrs["tuning_steps"])
        return idata

    with mock.patch.object(pm, "sample", counted):
        return op.sample_for(model, cores=1, progressbar=False, **options), sum(steps)


def fit_and_estimate(seed):
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), observed=1.0)
    idata, tuned = counting_tuning(model, event=y > LEVEL, rng=seed)
    simulator = op.from_pymc(model, idata, event=y > LEVEL)
    result = op.estimate(simulator, rng=seed, cores=1, progressbar=False)
    error = result["odds"].value / (P / (1 - P)) - 1
    low, high = result["probability"].total_interval()
    length = idata.posterior["mu"].size
    needed = length * (result.to_dict()["odds/mcse_trace"] / 0.025) ** 2
    return error, low <= P <= high, tuned / 1000, length, needed


def rows():
    with replicating() as replicate:
        errors, covered, tuning, lengths, needs = np.transpose(replicate(fit_and_estimate))
    yield rmse_row("Total RMSE of the odds", errors, at_most=0.06)
    yield Row("Draws over those needed: mean", np.mean(lengths) / np.mean(needs), at_most=1.5)
    yield Row("Draws over those needed: most", np.max(lengths) / np.mean(needs), at_most=1.5)
    yield share_row("The total interval covers", covered, at_least=93)
    yield Row("Tuning over that of one `pm.sample`: most", max(tuning), at_most=1.5)
