import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor, wait

import distributed
import numpy as np
import pytest
from scipy import stats

import oddsplug as op
from oddsplug._util.seeds import batch_generator

# Simulators here are closures, which travel by value, as those of a notebook do.
pytestmark = [pytest.mark.xdist_group("executors"), pytest.mark.slow]


def processes():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


def cluster():
    return distributed.Client(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        set_as_default=False,
    )


@pytest.fixture(
    scope="module",
    params=[lambda: ThreadPoolExecutor(3), processes, cluster],
    ids=["threads", "spawn", "dask"],
)
def executor(request):
    with request.param() as opened:
        yield opened


def slow_successes():
    def simulator(rng):
        success = rng.random() < 0.3
        time.sleep(0.02 if success else 0)
        return success

    return simulator


@pytest.mark.parametrize(
    "call",
    [
        {"simulator": lambda size, rng: rng.normal(size=size) + rng.normal(size=size) > 4},
        {"simulator": lambda size, rng: rng.random(size) < 1e-6, "rmse": 0.15},
        {"simulator": lambda size, rng: rng.random((size, 40)) < 0.3, "batch_size": 33},
        {"simulator": lambda rng: rng.normal(), "event": lambda x: x > 1, "given": lambda x: x > 0},
        {"simulator": stats.t(4), "event": {"a": lambda x: x > 1, "b": lambda x: x > 2}},
        {"simulator": slow_successes(), "rmse": 0.18},
    ],
)
def test_the_estimates_are_those_of_a_serial_run(executor, call):
    assert op.estimate(**call, rng=1, executor=executor) == op.estimate(**call, rng=1)


def test_a_comparison(executor):
    call = (stats.bernoulli(0.1), lambda rng: rng.random() < 0.2, "risk_ratio")
    assert op.compare(*call, rng=1, executor=executor) == op.compare(*call, rng=1)


@pytest.mark.full
def test_pymc_on_both_paths(executor):
    import pymc as pm

    from pymc_support import trace

    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.Normal("y", mu, observed=0.0)
        pm.CustomDist("z", mu, random=lambda mu, rng, size: mu + rng.normal(), observed=0.0)
    for name in "yz":
        sim = op.from_pymc(model, trace(mu=[0.0, 1.0]), event=model[name] > 1)
        call = {"rmse": 0.1, "rng": 1}
        assert op.estimate(sim, **call, executor=executor) == op.estimate(sim, **call)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
def test_a_run_moves_between_serial_and_parallel(executor):
    sim, call = slow_successes(), {"rmse": 0.18, "rng": 1}
    result = op.estimate(sim, **call, max_draws=73, executor=executor)
    assert result["odds"].draws == 73
    result = op.resume(result, sim, max_draws=91)
    result = op.resume(result, sim, max_time=0.01, executor=executor)
    assert op.resume(result, sim, executor=executor) == op.estimate(sim, **call)


def test_the_simulators_own_exception_comes_back_in_its_turn(executor):
    class Diverged(Exception):
        def __init__(self, step, value):
            super().__init__(f"step {step}: {value}")

    def simulator(rng):
        if (value := rng.random()) < 0.001:
            raise Diverged(3, value)
        return value < 0.1

    errors = []
    for where in executor, None:
        with pytest.raises(Diverged, match="step 3") as caught:
            op.estimate(simulator, rng=1, executor=where)
        errors.append((str(caught.value), caught.value.partial_result))
    assert errors[0] == errors[1]


def test_a_simulator_is_unpacked_once_for_each_worker(executor, tmp_path):
    class Logged:
        def __call__(self, size, rng):
            return rng.random(size) < 0.01

        def __getstate__(self):
            return tmp_path

        def __setstate__(self, folder):
            (folder / f"{os.getpid()} {threading.get_ident()}").touch(exist_ok=False)

    assert op.estimate(Logged(), rng=1, executor=executor).complete
    assert len(list(tmp_path.iterdir())) <= 3


def test_work_in_flight_is_bounded(tmp_path):
    submitted, opening = [], batch_generator(1, 0, 0).random()

    class Counting(ThreadPoolExecutor):
        def submit(self, function):
            submitted.append(function.__self__)
            return super().submit(function)

    def first_batch_is_slow(size, rng):
        uniforms = rng.random(size)
        if uniforms[0] == opening:
            time.sleep(0.5)
            (tmp_path / "slept").touch()
        return uniforms < 0.5

    with Counting(2) as executor:
        op.estimate(first_batch_is_slow, op.Odds(r=3), rng=1, executor=executor)
    assert (tmp_path / "slept").exists()
    assert len(submitted) <= 7
    assert sum(task.payload is not None for task in submitted) == 2


@pytest.mark.full
def test_workers_that_share_a_copied_generator():
    captured = np.random.default_rng(1)

    def simulator(size):
        time.sleep(0.03)
        return captured.random(size) < 0.1

    with processes() as executor, pytest.warns(op.OddsplugWarning) as caught:  # noqa: PT031
        list(executor.map(op.Beta, [1, 1], [1, 1]))  # so that both workers are up
        op.estimate(simulator, executor=executor)
    assert any("share a copy" in str(each.message) for each in caught)


@pytest.mark.full
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_worker_killed_mid_run(tmp_path):
    def simulator(size, rng):
        if size > 500 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return rng.random(size) < 0.01

    with cluster() as client:
        result = op.estimate(simulator, rng=1, executor=client)
    assert (tmp_path / "killed").exists()
    assert result == op.estimate(simulator, rng=1)


@pytest.mark.full
def test_a_broken_pool_keeps_every_draw_before_the_first_lost():
    futures, here = [], os.getpid()

    class InTurn(ProcessPoolExecutor):
        """A worker's death takes all tasks in flight with it, so leave none of them to chance."""

        def submit(self, function):
            futures.append(super().submit(function))
            wait(futures)
            return futures[-1]

    def simulator(size, rng):
        if size > 100 and os.getpid() != here:
            os._exit(1)
        time.sleep(0.005)  # so that tasks are short
        return rng.random(size) < 0.01

    spawn = multiprocessing.get_context("spawn")
    with InTurn(2, spawn) as executor, pytest.raises(BrokenExecutor) as caught:
        op.estimate(simulator, rng=1, executor=executor)
    replies = [each.result() for each in futures if not each.exception() and each.result()]
    batches = [batch for reply in replies for batch in reply.batches]
    first_gap = min({b.end.position for b in batches} - {b.begin.position for b in batches})
    partial = caught.value.partial_result
    assert partial["odds"].draws == first_gap
    assert op.resume(partial, simulator) == op.estimate(simulator, rng=1)


@pytest.mark.full
def test_what_cannot_be_shipped():
    lock = multiprocessing.Lock()
    with processes() as executor:
        with pytest.raises(TypeError, match="cannot be sent"):
            op.estimate(lambda rng: bool(lock), executor=executor)
        with pytest.raises(ValueError, match="nothing to simulate"):
            op.estimate(op.from_outcomes([0, 1]), executor=executor)
