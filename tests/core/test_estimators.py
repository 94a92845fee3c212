"""The estimators against the paper's examples and exact sums."""

import math

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from support import GUARANTEED, WORKED_STREAM, Z, assert_mean, assert_rate, coin, truth


@pytest.mark.parametrize(
    ("kind", "rmse", "r"),
    [
        (op.Odds, 0.2, 26),
        (op.LogOdds, 0.2, 27),
        (op.Odds, 0.2 / math.sqrt(2), 51),
        (op.LogOdds, 0.2 / math.sqrt(2), 52),
        (op.Odds, 0.05, 401),
        (op.LogOdds, 0.05, 402),
        (op.Probability, 0.1, 102),
        (op.LogProbability, 0.1, 101),
        (op.Odds, 0.2 * (1 - 1e-12), 27),
        (op.Odds, 3, 2),
    ],
)
def test_r_for_a_target(kind, rmse, r):
    assert kind(rmse=rmse) == kind(r=r)


@pytest.mark.parametrize("kind", GUARANTEED)
def test_rounding_never_moves_r(kind):
    for r in [*range(3, 500), 10**6 + 1, 10**8]:
        bound = kind(r=r).rmse_bound
        assert kind(rmse=bound).r == kind(rmse=math.sqrt(bound**2)).r == r


def test_the_papers_log_odds_bound():
    assert 0.1970 < op.LogOdds(r=27).rmse_bound < 0.1971


def test_the_worked_stream():
    result = op.estimate(op.from_outcomes(WORKED_STREAM), [kind(r=3) for kind in GUARANTEED])
    found = {name: (each.value, each.draws, each.successes) for name, each in result.items()}
    assert found == {
        "odds": (pytest.approx(15 / 14), 13, 7),
        "log_odds": (pytest.approx(1 / 6), 13, 7),
        "probability": (pytest.approx(2 / 5), 6, 3),
        "log_probability": (pytest.approx(-(1 / 3 + 1 / 4 + 1 / 5)), 6, 3),
    }


@pytest.mark.parametrize("kind", GUARANTEED)
@pytest.mark.parametrize("r", [3, 12])
@pytest.mark.parametrize("p", [0.05, 0.5, 0.9])
def test_unbiased_with_the_stated_variance_by_exact_summation(kind, r, p):
    strategy, misses = kind(r=r), np.arange(1500)
    r1, r2 = strategy._legs
    second = stats.nbinom.pmf(misses, r2, 1 - p) if r2 else misses == 0
    mass = np.outer(stats.nbinom.pmf(misses, r1, p), second)
    values = strategy._value(r1 + misses[:, None], r2 + misses[None, :])
    target = truth(kind.name, p)
    unit = 1 if kind.name.startswith("log") else target
    variance = (mass * ((values - target) / unit) ** 2).sum()
    assert (mass * values).sum() == pytest.approx(target, rel=1e-10, abs=1e-12)
    assert op.theory.variance(strategy, p) == pytest.approx(variance, rel=1e-9)
    assert variance < strategy.rmse_bound**2


@pytest.mark.full
@pytest.mark.parametrize("p", [0.001, 0.05, 0.5, 0.95, 0.999])
def test_error_and_coverage_through_the_real_loop(p):
    strategies = [kind(r=8) for kind in GUARANTEED]
    result = op.estimate(coin(np.full(1500, p)), strategies, rng=1)  # 1,500 independent runs
    for strategy in strategies:
        estimate, target = result[strategy.name], truth(strategy.name, p)
        unit = 1 if strategy.name.startswith("log") else target
        errors = (estimate.value - target) / unit
        assert_mean(errors, 0)
        assert_mean(errors**2, op.theory.variance(strategy, p))
        assert_mean(estimate.draws, op.theory.expected_draws(strategy, p))
        low, high = estimate.interval(0.8)
        assert np.mean((low <= target) & (target <= high)) > 0.8 - Z * math.sqrt(0.16 / 1500)


@pytest.mark.full
def test_batches_of_one_run_are_independent():
    """Correlated batch generators would inflate the spread of N₁ and cut the coverage."""
    runs = [
        op.estimate(coin(0.02), op.Probability(r=40), rng=s)["probability"] for s in range(1200)
    ]
    assert_mean([(run.draws - 40 / 0.02) ** 2 for run in runs], 40 * 0.98 / 0.02**2)
    low, high = np.array([run.interval(0.8) for run in runs]).T
    assert_rate((low <= 0.02) & (high >= 0.02), 0.803)


def test_the_standard_error_is_the_actual_spread():
    result = op.estimate(coin(np.full(4000, 0.3)), [kind(r=100) for kind in GUARANTEED], rng=2)
    for estimate in result.values():
        assert estimate.sd.mean() == pytest.approx(estimate.value.std(), rel=Z / math.sqrt(8000))


def test_a_certain_event_is_never_without_error():
    estimate = op.estimate(coin(1.0), op.LogProbability(r=50), rng=1)["log_probability"]
    assert estimate.value == 0
    assert estimate.sd > 0
    assert estimate.interval() == pytest.approx((math.log(0.025) / 50, 0))


@pytest.mark.parametrize("rmse", [0, -1, math.nan, math.inf, True, "0.1", 1e-9, 1e-300])
def test_bad_rmse(rmse):
    with pytest.raises((ValueError, TypeError), match="rmse"):
        op.Odds(rmse=rmse)


@pytest.mark.parametrize("options", [{}, {"r": 2}, {"r": 3.5}, {"r": True}, {"r": 5, "rmse": 0.1}])
def test_bad_r(options):
    with pytest.raises((ValueError, TypeError), match="`r`"):
        op.Probability(**options)


def test_strategies_are_frozen_values():
    assert len({op.Odds(r=26), op.Odds(rmse=0.2), op.LogOdds(r=26)}) == 2
    with pytest.raises(AttributeError):
        op.Odds(r=5).r = 6
