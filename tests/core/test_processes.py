"""The workers behind `cores` start from any parent, and end with the run or with it."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor

import loky
import psutil
import pytest

import oddsplug as op

pytestmark = pytest.mark.xdist_group("processes")
SLOW = """
import os, pathlib, sys, time
import oddsplug as op

def slow(rng):
    pathlib.Path(sys.argv[1], str(os.getpid())).touch()
    time.sleep(600)

print("starting", flush=True)
print(op.estimate(slow, cores=2, progressbar=False).complete)
"""
FORKS = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
import oddsplug as op

def odds():
    return op.estimate(lambda size, rng: rng.random(size) < 0.1, rng=1, cores=2)["odds"].value

fork, here = multiprocessing.get_context("fork"), odds()
with ProcessPoolExecutor(1, fork) as executor, fork.Pool(1) as pool:
    assert executor.submit(odds).result() == pool.apply(odds) == here == odds()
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


def test_in_a_fork_and_in_a_daemon():
    subprocess.run([sys.executable, "-c", FORKS], check=True, timeout=120)


def test_workers_end_with_a_killed_parent(tmp_path):
    with started(tmp_path) as parent:
        eventually(lambda: len(list(tmp_path.iterdir())) == 2)
        parent.kill()
        eventually(lambda: have_ended(tmp_path))


def test_ctrl_c_as_the_workers_start_is_quiet(tmp_path):
    with started(tmp_path) as parent:
        eventually(lambda: len(workers_of(psutil.Process(parent.pid))) == 2)
        time.sleep(0.1)
        os.killpg(parent.pid, signal.SIGINT)
        out, errors = parent.communicate(timeout=60)
    assert out.split() == ["starting", "False"]
    assert "Traceback" not in errors


def test_no_worker_is_left_busy_after_max_time(tmp_path):
    def slow(rng):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(600)

    with pytest.warns(op.UnfinishedWarning):
        op.estimate(slow, cores=2, max_time=5)
    assert list(tmp_path.iterdir())
    assert have_ended(tmp_path)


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
