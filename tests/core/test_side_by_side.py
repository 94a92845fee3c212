"""The guarantee beside its Bayesian alternatives: in one run, one picture and one calibration."""

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from support import Z

SURE = op.Beta(20, 380)
STRATEGIES = [
    op.Odds(rmse=0.2),
    op.BayesianStopping(sd=0.2, prior=SURE, name="sure"),
    op.BayesianStopping(sd=0.2, name="vague"),
    op.FixedSize(500, name="short"),
    op.FixedSize(5000, name="long"),
]


def run(simulator=None, **options):
    return op.estimate(simulator or stats.bernoulli(0.005), STRATEGIES, rng=1, **options)


def test_named_strategies_share_a_run_a_file_and_a_sweep(tmp_path):
    with pytest.warns(op.UnfinishedWarning):
        run(checkpoint=tmp_path / "run.json", max_draws=5000)
    result = run(checkpoint=tmp_path / "run.json", cores=1)
    assert list(op.load(tmp_path / "run.json")) == ["odds", "sure", "vague", "short", "long"]
    assert (result, result["short"].draws, result["long"].draws) == (run(), 500, 5000)
    sure = result["sure"]
    mean = special.digamma(sure.successes + 20) - special.digamma(sure.failures + 380)
    assert sure.value == pytest.approx(mean)
    sweep = op.sweep(stats.bernoulli, {"p": [0.1, 0.2]}, STRATEGIES, rng=1)
    assert op.summary(sweep).loc[(0.1, "short", "sequential"), "draws"] == 500
    with pytest.raises(ValueError, match="`name` must be"):
        op.FixedSize(10, name="odds")


@pytest.mark.parametrize("p", [0.005, [0.005, 0.05]])
def test_the_answer_names_its_prior(p):
    result = op.estimate(stats.bernoulli(p), op.BayesianStopping(sd=0.2, prior=SURE), rng=1)
    for view in result, op.summary(result), op.summary(result, kind="brief"):
        assert "credible interval, under the prior Beta(20, 380)" in " ".join(repr(view).split())


def test_a_lone_estimate_names_its_prior():
    assert "credible under Beta(20, 380)" in repr(run()["sure"])


def lines_of(result):
    return [" ".join(line.split()) for line in repr(result).splitlines()]


def test_a_named_strategy_prints_with_its_scale_and_its_draws():
    result = run()
    for name in "sure", "short":
        (line,) = (line for line in lines_of(result) if line.startswith(f"{name} (log odds) -"))
        assert line.endswith(f" {result[name].draws:,}")
    assert op.plot_forest(result, "sure").get_xlabel() == "sure (log odds)"


@pytest.mark.parametrize("decision", [[], [op.Threshold(0.5)]])
@pytest.mark.parametrize(
    "model",
    [
        {"simulate": lambda mu, rng: rng.normal(mu) > 2},
        {"probability": lambda mu: special.ndtr(mu - 2)},
    ],
)
def test_a_run_on_a_trace_prints_every_strategy_as_a_probability(model, decision):
    simulator = op.from_trace({"mu": np.random.default_rng(1).normal(0, 0.3, (4, 500))}, **model)
    result = op.estimate(simulator, STRATEGIES + decision, rng=1)
    for name in "sure", "vague", "short", "long":
        (line,) = (line for line in lines_of(result) if line.startswith(f"{name} 0."))
        assert float(line.split()[1]) == pytest.approx(special.expit(result[name].value), rel=0.03)


def test_many_events_and_a_curve_say_whose_figures_they_show():
    curve = op.sweep(stats.bernoulli, {"p": [0.1, 0.2]}, STRATEGIES[1:], rng=1)
    many = op.estimate(stats.bernoulli([0.1, 0.2]), STRATEGIES[1:], rng=1)
    for result in curve, many:
        assert "Shown: sure. `summary` has every strategy." in lines_of(result)
    ax = op.plot_sweep(curve)
    assert ax.get_ylabel() == "sure (log odds)"
    assert "prior Beta(20, 380), 95% credible" in ax.get_legend().texts[0].get_text()


@pytest.mark.parametrize("plot", [op.plot_forest, op.plot_comparison])
def test_one_picture_has_every_strategy_on_one_scale(plot):
    result = run()
    ax = plot(result, priors="uniform")
    dots = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    expected = [result["odds"].value, *(np.exp(result[name].value) for name in list(result)[1:])]
    assert dots[:5] == pytest.approx(expected)
    names = [text.get_text() for text in ax.get_yticklabels(which="both") if text.get_text()]
    for name, text in zip(result, names[:5], strict=True):
        assert text.startswith(f"{name}\n{result[name].draws:,} draws")
    assert "Beta(20, 380)" in names[1]
    legend = [text.get_text() for text in ax.get_legend().texts]
    if plot is op.plot_forest:
        assert names[5] == f"uniform prior\n{result['odds'].draws:,} draws"
    else:
        assert legend[-1].startswith("odds with uniform prior")
    assert len(plot(result, "long", priors=()).get_legend().texts) == 1


def test_the_export_keeps_each_strategys_prior_unless_another_is_passed():
    result = run()
    idata, sure = op.to_arviz(result), result["sure"]
    error = Z * sure.sd / np.sqrt(4000)
    assert idata["posterior"]["sure"].mean() == pytest.approx(sure.value, abs=error)
    before = special.digamma(20) - special.digamma(380)
    assert idata["prior"]["sure"].mean() == pytest.approx(before, abs=2 * error)
    assert op.to_arviz(result, prior="jeffreys")["posterior"]["sure"].mean() < sure.value - 0.3


@pytest.mark.filterwarnings("ignore")  # ArviZ's own
@pytest.mark.parametrize("prior", ["jeffreys", SURE, stats.loguniform(1e-4, 0.1)])
def test_arviz_draws_the_prior_beside_the_posterior(prior):
    single = op.estimate(stats.bernoulli([0.01, 0.05]), rmse=0.3, rng=1)
    idata = op.to_arviz(single, prior=prior, draws=200)
    assert idata["prior"]["odds"].shape == (4, 200, 2)
    plot = getattr(az, "plot_prior_posterior", None) or az.plot_dist_comparison
    assert plot(idata, var_names=["log_odds"]) is not None


def test_a_sampled_prior_is_not_asked_for_draws_with_no_data():
    class Haldane(op.adapters.SampledPrior):
        def sample(self, successes, failures):
            return np.random.default_rng(1).beta(successes, failures, 4000)

    result = op.estimate(stats.bernoulli(0.2), rmse=0.3, rng=1)
    idata = op.to_arviz(result, prior=Haldane("sampled"))
    assert idata["posterior"]["odds"].shape == (4, 1000)
    assert not hasattr(idata, "prior")


def test_a_comparison_has_a_prior_and_an_improper_prior_has_none():
    ratio = op.compare(stats.bernoulli(0.2), stats.bernoulli(0.1), rmse=0.3, rng=1)
    logs = op.to_arviz(ratio, prior=SURE)["prior"]["log_odds_ratio"]
    assert logs.std() == pytest.approx(np.sqrt(2 * special.polygamma(1, [20, 380]).sum()), rel=0.06)
    assert not hasattr(op.to_arviz(ratio, prior="haldane"), "prior")


@pytest.mark.parametrize("p", [op.Beta(6, 54), stats.beta(6, 54)])
def test_a_posterior_covers_as_labelled_under_its_own_prior(p):
    table = op.calibrate(op.FixedSize(60), p=p, priors=[op.Beta(6, 54)], replications=20_000, rng=1)
    fixed, posterior = (row for _, row in table.iterrows())
    assert posterior["coverage"] == pytest.approx(0.95, abs=Z * posterior["coverage_mcse"])
    assert posterior["bias"] == pytest.approx(0, abs=Z * posterior["bias_mcse"])
    counts = np.arange(61)
    variances = special.polygamma(1, 6 + counts) + special.polygamma(1, 114 - counts)
    rmse = np.sqrt(stats.betabinom.pmf(counts, 60, 6, 54) @ variances)
    assert posterior["rmse"] == pytest.approx(rmse, abs=Z * posterior["rmse_mcse"])
    assert (fixed["draws"], fixed["coverage"] > 0.95) == (60, True)


def test_the_guarantee_holds_over_any_distribution_at_the_cost_that_theory_gives():
    strategies = [
        op.LogOdds(r=10),
        op.Probability(r=10),
        op.BayesianStopping(sd=0.3, prior=op.Beta(6, 54)),
    ]
    table = op.calibrate(strategies, p=op.Beta(6, 54), replications=3000, rng=1)
    two_legs, one_leg, bayesian = (row for _, row in table.iterrows())
    assert two_legs["draws"] == pytest.approx(
        10 * (59 / 5 + 59 / 53), abs=Z * two_legs["draws_mcse"]
    )
    for row in two_legs, one_leg:
        assert row["bias"] == pytest.approx(0, abs=Z * row["bias_mcse"])
        assert row["rmse"] < row["rmse_bound"] + Z * row["rmse_mcse"]
        assert 0.95 - Z * row["coverage_mcse"] < row["coverage"] < 0.98
    assert bayesian["coverage"] == pytest.approx(0.95, abs=Z * bayesian["coverage_mcse"])


def test_a_scipy_prior_covers_too():
    prior = stats.uniform(0.05, 0.1)
    row = op.calibrate(op.FixedSize(40), p=prior, priors=prior, replications=5000, rng=1).iloc[1]
    assert row["coverage"] == pytest.approx(0.95, abs=Z * row["coverage_mcse"])


@pytest.mark.parametrize("p", [op.Beta(0.5, 0.5), op.Beta(1, 9), stats.uniform(0, 0.2)])
def test_a_prior_that_reaches_zero_has_an_infinite_mean_cost(p):
    with pytest.warns(op.OddsplugWarning, match="mean cost of Odds.* is infinite"):
        table = op.calibrate([op.Odds(r=5), op.FixedSize(50)], p=p, replications=300, rng=1)
    assert table["draws"].tolist() == [np.inf, 50]
    with pytest.raises(ValueError, match="no curve"):
        op.plot_calibration(table)


@pytest.mark.parametrize("capped", [op.Proportion(draws=100), op.Proportion(atol=0.1)])
def test_a_relative_error_that_has_no_mean_is_infinite(capped):
    columns = ["bias", "rmse", "width"]

    def infinite(p):
        table = op.calibrate(capped, p=p, priors="uniform", replications=300, rng=1)
        return np.isinf(table[columns]).to_numpy().tolist()

    assert infinite(stats.uniform()) == [[False, True, True], [True, True, True]]
    assert infinite(op.Beta(2, 9)) == [[False, False, False], [False, True, False]]
    row = op.calibrate(capped, p=op.Beta(6, 54), replications=20_000, rng=1).iloc[0]
    assert row["rmse"] == pytest.approx(np.sqrt(54 / 5 / row["draws"]), abs=Z * row["rmse_mcse"])


class Counting:
    name, quantity = "counting", "log_odds"

    def __init__(self, weight_of_a_failure):
        self.weight = weight_of_a_failure

    def should_stop(self, successes, failures):
        return successes + self.weight * failures == 3

    def report(self, successes, failures):
        return np.log((successes + 0.5) / (failures + 0.5)), np.nan


def test_a_users_rule_that_waits_for_a_success_gets_a_warning_of_its_cost():
    options = {"p": op.Beta(1, 1), "replications": 100, "rng": 1}
    with pytest.warns(op.OddsplugWarning, match="may be infinite"):
        op.calibrate(Counting(0), **options)
    assert op.calibrate(Counting(1), **options)["draws"].item() == 3


@pytest.mark.filterwarnings("ignore:Under Beta")
@pytest.mark.parametrize("strategy", [op.LogOdds(r=5), op.BayesianStopping(sd=0.5)])
def test_a_distribution_that_gives_uncountable_runs_is_refused_with_a_fix_that_works(strategy):
    with pytest.raises(ValueError, match=r"distribution gave a p within .* scipy.stats.loguniform"):
        op.calibrate(strategy, p=op.Beta(0.05, 1), replications=300, rng=1)
    table = op.calibrate(strategy, p=stats.loguniform(1e-9, 0.5), replications=300, rng=1)
    assert np.isfinite(table["draws"]).all()


def test_a_distribution_that_stops_short_of_zero_has_finite_means():
    strategies, p = [op.Odds(r=5), op.Proportion(draws=50)], stats.uniform(1e-12, 0.5)
    table = op.calibrate(strategies, p=p, priors="uniform", replications=300, rng=1)
    assert np.isfinite(table[["draws", "bias", "rmse", "width"]]).all(axis=None)
