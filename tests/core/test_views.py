"""A result is plain data, and all its views agree."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import oddsplug as op

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
RATES = {"rate": np.random.default_rng(1).gamma(20, 0.225, (4, 500))}
STUCK = {"rate": RATES["rate"] + np.arange(4)[:, None]}


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def exact(level, trace=RATES):
    return op.from_trace(trace, probability=lambda rate: stats.poisson.sf(level, rate))


def counts(rate, rng):
    return rng.poisson(rate)


def simulated(level, trace=RATES, **options):
    return op.from_trace(trace, counts, event=lambda k: k > level, **options)


def every_view(result, path):
    result.save(path)
    pickle.dumps(result)
    result.to_dict(), result.to_xarray(), op.to_arviz(result), result._repr_html_()
    op.plot_forest(result), op.plot_comparison(result)
    return repr(result), repr(op.summary(result)), repr(op.summary(result, kind="brief"))


@pytest.mark.parametrize("route", ["exact", "simulated", "given"])
def test_no_view_calls_the_users_code(route, tmp_path):
    calls = []

    def forward(rate, rng):
        calls.append(1)
        return rng.poisson(rate)

    def chance(rate):
        calls.append(1)
        return stats.poisson.sf(8, rate)

    given = {"given": lambda k: k > 2} if route == "given" else {}
    if route == "exact":
        simulator = op.from_trace(RATES, probability=chance)
    else:
        simulator = op.from_trace(RATES, forward, event=lambda k: k > 8, **given)
    result = op.estimate(simulator, rng=1)
    calls.clear()
    every_view(result, tmp_path / "run.json")
    assert not calls


@pytest.mark.parametrize("as_pair", [False, True])
def test_a_saved_result_prints_as_it_did(as_pair, tmp_path):
    result = op.compare(exact(8), exact(9), rng=1) if as_pair else op.estimate(exact(8), rng=1)
    result.save(tmp_path / "run.json")
    loaded = op.load(tmp_path / "run.json")
    assert "unknown parameters" in repr(loaded)
    assert repr(loaded) == repr(result) == repr(pickle.loads(pickle.dumps(result)))
    before, after = (op.summary(run, posterior=True) for run in (result, loaded))
    assert after.select_dtypes(float).values == pytest.approx(
        before.select_dtypes(float).values, nan_ok=True
    )


def test_a_simulated_posterior_is_refused_once_the_simulator_has_changed():
    level = [8]
    result = op.estimate(op.from_trace(RATES, counts, event=lambda k: k > level[0]), rng=1)
    printed, level[0] = repr(result), 3
    assert repr(result) == printed
    for request in (op.posterior_odds, lambda result: op.summary(result, posterior=True)):
        with pytest.raises(ValueError, match="no longer gives what it gave"):
            request(result)


def test_a_sweeps_plot_shows_the_figures_of_its_table():
    levels = [10, 16, 18, 20]
    sweep = op.sweep(exact, {"level": levels}, op.Proportion(draws=10_000), rng=1)
    right = [stats.poisson.sf(level, RATES["rate"]).mean() for level in levels]
    assert op.summary(sweep, kind="brief")["probability"].values == pytest.approx(right)
    ax = op.plot_sweep(sweep)
    assert ax.get_yscale() == "log"
    assert ax.lines[0].get_ydata() == pytest.approx(right)


@pytest.mark.parametrize("plot", [op.plot_forest, op.plot_comparison])
def test_a_plot_takes_what_summary_takes(plot):
    chances = stats.poisson.sf(26, RATES["rate"])
    run = op.estimate(exact(26), op.Proportion(draws=10_000), rng=1)
    for thing, centres in [
        (exact(26), [chances.mean(), np.median(chances)]),
        (op.posterior_odds(exact(26)), [np.median(chances)]),
        (run, [chances.mean()]),
    ]:
        ax = plot(thing, "probability")
        dots = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
        assert dots[: len(centres)] == pytest.approx(centres, rel=1e-3)
        assert ax.get_xlim()[0] < min(centres)
    assert plot((exact(8), exact(9)), "odds_ratio").get_xlabel() == "odds ratio"


def test_every_view_carries_the_doubts():
    pair = exact(8, STUCK), exact(9, STUCK)
    result, draws = op.estimate(pair[0], rng=1), op.posterior_odds(pair, average=True)
    sweep = op.sweep(lambda level: exact(level, STUCK), {"level": [7, 8]}, rng=1)
    for thing in pair, result, draws, op.posterior_odds(result), sweep:
        assert "R-hat" in repr(op.summary(thing))
        assert "R-hat" in repr(op.summary(thing, kind="brief"))
        ax = op.plot_sweep(thing) if thing is sweep else op.plot_forest(thing)
        assert "R-hat" in ax.texts[0].get_text()
    assert not op.plot_forest(exact(8)).texts


def test_the_default_number_of_simulations_is_no_sentinel():
    result = op.estimate(simulated(8), rng=1)
    assert op.posterior_odds(result, simulations=2000)["posterior"].attrs["simulations"] == 2000


def test_the_odds_shown_are_those_of_the_probability_shown():
    p = stats.poisson.sf(5, RATES["rate"]).mean()
    headline = repr(op.estimate(exact(5), rng=1)).splitlines()[0]
    assert float(headline.rpartition("odds ")[2]) == pytest.approx(p / (1 - p), abs=0.006)


def test_a_ratios_posterior_is_printed_at_its_median():
    printed = repr(op.compare(exact(8), exact(11), rng=1))
    first, second = (stats.poisson.sf(level, RATES["rate"]) for level in (8, 11))
    median = np.median(first / (1 - first) / (second / (1 - second)))
    (line,) = (line for line in printed.splitlines() if line.startswith("posterior median"))
    assert float(line.split()[2]) == pytest.approx(median, rel=0.03)


def test_the_error_of_the_trace_is_the_same_with_workers_and_after_a_pause(tmp_path):
    def total(**options):
        return op.estimate(simulated(9), op.Odds(rmse=0.02), rng=1, **options)["odds"]

    path = tmp_path / "run.json"
    assert not total(checkpoint=path, max_draws=30_000).complete
    expected = total().total_interval()
    with ThreadPoolExecutor(2) as pool:
        assert total(executor=pool).total_interval() == pytest.approx(expected, rel=0.01)
    assert total(checkpoint=path).total_interval() == pytest.approx(expected, rel=0.01)
