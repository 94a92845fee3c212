"""The model's own answer: the rows `direct` and `posterior`, contrasts, and how they are shown."""

import re

import arviz as az
import bambi as bmb
import matplotlib.pyplot as plt
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import oddsplug as op
from support import Z, even

ENDS = ["total95_lb", "total95_ub"]


def normal_model(sd, level):
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("mu"), 1, observed=[0.0])
    return op.from_pymc(model, {"mu": even(stats.norm(0, sd))}, event=y[0] > level)


def coin(draws, **options):
    return op.from_trace({"p": draws}, lambda p, rng: rng.random(len(p)) < p, **options)


def chance(draws):
    return op.from_trace({"p": draws}, probability="p")


@pytest.fixture(scope="module")
def arms():
    with pm.Model() as model:
        ys = [pm.Bernoulli(f"y_{k}", pm.Beta(k, 1, 1), observed=[1]) for k in "ab"]
    trace = {"a": even(stats.beta(13, 19), 1), "b": even(stats.beta(9, 23), 2)}
    return tuple(op.from_pymc(model, trace, event=y[0] > 0) for y in ys), trace


def first_figure(thing):
    return float(re.search(r"\d[\d.]*(e-\d+)?", repr(thing))[0])


def test_a_settled_event_has_the_share_of_the_stored_draws_alone():
    mu = even(stats.norm(0, 0.07))
    simulator = op.from_trace({"mu": mu}, event=lambda mu: mu > 0.05)
    share, result = np.mean(mu > 0.05), op.estimate(simulator, rng=1)
    table = op.summary(simulator)
    assert set(table.index.get_level_values("method")) == {"direct"}
    assert table.loc[("probability", "direct"), "estimate"] == pytest.approx(share)
    assert first_figure(result) == first_figure(table) == pytest.approx(share, abs=1e-3)
    both = op.summary(result, posterior=True).loc["probability", ENDS]
    assert np.ptp(both.loc["direct"]) < np.ptp(both.loc["sequential"])


@pytest.mark.parametrize("level", [4, 6])
def test_a_rare_event_needs_no_run(level):
    table = op.summary(normal_model(0.07, level))
    row, exact = table.loc[("probability", "direct")], stats.norm.sf(level / np.hypot(1, 0.07))
    assert first_figure(table) == pytest.approx(exact, rel=0.005)
    assert row["total95_lb"] < exact < row["total95_ub"] < 1.02 * exact


def test_an_unfinished_run_opens_with_the_direct_answer_and_keeps_it_in_a_file(tmp_path):
    with pytest.warns(op.UnfinishedWarning):
        result = op.estimate(normal_model(0.07, 6), max_draws=10_000, rng=1)
    result.save(tmp_path / "run.json")
    loaded = op.load(tmp_path / "run.json")
    assert first_figure(result) == first_figure(loaded) == pytest.approx(1.08e-9, rel=0.005)
    table = op.summary(loaded, posterior=True)
    assert table.loc[("probability", "direct"), "estimate"] == pytest.approx(1.08e-9, rel=0.005)


def test_too_few_draws_that_produce_the_event_are_flagged():
    simulator = op.from_trace({"mu": even(stats.norm())}, event=lambda mu: mu > 3.3)
    with pytest.warns(op.TraceErrorWarning, match="only 2 of the 4,000"):
        op.summary(simulator)


@pytest.mark.parametrize("kind", ["eti", "hdi"])
def test_the_posterior_is_the_spread_over_the_parameters(kind):
    simulator = normal_model(0.5, 2)
    table = op.summary(simulator, ci_kind=kind).loc["probability"]
    g = stats.norm.sf(2 - even(stats.norm(0, 0.5))).ravel()
    expected = az.hdi(g, 0.95) if kind == "hdi" else [0.00144, 0.1539]
    assert list(table.loc["posterior", ENDS]) == pytest.approx(expected, rel=0.005)
    assert table.loc["posterior", "sd"] == pytest.approx(g.std(ddof=1))
    assert table.loc["direct", "estimate"] == pytest.approx(0.03682, rel=0.001)
    assert list(table["uncertainty"]) == ["Monte Carlo", "parameters"]


def test_the_default_rows_and_columns_stay():
    result = op.estimate(normal_model(0.5, 2), rng=1)
    plain, full = op.summary(result), op.summary(result, posterior=True)
    assert list(plain.loc["odds"].index) == ["sequential", "jeffreys"]
    assert list(full.loc["odds"].index) == ["direct", "posterior", "sequential", "jeffreys"]
    assert [*plain.columns, "uncertainty"] == list(full.columns)
    assert "posterior: uncertainty about the parameters" in repr(full.loc["odds"][ENDS])
    assert np.allclose(full.loc[plain.index, ENDS], plain[ENDS])


def test_inner_noise_is_warned_of_and_the_advice_cures_it():
    truth = stats.beta(3000, 7000)
    simulator = coin(even(truth, shape=(2, 100)))
    with pytest.warns(op.OddsplugWarning, match="widens the posterior") as caught:
        op.posterior_odds(simulator, rng=1)
    needed = int(re.search(r"simulations=(\d+)", str(caught[0].message))[1])
    table = op.summary(op.posterior_odds(simulator, simulations=needed, rng=1))
    assert table.loc[("probability", "posterior"), "sd"] == pytest.approx(truth.std(), rel=0.15)


def test_contrasts_on_one_trace(arms):
    pair, trace = arms
    table, a, b = op.summary(pair), trace["a"], trace["b"]
    draws = {"risk_difference": a - b, "risk_ratio": a / b, "odds_ratio": a / (1 - a) / b * (1 - b)}
    for name, each in draws.items():
        row = table.loc[(name, "posterior")]
        assert list(row[ENDS]) == pytest.approx(np.quantile(each, [0.025, 0.975]))
    assert table.loc[("risk_difference", "direct"), "estimate"] == pytest.approx(0.125, abs=1e-4)
    assert row["p_first_greater"] == pytest.approx(0.859, abs=Z * np.sqrt(0.859 * 0.141 / 4000))


def test_a_comparison_calls_its_interval_monte_carlo_error(arms):
    result = op.compare(*arms[0], "risk_ratio", rng=1)
    assert "Monte Carlo error" in " ".join(repr(op.summary(result)).split())
    assert "the trace and" in repr(result)
    assert "Monte Carlo" in op.to_arviz(result, rng=1)["posterior"].attrs["uncertainty"]
    row = op.summary(result, posterior=True).loc[("risk_ratio", "posterior")]
    assert list(row[ENDS]) == pytest.approx([0.733, 3.10], rel=0.07)  # Z standard errors


def test_separate_fits_are_paired_as_independent():
    draws = even(stats.beta(13, 19))
    other = even(stats.beta(13, 19), seed=1)
    found = op.posterior_odds(tuple(map(chance, (draws, other))), rng=1)["posterior"]
    assert "paired at random" in found.attrs["notes"]
    sd = np.sqrt(2) * stats.beta(13, 19).std()
    assert found["risk_difference"].std() == pytest.approx(sd, rel=0.01 + Z / np.sqrt(8000))


def test_weights_given_and_many_events():
    t = even(stats.norm(0, 2))
    simulator = op.from_trace(
        {"t": t},
        lambda t, rng: rng.normal(t),
        event={"1": lambda y: y > 1, "2": lambda y: y > 2},
        given=lambda y: y > -9,
        weights=stats.norm.pdf(t, 0, 0.5) / stats.norm.pdf(t, 0, 2),
    )
    found = op.posterior_odds(simulator, simulations=5000, rng=1)["posterior"]["probability"]
    exact = stats.norm.sf(np.array([1, 2]) / np.hypot(1, 0.5))
    assert found.mean(["chain", "draw"]).values == pytest.approx(exact, rel=Z / np.sqrt(4000))


@pytest.mark.slow
def test_numpyro():
    def model():
        numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal()), 1), obs=np.zeros(1))

    trace = {"mu": even(stats.norm(0, 0.5), shape=(2, 500))}
    table = op.summary(op.from_numpyro(model, trace, event=lambda y: y[:, 0] > 1))
    exact = stats.norm.sf(1 - stats.norm(0, 0.5).ppf([0.025, 0.975]))
    assert list(table.loc[("probability", "posterior"), ENDS]) == pytest.approx(exact, rel=0.1)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:DataTree.ds")  # Bambi's own
def test_a_marginal_effect_is_bambis_and_rows_keep_their_labels():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"dose": np.tile([0, 1], 40), "age": rng.normal(size=80)})
    data["y"] = rng.binomial(1, special.expit(data["dose"] + data["age"] - 0.5))
    data.index = [f"patient {k}" for k in range(80)]
    model = bmb.Model("y ~ dose + age", data, family="bernoulli")
    idata = model.fit(400, 400, chains=2, cores=1, random_seed=1, progressbar=False)
    pair = tuple(op.from_pymc(model, idata, event="y", data=data.assign(dose=d)) for d in (1, 0))
    assert op.summary(pair[0]).index[0][0] == "probability[patient 0]"
    ours = op.posterior_odds(pair, average=True)["posterior"]["risk_difference"]
    every_row = True if pm.__version__.startswith("5.") else "all"  # as each Bambi spells it
    theirs = bmb.interpret.comparisons(model, idata, {"dose": [0, 1]}, average_by=every_row)
    theirs = getattr(theirs, "summary", theirs)
    assert ours.mean() == pytest.approx(theirs["estimate"].mean(), rel=1e-6)


def test_a_series_labels_the_events():
    def weather(rng):
        return pd.Series(rng.random(2) < [0.3, 0.6], index=["rain", "wind"])

    assert list(op.estimate(weather, rmse=0.3, rng=1).labels) == ["rain", "wind"]


def test_the_card_folds_routine_notes_and_keeps_text_as_text():
    events = {"<b>a</b>": lambda mu: mu > 0, "b": lambda mu: mu > 1}
    card = op.estimate(op.from_trace({"mu": even(stats.norm())}, event=events), rng=1)._repr_html_()
    assert "<details" in card
    assert "<b>a" not in card


def test_every_interval_in_a_plot_says_which_error_it_is():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), 1, observed=[0.0])
    trace = {"mu": even(stats.norm(0, 0.5))}
    result = op.estimate(normal_model(0.5, 2), rng=1)
    curve = op.sweep(
        lambda c: op.from_pymc(model, trace, event=model["y"][0] > c), {"c": [1, 2]}, rng=1
    )
    plots = {op.plot_comparison: result, op.plot_forest: result, op.plot_sweep: curve}
    for plot, thing in plots.items():
        ax = plot(thing, "probability", posterior=True)
        labels = [text.get_text() for text in ax.get_legend().get_texts()]
        assert sum("about the parameters" in label for label in labels) == 1
        assert sum("Monte Carlo error" in label for label in labels) == len(labels) - 1
        low, high = ax.get_ylim() if thing is curve else ax.get_xlim()
        assert low < 0.00144 < 0.1539 < high
        plt.close(ax.figure)
