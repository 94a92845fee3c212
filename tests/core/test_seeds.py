"""Generators of every kind, and functions that ignore the randomness that they are given."""

import functools

import numpy as np
import pytest

import oddsplug as op
from oddsplug import adapters
from support import assert_rate

FIXED = op.Proportion(draws=100)
KINDS = [np.random.MT19937, np.random.Philox, np.random.SFC64, np.random.PCG64DXSM]


@pytest.mark.parametrize("kind", KINDS)
def test_seeds_and_stored_draws_are_uniform_under_any_generator(kind):
    rng = np.random.Generator(kind(1))
    assert_rate(op.from_callable(lambda seed: seed > 2**29)(2000, rng), 0.75)
    trace = adapters.Trace({"x": np.random.default_rng(0).normal(size=(2, 50))})
    by_draw = adapters.TraceSimulator(trace, lambda rows, _: rows, {}, step=lambda row, _: row > 24)
    assert_rate(by_draw(2000, rng), 0.75)


@pytest.mark.skipif(np.lib.NumpyVersion(np.__version__) < "2.2.0", reason="default_rng refuses it")
def test_seeds_from_a_random_state():
    assert_rate(op.from_callable(lambda seed: seed > 2**29)(2000, np.random.RandomState(1)), 0.75)


def ignores_seed(seed, p=0.3):
    return np.random.default_rng(3).random() < p


def overwrites_rng(rng):
    rng = np.random.default_rng(3)
    return all([rng.random() < 0.9 for _ in range(2)])  # noqa: C419


class Ignoring:
    def __call__(self, random_state):
        return np.random.default_rng(3).random() < 0.3


@pytest.mark.parametrize(
    "run", [ignores_seed, functools.partial(ignores_seed, p=0.5), overwrites_rng, Ignoring()]
)
def test_one_replication_gets_a_warning(run):
    with pytest.warns(op.OddsplugWarning, match="may all be one replication"):
        result = op.estimate(run, FIXED)
    assert "Caution: The simulator never reads" in repr(result)
    with pytest.warns(op.OddsplugWarning, match="may all be one replication"):
        op.assert_probability(run, above=0.9)


def test_one_replication_in_a_sweep_and_a_comparison():
    with pytest.warns(op.OddsplugWarning, match="At every point.*one replication"):
        op.sweep(ignores_seed, {"p": [0.01, 0.5]}, FIXED)
    with pytest.warns(op.OddsplugWarning, match="Second simulator.*one replication"):
        op.compare(lambda rng: rng.random() < 0.5, ignores_seed, draws=100, rng=1)


def test_an_assertion_on_a_constant_is_not_silent():
    with pytest.warns(op.OddsplugWarning, match="may all be one replication"):
        op.assert_probability(lambda rng: True, above=0.9)


def has_a_default(rng=None):
    if rng is None:
        rng = np.random.default_rng(3)
    return rng.random() < 2


@pytest.mark.parametrize(
    "run",
    [
        has_a_default,
        lambda seed: np.random.default_rng(seed).random() < 2,
        lambda rng: all(rng.random() < 2 for _ in range(2)),
        lambda seed: np.random.default_rng().random() < 0.5,
    ],
)
def test_a_function_that_reads_its_seed_or_varies_gets_none(run):
    assert "one replication" not in " ".join(op.estimate(run, FIXED).notes)
