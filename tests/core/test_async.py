"""Simulators that must be awaited."""

import asyncio
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import oddsplug as op

ROUGH = {"rmse": 0.2, "rng": 1}


async def flip(rng):
    await asyncio.sleep(0)
    return rng.random() < 0.3


async def flips(size, rng):
    return rng.random(size) < 0.3


def test_every_kind_gives_the_draws_of_its_plain_twin():
    async def count(size, rng):
        return rng.binomial(size, 0.3)

    pairs = [
        (flip, lambda rng: rng.random() < 0.3),
        (lambda rng: flip(rng), lambda rng: rng.random() < 0.3),
        (flips, lambda size, rng: rng.random(size) < 0.3),
        (op.from_counts(count), op.from_counts(lambda size, rng: rng.binomial(size, 0.3))),
        (op.from_probabilities(flip), op.from_probabilities(lambda rng: rng.random() < 0.3)),
    ]
    for waiting, plain in pairs:
        assert op.estimate(waiting, **ROUGH) == op.estimate(plain, **ROUGH)


def test_under_a_running_loop_as_in_a_notebook():
    async def cell():
        return op.estimate(flip, **ROUGH)

    assert asyncio.run(cell()) == op.estimate(flip, **ROUGH)


def test_one_loop_with_a_call_in_flight_for_each_thread():
    loops, threads, in_flight, most = set(), set(), [], []

    async def request(rng):
        loops.add(asyncio.get_running_loop())
        threads.add(threading.current_thread())
        in_flight.append(None)
        most.append(len(in_flight))
        await asyncio.sleep(0.02)
        in_flight.pop()
        return rng.random() < 0.3

    op.estimate(request, op.Proportion(draws=3))
    assert threads == {threading.current_thread()}
    with ThreadPoolExecutor(8) as executor:
        assert op.estimate(request, executor=executor, **ROUGH) == op.estimate(flip, **ROUGH)
    assert (len(loops), max(most)) == (1, 8)


def test_an_error_and_a_sweep():
    async def fragile(p, rng):
        return rng.random() < p + 0 / p

    assert op.sweep(fragile, {"p": [0.5]}, rng=1).complete
    with pytest.raises(ZeroDivisionError):
        op.sweep(fragile, {"p": [0]})


@pytest.mark.skipif(sys.platform == "win32", reason="It has no fork.")
def test_a_fork_that_collects_garbage_leaves_the_loop_working():
    script = """
import asyncio, gc, os
import oddsplug as op

async def simulator(rng):
    return await asyncio.to_thread(rng.random) < 0.5

first = op.estimate(simulator, rmse=0.5, rng=1)
if not (child := os.fork()):
    gc.collect()
    os._exit(0)
os.waitpid(child, 0)
assert op.estimate(simulator, rmse=0.5, rng=1) == first
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
