"""What a run will cost, before it starts."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug._compat.modules import keep_released_name
from oddsplug._engine.sampling.batch import Request, fetch
from oddsplug._engine.sampling.schedule import Cursor, Schedule, schedule_for
from oddsplug._simulators.registry import as_simulator
from oddsplug._simulators.simulator import Simulator, range_of
from oddsplug._stats import proportion
from oddsplug._stats.legs import mean_total, total_at_most
from oddsplug._stats.proportion import least_whole_number
from oddsplug._strategies.selection import (
    DEFAULT_KINDS,
    DEFAULT_RMSE,
    Unbiased,
    as_unbiased,
    is_unbiased_class,
)
from oddsplug._util import checks
from oddsplug._util.checks import probabilities
from oddsplug._util.public import returned_by
from oddsplug._util.rounding import significant
from oddsplug._util.typing import Condition, Event

__name__ = keep_released_name("oddsplug._study.plan")  # for pickles

_STEPS = 400
_SECONDS = 0.5
_ENOUGH = 0.999


class Cost:
    """The trials that some strategies take: exact for one kind, and too many for a mixture."""

    def __init__(self, strategies: Sequence[Unbiased]) -> None:
        legs = [strategy._legs for strategy in strategies if strategy._legs]
        self._proportions: list[Any] = [strategy for strategy in strategies if not strategy._legs]
        if any(failures for _, failures in legs):  # r of each outcome come within two legs of r
            legs += [
                (proportion.r, proportion.r)
                for proportion in self._proportions
                if proportion.r and not proportion.most_draws
            ]
            self._proportions = [
                proportion for proportion in self._proportions if proportion.most_draws
            ]
        # No strategy outlasts one with the longest of each leg.
        self._legs = [(max(r for r, _ in legs), max(r for _, r in legs))] if legs else []

    def probability_to_finish(self, p: float, draws: int) -> float:
        probabilities = [total_at_most(*legs, p, draws) for legs in self._legs]
        limits = (proportion._limits for proportion in self._proportions)
        probabilities += [proportion.probability_to_finish(r, most, p, draws) for r, most in limits]
        return max(sum(probabilities) - len(probabilities) + 1, 0)

    def mean(self, p: float) -> float:
        means = [float(mean_total(*legs, np.array(p))) for legs in self._legs]
        means += [float(proportion._mean_draws(np.array(p))) for proportion in self._proportions]
        if len(means) == 1:
            return means[0]
        low, high = (self.quantile([p], prob, max(means)) for prob in (1e-9, 1 - 1e-9))
        edges = np.unique(np.linspace(low, high, _STEPS).round())
        middles = (edges[1:] + edges[:-1] - 1) // 2
        going = [1 - self.probability_to_finish(p, int(draws)) for draws in middles]
        return low + float(np.diff(edges) @ going)

    def quantile(self, ends: Sequence[float], prob: float, guess: float) -> int:
        def is_enough(draws: int) -> bool:
            return (
                draws > 1e300
                or min(self.probability_to_finish(p, draws) for p in set(ends)) >= prob
            )

        return least_whole_number(is_enough, guess)


def seconds_per_trial(simulator: Simulator) -> float:
    """Time batches of growing size. The first is left out, as it may compile or fill caches."""
    if range_of(simulator) is not None:
        raise ValueError(
            "A plan counts yes/no trials, and shares need fewer, by their own variance. Make a "
            "short run, and scale its interval. Or plan for the function under from_probabilities."
        )
    if simulator.source.recorded:
        raise ValueError("Timing would use up the recorded outcomes. Leave out `simulator`.")
    draws = trials = 0
    size, draw_bytes, deadline, seconds_per_draw = 1, simulator.draw_bytes, 0.0, 0.0
    for index in range(10**6):
        began = monotonic()
        if index > 1 and began > deadline:
            break
        deadline = began + _SECONDS if index == 1 else deadline
        # So far into the schedule, the cap alone sets the size.
        cursor = Cursor(index, start=10**12)
        batch, error = fetch(simulator, Request(0, 0, Schedule(size), 10**13), cursor, deadline)
        if error is not None:
            raise error
        assert batch is not None
        made = batch.end.position - cursor.position
        draws, trials = draws + made, trials + batch.block.rows
        if made == size or not seconds_per_draw or index == 1:
            seconds_per_draw = (monotonic() - began) / made
        draw_bytes = batch.draw_bytes or draw_bytes
        size = min(2 * size if index else 1, schedule_for(simulator, draw_bytes).cap)
    if not trials:
        raise ValueError(f"`given` held in none of {draws:,} draws, so a trial cannot be timed.")
    return seconds_per_draw * draws / trials


def _with_margin(mean_draws: float, prob: float) -> float:
    """Add a margin to a number of draws, as the draws behind so many trials are random."""
    return mean_draws + max(float(special.ndtri(prob)), 0) * math.sqrt(mean_draws)


@returned_by("plan")
@dataclass(frozen=True, repr=False)
class Plan:
    """The outcome of `plan`: the cost of a run for one event, at the costlier end of the range.

    Attributes
    ----------
    strategies : tuple
        Ready to pass to `estimate`.
    p : tuple of float
        The lowest and highest probability planned for.
    rmse : float
        The largest of the strategies' error bounds. If none has one, as with a set number of draws,
        it is the error at the planned p, relative to the smaller of p and 1 - p.
    mean_draws : float
        The draws that a run takes on average.
    budget : int
        A `max_draws` that is enough 999 times in 1,000.
    seconds : float or None
        The mean time of a serial run, if a simulator was given.

    See Also
    --------
    estimate : Make the run.

    Examples
    --------
    >>> import oddsplug as op
    >>> planned = op.plan(p=0.01)
    >>> planned.mean_draws < planned.quantile(0.95) < planned.budget
    True
    """

    strategies: tuple[Unbiased, ...]
    p: tuple[float, float]
    _seconds_per_trial: float | None = None
    _bound: float = 1.0  # the draws for each trial, from `from_probabilities`

    @property
    def _rmse_bounds(self) -> list[float]:
        bounds = (strategy.rmse_bound for strategy in self.strategies)
        return [bound for bound in bounds if not math.isnan(bound)]

    @property
    def rmse(self) -> float:
        if bounds := self._rmse_bounds:
            return max(bounds)
        rarer = np.array([min(p, 1 - p) for p in self.p])
        return math.sqrt(max(each._variance(rarer, 1 - rarer).max() for each in self.strategies))

    @property
    def _mean_trials(self) -> float:
        return max(map(Cost(self.strategies).mean, set(self.p)))

    @property
    def mean_draws(self) -> float:
        return self._mean_trials * self._bound

    @property
    def budget(self) -> int:
        return self.quantile(_ENOUGH)

    @property
    def seconds(self) -> float | None:
        return self._seconds_per_trial and self._seconds_per_trial * self._mean_trials

    def quantile(self, prob: float) -> int:
        """Give the fewest draws within which the run finishes with a given probability.

        Parameters
        ----------
        prob : float
            The probability of finishing.

        Returns
        -------
        int
            The draws.
        """
        prob = checks.fraction("prob", prob)
        trials = Cost(self.strategies).quantile(self.p, prob, self._mean_trials)
        return trials if self._bound == 1 else math.ceil(_with_margin(trials * self._bound, prob))

    def __repr__(self) -> str:
        low, high = self.p
        where = f"p = {low:g}" if low == high else f"the worst p from {low:g} to {high:g}"
        quantiles = ", ".join(f"{prob:.0%} {self.quantile(prob):,}" for prob in (0.05, 0.5, 0.95))
        caveat = "" if self._rmse_bounds else " (relative; at this p, and no bound for others)"
        lines = [
            f"Plan for {', '.join(map(repr, self.strategies))} at {where}",
            f"rmse:   {significant(self.rmse)}{caveat}",
            f"draws:  mean {self.mean_draws:,.0f}; quantiles {quantiles}",
            f"budget: {self.budget:,} (enough 999 times in 1,000)",
        ]
        if (seconds := self.seconds) is not None:
            long = 60 < seconds < 1e13
            time = timedelta(seconds=round(seconds)) if long else f"{significant(seconds)} s"
            lines.append(f"time:   about {time} on one core")
        return "\n".join(lines)


def _finest_within(
    kinds: list[type[Unbiased]], ends: tuple[float, float], max_draws: int
) -> tuple[Unbiased, ...]:
    def strategies_at(r: int) -> tuple[Unbiased, ...]:
        return tuple(kind(rmse=kinds[0](r=r).rmse_bound) for kind in kinds)

    per_r = Plan(strategies_at(1000), ends).mean_draws / 1000
    candidates = range(kinds[0]._smallest_r, min(int(1.01 * max_draws / per_r) + 5, 10**10))
    affordable = bisect.bisect_left(
        candidates,
        True,
        key=lambda r: (
            min(Cost(strategies_at(r)).probability_to_finish(p, max_draws) for p in ends) < _ENOUGH
        ),
    )
    if not affordable:
        least = Plan(strategies_at(candidates[0]), ends).budget
        raise ValueError(
            f"max_draws={max_draws:,} buys no guarantee at this p: even the roughest needs "
            f"{least:,} draws. Raise it, or use Proportion(draws={max_draws})."
        )
    return strategies_at(candidates[affordable - 1])


def plan(
    strategies: Any = None,
    *,
    p: ArrayLike,
    rmse: float | None = None,
    max_draws: float | None = None,
    simulator: object = None,
    event: Event | None = None,
    given: Condition | None = None,
) -> Plan:
    """Work out the draws that an accuracy needs, or the accuracy that a budget buys.

    Parameters
    ----------
    strategies : strategy or list of strategies, optional
        Guaranteed strategies, or their classes if `rmse` or `max_draws` is to set the accuracy.
        The default is that of `estimate`.
    p : float or (low, high)
        A guess at the probability, or a range for it.
    rmse : float, optional
        The accuracy to plan for. The default is 0.05.
    max_draws : int, optional
        Instead of `rmse`: find the finest accuracy that finishes within it 999 times in 1,000.
    simulator, event, given : optional
        As for `estimate`. The simulator is timed for about half a second. Draws that `given`
        discards count in the time, but not in the plan's draws or budget. For
        `from_probabilities`, the plan counts the function's draws.

    Returns
    -------
    Plan
        The strategies, their draws and a safe budget.

    See Also
    --------
    estimate : Make the run.

    Examples
    --------
    >>> import oddsplug as op
    >>> round(op.plan(op.LogOdds(rmse=0.2), p=0.5).mean_draws)
    108
    >>> round(op.plan(p=(0.001, 0.01), max_draws=10**6).rmse, 3)
    0.033
    """
    values = probabilities(p)
    if not values.size:
        raise ValueError("`p` is empty. Give a probability, or a range such as (1e-4, 1e-2).")
    ends = float(values.min()), float(values.max())
    if strategies is None:
        strategies = DEFAULT_KINDS
    wanted = list(strategies) if isinstance(strategies, Iterable) else [strategies]
    kinds = list(filter(is_unbiased_class, wanted))
    if not wanted:
        raise ValueError("`strategies` is empty. Give at least one, such as Odds(rmse=0.05).")
    if (len(kinds) < len(wanted)) + (rmse is not None) + (max_draws is not None) > 1:
        raise ValueError(
            "The accuracy is set twice. Give one of: a strategy such as Odds(rmse=0.05), `rmse`, "
            "or `max_draws`. With the last two, name a strategy by its class: plan(Odds, ...)."
        )
    adapted = None if simulator is None else as_simulator(simulator, event, given)
    bound = (adapted and adapted.source.bound) or 1.0
    if ends[1] > bound:
        raise ValueError(f"`p` cannot be above the simulator's bound of {bound:.3g}. Lower it.")
    if len(kinds) < len(wanted):
        chosen = tuple(map(as_unbiased, wanted))
    elif max_draws is None:
        chosen = tuple(kind(rmse=DEFAULT_RMSE if rmse is None else rmse) for kind in kinds)
    else:
        draws = checks.whole_number("max_draws", max_draws)
        trials = draws if bound == 1 else int((2 * draws - _with_margin(draws, _ENOUGH)) / bound)
        chosen = _finest_within(kinds, ends, trials)
    return Plan(chosen, ends, None if adapted is None else seconds_per_trial(adapted), bound)
