import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from oddsplug._api.planning.calibrate import sequential_method
from support import GUARANTEED, Z, coin, truth

STRATEGIES = [*(kind(r=12) for kind in GUARANTEED), op.BayesianStopping(sd=0.3), op.FixedSize(300)]


def within_error(row, column, expected, other_error=0):
    return abs(row[column] - expected) <= Z * np.hypot(row[f"{column}_mcse"], other_error) + 1e-12


@pytest.mark.parametrize("kind", GUARANTEED)
def test_it_matches_the_theory_at_any_p(kind):
    strategy = kind(r=12)
    table = op.calibrate(strategy, p=[1e-12, 0.3, 0.99], replications=1e5, rng=1)
    for (_, _, p), row in table.iterrows():
        assert within_error(row, "bias", 0)
        assert within_error(row, "rmse", np.sqrt(op.theory.variance(strategy, p)))
        assert within_error(row, "draws", op.theory.expected_draws(strategy, p))
        assert within_error(row, "efficiency", op.theory.efficiency(strategy, p))
        assert row["coverage"] > 0.95 - Z * row["coverage_mcse"]


@pytest.mark.full
@pytest.mark.parametrize("strategy", STRATEGIES, ids=repr)
@pytest.mark.parametrize("p", [0.06, 0.5])
def test_the_shortcuts_match_the_real_loop(strategy, p):
    table = op.calibrate(strategy, p=p, priors="uniform", replications=1e5, ci_prob=0.8, rng=1)
    result = op.estimate(coin(np.full(3000, p)), strategy, rng=2)
    real = op.summary(result, priors="uniform", ci_prob=0.8)
    scale = getattr(strategy, "quantity", strategy.name)
    target = truth(scale, p)
    unit = 1 if scale.startswith("log") else target
    for (_, method, _), row in table.iterrows():
        runs = real.xs(method, level="method")
        observed = {
            "bias": (runs["estimate"] - target) / unit,
            "coverage": (runs["ci80_lb"] <= target) & (target <= runs["ci80_ub"]),
            "width": (runs["ci80_ub"] - runs["ci80_lb"]) / unit,
            "draws": runs["draws"],
        }
        for column, values in observed.items():
            assert within_error(row, column, values.mean(), values.sem()), (method, column)


@pytest.mark.parametrize("strategy", [op.Odds(r=2), op.LogOdds(r=4), op.Probability(r=3)], ids=repr)
@pytest.mark.parametrize("p", [1e-7, 0.4, 0.97])
def test_coverage_without_intervals_is_that_of_the_intervals(strategy, p):
    counts = strategy._simulate_counts(p, 300, np.random.default_rng(1))
    low, high = strategy._interval(counts, 0.3)
    expected = (low <= special.logit(p)) & (special.logit(p) <= high)
    assert np.array_equal(sequential_method(strategy, p, 0.3).judge(counts)[1], expected)


@pytest.mark.full
def test_the_monte_carlo_errors_are_the_actual_spread():
    rows = [op.calibrate(op.Probability(r=30), p=0.4, replications=400, rng=s) for s in range(150)]
    for column in "bias", "rmse", "coverage", "width", "draws", "efficiency":
        values, errors = (np.ravel([row[c] for row in rows]) for c in (column, f"{column}_mcse"))
        assert errors.mean() == pytest.approx(values.std(), rel=Z / np.sqrt(300))


def test_a_fixed_size_fails_on_rare_events():
    row = op.calibrate(op.FixedSize(100), p=0.01, rng=1).iloc[0]
    assert (row["bias"], row["rmse"]) == (-np.inf, np.inf)
    assert row["infinite"] == pytest.approx(0.99**100, abs=Z * 0.005)


def test_a_scipy_prior_agrees_with_its_conjugate_twin():
    table = op.calibrate(
        op.Odds(r=5), p=0.4, priors=["uniform", stats.uniform()], replications=60, rng=1
    )
    assert table.iloc[1].tolist() == pytest.approx(table.iloc[2].tolist(), rel=2e-3, nan_ok=True)


def test_memory_is_bounded():
    tracemalloc.start()
    op.calibrate(op.LogOdds(r=27), p=1e-9, replications=2e6, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # the leg lengths alone would take 32 MB


@pytest.mark.parametrize("sd", [6, 10])
def test_a_wide_logit_normal_has_finite_means(sd):
    strategies, p = [op.LogOdds(r=10), op.Proportion(draws=50)], stats.johnsonsb(0, 1 / sd)
    table = op.calibrate(strategies, p=p, priors="jeffreys", replications=20, rng=1)
    assert np.isfinite(table[["bias", "rmse", "width", "draws"]]).all(axis=None)


@pytest.mark.parametrize("p", [stats.uniform(), stats.powerlaw(0.9), stats.arcsine()])
def test_a_tail_that_falls_as_a_low_power_has_an_infinite_cost(p):
    with pytest.warns(op.OddsplugWarning, match="infinite"):
        table = op.calibrate(op.LogProbability(r=5), p=p, replications=20, rng=1)
    assert table["draws"].item() == np.inf
