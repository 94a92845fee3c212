"""Curves and levels on a fitted model, with its building and the printed answer included."""

import logging

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
from scipy import optimize, special, stats

import oddsplug as op
from measuring import Row, median_seconds, tuned_loop

MU = np.random.default_rng(1).normal(0, 0.1, (4, 1000))
LEVELS, QUIET = np.linspace(22, 36, 20), {"rng": 1, "progressbar": False}


def losses(**options):
    with pm.Model() as model:
        pm.LogNormal("y", pm.Normal("mu"), 0.5, observed=np.ones(20))
    return op.from_pymc(model, {"mu": MU}, **options)


def ruin(y, level):
    return y.sum(axis=1) > level


def yearly_losses(size, rng):
    logs = rng.standard_normal((size, 20))
    logs *= 0.5
    logs += MU.take(rng.integers(MU.size, size=(size, 1)))
    return np.exp(logs, out=logs)


def totals(size, rng):
    return yearly_losses(size, rng).sum(axis=1)


def curve():
    def swept():
        return repr(
            op.sweep(losses(), {"level": LEVELS}, op.Proportion(rtol=0.1), event=ruin, **QUIET)
        )

    def as_array():
        simulator = losses(event=lambda y: y.sum(axis=1)[:, None] > LEVELS)
        return repr(op.estimate(simulator, op.Proportion(rtol=0.1), **QUIET))

    def level_by_level(size, rng):
        y = yearly_losses(size, rng)
        return [ruin(y, level) for level in LEVELS]

    def all_levels(size, rng):
        return totals(size, rng)[:, None] > LEVELS

    loops = (tuned_loop(side, 400_000) for side in (level_by_level, all_levels))
    ours, array, each, once = median_seconds(swept, as_array, *loops, rounds=5)
    yield Row("A curve of 20 levels, over one `estimate` of them", ours / array, seconds=ours)
    yield Row("The same for bare NumPy, calling the event at each level", each / once)
    yield Row("Our ratio over NumPy's", (ours / array) / (each / once), at_most=1.15)


def simulated_level():
    def solved():
        return op.solve(losses(), {"level": (20.0, 50.0)}, probability=0.01, event=ruin, **QUIET)

    def quantile():
        return np.quantile(totals(solution.draws, np.random.default_rng(1)), 0.99)

    solution = solved()
    loop = tuned_loop(totals, solution.draws)
    draws_alone = tuned_loop(losses(event=lambda y: ruin(y, solution.value)), solution.draws)
    sides = lambda: repr(solved()), loop, quantile, draws_alone
    ours, numpy, whole, unchecked = median_seconds(*sides, rounds=5)
    interval = f"{solution.low:.2f} to {solution.high:.2f}"
    print(f"| Ours is {interval}; `np.quantile` {quantile():.2f} | | | |")
    yield Row(
        "A simulated level, over NumPy's time for as many draws",
        ours / numpy,
        at_most=5,
        seconds=ours,
    )
    yield Row("The same, over `np.quantile` of those", ours / whole)
    yield Row("A bare loop over our simulator, over NumPy's time", unchecked / numpy)


def exact_level(p):
    def solved():
        event = {"event": lambda y, level: y[:, 0] > level}
        return op.solve(losses(), {"level": (1.0, 100.0)}, probability=p, **event, **QUIET)

    def by_hand():
        return optimize.brentq(
            lambda c: np.log(special.ndtr(2 * (MU - np.log(c))).mean() / p), 1, 100
        )

    def summary():
        return repr(op.summary(losses(event=lambda y: y[:, 0] > level)))

    level = by_hand()
    print(f"| At {p:g}, ours is {solved().value:.3f}; `brentq` {level:.3f} | | | |")
    ours, once, brentq = median_seconds(lambda: repr(solved()), summary, by_hand, rounds=3)
    yield Row(f"An exact root at {p:g}, over one `summary`", ours / once, at_most=10, seconds=ours)
    yield Row("The same, over `brentq` on the formula", ours / brentq)


def numpyro_level():
    rates = stats.gamma.rvs(20, scale=0.225, size=(4, 1000), random_state=1)

    def model():
        numpyro.sample("k", dist.Poisson(numpyro.sample("rate", dist.Gamma(20, 4))))

    def solved():
        jax.clear_caches()
        counts = op.from_numpyro(model, {"rate": rates})
        return repr(
            op.solve(counts, {"c": (0, 40)}, probability=0.01, event=lambda k, c: k > c, **QUIET)
        )

    def predictive():
        jax.clear_caches()
        drawn = numpyro.infer.Predictive(model, {"rate": rates.ravel()})(jax.random.key(1))
        return np.quantile(drawn["k"], 0.99)

    def vectorised():
        """The form that is quick once compiled, as ours is. It is compiled for one size here."""
        jax.clear_caches()
        with jax.enable_x64(True):
            predict = numpyro.infer.Predictive(model, {"rate": rates.ravel()}, parallel=True)
            return np.quantile(jax.jit(predict)(jax.random.key(1))["k"], 0.99)

    ours, theirs, compiled = median_seconds(solved, predictive, vectorised, rounds=3)
    yield Row(
        "A NumPyro model's root, over one `Predictive` call",
        ours / theirs,
        at_most=3,
        seconds=ours,
    )
    yield Row("The same for one vectorised `Predictive` call in float64", compiled / theirs)


def new_group():
    group, rng = np.repeat(np.arange(111), 4), np.random.default_rng(1)
    a, s = rng.normal(-2, 0.5, 4000), rng.gamma(40, 0.055, 4000)
    with pm.Model() as model:
        eta = pm.Normal("a") + pm.HalfNormal("s") * pm.Normal("z", shape=111)[group]
        y = pm.Bernoulli("y", logit_p=eta, observed=np.zeros(444, dtype=int))
    trace = {"a": a.reshape(4, -1), "s": s.reshape(4, -1)}
    simulator = op.from_pymc(model, trace, event=y[0] > 0, resample="z")

    def by_hand(size, rng):
        rows = rng.integers(4000, size=size)
        return rng.random(size) < special.expit(a[rows] + s[rows] * rng.standard_normal(size))

    sides = (tuned_loop(side, 10**7) for side in (simulator, by_hand))
    ours, numpy = median_seconds(*sides, rounds=5)
    yield Row(
        "A trial of one new group among 111, over NumPy's", ours / numpy, at_most=3, seconds=ours
    )


def rows():
    logging.getLogger("pymc").setLevel(logging.ERROR)
    yield from curve()
    yield from simulated_level()
    yield from exact_level(1e-4)
    yield from exact_level(1e-9)
    yield from numpyro_level()
    yield from new_group()
