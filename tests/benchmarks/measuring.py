"""What the benchmarks share: the work, timing that is fair to all sides, and the report's rows."""

import math
import operator
import statistics
import time
import tracemalloc
from typing import NamedTuple

import numpy as np

import oddsplug as op

LOG_ODDS = op.LogOdds(rmse=0.05)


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
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        if self.error:
            value += f" ± {self.error:.2g}"
        if isinstance(self.value, Repeated):
            value += f" ({self.value.repeats.min():.3g} to {self.value.repeats.max():.3g})"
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
    return [Repeated(statistics.median(column), column) for column in zip(*times, strict=True)]


def peak_megabytes(work):
    """What `work` allocates at its peak, NumPy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
