"""Numbers from 0 to a bound, as exact trials."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from support import Z, assert_close, assert_mean, assert_rate, coin, truth

unfinished = pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")


def tail(level, vectorised=True):
    """P(Z > level), from a normal that is shifted there."""

    def weighted(size, rng):
        u = rng.normal(level, 1, size)
        return (u > level) * np.exp(level**2 / 2 - level * u)

    function = weighted if vectorised else lambda rng: weighted(None, rng)
    return op.from_probabilities(function, bound=math.exp(-(level**2) / 2))


@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.parametrize("level", [0.5, 6, 7.04])
def test_a_far_tail(level, vectorised):
    result = op.estimate(tail(level, vectorised), rng=1)
    for name, estimate in result.items():
        assert_close(estimate, truth(name, stats.norm.sf(level)))
        low, high = estimate.interval(0.9999)
        assert low < truth(name, stats.norm.sf(level)) < high
    assert result.draws_simulated < (8000 if level < 7 else 9000)
    assert result.draws_discarded == 0
    assert "plain trials" in repr(result)
    assert np.isfinite(op.summary(result)[["estimate", "ci95_lb", "ci95_ub"]]).all(axis=None)


@pytest.mark.full
def test_the_trials_are_exactly_bernoulli():
    simulator = op.from_probabilities(lambda size, rng: 0.3 * rng.beta(1, 2, size), bound=0.3)
    trials = simulator(400_000, rng=1)
    assert_rate(trials, 0.1)
    assert_rate(trials[1::2] & trials[::2], 0.01)
    strategy = op.Odds(r=5)
    runs = [op.estimate(simulator, strategy, rng=seed)["odds"] for seed in range(1500)]
    errors = np.array([each.value for each in runs]) * 9 - 1
    assert_mean(errors, 0)
    assert_mean(errors**2, op.theory.variance(strategy, 0.1))
    assert_mean([each.draws for each in runs], op.theory.expected_draws(strategy, 0.1))


@unfinished
@pytest.mark.parametrize("vectorised", [True, False])
@pytest.mark.full
def test_budgets_checkpoints_and_workers_count_the_functions_draws(vectorised, tmp_path):
    simulator = tail(6, vectorised)
    whole, call = op.estimate(simulator, rng=1), {"rng": 1, "checkpoint": tmp_path / "run.json"}
    assert op.estimate(simulator, max_draws=1000, **call).draws_simulated == 1000
    op.estimate(simulator, max_draws=1234, **call)
    assert op.estimate(simulator, **call) == whole == op.estimate(simulator, rng=1, cores=2)
    with ThreadPoolExecutor(3) as executor:
        assert op.estimate(simulator, rng=1, executor=executor) == whole
    with pytest.raises(ValueError, match="does not match"):
        op.estimate(tail(5.9, vectorised), **call)


@pytest.mark.parametrize("vectorised", [True, False])
def test_a_run_that_ended_between_two_draws_is_tightened_exactly(vectorised, tmp_path):
    simulator, call = tail(3, vectorised), {"rng": 1, "checkpoint": tmp_path / "run.json"}
    for trials in 7, 20, 5000, 100_000:
        strategy = op.Proportion(draws=trials)
        assert op.estimate(simulator, strategy, **call) == op.estimate(simulator, strategy, rng=1)


@unfinished
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_comparisons(measure):
    first, second = stats.norm.sf([6, 6.2])
    call = functools.partial(op.compare, tail(6), tail(6.2, False), measure, rng=1)
    result = call()
    assert_close(result[measure], first / second)
    assert op.summary(result).loc[(measure, "jeffreys"), "estimate"] == pytest.approx(
        first / second, rel=Z * 0.06
    )
    assert op.resume(call(max_draws=3000), (tail(6), tail(6.2, False))) == result
    p = stats.norm.sf(1)
    mixed = op.compare(coin(0.5), tail(1), measure, rng=1)
    assert_close(mixed[measure], (1 - p) / p if measure == "odds_ratio" else 0.5 / p)


def test_a_threshold_a_sweep_and_a_solution():
    op.assert_probability(tail(6), above=5e-10, below=2e-9)
    curve = op.sweep(tail, {"level": [4, 6]}, op.Proportion(rtol=0.1), rng=1)
    assert_close(curve.sel(level=6)["probability"], stats.norm.sf(6))
    found = op.solve(tail, {"level": (2.0, 7.0)}, probability=1e-9, confidence=0.999, rng=1)
    assert found.low < stats.norm.isf(1e-9) < found.high
    assert (found.complete, found.draws < 10**6) == (True, True)
    assert "no run can check" in repr(found)
    points = found.sweep.points
    busiest = max(points, key=lambda point: found.sweep.sel(**point)["probability"].draws)
    (conditions,) = [note for note in found.sweep.sel(**busiest).notes if "can check" in note]
    assert f"At level = {busiest['level']:g}: {conditions}" in found.notes


@pytest.mark.slow
def test_a_plan_counts_the_functions_draws():
    p, simulator = stats.norm.sf(6), tail(6)
    plan = op.plan(op.Probability(r=50), p=p, simulator=simulator)
    draws = [op.estimate(simulator, plan.strategies, rng=k)._run.draws_read for k in range(200)]
    assert_mean(draws, plan.mean_draws)
    assert max(draws) < plan.budget < 2 * plan.mean_draws
    assert op.plan(p=p, simulator=simulator, max_draws=10**4).budget <= 10**4


def test_a_loose_bound_is_told_with_its_cost():
    loose = op.from_probabilities(lambda size, rng: rng.uniform(0, 0.01, size))
    assert "100 times the largest value" in repr(op.estimate(loose, rng=1))


def test_with_no_rng():
    shares = op.from_probabilities(lambda: np.random.default_rng().uniform(0, 0.1), bound=0.1)
    assert op.estimate(shares)["probability"].value == pytest.approx(0.05, rel=0.35)


@pytest.mark.parametrize(
    ("value", "bound", "complaint"),
    [
        (0.5000001, 0.5, "0.5000001"),
        (-1e-9, 1, "-1e-09"),
        (np.nan, 1, "nan"),
        ("a", 1, "one number"),
        ([0.1, 0.2], 1, "one number"),
        (0.5, 2, "no chance is above 1"),
        (0, 0, "above 0"),
        (0, 1e-20, "counted"),
        (0, 1e-14, "counted"),
        (1e-16, 1e-13, "counted"),
    ],
)
def test_mistakes(value, bound, complaint):
    for function in lambda rng: value, lambda size, rng: np.array([value] * size):
        with pytest.raises((ValueError, TypeError), match=complaint):
            op.estimate(op.from_probabilities(function, bound=bound), rng=1)


def test_weights_as_outcomes_are_pointed_here():
    with pytest.raises(ValueError, match="from_probabilities"):
        op.estimate(lambda size, rng: rng.exponential(size=size))


def test_the_advice_for_an_event_too_rare_to_count_gives_its_probability():
    with pytest.raises(ValueError, match=r"multiply the draws .* such as 1 / bound, and divide"):
        op.estimate(tail(9), rng=1)

    def scaled(size, rng):
        u = rng.normal(9, 1, size)
        return (u > 9) * np.exp(81 - 9 * u)

    found = op.estimate(op.from_probabilities(scaled), rng=1)["probability"]
    assert_close(found, stats.norm.sf(9) / math.exp(-81 / 2))


@pytest.mark.parametrize(
    "share",
    [
        lambda rng: np.random.default_rng(0).beta(0.2, 2),
        lambda seed: np.random.default_rng(0).beta(0.2, 2),
        lambda: np.random.default_rng(0).beta(0.2, 2),
        lambda size, rng: np.full(size, np.random.default_rng(0).beta(0.2, 2)),
    ],
)
def test_shares_that_seed_themselves(share):
    with pytest.warns(op.AssumptionWarning, match="every one was the same"):
        assert np.isnan(op.estimate(op.from_probabilities(share), rmse=0.2)["odds"].rmse_bound)


def test_the_advice_for_a_record_of_shares():
    shares = np.random.default_rng(1).beta(1, 9, 5000)
    with pytest.raises(ValueError, match="pass shares to from_shares"):
        op.from_outcomes(shares)
    assert_close(op.estimate(op.from_shares(shares))["probability"], 0.1)


def importance_sampler(c):
    def weighted(size, rng):
        u = rng.normal(c, 1, size)
        return (u > c) * np.exp(c**2 / 2 - c * u)

    return op.from_probabilities(weighted, bound=np.exp(-(c**2) / 2))


def test_importance_samplers_are_searched_compared_and_swept():
    found = op.solve(importance_sampler, {"c": (1.0, 10.0)}, probability=1e-9, rng=1)
    assert found.low < 5.998 < found.high
    pair = importance_sampler(3), importance_sampler(6)
    with pytest.raises(ValueError, match='measure="risk_ratio"'):
        op.compare(*pair, rmse=1e-3, max_draws=10**4)
    with pytest.warns(op.OddsplugWarning, match='measure="risk_ratio"'):
        op.compare(*pair, max_draws=10**5)
    ratio = op.compare(*pair, "risk_ratio", rng=1)["risk_ratio"]
    assert_close(ratio, stats.norm.sf(3) / stats.norm.sf(6))
    assert "Proportion(rtol=0.1)" in " ".join(op.sweep(importance_sampler, {"c": [6]}).notes)
    advised = op.sweep(importance_sampler, {"c": [6]}, op.Proportion(rtol=0.1), rng=1)
    assert_close(advised.sel(c=6)["probability"], stats.norm.sf(6))
