"""Seeds, budgets and other ways for a run to end."""

import math
import subprocess
import sys
import time

import numpy as np
import pytest

import oddsplug as op
from support import coin, one_draw, two_pass


def test_a_seed_repeats_a_run_and_so_does_the_reported_one():
    first = op.estimate(two_pass)
    assert op.estimate(two_pass, rng=first.seed) == first
    assert op.estimate(two_pass, rng=first.seed + 1) != first


@pytest.mark.parametrize(
    "make", [np.random.default_rng, np.random.SeedSequence, np.random.Philox, lambda s: [s, 2]]
)
def test_any_kind_of_seed(make):
    assert op.estimate(two_pass, rng=make(3)) == op.estimate(two_pass, rng=make(3))


def test_one_generator_gives_independent_runs():
    rng = np.random.default_rng(1)
    assert op.estimate(two_pass, rng=rng) != op.estimate(two_pass, rng=rng)


def test_a_strategy_reads_the_same_stream_alone_or_with_others():
    alone = op.estimate(two_pass, op.Odds(rmse=0.05), rng=1)
    assert alone["odds"] == op.estimate(two_pass, rng=1)["odds"]


def test_batch_sizes_depend_on_neither_outcomes_nor_seed():
    def sizes_for(p, **options):
        sizes = []
        op.estimate(lambda size, rng: sizes.append(size) or rng.random(size) < p, **options)
        return sizes

    short, long = sizes_for(0.1, rng=1), sizes_for(0.01, rng=2)
    assert short == long[: len(short)]
    assert max(sizes_for(0.01, batch_size=77)) == 77


def test_wide_draws_get_small_batches():
    sizes = []

    def wide(size, rng):
        sizes.append(size)
        return np.zeros((size, 10_000), dtype=np.float32)

    op.estimate(wide, op.FixedSize(5000), event=lambda x: x[:, 0] > 1)
    assert max(sizes) == 100


@pytest.mark.full
@pytest.mark.parametrize("p", [0.5, 0.01, 0.999, 0.04])
def test_few_draws_go_unused(p):
    runs = [op.estimate(coin(p), op.LogOdds(rmse=0.05), rng=seed) for seed in range(100)]
    assert np.mean([1 - run["log_odds"].draws / run.draws_simulated for run in runs]) <= 0.04


@pytest.mark.parametrize(
    ("p", "word", "ends"), [(0, "never", (0, 0.00192693)), (1, "always", (0.99807307, 1))]
)
def test_a_constant_event_gives_a_bound(p, word, ends):
    with pytest.warns(op.UnfinishedWarning, match=f"{word} happened.*resume"):
        result = op.estimate(coin(p), max_draws=4e3)
    odds = result["odds"]
    assert (result.complete, result.draws_simulated, odds.draws) == (False, 4000, 4000)
    assert np.isnan([odds.value, odds.sd, odds.rmse_bound]).all()
    assert 1 - 1 / (1 + np.array(odds.interval())) == pytest.approx(ends, rel=1e-5)
    assert op.summary(result).loc[("odds", "sequential"), "interval"] == "anytime"


@pytest.mark.parametrize("simulator", [two_pass, one_draw])
def test_no_draw_past_the_budget_is_counted(simulator):
    with pytest.warns(op.UnfinishedWarning, match="max_draws"):
        assert op.estimate(simulator, max_draws=1234, rng=1)["odds"].draws == 1234


def test_events_finish_one_by_one():
    with pytest.warns(op.UnfinishedWarning, match=r"\[1\] never"):
        odds = op.estimate(coin(np.array([0.5, 0.0])), max_draws=10**5, rng=1)["odds"]
    assert odds.complete.tolist() == [True, False]
    assert np.isnan(odds.rmse_bound).tolist() == [False, True]


def test_a_budget_that_nearly_bound_is_noted():
    assert op.estimate(coin(0.1), rng=1).notes == ()
    assert "close to `max_draws`" in op.estimate(coin(0.1), max_draws=4900, rng=1).notes[0]


def test_max_time_stops_a_slow_simulator_within_its_batch():
    def slow(rng):
        time.sleep(0.03)
        return rng.random() < 0.5

    with pytest.warns(op.UnfinishedWarning, match="max_time"):
        result = op.estimate(slow, max_time=0.1)
    assert 1 <= result["odds"].draws == result.draws_simulated <= 4


def failing(error, at_call):
    calls = iter(range(1, 10**9))

    def simulator(rng):
        if next(calls) == at_call:
            raise error
        return one_draw(rng)

    return simulator


def test_ctrl_c_keeps_every_draw():
    with pytest.warns(op.UnfinishedWarning, match="interrupted"):
        result = op.estimate(failing(KeyboardInterrupt(), 1234), rng=1)
    assert result["odds"].draws == 1233
    assert op.resume(result, one_draw) == op.estimate(one_draw, rng=1)


def test_an_exception_carries_the_partial_result():
    with pytest.raises(ZeroDivisionError) as caught:
        op.estimate(failing(ZeroDivisionError(), 1234), rng=1)
    assert "partial_result" in caught.value.__notes__[0]
    assert caught.value.partial_result["odds"].draws == 1233
    assert op.resume(caught.value.partial_result, one_draw) == op.estimate(one_draw, rng=1)


def test_an_exception_just_at_the_budget_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        op.estimate(failing(ZeroDivisionError(), 1000), max_draws=1000)


def test_a_warning_made_an_error_loses_nothing():
    with pytest.raises(op.UnfinishedWarning) as caught:
        op.estimate(coin(0.01), max_draws=1000)
    assert caught.value.partial_result["odds"].draws == 1000


def test_warnings_point_at_the_caller():
    with pytest.warns(op.UnfinishedWarning) as caught:
        op.estimate(op.from_outcomes([]))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        *(({"max_draws": bad}, "max_draws") for bad in (True, 2.5, 0, -1, math.nan, "9")),
        *(({"max_time": bad}, "max_time") for bad in (0, -1, True, math.nan)),
        *(({"batch_size": bad}, "batch_size") for bad in (0, 1.5, True)),
        *(({"rng": bad}, "rng") for bad in (-1, "seed", 0.5)),
        ({"rmse": 1e-5}, "cannot fit max_draws"),
        ({"max_draws": 500}, "cannot fit max_draws"),
        ({"strategies": op.FixedSize(100), "max_draws": 99}, "cannot fit max_draws"),
        ({"strategies": []}, "empty"),
        ({"strategies": op.Odds}, "is a class"),
        ({"strategies": "odds"}, "not a strategy"),
        ({"strategies": [op.Odds(r=5), op.Odds(r=9)]}, "Two strategies"),
        ({"strategies": op.Odds(r=5), "rmse": 0.01}, "would be ignored"),
        ({"executor": 4}, "executor"),
        ({"event": 3}, "must be a function"),
    ],
)
def test_bad_arguments_fail_before_any_draw(options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.estimate(lambda size, rng: 1 / 0, **options)


def test_a_fixed_size_pays_for_no_other_draw():
    drawn = []
    result = op.estimate(lambda rng: drawn.append(0) or rng.random() < 0.5, op.FixedSize(10), rng=1)
    assert len(drawn) == result.draws_simulated == 10


def test_the_import_is_light_and_help_needs_no_extra():
    script = """
import inspect, sys
sys.modules.update(dict.fromkeys(["pymc", "numpyro", "arviz", "matplotlib"]))
import oddsplug as op
assert not {"pandas", "rich", "scipy.stats", "scipy.optimize", "loky"} & sys.modules.keys()
assert "estimate" in dict(inspect.getmembers(op))
"""
    subprocess.run([sys.executable, "-c", script], check=True)
