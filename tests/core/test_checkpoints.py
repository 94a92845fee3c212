"""A checkpoint never answers for another model."""

import array
import collections
import contextlib
import ctypes
import fractions
import functools
import itertools
import sqlite3
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._engine import runner
from oddsplug._engine.files import storage

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")


@pytest.fixture
def run(tmp_path):
    def call(simulator, path="run.json", **options):
        return op.estimate(simulator, **{"rng": 1, "checkpoint": tmp_path / path} | options)

    return call


def normal(size, rng):
    return rng.normal(size=size)


def class_attribute(tmp_path):
    class Model:
        level = 2

        def __call__(self, size, rng):
            return normal(size, rng) > self.level

    return Model(), lambda: setattr(Model, "level", 1.7)


def method(tmp_path):
    class Model:
        def level(self):
            return 2

        def __call__(self, size, rng):
            return normal(size, rng) > self.level()

    return Model(), lambda: setattr(Model, "level", lambda self: 1.7)


def another_module(tmp_path):
    settings = types.ModuleType("settings")
    settings.LEVEL = 2
    return lambda size, rng: normal(size, rng) > settings.LEVEL, lambda: setattr(
        settings, "LEVEL", 1.7
    )


def a_file(tmp_path):
    (tmp_path / "level").write_text("2")
    name = str(tmp_path / "level")

    def simulator(size, rng):
        return normal(size, rng) > np.loadtxt(name)

    return simulator, lambda: (tmp_path / "level").write_text("1.7")


@pytest.mark.parametrize("max_draws", [5000, None])
@pytest.mark.parametrize("make", [class_attribute, method, another_module, a_file])
def test_a_change_anywhere_is_refused(make, max_draws, run, tmp_path):
    simulator, change = make(tmp_path)
    first = run(simulator, max_draws=max_draws)
    assert run(simulator, max_draws=max_draws) == first
    change()
    with pytest.raises(ValueError, match="does not match"):
        run(simulator)
    assert op.load(tmp_path / "run.json") == first


def test_the_weights_of_a_distribution_and_the_event_beside_a_table(run):
    def die(last):
        return stats.rv_discrete(values=([0, 1], [1 - last, last]))()

    run(die(0.02), "die")
    with pytest.raises(ValueError, match="does not match"):
        run(die(0.04), "die")

    table = [[row, "text", 0.5] for row in range(10_000)]

    def simulator(size, rng):
        return normal(size, rng) + table[0][0]

    run(simulator, event=lambda x: x > 2)
    with pytest.raises(ValueError, match="does not match"):
        run(simulator, event=lambda x: x > 1.7)


def test_a_small_move_of_the_event_is_refused_for_every_seed(run):
    for seed in range(30):
        run(normal, str(seed), event=lambda x: x > 3, rng=seed)
        with pytest.raises(ValueError, match="does not match"):
            run(normal, str(seed), event=lambda x: x > 3.05, rng=seed)


def test_a_change_too_small_to_replay_gets_a_warning_and_a_lasting_note(run, tmp_path, monkeypatch):
    run(normal, event=lambda x: x > 2)
    with pytest.warns(op.OddsplugWarning, match="cannot confirm"):
        run(normal, event=lambda x: x > 2 + 1e-12)
    assert "cannot confirm" in repr(op.load(tmp_path / "run.json"))

    def hidden(size, rng):  # out of the fingerprint's sight, and seen in the raw draws
        return normal(size, rng) * (1 + 1e-5 * sys.hidden)

    monkeypatch.setattr(sys, "hidden", 0, raising=False)
    run(hidden, "other", event=lambda x: x > 2)
    sys.hidden = 1
    with pytest.warns(op.OddsplugWarning, match="cannot confirm"):
        run(hidden, "other", event=lambda x: x > 2)


def test_a_replay_is_a_small_share_and_the_result_says_where_it_came_from(run, capsys):
    calls = itertools.count()

    def simulator(rng):
        next(calls)
        return rng.random() < 0.02

    first = run(simulator)
    made = next(calls)
    again = run(simulator)
    assert 0 < next(calls) - made < 0.15 * made
    assert again == first
    assert again.notes == ("This finished result came from the checkpoint run.json.",)
    assert capsys.readouterr().err == f"oddsplug: {again.notes[0]}\n"


def test_a_simulator_that_uses_rng_only_in_part_still_goes_on(run):
    def simulator(size, rng):
        return rng.random(size) + np.random.default_rng().random(size) < 0.7

    run(simulator, max_draws=1000)
    assert "do not repeat" in repr(run(simulator))


def beside_a_long_list(level):
    table = [[row, 0.5] for row in range(25_000)]
    settings = [table, level]
    return lambda: settings[1]


def inherited_call(level):
    scope = {"__name__": "__main__"}
    exec(f"class Base:\n def __call__(self): return {level}\nclass Model(Base): pass", scope)
    return scope["Model"]()


def held_in(make, read):
    def hide(level):
        holder = make(level)
        return lambda: read(holder)

    return hide


def in_a_local(level):
    local = threading.local()
    local.level = level
    return local


def nested(level):
    for _ in range(40):
        level = [level]
    return level


HIDING_PLACES = {
    "list": beside_a_long_list,
    "call": inherited_call,
    "deque": held_in(lambda x: collections.deque([x]), lambda own: own[0]),
    "labels": held_in(lambda x: pd.Series([0], [x]), lambda own: own.index[0]),
    "columns": held_in(lambda x: pd.DataFrame({x: [0]}), lambda own: own.columns[0]),
    "array": held_in(lambda x: array.array("d", [x]), lambda own: own[0]),
    "one cell": held_in(lambda x: np.insert(np.zeros(2**21), 1, x), lambda own: own[1]),
    "mask": held_in(lambda x: np.ma.array([1.5, 1], mask=[0, x < 2]), lambda own: own.sum()),
    "fraction": held_in(fractions.Fraction, float),
    "ctypes": held_in(ctypes.c_double, lambda own: own.value),
    "set": held_in(lambda x: {(x,)}, lambda own: min(own)[0]),
    "local": held_in(in_a_local, lambda own: own.level),
    "deep": held_in(nested, lambda own: np.ravel(own)[0]),
    "cache": lambda x: functools.cache(lambda: x),
}


def unseeded(level):
    return lambda size: np.random.default_rng().normal(size=size) > level()


@pytest.mark.parametrize("place", HIDING_PLACES)
def test_with_no_rng_a_changed_level_is_refused_wherever_it_lies(place, run):
    hide = HIDING_PLACES[place]
    first = run(unseeded(hide(2.5)), rng=None, rmse=0.3)
    again = run(unseeded(hide(2.5)), rng=None, rmse=0.3)
    assert again == first
    assert "code and values were checked" in repr(again)
    with pytest.raises(ValueError, match="do not match"):
        run(unseeded(hide(1.5)), rng=None, rmse=0.3)


def test_what_could_not_be_seen_is_never_called_checked(run):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        simulator = unseeded(lambda: database.execute("select 1").fetchone()[0])
        run(simulator, rng=None)
        with pytest.warns(op.OddsplugWarning, match="could not be compared"):
            assert "were checked" not in repr(run(simulator, rng=None))


def test_a_module_that_is_imported_in_the_body_is_followed(run, monkeypatch):
    module = types.ModuleType("levels")
    module.LEVEL = 1
    monkeypatch.setitem(sys.modules, "levels", module)

    def level():
        from levels import LEVEL

        return LEVEL

    run(unseeded(level), rng=None)
    module.LEVEL = 2
    with pytest.raises(ValueError, match="do not match"):
        run(unseeded(level), rng=None)


def test_a_sweep_that_dies_after_a_point_has_ended_keeps_its_alarm(tmp_path, monkeypatch):
    def simulator(fault, size, rng):
        return (np.random.default_rng(0) if fault else rng).random(size) < (0.3 if fault else 1e-3)

    files, write, path = [], storage.write, tmp_path / "sweep.json"
    monkeypatch.setattr(runner, "_UPKEEP_SECONDS", 0)
    monkeypatch.setattr(runner, "_LONGEST_UPKEEP_SECONDS", 0)
    monkeypatch.setattr(storage, "write", lambda *a: write(*a) or files.append(op.load(path)))
    with pytest.warns(op.AssumptionWarning):
        op.sweep(simulator, {"fault": [1, 0]}, op.Odds(r=160), rng=1, checkpoint=path)
    ended = [
        each.sel(fault=1) for each in files if each.sel(fault=1).complete and not each.complete
    ]
    assert ended
    assert all(each.alarms and np.isnan(each["odds"].rmse_bound) for each in ended)


def test_a_class_attribute_of_ones_own_strategy(run):
    class Enough:
        name, quantity, N = "enough", "probability", 100

        def should_stop(self, successes, failures):
            return successes + failures >= self.N

        def report(self, successes, failures):
            return successes / (successes + failures), 0.0

    call = functools.partial(run, stats.bernoulli(0.3), strategies=Enough())
    assert call() == call()
    for Enough.N in 100_000, 99:
        with pytest.raises(ValueError, match="stop elsewhere"):
            call()


def test_a_record_that_has_grown_is_read_to_its_new_end(tmp_path):
    outcomes = np.random.default_rng(1).random(3000) < 0.3
    op.estimate(op.from_outcomes(outcomes[:20]), op.Proportion()).save(tmp_path / "run.json")
    whole = op.resume(op.load(tmp_path / "run.json"), op.from_outcomes(outcomes))["probability"]
    assert (whole.draws, whole.value) == (3000, outcomes.mean())
    capped = op.estimate(op.from_outcomes(outcomes[:20]), op.Proportion(draws=20))
    assert op.resume(capped, op.from_outcomes(outcomes)) == capped


@pytest.mark.parametrize("name", ["oddsplug_demo", "oddsplugged", "this"])
def test_a_module_is_the_users_whatever_its_name(name, run, tmp_path, monkeypatch):
    module = types.ModuleType(name)
    module.__file__, module.np, module.P = str(tmp_path / f"{name}.py"), np, 0.1
    monkeypatch.setitem(sys.modules, name, module)
    exec("def flips(size): return np.random.default_rng().random(size) < P", vars(module))
    run(module.flips, rng=None)
    module.P = 0.5
    with pytest.raises(ValueError, match="do not match"):
        run(module.flips, rng=None)
