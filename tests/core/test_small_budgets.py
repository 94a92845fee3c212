"""Simulators that take seconds a draw: their generator, fixed comparisons and wide searches."""

import copy
import itertools
import math
import pickle
import re
import types

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import oddsplug as op
from oddsplug._running import cost, runner
from support import Z, assert_close, autoregression, coin, power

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


def curve(p):
    return lambda x: op.from_counts(lambda size, rng, own=p(x): rng.binomial(size, own))  # noqa: B008


def decay(x):
    return -math.expm1(-1000 * x)


def importance_sampler(c):
    def weighted(size, rng):
        u = rng.normal(c, 1, size)
        return (u > c) * np.exp(c**2 / 2 - c * u)

    return op.from_probabilities(weighted, bound=np.exp(-(c**2) / 2))


USES = {
    "deepcopy": lambda rng: copy.deepcopy(rng).spawn(1)[0].random(),
    "pickle": lambda rng: pickle.loads(pickle.dumps(rng)).spawn(1)[0].random(),
    "state": lambda rng: np.random.default_rng(
        np.random.SeedSequence(**rng.bit_generator.seed_seq.state)
    ).random(),
    "scipy": lambda rng: stats.qmc.Halton(1, rng=rng).random(1).item(),
    "pandas": lambda rng: pd.Series(np.arange(1000) / 1000).sample(random_state=rng).item(),
    "legacy": lambda rng: np.random.RandomState(rng.bit_generator).rand(),
    "random_seed": lambda random_seed: np.random.default_rng(random_seed).random(),
}


@pytest.mark.parametrize("use", USES)
def test_the_generator_serves_other_libraries_with_fresh_draws(use):
    result = op.estimate(USES[use], op.Proportion(draws=1500), event=lambda u: u < 0.3, rng=1)
    assert_close(result["probability"], 0.3)
    assert not any("rng" in note for note in result.notes)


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


@pytest.mark.parametrize(
    ("p", "ends", "target", "root"),
    [(decay, (1e-6, 0.1), 0.01, 1.00503e-5), (power, (2, 3000), 0.8, 63.77)],
)
def test_a_wide_search_offers_rtol_and_rtol_finds_the_root(p, ends, target, root, tmp_path):
    call = {"probability": target, "rng": 1, "checkpoint": tmp_path / "a.json"}
    rough = op.solve(curve(p), {"x": ends}, **call)
    assert math.isnan(rough.value)
    assert "rtol=0.05" in " ".join(rough.notes)
    found = op.solve(curve(p), {"x": ends}, rtol=0.05, **call)
    assert found.complete
    assert found.low < root < found.high <= 1.1 * found.low * (1 + 1e-9)
    assert abs(found.value - root) < Z * found.sd


@pytest.mark.parametrize("root", [1.5, 4.5, 700.5])
def test_rtol_on_whole_numbers_ends_at_neighbours(root):
    falling = curve(lambda n: special.expit(8 * np.log(root / n)))
    found = op.solve(falling, {"x": (1, 10**6)}, probability=0.5, rtol=0.05, rng=1)
    assert found.low < root < found.high <= max(1.1 * found.low, found.low + 1)


def test_bad_uses_of_rtol():
    with pytest.raises(ValueError, match="must start above 0"):
        op.solve(curve(decay), {"x": (0.0, 1.0)}, probability=0.5, rtol=0.1)
    with pytest.raises(TypeError, match="not both"):
        op.solve(curve(decay), {"x": (0.1, 1.0)}, probability=0.5, rtol=0.1, tolerance=0.1)


def test_a_short_range_of_integers_offers_fractions():
    found = op.solve(lambda p, rng: rng.random() < p, {"p": (0, 1)}, probability=0.3, rng=1)
    assert "(0.0, 1.0)" in found.notes[0]


def test_importance_samplers_are_searched_compared_and_swept():
    found = op.solve(importance_sampler, {"c": (1.0, 10.0)}, probability=1e-9, rng=1)
    assert found.low < 5.998 < found.high
    pair = importance_sampler(3), importance_sampler(6)
    with pytest.raises(ValueError, match='measure="risk_ratio"'):
        op.compare(*pair, rmse=1e-3, max_draws=10**4)
    with pytest.warns(op.OddsplugWarning, match='measure="risk_ratio"'):
        op.compare(*pair, max_draws=10**5)
    ratio = op.compare(*pair, "risk_ratio", rng=1)["risk_ratio"]
    assert_close(ratio, stats.norm.sf(3) / stats.norm.sf(6))
    assert "Proportion(rtol=0.1)" in " ".join(op.sweep(importance_sampler, {"c": [6]}).notes)
    advised = op.sweep(importance_sampler, {"c": [6]}, op.Proportion(rtol=0.1), rng=1)
    assert_close(advised.sel(c=6)["probability"], stats.norm.sf(6))


CALLS = {
    "Proportion\\(draws=30\\)": lambda f, **k: op.estimate(f, max_draws=900, **k),
    "pass draws=15": lambda f, **k: op.compare(f, f, max_draws=2000, **k),
    "Proportion\\(draws=15\\)": lambda f, **k: op.sweep(f, {"x": [0.0, 1.0]}, max_draws=900, **k),
    "max_draws=30": lambda f, **k: op.solve(
        f, {"x": (0.0, 1.0)}, probability=0.3, max_draws=900, **k
    ),
}


@pytest.mark.parametrize("advice", CALLS)
@pytest.mark.parametrize(("seconds", "pause"), [(20, 0), (0.01, 0), (0.01, 10_000)])
@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_a_call_that_will_take_hours_says_so_once(advice, seconds, pause, monkeypatch, capsys):
    """The notice reads a clock on which each draw takes so many seconds, with one pause."""
    look, seen = cost.CostNotice.look, {0}

    def on_our_clock(notice, experiment, work, deadline):
        seen.add(work.draws)
        time = seconds * work.draws + pause * (len(seen) > 3)
        text = look(notice, experiment, work._replace(time=time), deadline)
        notice.due = math.inf if text else 0
        return text

    monkeypatch.setattr(cost.CostNotice, "look", on_our_clock)
    for setting in "_TICK_SECONDS", "_SHORTEST_TURN_SECONDS":
        monkeypatch.setattr(runner, setting, 1e-5)
    CALLS[advice](lambda rng, x=0.0: rng.random() < 0.1 + x / 2, rng=1, progressbar=False)
    notices = re.findall("hours.*", capsys.readouterr().err)
    assert len(notices) == (seconds > 1)
    assert all(re.search(advice, notice) for notice in notices)


@pytest.mark.parametrize(("batch", "warns"), [(50, False), (20_000, True)])
def test_small_and_quick_batches_forecast_nothing(batch, warns):
    """As at the start of a large sweep, where a batch of any size takes a millisecond."""
    experiment = types.SimpleNamespace(draws_left=lambda: 1e12, cheaper_call=str)
    notice = cost.CostNotice()
    looks = [cost.Work(second, 1000 * second * batch, 1000 * second) for second in range(5)]
    assert any(notice.look(experiment, work, math.inf) for work in looks) == warns
