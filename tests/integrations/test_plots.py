"""What the plots draw, read back from their artists."""

import itertools

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats

import oddsplug as op
from support import coin

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def points(ax, marker):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def with_an_impossible_event():
    events = {"$5 to $10 ^_": lambda x: x > 1, "never": lambda x: x > 99}
    return op.estimate(stats.norm(), event=events, max_draws=10**4, rng=1)


def test_comparison_draws_the_posterior_and_the_interval():
    result, given = op.estimate(coin(0.01), rmse=0.3, rng=1), plt.subplots()[1]
    ax, odds = (
        op.plot_comparison(result, "odds", priors=["uniform", stats.uniform()], ax=given),
        result["odds"],
    )
    assert ax is given
    assert ax.get_xscale() == "log"
    for line in ax.lines[:2]:
        x, density = line.get_data()
        exact = stats.betaprime.pdf(x, odds.successes + 1, odds.failures + 1) * x
        assert density == pytest.approx(exact, rel=0.01)
        assert integrate.trapezoid(density, np.log(x)) == pytest.approx(1, abs=0.01)
    assert points(ax, "o")[0, 0] == odds.value
    assert ax.collections[-1].get_segments()[0][:, 0] == pytest.approx(odds.interval())


def test_an_unfinished_run_is_a_bound_with_no_point():
    result = with_an_impossible_event()
    ax = op.plot_comparison(result, "probability", event="never")
    assert np.isnan(points(ax, "o")[:, 0]).all()
    assert points(ax, "|")[:, 0].tolist() == [result["probability"].interval()[1][1]]
    assert legend(ax)[0] == "unfinished, 95% anytime-valid interval (Monte Carlo error)"
    with pytest.raises(ValueError, match="label of one event"):
        op.plot_comparison(result)


@pytest.mark.parametrize(
    "style", ["default", *(name for name in plt.style.available if "arviz" in name)][:4]
)
def test_forest_renders_under_arvizs_styles(style):
    assert az.__version__  # importing it registers the styles
    result = with_an_impossible_event()
    with plt.style.context(style):
        ax = op.plot_forest(result, "odds", priors="jeffreys")
        ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"\$5 to \$10 ^_", "never"]
    assert points(ax, "o")[0, 0] == result["odds"].value[0]
    assert len(points(ax, "<")) == 1


def test_a_ratio_can_be_plotted():
    result = op.compare(coin(0.2), coin(0.1), "risk_ratio", share=0.3, rng=1)
    x, density = op.plot_comparison(result, "log_risk_ratio").lines[0].get_data()
    assert x[density.argmax()] == pytest.approx(result["log_risk_ratio"].value, abs=0.05)


def test_efficiency():
    strategy = op.Odds(r=5)
    ax = op.plot_efficiency([strategy], replications=1000, rng=1)
    (p, exact), (_, bound) = (line.get_data() for line in ax.lines[:2])
    assert np.array_equal(exact, op.theory.efficiency(strategy, p))
    assert np.array_equal(bound, op.theory.efficiency_bound(strategy, p))
    assert legend(ax) == [
        "Odds(r=5)",
        "exact",
        "lower bound",
        "simulated, ±2 SE (Monte Carlo error)",
    ]


@pytest.mark.parametrize("metric", ["rmse", "bias", "coverage", "width", "draws", "efficiency"])
def test_calibration(metric):
    table = op.calibrate(
        [op.LogOdds(r=9), op.FixedSize(99)], p=[0.001, 0.5], replications=99, rng=1
    )
    ax = op.plot_calibration(table, metric)
    ax.figure.canvas.draw()
    assert ax.lines[0].get_ydata().tolist() == table[metric].tolist()[:2]
    assert ("infinite" in legend(ax)) == (metric in ("rmse", "bias", "width"))


@pytest.mark.full
@pytest.mark.parametrize(
    "p", [[0.00125, 0.08], [1e-9, 0.5], [0.3, 0.35], [0.9, 1 - 1e-7], [1e-4, 0.9999], [0.01]]
)
def test_stacked_calibrations_keep_their_room_and_their_ticks_apart(p):
    table = op.calibrate(op.LogOdds(r=9), p=p, replications=20, rng=1)
    figure, axes = plt.subplots(2, figsize=(7.5, 6), layout="constrained")
    for ax in axes:
        op.plot_calibration(table, ax=ax)
    figure.canvas.draw()
    assert all(ax.get_position().height > 0.35 for ax in axes)
    boxes = [label.get_window_extent() for label in axes[0].get_xticklabels()]
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_forest_leaves_room_for_its_neighbour():
    figure, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    op.plot_forest(op.estimate(coin([0.1, 0.2]), rmse=0.3, rng=1), "odds", ax=axes[1])
    figure.canvas.draw()
    assert axes[1].get_position().width > 0.35


def test_a_sweep_has_a_curve_for_each_setting_and_a_bound_where_nothing_happened():
    def errs(noise, distance, size, rng):
        return rng.random(size) < noise**distance

    curves = op.sweep(errs, {"distance": [1, 5], "noise": np.geomspace(0.01, 0.4, 5)}, rng=1)
    ax = op.plot_sweep(curves, priors="jeffreys")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_yscale()) == ("noise", "log", "log")
    assert labels[:2] == ["distance = 1", "distance = 5"]
    values = [curves.sel(**point)["probability"].value for point in curves.points[:5]]
    assert ax.lines[0].get_ydata().tolist() == values
    assert [text.get_text() for text in ax.legend().get_texts()] == labels
    bounds = np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() == "v"])
    assert bounds[0] == pytest.approx(1 - 0.025 ** (1 / 39_120))
    ax.figure.canvas.draw()


def test_a_sweep_over_text_and_a_solution():
    arms = op.sweep(
        lambda arm, size, rng: rng.random((size, 2)) < 0.3, {"arm": ["$a$", "b"]}, rng=1
    )
    ax = op.plot_sweep(arms)
    assert [each.get_text() for each in ax.get_xticklabels()] == [r"\$a\$", "b"]
    found = op.solve(
        lambda x, size, rng: rng.random(size) < x, {"x": (0.0, 1.0)}, probability=0.3, rng=1
    )
    ax = op.plot_sweep(found)
    assert ax.get_yscale() == "linear"
    assert ax.patches[0].get_x() == found.low
    ax.figure.canvas.draw()


def flips(p, size, rng, k=1, arm="a"):
    return rng.random(size) < p * k


def all_in_view(ax):
    ax.figure.canvas.draw()
    drawn = [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
    drawn += [each for own in ax.collections for each in getattr(own, "get_segments", list)()]
    found = np.concatenate([each for each in drawn if len(each)])
    found = found[np.isfinite(found).all(axis=1)]
    x, y = ax.transAxes.inverted().transform(ax.transData.transform(found)).T
    return len(x) > 0 and bool((np.abs(np.append(x, y) - 0.5) <= 0.5 + 1e-9).all())


RARE = {"p": np.geomspace(0.001, 0.1, 5)}
PLOTS = {
    "unfinished": lambda: op.plot_sweep(
        op.sweep(flips, RARE, op.Odds(r=400), max_draws=2000, rng=1)
    ),
    "threshold": lambda: op.plot_sweep(op.sweep(flips, RARE, op.Threshold(0.02), rng=1)),
    "three parameters": lambda: op.plot_sweep(
        op.sweep(flips, RARE | {"k": [1, 2, 4], "arm": ["a", "b"]}, rng=1), priors="uniform"
    ),
    "24 events": lambda: op.plot_sweep(
        op.sweep(lambda p: coin(p * np.linspace(1, 8, 24)), RARE, rng=1)
    ),
    "solution": lambda: op.plot_sweep(op.solve(flips, {"p": (0.0, 1.0)}, probability=0.3, rng=1)),
    "120 rows": lambda: op.plot_forest(
        op.estimate(coin(np.random.default_rng(1).uniform(0.02, 0.2, 120)), rng=1), "odds"
    ),
    "difference": lambda: op.plot_comparison(
        op.compare(coin(0.2), coin(0.3), "risk_difference", draws=50, rng=1)
    ),
}


@pytest.mark.full
@pytest.mark.parametrize("name", PLOTS)
def test_every_point_and_interval_lies_inside_the_axes(name):
    assert all_in_view(PLOTS[name]())


def test_a_threshold_shows_the_probability_the_level_and_the_decisions():
    ax = PLOTS["threshold"]()
    assert ax.get_ylabel() == "probability"
    assert {"threshold, 0.02", "decision: above", "decision: below"} <= set(legend(ax))
    assert points(ax, "X")[:, 0].max() < 0.02 < points(ax, "P")[:, 0].min()


def test_curves_are_told_apart_by_colour_and_style_or_by_a_colour_bar():
    assert legend(PLOTS["three parameters"]())[:5] == [
        "k = 1",
        "k = 2",
        "k = 4",
        "arm = a",
        "arm = b",
    ]
    assert len(PLOTS["24 events"]().figure.axes[1].get_yticklabels()) == 24


def test_a_solution_can_be_read():
    ax = PLOTS["solution"]()
    ax.figure.canvas.draw()
    assert ax.patches[0].get_width() > np.ptp(ax.get_xlim()) / 10
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_a_long_forest_is_sorted_and_has_ticks():
    ax = PLOTS["120 rows"]()
    drawn, (left, right) = points(ax, "o"), ax.get_xlim()
    assert (np.diff(drawn[drawn[:, 1].argsort(), 0]) >= 0).all()
    assert sum(left < tick < right for tick in ax.get_xticks()) >= 3


def test_the_colour_bar_of_scattered_points_goes_by_value():
    points = [{"a": a, "b": b} for a, b in np.random.default_rng(1).uniform(0, 0.5, (12, 2))]
    swept = op.sweep(
        lambda a, b, size, rng: rng.random(size) < a + b, points, op.Proportion(draws=50), rng=1
    )
    ax, bar = op.plot_sweep(swept, x="a").figure.axes
    by_value = sorted(points, key=lambda point: point["b"])
    assert [text.get_text() for text in bar.get_yticklabels()] == [
        f"b = {point['b']:.6g}" for point in by_value
    ]
    curves = [line for line in ax.lines if line.get_marker() == "o"]
    assert [line.get_xdata()[0] for line in curves] == [point["a"] for point in by_value]
    greens = [line.get_color()[1] for line in curves]  # which rise all along viridis
    assert greens == sorted(greens)


@pytest.mark.parametrize(
    ("other", "shown", "keys"),
    [
        (lambda y, c: y < -c, "hi, Ayr", ("hi, 0", "hi, 1", "other, 0", "other, 1")),
        (lambda y, c: y.max(axis=1) > c, "hi[Ayr]", ("hi[0]", "hi[1]", "other")),
    ],
)
def test_a_sweep_of_a_dict_of_events_shows_labels_and_keeps_its_keys(other, shown, keys, tmp_path):
    import pymc as pm

    with pm.Model(coords={"town": ["Ayr", "Bath"]}) as model:
        pm.Normal("y", pm.Normal("mu"), observed=[0.0, 0.0], dims="town")
    waiting = op.from_pymc(model, {"mu": np.random.default_rng(1).normal(0, 0.3, (4, 250))})
    events = {"hi": lambda y, c: y > c, "other": other}
    live = op.sweep(waiting, {"c": [0, 1]}, op.Proportion(draws=100), event=events, rng=1)
    live.save(tmp_path / "sweep.json")
    for swept in live, op.load(tmp_path / "sweep.json"):
        assert shown in repr(swept)
        assert shown in repr(swept.sel(c=1))
        assert shown in [text.get_text() for text in op.plot_sweep(swept).get_legend().texts]
        assert swept.sel(c=1).labels == keys
        assert "Ayr" not in str([*op.summary(swept).index, *op.summary(swept, kind="brief").index])


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
@pytest.mark.parametrize("grid", [(2, 2), pytest.param((3, 3), marks=pytest.mark.full)])
def test_plots_with_cautions_fit_in_a_grid(grid):
    trace = {"mu": np.random.default_rng(1).normal(1, 0.25, (4, 60))}
    simulator = op.from_trace(trace, lambda mu, rng: rng.normal(mu), event=lambda y: y > 4)
    result, (figure, axes) = op.estimate(simulator, rng=1), plt.subplots(*grid)
    for ax, plot in zip(axes.flat, itertools.cycle([op.plot_comparison, op.plot_forest])):
        plot(result, ax=ax)
    figure.tight_layout()  # which warns if it fails
    for ax in axes.flat:
        assert ax.bbox.width > 0.4 * figure.bbox.width / grid[1]
        assert ax.get_tightbbox().x1 < figure.bbox.x1
