"""The rows `direct` and `posterior`: whether they hold the model's answer, and their cost."""

import functools
import warnings
from unittest import mock

import numpy as np
import pymc as pm
from scipy import stats

import oddsplug as op
from bench_coverage import SETTINGS, Setting, normal
from measuring import Row, median_seconds, peak_megabytes, replicating, share_row
from oddsplug._traces.posterior import rounds

GRID = (0.5, 0.05, 1e-3, 1e-5, 1e-7, 1e-9)
ENDS = ["total95_lb", "total95_ub"]


def covers(table, p):
    low, high = table.loc[("probability", "direct"), ENDS]
    return low <= p <= high


def measures_or_bounds(table, chances):
    """Each end is within 15% of the true one, unless the row says that it is a bound."""
    row = table.loc[("probability", "posterior")]
    shown, true = row[ENDS].to_numpy(float), np.quantile(chances, [0.025, 0.975])
    right = np.abs(shown / true - 1) <= 0.15
    if row["interval"] == "bound":
        right |= [shown[0] <= true[0], shown[1] >= true[1]]
    return right.all()


def judged(setting, level, seed):
    """Whether `direct` covers, the posterior's ends are right, and those are bounds."""
    theta = setting.trace(np.random.default_rng(seed))
    # `direct` does not use the further rounds, which would take hours here.
    with mock.patch.object(rounds, "_EXTRA_SECONDS", 0):
        table = op.summary(setting.simulator(level, theta))
    is_bound = table.loc[("probability", "posterior"), "interval"] == "bound"
    is_right = measures_or_bounds(table, stats.norm.sf(level, theta))
    return covers(table, setting.p), is_right, is_bound


def on_the_grid(replicate, p, exact):
    setting = Setting(normal(0.33), 0.5, p, exact=exact)
    covered, right, bounds = np.transpose(replicate(judged, setting, setting.level()))
    yield share_row(f"{setting}: direct covers", covered, at_least=93)
    yield share_row(f"{setting}: the posterior is within 15% or bounded", right, at_least=100)
    yield Row(f"{setting}: the posterior is a bound (%)", 100 * np.mean(bounds))


def covers_on_a_fresh_trace(setting, level, seed):
    theta = setting.trace(np.random.default_rng(seed))
    return covers(op.summary(setting.simulator(level, theta)), setting.p)


class Regression:
    def __init__(self, rows):
        rng = np.random.default_rng(0)
        self.x = rng.normal(size=rows)
        self.a, self.b = rng.normal(0, 0.1, (2, 4, 1000))
        with pm.Model() as self.model:
            pm.Normal("y", pm.Normal("a") + pm.Normal("b") * self.x, 1, observed=np.zeros(rows))

    def summary(self, event):
        return op.summary(op.from_pymc(self.model, {"a": self.a, "b": self.b}, event=event))

    def with_scipy(self, level):
        g = stats.norm.sf(level, self.a[..., None] + self.b[..., None] * self.x)
        return g.mean(axis=(0, 1)), np.quantile(g, [0.025, 0.975], axis=(0, 1))


def cost():
    regression = Regression(1000)
    for level in 2, 9:
        events = {
            "an expression": regression.model["y"] > level,
            "a function": lambda y, level=level: y > level,
        }
        for form, event in events.items():
            ours, plain = median_seconds(
                functools.partial(regression.summary, event),
                functools.partial(regression.with_scipy, level),
                rounds=5,
            )
            what = f"1,000 rows by 4,000 draws, y > {level} as {form}: time over SciPy's"
            yield Row(what, ours / plain, at_most=6, seconds=ours)
    large = Regression(10_000)
    peak = peak_megabytes(lambda: large.summary(large.model["y"] > 2))
    yield Row("10,000 rows: peak memory (MB)", peak, at_most=1000)


def rows():
    with warnings.catch_warnings(action="ignore"):
        yield from cost()
    with replicating() as replicate:
        for exact in True, False:
            for p in GRID:
                yield from on_the_grid(replicate, p, exact)
        for setting in SETTINGS:
            if setting.exact or not setting.noise:
                covered = replicate(covers_on_a_fresh_trace, setting, setting.level())
                yield share_row(f"{setting}: direct covers", covered, at_least=93)
