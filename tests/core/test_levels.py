"""Curves, levels and decisions on a trace, against closed forms."""

import json
import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import oddsplug as op
from oddsplug._api.search.solver import Solver
from oddsplug._traces.posterior.root import RootPosterior

RNG = np.random.default_rng(1)
MU, RATE = RNG.normal(0, 0.2, (4, 500)), RNG.gamma(20, 0.225, (4, 1000))
CREDIBLE = ["eti95_lb", "eti95_ub"]


def normal(mu, rng):
    return rng.normal(mu)


def above(y, level):
    return y > level


def tail(level, mu=MU, **options):
    return op.from_trace({"mu": mu}, probability=lambda mu: stats.norm.sf(level, mu), **options)


def busy(c, rate=RATE):
    return op.from_trace({"rate": rate}, probability=lambda rate: stats.poisson.sf(c, rate))


def root(p, weights=None):
    def excess(level):
        return np.log(np.average(stats.norm.sf(level, MU), weights=weights) / p)

    return optimize.brentq(excess, -20, 20)


def quantiles(p, weights=None):
    ends = np.quantile(MU, [0.025, 0.975], weights=weights, method="inverted_cdf")
    return ends + stats.norm.isf(p)


@pytest.mark.parametrize("p", [0.9, 0.01, 1e-9])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.full
def test_a_known_probability_gives_the_level_and_both_intervals(p, sign):
    found = op.solve(lambda x: tail(sign * x), {"x": (-20.0, 20.0)}, probability=p)
    assert found.complete
    assert found.value == pytest.approx(sign * root(p), abs=1e-3)
    assert found.low < found.value < found.high
    assert found.high - found.low == pytest.approx(2 * 1.96 * found.sd, rel=0.25)
    assert found.draws < 30_000
    expected = np.sort(sign * quantiles(p))
    assert op.summary(found).loc["x", CREDIBLE].tolist() == pytest.approx(expected, abs=0.01)
    assert "credible 95%" in repr(found) == repr(pickle.loads(pickle.dumps(found)))
    assert (
        sum("credible" in text.get_text() for text in op.plot_sweep(found).get_legend().texts) == 1
    )


@pytest.mark.full
def test_the_monte_carlo_interval_covers_the_models_level():
    true, runs = stats.norm.isf(1e-3) * np.hypot(1, 0.2), 30
    found = (
        op.solve(lambda x, mu=mu: tail(x, mu), {"x": (0.0, 8.0)}, probability=1e-3, confidence=0.8)
        for mu in RNG.normal(0, 0.2, (runs, 4, 250))
    )
    covered = sum(solution.low < true < solution.high for solution in found)
    assert stats.binom.ppf(1e-4, runs, 0.8) <= covered


def test_weights_and_a_relative_tolerance():
    weights = np.exp(3 * MU)
    found = op.solve(
        lambda x: tail(x, weights=weights), {"x": (0.01, 100.0)}, probability=0.01, rtol=0.02
    )
    assert found.value == pytest.approx(root(0.01, weights), abs=1e-3)
    ends = op.summary(found).loc["x", CREDIBLE].tolist()
    assert ends == pytest.approx(quantiles(0.01, weights), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*Too few posterior draws")
@pytest.mark.parametrize("budget", [1, 120, 500])
def test_an_exact_search_keeps_to_its_budget(budget):
    found = op.solve(busy, {"c": (0, 40)}, probability=1e-4, max_draws=budget)
    assert (found.low, found.high, found.complete) == (15, 16, True)
    assert found.draws <= budget
    levels = np.array([point["c"] for point in found.sweep.points])
    curve = op.summary(found.sweep, kind="brief")["probability"].to_numpy()
    assert curve == pytest.approx(stats.poisson.sf(levels, RATE.reshape(-1, 1)).mean(axis=0))
    with pytest.raises(ValueError, match=r"about 0\.98"):
        op.solve(busy, {"c": (0, 3)}, probability=1e-4, max_draws=budget)


@pytest.mark.parametrize(("shift", "ends"), [(1e5, (0, 2e5)), (-1e9, (-2e9, 0)), (0, (-1e9, 1e9))])
def test_intervals_that_are_tiny_beside_the_level_or_the_range(shift, ends):
    found = op.solve(
        lambda x: tail(x, MU + shift), {"x": tuple(map(float, ends))}, probability=0.01
    )
    assert found.value - shift == pytest.approx(root(0.01), abs=1e-3)
    assert found.high - found.low == pytest.approx(2 * 1.96 * MU.std() / MU.size**0.5, rel=0.25)
    low, high = op.summary(found).loc["x", CREDIBLE]
    assert [low - shift, high - shift] == pytest.approx(quantiles(0.01), abs=0.01)
    assert f"{low:,.2f} to {high:,.2f}" in repr(found)
    assert len(set(op.summary(found)[CREDIBLE].to_string().split()[-2:])) == 2


def test_an_event_on_the_stored_draws_alone_gives_their_quantile():
    stored, event = op.from_trace({"mu": MU}), lambda mu, level: mu > level
    found = op.solve(stored, {"level": (-2.0, 2.0)}, probability=0.2, event=event)
    assert found.value == pytest.approx(np.quantile(MU, 0.8), abs=0.002)
    assert "eti95_lb" not in op.summary(found)


def test_a_whole_level():
    found = op.solve(busy, {"c": (0, 40)}, probability=1e-4)
    assert (found.low, found.high, found.complete) == (15, 16, True)
    expected = np.quantile(stats.poisson.isf(1e-4, RATE), [0.025, 0.975])
    assert op.summary(found).loc["c", CREDIBLE].tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(3))
def test_a_far_point_does_not_make_a_simulated_search_blame_the_trace(seed, monkeypatch):
    monkeypatch.setattr(Solver, "_search_exactly", lambda self: None)  # as for a saved search
    found = op.solve(busy, {"c": (0, 40)}, probability=1e-4, rng=seed)
    assert found.complete
    assert found.low <= 15 < found.high


def test_a_solutions_members_are_plain_values():
    solution = op.solve(lambda x: tail(x), {"x": (0.0, 5.0)}, probability=0.01)
    members = {name: value for name, value in vars(solution).items() if name != "sweep"}
    assert not [name for name in members if name.startswith("_")]
    assert {type(value) for value in members.values()} == {float, int, bool, tuple}
    assert json.loads(json.dumps(members))["sd"] == solution.sd
    assert repr(pickle.loads(pickle.dumps(solution))) == repr(solution)


def test_an_end_beyond_the_range_is_a_bound():
    found = op.solve(lambda x: tail(x), {"x": (0.0, 2.5)}, probability=0.01)
    assert op.summary(found).loc["x", "eti95_ub"] == np.inf
    assert "to over 2.5" in repr(found)


def test_what_an_exact_search_cannot_settle():
    with pytest.raises(ValueError, match="outside the range"):
        op.solve(lambda x: tail(x), {"x": (0.0, 1.0)}, probability=0.01)
    with pytest.warns(op.TraceErrorWarning, match="cannot settle"):
        assert not op.solve(
            lambda x: tail(x), {"x": (0.0, 5.0)}, probability=0.01, tolerance=1e-4
        ).complete
    stuck = MU + np.arange(4)[:, None]
    with pytest.warns(op.TraceErrorWarning, match="R-hat"):
        found = op.solve(lambda x: tail(x, stuck), {"x": (0.0, 9.0)}, probability=0.01)
    assert (found.low, found.high) == (0, 9)
    with pytest.warns(op.AssumptionWarning, match="not monotone"):
        op.solve(lambda x: tail(abs(x)), {"x": (-1.0, 5.0)}, probability=0.01)


def test_a_level_whose_direction_is_uncertain_has_no_credible_interval():
    def dose(x):
        return tail(2, x * (MU + 0.2))

    found = op.solve(dose, {"x": (0.0, 4.0)}, probability=0.1, tolerance=0.3)
    assert "eti95_lb" not in op.summary(found)


@pytest.mark.parametrize("budget", [120, 10**9])
def test_an_exact_search_goes_on_from_its_checkpoint(budget, tmp_path):
    call = {"probability": 1e-4, "checkpoint": tmp_path / "search.json", "rng": 1}
    first, again = (op.solve(busy, {"c": (0, 40)}, max_draws=budget, **call) for _ in range(2))
    assert again.draws == first.draws
    assert op.summary(again).equals(op.summary(first))


@pytest.mark.parametrize("given", [None, lambda y: y > 0], ids=["all", "given"])
@pytest.mark.full
def test_a_simulated_levels_posterior(given):
    model = op.from_trace({"mu": MU}, normal)
    found = op.solve(
        model, {"level": (0.5, 5.0)}, probability=0.05, event=above, given=given, rng=1
    )
    assert list(op.summary(found)) == ["estimate", "mc95_lb", "mc95_ub"]
    assert "posterior=True" in repr(found)
    shares = 1 if given is None else stats.norm.sf(0, MU)
    expected = np.quantile(stats.norm.isf(0.05 * shares, MU), [0.025, 0.975])
    table = op.summary(found, posterior=True)
    assert table.loc["level", CREDIBLE].tolist() == pytest.approx(expected, abs=0.04)
    assert "within" not in repr(table)
    assert "does not learn" not in " ".join(repr(table).split())  # P(y > 0) varies by a sixth
    assert "credible" in op.plot_sweep(found, posterior=True).get_legend().texts[-1].get_text()


def simulated_level(mu, ends, event=above, simulate=normal, **options):
    model = op.from_trace({"mu": mu}, simulate)
    found = op.solve(model, {"level": ends}, probability=0.1, event=event, **{"rng": 1} | options)
    return op.summary(found, posterior=True)


@pytest.mark.filterwarnings("ignore::oddsplug.TraceErrorWarning")
@pytest.mark.parametrize(
    ("shift", "sign", "ends", "options"),
    [
        (0, 1, (0.0, 8.0), {}),
        (0, -1, (-8.0, 0.0), {}),
        pytest.param(10, 1, (0.1, 1000.0), {"rtol": 0.02}, marks=pytest.mark.full),
        pytest.param(1e5, 1, (0.0, 2e5), {}, marks=pytest.mark.full),
    ],
)
def test_a_crossing_that_the_first_grid_misses(shift, sign, ends, options, monkeypatch):
    monkeypatch.setattr(RootPosterior, "_first_points", lambda self: [self.visited])
    event = above if sign > 0 else lambda y, level: y < level
    table = simulated_level(shift + sign * MU, ends, event, **options)
    expected = np.sort(shift + sign * quantiles(0.1))
    assert table.loc["level", CREDIBLE].tolist() == pytest.approx(expected, abs=0.05)
    assert "bounds" not in table.attrs


@pytest.mark.full
def test_a_simulated_levels_posterior_at_many_seeds():
    for seed in range(12):
        mu = np.random.default_rng(seed).normal(0, 0.3, (4, 250))
        table = simulated_level(mu, (0.0, 8.0), rng=seed)
        expected = np.quantile(mu, [0.025, 0.975]) + stats.norm.isf(0.1)
        assert table.loc["level", CREDIBLE].tolist() == pytest.approx(expected, abs=0.08)


@pytest.mark.parametrize("ends", [(0, 400), pytest.param((0.0, 400.0), marks=pytest.mark.full)])
def test_the_simulated_level_of_a_count(ends):
    rates = RATE[:, :250]
    table = simulated_level(rates, ends, simulate=lambda mu, rng: rng.poisson(mu))
    expected = np.quantile(stats.poisson.isf(0.1, rates), [0.025, 0.975])
    assert table.loc["level", CREDIBLE].tolist() == pytest.approx(expected, abs=0.05)


def test_a_simulated_end_beyond_the_range():
    table = simulated_level(MU, (1.1, 3.0))
    assert table.loc["level", "eti95_lb"] == -np.inf
    assert "  under 1.1 to 1.6" in repr(table)


def test_a_solutions_table_says_which_end_is_a_bound():
    mu = MU[:, :150] / 100
    table = simulated_level(mu, (0.0, 3.0))
    low, high = np.quantile(mu, [0.025, 0.975]) + stats.norm.isf(0.1)
    assert low - 0.2 < table.loc["level", "eti95_lb"] <= low
    assert high <= table.loc["level", "eti95_ub"] < high + 0.2
    assert table.attrs["bounds"] == "eti95_lb eti95_ub"
    assert "Only an outer bound: eti95_lb and eti95_ub." in " ".join(repr(table).split())
    assert "The lower credible end is only an outer bound" in repr(table[["eti95_lb"]])


def test_the_levels_of_a_sweep_share_one_table_of_counts():
    curve = op.sweep(
        op.from_trace({"mu": MU}, normal), {"level": np.linspace(0, 1, 30)}, event=above, rng=1
    )
    tables = [result._run.streams[0].by_draw.successes for _, result in curve]
    assert len({id(table.base) for table in tables}) == 1


def test_a_simulated_levels_posterior_is_refused_after_a_change():
    shift = [0]
    model, event = op.from_trace({"mu": MU}, normal), lambda y, level: y + shift[0] > level
    found = op.solve(model, {"level": (0.5, 5.0)}, probability=0.05, event=event, rng=1)
    shift[0] = 1
    with pytest.raises(ValueError, match="no longer gives"):
        op.summary(found, posterior=True)


@pytest.mark.parametrize("simulate", [normal, None])
def test_a_model_without_an_event_says_that_it_needs_one(simulate):
    model = op.from_trace({"mu": MU}, simulate)
    for call in op.estimate, op.summary, op.posterior_odds, op.plot_forest, lambda model: model(5):
        with pytest.raises(TypeError, match="needs an event"):
            call(model)


def test_an_event_that_names_its_variables_may_take_the_level_first():
    curve = op.sweep(op.from_trace({"mu": MU}), {"c": [0, 0.2]}, event=lambda c, mu: mu > c, rng=1)
    found = op.summary(curve, kind="brief")["probability"].tolist()
    assert found == pytest.approx([(MU > 0).mean(), (MU > 0.2).mean()])


def test_counts_that_look_like_outcomes_take_an_event_too():
    model = op.from_trace({"mu": MU}, lambda mu, rng: rng.poisson(0.01 * np.exp(mu)))
    op.assert_probability(model, event=lambda k: k > 1, below=1e-3)


def test_a_decision_says_what_it_is_about(tmp_path):
    result = op.estimate(busy(12), op.Threshold(0.004, confidence=0.99), rng=1)
    chance = (stats.poisson.sf(12, RATE) > 0.004).mean()
    assert result["threshold"].decision == "below"
    assert "averaged over the posterior" in repr(result)
    assert f"exceeds 0.004 is {chance:.2f}." in repr(result)
    result.save(tmp_path / "run.json")
    assert repr(op.load(tmp_path / "run.json")) == repr(result)
    assert "P(above)" in repr(op.sweep(busy, {"c": [10, 12]}, op.Threshold(0.004), rng=1))


def test_an_assertion_goes_by_the_exact_answer():
    op.assert_probability(tail(6, MU / 3), below=1e-7, above=1e-10)
    with pytest.raises(AssertionError, match="but it is above"):
        op.assert_probability(tail(6, MU / 3), below=1e-10)
