"""The interval for the model's answer, and what is decided by it."""

import copy
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import oddsplug as op
from support import Z, autoregression, coin

pytestmark = pytest.mark.slow

quiet = pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
TOTAL = ["total95_lb", "total95_ub"]


def predictive(mu, level, **options):
    return op.from_trace(
        {"mu": mu}, lambda mu, rng: rng.normal(mu), event=lambda y: y > level, **options
    )


def parameter(mu, level):
    return op.from_trace({"mu": mu}, event=lambda mu: mu > level)


@pytest.mark.full
@quiet
@pytest.mark.parametrize(
    ("make", "p", "options"),
    [
        (lambda mu: predictive(mu, 3), stats.norm.sf(3, 0, 2**0.5), {}),
        (lambda mu: predictive(mu, -3), stats.norm.cdf(3, 0, 2**0.5), {}),
        (lambda mu: predictive(mu, 3), stats.norm.sf(3, 0, 2**0.5), {"max_draws": 10_000}),
        (lambda mu: parameter(mu, 2.8), stats.norm.sf(2.8), {}),
    ],
)
def test_it_holds_the_models_answer_over_fresh_traces(make, p, options):
    runs, held = 100, np.zeros(2)
    for seed in range(runs):
        result = op.estimate(make(autoregression(0.9, seed)), op.Odds(r=400), rng=seed, **options)
        ends = np.array([result["odds"].total_interval(), result["odds"].interval()])
        held += (ends[:, 0] < p / (1 - p)) & (p / (1 - p) < ends[:, 1])
    assert held[0] >= runs * 0.95 - Z * np.sqrt(runs * 0.95 * 0.05)
    assert held[1] < held[0]


@pytest.mark.full
@quiet
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_a_comparison_holds_the_models_answer(measure):
    p = stats.norm.sf([1, 2])
    truth = np.divide(*(p / (1 - p) if measure == "odds_ratio" else p))
    runs, held = 60, 0
    for seed in range(runs):
        mu = autoregression(0.9, seed)
        result = op.compare(parameter(mu, 1), parameter(mu, 2), measure, rng=seed)
        low, high = result[measure].total_interval()
        held += low < truth < high
        assert high < 10 * low
    assert held >= runs * 0.95 - Z * np.sqrt(runs * 0.95 * 0.05)


def test_a_resolved_event_is_as_wide_as_both_standard_errors():
    mu = np.random.default_rng(1).normal(size=(4, 1000))
    estimate = op.estimate(parameter(mu, 1.3), rng=1)["log_odds"]
    p = (mu > 1.3).mean()
    error = np.hypot(estimate.sd, 1 / np.sqrt(mu.size * p * (1 - p)))
    assert np.ptp(estimate.total_interval()) == pytest.approx(2 * 1.96 * error, rel=0.05)


@quiet
def test_the_total_comes_first_wherever_a_result_is_read(tmp_path):
    result = op.estimate(predictive(autoregression(0.9, 1), 3), rng=1)
    low, high = result["odds"].total_interval()
    table = op.summary(result, priors=["jeffreys", op.Beta(50, 50)])
    assert table.loc[("odds", "sequential"), TOTAL].tolist() == [low, high]
    assert ((table[TOTAL[0]] < table["ci95_lb"]) & (table["ci95_ub"] < table[TOTAL[1]])).all()
    assert op.summary(result, ci_prob=0.8)["total80_ub"].iloc[0] < high
    low, high = result["probability"].total_interval()
    printed = re.search(r"sequential +\S+ +\S+ +(\S+) to (\S+) +the trace and", repr(result))
    assert list(map(float, printed.groups())) == pytest.approx([low, high], abs=5e-4)  # two digits
    low, high = result["odds"].total_interval()
    for shown in result._repr_html_(), repr(table), table._repr_html_():
        assert shown.index("total95_lb") < shown.index("ci95_lb")
        assert "asymptotic" in shown
    assert repr(result["odds"]).index("total") < repr(result["odds"]).index("95% Monte Carlo")
    assert [result.to_dict()[f"odds/{name}"] for name in TOTAL] == [low, high]

    idata = op.to_arviz(result, draws=20_000)
    assert idata["sequential"]["total95_ub"].sel(quantity="odds") == high
    for group, columns in ("posterior", TOTAL), ("stored_posterior", ["ci95_lb", "ci95_ub"]):
        ends = table.loc[("odds", "jeffreys"), columns].to_numpy(float)
        outside = [(idata[group]["odds"] < ends[0]).mean(), (idata[group]["odds"] > ends[1]).mean()]
        assert outside == pytest.approx([0.025, 0.025], abs=Z * np.sqrt(0.025 / 80_000))

    for plot in op.plot_comparison, op.plot_forest:
        ax = plot(result)
        assert "total interval" in ax.get_legend().get_texts()[0].get_text()
        bars = [bar for each in ax.collections for bar in getattr(each, "get_segments", list)()]
        assert [low, high] in [bar[:, 0].tolist() for bar in bars]
    result.save(tmp_path / "run.json")
    assert op.summary(op.load(tmp_path / "run.json")).equals(op.summary(result))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_copy_keeps_the_traces_error(clone):
    sim = predictive(autoregression(0.0, 1), 1)
    assert op.summary(clone(op.estimate(sim, rng=1))).equals(op.summary(op.estimate(sim, rng=1)))
    estimate = op.estimate(sim, rng=1)["odds"]
    assert clone(estimate).total_interval() == estimate.total_interval()


def test_with_no_trace_it_is_the_interval():
    result = op.estimate(coin(0.1), rng=1)
    assert result["odds"].total_interval(0.9) == result["odds"].interval(0.9)
    assert "total" not in repr(op.summary(result))


def test_a_version_1_file_keeps_its_mcse_and_claims_no_total():
    result = op.load(Path(__file__).parents[1] / "fixtures/version1/pymc-batched-finished.json")
    with pytest.warns(op.TraceErrorWarning, match="resume"):
        table = op.summary(result)
    assert table["mcse_trace"].notna().all()
    assert table[TOTAL].isna().all(axis=None)


def test_an_event_is_read_when_the_run_is_made():
    level = 2
    sim = op.from_trace({"mu": autoregression(0, 1)}, event=lambda mu: mu > level)
    tail = op.from_trace({"mu": autoregression(0, 1)}, lambda mu, rng: rng.normal(mu) > level)
    results = [op.estimate(each, rng=1) for each in (sim, tail)]
    at_once = [op.estimate(each, rng=1).to_dict() for each in (sim, tail)]
    level = 2.1
    assert [result.to_dict() for result in results] == at_once


@pytest.mark.parametrize("level", [9, -9])
def test_an_event_that_no_stored_draw_meets_ends_at_once(level):
    mu = np.random.default_rng(1).normal(size=(4, 500))
    with pytest.warns(op.UnfinishedWarning, match="no stored draw gives"):
        result = op.estimate(parameter(mu, level), rng=1)
    assert result.draws_simulated == 40_000
    assert (
        1e-3 < np.exp(-np.abs(result["log_odds"].total_interval()).min()) < 4e-3
    )  # about 3.7 / 2,000
    assert "none of the 2,000 stored draws" in " ".join(repr(result).split())


@quiet
def test_the_other_events_still_finish_and_so_does_a_comparison():
    mu = np.random.default_rng(1).normal(size=(4, 500))
    sim = op.from_trace({"mu": mu}, event=lambda mu: mu[:, None] > [9, 2.7])
    assert op.estimate(sim, rng=1)["odds"].complete.tolist() == [False, True]
    result = op.compare(parameter(mu, 9), parameter(mu, 0), "risk_ratio", rng=1)
    assert result.draws_simulated < 10**5
    low, high = result["risk_ratio"].total_interval()
    assert low == 0
    assert high > 1e-3 / 0.5


@pytest.mark.parametrize(
    ("sim", "below", "reason"),
    [
        (parameter(autoregression(0.5, 1), 4.5), 1e-6, "none of the 4,000"),
        (predictive(2 * autoregression(0.5, 1), 9), 1e-4, "Too few posterior draws|too few cases"),
        (parameter(autoregression(0.5, 1), 1), 0.165, "within its own Monte Carlo error"),
        (parameter(autoregression(0, 1) + np.c_[[0, 0, 0, 2]], 1), 0.99, "chains disagree"),
    ],
)
def test_what_the_trace_cannot_settle_stays_undecided(sim, below, reason):
    with pytest.raises(AssertionError, match=f"(?s)undecided.*({reason}).*longer trace"):
        op.assert_probability(sim, below=below)
    with pytest.warns(op.TraceErrorWarning, match="cannot settle"):
        result = op.estimate(sim, op.Threshold(below, 0.99), rng=1)
    assert result["threshold"].decision == "undecided"
    assert result.draws_simulated < 10**7


def test_what_it_can_settle_is_decided():
    mu = autoregression(0.5, 1)
    op.assert_probability(parameter(mu, 4.5), below=0.01)
    op.assert_probability(parameter(mu, 1), above=0.12, below=0.2)
    op.assert_probability(predictive(mu / 10, 4), above=1e-5, below=1e-4)
    with pytest.raises(AssertionError, match="but it is above"):
        op.assert_probability(parameter(mu, 1), below=0.12)


@pytest.mark.full
@quiet
def test_a_threshold_is_seldom_wrong_about_the_model():
    level, runs = stats.norm.sf(2), 100
    decisions = [
        op.estimate(parameter(autoregression(0.9, seed), 2), op.Threshold(level), rng=seed)[
            "threshold"
        ].decision
        for seed in range(runs)
    ]
    assert runs - decisions.count("undecided") <= runs * 0.05 + Z * np.sqrt(runs * 0.05)


@quiet
def test_a_threshold_resumes_to_the_same_decision(tmp_path):
    sim, strategy = predictive(autoregression(0.5, 1), 2), op.Threshold(0.095)
    op.estimate(sim, strategy, rng=1, max_draws=700).save(tmp_path / "run.json")
    resumed = op.resume(op.load(tmp_path / "run.json"), sim)
    assert resumed == op.estimate(sim, strategy, rng=1)
    assert resumed["threshold"].decision == "below"


def test_chains_that_disagree_and_divergences_are_reported():
    mu = autoregression(0, 1)
    shifted = mu + np.c_[[0, 0, 0, 0.5]]
    with pytest.warns(op.TraceErrorWarning, match=r"R-hat is 1\.0\d+ for the event\."):
        op.estimate(parameter(shifted, 0), rng=1)["odds"].total_interval()

    wide = np.random.default_rng(2).normal(size=(4, 1000, 200))
    wide[0, :, 77] += 3
    sim = op.from_trace({"mu": mu, "w": wide}, event=lambda mu, w: mu + w[:, 0] > 0)
    with pytest.warns(op.TraceErrorWarning, match="for `w`"):
        op.summary(op.estimate(sim, rng=1))

    dims = ("chain", "draw")
    groups = {"posterior": {"mu": (dims, mu)}, "sample_stats": {"diverging": (dims, mu > 3)}}
    trace = xr.DataTree.from_dict({name: xr.Dataset(own) for name, own in groups.items()})
    with pytest.warns(op.TraceErrorWarning, match=f"has {(mu > 3).sum()} divergences"):
        op.summary(op.estimate(op.from_trace(trace, event=lambda mu: mu > 0), rng=1))
