"""Warnings about draws that are not i.i.d., and their false alarms."""

import itertools

import numpy as np
import pytest

import oddsplug as op
from oddsplug._engine.sampling import dependence as assumptions
from oddsplug._util.seeds import Strides, generator_state
from support import Z, coin


def markov_chain(p, correlation):
    last = False

    def step(rng):
        nonlocal last
        last = last if rng.random() < correlation else rng.random() < p
        return last

    return step


@pytest.mark.full
@pytest.mark.parametrize("p", [0.5, 0.02, 0.95])
@pytest.mark.parametrize("seed", range(5))
def test_serial_correlation_is_caught_at_the_default_accuracy(p, seed):
    with pytest.warns(op.AssumptionWarning, match="serial correlation"):
        op.estimate(markov_chain(p, 0.3), rng=seed, batch_size=1 if seed == 0 else None)


def test_a_failed_check_withdraws_the_guarantee_for_good(tmp_path):
    with pytest.warns(op.AssumptionWarning):
        op.estimate(markov_chain(0.5, 0.3), rng=1, checkpoint=tmp_path / "run.json")
    result = op.load(tmp_path / "run.json")
    assert np.isnan(result["odds"].rmse_bound)
    assert "not i.i.d." in repr(result)
    with pytest.warns(op.AssumptionWarning):
        assert op.summary(result)["rmse_bound"].isna().all()


def test_drift_in_one_of_many_events():
    clock = itertools.count()

    def drifting(rng):
        return rng.random(50) < [*[0.1] * 49, 0.05 + next(clock) * 4e-5]

    with pytest.warns(op.AssumptionWarning, match=r"\[49\] drift"):
        op.estimate(drifting, rng=1)


@pytest.mark.parametrize("p", [0.5, 0.01, 1e-4])
def test_a_simulator_that_reseeds_itself(p):
    with pytest.warns(op.AssumptionWarning) as caught:
        op.estimate(lambda size: np.random.default_rng(1).random(size) < p)
    assert "reseeds itself" in str(caught[0].message)


@pytest.mark.parametrize("simulator", [lambda: True, lambda rng: True])
def test_a_simulator_that_ignores_rng_is_noted(simulator):
    assert "cannot reproduce" in repr(op.estimate(simulator, op.FixedSize(10)))


def test_a_seed_that_can_do_nothing_gets_a_warning():
    with pytest.warns(op.OddsplugWarning, match="takes no `rng`"):
        op.estimate(lambda: True, op.FixedSize(10), rng=1)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.AssumptionWarning")
@pytest.mark.parametrize(("p", "events", "runs"), [(0.5, 1, 500), (0.01, 1, 300), (0.3, 200, 100)])
def test_false_alarms_stay_below_alpha(p, events, runs, monkeypatch):
    alpha = 0.02  # over a hundred times the real one, so that an excess would show
    monkeypatch.setattr(assumptions, "_ALPHA", alpha)
    sim = coin(np.full(events, p))
    alarms = sum(bool(op.estimate(sim, rmse=0.2, rng=seed).notes) for seed in range(runs))
    assert alarms <= 3 * alpha * runs + Z * np.sqrt(3 * alpha * runs)


@pytest.mark.parametrize(
    ("simulator", "fault"),
    [
        (lambda rng: np.random.default_rng(42).normal(), "raw draws repeat"),
        (lambda seed: {"x": np.random.default_rng(42).normal()}, "raw draws repeat"),
        (lambda size, rng: np.random.default_rng(42).normal(size=size) / 9, "reseeds itself"),
    ],
)
def test_raw_draws_that_repeat_fail_an_assertion(simulator, fault):
    with pytest.raises(AssertionError, match=fault):
        op.assert_probability(
            simulator, event=lambda x: (x["x"] if isinstance(x, dict) else x) > 2, below=0.001
        )


def test_going_on_within_a_stride_is_no_use_of_the_generator():
    """The clock can cut a batch anywhere, and a simulator that uses `rng` is never called stuck."""
    first = Strides((1, 0, 3), 100, 8, 0, None, watched=True)
    first.restart(0)
    later = Strides((1, 0, 3), 100, 8, 3, generator_state(first.rng), watched=True)
    later.restart(0)
    later.restart(5)
    assert not later.used
    later.rng.random()
    assert later.used


@pytest.mark.parametrize(
    "simulator",
    [
        lambda rng: np.pi * (rng.random() > 1e-9),
        lambda size, rng: np.where(rng.random(size) < 1e-9, 9, np.pi),
        lambda seed: 0.25 + 9 * (np.random.default_rng(seed).random() < 1e-9),
    ],
)
def test_one_very_likely_value_is_no_repeat(simulator):
    assert op.assert_probability(simulator, event=lambda x: x > 5, below=0.01) is None


@pytest.mark.filterwarnings("ignore::oddsplug.AssumptionWarning")
def test_a_parameter_that_a_batch_shares():
    def simulator(size, rng):
        return rng.normal(rng.normal(0, 0.3), 1, size) > 2

    runs = 100
    caught = sum("batch to batch" in repr(op.estimate(simulator, rng=k)) for k in range(runs))
    assert caught >= 0.9 * runs


@pytest.mark.parametrize("arrange", [np.asarray, np.sort, lambda x: np.sort(x)[::-1]])
def test_the_unread_part_of_a_record_is_checked_too(arrange):
    record = np.random.default_rng(1).random(40_000) < np.repeat([0.1, 0.3], 20_000)
    with pytest.warns(op.AssumptionWarning):
        result = op.estimate(op.from_outcomes(arrange(record)), op.Probability(r=400))
    assert np.isnan(result["probability"].rmse_bound)
