import time

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from support import assert_mean, assert_rate, coin


@pytest.mark.parametrize("p", [0.02, 0.5, 0.9])
def test_quantiles_match_a_direct_convolution(p):
    misses = np.arange(4000)
    cdf = np.convolve(stats.nbinom.pmf(misses, 11, p), stats.nbinom.pmf(misses, 9, 1 - p)).cumsum()
    plan = op.plan(op.Odds(r=10), p=p)
    expected = 20 + np.searchsorted(cdf, [0.05, 0.6, 0.999])
    assert [plan.quantile(0.05), plan.quantile(0.6), plan.budget] == expected.tolist()
    assert op.plan(op.Probability(r=10), p=p).budget == 10 + stats.nbinom.ppf(0.999, 10, p)


def test_the_default_plan_describes_the_default_run():
    plan, result = op.plan(p=0.3, rmse=0.2), op.estimate(coin(np.full(3000, 0.3)), rmse=0.2, rng=1)
    draws = np.max([estimate.draws for estimate in result.values()], axis=0)
    assert_mean(draws, plan.mean_draws)
    assert_rate(draws <= plan.budget, 0.999)


def test_a_range_is_planned_for_its_costlier_end():
    assert op.plan(p=(0.01, 0.5)).budget == op.plan(p=0.01).budget
    assert op.plan(p=(0.01, 0.9999)).budget == op.plan(p=0.9999).budget
    assert op.plan(p=1e-12).budget == pytest.approx(stats.gamma.ppf(0.999, 402) * 1e12)


@pytest.mark.parametrize("kind", [op.Odds, op.LogOdds, op.Probability])
def test_the_accuracy_that_a_budget_buys(kind):
    plan = op.plan(kind, p=0.003, max_draws=1e6)
    assert plan.budget <= 10**6 < op.plan(kind(r=plan.strategies[0].r + 1), p=0.003).budget


def test_time_counts_discarded_draws():
    def slow(rng):
        time.sleep(0.002)
        return rng.random()

    plan = op.plan(p=0.5, simulator=slow, event=lambda x: x < 0.1, given=lambda x: x < 0.2)
    assert plan.seconds > 2 * 0.002 * plan.mean_draws  # sleep is never shorter than asked
    assert "time:" in repr(plan)
    assert op.plan(p=0.5).seconds is None


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"p": 0}, "between 0 and 1"),
        ({"p": 0.1, "rmse": 0.1, "max_draws": 1000}, "set twice"),
        ({"p": 0.1, "strategies": op.Odds(r=5), "max_draws": 1000}, "set twice"),
        ({"p": 1e-6, "max_draws": 1000}, "buys no guarantee"),
    ],
)
def test_bad_plans(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        op.plan(**options)


@pytest.mark.parametrize("r", [10**5, 250_000_000_000])
def test_the_budget_of_a_very_fine_run(r):
    # At p = 1/2 the two legs together are one negative binomial.
    expected = 2 * r + stats.nbinom.ppf(0.999, 2 * r, 0.5)
    assert op.plan(op.LogOdds(r=r), p=0.5).budget == pytest.approx(expected, abs=2)
