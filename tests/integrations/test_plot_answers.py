"""Each plot shows its answer: thresholds, verdicts, named rows, open ends, curves and panels."""

import functools
import itertools
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from support import coin, even, significant

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")

TRACE = {"mu": even(stats.norm(0, 0.3), shape=(4, 100))}
LONE = [op.plot_forest, op.plot_comparison]
INFORMED = op.BayesianStopping(sd=0.2, prior=op.Beta(20, 380), name="informed")
STRATEGIES = [op.LogOdds(rmse=0.2), INFORMED, op.FixedSize(3000, name="fixed")]


def exact(c=2):
    return op.from_trace(TRACE, probability=lambda mu: special.ndtr(mu - c))


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def names(ax, minor=False):
    """A forest of one event has a blank major tick, and names its rows on the minor ones."""
    texts = [text.get_text() for text in ax.get_yticklabels(minor=minor)]
    return names(ax, minor=True) if texts == [""] and not minor else texts


def vertical_lines(ax):
    return [line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == ":"]


def densities(ax):
    return [line for line in ax.lines if len(line.get_xdata()) > 100]


def labelled(ax, start):
    (artist,) = (each for each in ax.get_children() if str(each.get_label()).startswith(start))
    return artist


@functools.cache
def power():
    grid = {"n": [10, 40, 160], "effect": [0.5, 0.0]}
    return op.sweep(significant, grid, op.Proportion(draws=200), rng=1)


@pytest.mark.parametrize("plot", LONE)
def test_a_decision_shows_its_threshold_and_its_verdict(plot):
    ax = plot(op.estimate(coin(0.03), op.Threshold(0.2), rng=1))
    assert vertical_lines(ax) == [0.2]
    assert ax.get_xlim()[1] > 0.2
    assert names(ax) == ["decision: below"]
    ax = plot(op.estimate(coin(0.03), [op.Odds(rmse=0.3), op.Threshold(0.2)], rng=1))
    assert vertical_lines(ax) == pytest.approx([0.25])  # as odds
    assert "threshold, p = 0.2" in legend(ax)


@pytest.mark.parametrize("plot", LONE)
def test_an_exact_decision_shows_nothing_of_its_token_trials(plot):
    result = op.estimate(exact(), op.Threshold(0.04), rng=1)
    ax = plot(result, priors="jeffreys")
    assert names(ax) == ["direct: below"]
    assert not densities(ax)
    (bar,) = ax.collections
    assert bar.get_segments()[0][:, 0] == pytest.approx(result["threshold"].total_interval())


def test_each_event_of_a_forest_has_its_verdict():
    ax = op.plot_forest(op.estimate(coin([0.02, 0.5]), op.Threshold(0.1), rng=1))
    assert names(ax) == ["0", "1"]
    assert names(ax, minor=True) == ["decision: below", "decision: above"]


@pytest.mark.parametrize("plot", LONE)
def test_a_pair_has_a_line_of_no_difference(plot):
    ratio = op.compare(coin(0.5), coin(0.1), "risk_ratio", rmse=0.2, rng=1)
    difference = op.compare(coin(0.5), coin(0.1), "risk_difference", draws=200, paired=True, rng=1)
    for ax, place in (plot(ratio), 1), (plot(ratio, "log_risk_ratio"), 0), (plot(difference), 0):
        assert vertical_lines(ax) == [place]
        assert ax.get_xlim()[0] < place


def test_a_bayesian_strategy_has_its_own_density_in_the_colour_of_its_bar():
    result = op.estimate(coin(0.03), STRATEGIES, rng=1)
    ax, own = op.plot_comparison(result, priors=()), result["informed"]
    (line,) = densities(ax)
    p = special.expit(line.get_xdata())
    right = stats.beta.pdf(p, own.successes + 20, own.failures + 380) * p * (1 - p)
    assert line.get_ydata() == pytest.approx(right, rel=0.01)
    dots = [each for each in ax.lines if each.get_marker() == "o"]
    assert line.get_color() == dots[1].get_color()


def test_the_posterior_and_direct_have_one_colour_in_every_plot():
    ax = op.plot_forest(exact())
    direct, posterior = (line.get_color() for line in ax.lines if line.get_marker() == "o")
    ax = op.plot_sweep(op.sweep(exact, {"c": [1, 2]}, rng=1), posterior=True)
    assert ax.lines[0].get_color() == direct
    (median,) = (line for line in ax.lines if line.get_marker() == "d" and len(line.get_xdata()))
    assert median.get_color() == posterior != direct
    assert median.get_ydata() == pytest.approx(special.ndtr([-1, -2]), rel=0.01)
    assert legend(ax)[1].startswith("median")


def test_a_calibration_names_its_strategies():
    strategies = [*STRATEGIES, op.BayesianStopping(sd=0.3), op.BayesianStopping(sd=0.4)]
    table = op.calibrate(strategies, p=[0.05, 0.2], replications=10, rng=1)
    shown = legend(op.plot_calibration(table, "draws"))
    assert shown[:3] == ["LogOdds(r=27)", "informed", "fixed"]
    assert "sd=0.3" in shown[3]
    assert "sd=0.4" in shown[4]
    assert legend(op.plot_calibration(table.xs(repr(INFORMED)), "draws"))[0] == "sequential"


@pytest.mark.full
def test_an_unmeasured_end_of_a_band_is_open():
    model = op.from_trace({"mu": 2 * TRACE["mu"]}, lambda mu, rng: rng.normal(mu))
    swept = op.sweep(model, {"c": [0, 1, 4]}, event=lambda y, c: y > c, rng=1)
    ax = op.plot_sweep(swept, posterior=True)
    assert "end not measured: a bound" in legend(ax)
    lower_half = next(each for each in ax.collections if not hasattr(each, "get_segments"))
    assert lower_half.get_paths()[0].vertices[:, 0].max() == 1
    lines = (each for each in ax.collections if hasattr(each, "get_segments"))
    dotted = [each for each in lines if each.get_linestyle()[0][1] is not None]
    assert {bar[0, 0] for each in dotted for bar in each.get_segments()} == {4}


def test_a_solution_has_a_curve_that_meets_the_target_within_its_interval():
    solution = op.solve(stats.bernoulli, {"p": (0.0, 1.0)}, probability=0.3, rng=1)
    x, y = labelled(op.plot_sweep(solution), "fitted curve").get_data()
    assert solution.low < np.interp(0.3, y, x) < solution.high


def test_an_exact_solution_has_its_curve_and_room_around_its_credible_interval():
    solution = op.solve(exact, {"c": (0.0, 8.0)}, probability=0.1, rng=1)
    ax = op.plot_sweep(solution)
    x, y = labelled(ax, "interpolated").get_data()
    assert y == pytest.approx(special.ndtr(TRACE["mu"].reshape(-1, 1) - x).mean(axis=0), rel=0.05)
    low, high = ax.collections[-1].get_segments()[0][:, 0]
    assert [low, high] == pytest.approx(stats.norm(1.2816, 0.3).interval(0.95), abs=0.02)
    assert high - low < 0.7 * np.ptp(ax.get_xlim())
    assert legend(ax)[-2].startswith(f"c: {solution.low:.3f} to {solution.high:.3f}")


def test_many_texts_do_not_overprint():
    grid = {"policy": [f"the policy {number}" for number in range(20)]}
    ax = op.plot_sweep(op.sweep(lambda policy: coin(0.3), grid, op.Proportion(draws=20), rng=1))
    assert [text.get_text() for text in ax.get_xticklabels()] == grid["policy"]
    assert all(text.get_rotation() >= 40 for text in ax.get_xticklabels())


def test_col_gives_each_value_a_panel_with_its_own_scale():
    axes = op.plot_sweep(power(), col="effect")
    assert axes.shape == (2,)
    assert [ax.get_title() for ax in axes] == ["effect = 0", "effect = 0.5"]
    for ax, effect in zip(axes, [0.0, 0.5], strict=True):
        values = [power().sel(n=n, effect=effect)["probability"].value for n in (10, 40, 160)]
        assert ax.lines[0].get_ydata().tolist() == values
    assert axes[0].get_ylim()[1] < 0.2 < 0.9 < axes[1].get_ylim()[1]
    assert "Monte Carlo error" in axes[0].figure.legends[0].get_texts()[0].get_text()
    given = plt.subplots(3)[1]
    assert list(op.plot_sweep(power(), col="n", ax=given)) == list(given)
    assert given[0].get_xlabel() == "effect"


def test_col_takes_the_measures_of_shares():
    shares = op.from_shares(lambda a, rng: {"late": a * rng.random(), "lost": 0.002 * rng.random()})
    swept = op.sweep(shares, {"a": [0.5, 1.0]}, op.Proportion(draws=50), paired=True, rng=1)
    late, lost = op.plot_sweep(swept, col="event")
    assert (late.get_title(), lost.get_title()) == ("late", "lost")
    assert lost.lines[0].get_ydata()[0] == swept.sel(a=0.5)["probability"].value[1] > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"col": "size"}, "`col` must be one of 'n', 'effect'"),
        ({"col": "n", "x": "n"}, "goes along the axis"),
        ({"col": "effect", "ax": []}, "must hold 2 axes"),
    ],
)
def test_col_says_what_it_needs(options, message):
    with pytest.raises(ValueError, match=message):
        op.plot_sweep(power(), **options)


@pytest.mark.full
@pytest.mark.parametrize("layout", ["constrained", "tight"])
def test_each_plot_fits_in_a_quarter_of_a_default_figure(layout):
    figure, axes = plt.subplots(2, 2, layout=layout)
    result = op.estimate(coin(0.03), STRATEGIES, rng=1)
    op.plot_comparison(result, ax=axes[0, 0])
    op.plot_forest(op.estimate(exact(), rng=1), posterior=True, ax=axes[0, 1])
    op.plot_sweep(op.solve(exact, {"c": (0.0, 8.0)}, probability=0.1, rng=1), ax=axes[1, 0])
    decisions = op.sweep(stats.bernoulli, {"p": [0.1, 0.5]}, op.Threshold(0.3), rng=1)
    op.plot_sweep(decisions, ax=axes[1, 1])
    figure.canvas.draw()
    legends = [ax.get_legend().get_window_extent() for ax in axes.flat]
    for ax, box in zip(axes.flat, legends, strict=True):
        assert ax.bbox.width > 0.3 * figure.bbox.width
        assert ax.bbox.height > 0.22 * figure.bbox.height
        assert box.x0 >= 0
        assert box.y1 <= figure.bbox.y1
    assert not any(one.overlaps(other) for one, other in itertools.combinations(legends, 2))


def test_a_solutions_alarm_stands_under_its_plot():
    def sticky(p, size, rng):
        return np.repeat(rng.random(size) < p, 20)[:size]

    ax = op.plot_sweep(
        op.solve(sticky, {"p": (0.0, 1.0)}, probability=0.3, max_draws=50_000, rng=1)
    )
    assert ax.texts[0].get_text().startswith("Alarm")
    assert legend(ax)[-1].endswith("not valid")


def test_no_monotone_curve_is_drawn_through_points_that_rise_and_fall():
    wavy = op.from_trace(TRACE, probability=lambda mu, c: special.expit(mu + np.sin(c) + c / 9))
    ax = op.plot_sweep(op.solve(wavy, {"c": (-1.0, 8.0)}, probability=0.5, rng=1))
    assert "not monotone" in " ".join(ax.texts[0].get_text().split())
    assert "interpolated" not in legend(ax)


def test_an_alarm_voids_the_credible_interval_of_a_root_too():
    dip = op.from_trace(TRACE, probability=lambda mu, c: special.expit(mu / 3 - 1 - c + c * c / 7))
    ax = op.plot_sweep(op.solve(dip, {"c": (0.0, 10.0)}, probability=0.45, rng=1))
    assert legend(ax)[-1].endswith("credible, not valid")


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_runs_that_saw_nothing_still_plot_with_room_and_no_curve():
    never = stats.bernoulli(0.0)
    rule = op.BayesianStopping(sd=0.2, prior="haldane")
    assert op.plot_comparison(op.estimate(never, rule, max_draws=300, rng=1)).get_xlabel()
    low, high = op.plot_forest(op.estimate(never, op.Threshold(0.05), rng=1)).get_xlim()
    assert 5 * low < 0.05 < high
    options = {"probability": 0.01, "rtol": 0.01, "max_draws": 3000, "rng": 1}
    vague = op.solve(stats.norm(), {"c": (0.01, 100.0)}, event=lambda x, c: x > c, **options)
    ax = op.plot_sweep(vague)
    assert "fitted curve" not in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ax.get_ylim()[0] > 1e-6


def test_the_one_event_of_a_forest_can_be_given_a_name():
    ax = op.plot_forest(op.estimate(stats.bernoulli(0.3), rng=1))
    assert [label.get_text() for label in ax.set_yticklabels(["mine"])] == ["mine"]


def calibration_of(strategy, ax):
    op.plot_calibration(op.calibrate(strategy, p=[0.1, 0.3], replications=50, rng=1), ax=ax)


def efficiency_of(strategy, ax):
    op.plot_efficiency(strategy, replications=50, rng=1, ax=ax)


@pytest.mark.parametrize("plot", [calibration_of, efficiency_of])
def test_a_strategy_that_is_added_to_a_plot_gets_a_colour_of_its_own(plot):
    _, ax = plt.subplots()
    colours = []
    for r in 5, 10, 20:
        plot(op.Odds(r=r), ax)
        colours.append(ax.get_legend().legend_handles[0].get_color())
    assert len(set(colours)) == 3


def test_a_sweep_of_decisions_draws_their_intervals_and_no_estimate():
    call = {"event": lambda x, c: x > c, "rng": 1}
    curve = op.sweep(stats.norm(), {"c": [0, 1, 2]}, op.Threshold(0.05), **call)
    ax = op.plot_sweep(curve)
    ends = np.array([result["threshold"].interval() for _, result in curve])
    whiskers = np.array(ax.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(whiskers, np.clip(ends, *ax.get_ylim()))
    heights = np.concatenate([line.get_ydata() for line in ax.lines if line.get_linestyle() != ":"])
    np.testing.assert_allclose(heights[np.isfinite(heights)], [*ends[:2, 0], ends[2, 1]])


def test_a_threshold_names_a_confidence_that_is_not_that_of_the_bars():
    result = op.estimate(coin(0.5), op.Threshold(0.05, confidence=0.8), rng=1)
    assert "threshold, 0.05, tested at 80%" in legend(op.plot_forest(result))
    assert "threshold, 0.05" in legend(op.plot_forest(result, ci_prob=0.8))


@pytest.mark.parametrize("plot", [*LONE, op.plot_sweep])
def test_a_second_plot_on_the_same_axes_warns(plot):
    shown = power() if plot is op.plot_sweep else op.estimate(coin(0.3), rmse=0.2, rng=1)
    _, ax = plt.subplots()
    ax.plot([0.1, 0.2], [0.1, 0.2], label="the user's own")
    with warnings.catch_warnings(action="error"):
        plot(shown, ax=ax)
    with pytest.warns(op.OddsplugWarning, match="already hold a plot"):
        plot(shown, ax=ax)
    ax.clear()
    with warnings.catch_warnings(action="error"):
        plot(shown, ax=ax)


def test_decisions_stand_on_their_side_of_the_threshold_and_apart():
    def rate(x, slope):
        return stats.bernoulli(x * slope)

    grid, rule = {"x": [1, 2, 3], "slope": [0.004, 0.014]}, op.Threshold(0.02, confidence=0.8)
    ax = op.plot_sweep(op.sweep(rate, grid, rule, rng=1))
    marks = [line for line in ax.lines if line.get_marker() in ("P", "X") and len(line.get_xdata())]
    for line in marks:
        side = 1 if line.get_marker() == "P" else -1
        assert (side * (line.get_ydata() - 0.02) >= 0).all()
    places = np.concatenate([line.get_transform().transform(line.get_xydata()) for line in marks])
    assert len(places) == 6
    assert np.diff(np.sort(places[:, 0])).min() > 5
