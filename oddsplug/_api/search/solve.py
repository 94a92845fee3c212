"""`solve`, and the checks of its question."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from oddsplug._api.search.search import Search
from oddsplug._api.search.solver import Solver
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._engine.runner import MANY_RUNS, Runner
from oddsplug._engine.settings import checked_batch_size, checked_settings
from oddsplug._results.solution import Solution
from oddsplug._util import checks
from oddsplug._util.typing import AnyExecutor, Condition, Event, Seed

_DEFAULT_TOLERANCE = 0.01  # of the range


def _relative_span(name: str, low: float, tolerance: object, rtol: object) -> float:
    if tolerance is not None:
        raise TypeError("The accuracy is set twice. Give `tolerance` or `rtol`, and not both.")
    if low <= 0:
        raise ValueError(
            f"`rtol` searches on a log scale, so the range of `{name}` must start above 0, not at "
            f"{low:g}. Raise that end, or give `tolerance` instead."
        )
    if (span := math.log1p(2 * checks.positive_number("rtol", rtol))) < 1e-10:
        raise ValueError(f"`rtol` is too fine for `{name}`, which is a float.")
    return span


def _search_for(
    over: object, probability: object, tolerance: object, rtol: object, confidence: object
) -> tuple[str, Search]:
    fix = 'as in {"n": (10, 500)}. Fix any other parameter with functools.partial.'
    if not isinstance(over, Mapping) or len(over) != 1:
        raise TypeError(f"`over` must hold one parameter and its range, {fix}")
    ((name, ends),) = over.items()
    is_pair = isinstance(ends, tuple | list | np.ndarray) and len(ends) == 2
    if not is_pair or not all(isinstance(x, numbers.Real) and math.isfinite(x) for x in ends):
        raise TypeError(f"The range of `{name}` must be two finite numbers, {fix}")
    whole, (low, high) = (
        all(isinstance(x, numbers.Integral) for x in ends),
        sorted(map(float, ends)),
    )
    if low == high:
        raise ValueError(f"The range of `{name}` is the one value {low:g}. Give two that differ.")
    alpha = 1 - checks.fraction("confidence", confidence)
    target = checks.fraction("probability", probability)
    if rtol is not None:
        span = _relative_span(name, low, tolerance, rtol)
        return name, Search((low, high), target, alpha, span, whole, relative=True)
    if tolerance is None:
        tolerance = max(_DEFAULT_TOLERANCE * (high - low), float(whole))
    span = 2 * checks.positive_number("tolerance", tolerance)
    if span < (1 if whole else 1e-10 * max(abs(low), abs(high))):
        why = f"takes whole numbers; for fractions, write its range as ({low}, {high})"
        raise ValueError(
            f"`tolerance` is too fine for `{name}`, which {why if whole else 'is a float'}."
        )
    return name, Search((low, high), target, alpha, math.floor(span) if whole else span, whole)


def solve(
    simulator: object,
    over: Any,
    *,
    probability: float,
    tolerance: float | None = None,
    rtol: float | None = None,
    confidence: float = 0.95,
    event: Event | None = None,
    given: Condition | None = None,
    rng: Seed = None,
    max_draws: float | None = 10**9,
    max_time: float | None = None,
    batch_size: int | None = None,
    executor: AnyExecutor | None = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Solution:
    """Find the value of one parameter at which an event's probability meets a target.

    If the draws are i.i.d. and the probability is monotone on the range, every solution lies
    between `low` and `high` with at least `confidence`, whenever the search stops. No curve is
    assumed. For draws from a trace the answer is about the model, and is asymptotic. Where
    P(event | θ) is known, the answer is the root of `direct`, whatever the target's rarity, and it
    has a credible interval too.

    Parameters
    ----------
    simulator : callable, SciPy distribution, or what an adapter returns
        As for `sweep`.
    over : dict
        One parameter and its range, as in {"n": (10, 500)}. If both ends are integers, the
        parameter takes whole numbers.
    probability : float
        The target. One that the range does not reach is an error.
    tolerance : float, optional
        The search ends once `low` and `high` are at most twice this apart. The default is 1% of
        the range, and at least 1 for whole numbers. Halving it takes four times the draws.
        For whole numbers, 0.5 finds the two neighbours between which p passes the target.
    rtol : float, optional
        In place of `tolerance`, for a positive range that spans orders of magnitude. The search is
        on a log scale, and ends once `high` is at most (1 + 2 * rtol) * `low`, or the next whole
        number.
    confidence : float, default 0.95
        The least probability that the interval holds the solution.
    event, given, rng : optional
        As for `sweep`, with one event.
    max_draws : int, default 10**9
        The budget of the whole search.
    max_time, batch_size, executor, cores : optional
        As for `sweep`.
    checkpoint : path, optional
        As for `sweep`. A later call may ask for a finer tolerance.
    progressbar : bool, default True
        As for `sweep`.

    Returns
    -------
    Solution
        The interval from `low` to `high`, and a best guess.

    Warns
    -----
    UnfinishedWarning
        If the search stopped early. The interval is then wider, and still holds.
    AssumptionWarning
        If the draws do not look i.i.d., or if the probability both rises and falls.
    TraceErrorWarning
        If a trace is too short for the tolerance.

    See Also
    --------
    sweep : Estimate the whole curve.
    plot_sweep : Draw the search.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> exceeds = lambda x, level: x > level
    >>> over = {"level": (0.0, 5.0)}
    >>> solution = op.solve(stats.norm(), over, probability=0.025, event=exceeds, rng=1)
    >>> solution.low < 1.96 < solution.high, solution.complete
    (True, True)
    """
    name, search = _search_for(over, probability, tolerance, rtol, confidence)
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    model = SweptModel.of(simulator, event, given)
    with Runner(settings, MANY_RUNS, rng, checked_batch_size(batch_size)) as runner:
        return runner.run(Solver(name, search, runner, model))
