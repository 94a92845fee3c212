"""The workers behind `cores` start from any parent, and end with the run or with it."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor

import loky
import numpy as np
import psutil
import pytest

import oddsplug as op

pytestmark = [pytest.mark.xdist_group("processes"), pytest.mark.slow]
SLOW = """
import os, pathlib, sys, time
import oddsplug as op

def slow(rng):
    pathlib.Path(sys.argv[1], str(os.getpid())).touch()
    sum(range(10**12))  # like a draw in numba, this lets no other thread run

print("starting", flush=True)
print(op.estimate(slow, cores=2, progressbar=False).complete)
"""
FORKS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import oddsplug as op

def odds():
    result = op.estimate(lambda size, rng: rng.random(size) < 0.1, rng=1, cores=2)
    return result["odds"].value, result.notes

fork, here = multiprocessing.get_context("fork"), odds()
with ProcessPoolExecutor(1, fork) as executor, fork.Pool(1) as pool:
    assert executor.submit(odds).result() == here == odds()
    assert pool.apply(odds)[0] == here[0]
    assert "ran on one core" in pool.apply(odds)[1][0] and not here[1]
"""


def eventually(condition):
    give_up = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < give_up
        time.sleep(0.02)


def have_ended(folder):
    def ended(pid):
        try:
            return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(ended(int(file.name)) for file in folder.iterdir())


def workers_of(process):
    def is_worker(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return "--process-name" in child.cmdline()

    return list(filter(is_worker, process.children()))


def started(folder):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, "-c", SLOW, folder]
    return subprocess.Popen(command, text=True, start_new_session=True, **pipes)


@pytest.mark.full
def test_in_a_fork_and_in_a_daemon():
    subprocess.run([sys.executable, "-c", FORKS], check=True, timeout=120)


@pytest.mark.full
@pytest.mark.parametrize("ending", ["kill", "terminate"])
def test_workers_end_with_their_parent(ending, tmp_path):
    with started(tmp_path) as parent:
        eventually(lambda: len(list(tmp_path.iterdir())) == 2)
        getattr(parent, ending)()
        eventually(lambda: have_ended(tmp_path))


def test_ctrl_c_as_the_workers_start_is_quiet(tmp_path):
    with started(tmp_path) as parent:
        eventually(lambda: len(workers_of(psutil.Process(parent.pid))) == 2)
        time.sleep(0.1)
        os.killpg(parent.pid, signal.SIGINT)
        out, errors = parent.communicate(timeout=60)
    assert out.split() == ["starting", "False"]
    assert "Traceback" not in errors


@pytest.mark.full
def test_no_worker_is_left_busy_after_max_time(tmp_path):
    def slow(rng):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with pytest.warns(op.UnfinishedWarning):
        op.estimate(slow, cores=2, max_time=5)
    assert list(tmp_path.iterdir())
    assert have_ended(tmp_path)


@pytest.mark.full
def test_a_crash_is_an_error_and_the_next_run_works():
    with pytest.raises(BrokenExecutor, match="code 7"):
        op.estimate(lambda rng: os._exit(7), cores=2)
    assert op.estimate(lambda rng: print(end="") or rng.random() < 0.5, cores=2).complete


def test_the_users_loky_executor_is_untouched():
    executor = loky.get_reusable_executor(1)
    try:
        worker = executor.submit(os.getpid).result()
        op.estimate(lambda rng: rng.random() < 0.5, cores=2)
        assert executor.submit(os.getpid).result() == worker
    finally:
        executor.shutdown()


@pytest.mark.full
def test_no_worker_or_thread_outlasts_the_call():
    large, threads = np.ones(2 * 10**7), set(threading.enumerate())
    op.estimate(lambda size, rng: rng.random(size) < 0.3 * large[0], cores=2)
    assert not workers_of(psutil.Process())
    eventually(lambda: set(threading.enumerate()) <= threads)


def test_a_worker_that_dies_while_its_fork_lives(tmp_path):
    def simulator(rng):
        if not os.fork():
            (tmp_path / str(os.getpid())).touch()
            time.sleep(600)
        os.kill(os.getpid(), signal.SIGKILL)

    with warnings.catch_warnings(action="ignore"), pytest.raises(BrokenExecutor, match="code -9"):
        op.estimate(simulator, cores=2, max_time=60)
    eventually(lambda: have_ended(tmp_path))


def test_an_exit_on_a_worker_is_the_callers():
    with pytest.raises(SystemExit, match="bad input"):
        op.estimate(lambda rng: sys.exit("bad input"), cores=2)


@pytest.mark.full
def test_workers_are_optimised_as_the_caller_is():
    script = """
import sys, oddsplug as op
assert_free = lambda size, rng: rng.random(size) < 0.3 * sys.flags.optimize
sys.exit(op.estimate(assert_free, rng=1, cores=2, max_draws=1e5) != op.estimate(assert_free, rng=1))
"""
    subprocess.run([sys.executable, "-O", "-c", script], check=True, timeout=120)
