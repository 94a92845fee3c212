import json

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import oddsplug as op
from oddsplug._stats.bayes.beta import BetaPosterior
from oddsplug._stats.bayes.posterior import credible_interval
from oddsplug._stats.bayes.quadrature import DensityPrior
from oddsplug._stats.scales import LOG_ODDS, ODDS, PROBABILITY, SCALES
from oddsplug._util.rounding import significant
from support import GUARANTEED, WORKED_STREAM, coin

NUMBERS = ["estimate", "sd", "ci90_lb", "ci90_ub"]


def worked():
    return op.estimate(op.from_outcomes(WORKED_STREAM), [kind(r=3) for kind in GUARANTEED])


def test_layout():
    table = op.summary(op.estimate(coin(0.2), rng=1), priors=["uniform", op.Beta(2, 5), "jeffreys"])
    assert isinstance(table, pd.DataFrame)
    assert table.index.names == ["quantity", "method"]
    assert list(table.loc["odds"].index) == ["sequential", "uniform", "Beta(2, 5)", "jeffreys"]
    assert list(table) == [
        "estimate",
        "sd",
        "ci95_lb",
        "ci95_ub",
        "interval",
        "rmse_bound",
        "draws",
    ]
    assert table.loc["odds", "interval"].tolist() == ["exact", "eti", "eti", "eti"]
    assert table.loc["odds", "rmse_bound"].notna().tolist() == [True, False, False, False]


def test_conjugate_posteriors_match_scipy():
    table = op.summary(worked(), priors=op.Beta(2, 3), ci_prob=0.9).xs("Beta(2, 3)", level="method")
    for name, dist in ("odds", stats.betaprime(9, 9)), ("probability", stats.beta(5, 6)):
        expected = [dist.mean(), dist.std(), *dist.interval(0.9)]
        assert table.loc[name, NUMBERS].tolist() == pytest.approx(expected)
        mean = dist.expect(np.log)
        sd = np.sqrt(dist.expect(lambda x: np.log(x) ** 2) - mean**2)
        expected = [mean, sd, *np.log(dist.interval(0.9))]
        assert table.loc[f"log_{name}", NUMBERS].tolist() == pytest.approx(expected, abs=1e-7)


def test_the_log_odds_estimate_is_haldanes_posterior_mean():
    sequential, haldane = op.summary(worked(), priors="haldane").loc["log_odds", "estimate"]
    assert sequential == pytest.approx(haldane)


def test_an_hdi_has_equal_density_at_its_ends_on_its_own_scale():
    table = op.summary(worked(), priors="uniform", ci_kind="hdi", ci_prob=0.9)
    dist = stats.betaprime(8, 7)
    for name, to_odds, jacobian in ("odds", np.asarray, 0), ("log_odds", np.exp, 1):
        ends = to_odds(table.loc[(name, "uniform"), ["ci90_lb", "ci90_ub"]].to_numpy(float))
        low, high = dist.pdf(ends) * ends**jacobian
        assert (np.diff(dist.cdf(ends))[0], low) == pytest.approx((0.9, high), rel=1e-5)


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_posteriors_with_no_success_or_no_failure():
    never, always = (op.estimate(coin(p), max_draws=1000) for p in (0, 1))
    row = op.summary(never, ci_kind="hdi").loc[("probability", "jeffreys")]
    assert (row["ci95_lb"], row["ci95_ub"]) == (0, pytest.approx(stats.beta.ppf(0.95, 0.5, 1000.5)))
    table = op.summary(always, priors=["uniform", stats.uniform(), op.Beta(1, 1.5)]).loc["odds"]
    assert table["estimate"].tolist()[1:] == [np.inf, np.inf, pytest.approx(2002)]
    assert table["sd"].tolist()[1:] == [np.inf] * 3
    with pytest.raises(ValueError, match=r"improper.*no successes"):
        op.summary(never, priors="haldane")


@pytest.mark.parametrize("shape", [(0.5, 0.5), (2, 30), (3e5, 7e5)])
@pytest.mark.parametrize(
    "counts", [(0, 0), (3, 5), (100, 10**9), (10**9, 100), (0, 10**9), (10**9, 1), (10**9, 10**9)]
)
def test_quadrature_matches_the_conjugate_answer(shape, counts):
    counts = np.array(counts)[:, None]
    found = DensityPrior(stats.beta(*shape))._update(*counts)
    exact = BetaPosterior(*(counts + np.array(shape)[:, None]))
    for scale in SCALES.values():
        for power in 1, -1:
            (mean, sd), (exact_mean, exact_sd) = (
                each.moments(scale, power) for each in (found, exact)
            )
            assert sd == pytest.approx(exact_sd, rel=1e-3)
            assert mean == pytest.approx(exact_mean, rel=1e-5, abs=1e-3 * min(exact_sd[0], 1))
    spread = exact.moments(LOG_ODDS)[1][0]
    for kind in "eti", "hdi":
        ends = [np.ravel(credible_interval(each, LOG_ODDS, 0.95, kind)) for each in (found, exact)]
        assert ends[0] == pytest.approx(ends[1], abs=(1e-3 if kind == "eti" else 0.02) * spread)


@pytest.mark.parametrize(
    ("prior", "density", "low", "high"),
    [
        (stats.loguniform(1e-9, 1e-7), lambda p: 1 / p, 1e-9, 1e-7),
        (stats.Uniform(a=1.1e-7, b=0.5), lambda p: 1, 1.1e-7, 3e-7),
        (stats.truncexpon(1e8, scale=1e-8), lambda p: mpmath.exp(-p * 1e8), 1e-8, 3e-7),
    ],
)
def test_other_priors_match_mpmath_at_a_billion_draws(prior, density, low, high):
    def integral(power, upto=high):
        def integrand(p):
            return (
                (p * 1e7) ** (100 + power) * mpmath.exp(1e9 * mpmath.log1p(-p) + 100) * density(p)
            )

        return float(mpmath.quad(integrand, mpmath.linspace(low, upto, 12)))

    posterior = DensityPrior(prior)._update(np.array([100]), np.array([10**9]))
    total = integral(0)
    assert posterior.moments(PROBABILITY)[0][0] == pytest.approx(
        integral(1) / total / 1e7, rel=1e-6
    )
    median = optimize.brentq(lambda p: integral(0, p) / total - 0.5, low, high, xtol=1e-14)
    assert special.logit(median) == pytest.approx(
        np.log(posterior.quantile(ODDS, [0.5])[0]), abs=1e-4
    )


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"priors": stats.norm()}, r"within \(0, 1\)"),
        ({"priors": stats.beta(2, 2, scale=2)}, r"within \(0, 1\)"),
        ({"priors": stats.bernoulli(0.5)}, "not a prior"),
        ({"priors": "flat"}, "jeffreys"),
        ({"ci_prob": 95}, "ci_prob"),
        ({"ci_kind": "hpd"}, "ci_kind"),
    ],
)
def test_bad_options(options, complaint):
    with pytest.raises((ValueError, TypeError), match=complaint):
        op.summary(worked(), **options)


def test_alternatives_claim_no_guarantee():
    strategies = [op.FixedSize(10), op.BayesianStopping(sd=0.7, prior=stats.beta(1, 1))]
    table = op.summary(op.estimate(op.from_outcomes(WORKED_STREAM), strategies), priors="uniform")
    assert table["rmse_bound"].isna().all()
    assert table.loc[("fixed_log_odds", "sequential"), "estimate"] == pytest.approx(np.log(6 / 4))
    own, posterior = table.loc["bayesian_log_odds"].drop(columns="rmse_bound").to_numpy().tolist()
    assert own == posterior
    assert own[1] < 0.7 < np.sqrt(special.polygamma(1, [4, 5]).sum())  # one draw earlier
    assert own[-1] == 8


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (3.2e-6, "3.20e-06"),
        (6.23e7, "6.23e+07"),
        (0.05, "0.0500"),
        (123.4, "123"),
        (0.99995, "0.999950"),
    ],
)
def test_significant_digits(value, text):
    assert significant(value) == text


def test_only_the_display_rounds():
    result = op.estimate(coin(0.0003), rmse=0.2, rng=1)
    table, value = op.summary(result), result["odds"].value
    assert table.iloc[0, 0] == value
    for shown in repr(table), table._repr_html_(), repr(table.loc["odds"]):
        assert f"{value:.2e}" in shown


def test_labels_stay_text_in_html():
    label = "<script>alert(1)</script>"
    with pytest.warns(op.UnfinishedWarning):
        result = op.estimate(coin(0.0), event={label: lambda x: x}, max_draws=1000)
    for page in result._repr_html_(), op.summary(result, priors={label: "uniform"})._repr_html_():
        assert "<script" not in page
        assert "&lt;script&gt;" in page


def test_to_dict_is_flat_and_plain():
    result = op.estimate(
        coin(0.2), [op.Odds(r=9), op.Threshold(0.5)], event={"a": lambda x: x}, rng=1
    )
    flat = result.to_dict()
    assert {type(value) for value in flat.values()} == {bool, int, float, str}
    assert flat["odds/a/estimate"] == result["odds"].value[0]
    assert json.loads(json.dumps(flat))["threshold/a/decision"] == "below"


def test_the_brief_table_keeps_estimates_of_0_and_1():
    records = op.from_outcomes(np.arange(12)[:, None] < [12, 6, 3, 0])
    table = op.summary(op.estimate(records, op.Proportion()), kind="brief")
    assert table["probability"].tolist() == pytest.approx([1, 0.5, 0.25, 0])
    assert table["odds"].tolist() == pytest.approx([np.inf, 1, 1 / 3, 0])

    trace = {"mu": np.random.default_rng(1).normal(size=(4, 100))}
    with pytest.warns(op.TraceErrorWarning):
        table = op.summary(op.from_trace(trace, probability=lambda mu: 0 * mu), kind="brief")
    assert table[["probability", "odds"]].values.tolist() == [[0, 0]]
