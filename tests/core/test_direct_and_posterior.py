"""The rows `direct` and `posterior` for any sampler's draws: exact values, figures and bounds."""

import re

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import oddsplug as op
from oddsplug import adapters
from oddsplug._traces.reading import diagnostics
from support import Z, assert_close, autoregression, even

ENDS = ["total95_lb", "total95_ub"]
SHAPE = (4, 500)
MU = even(stats.norm(0, 0.1), shape=SHAPE)
few_cases = pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")


def row(thing, method, quantity="probability"):
    return op.summary(thing).loc[(quantity, method)]


def above(level, mu=MU):
    return op.from_trace({"mu": mu}, lambda mu, rng: rng.normal(mu), event=lambda y: y > level)


def assert_measures_or_bounds(found, values):
    low, high = np.quantile(values, [0.025, 0.975])
    assert found["total95_lb"] <= low or found["total95_lb"] == pytest.approx(low, rel=0.15)
    assert found["total95_ub"] >= high or found["total95_ub"] == pytest.approx(high, rel=0.15)
    if found["interval"] != "bound":
        assert list(found[ENDS]) == pytest.approx([low, high], rel=0.15)


@pytest.mark.parametrize("draws", [4, 7, 50, 501])
@pytest.mark.parametrize("correlation", [-0.6, 0, 0.95])
@pytest.mark.parametrize("chains", [1, 4])
def test_the_array_diagnostics_are_arvizs(draws, correlation, chains):
    x = np.stack([autoregression(correlation, seed, draws, chains) for seed in range(9)], axis=-1)
    x[..., 0], x[0, :, 1] = np.exp(3 * x[..., 0]), x[0, :, 1] + 2
    theirs = xr.Dataset({"x": (("chain", "draw", "series"), x)})
    assert diagnostics.mcse(x) == pytest.approx(az.mcse(theirs, method="mean")["x"].values)
    if chains > 1:
        expected = az.rhat(theirs, method="split")["x"].values
        assert diagnostics.split_r_hat(x) == pytest.approx(expected)


# from_trace(probability=...)


def test_a_known_probability_is_exact_however_small():
    g = stats.norm.sf(6, MU)
    for simulator in (
        op.from_trace({"mu": MU}, probability=lambda mu: stats.norm.sf(6, mu)),
        op.from_trace({"g": g}, probability="g"),
    ):
        assert row(simulator, "direct")["estimate"] == pytest.approx(g.mean(), rel=1e-9, abs=0)
        expected = np.quantile(g, [0.025, 0.975])
        assert list(row(simulator, "posterior")[ENDS]) == pytest.approx(expected, rel=1e-9, abs=0)


def test_many_probabilities_keep_their_labels():
    logits = MU[..., None] + [0, 1]
    trace = xr.Dataset({"x": (("chain", "draw", "team"), logits)}, {"team": ["Ayr", "Bath"]})
    trace["p"] = special.expit(trace["x"])
    for probability in "p", lambda x: special.expit(x):
        table = op.summary(op.from_trace(trace, probability=probability), kind="brief")
        assert table["probability"].to_dict() == pytest.approx(
            {"Ayr": 0.5, "Bath": special.expit(logits[..., 1]).mean()}
        )
    both = op.from_trace(trace, probability={"win": "p", "loss": lambda p: {"x": 1 - p}["x"]})
    assert op.summary(both, kind="brief").loc[("loss", "Ayr"), "probability"] == pytest.approx(0.5)
    assert both(3, rng=1).shape == (3, 2, 2)


@pytest.mark.parametrize("bad", [1.5, -0.1, np.nan])
@pytest.mark.parametrize("stored", [True, False])
def test_a_value_that_is_no_probability_names_its_draw(bad, stored):
    p = np.full(SHAPE, 0.5)
    p[2, 17] = bad
    with pytest.raises(ValueError, match=f"is {bad} at chain 2, draw 17"):
        op.from_trace({"mu": MU, "p": p}, probability="p" if stored else lambda mu: p.ravel())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"probability": lambda mu: special.expit(mu - mu.max())}, "mixes the stored draws"),
        ({"probability": lambda mu: special.expit(mu.mean())}, "gave shape"),
        ({"probability": "mu", "event": lambda mu: mu > 0}, "takes the place"),
    ],
)
def test_a_probability_that_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        op.from_trace({"mu": np.abs(MU)[:, ::-1] / 2}, **options)


def test_a_level_is_solved_for_with_a_known_probability():
    def build(level):
        return op.from_trace({"mu": MU}, probability=lambda mu: stats.norm.sf(level, mu))

    found = op.solve(build, {"level": (0.0, 4.0)}, probability=0.1, tolerance=0.1, rng=1)
    assert found.low < stats.norm.isf(0.1, 0, np.hypot(1, 0.1)) < found.high


def test_a_formula_that_is_wrong_at_the_few_draws_that_carry_the_answer():
    rows, g = MU.ravel(), stats.norm.sf(3, MU.ravel())
    claimed = np.where(np.arange(g.size) < 5, 0.3, g)
    simulator = adapters.TraceSimulator(
        adapters.Trace({"mu": MU}),
        lambda picked, rng: rng.normal(rows[picked]) > 3,
        {"mu": rows},
        exact=lambda: special.logit(claimed)[:, None],
    )
    found = row(simulator, "direct")
    assert abs(found["estimate"] - g.mean()) < Z * found["sd"] < (claimed - g).mean()


# What simulation shows


@few_cases
@pytest.mark.parametrize("spread", [0.1, 0.5])
@pytest.mark.parametrize("level", [0, 2, 3, 4, 6, -4])
@pytest.mark.full
def test_simulation_gives_a_figure_or_a_bound(level, spread):
    mu = MU * spread / 0.1
    table, g = op.summary(above(level, mu)), stats.norm.sf(level, mu)
    assert table.index[0] == ("probability", "direct")
    assert table.iloc[0]["total95_lb"] <= g.mean() <= table.iloc[0]["total95_ub"]
    probability, odds = (table.loc[(name, "posterior")] for name in ("probability", "odds"))
    assert_measures_or_bounds(probability, g)
    with np.errstate(divide="ignore"):
        expected = np.array(probability[ENDS], float) / (1 - np.array(probability[ENDS], float))
    assert list(odds[ENDS]) == pytest.approx(expected, rel=1e-6)
    if level == 6:
        assert table["estimate"].isna().all()
        assert "probability=" in repr(table)
    if (level, spread) == (0, 0.5):
        assert probability["interval"] == "eti"


@pytest.mark.filterwarnings("ignore:.*only one outcome")
def test_what_posterior_odds_returned_is_bounded_too():
    idata = op.posterior_odds(above(4), rng=1)
    for thing in idata, idata["posterior"]:
        found = row(thing, "posterior")
        assert found["interval"] == "bound"
        assert_measures_or_bounds(found, stats.norm.sf(4, MU))


def arms(effect):
    trace = {"a": even(stats.norm(-1, 0.3), 1, SHAPE), "b": effect}
    return (
        op.from_trace(trace, lambda a, b, rng: rng.random(len(a)) < special.expit(a + b)),
        op.from_trace(trace, lambda a, rng: rng.random(len(a)) < special.expit(a)),
    )


@pytest.mark.parametrize(
    ("effect", "chance"),
    [
        (1.5 * (even(stats.uniform(), shape=SHAPE) < 0.4), 0.4),
        (even(stats.lognorm(1.2, scale=np.exp(-1.5)), shape=SHAPE), 1),
    ],
)
@pytest.mark.full
def test_noise_is_not_counted_as_an_effect(effect, chance):
    table = op.summary(arms(effect))
    found = table.loc[("risk_difference", "posterior")]
    assert np.isnan(found["p_first_greater"])
    assert 0.3 < found["p_first_greater_lb"] <= chance <= found["p_first_greater_ub"]
    assert re.search(r"P\(first > second\) is (between|above)", repr(table))
    a = even(stats.norm(-1, 0.3), 1, SHAPE)
    difference = (special.expit(a + effect) - special.expit(a)).mean()
    assert table.iloc[0]["total95_lb"] < difference < table.iloc[0]["total95_ub"]
    with pytest.warns(op.OddsplugWarning, match="noise decides `first_is_greater`"):
        op.posterior_odds(arms(effect), rng=1)


def test_direct_is_what_a_run_estimates_under_a_condition():
    p = even(stats.uniform(0.05, 0.9), shape=SHAPE)
    flips = op.from_trace(
        {"p": p},
        lambda p, rng: rng.random((len(p), 2)) < p[:, None],
        event=lambda heads: heads[:, 1],
        given=lambda heads: heads[:, 0],
    )
    table = op.summary(flips)
    assert table.iloc[0]["estimate"] == pytest.approx(0.635, abs=Z * np.sqrt(0.25 / 2e6))
    assert repr(table).startswith("Probability 0.63")


def test_the_posterior_is_over_the_draws_at_which_a_condition_can_hold():
    mu = 5 * MU
    simulator = op.from_trace(
        {"mu": mu},
        lambda mu, rng: {"mu": mu, "y": rng.normal(mu)},
        event=lambda d: d["y"] > 1,
        given=lambda d: d["mu"] > 0,
    )
    g = stats.norm.sf(1, mu[mu > 0])
    error = np.sqrt((g * (1 - g)).mean() / (op.summary(simulator).attrs["simulations"] / 2))
    assert row(simulator, "posterior")["estimate"] == pytest.approx(g.mean(), abs=Z * error)
    assert_measures_or_bounds(row(simulator, "posterior"), g)


@few_cases
def test_weights_give_the_mean_and_not_a_resample_of_them():
    t = even(stats.norm(0, 3))
    weights, g = stats.norm.pdf(t) / stats.norm.pdf(t, 0, 3), stats.norm.sf(4, t, 0.2)
    simulated = op.from_trace({"t": t}, lambda t, rng: rng.normal(t, 0.2) > 4, weights=weights)
    known = op.from_trace({"t": t, "g": g}, probability="g", weights=weights)
    error = np.sqrt((weights**2 * g * (1 - g)).sum() / 2000) / weights.sum()
    for simulator in simulated, known:
        means = op.summary(simulator).loc["probability", "estimate"]
        assert list(means) == pytest.approx([4.4e-5] * 2, abs=Z * error + 5e-7)


@few_cases
def test_an_unknown_error_is_not_zero():
    x = np.random.default_rng(1).normal(size=SHAPE)
    pair = [op.from_trace({"x": x}, event=lambda x, c=c: x > c) for c in (1, 4.5)]
    width = np.ptp(row(pair, "direct", "risk_difference")[ENDS])
    assert width == pytest.approx(3.92 * np.sqrt(0.159 * 0.841 / x.size), rel=0.2)


def test_stored_predictions_are_called_predictions():
    a, b = even(stats.norm(-1, 0.05), 1, SHAPE), even(stats.norm(0.3, 0.05), 2, SHAPE)
    rng, chances = np.random.default_rng(1), special.expit([a + b, a])
    trace = {f"y{k}": rng.random((*SHAPE, 100)) < p[..., None] for k, p in enumerate(chances)}
    trace |= {"a": a, "b": b}
    stored = [op.from_trace(trace, event=name) for name in ("y0", "y1")]
    shown = " ".join(repr(op.summary(op.posterior_odds(stored, average=True))).split())
    assert "prediction for these rows" in shown
    assert "probability=" in shown
    assert "about the parameters" not in shown
    effects = lambda a, b: special.expit(a + b), lambda a: special.expit(a)
    known = [op.from_trace(trace, probability=effect) for effect in effects]
    found = row(known, "posterior", "risk_difference")
    assert list(found[ENDS]) == pytest.approx([0.042, 0.086], abs=0.001)


def test_rows_that_are_averaged_away_need_not_match():
    trace = xr.Dataset({"p": (("chain", "draw", "row"), special.expit(MU[..., None] + [0, 1, 2]))})
    trace["mu"] = ("chain", "draw"), MU
    pair = [op.from_trace(trace.isel(row=rows), probability="p") for rows in ([0], [1, 2])]
    found = op.posterior_odds(pair, average=True)["posterior"]["risk_difference"]
    assert found.values == pytest.approx(
        (trace["p"][..., 0] - trace["p"][..., 1:].mean("row")).values
    )


def test_two_traces_from_one_fit_are_not_paired_at_random_in_silence():
    trace = {"first": special.expit(5 * MU + 0.1), "second": special.expit(5 * MU)}
    apart = [op.from_trace({"p": p}, probability="p") for p in trace.values()]
    with pytest.warns(op.OddsplugWarning, match="move together.*probability="):
        op.posterior_odds(apart, rng=1)
    together = [op.from_trace(trace, probability=name) for name in trace]
    assert op.posterior_odds(together)["posterior"]["first_is_greater"].mean() == 1


def test_a_pair_that_differs_in_its_weights_is_told_so():
    trace = {"p": special.expit(5 * MU)}
    pair = [op.from_trace(trace, probability="p", weights=w) for w in (np.exp(MU), None)]
    with pytest.warns(op.OddsplugWarning, match="weight the same stored draws differently"):
        op.posterior_odds(pair, rng=1)


def through_float32_logarithms(weights):
    return np.exp((np.log(weights) - 1234.5).astype(np.float32) + 1234.5)


@pytest.mark.parametrize("rescaled", [lambda w: w / w.sum(), through_float32_logarithms])
def test_the_same_weights_on_another_scale_pair_draw_by_draw(rescaled):
    trace = {"first": special.expit(5 * MU + 0.1), "second": special.expit(5 * MU)}
    first = op.from_trace(trace, probability="first", weights=np.exp(MU))
    second = op.from_trace(trace, probability="second", weights=rescaled(np.exp(MU)))
    assert op.posterior_odds((first, second), rng=1)["posterior"]["first_is_greater"].mean() == 1


def test_advice_on_simulations_can_be_followed():
    strengths = MU[..., None] * [1, -1, 0] + [0, 0, -40]
    titles = op.from_trace(
        {"s": strengths}, lambda s, rng: (x := rng.normal(s)) == x.max(axis=1, keepdims=True)
    )
    with pytest.warns(op.OddsplugWarning) as caught:
        op.posterior_odds(titles, simulations=100, rng=1)
    assert int(re.search(r"simulations=(\d+)", str(caught[0].message))[1]) < 10**4


@pytest.mark.parametrize("point", [{"mu": 0.4}, [{"mu": np.array(0.4)}], {"mu": [[0.4]]}])
def test_a_point_estimate_has_no_trace_error(point):
    result = op.estimate(
        above_one := op.from_trace(point, lambda mu, rng: rng.normal(mu) > 1), rng=1
    )
    assert_close(result["probability"], stats.norm.sf(0.6))
    assert result["odds"].total_interval() == result["odds"].interval()
    assert "ignore the uncertainty" in " ".join(repr(result).split())
    table = op.summary(above_one, kind="brief")
    assert list(table) == ["probability", "odds", "mc95_lb", "mc95_ub"]
    assert table.iloc[0, 2] < table.iloc[0, 0] < table.iloc[0, 3] < 1.01 * table.iloc[0, 2]
