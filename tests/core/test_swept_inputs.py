"""A swept name sets the inputs of an adapter's function, as it does a plain function's."""

import functools
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import oddsplug as op
from released_runs import ALSO_INPUTS
from support import assert_close, even

TRACE = {"lam": even(stats.gamma(400, scale=5 / 400))}
DAYS = [1, 1.2, 1.4]
FINE = op.Proportion(draws=20_000)


def truth(days):
    return stats.poisson.sf(np.floor(6 * days), TRACE["lam"] * days).mean()


def arrivals(lam, rng, days=1):
    return rng.poisson(lam * days)


def busy(y, days=1):
    return y / days > 6


def plain(size, rng, days=1):
    return arrivals(rng.choice(TRACE["lam"].ravel(), size), rng, days)


def share(size, rng, days):
    return stats.poisson.sf(np.floor(6 * days), rng.choice(TRACE["lam"].ravel(), size) * days)


WITH_THE_EVENT = {
    "from_trace": lambda: op.from_trace(TRACE, arrivals, event=busy),
    "required by both": lambda: op.from_trace(
        TRACE, lambda lam, days, rng: rng.poisson(lam * days), event=lambda y, days: y / days > 6
    ),
    "a dict": lambda: op.from_trace(TRACE, arrivals, event={"busy": busy}),
    "probability": lambda: op.from_trace(
        TRACE, probability=lambda lam, days: stats.poisson.sf(np.floor(6 * days), lam * days)
    ),
    "outcomes": lambda: op.from_trace(
        TRACE, lambda lam, rng, days=1: busy(arrivals(lam, rng, days), days)
    ),
    "from_callable": lambda: op.from_callable(plain, event=busy),
    "from_counts": lambda: op.from_counts(lambda days, size, rng: rng.binomial(size, truth(days))),
    "from_probabilities": lambda: op.from_probabilities(share),
}
WAITING = {
    "from_trace": lambda: op.from_trace(TRACE, arrivals),
    "required": lambda: op.from_trace(TRACE, lambda lam, days, rng: rng.poisson(lam * days)),
    "partial": lambda: op.from_trace(TRACE, functools.partial(arrivals, days=9)),
    "looked up": lambda: op.from_trace(
        TRACE, lambda lam, rng, **settings: rng.poisson(lam * settings.get("days", 1))
    ),
    "from_callable": lambda: op.from_callable(plain),
    "a builder of a model": lambda: lambda: op.from_trace(TRACE, arrivals),
    "a builder of a function": lambda: lambda: plain,
}


def assert_is_the_curve(curve):
    for days in DAYS:
        assert_close(curve.sel(days=days)["probability"], truth(days))


@pytest.mark.parametrize("name", WITH_THE_EVENT)
def test_it_reaches_an_adapter_that_has_its_event(name):
    assert_is_the_curve(op.sweep(WITH_THE_EVENT[name](), {"days": DAYS}, FINE, rng=1))


@pytest.mark.parametrize("name", WAITING)
def test_it_reaches_the_model_as_well_as_the_event(name):
    curve = op.sweep(WAITING[name](), {"days": DAYS}, FINE, event=busy, rng=1)
    assert_is_the_curve(curve)
    assert any("`days` sets the model's input" in note for note in curve.notes)


def test_a_condition_that_the_adapter_got_takes_it_too():
    model = op.from_trace(TRACE, arrivals, given=lambda y, days=1: y > 2 * days)
    curve = op.sweep(model, {"days": [3]}, FINE, event=lambda y: y > 18, rng=1)
    above = stats.poisson.sf([[18], [6]], 3 * TRACE["lam"].ravel()).mean(axis=1)
    assert_close(curve.sel(days=3)["probability"], above[0] / above[1])


def test_levels_still_share_their_draws_at_each_input():
    grid, model = {"days": [1, 2], "level": [4, 5, 6]}, op.from_trace(TRACE, arrivals)
    curve = op.sweep(model, grid, FINE, event=lambda y, level: y > level, rng=1)
    assert curve.draws_simulated == 2 * 20_000


@pytest.mark.slow
def test_workers_and_a_checkpoint_give_the_same_curve(tmp_path):
    call = functools.partial(op.sweep, WITH_THE_EVENT["from_trace"](), {"days": DAYS}, rng=1)
    with pytest.warns(op.UnfinishedWarning):
        call(checkpoint=tmp_path / "curve.json", max_draws=900)
    with ThreadPoolExecutor(2) as threads:
        others = call(executor=threads), call(cores=2, checkpoint=tmp_path / "curve.json")
    assert all(op.summary(other).equals(op.summary(call())) for other in others)


def test_solve_finds_an_input_with_its_credible_interval():
    slopes = even(stats.norm(0.08, 0.005))
    risk = op.from_trace({"b": slopes}, probability=lambda b, dose: special.expit(b * dose - 4))
    table = op.summary(op.solve(risk, {"dose": (0.0, 60.0)}, probability=0.1, rng=1))
    doses = (special.logit(0.1) + 4) / slopes
    credible = table[["eti95_lb", "eti95_ub"]].to_numpy()[0]
    np.testing.assert_allclose(credible, np.quantile(doses, [0.025, 0.975]), 1e-3)


@pytest.mark.parametrize("name", ["required by both", "probability", "from_counts"])
@pytest.mark.parametrize("call", [op.estimate, op.summary, lambda model: model(5)])
def test_an_input_with_no_value_is_an_error_where_nothing_sets_it(name, call):
    with pytest.raises(ValueError, match=r"`days`.*name it in `sweep`"):
        call(WITH_THE_EVENT[name]())


def test_a_name_that_nothing_takes_is_refused_with_those_that_are():
    model = op.from_trace(TRACE, arrivals, event=busy)
    for name in "dais", "lam":
        with pytest.raises(TypeError, match=r"parameters are \['days'\].*no stored variable"):
            op.sweep(model, {name: [1, 2]})


def test_a_builder_keeps_the_names_that_it_takes():
    def build(days):
        return op.from_trace(TRACE, functools.partial(arrivals, days=days / 10))

    curve = op.sweep(build, {"days": [10]}, FINE, event=lambda y: y > 6, rng=1)
    assert_close(curve.sel(days=10)["probability"], truth(1))


@pytest.mark.parametrize("name", ["size", "lam"])
def test_a_level_may_have_a_name_that_oddsplug_fills(name):
    model = op.from_trace(TRACE, lambda lam, size, rng: rng.poisson(lam, size))
    curve = op.sweep(model, {name: [6]}, FINE, event=eval(f"lambda y, {name}: y > {name}"), rng=1)
    assert_close(curve.sel(**{name: 6})["probability"], truth(1))


def test_an_input_of_a_later_point_alone_is_refused():
    models = {"daily": lambda lam, rng: rng.poisson(lam), "longer": arrivals}
    grid = {"kind": list(models), "days": DAYS}
    with pytest.raises(TypeError, match="not of the first point's"):
        op.sweep(lambda kind: op.from_trace(TRACE, models[kind]), grid, event=busy)


def test_keywords_that_are_passed_on_get_the_spare_names_and_a_note_on_the_others():
    model = op.from_trace(TRACE, lambda lam, rng, **settings: arrivals(lam, rng, **settings))
    grid = {"days": [2], "level": [12]}
    curve = op.sweep(model, grid, FINE, event=lambda y, level: y > level, rng=1)
    assert_close(curve.sel(days=2, level=12)["probability"], truth(2))
    assert any("`level` goes to `event` or `given`, and not" in note for note in curve.notes)


def test_a_name_that_is_kept_out_of_keywords_warns_if_the_code_looks_it_up():
    def merged(size, rng, **settings):
        return rng.normal({"mu": 0, **settings}["mu"], 1, size)

    with pytest.warns(op.OddsplugWarning, match="`mu` goes to `event` or `given`, and not"):
        op.sweep(op.from_callable(merged), {"mu": [0, 1]}, event=lambda x, mu: x > mu, rng=1)
    river = op.from_callable(lambda size, rng, **more: {"mu": rng.normal(size=size, **more)})
    assert op.sweep(river, {"mu": [0, 1]}, event=lambda x, mu: x["mu"] > mu, rng=1).complete


def test_a_simulator_still_pickles_without_its_adapters_call():
    model = op.from_trace(TRACE, arrivals, event=busy)
    assert (pickle.loads(pickle.dumps(model))(50, rng=1) == model(50, rng=1)).all()


@pytest.mark.filterwarnings("ignore:.*code or values differ")  # under another Python
@pytest.mark.parametrize("name", ALSO_INPUTS)
def test_a_checkpoint_from_before_inputs_were_set_goes_on_as_it_began(name, tmp_path):
    folder = Path(__file__).parents[1] / "fixtures" / "files-541b3a4"
    path = shutil.copy(folder / f"{name}.json", tmp_path)
    with pytest.warns(op.OddsplugWarning, match="`spread` .* NOT set, as the checkpoint began so"):
        curve = ALSO_INPUTS[name](checkpoint=path)
    assert curve.complete
    assert "NOT set" in " ".join(str(curve).split())


def test_a_level_that_the_input_of_its_name_cannot_take_goes_to_the_event_alone():
    def walk(size, rng, steps=20, days=1):
        return rng.normal(0, days, (size, steps)).cumsum(axis=1)

    def high(x, steps, days):
        return x[:, steps] > 2 * days

    grid = {"steps": [3, 8], "days": [2]}
    with pytest.warns(op.OddsplugWarning, match=r"^`steps` goes .* NOT set, as .* IndexError"):
        curve = op.sweep(op.from_callable(walk), grid, FINE, event=high, rng=1)
    assert_close(curve.sel(steps=3, days=2)["probability"], stats.norm.sf(1))


def test_a_search_with_a_shared_name_resumes_with_it_set(tmp_path):
    search = functools.partial(
        op.solve, op.from_callable(plain), {"days": (1.0, 3.0)}, probability=0.3, rng=1
    )
    options = {"event": lambda y, days: y - days > 8, "checkpoint": tmp_path / "search.json"}
    assert search(**options).value == search(**options).value


def test_an_input_that_changes_no_draw_gets_a_warning():
    def centred(lam, rng, days):
        return rng.poisson(lam + days - np.mean(days))

    with pytest.warns(op.OddsplugWarning, match="`days` seems to change nothing"):
        curve = op.sweep(
            op.from_trace(TRACE, centred), {"days": [1, 2]}, event=lambda y: y > 5, rng=1
        )
    assert "seems to change nothing" in " ".join(str(curve).split())


@pytest.mark.parametrize(
    ("effect", "grid"),
    [
        (lambda x, days: x * days, {"x": [0, 1, 2], "days": [1, 5]}),
        (lambda x, days: x * (2 - x) * days, {"x": [0, 1, 2], "days": [1, 5]}),
        (lambda x, days: x * x, {"x": [-2, -1, 0, 1, 2]}),
    ],
)
def test_an_input_that_matters_only_at_some_points_gets_none(effect, grid):
    model = op.from_trace(TRACE, lambda lam, x, rng, days=1: rng.poisson(lam + effect(x, days)) > 6)
    curve = op.sweep(model, grid, op.Proportion(draws=100), rng=1)
    assert not any("change nothing" in note for note in curve.notes)


def test_text_that_changes_no_draw_gets_no_advice_on_centring():
    model = op.from_trace(TRACE, lambda lam, ward, rng: rng.poisson(lam) > 5)
    with pytest.warns(op.OddsplugWarning, match="`ward` seems to change nothing") as caught:
        op.sweep(model, {"ward": ["a", "b"]}, op.Proportion(draws=100), rng=1)
    assert not any("centres" in str(each.message) for each in caught)


def test_an_input_whose_event_is_too_rare_to_compare_gets_none():
    model = op.from_trace(TRACE, probability=lambda lam, days: 1e-9 * lam * days)
    curve = op.sweep(model, {"days": [1, 2]}, op.Proportion(draws=100), rng=1)
    assert not any("change nothing" in note for note in curve.notes)


@pytest.mark.parametrize("simulate", [arrivals, None])
def test_a_waiting_model_pickles_with_its_inputs(simulate):
    model = pickle.loads(pickle.dumps(op.from_trace(TRACE, simulate)))
    if simulate is None:
        assert op.estimate(model, event=lambda lam: lam > 5, rng=1).complete
    else:
        assert_is_the_curve(op.sweep(model, {"days": DAYS}, FINE, event=busy, rng=1))


@pytest.mark.parametrize("event", [lambda y, **k: y > k["days"] + k["n"], lambda y, days, n: y > n])
def test_a_checkpoint_whose_levels_have_the_names_of_inputs_goes_on(event, tmp_path):
    def several(lam, rng, days=1, n=1):
        return rng.poisson(lam * days, (n, len(lam))).sum(axis=0)

    options = {"over": {"days": [1, 2], "n": [0.5, 1.5]}, "event": event, "rng": 1}
    options["checkpoint"] = tmp_path / "curve.json"
    unset = op.from_trace(TRACE, lambda lam, rng: several(lam, rng))  # as 0.5.0 read it
    begun = op.sweep(unset, **options)
    with pytest.warns(op.OddsplugWarning) as caught:
        assert op.sweep(op.from_trace(TRACE, several), **options) == begun
    assert any("`days` or `n` goes to" in str(warning.message) for warning in caught)
