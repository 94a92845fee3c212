"""Simulators and checks that many tests share."""

import functools
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import signal, stats

import oddsplug as op

WORKED_STREAM = [0, 1, 0, 0, 1, 1, 0, 1, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0]
GUARANTEED = [op.Odds, op.LogOdds, op.Probability, op.LogProbability]
# Random tests allow this many standard errors, which chance exceeds 1 time in 150,000.
Z = 4.5


def _flips(p, size, rng):
    return rng.random((size, *np.shape(p))) < p


def coin(p):
    return functools.partial(_flips, p)


def two_pass(size, rng):
    """Its first draws depend on `size`, so a batch that is cut short gives other outcomes."""
    return rng.normal(size=size) + rng.normal(size=size) > 2


def one_draw(rng):
    return rng.integers(10, dtype=np.uint32) == 0  # 32-bit draws leave half a word in the state


def truth(name, p):
    odds = p / (1 - p)
    values = {"odds": odds, "probability": p}
    return np.log(values[name[4:]]) if name.startswith("log_") else values[name]


def assert_rate(outcomes, p):
    tolerance = Z * np.sqrt(np.asarray(p) * (1 - np.asarray(p)) / len(outcomes))
    assert (np.abs(outcomes.mean(axis=0) - p) <= tolerance).all(), (outcomes.mean(axis=0), p)


def assert_mean(values, expected):
    assert abs(np.mean(values) - expected) <= Z * np.std(values) / math.sqrt(len(values))


def assert_close(estimate, expected):
    assert np.all(np.abs(estimate.value - expected) <= Z * estimate.sd), (estimate, expected)


def even(distribution, seed=0, shape=(4, 1000)):
    """Stored draws at evenly spaced quantiles, so that closed forms hold closely."""
    count = np.prod(shape)
    draws = distribution.ppf((np.arange(count) + 0.5) / count)
    return np.random.default_rng(seed).permutation(draws).reshape(shape)


def autoregression(correlation, rng, draws=1000, chains=4):
    """Stationary chains whose marginal is the standard normal."""
    noise = np.random.default_rng(rng).normal(size=(chains, draws))
    noise[:, 1:] *= math.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], noise)


def assert_checkpoint_resumes_on_a_worker(simulator, other, max_draws, path):
    """The checkpoint refuses the other simulator, and ends as a serial run does."""
    call = {"rng": 1, "checkpoint": path}
    with pytest.warns(op.UnfinishedWarning):
        op.estimate(simulator, max_draws=max_draws, **call)
    with pytest.raises(ValueError, match="does not match"):
        op.estimate(other, **call)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert op.estimate(simulator, executor=executor, **call) == op.estimate(simulator, rng=1)


def power(n, effect=0.5):
    """Of a two-sided 5% t test with n in each group."""
    freedom, shift = 2 * np.asarray(n) - 2, effect * np.sqrt(np.asarray(n) / 2)
    level = stats.t.isf(0.025, freedom)
    return stats.nct.sf(level, freedom, shift) + stats.nct.sf(level, freedom, -shift)


def significant(n, effect, size, rng):
    first, second = rng.normal(effect, 1, (size, n)), rng.normal(0, 1, (size, n))
    return stats.ttest_ind(first, second, axis=1).pvalue < 0.05
