"""The row `direct`: how often its interval holds the model's answer, and its time against SciPy."""

import warnings

import arviz as az
import numpy as np
import pymc as pm
from scipy import stats

import oddsplug as op
from bench_coverage import RUNS, SETTINGS
from measuring import Row, median_seconds

ROWS = 1000


def coverage(setting):
    rng, level = np.random.default_rng(0), setting.level()
    tables = (op.summary(setting.simulator(level, rng)) for _ in range(RUNS))
    found = (table.loc[("probability", "direct")] for table in tables)
    return np.mean([row["total95_lb"] <= setting.p <= row["total95_ub"] for row in found])


def regression():
    rng = np.random.default_rng(0)
    x, a, b = rng.normal(size=ROWS), *rng.normal(0, 0.1, (2, 4, 1000))
    with pm.Model() as model:
        y = pm.Normal("y", pm.Normal("a") + pm.Normal("b") * x, 1, observed=np.zeros(ROWS))
    simulator = op.from_pymc(model, {"a": a, "b": b}, event=y > 2)

    def by_hand():
        g = stats.norm.sf(2, a[..., None] + b[..., None] * x)
        return g, g.mean(axis=(0, 1)), np.quantile(g, [0.025, 0.975], axis=(0, 1))

    def with_its_error():
        g = az.convert_to_dataset({"g": by_hand()[0]})
        return az.mcse(g), az.rhat(g)

    op.summary(simulator)  # to compile
    ours, plain, full = median_seconds(
        lambda: op.summary(simulator), by_hand, with_its_error, rounds=3
    )
    yield Row("1,000 rows by 4,000 draws: time over SciPy's", ours / plain, at_most=3)
    yield Row("SciPy with ArviZ's mcse and rhat: time over SciPy's", full / plain)


def rows():
    with warnings.catch_warnings(action="ignore"):
        yield from regression()
        for setting in SETTINGS:
            if setting.exact or not setting.noise:
                yield Row(f"{setting}: direct covers (%)", 100 * coverage(setting), at_least=93)
