"""A checkpoint never answers for another model."""

import itertools
import sys
import types

import numpy as np
import pytest
from scipy import stats

import oddsplug as op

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
