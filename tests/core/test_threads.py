"""Threads that share what a simulator changes give the serial answer, or an alarm."""

import io
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import gymnasium
import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from rich.progress import Progress
from scipy import integrate, stats

import oddsplug as op
from oddsplug._util import private_names
from support import Z

FIXED = op.Proportion(draws=150)
LAKE = gymnasium.make("FrozenLake-v1")
SCRATCH = np.zeros(1)


def lasts(env, seed):
    env.reset(seed=seed)
    env.action_space.seed(seed)
    steps = 1
    while not any(env.step(env.action_space.sample())[2:4]):
        time.sleep(0)  # lets another thread in
        steps += 1
    return steps > 5


def in_a_closure():
    env = gymnasium.make("FrozenLake-v1")
    return lambda seed: lasts(env, seed)


def in_a_dict():
    held = {"env": gymnasium.make("FrozenLake-v1")}
    return lambda seed: lasts(held["env"], seed)


def as_a_global():
    return lambda seed: lasts(LAKE, seed)


def on_threads(simulator, strategy=FIXED):
    with ThreadPoolExecutor(4) as executor:
        return op.estimate(simulator, strategy, rng=1, executor=executor)


def took_turns(result):
    return any("took turns" in note for note in result.notes)


@pytest.mark.parametrize("make", [in_a_closure, in_a_dict, as_a_global])
def test_a_shared_environment_gives_the_serial_answer(make):
    result = on_threads(make())
    assert result == op.estimate(make(), FIXED, rng=1)
    assert took_turns(result)


@pytest.mark.filterwarnings("ignore::oddsplug.AssumptionWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_new_attribute_of_a_shared_object_gives_the_serial_answer_or_an_alarm(seed):
    solver = integrate.ode(lambda t, y: y)

    def simulator(rng):
        solver.scratch = rng.normal()
        time.sleep(1e-5)
        return solver.scratch > 0

    call = {"simulator": simulator, "strategies": op.Proportion(draws=300), "rng": seed}
    with ThreadPoolExecutor(2) as executor:
        result = op.estimate(**call, executor=executor)
    assert result.alarms or result == op.estimate(**call)


@pytest.mark.filterwarnings("ignore::oddsplug.AssumptionWarning")
@pytest.mark.parametrize("seed", range(4))
def test_scratch_that_often_ends_as_it_began_gives_the_serial_answer_or_an_alarm(seed):
    solver = integrate.ode(lambda t, y: y)
    solver.heads = False

    def simulator(rng):
        solver.heads = rng.random() < 0.5
        time.sleep(1e-5)
        return solver.heads

    call = {"simulator": simulator, "strategies": op.Proportion(draws=600), "rng": seed}
    with ThreadPoolExecutor(2) as executor:
        result = op.estimate(**call, executor=executor)
    assert result.alarms or result == op.estimate(**call)


def test_a_sweep_and_a_comparison_on_one_environment():
    def swept(shift, seed):
        return lasts(LAKE, seed + shift)

    pair, few = (as_a_global(), lambda seed: not lasts(LAKE, seed)), op.Proportion(draws=50)
    with ThreadPoolExecutor(4) as executor:
        curve = op.sweep(swept, {"shift": [0, 1]}, few, rng=1, executor=executor)
        ratio = op.compare(*pair, draws=50, rng=1, executor=executor)
    assert curve == op.sweep(swept, {"shift": [0, 1]}, few, rng=1)
    assert ratio == op.compare(*pair, draws=50, rng=1)


@pytest.mark.full
def test_the_threads_of_a_dask_worker(tmp_path, monkeypatch):
    (tmp_path / "pond.py").write_text("import gymnasium\nENV = gymnasium.make('FrozenLake-v1')\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "walk.py").write_text(
        "import time\nfrom pond import ENV\n"
        "def lasts(seed):\n"
        "    ENV.reset(seed=seed)\n"
        "    return not any([ENV.step(1)[2] or time.sleep(0.001) for _ in range(4)])\n"
    )
    import walk

    with distributed.Client(
        n_workers=1,
        threads_per_worker=4,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        set_as_default=False,
    ) as client:
        result = op.estimate(walk.lasts, FIXED, rng=1, executor=client)
    assert result == op.estimate(walk.lasts, FIXED, rng=1)
    assert took_turns(result)


def test_scratch_in_a_global_gets_an_alarm():
    def simulator(rng):
        SCRATCH[0] = 0
        for _ in range(2):
            time.sleep(1e-4)
            SCRATCH[0] += rng.random()
        return SCRATCH[0] > 1

    with pytest.warns(op.AssumptionWarning) as caught:
        result = on_threads(simulator, op.Odds(r=200))
    assert any("threads disturb each other" in str(each.message) for each in caught)
    assert np.isnan(result["odds"].rmse_bound)


def test_right_programs_that_share_things_draw_side_by_side():
    table, normal, calls = pd.DataFrame({"shift": [0.0, 1.0]}), stats.norm(), []
    progress = Progress(console=Console(file=io.StringIO()))
    task = progress.add_task("draws")

    def simulator(rng):
        calls.append(progress.advance(task))
        time.sleep(1e-4)
        return normal.rvs(random_state=rng) > table["shift"].iloc[1]

    result = on_threads(simulator)
    assert result == op.estimate(simulator, FIXED, rng=1)
    assert not took_turns(result)


def test_an_environment_under_the_users_own_lock():
    lock = threading.Lock()

    def simulator(seed):
        with lock:
            return lasts(LAKE, seed)

    result = on_threads(simulator)
    assert result == op.estimate(simulator, FIXED, rng=1)
    assert not took_turns(result)


def test_randomness_from_elsewhere_is_no_interference():
    def simulator(rng):
        time.sleep(1e-4)
        return rng.random() < 0.5 and random.random() < 0.8

    result = on_threads(simulator, op.Proportion(draws=600))
    assert result["probability"].value == pytest.approx(0.4, abs=Z * (0.24 / 600) ** 0.5)
    assert not result.alarms


def test_an_executor_of_ones_own_needs_only_submit():
    with ThreadPoolExecutor(2) as inner:

        class Own:
            submit = staticmethod(inner.submit)

        call = {"simulator": lambda rng: rng.random() < 0.5, "strategies": FIXED, "rng": 1}
        assert op.estimate(**call, executor=Own()) == op.estimate(**call)


def test_a_private_name_that_has_gone_is_named():
    with ThreadPoolExecutor(3) as executor:
        assert private_names.worker_count(executor) == 3
        del executor._max_workers
        with pytest.raises(RuntimeError, match=r"`_max_workers`.*Python"):
            op.estimate(lambda rng: rng.random() < 0.5, executor=executor)
