"""What the benchmarks share: the work, timing that is fair to all sides, and the report's rows."""

import math
import statistics
import time
import tracemalloc
from typing import NamedTuple

import numpy as np

import oddsplug as op

LOG_ODDS = op.LogOdds(rmse=0.05)


class Row(NamedTuple):
    what: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self):
        return self.at_least <= self.value <= self.at_most

    def __str__(self):
        limits = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {x:g}" for sign, x in limits.items() if math.isfinite(x))
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return f"| {self.what} | {value} | {target}{'' if self.met else ' MISSED'} |"


def run(simulator, rng=1, **options):
    return op.estimate(simulator, LOG_ODDS, rng=rng, progressbar=False, **options)


def coin(p):
    return lambda size, rng: rng.random(size) < p


def coins(events, p):
    return lambda size, rng: rng.random((size, events)) < p


def bare_loop(simulator, draws, batch, count=np.count_nonzero):
    rng = np.random.default_rng(1)
    for done in range(0, draws, batch):
        count(simulator(min(batch, draws - done), rng))


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_seconds(*sides, rounds=7):
    """The sides take turns, so that a slow spell of the machine falls on all of them."""
    times = [[seconds(side) for side in sides] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_megabytes(work):
    """What `work` allocates at its peak, NumPy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
