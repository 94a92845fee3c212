"""Executors against a serial run, and the load that workers put on the coordinator."""

import functools
import logging
import math
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import dask
import distributed

import oddsplug as op
from measuring import Row, coin, median_seconds, run


def one_millisecond(rng):
    done = time.thread_time() + 1e-3  # real work, as sleeping would need no second core
    while time.thread_time() < done:
        pass
    return rng.random() < 0.1


def processes():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


def cluster():
    # Dask's default hands each freed array back to the system, which slows NumPy threefold.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    return distributed.Client(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        silence_logs=logging.ERROR,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def workers_fed(simulator, executor):
    """A draw's CPU time over what it costs this process, which holds Dask's scheduler too.

    Both are taken in the middle of a long run, whose small first batches no longer matter.
    """
    options = {"max_draws": 10**13, "max_time": 8, "progressbar": False}
    cpu_per_draw = []
    with warnings.catch_warnings(action="ignore", category=op.UnfinishedWarning):
        begun = op.estimate(simulator, op.LogOdds(rmse=1e-3), rng=1, executor=executor, **options)
        for where in None, executor:
            began = time.process_time()
            later = op.resume(begun, simulator, executor=where, **options)
            draws = later["log_odds"].draws - begun["log_odds"].draws
            cpu_per_draw.append((time.process_time() - began) / draws)
    return cpu_per_draw[0] / cpu_per_draw[1]


def rows():
    for name, start, target in ("processes", processes, 1.7), ("Dask workers", cluster, -math.inf):
        with start() as executor:
            run(coin(1e-5), executor=executor)  # the workers start and import
            sides = (functools.partial(run, one_millisecond, executor=e) for e in (None, executor))
            serial, parallel = median_seconds(*sides, rounds=3)
            yield Row(f"1 ms a draw: speed-up on two {name}", serial / parallel, at_least=target)
            for work, simulator in ("1 ms a draw", one_millisecond), ("p = 4e-7", coin(4e-7)):
                yield Row(
                    f"{work}: {name} that one core can feed", workers_fed(simulator, executor)
                )
