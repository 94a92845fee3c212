"""The simulators behind the files in fixtures/version1 and the later folders, as released.

For each name, `NAME.json` stopped early and `NAME-finished.json` is the same run left to finish.
"""

import functools

import numpy as np
import pandas as pd
from scipy import stats

import oddsplug as op
from support import coin, one_draw, two_pass

MU = np.linspace(-1, 1, 200) * np.tile([1, -1], 100)


def labelled(size, rng):
    return pd.DataFrame(rng.random((size, 2)) < [0.1, 0.3], columns=[1.0, 2.0])


def pymc(event):
    import pymc as pm

    from pymc_support import trace

    with pm.Model() as model:
        mu = pm.Normal("mu")
        pm.Normal("y", mu + np.arange(3), 2, observed=np.zeros(3))
        pm.Poisson("count", pm.math.exp(mu), observed=1)
        pm.CustomDist("z", mu, random=lambda mu, rng, size: mu + rng.normal(), observed=0.0)
        pm.HurdlePoisson("hurdle", 0.6, pm.math.exp(mu), observed=1)
        pm.Multinomial("votes", 9, pm.math.softmax(mu * np.arange(3)), observed=[3, 3, 3])
    return op.from_pymc(model, trace(mu=MU), event=event(model))


def numpyro_sites():
    import numpyro
    import numpyro.distributions as dist

    def model():
        mu = numpyro.sample("mu", dist.Normal())
        numpyro.sample("y", dist.Normal(mu), obs=0.0)
        numpyro.sample("wait", dist.Exponential(), obs=1.0)

    return op.from_numpyro(model, {"mu": MU.reshape(2, -1)}, event=lambda y, wait: y + wait > 3)


VERSION_1 = {
    "vectorised": lambda: two_pass,
    "one-draw": lambda: one_draw,
    "many-events": lambda: labelled,
    "scipy-given": lambda: op.from_scipy(stats.t(4), event=lambda x: x > 2, given=lambda x: x > 0),
    "two-pass-event": lambda: op.from_callable(
        lambda size, rng: rng.normal(size=size) + rng.normal(size=size), event=lambda x: x > 2
    ),
    "record": lambda: op.from_outcomes(np.random.default_rng(0).random(5000) < 0.1),
    "comparison": lambda: (one_draw, coin(0.05)),
    "pymc-batched": lambda: pymc(lambda m: m["y"][1] > 4),
    "pymc-two-variables": lambda: pymc(lambda m: (m["y"].max() - m["count"]) * 2 > 7),
    "pymc-draw-by-draw": lambda: pymc(lambda m: lambda z: z > 1.5),
    "pymc-hurdle": lambda: pymc(lambda m: m["hurdle"] > 2),
    "pymc-multinomial": lambda: pymc(lambda m: m["votes"][0] > 6),
}
VERSION_2 = VERSION_1 | {
    "numpyro": numpyro_sites,
    "seeded": lambda: lambda seed: np.random.RandomState(seed).rand() < 0.2,
    "counts": lambda: op.from_counts(lambda size, rng: rng.binomial(size, 1e-3)),
    "trace": lambda: op.from_trace({"mu": MU.reshape(2, -1)}, lambda mu, rng: rng.normal(mu) > 2),
}


def weighted(size, rng):
    u = rng.normal(6, 1, size)
    return (u > 6) * np.exp(18 - 6 * u)


def shifted(shift, size, rng):
    return rng.normal(shift, 1, size)


def swept(**options):
    grid = {"shift": [0, 0.5], "level": [1, 2]}
    return op.sweep(shifted, grid, event=lambda x, level: x > level, rng=1, **options)


def solved(**options):
    ends = {"shift": (-2.0, 2.0)}
    return op.solve(shifted, ends, probability=0.3, event=lambda x: x > 0, rng=1, **options)


VERSION_3 = {name: VERSION_2[name] for name in ("seeded", "counts", "many-events")} | {
    "tolerance": lambda: coin(0.2),
    "probabilities": lambda: op.from_probabilities(weighted, bound=1.53e-8),
    "weights": lambda: op.from_trace(
        {"mu": MU.reshape(2, -1)},
        lambda mu, rng: rng.normal(mu) > 2,
        weights=np.exp(MU.reshape(2, -1)),
    ),
}


VERSION_4 = {name: VERSION_3[name] for name in ("many-events", "weights")}

VERSION_5 = VERSION_4 | {
    "probability": lambda: op.from_trace(
        {"mu": MU.reshape(2, -1)}, probability=lambda mu: stats.norm.sf(2, mu)
    ),
}


def fixed_comparison(draws, **options):
    return op.compare(coin(0.7), coin(0.5), "risk_difference", draws=draws, rng=1, **options)


def solved_relatively(**options):
    call = {"probability": 0.3, "rtol": 0.05, "event": lambda x: x > 1, "rng": 1}
    return op.solve(shifted, {"shift": (1e-3, 100.0)}, **call, **options)


def several_levels(**options):
    events = {"above": lambda x, level: x > level, "far": lambda x: x > 2}
    return op.sweep(shifted, {"shift": [0, 0.5], "level": [1, 2]}, event=events, rng=1, **options)


def spawning(rng):
    return rng.spawn(2)[1].random() + rng.random() < 0.5


# The calls behind fixtures/checkpoints-66358f2, which has a folder for each Python, as a checkpoint
# holds a digest of bytecode. Each file was written with max_draws=1500.
CHECKPOINTED = {
    name: functools.partial(lambda make, **options: op.estimate(make(), rng=1, **options), make)
    for name, make in (VERSION_2 | VERSION_3 | {"spawning": lambda: spawning}).items()
    if name not in ("comparison", "pymc-hurdle", "pymc-multinomial", "pymc-two-variables")
} | {"levels": several_levels}


def ignoring(size, rng, **settings):
    return rng.normal(size=size)


def loaded(size, rng, **loads):
    return rng.normal(size=size) + sum(loads.values())


def exceeds(x, limit):
    return x > limit


# The calls behind fixtures/kwargs-COMMIT, each written under Python 3.11 with max_draws=1500.
# 66358f2 gave `limit` to the event alone, and ec421de to the simulator's **kwargs too.
WITH_KWARGS = {
    "ignoring": functools.partial(op.sweep, ignoring, {"limit": [1, 2]}, event=exceeds, rng=1),
    "loaded": functools.partial(
        op.sweep, loaded, {"wind": [0, 1], "limit": 2}, event=exceeds, rng=1
    ),
}


MIXED = {"mu": 0.3 * np.random.default_rng(0).normal(size=(2, 200))}


def forward(mu, rng, spread=1.0):
    return rng.normal(mu, spread)


def waiting():
    return op.from_trace(MIXED, forward)


def known(limit):
    return op.from_trace(MIXED, probability=lambda mu: stats.norm.sf(limit, mu))


def pymc_levels(**options):
    return op.sweep(
        pymc(lambda model: None), {"c": [3, 4]}, event=lambda y, c: y > c, rng=1, **options
    )


LIMITS = {"limit": (0.0, 4.0)}
# The calls behind fixtures/files-541b3a4. `NAME.json` is the checkpoint of a call with
# max_draws=1500, written under Python 3.11, and `figures.json` has those of the finished calls.
ON_TRACES = {
    "levels": lambda **options: op.sweep(
        waiting(), {"limit": [1, 2]}, event=exceeds, rng=1, **options
    ),
    "pymc-levels": pymc_levels,
    "built": functools.partial(op.sweep, known, {"limit": [1, 2]}, rng=1),
    "search": lambda **options: op.solve(
        waiting(), LIMITS, probability=0.1, tolerance=0.1, event=exceeds, rng=1, **options
    ),
    "exact-search": functools.partial(
        op.solve, known, LIMITS, probability=0.1, tolerance=0.3, rng=1
    ),
    "decision": lambda **options: op.estimate(
        waiting(), op.Threshold(0.02), event=lambda y: y > 2, rng=1, **options
    ),
    "pair": lambda **options: op.compare(known(1), known(2), "risk_ratio", rng=1, **options),
}


def figures(answer):
    """Those that depend on the seeded draws alone."""
    if isinstance(answer, op.Solution):
        return [answer.low, answer.high]
    results = [result for _, result in answer] if isinstance(answer, op.Sweep) else [answer]
    return [np.ravel(each.draws).tolist() for result in results for each in result.values()]


def spread_as_a_level(simulate, **options):
    model, grid = op.from_trace(MIXED, simulate), {"spread": [1, 2]}
    return op.sweep(model, grid, event=lambda y, spread: y > spread, rng=1, **options)


# 541b3a4 gave `spread` to the event alone. These checkpoints are in the same folder.
ALSO_INPUTS = {
    "unset-input": functools.partial(spread_as_a_level, forward),
    "ignored-input": functools.partial(spread_as_a_level, lambda mu, rng, spread=1: rng.normal(mu)),
}


def ward(rng, beds=3):
    demand = rng.poisson(2, 10)
    return {"full": np.mean(demand >= beds), "crisis": demand.max() > beds + 2}


def shares(beds):
    return op.from_shares(functools.partial(ward, beds=beds))


def kept(effort, size, rng):
    return rng.beta(6, 14, size) ** effort


# The calls behind fixtures/version7. `NAME.json` is the checkpoint of a call with a small budget,
# written under Python 3.11, and `NAME-finished.json` is what the whole call saved.
VERSION_7 = {
    name: functools.partial(*call, rng=1, **options)
    for name, call, options in [
        ("shares", (op.estimate, shares(3), op.Proportion(atol=0.02)), {}),
        ("shares-decision", (op.estimate, shares(3), op.Threshold(0.33)), {}),
        (
            "paired",
            (op.compare, shares(3), shares(4), "risk_difference"),
            {"atol": 0.02, "paired": True},
        ),
        (
            "paired-sweep",
            (op.sweep, op.from_shares(ward), {"beds": [3, 4]}, op.Proportion(atol=0.02)),
            {"paired": True},
        ),
        (
            "shares-search",
            (op.solve, op.from_shares(kept), {"effort": (0.5, 2.0)}),
            {"probability": 0.25, "tolerance": 0.05},
        ),
        (
            "inputs",
            (op.sweep, waiting(), {"spread": [1, 2]}),
            {"event": lambda y: y > 2},
        ),
        ("exact-search", (op.solve, known, LIMITS), {"probability": 0.1, "tolerance": 0.3}),
    ]
}
