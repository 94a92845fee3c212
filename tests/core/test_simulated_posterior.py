"""The posterior of a simulated P(event | θ), against the quantiles of its formula."""

import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from oddsplug._traces.posterior import rounds
from oddsplug._traces.posterior.credible import Draws, Side
from oddsplug._traces.posterior.simulated import SimulatedDraws

RNG = np.random.default_rng(1)
THETA, SHIFT = RNG.normal(0, 0.33, (4, 1000)), RNG.normal(0.12, 0.08, (4, 1000))
ENDS, LEVELS = ["total95_lb", "total95_ub"], [0.025, 0.975]
# An end's standard error is at most 0.06 in log odds, where it has three outcomes.
WITHIN = 0.15


def tail(level, theta=THETA, **options):
    return op.from_trace({"theta": theta}, lambda theta, rng: rng.normal(theta) > level, **options)


def posterior_row(table, quantity="probability"):
    return table.loc[(quantity, "posterior")]


def assert_ends(row, values, **options):
    assert row["interval"] == "eti"
    expected = np.quantile(values, LEVELS, method="inverted_cdf", **options)
    assert row[ENDS].tolist() == pytest.approx(expected, rel=WITHIN)


@pytest.fixture
def patient(monkeypatch):
    """On a busy machine, the clock must not be what ends the simulation."""
    monkeypatch.setattr(rounds, "_EXTRA_SECONDS", 600)


@pytest.mark.parametrize(
    "level", [0, 1.732, 2.45, -2.45, pytest.param(3.254, marks=pytest.mark.full)]
)
def test_both_ends_are_figures(level, patient):
    table, chances = op.summary(tail(level)), stats.norm.sf(level, THETA)
    assert_ends(posterior_row(table, "odds"), chances / (1 - chances))
    assert posterior_row(table)["sd"] == pytest.approx(chances.std(), rel=0.05)
    assert posterior_row(table)["estimate"] == pytest.approx(chances.mean(), rel=0.03)
    assert f"{table.attrs['simulations']:,} simulations" in repr(table)


def test_a_common_event_takes_few_simulations():
    assert op.summary(tail(0)).attrs["simulations"] <= 125 * THETA.size


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_each_end_stands_alone():
    table = op.summary(op.posterior_odds(tail(3.6), simulations=4000, rng=1))
    low, high = np.quantile(stats.norm.sf(3.6, THETA), LEVELS)
    row = posterior_row(table)
    assert row["interval"] == "bound"
    assert row["total95_lb"] <= low
    assert row["total95_ub"] == pytest.approx(high, rel=WITHIN)
    assert f"up to {row['total95_ub']:.2g}" in repr(table)
    assert "simulations=" in repr(table)
    assert np.isnan(posterior_row(table, "log_odds")[["estimate", "sd"]].to_numpy(float)).all()


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_noise_does_not_pass_for_a_spread():
    constant = op.from_trace({"theta": THETA}, lambda theta, rng: rng.random(theta.shape) < 0.3)
    row = posterior_row(op.summary(op.posterior_odds(constant, simulations=500, rng=1)))
    assert (row["interval"], np.isnan(row["sd"])) == ("bound", True)
    assert row["total95_lb"] < 0.3 < row["total95_ub"]


def test_the_shortest_interval():
    ordered = np.sort(stats.norm.sf(1.732, THETA).ravel())
    start = np.argmin(ordered[3800:] - ordered[:200])
    row = posterior_row(op.summary(tail(1.732), ci_kind="hdi"))
    assert row["interval"] == "hdi"
    assert row[ENDS].tolist() == pytest.approx(ordered[[start, start + 3800]], abs=0.004)


def test_weights():
    weights = np.exp(1.5 * THETA)
    row = posterior_row(op.summary(tail(1.732, weights=weights)))
    assert_ends(row, stats.norm.sf(1.732, THETA), weights=weights)


def test_a_condition_that_is_rarer_where_the_event_is(patient):
    rates = RNG.gamma(20, 0.225, (4, 1000))
    events = {"event": lambda k: k > 7, "given": lambda k: k > 5}
    simulator = op.from_trace({"rate": rates}, lambda rate, rng: rng.poisson(rate), **events)
    chances = stats.poisson.sf(7, rates) / stats.poisson.sf(5, rates)
    assert_ends(posterior_row(op.summary(simulator)), chances)


def test_many_events_and_a_sweep_of_them():
    levels = np.array([0.0, 1.0])
    simulator = op.from_trace(
        {"theta": THETA}, lambda theta, rng: rng.normal(theta)[:, None] > levels
    )
    sweep = op.sweep(tail, {"level": list(levels)}, rng=1)
    expected = np.quantile(stats.norm.sf(levels, THETA.reshape(-1, 1)), LEVELS, axis=0).T
    for thing in simulator, sweep:
        table = op.summary(thing, posterior=True, kind="brief")
        assert table[["eti95_lb", "eti95_ub"]].values == pytest.approx(expected, rel=0.08)


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
def test_an_average_over_unlike_rows_has_less_noise_than_a_binomial():
    offsets = np.repeat([-4.0, 0, 4], [4, 1, 4])
    rows = op.from_trace(
        {"theta": THETA}, lambda theta, rng: rng.normal(theta[:, None] + offsets) > 0
    )
    table = op.summary(op.posterior_odds(rows, simulations=40, average=True, rng=1))
    chances = stats.norm.cdf(THETA[..., None] + offsets).mean(axis=-1)
    assert posterior_row(table)["sd"] == pytest.approx(chances.std(), rel=0.06)


def on_one_trace(first, second):
    return tuple(op.from_trace({"theta": THETA, "shift": SHIFT}, f) for f in (first, second))


@pytest.mark.full
def test_a_pair_on_one_trace_shares_its_random_numbers(patient):
    pair = on_one_trace(
        lambda theta, shift, rng: rng.normal(theta + shift) > 1,
        lambda theta, rng: rng.normal(theta) > 1,
    )
    first, second = stats.norm.sf(1, THETA + SHIFT), stats.norm.sf(1, THETA)
    table = op.summary(pair)
    log_ratios = special.logit(first) - special.logit(second)
    row = posterior_row(table, "odds_ratio")
    assert row["interval"] == "eti"
    assert np.log(row[ENDS].tolist()) == pytest.approx(np.quantile(log_ratios, LEVELS), abs=0.02)
    assert row["p_first_greater"] == pytest.approx((SHIFT > 0).mean(), abs=0.01)


def from_counts(*chances, simulations=2000, seed=1, is_shared=False):
    """The posterior from counts drawn directly, which takes no time."""
    rng, both = np.random.default_rng(seed), None
    successes = [rng.binomial(simulations, p.ravel()) for p in chances]
    if is_shared:  # the second event lies within the first
        successes[1] = rng.binomial(successes[0], (chances[1] / chances[0]).ravel())
        both = successes[1][:, None]
    counts = [np.array([each, simulations - each])[..., None] for each in successes]
    sides = [Side.of_counts(each, simulations) for each in counts]
    return SimulatedDraws(Draws(sides, both=both), range(1))


@pytest.mark.parametrize("is_shared", [True, False])
def test_a_contrast_whose_noise_grows_with_its_value(is_shared):
    first, second = stats.norm.sf(0, THETA), stats.norm.sf(1.9, THETA)
    ratio = first / second
    contrasts = {
        "risk_ratio": ratio,
        "odds_ratio": ratio * (1 - second) / (1 - first),
        "risk_difference": first - second,
    }
    draws = from_counts(first, second, is_shared=is_shared)
    for name, values in contrasts.items():
        found = draws.credible(name, 0.95, "eti")
        assert not found.is_bound.any()
        assert found.ends[:, 0] == pytest.approx(np.quantile(values, LEVELS), rel=0.08)


def test_a_steady_contrast_whose_noise_varies():
    log_odds = 2.5 * THETA - 2
    found = from_counts(*special.expit([log_odds + 0.5 + SHIFT, log_odds])).credible(
        "log_odds_ratio", 0.95, "eti"
    )
    assert not found.is_bound.any()
    assert found.ends[:, 0] == pytest.approx(np.quantile(0.5 + SHIFT, LEVELS), abs=0.03)


@pytest.mark.parametrize(("share", "place"), [(0.015, 6), (0.015, -12), (0.3, -1)])
def test_distant_draws_do_not_widen_a_narrow_mode(share, place):
    rng = np.random.default_rng(2)
    log_odds = np.where(rng.random(4000) < share, place, -5) + rng.normal(0, 0.05, 4000)
    found = from_counts(special.expit(log_odds), simulations=8000).credible("log_odds", 0.95, "eti")
    assert not found.is_bound.any()
    assert found.ends[:, 0] == pytest.approx(np.quantile(log_odds, LEVELS), abs=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_bounds_are_no_looser_than_the_plain_quantiles(seed):
    chances = stats.norm.sf(2, np.random.default_rng(seed).normal(0, 0.01, 600))
    draws = from_counts(chances, seed=seed)
    found = draws.credible("probability", 0.95, "eti")
    (low, high), true = found.ends[:, 0], np.quantile(chances, LEVELS)
    plain = np.quantile(draws.draws.sides[0].share, LEVELS)
    assert found.is_bound.all()
    assert plain[0] * 0.999 <= low <= true[0]
    assert true[1] <= high <= plain[1] * 1.001


def random_log_odds(rng, size):
    spread, normal = np.exp(rng.uniform(-3.5, 0.2)), rng.normal(size=size)
    shapes = [
        spread * normal,
        spread * np.log(rng.gamma(2, size=size)),
        spread * rng.standard_t(3, size),
        spread * normal / 2 + 2 * (rng.random(size) < rng.random()),
        spread * normal / 2 + rng.choice([-8, 8]) * (rng.random(size) < rng.uniform(0, 0.04)),
    ]
    return shapes[rng.integers(len(shapes))] + rng.uniform(-6, 0)


@pytest.mark.full
@pytest.mark.parametrize(("quantity", "cases"), [("log_odds", 500), ("log_risk_ratio", 200)])
def test_figures_are_near_and_bounds_hold_over_many_shapes(quantity, cases):
    rng, excesses, is_bound = np.random.default_rng(3), [], []
    for seed in range(cases):
        size = rng.choice([600, 1000, 4000])
        chances = [special.expit(random_log_odds(rng, size))]
        values = special.logit(chances[0])
        if quantity == "log_risk_ratio":
            chances.append(special.expit(random_log_odds(rng, size)))
            values = np.log(chances[0] / chances[1])
        found = from_counts(*chances, seed=seed).credible(quantity, 0.95, "eti")
        excesses += list((found.ends[:, 0] - np.quantile(values, LEVELS)) * [-1, 1])
        is_bound += list(found.is_bound[:, 0])
    excesses, is_bound = np.array(excesses), np.array(is_bound)
    assert is_bound.mean() < 0.5
    assert np.mean(np.abs(excesses[~is_bound]) < WITHIN) > 0.98
    assert np.mean(excesses[is_bound] >= 0) > 0.99


@pytest.mark.parametrize(
    ("given", "is_telling"), [(lambda y: y[:, 0] > 1, True), (lambda y: y[:, 1] > 1, False)]
)
def test_a_condition_that_says_much_about_the_parameters(given, is_telling):
    def simulate(theta, rng):
        return rng.normal(theta[:, None] * [1, 0, 1])

    trace = {"theta": THETA[:, :150]}
    simulator = op.from_trace(trace, simulate, event=lambda y: y[:, 2] > 0, given=given)
    assert ("does not learn from it" in " ".join(repr(op.summary(simulator)).split())) == is_telling


def known_tail(level, theta=THETA):
    return op.from_trace({"theta": theta}, probability=lambda theta: stats.norm.sf(level, theta))


@pytest.mark.filterwarnings("ignore:.*(noise widens|only one outcome)")
@pytest.mark.parametrize("model", [tail, known_tail])
def test_the_posterior_of_another_event(model):
    result = op.estimate(model(1), rng=1)
    other = op.posterior_odds(model(1.3), simulations=100, rng=1)
    for thing in result, model(1):
        with pytest.warns(op.OddsplugWarning, match="another event"):
            table = op.summary(thing, posterior=other)
        assert "another event" in table.attrs["doubts"]
    with pytest.warns(op.OddsplugWarning, match="another event"):
        op.plot_comparison(result, posterior=other)
    swapped = op.posterior_odds((model(1.3), model(1)), simulations=100, rng=1)
    with pytest.warns(op.OddsplugWarning, match="another event"):
        op.summary(op.compare(model(1), model(1.3), rng=1), posterior=swapped)


@pytest.mark.filterwarnings("ignore:.*(noise widens|only one outcome|noise decides)")
def test_the_posterior_of_the_same_event_agrees():
    conditional = op.from_trace(
        {"theta": 3 * THETA},
        lambda theta, rng: rng.normal(theta),
        event=lambda y: y > 1.5,
        given=lambda y: y > 0.5,
    )
    another_fit = np.random.default_rng(4).normal(0, 0.33, (2, 100))
    weighted = tail(1, weights=np.exp(2 * THETA))
    for simulator, same in [
        (conditional, conditional),
        (weighted, weighted),
        (known_tail(1), known_tail(1)),
        (known_tail(1), tail(1, another_fit)),
    ]:
        result = op.estimate(simulator, op.Odds(rmse=0.03), rng=1)
        draws = op.posterior_odds(same, simulations=100, rng=1)
        for posterior in draws, draws["posterior"].isel(draw=slice(20)):
            assert "another event" not in op.summary(result, posterior=posterior).attrs.get(
                "doubts", ""
            )


def test_shared_random_numbers_do_not_hide_the_error_of_opposite_events():
    pair = on_one_trace(
        lambda theta, rng: rng.normal(0.01 * theta) > 0,
        lambda theta, rng: rng.normal(0.01 * theta) < 0,
    )
    table = op.summary(pair)
    trials = 2000 * THETA.size  # each gives a difference of 1 or -1
    assert table.loc[("risk_difference", "direct"), "sd"] >= trials**-0.5


def test_two_fits():
    other = RNG.normal(0.5, 0.33, (4, 1000))
    table = op.summary((tail(1), tail(1, other)))
    row, expected = posterior_row(table, "risk_ratio"), stats.norm.sf(0.5 / np.hypot(0.33, 0.33))
    assert row["p_first_greater"] == pytest.approx(expected, abs=0.025)
    assert row["p_first_greater_lb"] < expected < row["p_first_greater_ub"]
    assert "with bounds of" in repr(table)
    assert_ends(
        row, stats.norm.sf(1, THETA.reshape(-1, 1)[:2000]) / stats.norm.sf(1, other.ravel()[:2000])
    )


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
@pytest.mark.parametrize("tied", [1, 0.4])
def test_ties_are_no_effect(tied):
    effect = np.where(RNG.random(THETA.shape) < tied, 0, 5 * (SHIFT - 0.12))
    trace = {"theta": THETA, "effect": effect}
    first = op.from_trace(trace, lambda theta, effect, rng: rng.normal(theta + effect) > 0)
    second = op.from_trace(trace, lambda theta, rng: rng.normal(theta) > 0)
    row = posterior_row(op.summary(op.posterior_odds((first, second), rng=1)), "risk_ratio")
    assert np.isnan(row["p_first_greater"])
    assert row["p_first_greater_lb"] <= (effect > 0).mean() <= row["p_first_greater_ub"]


def test_an_order_that_never_holds_is_printed_as_a_bound():
    pair = on_one_trace(
        lambda theta, rng: rng.normal(theta) > 1, lambda theta, rng: rng.normal(theta) > 0
    )
    assert "P(first > second) is below 0.0" in repr(op.summary(pair))


@pytest.mark.filterwarnings("ignore:.*(noise widens|only one outcome)")
@pytest.mark.parametrize(
    "call", [op.summary, lambda simulator: op.summary(op.posterior_odds(simulator))]
)
def test_ctrl_c_keeps_the_passes_that_had_ended(call):
    made = []

    def forward(theta, rng):
        made.append(len(theta))
        if sum(made) > 1_300_000:
            raise KeyboardInterrupt
        return rng.normal(theta) > 2

    with pytest.warns(op.UnfinishedWarning, match="interrupted"):
        table = call(op.from_trace({"theta": THETA}, forward))
    assert 0 < table.attrs["simulations"] <= 1_300_000
    assert "interrupted" in repr(table)
    expected = stats.norm.sf(2, THETA).mean()
    assert posterior_row(table)["estimate"] == pytest.approx(expected, rel=0.04)
