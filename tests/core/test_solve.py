"""The level at which p meets a target, against curves with known roots."""

import functools
import itertools
import math
import warnings

import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from oddsplug._api.search import evidence
from support import Z, autoregression, power, significant

pytestmark = pytest.mark.xdist_group("solve")
SURE = {"confidence": 0.9999, "rng": 1}


def along(curve):
    return lambda x, size, rng: rng.random(size) < curve(x)


def test_the_sample_size_for_80_percent_power():
    test = functools.partial(significant, effect=0.5)
    found = op.solve(test, {"n": (10, 500)}, probability=0.8, tolerance=3, **SURE)
    assert found.complete
    assert power(found.low) < 0.8 < power(found.high)
    assert found.high - found.low <= 6
    assert all(type(each) is int for each in (found.low, found.high, found.sweep.points[1]["n"]))
    assert abs(found.value - 63.77) < Z * found.sd
    choice = f"The safe choice is n = {found.high} for a probability of at least 0.8\n"
    assert repr(found).startswith(choice)
    assert set(op.summary(found.sweep, priors=())["interval"]) == {"anytime"}


@pytest.mark.parametrize(
    ("curve", "ends", "target", "root"),
    [
        (lambda x: special.ndtr(-math.sqrt(2 * 10 ** (x / 10))), (0.0, 12.0), 1e-4, 8.398),
        (lambda x: special.expit(8 - x), (20.0, 0.0), 0.95, 8 - math.log(19)),
        (lambda x: float(x > 0.371), (0.0, 1.0), 0.5, 0.371),
        (lambda x: x, (0.295, 1.0), 0.3, 0.3),
        (lambda x: special.expit(x / 1e-9), (-1e-8, 3e-8), 0.5, 0),
    ],
)
def test_a_root(curve, ends, target, root):
    found = op.solve(along(curve), {"x": ends}, probability=target, **SURE)
    assert found.complete
    assert found.low <= root <= found.high <= found.low + 0.02001 * np.ptp(ends)


def test_the_bets_keep_their_level_against_an_adversary():
    """At the target everywhere, any bound is an error. The search here chases its luck."""
    rng, runs, alpha, errors = np.random.default_rng(1), 400, 0.1, 0
    for _ in range(runs):
        steps, x = [], 0.0
        for _ in range(30):
            steps.append(evidence.Step(x, 20, -0.6, int(rng.binomial(20, 0.5))))
            x += steps[-1].successes > 10
        errors += math.isfinite(evidence.bracket(steps, 0.0, alpha, rises=True)[0])
    assert 0 < errors / runs <= alpha


def test_a_target_outside_the_range():
    for ends in (0.1, 0.4), (0.52, 0.9):
        with pytest.raises(
            ValueError, match=rf"outside the range.*at x = {ends[0]} and .*at x = {ends[1]}"
        ):
            op.solve(along(lambda x: x), {"x": ends}, probability=0.5, rng=1)


def test_a_flat_curve_ends_at_its_budget_with_a_true_interval():
    flat = along(lambda x: np.interp(x, [0, 0.3, 0.6, 1], [0.1, 0.5, 0.5, 0.9]))
    with pytest.warns(op.UnfinishedWarning, match="flat"):
        found = op.solve(flat, {"x": (0.0, 1.0)}, probability=0.5, max_draws=10**5, **SURE)
    assert not found.complete
    assert 0 <= found.low <= 0.3 < 0.6 <= found.high <= 1
    assert found.high - found.low < 0.75
    assert found.draws < 1.1e5


def test_a_curve_that_is_not_monotone():
    wavy = along(
        lambda x: np.interp(
            x, [0, 0.1, 0.2, 0.4, 0.5, 0.6, 1], [0.4, 0.4, 0.01, 0.01, 0.4, 0.6, 0.9]
        )
    )
    with pytest.warns(op.AssumptionWarning, match="not monotone"):
        op.solve(wavy, {"x": (0.0, 1.0)}, probability=0.42, rng=1)


def test_an_exact_curve_with_three_roots_has_them_all_in_its_interval():
    trace = {"mu": np.random.default_rng(1).normal(0, 0.5, (4, 500))}
    wavy = op.from_trace(
        trace, probability=lambda mu, c: special.expit(mu + 2 * np.sin(c) + c / 5 - 1)
    )
    with pytest.warns(op.AssumptionWarning, match="not monotone"):
        found = op.solve(wavy, {"c": (-1.0, 8.0)}, probability=0.5, rng=1)
    grid = np.linspace(-1, 8, 9001)
    curve = special.expit(trace["mu"].reshape(-1, 1) + 2 * np.sin(grid) + grid / 5 - 1).mean(axis=0)
    roots = grid[1:][np.diff(curve > 0.5)]
    assert len(roots) == 3
    assert found.low <= roots.min() < roots.max() <= found.high
    assert not found.complete
    assert not any("at some stored draws" in note for note in found.notes)


@pytest.mark.slow
@pytest.mark.full
def test_workers_a_stop_and_a_checkpoint_change_nothing(tmp_path):
    calls = itertools.count()

    def line(x, rng):
        if next(calls) == 300:
            raise KeyboardInterrupt
        return rng.random() < x

    call = functools.partial(
        op.solve, over={"x": (0.0, 1.0)}, probability=0.3, tolerance=0.03, rng=1
    )
    with pytest.warns(op.UnfinishedWarning, match="interrupted"):
        stopped = call(line, checkpoint=tmp_path / "solve.json")
    assert stopped.low < 0.3 < stopped.high
    whole = call(lambda x, rng: rng.random() < x)
    for again in (
        call(line, checkpoint=tmp_path / "solve.json"),
        call(lambda x, rng: rng.random() < x, cores=2),
    ):
        assert (again.low, again.high, again.value, again.sweep) == (
            whole.low,
            whole.high,
            whole.value,
            whole.sweep,
        )
    finer = call(line, checkpoint=tmp_path / "solve.json", tolerance=0.015)
    assert finer.high - finer.low <= 0.03001
    assert op.load(tmp_path / "solve.json") == finer.sweep
    with pytest.raises(ValueError, match="does not match"):
        call(line, checkpoint=tmp_path / "solve.json", probability=0.4)


def test_a_level_of_the_event_under_a_condition():
    call = {"event": lambda x, level: x > level, "given": lambda x: x > 0}
    found = op.solve(stats.norm(), {"level": (0.0, 4.0)}, probability=0.05, **call, **SURE)
    assert found.low < 1.96 < found.high
    assert len({found.sweep.sel(**point).seed for point in found.sweep.points}) == len(found.sweep)


@pytest.mark.full
def test_on_a_trace_the_answer_is_the_models():
    trace = {"mu": autoregression(0.9, 1)}

    def build(level):
        return op.from_trace(trace, event=lambda mu: mu > level)

    call = functools.partial(op.solve, build, {"level": (-1.0, 3.0)}, probability=0.2, rng=1)
    assert call(tolerance=0.4).complete
    with pytest.warns(op.TraceErrorWarning, match="cannot settle `level`"):
        found = call(tolerance=0.01)
    assert not found.complete
    assert found.low < stats.norm.isf(0.2) < found.high
    assert 0.2 < found.high - found.low < 0.8


def test_an_error_names_its_point_and_keeps_the_search():
    def fragile(x, size, rng):
        return rng.random(size) < x + 0 / (not 0.2 < x < 0.35)

    with pytest.raises(ZeroDivisionError, match="This was at x=") as caught:
        op.solve(fragile, {"x": (0.0, 1.0)}, probability=0.3, rng=1)
    assert caught.value.partial_result.low < 0.3


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"over": {"x": (0, 1), "y": (0, 1)}}, "one parameter"),
        ({"over": {"x": [0, 1, 2]}}, "two finite"),
        ({"over": {"x": (0, math.inf)}}, "two finite"),
        ({"over": {"x": (0, 1)}, "tolerance": 0.01}, r"whole numbers.*\(0.0, 1.0\)"),
        ({"over": {"y": (0, 1)}}, "no parameter"),
        ({"probability": 80}, "between 0 and 1"),
        ({"simulator": lambda x, size, rng: rng.random((size, 2)) < x}, "one event"),
    ],
)
def test_mistakes(options, complaint):
    call = {"simulator": along(lambda x: x), "over": {"x": (0.0, 1.0)}, "probability": 0.5}
    with pytest.raises((TypeError, ValueError), match=complaint):
        op.solve(**call | options)


def curve(p):
    return lambda x: op.from_counts(lambda size, rng, own=p(x): rng.binomial(size, own))  # noqa: B008


def decay(x):
    return -math.expm1(-1000 * x)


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


def test_an_exact_search_over_two_whole_numbers_keeps_its_root():
    mu = np.random.default_rng(1).normal(0, 0.05, (4, 500))
    model = op.from_trace({"mu": mu}, probability=lambda mu, c: stats.norm.sf(c - mu))
    solution = op.solve(model, {"c": (1, 2)}, probability=0.1, rng=1)
    assert solution.value == pytest.approx(stats.norm.isf(0.1), abs=0.01)


def test_a_solution_keeps_the_caution_that_its_simulator_may_have_changed(tmp_path):
    def search(shift, tolerance):
        def above(level, size, rng):
            return rng.normal(shift, 1, size) > level

        options = {"probability": 0.2, "tolerance": tolerance, "checkpoint": tmp_path / "run.json"}
        return op.solve(above, {"level": (-3.0, 3.0)}, rng=1, **options)

    assert "may differ" not in " ".join(search(0.0, 0.3).notes)
    with pytest.warns(op.OddsplugWarning, match="differ, or may differ"):
        changed = search(1e-6, 0.1)
    for solution in changed, search(1e-6, 0.05):
        assert " ".join(str(solution).split()).count("differ, or may differ") == 1


def test_a_solution_drops_a_caution_that_only_a_point_without_events_has():
    own = np.random.default_rng(1)

    def above(level, seed):
        return own.normal() > level

    with warnings.catch_warnings(action="ignore", category=op.OddsplugWarning):
        solution = op.solve(above, {"level": (-6.0, 6.0)}, probability=0.2, tolerance=0.3, rng=1)
    assert "one replication" in " ".join(solution.sweep.notes)
    assert "one replication" not in " ".join(solution.notes)
