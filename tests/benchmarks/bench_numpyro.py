"""The NumPyro adapter against hand-written NumPy, on eight schools."""

import functools
import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

import oddsplug as op
from measuring import Row, answer, bare_loop, median_seconds, run

ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
THETA = np.random.default_rng(0).normal(4, 5, (4000, 8))


def schools(y):
    mu, tau = numpyro.sample("mu", dist.Normal(0, 5)), numpyro.sample("tau", dist.HalfCauchy(5))
    with numpyro.plate("school", 8):
        numpyro.sample(
            "y", dist.Normal(numpyro.sample("theta", dist.Normal(mu, tau)), ERRORS), obs=y
        )


def high(y):
    return y.max(axis=1) > 65


def by_hand(size, rng):
    return high(rng.normal(THETA[rng.integers(len(THETA), size=size)], ERRORS))


def with_jax():
    """The quickest way to the same float64 draws with NumPyro alone."""

    @jax.jit
    def predict(key, theta):
        stored = {"theta": theta, "mu": theta[:, 0], "tau": theta[:, 0] ** 2}
        return numpyro.infer.Predictive(schools, stored, parallel=True)(key, None)["y"]

    def simulator(size, rng):
        with jax.enable_x64(True):
            key = jax.random.key(rng.integers(2**31))
            return high(np.asarray(predict(key, THETA[rng.integers(len(THETA), size=size)])))

    return simulator


def rows():
    import arviz  # noqa: F401  (so that its import is not timed)

    began, trace = time.perf_counter(), {"theta": THETA.reshape(4, 1000, 8)}
    simulator = op.from_numpyro(schools, trace, event=high, args=(np.zeros(8),))
    simulator(50, rng=1)
    yield Row("Time to the first draws (s)", time.perf_counter() - began, at_most=5)
    draws = run(simulator)["log_odds"].draws
    ours = [functools.partial(answer, simulator, cores=cores) for cores in (2, 1)]
    loops = [functools.partial(bare_loop, by_hand, draws, n) for n in (1000, 10_000, 50_000)]
    jitted = [functools.partial(bare_loop, with_jax(), draws, n) for n in (10_000, 50_000)]
    for loop in jitted:  # a repeat that compiled would stretch the spread past any target
        loop()
    two, serial, *others = median_seconds(*ours, *loops, *jitted, rounds=9)
    numpy, bare = min(others[: len(loops)]), min(others[len(loops) :])
    yield Row("A bare loop over NumPyro's jitted `Predictive`, over one-thread NumPy", numpy / bare)
    # NumPyro alone is slower than NumPy on some machines, so the target is the usual share of it.
    for name, seconds in ("`cores=2`", two), ("`cores=1`", serial):
        yield Row(f"{name} over one-thread NumPy", numpy / seconds, seconds=seconds)
        yield Row(
            f"{name} over that bare NumPyro loop", bare / seconds, at_least=0.8, seconds=seconds
        )
