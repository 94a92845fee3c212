"""The PyMC adapter against hand-written NumPy and against `sample_posterior_predictive`."""

import functools
import importlib.util
import logging
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from scipy import linalg, signal, stats

import oddsplug as op
from measuring import (
    Row,
    answer,
    bare_loop,
    long_run,
    median_seconds,
    peak_megabytes,
    run,
    tuned_loop,
)

CHAINS, DRAWS = 4, 1000
STORED = CHAINS * DRAWS
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
GENERATOR = np.random.default_rng(0)
SHARE_OF_NUMPY = 0.85
LARGEST_BATCH = 500_000


class Case(NamedTuple):
    """Unless a `cell` is named, the event reads all of y, so that no side can skip part of it."""

    model: pm.Model
    stored: dict[str, np.ndarray]
    level: float
    by_hand: Callable | None = None  # (indices of stored draws, rng) -> y
    cell: int | None = None

    def trace(self):
        def by_chain(name, values):
            dims = ["chain", "draw", *(f"{name}_dim_{k}" for k in range(values.ndim - 1))]
            return dims, values.reshape(CHAINS, DRAWS, *values.shape[1:])

        variables = {name: by_chain(name, values) for name, values in self.stored.items()}
        return xr.Dataset(variables, {"chain": range(CHAINS), "draw": range(DRAWS)})

    def simulator(self):
        y = self.model["y"]
        read = y.max() if self.cell is None else y[self.cell]
        return op.from_pymc(self.model, self.trace(), event=read > self.level)

    def numpy_simulator(self, size, rng):
        is_high = self.by_hand(rng.integers(STORED, size=size), rng) > self.level
        return is_high.any(axis=1) if is_high.ndim > 1 else is_high  # quicker than `max`


def around(centre, spread, *shape):
    return GENERATOR.normal(centre, spread, (STORED, *shape))


def normal(rng, mean, sd):
    """`rng.normal` is slow with arrays, and so is each new array."""
    y = rng.standard_normal(mean.shape)
    y *= sd
    y += mean
    return y


def eight_schools():
    with pm.Model() as model:
        theta = pm.Normal("theta", pm.Normal("mu", 0, 5), pm.HalfCauchy("tau", 5), shape=8)
        pm.Normal("y", theta, ERRORS, observed=np.zeros(8))
    stored = {"mu": around(4, 3), "tau": np.exp(around(1, 0.5)), "theta": around(4, 5, 8)}

    def by_hand(i, rng):
        return normal(rng, stored["theta"].take(i, axis=0), ERRORS)

    return Case(model, stored, 65, by_hand)


def regression(rows=50):
    x = np.linspace(-1, 1, rows)
    with pm.Model() as model:
        mean = pm.Normal("a") + pm.Normal("b") * pm.Data("x", x)
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=np.zeros(rows))
    a, b, sigma = around(0, 0.1), around(1, 0.1), around(1, 0.05)
    coefficients, design = np.column_stack([a, b]), np.stack([np.ones(rows), x])

    def by_hand(i, rng):
        return normal(rng, coefficients.take(i, axis=0) @ design, sigma.take(i)[:, None])

    return Case(model, {"a": a, "b": b, "sigma": sigma}, 4.4, by_hand)


def regression_at_one_row():
    case = regression()
    a, b, sigma = case.stored.values()
    mean = a + b

    def by_hand(i, rng):
        return normal(rng, mean.take(i), sigma.take(i))

    return case._replace(by_hand=by_hand, cell=-1)


def random_walk():
    with pm.Model() as model:
        start, steps = pm.Normal.dist(), (pm.Normal("drift"), pm.HalfNormal("sigma"))
        pm.GaussianRandomWalk("y", *steps, init_dist=start, observed=np.zeros(50))
    drift, sigma = around(0, 0.02), around(1, 0.05)

    def by_hand(i, rng):
        y = rng.standard_normal((50, len(i)))
        y[1:] *= sigma.take(i)
        y[1:] += drift.take(i)
        for step in range(1, 50):  # quicker than `cumsum`
            y[step] += y[step - 1]
        return y.T

    return Case(model, {"drift": drift, "sigma": sigma}, 21, by_hand)


def autoregression():
    with pm.Model() as model:
        rho, sigma = pm.Normal("rho", shape=1), pm.HalfNormal("sigma")
        pm.AR("y", rho, sigma, init_dist=pm.Normal.dist(), observed=np.zeros(50))
    rho, sigma = around(0.5, 0.05, 1), around(1, 0.05)

    def by_hand(i, rng):
        y, own_rho = rng.standard_normal((50, len(i))), rho[i, 0]
        y[1:] *= sigma[i]
        for step in range(1, 50):
            y[step] += own_rho * y[step - 1]
        return y.T

    return Case(model, {"rho": rho, "sigma": sigma}, 4.5, by_hand)


def python_callback():
    def filtered_noise(mu, rng, size):
        return mu + signal.lfilter([1], [1, -0.5], rng.normal(size=50))

    with pm.Model() as model:
        pm.CustomDist("y", pm.Normal("mu"), random=filtered_noise, observed=np.zeros(50))
    return Case(model, {"mu": around(0, 0.1)}, 3.5)


def latent_process(ahead=False):
    x, new = np.linspace(0, 10, 200), np.linspace(10.1, 12, 20)
    with pm.Model() as model:
        process = pm.gp.Latent(cov_func=pm.gp.cov.Matern32(1, ls=pm.HalfNormal("ls")))
        f = process.prior("f", X=x[:, None])
        f = process.conditional("ahead", new[:, None]) if ahead else f
        pm.Normal("y", f, 1, observed=None if ahead else np.zeros(200))
    ls, rotated = around(1, 0.05), around(0, 1, 200)

    def kernel(first, second, ls):
        distance = np.sqrt(3) * np.abs(first[:, None] - second) / ls
        return (1 + distance) * np.exp(-distance) + 1e-6 * (first is second) * (distance == 0)

    means, factors = [], []
    for own, noise in zip(ls, rotated, strict=True):
        factor = np.linalg.cholesky(kernel(x, x, own))
        if ahead:
            gain = linalg.solve_triangular(factor, kernel(x, new, own), lower=True)
            factors.append(np.linalg.cholesky(kernel(new, new, own) - gain.T @ gain))
        means.append(gain.T @ noise if ahead else factor @ noise)
    means, factors = np.array(means), np.array(factors)

    def by_hand(i, rng):
        y = means.take(i, axis=0)
        if ahead:
            y += np.einsum("nij,nj->ni", factors.take(i, axis=0), rng.standard_normal(y.shape))
        y += rng.standard_normal(y.shape)
        return y

    return Case(model, {"ls": ls, "f_rotated_": rotated}, 4.6 if ahead else 5.2, by_hand)


def counts(overdispersed):
    with pm.Model() as model:
        shares, seen = pm.Dirichlet("p", np.ones(4)), np.full((10, 4), 5)
        if overdispersed:
            pm.DirichletMultinomial("y", 20, 50 * shares, observed=seen)
        else:
            pm.Multinomial("y", 20, shares, observed=seen)
    p = GENERATOR.dirichlet(np.full(4, 100), STORED)

    def by_hand(i, rng):
        own = np.broadcast_to(p[i, None], (len(i), 10, 4))
        if overdispersed:
            own = rng.standard_gamma(50 * own)
            own /= own.sum(axis=-1, keepdims=True)
        return rng.multinomial(20, own).reshape(len(i), -1)

    return Case(model, {"p": p}, 14 if overdispersed else 12, by_hand)


def other_families():
    ring = np.roll(np.eye(20), 1, axis=0) + np.roll(np.eye(20), -1, axis=0)
    ones = np.ones(20, dtype=int)
    families = {
        "Hurdle Poisson": (8, lambda s: pm.HurdlePoisson("y", 0.6, 2 * s, observed=ones)),
        "Truncated Poisson": (
            8,
            lambda s: pm.Truncated("y", pm.Poisson.dist(2 * s), 1, observed=ones),
        ),
        "MatrixNormal": (
            3.3,
            lambda s: pm.MatrixNormal(
                "y",
                np.zeros((4, 5)),
                rowcov=s * np.eye(4),
                colcov=np.eye(5),
                observed=ones.reshape(4, 5),
            ),
        ),
        "CAR": (2, lambda s: pm.CAR("y", np.zeros(20), ring, 0.5, s, observed=ones)),
    }
    for name, (level, build) in families.items():
        with pm.Model() as model, warnings.catch_warnings(action="ignore"):
            build(pm.HalfNormal("s"))
            simulator = Case(model, {"s": around(1, 0.05)}, level).simulator()
        slow = next(older for older in simulator.earlier() if older.source.stepwise)
        sides = functools.partial(simulator, 20_000, 1), functools.partial(slow, 200, 1)
        batched, one_by_one = median_seconds(*sides, rounds=3)
        yield Row(
            f"{name}, 20 cells: times the draw-by-draw path",
            100 * one_by_one / batched,
            seconds=batched,
        )


def extreme_values():
    """A distribution of another package, against the SciPy sampler that it calls."""
    from pymc_extras.distributions import GenExtreme

    with pm.Model() as model:
        GenExtreme("y", 3.87, 0.2, pm.Normal("xi"), observed=[4.0])
    xi = around(-0.08, 0.04)

    def by_hand(i, rng):
        return stats.genextreme.rvs(-xi[i], 3.87, 0.2, random_state=rng)

    return Case(model, {"xi": xi}, 5, by_hand)


def predictive(case):
    trace = case.trace()

    def call():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # PyMC 6 says when Numba falls back on Python
            pm.sample_posterior_predictive(trace, case.model, random_seed=1, progressbar=False)

    call()  # fills PyTensor's cache of compiled code
    return call


def on_one_core(name, case, at_least=SHARE_OF_NUMPY, with_predictive=False):
    began = time.perf_counter()
    simulator = case.simulator()
    answer(simulator, cores=1)
    yield Row(f"{name}: time to the first answer (s)", time.perf_counter() - began)
    call, result = long_run(simulator, cores=1)
    gap = run(case.numpy_simulator)["log_odds"].value - result["log_odds"].value
    assert abs(gap) < 0.3, f"The two sides of {name} simulate different models."
    draws = result["log_odds"].draws
    loop = tuned_loop(case.numpy_simulator, draws)
    ours, numpy = median_seconds(lambda: repr(call()), loop, rounds=3)
    yield Row(f"{name}: share of NumPy's speed", numpy / ours, at_least=at_least, seconds=ours)
    if with_predictive:
        (pymc,) = median_seconds(predictive(case), rounds=3)
        yield Row(f"{name}: times `sample_posterior_predictive`", (draws / ours) / (STORED / pymc))


def bare_baselines():
    """What NumPy itself can do within the constraints of a run."""
    walk = random_walk()
    drift, sigma = walk.stored.values()

    def in_pymcs_order(size, rng):
        i = rng.integers(STORED, size=size)
        start, steps = rng.standard_normal((size, 1)), rng.standard_normal((size, 49))
        steps *= sigma.take(i)[:, None]
        steps += drift.take(i)[:, None]
        y = np.concatenate([start, steps], axis=1)
        return (y.cumsum(axis=1) > walk.level).any(axis=1)

    loops = (tuned_loop(side, 10**6) for side in (in_pymcs_order, walk.numpy_simulator))
    bare, tuned = median_seconds(*loops, rounds=3)
    yield Row("Random walk, bare NumPy in PyMC's order of draws: share of tuned", tuned / bare)
    if not importlib.util.find_spec("pymc_extras"):
        return
    extremes = extreme_values()

    def counting_by_draw(size, rng):
        i = rng.integers(STORED, size=size)
        is_high = extremes.by_hand(i, rng) > extremes.level
        return np.bincount(i, minlength=STORED), np.bincount(i[is_high], minlength=STORED)

    counting = functools.partial(bare_loop, counting_by_draw, 5 * 10**7, LARGEST_BATCH, count=len)
    bare, tuned = median_seconds(
        counting, tuned_loop(extremes.numpy_simulator, 5 * 10**7), rounds=3
    )
    yield Row(
        "GenExtreme, bare SciPy with a run's batches and counts: share of tuned", tuned / bare
    )


def fixed_cost():
    """So few draws that they take no time, with the printed answer."""
    simulator, few = regression_at_one_row().simulator(), op.Proportion(draws=25_000)
    ours, draws_alone = median_seconds(
        lambda: repr(op.estimate(simulator, few, rng=1, cores=1, progressbar=False)),
        functools.partial(bare_loop, simulator, 25_000, 25_000),
        rounds=21,
    )
    return Row("The fixed cost of a run and its printed answer (ms)", 1e3 * (ours - draws_alone))


def draw_by_draw(name, case):
    simulator = case.simulator()
    call, result = long_run(simulator, cores=1)
    ours, pymc = median_seconds(lambda: repr(call()), predictive(case), rounds=3)
    ratio = (result["log_odds"].draws / ours) / (STORED / pymc)
    return Row(f"{name}: times `sample_posterior_predictive`", ratio, at_least=1, seconds=ours)


def against_numpy(what, case, simulator, at_least, **options):
    call, result = long_run(simulator, **options)
    loop = tuned_loop(case.numpy_simulator, result["log_odds"].draws)
    ours, numpy = median_seconds(lambda: repr(call()), loop, rounds=3)
    return Row(what, numpy / ours, at_least=at_least, seconds=ours)


def forward_model(name, case):
    """`from_trace` with the hand-written NumPy as its forward model."""
    stored = {"row": np.arange(STORED).reshape(CHAINS, DRAWS)}
    by_hand, level = case.by_hand, case.level

    def forward(row, rng):
        return (by_hand(row, rng) > level).any(axis=1)

    what = f"{name}, through `from_trace`: share of NumPy's speed"
    return against_numpy(what, case, op.from_trace(stored, forward), SHARE_OF_NUMPY, cores=1)


def every_core(name, case):
    return against_numpy(f"{name}: the default over one-thread NumPy", case, case.simulator(), 1.5)


def rows():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    print(f"| PyMC {pm.__version__} | | | |")
    yield from on_one_core("Eight schools", eight_schools(), with_predictive=True)
    yield from on_one_core("Regression, 50 rows", regression(), with_predictive=True)
    yield from on_one_core("Regression, event on one row", regression_at_one_row(), 0.9, True)
    yield from on_one_core("Random walk, 50 steps", random_walk(), with_predictive=True)
    yield from on_one_core("AR(1), 50 steps", autoregression(), with_predictive=True)
    yield from on_one_core("gp.Latent, 200 points", latent_process())
    yield from on_one_core("Its conditional at 20 points", latent_process(ahead=True))
    yield from on_one_core("Multinomial, 10 × 4", counts(overdispersed=False))
    yield from on_one_core("Dirichlet-multinomial, 10 × 4", counts(overdispersed=True))
    if importlib.util.find_spec("pymc_extras"):
        yield from on_one_core("GenExtreme, with SciPy's `rvs` as NumPy", extreme_values())
    else:
        print("| GenExtreme | Not measured: pymc-extras is not installed | | |")
    yield forward_model("Eight schools", eight_schools())
    yield forward_model("Random walk", random_walk())
    yield draw_by_draw("Python callback, draw by draw", python_callback())
    yield from bare_baselines()
    yield fixed_cost()
    yield from other_families()
    for case in eight_schools, regression, random_walk:
        yield every_core(case.__name__.replace("_", " ").capitalize(), case())
    large = regression(rows=10_000)._replace(level=5.5)
    peak = peak_megabytes(lambda: run(large.simulator()))
    yield Row("Regression, 10,000 rows: peak memory (MB)", peak, at_most=300)
