"""The NumPyro adapter against hand-written NumPy, on eight schools."""

import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

import oddsplug as op
from measuring import Row, long_run, median_seconds, tuned_loop

ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
THETA = np.random.default_rng(0).normal(4, 5, (4000, 8))


def schools(y):
    mu, tau = numpyro.sample("mu", dist.Normal(0, 5)), numpyro.sample("tau", dist.HalfCauchy(5))
    with numpyro.plate("school", 8):
        numpyro.sample(
            "y", dist.Normal(numpyro.sample("theta", dist.Normal(mu, tau)), ERRORS), obs=y
        )


def high(y):
    return (y > 65).any(axis=1)


def picked(size, rng):
    return THETA.take(rng.integers(len(THETA), size=size), axis=0)


def by_hand(size, rng):
    y = rng.standard_normal((size, 8))
    y *= ERRORS
    y += picked(size, rng)
    return high(y)


def with_jax():
    """The quickest way to the same float64 draws with NumPyro alone."""

    @jax.jit
    def predict(key, theta):
        stored = {"theta": theta, "mu": theta[:, 0], "tau": theta[:, 0] ** 2}
        return numpyro.infer.Predictive(schools, stored, parallel=True)(key, None)["y"]

    def simulator(size, rng):
        with jax.enable_x64(True):
            key = jax.random.key(rng.integers(2**31))
            return high(np.asarray(predict(key, picked(size, rng))))

    return simulator


def rows():
    import arviz  # noqa: F401  (so that its import is not timed)

    began, trace = time.perf_counter(), {"theta": THETA.reshape(4, 1000, 8)}
    simulator = op.from_numpyro(schools, trace, event=high, args=(np.zeros(8),))
    simulator(50, rng=1)
    yield Row("Time to the first draws (s)", time.perf_counter() - began, at_most=5)
    call, result = long_run(simulator, cores=1)
    draws = result["log_odds"].draws
    # Whole batches, as another size would be compiled while it is timed.
    whole = max(draws - draws % 1_000_000, 1_000_000)
    loops = tuned_loop(by_hand, draws), tuned_loop(with_jax(), whole, (2000, 10_000, 50_000))
    ours = (lambda: repr(call(cores=2)), lambda: repr(call()))
    two, serial, numpy, bare = median_seconds(*ours, *loops, rounds=5)
    bare *= draws / whole
    yield Row("A bare loop over NumPyro's jitted `Predictive`, over one-thread NumPy", numpy / bare)
    # NumPyro alone is slower than NumPy on some machines, so the target is the usual share of it.
    for name, seconds in ("`cores=2`", two), ("`cores=1`", serial):
        yield Row(f"{name} over one-thread NumPy", numpy / seconds, seconds=seconds)
        yield Row(
            f"{name} over that bare NumPyro loop", bare / seconds, at_least=0.8, seconds=seconds
        )
