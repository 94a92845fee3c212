"""Executors against a serial run, and the load that workers put on the coordinator."""

import functools
import logging
import math
import multiprocessing
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask
import distributed
import numpy as np
from scipy import stats

import oddsplug as op
from measuring import Row, bare_loop, coin, median_of, median_seconds, run

BARE_PROCESS = """
import sys, numpy as np
rng = np.random.default_rng()
for _ in range(int(sys.argv[1]) >> 16):
    np.count_nonzero(rng.normal(size=2**16) > 4.2)
"""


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
    # The replay that each resume begins with is timed apart, and left out.
    options = {"max_draws": 10**13, "max_time": 8, "progressbar": False}
    cpu_per_draw = []
    with warnings.catch_warnings(action="ignore", category=op.UnfinishedWarning):
        begun = op.estimate(simulator, op.LogOdds(rmse=1e-3), rng=1, executor=executor, **options)
        began = time.process_time()
        op.resume(begun, simulator, **options | {"max_time": 1e-6})
        replay = time.process_time() - began
        for where in None, executor:
            began = time.process_time()
            later = op.resume(begun, simulator, executor=where, **options)
            draws = later["log_odds"].draws - begun["log_odds"].draws
            cpu_per_draw.append((time.process_time() - began - replay) / draws)
    return cpu_per_draw[0] / cpu_per_draw[1]


def far_tail(size, rng):
    return rng.normal(size=size) > 4.2


def two_cores():
    long_run = functools.partial(
        op.estimate, far_tail, op.LogOdds(rmse=0.012), rng=1, progressbar=False
    )
    draws = long_run(cores=2)["log_odds"].draws
    loops = [functools.partial(bare_loop, far_tail, draws, batch) for batch in (2**16, 2**18)]

    def halves():
        """Like ours, these processes start with the call."""
        command = [sys.executable, "-c", BARE_PROCESS, str(draws // 2)]
        for process in [subprocess.Popen(command) for _ in range(2)]:
            process.wait()

    ours, two, *bare = median_seconds(
        functools.partial(long_run, cores=2), halves, *loops, rounds=3
    )
    yield Row(
        "`rng.normal(size=size) > 4.2`, `cores=2`, over a bare loop", min(bare) / ours, seconds=ours
    )
    yield Row("The same for two bare processes that each draw half", min(bare) / two)
    yield Row(
        "`cores=2`: share of the speed of those two processes",
        two / ours,
        at_least=0.8,
        seconds=ours,
    )
    tiny = functools.partial(run, coin(0.5), cores=2)
    yield Row("Starting and ending two workers (s)", median_seconds(tiny, rounds=5)[0])
    short = op.from_scipy(stats.bernoulli(0.16))
    sides = (functools.partial(run, short, cores=cores) for cores in (None, 1))
    default, serial = median_seconds(*sides, rounds=101)
    yield Row(
        "A run of a few ms: the default's time over one core's",
        default / serial,
        at_most=1.1,
        seconds=default,
    )


def one_slow_run(p, workers):
    """Its seconds, its speed-up over a serial run, and the percentage of its draws left unused."""
    seconds = []

    def sleeping(rng):
        seconds.append(pause := rng.uniform(0.05, 0.2))
        time.sleep(pause)
        return rng.random() < p

    with ThreadPoolExecutor(workers) as executor:
        began = time.perf_counter()
        result = op.estimate(sleeping, rng=1, executor=executor, progressbar=False)
        elapsed = time.perf_counter() - began
    counted = max(estimate.draws for estimate in result.values())
    return elapsed, counted * np.mean(seconds) / elapsed, 100 * (1 - counted / len(seconds))


def slow_draws(p, workers=64):
    runs = [one_slow_run(p, workers) for _ in range(3)]
    elapsed, speed_up, unused = map(median_of, zip(*runs, strict=True))
    name = f"50 to 200 ms a draw on {workers} threads, p = {p}"
    yield Row(f"{name}: times serial", speed_up, at_least=50, seconds=elapsed)
    yield Row(f"{name}: draws unused (%)", unused, at_most=15)


def rows():
    yield from two_cores()
    for p in 0.5, 0.1:
        yield from slow_draws(p)
    for name, start, target in ("processes", processes, 1.7), ("Dask workers", cluster, -math.inf):
        with start() as executor:
            run(coin(1e-5), executor=executor)  # the workers start and import
            sides = (functools.partial(run, one_millisecond, executor=e) for e in (None, executor))
            serial, parallel = median_seconds(*sides, rounds=3)
            yield Row(
                f"1 ms a draw: speed-up on two {name}",
                serial / parallel,
                at_least=target,
                seconds=parallel,
            )
            for work, simulator in ("1 ms a draw", one_millisecond), ("p = 4e-7", coin(4e-7)):
                yield Row(
                    f"{work}: {name} that one core can feed", workers_fed(simulator, executor)
                )
