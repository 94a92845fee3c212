"""How often `solve` holds the root, and its cost in yardsticks, on curves with known roots."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

import oddsplug as op
from measuring import Row, share_row

RUNS = 100


@functools.cache
def power(n):
    freedom, shift = 2 * n - 2, 0.5 * math.sqrt(n / 2)
    level = stats.t.isf(0.025, freedom)
    return min(stats.nct.sf(level, freedom, shift) + stats.nct.sf(level, freedom, -shift), 1)


class Curve(NamedTuple):
    name: str
    p: object
    ends: tuple
    target: float
    tolerance: float
    smooth: bool = True
    relative: bool = False

    def simulator(self, x):
        p = self.p(x)
        return op.from_counts(lambda size, rng: rng.binomial(size, p))

    def yardstick(self, root):
        """The draws of a fit that knew where to look, for an asymptotic interval."""
        tolerance = self.tolerance * (root if self.relative else 1)
        step = tolerance / 100
        slope = (self.p(root + step) - self.p(root - step)) / (2 * step)
        return 1.96**2 * self.target * (1 - self.target) / (slope * tolerance) ** 2


CURVES = [
    Curve("Power against effect", lambda d: special.ndtr(5 * d - 1.96), (0.0, 1.5), 0.8, 0.015),
    Curve("Power against a whole n", power, (10, 500), 0.8, 3),
    Curve(
        "BPSK at 1e-4",
        lambda x: special.ndtr(-math.sqrt(2 * 10 ** (x / 10))),
        (0.0, 12.0),
        1e-4,
        0.12,
    ),
    Curve("A falling curve at 0.95", lambda x: special.expit(8 - x), (0.0, 20.0), 0.95, 0.2),
    Curve(
        "1 - exp(-1000x) at 0.01",
        lambda x: -math.expm1(-1000 * x),
        (1e-6, 0.1),
        0.01,
        0.05,
        relative=True,
    ),
    Curve("Power against n up to 200,000", power, (2, 200_000), 0.8, 0.05, relative=True),
    Curve(
        "A kink, with slopes 0.1 and 1",
        lambda x: np.interp(x, [0, 0.37, 0.8], [0.463, 0.5, 0.93]),
        (0.0, 1.0),
        0.5,
        0.01,
        False,
    ),
    Curve(
        "A jump from 0.3 to 0.7", lambda x: 0.3 if x < 0.371 else 0.7, (0.0, 1.0), 0.5, 0.01, False
    ),
]


def rows():
    for curve in CURVES:
        root = optimize.brentq(lambda x, own=curve: own.p(x) - own.target, *curve.ends)
        options = {"probability": curve.target, "progressbar": False}
        options["rtol" if curve.relative else "tolerance"] = curve.tolerance
        found = [
            op.solve(curve.simulator, {"x": curve.ends}, rng=k, **options) for k in range(RUNS)
        ]
        held = [search.complete and search.low <= root <= search.high for search in found]
        draws = np.median([search.draws for search in found])
        yield share_row(f"{curve.name}: finishes and covers", held, at_least=95)
        scores = [abs(search.value - root) / search.sd for search in found if search.sd > 0]
        yield Row(f"{curve.name}: has a best guess (%)", 100 * len(scores) / RUNS)
        if curve.smooth:
            yield share_row(f"{curve.name}: ±2 sd covers", np.less(scores, 2), at_least=90)
            yield Row(f"{curve.name}: median yardsticks", draws / curve.yardstick(root), at_most=15)
        else:
            yield Row(f"{curve.name}: median draws", draws)
