"""Threads and processes with no executor to set up, and what threads must not share."""

import contextlib
import os
import sqlite3
import threading
import time
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor

import distributed
import numpy as np
import pytest
import threadpoolctl
from scipy import stats

import oddsplug as op
from oddsplug import adapters
from oddsplug._engine.workers import pool
from support import assert_close

pytestmark = [pytest.mark.xdist_group("cores"), pytest.mark.slow]


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(pool, "available_cores", lambda: 2)


def test_a_stateless_simulator_takes_threads_once_a_run_is_long(two_cores):
    threads = set()

    def flips(size, rng):
        threads.add(threading.current_thread().name)
        return rng.normal(size=size) > 4

    stateless = adapters.Simulator(adapters.Vectorised(flips), stateless=True)
    serial = op.estimate(stateless, rng=1, cores=1)
    op.estimate(flips, rng=1)
    op.estimate(stateless, op.FixedSize(50), rng=1)
    assert len(threads) == 1
    assert op.estimate(stateless, rng=1) == serial
    assert len(threads) == 3
    assert not any(each.name.startswith("oddsplug") for each in threading.enumerate())


@pytest.mark.parametrize("role", ["event", "given", "dict"])
def test_the_users_python_stays_on_its_thread_by_default(role, two_cores):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:

        def above(level):
            return lambda x: x > database.execute("select ?", [level]).fetchone()[0]

        options = {
            "event": {"simulator": stats.norm(), "event": above(3.8)},
            "dict": {"simulator": stats.norm(), "event": {"far": above(3.8)}},
            "given": {"simulator": stats.bernoulli(1e-4), "given": above(-1)},
        }[role]
        assert op.estimate(**options, rng=1) == op.estimate(**options, rng=1, cores=1)


@pytest.mark.parametrize("ending", ["complete", "error"])
def test_default_threads_leave_blas_as_it_was(ending, two_cores):
    seen = set()

    def flips(size, rng):
        seen.update(each["num_threads"] for each in controller.info())
        if ending == "error" and 1 in seen:
            raise ZeroDivisionError
        return rng.normal(size=size) > 4

    controller = threadpoolctl.ThreadpoolController().select(user_api="blas")
    with controller.limit(limits=2):
        with contextlib.suppress(ZeroDivisionError):
            op.estimate(adapters.Simulator(adapters.Vectorised(flips), stateless=True), rng=1)
        assert seen == {1, 2}
        assert {each["num_threads"] for each in controller.info()} == {2}


def test_workers_keep_the_callers_errstate():
    def overflows(size, rng):
        return np.exp(rng.normal(size=size) + 1000) > 1

    with ThreadPoolExecutor(2) as threads, np.errstate(over="raise"):
        for where in {"cores": 2}, {"executor": threads}:
            with pytest.raises(FloatingPointError):
                op.estimate(overflows, rng=1, **where)


def test_a_function_runs_in_processes():
    here = os.getpid()

    def elsewhere(size, rng):
        assert os.getpid() != here
        assert {each["num_threads"] for each in threadpoolctl.threadpool_info()} == {1}
        return rng.random(size) < 0.01

    def anywhere(size, rng):
        return rng.random(size) < 0.01

    assert op.estimate(elsewhere, rng=1, cores=2) == op.estimate(anywhere, rng=1)
    assert op.compare(elsewhere, elsewhere, rng=1, cores=2) == op.compare(anywhere, anywhere, rng=1)
    rough = op.estimate(anywhere, rmse=0.2, rng=1)
    assert op.resume(rough, anywhere, rmse=0.1, cores=2) == op.resume(rough, anywhere, rmse=0.1)
    op.assert_probability(elsewhere, below=0.1, cores=2)


@pytest.mark.parametrize("options", [{"cores": 0}, {"cores": 1.5}, {"cores": 2, "executor": 1}])
def test_bad_cores(options):
    with pytest.raises((ValueError, TypeError), match="cores"):
        op.estimate(stats.bernoulli(0.5), **options)


def scratch_object():
    class Model:
        def __call__(self, size, rng):
            self.total = rng.normal(size=size)
            time.sleep(0.001)
            return self.total > 1

    return Model()


def scratch_closure():
    buffer = np.empty(10**4)

    def simulator(size, rng):
        rng.standard_normal(out=buffer[:size])
        time.sleep(0.001)
        return buffer[:size] > 1

    return simulator


def scratch_that_cannot_be_copied():
    model = scratch_object()
    model.steps = (step for step in ())
    return model


@pytest.mark.parametrize(
    "make",
    [
        scratch_object,
        lambda: scratch_object().__call__,
        scratch_closure,
        scratch_that_cannot_be_copied,
    ],
)
def test_no_two_threads_share_scratch_state(make):
    with ThreadPoolExecutor(4) as executor:
        assert op.estimate(make(), rng=1, executor=executor) == op.estimate(make(), rng=1)


@pytest.mark.full
def test_nor_do_those_of_a_dask_worker():
    local = {"host": "127.0.0.1", "dashboard_address": None, "set_as_default": False}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with distributed.Client(n_workers=1, threads_per_worker=4, **local, **quiet) as client:
        threaded = op.estimate(scratch_object(), rng=1, executor=client)
    assert threaded == op.estimate(scratch_object(), rng=1)


def test_threads_still_share_a_captured_generator():
    class Model:
        def __init__(self):
            self.rng = np.random.default_rng(1)

        def __call__(self, size):
            time.sleep(0.001)
            return self.rng.random(size) < 0.1

    with ThreadPoolExecutor(4) as executor, pytest.warns(op.OddsplugWarning, match="no `rng`"):
        assert np.isfinite(op.estimate(Model(), executor=executor)["odds"].rmse_bound)


def test_threads_leave_the_filters_and_blas_as_they_were():
    with threadpoolctl.threadpool_limits(2), ThreadPoolExecutor(8) as executor:
        before = list(warnings.filters), threadpoolctl.threadpool_info()
        op.estimate(stats.norm(), event=lambda x: time.sleep(0.001) or x > 2, executor=executor)
        assert (list(warnings.filters), threadpoolctl.threadpool_info()) == before


def test_two_simulators_that_fill_one_buffer():
    buffer = np.empty(10**5, dtype=bool)
    first, second = (
        lambda size, rng, p=p: np.less(rng.random(size), p, out=buffer[:size]) for p in (0.1, 0.2)
    )
    assert_close(op.compare(first, second, "risk_ratio", rng=1)["risk_ratio"], 0.5)


def test_slow_draws_spread_over_a_large_pool_and_few_go_unused():
    made = []

    def slow(rng):
        made.append(time.sleep(0.02))
        return rng.random() < 0.5

    with ThreadPoolExecutor(32) as executor:
        result = op.estimate(slow, rng=1, executor=executor)
    counted = max(estimate.draws for estimate in result.values())
    assert counted <= result.draws_simulated <= len(made) <= counted / 0.85
    assert result == op.estimate(lambda rng: rng.random() < 0.5, rng=1)


@pytest.mark.parametrize("batch_size", [None, 1])
def test_huge_draws_take_a_few_draws_of_memory(batch_size):
    def huge(size, rng):
        return np.full((size, 2 * 10**6), rng.random((size, 1)))

    tracemalloc.start()
    op.estimate(huge, op.FixedSize(12), event=lambda x: x[:, 0] > 0.5, batch_size=batch_size, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * 16e6


def test_a_batch_that_overruns_max_time_names_the_cure():
    def slow(size, rng):
        time.sleep(0.015 * size)
        return rng.random(size) < 0.5

    with pytest.warns(op.OddsplugWarning) as caught:
        op.estimate(slow, max_time=0.1)
    assert "`batch_size`" in str(caught[0].message)
