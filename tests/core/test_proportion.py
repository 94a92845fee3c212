"""`Proportion`, against sums over every way in which a run can end."""

import math

import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from support import Z, assert_close, assert_mean, autoregression, coin

GRID = np.concatenate([np.geomspace(1e-4, 0.5, 80), 1 - np.geomspace(1e-4, 0.49, 80)])


def every_ending(r, most):
    """The successes, the failures, and the log of the number of paths that end there."""
    r = r or most + 1

    def paths(n, k):
        return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)

    others = np.arange(r, most - r + 1)
    capped = np.array([s for s in range(most + 1) if min(s, most - s) < r])
    own, ways = np.full(len(others), r), paths(r + others - 1, r - 1)
    return (
        np.concatenate([own, others, capped]),
        np.concatenate([others, own, most - capped]),
        np.concatenate([ways, ways, paths(most, capped)]),
    )


def summed(strategy, grid=GRID):
    successes, failures, paths = every_ending(strategy.r, strategy.most_draws)
    p = grid[:, None]
    chances = np.exp(paths + successes * np.log(p) + failures * np.log1p(-p))
    assert chances.sum(axis=1) == pytest.approx(1)
    return successes, failures, chances


def exact_interval(successes, failures, r, alpha):
    on_success, on_failure = (successes == r) & (failures > r), (failures == r) & (successes > r)
    low = stats.beta.ppf(alpha / 2, successes, failures + 1 - on_failure)
    high = stats.beta.isf(alpha / 2, successes + 1 - on_success, failures)
    return np.nan_to_num(low, nan=0), np.nan_to_num(high, nan=1)


@pytest.mark.parametrize(
    ("r", "most"), [(3, 6), (3, 7), (3, 12), (5, 200), (30, 3000), (None, 89), (9, 5)]
)
def test_bias_coverage_and_theory(r, most):
    strategy = op.Proportion(r=r, draws=most)
    successes, failures, chances = summed(strategy)
    value = strategy.report(successes, failures)[0]
    low, high = special.expit(
        strategy._interval(np.array([successes, failures, 0 * successes]), 0.05)
    )
    assert chances @ value == pytest.approx(GRID, rel=1e-9)
    assert (chances * ((low <= GRID[:, None]) & (GRID[:, None] <= high))).sum(axis=1).min() >= 0.95
    variance = (chances * (value - GRID[:, None]) ** 2).sum(axis=1) / GRID**2
    assert op.theory.variance(strategy, GRID) == pytest.approx(variance, rel=1e-6)
    assert (variance <= op.theory.variance_bound(strategy, GRID) * (1 + 1e-6)).all()
    draws = chances @ (successes + failures)
    assert op.theory.expected_draws(strategy, GRID) == pytest.approx(draws, rel=1e-6)
    for place in 20, 70, 150:
        within = np.bincount(successes + failures, chances[place]).cumsum()
        assert op.plan(strategy, p=GRID[place]).quantile(0.9) == np.argmax(within >= 0.9)


def keeps_its_tolerance(r, most, rtol, atol, confidence):
    successes, failures, _ = every_ending(r, most)
    value = op.Proportion(r=r, draws=most).report(successes, failures)[0]
    ends = np.array(exact_interval(successes, failures, r or math.inf, 1 - confidence))
    return (
        np.abs(ends - value) <= np.maximum(atol, rtol * np.minimum(ends, 1 - ends)) + 1e-14
    ).all()


@pytest.mark.parametrize("confidence", [0.6, 0.95, 0.999])
@pytest.mark.parametrize(
    ("rtol", "atol"),
    [
        (0, 0.05),
        (0, 0.4),
        (0.1, 0.01),
        (0.1, 0.045),
        (0.1, 0.06),
        (0.3, 0.001),
        (0.5, 0.1),
        (0.9, 0.002),
    ],
)
def test_every_ending_keeps_the_tolerance_and_little_is_wasted(rtol, atol, confidence):
    strategy = op.Proportion(rtol=rtol, atol=atol, confidence=confidence)
    r, most = strategy.r, strategy.most_draws
    assert keeps_its_tolerance(r, most, rtol, atol, confidence)
    assert not keeps_its_tolerance(r, int(most / 1.02), rtol, atol, confidence)
    if r and r > 3 and 2 * r < most:
        assert not keeps_its_tolerance(int(r / 1.02), most, rtol, atol, confidence)
    successes, failures, chances = summed(strategy)
    errors = np.abs(strategy.report(successes, failures)[0] - GRID[:, None])
    allowed = np.maximum(atol, rtol * np.minimum(GRID, 1 - GRID))[:, None]
    assert (chances * (errors <= allowed)).sum(axis=1).min() >= confidence


def test_the_limits():
    assert [op.Proportion(atol=atol).most_draws for atol in (0.01, 0.05)] == [9704, 404]
    default = op.Proportion(rtol=0.1, atol=1e-3)
    assert (op.Proportion(rtol=0.1).r, default.r, default.most_draws) == (423, 423, 39_120)
    z = stats.norm.isf(0.025)
    assert op.Proportion(atol=1e-12).most_draws == pytest.approx(z**2 / 4e-24, rel=1e-3)
    assert op.Proportion(rtol=1e-5).r == pytest.approx(z**2 / 1e-10, rel=1e-3)
    assert op.Proportion(rtol=0.1, atol=1e-12).most_draws == pytest.approx(3.95e13, rel=0.02)


@pytest.mark.parametrize("p", [1e-9, 1e-3, 0.3])
def test_with_no_cap_it_is_as_good_as_probability_and_no_dearer_than_log_odds(p):
    ours = op.Proportion(r=20)
    assert op.theory.variance(ours, p) == pytest.approx(
        op.theory.variance(op.Probability(r=20), p), rel=1e-4 if p < 0.1 else 0.1
    )
    assert (
        20 / p * (1 - 1e-5)
        < op.theory.expected_draws(ours, p)
        < op.theory.expected_draws(op.LogOdds(r=20), p) * (1 + 1e-5)
    )


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        ([0] * 970 + [1] * 30, (0.0290290, 0.0203305, 0.0414259)),
        ([1] * 970 + [0] * 30, (0.9709710, 0.9585741, 0.9796695)),
        ([1] * 12 + [0] * 2988, (0.004, 0.0020685, 0.0069768)),
    ],
)
@pytest.mark.filterwarnings("ignore::oddsplug.AssumptionWarning")
def test_worked_values(outcomes, expected):
    estimate = op.estimate(op.from_outcomes(outcomes), op.Proportion(r=30, draws=3000))[
        "probability"
    ]
    assert (estimate.value, *estimate.interval()) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("batch_size", [1, 7, None])
def test_many_events_stop_where_a_plain_loop_does(batch_size):
    record = np.random.default_rng(1).random((700, 40)) < np.linspace(0, 1, 40)
    strategy = op.Proportion(r=25, draws=333)
    result = op.estimate(op.from_outcomes(record), strategy, batch_size=batch_size)
    successes, trials = record.cumsum(axis=0), np.arange(1, 701)[:, None]
    last = ((np.minimum(successes, trials - successes) >= 25) | (trials >= 333)).argmax(axis=0)
    assert (result["probability"].draws == last + 1).all()
    assert (result["probability"].successes == successes[last, np.arange(40)]).all()
    assert result.complete
    assert "missed the target" in repr(result)
    assert np.isnan(result["probability"].rmse_bound).all()


@pytest.mark.parametrize("form", [np.asarray, iter])
def test_a_whole_record(form, tmp_path):
    passes = np.random.default_rng(1).permutation([1] * 41 + [0] * 48)
    result = op.estimate(op.from_outcomes(form(passes)), op.Proportion())
    estimate = result["probability"]
    assert (estimate.value, *estimate.interval()) == pytest.approx((41 / 89, 0.3544164, 0.5696228))
    assert "from 89 trials" in repr(result)
    with pytest.warns(op.UnfinishedWarning, match=r"Proportion\(\)"):
        op.estimate(op.from_outcomes(form(passes)))
    for length in 50, 50, 89:
        record = op.from_outcomes(form(passes[:length]))
        grown = op.estimate(record, op.Proportion(), checkpoint=tmp_path / "run.json")
    assert grown == result
    known = op.from_outcomes(
        form(passes - 1.0 * (np.arange(89) < 9) * 5), event=lambda x: x > 0, given=lambda x: x >= 0
    )
    assert op.estimate(known, op.Proportion())["probability"].value == passes[9:].mean()


@pytest.mark.parametrize("where", [{}, {"cores": 2}])
def test_just_the_runs_that_can_be_afforded(where):
    with pytest.raises(ValueError, match=r"Proportion\(draws=500\)"):
        op.estimate(coin(0), max_draws=500)
    assert op.estimate(coin(0), op.Proportion(draws=500))[
        "probability"
    ].interval() == pytest.approx((0, 0.00735), abs=1e-6)
    assert (
        op.estimate(
            lambda rng: rng.random() < 0.5, op.Proportion(draws=89), **where
        ).draws_simulated
        == 89
    )


@pytest.mark.parametrize("p", [0, 1])
def test_an_event_that_never_or_always_happens(p):
    with pytest.warns(op.UnfinishedWarning, match="atol"):
        op.estimate(coin(p), max_draws=5000)
    result = op.estimate(coin(p), op.Proportion(rtol=0.1, atol=0.01))
    assert (result.complete, result["probability"].value) == (True, p)
    assert "95% confidence it is within ±0.01 or 10%" in result.notes[0]
    assert np.isfinite(op.summary(result)["ci95_ub"]).all()
    assert op.plot_comparison(result).get_xlabel() == "probability"


def test_the_default_row_is_sharp_near_one_and_costs_nothing():
    result = op.estimate(stats.bernoulli(0.999), rng=1)
    estimate = result["probability"]
    assert_close(estimate, 0.999)
    assert (estimate.rmse_bound, estimate.sd) == (0.05, pytest.approx(5e-5, rel=0.25))
    assert estimate.draws <= result["log_odds"].draws
    assert f"{estimate.interval()[0]:.5f}" in repr(result)


def test_a_checkpoint_of_the_earlier_default_goes_on(tmp_path):
    earlier = [kind(rmse=0.05) for kind in (op.Odds, op.LogOdds, op.Probability)]
    call = {"rng": 1, "checkpoint": tmp_path / "run.json"}
    with pytest.warns(op.UnfinishedWarning):
        op.estimate(coin(0.9), earlier, max_draws=1000, **call)
    assert op.estimate(coin(0.9), **call) == op.estimate(coin(0.9), earlier, rng=1)


def test_tightening_ends_as_a_fresh_run_does(tmp_path):
    simulator, path = coin(0.2), tmp_path / "run.json"
    for atol in 0.04, 0.01, 0.001:
        strategy = op.Proportion(rtol=0.1, atol=atol)
        assert op.estimate(simulator, strategy, rng=1, checkpoint=path) == op.estimate(
            simulator, strategy, rng=1
        )
    fresh = op.estimate(simulator, op.Proportion(rmse=0.02), rng=1)
    assert op.resume(op.load(path), simulator, rmse=0.02) == fresh
    with pytest.raises(ValueError, match="does not match"):
        op.estimate(simulator, op.Proportion(atol=0.1), rng=1, checkpoint=path)


def test_many_tightened_events_stay_unbiased():
    simulator = coin(np.full(20_000, 0.2))
    rough = op.estimate(simulator, op.Proportion(r=3, draws=30), rng=1)
    assert_mean(op.resume(rough, simulator, rmse=0.5)["probability"].value, 0.2)


def test_on_a_trace_the_promise_is_about_the_stored_draws():
    simulator = op.from_trace({"mu": autoregression(0.5, 1)}, lambda mu, rng: rng.normal(mu) > 1)
    result = op.estimate(simulator, op.Proportion(atol=0.002), rng=1)
    low, high = result["probability"].total_interval(0.999)
    assert low < stats.norm.sf(1, 0, 2**0.5) < high
    assert high - low > 0.02
    assert "For the stored draws alone: the probability is unbiased" in repr(result)


@pytest.mark.parametrize("options", [{"r": 5}, {"draws": 40}, {"rtol": 0.5, "atol": 0.02}])
def test_calibrate_agrees_with_theory(options):
    strategy = op.Proportion(**options)
    table = op.calibrate(strategy, p=[0.03, 0.5, 0.9], rng=1).droplevel([0, 1])
    assert (table["bias"].abs() < Z * table["bias_mcse"]).all()
    for column, exact in (
        ("rmse", op.theory.variance(strategy, table.index) ** 0.5),
        ("draws", op.theory.expected_draws(strategy, table.index)),
    ):
        assert ((table[column] - exact).abs() <= Z * table[f"{column}_mcse"] + 1e-9).all()


def test_a_plan_for_a_mixture_errs_on_the_long_side():
    strategies = [op.LogOdds(r=20), op.Proportion(draws=220)]
    result = op.estimate(coin(np.full(4000, 0.1)), strategies, rng=1)
    draws, plan = np.maximum(*(each.draws for each in result.values())), op.plan(strategies, p=0.1)
    assert_mean(draws, plan.mean_draws)
    assert np.mean(draws > plan.quantile(0.9)) < 0.1 + Z * 0.3 / 4000**0.5


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"rtol": 0.1, "rmse": 0.1}, "twice"),
        ({"atol": 0}, "above 0"),
        ({"atol": 5}, "between 0 and 1"),
        ({"draws": 10, "confidence": 0.9}, "ignored"),
        ({"r": 2}, "from 3"),
        ({"draws": 0.5}, "whole"),
        ({}, "no end"),
    ],
)
def test_mistakes(options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.estimate(coin(0.5), op.Proportion(**options))
