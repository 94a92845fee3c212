"""The trace's own error, the parameter posterior, comparisons of models, and PyMC priors."""

import re

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import signal, stats

import oddsplug as op
from pymc_support import eight_schools, fixed, score_tail, trace
from support import Z, assert_close, assert_mean, coin, even


def exact_mcse(series):
    return float(az.mcse(xr.Dataset({"x": (("chain", "draw"), series)}), method="mean")["x"])


def trace_error(result, name):
    return op.summary(result).loc[(name, "sequential"), "mcse_trace"]


def normal_model():
    with pm.Model() as model:
        shift = pm.Data("shift", 0.0)
        pm.Normal("y", pm.Normal("mu") + shift, observed=0.0)
    return model


def chains(correlation, draws=1000):
    noise = np.random.default_rng(5).normal(size=(4, draws + 500))
    mu = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[:, 500:]
    return xr.Dataset({"mu": (("chain", "draw"), mu)})


def test_centered_eight_is_less_certain_than_the_guarantee():
    model, idata = eight_schools()
    tail = score_tail(idata, 60)[..., 0]
    exact = exact_mcse(tail) / tail.mean()
    # The two generations of ArviZ bundle different traces under this name.
    known = (7.2244e-4, 0.24) if az.__version__.startswith("0.") else (6.1090e-4, 0.12)
    assert (tail.mean(), exact) == pytest.approx(known, rel=0.02)
    result = op.estimate(op.from_pymc(model, idata, event=model["y"][0] > 60), rng=1)
    assert_close(result["probability"], tail.mean())
    with pytest.warns(op.TraceErrorWarning, match="longer trace"):
        errors = op.summary(result)["mcse_trace"]
    assert errors.to_numpy() == pytest.approx(exact, rel=0.002)
    low, high = result["probability"].total_interval()
    assert low < 6.348e-4 < high  # the model's, by quadrature
    assert re.search(r"has (48|19) divergences", repr(result))


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
@pytest.mark.parametrize(("correlation", "level"), [(0.99, 0), (0.95, 3), (0.0, 4)])
def test_trace_error_allows_for_autocorrelation_and_for_its_own_noise(correlation, level):
    model, stored = normal_model(), chains(correlation)
    tail = stats.norm.sf(level, stored["mu"].values)
    exact = exact_mcse(tail) / (tail.mean() * (1 - tail.mean()))
    sim = op.from_pymc(model, stored, event=lambda y: y > level)
    errors = [trace_error(op.estimate(sim, rng=seed), "odds") for seed in range(8)]
    # ArviZ cuts the autocorrelations short where the pass's noise drowns them.
    assert np.mean(errors) == pytest.approx(exact, rel=0.15)


def test_trace_error_costs_no_more_than_the_run():
    model, sizes = normal_model(), []

    def event(y):
        sizes.append(len(np.asarray(y)))
        return y > 0  # which has no exact route

    result = op.estimate(op.from_pymc(model, chains(0.0), event=event), rng=1)
    assert trace_error(result, "odds") < 0.05
    assert trace_error(result, "log_odds") < 0.05
    assert sum(sizes) <= 2.5 * result.draws_simulated  # the checks of the event take some too


def test_a_loop_over_levels_prints_each_levels_own_answer(tmp_path):
    mu, results = even(stats.norm(0, 0.1)), {}
    for level in 2.0, 2.1:
        simulator = op.from_pymc(normal_model(), {"mu": mu}, event=lambda y: y > level)  # noqa: B023
        results[level] = op.estimate(simulator, rng=1)
    for level, result in results.items():
        result.save(tmp_path / "run.json")
        for outcome in result, op.load(tmp_path / "run.json"):
            found = op.summary(outcome, kind="brief")["probability"].item()
            assert found == pytest.approx(stats.norm.sf(level, mu).mean())


def test_a_budget_of_millions_is_spent():
    simulator = op.from_pymc(normal_model(), chains(0.0), event=lambda y: y > 12)
    with pytest.warns(op.UnfinishedWarning):
        assert op.estimate(simulator, rng=1, max_draws=2e6).draws_simulated == 2e6


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
def test_trace_error_with_a_condition():
    model, stored = normal_model(), chains(0.95)
    both, holds = (stats.norm.sf(level, stored["mu"].values) for level in (2, 0))
    p = both.mean() / holds.mean()
    sim = op.from_pymc(model, stored, event=model["y"] > 2, given=model["y"] > 0)
    found = trace_error(op.estimate(sim, rmse=0.01, rng=1), "probability")
    assert found == pytest.approx(exact_mcse(both - p * holds) / both.mean(), rel=0.15)


def test_trace_error_is_saved_and_kept_in_a_finished_checkpoint(tmp_path):
    model = normal_model()
    sim = op.from_pymc(model, chains(0.0), event=model["y"] > 1)
    result = op.estimate(sim, rng=1, checkpoint=tmp_path / "checkpoint.json")
    result.save(tmp_path / "saved.json")
    assert op.summary(op.load(tmp_path / "saved.json")).equals(op.summary(result))
    bare = op.load(tmp_path / "checkpoint.json")
    assert op.summary(bare).equals(op.summary(result))
    assert op.summary(op.resume(bare, sim)).equals(op.summary(result))


def test_the_prior_predictive_has_no_trace_error():
    sim = op.from_pymc_prior(normal_model(), event=lambda y: y > 1)
    assert "mcse_trace" not in op.summary(op.estimate(sim, rng=1))


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
@pytest.mark.parametrize("exact", [True, False])
def test_the_effect_of_an_intervention(exact):
    model, stored = normal_model(), chains(0.97)
    treated = pm.do(model, {"shift": 0.5})
    sims = [
        op.from_pymc(each, stored, event=each["y"] > 2 if exact else lambda y: y > 2)
        for each in (treated, model)
    ]
    first, second = (stats.norm.sf(2, stored["mu"].values + shift) for shift in (0.5, 0))
    result = op.compare(*sims, "risk_ratio", rmse=0.01, rng=1)
    assert_close(result["risk_ratio"], first.mean() / second.mean())
    shared = exact_mcse(first / first.mean() - second / second.mean())
    assert shared < exact_mcse(second / second.mean()) / 3  # most of the error cancels
    assert trace_error(result, "risk_ratio") == pytest.approx(shared, rel=0.3)


def test_a_bayes_factor():
    model, posterior = normal_model(), stats.norm(0.5, np.sqrt(0.5))  # after seeing y = 1
    mu = posterior.rvs((4, 5000), random_state=1)
    stored = xr.Dataset({"mu": (("chain", "draw"), mu)})
    event = model["mu"] > 0
    sims = op.from_pymc(model, stored, event=event), op.from_pymc_prior(model, event=event)
    result = op.compare(*sims, rng=1)
    p = posterior.sf(0)
    error = trace_error(result, "log_odds_ratio")
    assert error == pytest.approx(exact_mcse(1.0 * (mu > 0)) / (p * (1 - p)), rel=0.03)
    assert abs(result["log_odds_ratio"].value - np.log(p / (1 - p))) < Z * np.hypot(0.05, error)


def test_posterior_odds_follow_each_stored_draw():
    model, idata = eight_schools()
    out = op.posterior_odds(
        op.from_pymc(model, idata, event=lambda y: np.cbrt(y) > 2), simulations=500, rng=1
    )
    probability, exact = out["posterior"]["probability"], score_tail(idata, 8)
    assert probability.dims == ("chain", "draw", "school")
    assert list(probability["school"].values) == list(model.coords["school"])
    scores = (probability.values - exact) / np.sqrt(exact * (1 - exact) / 500)
    assert_mean(scores.ravel(), 0)
    assert_mean(scores.ravel() ** 2, 1)
    stated = out["simulation"]["probability_se"].values
    assert stated.mean() == pytest.approx(np.sqrt(exact * (1 - exact) / 500).mean(), rel=0.01)
    assert "log_odds[Choate]" in az.summary(out).index


def test_posterior_odds_stay_finite_and_say_when_unresolved():
    model = normal_model()
    sim = op.from_pymc(model, trace(mu=[-20.0, 0, 0, 20]), event=lambda y: np.cbrt(y) > 0)
    with pytest.warns(op.OddsplugWarning, match="50% of the stored draws"):
        out = op.posterior_odds(sim, rng=1)
    assert np.isfinite(out["posterior"]["log_odds"]).all()


def test_posterior_odds_need_a_random_event_and_a_trace():
    model = normal_model()
    with pytest.raises(ValueError, match="settles this event"):
        op.posterior_odds(op.from_pymc(model, fixed(mu=0.0), event=model["mu"] > 0))
    with pytest.raises(TypeError, match="from_pymc"):
        op.posterior_odds(op.from_pymc_prior(model, event=model["y"] > 0))


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba)")
def test_a_pymc_prior_matches_the_conjugate_posterior():
    with pm.Model() as prior:
        pm.Beta("p", 3, 30)
    result = op.estimate(coin(0.02), op.LogOdds(r=20), rng=1)
    table = op.summary(result, priors=[prior, op.Beta(3, 30)]).loc["log_odds"]
    sampled, exact = (table.loc[name] for name in ("pymc", "Beta(3, 30)"))
    unit = exact["sd"] / np.sqrt(1000)  # at least 1,000 effective draws of the 4,000
    for column, error in {"estimate": 1, "sd": 0.8, "ci95_lb": 2.7, "ci95_ub": 2.7}.items():
        assert abs(sampled[column] - exact[column]) < Z * error * unit
    assert list(prior.named_vars) == ["p"]


def test_a_pymc_prior_must_be_a_probability():
    with pm.Model() as prior:
        pm.Normal("rate")
    with pytest.raises(ValueError, match=r"within \(0, 1\)"):
        op.summary(op.estimate(coin(0.5), rng=1), priors=prior)
