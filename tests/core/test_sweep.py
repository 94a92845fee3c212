"""A sweep, alone and with each of the features that a run has."""

import functools
import itertools
import multiprocessing
import pickle
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from support import assert_close, assert_mean, autoregression, power, significant

pytestmark = pytest.mark.xdist_group("sweep")
ROUGH = op.Proportion(rtol=0.3, atol=0.01)
GRID = {"p": [0.05, 0.5], "arm": ["a", "b"]}


def flips(p, size, rng, arm="a"):
    return rng.random(size) < p * (1 if arm == "a" else 0.5)


def exceeds(x, level):
    return x > level


def test_a_power_curve():
    curve = op.sweep(
        significant, {"n": [20, 63, 64, 100], "effect": 0.5}, op.Proportion(atol=0.02), rng=1
    )
    assert power([20, 63, 64, 100]) == pytest.approx([0.3379, 0.7952, 0.8015, 0.9404], abs=1e-4)
    for point in curve.points:
        assert_close(curve.sel(n=point["n"])["probability"], power(point["n"]))
    assert (curve.complete, len(curve), curve.seed) == (True, 4, 1)


@pytest.mark.slow
@pytest.mark.full
def test_a_point_is_the_same_whatever_the_grid_the_order_or_the_workers():
    whole = op.sweep(flips, GRID, ROUGH, rng=1)
    chosen = [{"arm": "b", "p": np.float32(0.5)}, {"arm": "a", "p": 0.15 - 0.1}]
    for over in chosen, pd.DataFrame(chosen):
        part = op.sweep(flips, over, ROUGH, rng=1)
        assert all(part.sel(**point) == whole.sel(**point) for point in chosen)
    spawn = multiprocessing.get_context("spawn")
    closure = lambda p, arm, size, rng: rng.random(size) < p * (1 if arm == "a" else 0.5)  # noqa: E731
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, spawn) as processes:
        for where in {"cores": 2}, {"executor": threads}, {"executor": processes}:
            assert op.sweep(closure, GRID, ROUGH, rng=1, **where) == whole
    assert op.sweep(flips, GRID, ROUGH, rng=2) != whole


def test_points_are_independent_and_unbiased():
    curve = op.sweep(
        lambda k, size, rng: rng.random(size) < 0.2, {"k": range(400)}, op.LogOdds(r=5), rng=1
    )
    errors = op.summary(curve, priors=())["estimate"].to_numpy() - np.log(0.25)
    assert_mean(errors, 0)
    assert_mean(errors[1:] * errors[:-1], 0)


def test_a_swept_n_or_seed_is_the_users():
    seen = set()

    def simulator(n, seed, rng):
        seen.add((n, seed))
        return rng.random() < 1 / n

    assert_close(
        op.sweep(simulator, {"n": [2, 4], "seed": 7}, ROUGH, rng=1).sel(n=4)["probability"], 0.25
    )
    assert seen == {(2, 7), (4, 7)}


@pytest.mark.slow
def test_levels_of_the_event_read_one_stream():
    drawn = []

    def normal(size, rng):
        drawn.append(size)
        return rng.normal(size=size) + 0 * rng.random(size)

    few = op.sweep(normal, {"level": [0, 1, 2]}, event=exceeds, rng=1)
    assert sum(drawn) == few.draws_simulated < 1.1 * few.sel(level=2)["probability"].draws
    for level in 0, 1, 2:
        assert_close(few.sel(level=level)["probability"], stats.norm.sf(level))
    call = {"strategies": op.Proportion(draws=10**6), "event": exceeds, "rng": 1}
    one, many = (op.sweep(normal, {"level": own}, **call) for own in ([3], np.linspace(0, 3, 400)))
    assert one.sel(level=3) == many.sel(level=3)


@pytest.mark.slow
def test_many_events_with_levels_and_a_condition():
    events = {"above": lambda x, level: x > level, "far": lambda x: x > 2}
    over = {"loc": [0, 1], "floor": [-1, 0], "level": [0.5, 1.5]}
    call = {"event": events, "given": lambda x, floor: x > floor, "rng": 1}
    curve = op.sweep(stats.norm, over, ROUGH, **call)
    for point in curve.points:
        tails = stats.norm.sf([point["level"], 2, point["floor"]], point["loc"])
        assert_close(curve.sel(**point)["probability"], tails[:2] / tails[2])
    assert curve == op.sweep(stats.norm, over, ROUGH, cores=2, **call)
    table = op.summary(curve)
    assert table.index.names == [*over, "quantity", "method"]
    row = table.loc[(1, 0, 1.5, "probability[far]", "sequential"), "estimate"]
    cell = curve.to_xarray()["estimate"].sel(loc=1, floor=0, level=1.5, event="far").item()
    assert row == cell == curve.to_dict()["loc/1/floor/0/level/1.5/probability/far/estimate"]


@pytest.mark.slow
def test_what_is_built_need_not_be_picklable():
    def build(p):
        decoder = (step for step in ())
        return op.from_counts(lambda size, rng: decoder and rng.binomial(size, p))

    serial = op.sweep(build, {"p": [0.01, 0.3]}, rng=1)
    assert op.sweep(build, {"p": [0.01, 0.3]}, rng=1, cores=2) == serial
    assert_close(serial.sel(p=0.01)["probability"], 0.01)


@pytest.mark.slow
def test_a_random_build_is_no_model_for_workers():
    def build(p):
        return stats.bernoulli(p * np.random.default_rng().random())

    with pytest.warns(op.OddsplugWarning, match="built different"):
        op.sweep(build, {"p": [0.5]}, ROUGH, cores=2)


def test_traces_get_total_intervals_and_one_warning(tmp_path):
    trace = {"mu": autoregression(0.5, 1)}

    def build(level):
        return op.from_trace(trace, lambda mu, rng: rng.normal(mu) > level)

    curve = op.sweep(build, {"level": [1, 2]}, op.Odds(rmse=0.02), rng=1)
    with pytest.warns(op.TraceErrorWarning, match="every point") as caught:
        table = op.summary(curve)
    assert len(caught) == 1
    assert (table["total95_lb"] < table["ci95_lb"]).all()
    curve.save(tmp_path / "sweep.json")
    for copy in op.load(tmp_path / "sweep.json"), pickle.loads(pickle.dumps(curve)):
        assert (
            copy.sel(level=2)["odds"].total_interval()
            == curve.sel(level=2)["odds"].total_interval()
        )


def test_the_default_ends_everywhere_and_names_the_points_that_met_atol():
    curve = op.sweep(flips, {"p": [0, 1e-4, 0.3, 1]}, rng=1)
    (note,) = [note for note in curve.notes if "absolute tolerance" in note]
    assert curve.complete
    assert note.startswith("At p=0; p=0.0001; p=1:")
    assert "atol=1e-05" in note


def test_a_hopeless_point_starves_no_other():
    with pytest.warns(
        op.UnfinishedWarning, match=r"1 of 3 points.*At p=0, it reached `max_time`.*atol"
    ) as caught:
        curve = op.sweep(
            flips, {"p": [0, 0.1, 0.5]}, op.Odds(r=50), max_time=1, max_draws=None, rng=1
        )
    assert len(caught) == 1
    assert [curve.sel(p=p).complete for p in (0, 0.1, 0.5)] == [False, True, True]


def test_ctrl_c_leaves_an_interval_at_each_point():
    calls = itertools.count()

    def slow(k, rng):
        time.sleep(0.001)
        if next(calls) == 100:
            raise KeyboardInterrupt
        return rng.random() < 0.5

    with pytest.warns(op.UnfinishedWarning, match="interrupted"):
        curve = op.sweep(slow, {"k": range(30)}, rng=1)
    assert (op.summary(curve)["draws"] > 0).all()


@pytest.mark.parametrize("where", [{}, {"cores": 2}])
@pytest.mark.slow
@pytest.mark.full
def test_a_point_that_raises_is_named_and_nothing_is_lost(where, tmp_path):
    def fragile(p, size, rng):
        if p == 0.01 and size > 500 and not (tmp_path / "mended").exists():
            raise ArithmeticError("diverged")
        return rng.random(size) < p

    call = functools.partial(op.sweep, fragile, {"p": [0.5, 0.01]}, rng=1, **where)
    with pytest.raises(ArithmeticError, match=r"at p=0\.01") as caught:
        call(checkpoint=tmp_path / "sweep.json")
    assert op.load(tmp_path / "sweep.json") == caught.value.partial_result
    assert caught.value.partial_result.sel(p=0.01)["probability"].draws > 5000
    (tmp_path / "mended").touch()
    assert call(checkpoint=tmp_path / "sweep.json") == call()


def test_a_checkpoint_takes_more_points_and_a_finer_target(tmp_path):
    drawn = itertools.count()

    def simulator(p, rng):
        next(drawn)
        return rng.random() < p

    call = functools.partial(op.sweep, simulator, rng=1, checkpoint=tmp_path / "sweep.json")
    with pytest.warns(op.UnfinishedWarning, match="max_draws"):
        call({"p": [0.05, 0.5]}, max_draws=1000)
    first = call({"p": [0.05, 0.5]})
    before = next(drawn)
    more = call({"p": [0.3, 0.05]})
    assert next(drawn) - before < more.sel(p=0.3).draws_simulated + 0.15 * first.draws_simulated
    assert len(op.load(tmp_path / "sweep.json")) == 3
    finer = op.Proportion(rtol=0.05, atol=1e-3)
    fresh = op.sweep(simulator, {"p": [0.05, 0.3, 0.5]}, finer, rng=1)
    assert call({"p": [0.05, 0.3, 0.5]}, finer) == fresh == call({"p": [0.05, 0.3, 0.5]}, rng=None)


def test_a_checkpoint_takes_more_levels(tmp_path):
    call = functools.partial(op.sweep, stats.norm(), event=exceeds, rng=1)
    call({"level": [0, 1]}, checkpoint=tmp_path / "sweep.json")
    assert call({"level": [1, 2]}, checkpoint=tmp_path / "sweep.json") == call({"level": [1, 2]})


def test_a_checkpoint_never_answers_another_call(tmp_path):
    path = tmp_path / "sweep.json"
    call = {"simulator": flips, "over": {"p": [0.3]}, "rng": 1, "checkpoint": path}
    op.sweep(**call)
    before = path.read_bytes()
    changes = {"simulator": functools.partial(flips, arm="b"), "over": GRID, "rng": 2}
    for name, value in (changes | {"strategies": op.Odds(r=9), "batch_size": 9}).items():
        with pytest.raises(ValueError, match="does not match"):
            op.sweep(**call | {name: value})
    with pytest.raises(ValueError, match="holds a sweep"):
        op.estimate(stats.bernoulli(0.3), checkpoint=path)
    assert path.read_bytes() == before


def test_alarms_come_once_and_name_their_points():
    def simulator(fault, size, rng):
        return (np.random.default_rng(0) if fault else rng).random(size) < 0.3

    with pytest.warns(op.AssumptionWarning) as caught:
        curve = op.sweep(simulator, {"fault": [0, 1, 2]}, op.Odds(r=400), rng=1)
    assert str(caught[0].message).startswith("At fault=1; fault=2: Every batch repeats")
    assert np.isfinite(curve.sel(fault=0)["odds"].rmse_bound)


def test_parameters_that_have_our_names_and_text_that_is_html():
    over = [{"method": "<b>", "sd": 1}, {"method": "$x$", "sd": 2}]
    curve = op.sweep(lambda method, sd, size, rng: rng.normal(0, sd, size) > 1, over, ROUGH, rng=1)
    assert op.summary(curve).index.names == ["method", "sd", "quantity", "method_"]
    assert curve.to_xarray()["sd_"].isnull().sum() == 2
    assert "&lt;b&gt;" in curve._repr_html_()


def test_progress_is_one_line(capsys):
    op.sweep(
        lambda k, rng: time.sleep(0.01) or rng.random() < 0.5,
        {"k": [1, 2]},
        op.Proportion(draws=60),
    )
    assert "/2 points done" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("over", "complaint"),
    [
        ({"q": [0.1]}, r"names \['q'\]"),
        ({"p": range(10**12)}, "10,000 points"),
        ({"p": range(101), "arm": range(100)}, "10,000 points"),
        ({"p": []}, "no points"),
        ({"p": [None]}, "numbers or text"),
        ({"p": [np.nan]}, "numbers or text"),
        ([0.1, 0.2], "must name"),
        ([{"p": 0.1}, {"p": 0.1, "arm": "a"}], "Every point"),
    ],
)
def test_a_mistake_shows_before_any_work(over, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        op.sweep(lambda p, rng, arm=0: 1 / 0, over)


def test_lambdas_that_share_their_loop_variable():
    with pytest.raises(ValueError, match="variable `c`.*sweep"):  # noqa: RUF043
        op.estimate(stats.norm(), event={c: lambda x: x > c for c in (0, 1, 2)})  # noqa: B023
    with pytest.raises(ValueError, match="sweep"):
        op.from_trace({"mu": [[1, 2]]}, event={f"{c}": lambda mu: mu > c for c in (0, 1)})  # noqa: B023
    bound = op.estimate(stats.norm(), event={c: lambda x, c=c: x > c for c in (0, 1)}, rng=1)
    assert_close(bound["probability"], stats.norm.sf([0, 1]))


def test_a_level_that_ends_early_is_not_called_biased():
    call = {"event": exceeds, "strategies": op.Odds(r=100), "rng": 1}
    draws = op.sweep(stats.norm(), {"level": [0, 2.5]}, **call).draws_simulated
    curve = op.sweep(stats.norm(), {"level": [0, 2.5]}, max_draws=draws, **call)
    (note,) = [note for note in curve.notes if "biased" in note]
    assert note.startswith("At level=2.5:")


def test_a_swept_name_reaches_every_function_that_can_take_it():
    def counts(size, rng, **settings):
        return rng.binomial(settings.get("n", 10), 0.6, size)

    curve = op.sweep(counts, {"n": [10, 20, 40]}, event=lambda k, n: k > n / 2, rng=1)
    assert "**kwargs" not in repr(curve)
    for point, result in curve:
        assert_close(result["probability"], stats.binom.sf(point["n"] / 2, point["n"], 0.6))

    def passes_them_on(size, rng, **settings):
        return rng.normal(size=size, **settings)

    curve = op.sweep(passes_them_on, {"loc": 1, "c": [0, 2]}, event=lambda x, c: x > c, rng=1)
    assert_close(curve.sel(c=2)["probability"], stats.norm.sf(1))
    assert "`c` is kept out of the **kwargs" in " ".join(curve.notes)


def passes_on_for_laplace(size, rng, family, **settings):
    if family == "laplace":
        return rng.laplace(size=size, **settings)
    return rng.normal(size=size)


def test_keywords_that_are_passed_on_at_some_points_only():
    over = {"family": ["normal", "laplace", "other"], "scale": [2.0], "c": [1, 2]}
    curve = op.sweep(passes_on_for_laplace, over, ROUGH, event=lambda x, c: x > c, rng=1)
    for family, tail in ("normal", stats.norm.sf(1)), ("laplace", stats.laplace.sf(0.5)):
        assert_close(curve.sel(family=family, scale=2.0, c=1)["probability"], tail)
    assert "`c` is kept out of the **kwargs" in " ".join(curve.notes)


@pytest.mark.parametrize("scales", [[-1], [1, -1], ["wide"], [1, "wide"]])
def test_a_keyword_whose_value_is_wrong_at_some_points_still_raises(scales):
    over = {"family": ["normal", "laplace"], "scale": scales}
    with pytest.raises((ValueError, TypeError), match=r"at family='?laplace"):
        op.sweep(passes_on_for_laplace, over, ROUGH, event=lambda x, scale: x > 1, rng=1)


def test_a_keyword_that_one_point_refuses_and_another_uses_gets_a_warning():
    def draws(size, rng, family, **settings):
        return getattr(rng, family)(size=size, **settings)

    over = {"family": ["normal", "poisson"], "scale": [1, 2]}
    with pytest.warns(op.OddsplugWarning, match=r"changes the draws at family='?normal"):
        op.sweep(draws, over, ROUGH, event=lambda x, scale: x > scale, rng=1)


@pytest.mark.parametrize("upper", [2.5, 3.7])
def test_a_keyword_that_matters_only_to_rare_draws_is_passed_on(upper):
    def clipped(size, rng, **limits):
        return pd.Series(rng.normal(size=size)).clip(**limits)

    call = {"strategies": op.Proportion(r=100), "event": lambda x, upper: x == upper, "rng": 1}
    curve = op.sweep(clipped, {"upper": [upper]}, **call)
    assert_close(curve.sel()["probability"], stats.norm.sf(upper))


def test_a_loop_variable_beside_a_swept_name():
    events = {k: lambda x, mu: x + mu > k for k in (1, 2)}  # noqa: B023
    with pytest.raises(ValueError, match="variable `k`"):
        op.sweep(stats.norm(), {"mu": [0, 1]}, event=events)


def test_the_advice_for_a_curve_from_a_trace():
    trace = {"mu": np.random.default_rng(1).normal(0, 0.6, (4, 1000))}

    def forward(mu, rng):
        return rng.normal(mu, 0.8)

    with pytest.raises(ValueError, match="needs an event"):
        op.estimate(op.from_trace(trace, forward))
    curve = op.sweep(lambda c: op.from_trace(trace, forward, event=lambda y: y > c), {"c": [0, 1]})
    low, high = curve.sel(c=1)["probability"].total_interval(0.99999)
    assert low < stats.norm.sf(1) < high


def test_a_point_is_found_despite_rounding():
    def flips(size, rng, **_):
        return rng.random(size) < 0.5

    steps, single = np.arange(-0.3, 0.31, 0.1), np.float32([0.3, 0.7])
    curve = op.sweep(flips, {"mu": steps, "p": single}, op.FixedSize(50), rng=1)
    assert curve.sel(mu=0, p=0.3) is curve.sel(mu=steps[3], p=single[0])
    with pytest.raises(KeyError, match="No points"):
        curve.sel(mu=0.001, p=0.3)


def test_decisions_and_a_parameter_named_as_a_column():
    def wide(sd, size, rng):
        return rng.normal(0, sd, size) > 1

    table = op.summary(op.sweep(wide, {"sd": [0.3, 3]}, op.Threshold(0.1), rng=1), priors=())
    assert table["decision"].tolist() == ["below", "above"]
    assert table.reset_index()["sd"].tolist() == [0.3, 3]
    assert table.reset_index()["sd_"].isna().all()
