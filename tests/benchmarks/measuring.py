"""What the benchmarks share: the work, timing that is fair to all sides, and the report's rows."""

import contextlib
import functools
import logging
import math
import multiprocessing
import operator
import statistics
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

import oddsplug as op

LOG_ODDS = op.LogOdds(rmse=0.05)
COVERAGE_RUNS = 500  # a coverage of 90% then misses a target of 93%


class Repeated(float):
    """A median that keeps its `repeats` through arithmetic, round by round."""

    def __new__(cls, value, repeats):
        figure = super().__new__(cls, value)
        figure.repeats = np.asarray(repeats)
        return figure

    def _with(self, operation, other):
        repeats = getattr(other, "repeats", other)
        if np.size(repeats) not in (1, self.repeats.size):
            repeats = float(other)
        return Repeated(operation(float(self), float(other)), operation(self.repeats, repeats))

    def __truediv__(self, other):
        return self._with(operator.truediv, other)

    def __rtruediv__(self, other):
        return self._with(lambda ours, theirs: theirs / ours, other)

    def __mul__(self, other):
        return self._with(operator.mul, other)

    def __sub__(self, other):
        return self._with(operator.sub, other)

    __rmul__ = __mul__


def median_of(repeats):
    return Repeated(statistics.median(repeats), repeats)


def _figure(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


class Row(NamedTuple):
    """A timed figure misses its target only if all its repeats do.

    One with a standard `error` misses it only by more than 2.5 of those.
    """

    what: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf
    error: float = 0.0
    seconds: float = 0.0  # how long our side of a timed row took

    @property
    def met(self):
        margin, repeats = 2.5 * self.error, getattr(self.value, "repeats", self.value)
        return (
            self.at_least - margin <= np.max(repeats) and np.min(repeats) <= self.at_most + margin
        )

    def __str__(self):
        limits = {"≥": self.at_least, "≤": self.at_most}
        target = ", ".join(f"{sign} {x:g}" for sign, x in limits.items() if math.isfinite(x))
        value = _figure(self.value)
        if self.error:
            value += f" ± {self.error:.2g}"
        if isinstance(self.value, Repeated):
            value += (
                f" ({_figure(self.value.repeats.min())} to {_figure(self.value.repeats.max())})"
            )
        length = f"{self.seconds:.2g} s" if self.seconds else ""
        return f"| {self.what} | {value} | {target}{'' if self.met else ' MISSED'} | {length} |"


def share_row(what, outcomes, at_least):
    """A share of runs, in percent, with the standard error that it would have at its target."""
    error = math.sqrt(at_least * (100 - at_least) / len(outcomes))
    return Row(f"{what} (%)", 100 * np.mean(outcomes), at_least=at_least, error=error)


def rmse_row(what, errors, at_most):
    squares = np.square(errors)
    rmse = math.sqrt(squares.mean())
    error = squares.std(ddof=1) / math.sqrt(len(squares)) / (2 * rmse)  # by the delta method
    return Row(what, rmse, at_most=at_most, error=error)


def run(simulator, rng=1, **options):
    return op.estimate(simulator, LOG_ODDS, rng=rng, progressbar=False, **options)


def answer(simulator, **options):
    """A run and its printed answer, which is what a user waits for."""
    return repr(run(simulator, **options))


def long_run(simulator, at_least=1.0, **options):
    """A run of so many seconds or more, in which its fixed cost is small, and its result."""
    rmse, took = 0.05, seconds(lambda: run(simulator, **options))
    options = {"rng": 1, "progressbar": False, "max_draws": None} | options
    while True:
        rmse *= min(math.sqrt(took / (1.2 * at_least)), 1)
        call = functools.partial(op.estimate, simulator, op.LogOdds(rmse=rmse), **options)
        began = time.perf_counter()
        result = call()
        if (took := time.perf_counter() - began) >= at_least:
            return call, result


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
    return [median_of(column) for column in zip(*times, strict=True)]


def tuned_loop(simulator, draws, batches=(500, 2000, 10_000, 50_000), **options):
    """A bare loop at its best batch size, which is chosen on a twentieth of the draws."""
    few = draws // 20
    sizes = [size for size in batches if size <= few] or batches[:1]
    trials = [functools.partial(bare_loop, simulator, few, size, **options) for size in sizes]
    best = sizes[np.argmin(median_seconds(*trials, rounds=3))]
    return functools.partial(bare_loop, simulator, draws, best, **options)


def _quietly(study, *arguments):
    logging.getLogger("pymc").setLevel(logging.CRITICAL)
    with warnings.catch_warnings(action="ignore"):
        return study(*arguments)


@contextlib.contextmanager
def replicating():
    """Gives `replicate(study, *arguments)`, which lists `study(*arguments, seed)` for many seeds.

    It uses every core, so nothing may be timed meanwhile.
    """
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:

        def replicate(study, *arguments):
            at_seed = functools.partial(_quietly, study, *arguments)
            return list(executor.map(at_seed, range(COVERAGE_RUNS), chunksize=5))

        yield replicate


def peak_megabytes(work):
    """What `work` allocates at its peak, NumPy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
