import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

import oddsplug as op
from support import (
    assert_close,
    assert_mean,
    assert_rate,
    autoregression,
    coin,
    one_draw,
    two_pass,
)


def ratio(measure, first, second):
    return first / second * ((1 - second) / (1 - first) if measure == "odds_ratio" else 1)


@pytest.mark.full
@pytest.mark.parametrize(
    ("measure", "share", "first", "second"),
    [
        ("odds_ratio", 0.5, 0.3, 0.1),
        ("odds_ratio", 0.5, 0.01, 0.04),
        ("odds_ratio", 0.5, 0.9, 0.8),
        # Events share the picks, so only rare ones serve as nearly independent runs.
        ("risk_ratio", 0.5, 0.001, 0.004),
        ("risk_ratio", 0.2, 0.002, 0.001),
    ],
)
def test_unbiased_and_within_the_guarantee(measure, share, first, second):
    sims = (coin(np.full(2000, p)) for p in (first, second))
    result = op.compare(*sims, measure, share=share, rmse=0.3, rng=1)
    target = ratio(measure, first, second)
    assert list(result) == [measure, f"log_{measure}"]
    stream_p = 1 / (1 + (1 - share) / (share * target))
    errors = result[measure].value / target - 1, result[f"log_{measure}"].value - np.log(target)
    for strategy, own in zip([op.Odds(rmse=0.3), op.LogOdds(rmse=0.3)], errors, strict=True):
        assert_mean(own, 0)
        assert_mean(own**2, op.theory.variance(strategy, stream_p))


@pytest.mark.full
@pytest.mark.parametrize(("measure", "share"), [("odds_ratio", 0.5), ("risk_ratio", 0.3)])
def test_intervals_cover(measure, share):
    runs = [
        op.compare(coin(0.6), coin(0.3), measure, share=share, rmse=0.2, rng=s) for s in range(500)
    ]
    target = ratio(measure, 0.6, 0.3)
    assert_mean([run[measure].value for run in runs], target)
    assert_mean([run[f"log_{measure}"].value for run in runs], np.log(target))
    low, high = np.array([run[measure].interval(0.8) for run in runs]).T
    assert_rate((low <= target) & (target <= high), 0.805)


def test_a_worked_odds_ratio():
    first = [1, 1, 0, 0, 1, 1, 1, 0, 0, 1, 0]
    second = [0, 1, 1, 0, 0, 0, 0, 1, 0, 0, 1]  # merged: 1 0 1 1 1 0 1 0
    result = op.compare(op.from_outcomes(first), op.from_outcomes(second), rmse=1.1)
    assert result["odds_ratio"].value == pytest.approx(2 / 3 * 2)
    assert result["log_odds_ratio"].value == pytest.approx(1 / 3 + 1 / 4)


def test_share_splits_the_draws():
    result = op.compare(coin(0.02), coin(0.01), "risk_ratio", share=0.2, rng=1)
    first, second = (stream.trials for stream in result._run.streams)
    assert_rate(np.arange(first + second) < first, 0.2)
    assert sum(result.draws_by_simulator) == result.draws_simulated
    assert result.draws_by_simulator == pytest.approx((first, second), rel=0.085)  # one batch


def test_one_object_gives_two_independent_streams():
    assert_close(op.compare(two_pass, two_pass, rng=1)["odds_ratio"], 1)
    record = op.from_outcomes([0, 1] * 9)
    with pytest.raises(ValueError, match="same record"):
        op.compare(record, record)


@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_simulators_that_never_fire(measure):
    with pytest.warns(op.UnfinishedWarning, match="Second simulator: The event never"):
        result = op.compare(coin(0.0), coin(0.0), measure, max_draws=10**4)
    assert 9000 < result.draws_simulated <= 10**4
    assert result[measure].interval() == (0, np.inf)
    assert op.summary(result).loc[(measure, "jeffreys"), "estimate"] == np.inf


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
@pytest.mark.parametrize("measure", ["odds_ratio", "risk_ratio"])
def test_given_stops_checkpoints_and_tightening(measure, tmp_path):
    sims = stats.norm(0.5), lambda rng: rng.normal()
    events = {"event": lambda x: x > 1, "given": lambda x: x > 0}
    call = {"measure": measure, "rmse": 0.1, "rng": 1, **events}
    for budget in 777, 1234, 1500, 10**9:
        result = op.compare(*sims, **call, max_draws=budget, checkpoint=tmp_path / "run.json")
        assert result.draws_simulated <= budget
    assert result == op.compare(*sims, **call)
    assert op.summary(result).equals(op.summary(op.compare(*sims, **call)))
    tight = op.resume(result, sims, rmse=0.03, **events)
    assert_close(
        tight[measure], ratio(measure, *stats.norm.sf(1, [0.5, 0]) / stats.norm.sf(0, [0.5, 0]))
    )


@pytest.mark.parametrize(
    ("measure", "family"), [("odds_ratio", stats.betaprime), ("risk_ratio", stats.beta)]
)
def test_the_posterior_is_that_of_two_independent_betas(measure, family):
    result = op.compare(coin(0.3), one_draw, measure, rmse=0.5, rng=1)
    counts = [(stream.history.successes[0], stream.trials) for stream in result._run.streams]
    top, bottom = (family(successes + 1, trials - successes + 1) for successes, trials in counts)
    table = op.summary(result, priors=["uniform", stats.uniform()]).loc[measure]
    mean = top.mean() * bottom.expect(lambda x: 1 / x)
    sd = np.sqrt(top.moment(2) * bottom.expect(lambda x: x**-2) - mean**2)

    def cdf(value):
        return integrate.quad(lambda level: top.cdf(value * bottom.ppf(level)), 0, 1)[0]

    for _, row in table.iloc[1:].iterrows():
        assert [row["estimate"], row["sd"]] == pytest.approx([mean, sd], rel=1e-5)
        assert [cdf(row["ci95_lb"]), cdf(row["ci95_ub"])] == pytest.approx([0.025, 0.975], abs=2e-5)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"share": 0.3}, "must be 0.5"),
        ({"share": 1, "measure": "risk_ratio"}, "share"),
        ({"measure": "ratio"}, "measure"),
        ({"second": coin(np.array([0.5, 0.5]))}, "one to one"),
    ],
)
def test_mistakes(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        op.compare(**{"first": coin(0.5), "second": coin(0.5)} | options)


MEASURES = {
    "risk_difference": lambda a, b: a - b,
    "risk_ratio": lambda a, b: a / b,
    "odds_ratio": lambda a, b: a / (1 - a) * (1 - b) / b,
}


def record(successes, trials, seed):
    return op.from_outcomes(np.random.default_rng(seed).permutation(trials) < successes)


def compared(first, second, trials, measure):
    pair = record(first, trials, 1), record(second, trials, 2)
    return op.compare(*pair, measure, draws=trials)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((45, 33, 60), [(0.0132, 0.3743), (1.0204, 1.8653), (1.0602, 5.8574)]),
        ((0, 7, 100), [(-0.1389, -0.0124), (0, 0.6781), (0, 0.6674)]),
    ],
)
def test_the_melded_interval(counts, expected):
    for (measure, plain), ends in zip(MEASURES.items(), expected, strict=True):
        estimate = compared(*counts, measure)[measure]
        assert estimate.interval() == pytest.approx(ends, abs=1e-4)
        assert estimate.value == pytest.approx(plain(counts[0] / counts[2], counts[1] / counts[2]))
        assert math.isnan(estimate.rmse_bound)


@pytest.mark.parametrize("measure", MEASURES)
def test_coverage_summed_over_all_outcomes(measure):
    trials = 7
    outcomes = np.array(list(itertools.product(range(trials + 1), repeat=2)))
    arms = (np.arange(trials)[:, None] < each for each in outcomes.T)  # an event for each outcome
    result = op.compare(*map(op.from_outcomes, arms), measure, draws=trials)
    low, high = result[measure].interval()
    for p in itertools.product(np.linspace(0.01, 0.99, 25), repeat=2):
        chances, truth = stats.binom.pmf(outcomes, trials, p).prod(axis=1), MEASURES[measure](*p)
        assert chances[(low <= truth) & (truth <= high)].sum() >= 0.95


def test_the_posterior_of_a_difference_by_quadrature():
    row = op.summary(compared(45, 33, 60, "risk_difference")).iloc[1]
    first, second = stats.beta(45.5, 15.5), stats.beta(33.5, 27.5)
    below = integrate.quad(lambda p: second.pdf(p) * first.cdf(p + row["ci95_lb"]), 0, 1)[0]
    assert below == pytest.approx(0.025, abs=1e-4)
    assert row["estimate"] == pytest.approx(first.mean() - second.mean())


def test_it_makes_just_so_many_draws_and_a_checkpoint_goes_on_to_more(tmp_path):
    pair = (lambda rng: rng.random() < 0.6), (lambda rng: rng.random() < 0.3)
    call = {"measure": "risk_difference", "rng": 1}
    few = op.compare(*pair, draws=37, max_draws=74, checkpoint=tmp_path / "a.json", **call)
    more = op.compare(*pair, draws=150, checkpoint=tmp_path / "a.json", **call)
    assert (few.draws_by_simulator, more.draws_by_simulator) == ((37, 37), (150, 150))
    assert more == op.compare(*pair, draws=150, **call) == op.load(tmp_path / "a.json")


def test_an_unfinished_comparison_has_bounds_and_resumes():
    pair = coin(0.6), coin(0.3)
    short = [op.from_outcomes(each(200, np.random.default_rng(k))) for k, each in enumerate(pair)]
    with pytest.warns(op.UnfinishedWarning, match="their length as `draws`"):
        result = op.compare(*short, "risk_ratio", draws=300)
    low, high = result["risk_ratio"].interval()
    assert 1 < low < 2 < high < 5
    whole = [op.from_outcomes(each(300, np.random.default_rng(k))) for k, each in enumerate(pair)]
    assert op.resume(result, whole) == op.compare(*whole, "risk_ratio", draws=300)


def test_the_difference_needs_draws_and_on_a_trace_needs_no_run():
    with pytest.raises(ValueError, match="Pass `draws`"):
        op.compare(coin(0.2), coin(0.1), "risk_difference")
    stored = op.from_trace({"mu": autoregression(0, 1)}, event=lambda mu: mu > 0)
    with pytest.raises(ValueError, match="posterior_odds"):
        op.compare(stored, coin(0.1), "risk_difference", draws=10)


@pytest.mark.parametrize("options", [{"draws": 60}, {"rmse": 0.3}, {"measure": "risk_ratio"}])
@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_records_made_with_the_same_seeds_raise_the_alarm(options):
    u = np.random.default_rng(1).random(2000)
    first = op.from_outcomes(u, event=lambda u: u < 0.6, given=lambda u: u > 0.05)
    with pytest.warns(op.AssumptionWarning, match="depend on each other"):
        assert op.compare(first, op.from_outcomes(u < 0.45), **options).alarms
