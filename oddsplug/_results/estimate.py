"""One strategy's answer."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy import special

from oddsplug import _checks
from oddsplug._formulas.intervals import anytime_interval
from oddsplug._labels import shape_of
from oddsplug._results import trace_messages
from oddsplug._results.numbers import significant
from oddsplug._results.totals import Totals
from oddsplug._typing import Array
from oddsplug._warnings import TraceErrorWarning, warn

_NUMBERS = ("value", "sd", "rmse_bound")


class Estimate:
    """An estimate with its error. Scalars for one event, arrays of the event's shape for many.

    Attributes
    ----------
    value : float
        The estimate. NaN if unfinished.
    sd : float
        Its standard error, on the scale of `value`. NaN if unfinished.
    rmse_bound : float
        The guaranteed bound on the root-mean-square error: relative for odds, probabilities and
        ratios, absolute for their logarithms. NaN wherever no guarantee holds: an unfinished run,
        a strategy without one, or draws that failed the i.i.d. checks.
    draws, successes, failures : int
        The trials that this estimate counted.
    complete : bool
        Whether the strategy reached its stopping point.
    scale : str
        "odds", "log_odds", "probability" or "log_probability". A ratio is on the scale of odds.
    interval_kind : str
        What `interval` gives: "exact", "anytime" or "eti".
    decision : str
        For `Threshold` only: "below", "above" or "undecided".
    """

    def __init__(
        self, totals: Totals, place: int, events: slice = slice(None), flat: bool = False
    ) -> None:
        run = totals.run
        self._totals, self._place, self._events = totals, place, events
        self._strategy = strategy = run.strategies[place]
        self._counts = counts = run.counts[place][:, events]
        self._shape = counts.shape[1:] if flat else shape_of(run.axes)
        self._shift = run.comparison.shift if run.comparison else 0.0
        self._trusted, self._from_trace = not run.alarms, run.from_trace
        self._complete = strategy._complete(counts)
        self._successes, self._failures = strategy._totals(counts)

    def _shaped(self, values: Array) -> Any:
        return values.reshape(self._shape).copy() if self._shape else values.item()

    def _flat(self, events: slice = slice(None)) -> Estimate:
        """Some of the events, along one axis."""
        return Estimate(self._totals, self._place, events, flat=True)

    @functools.cached_property
    def _point(self) -> Array:
        point = np.full((2, len(self._complete)), np.nan)
        if self._complete.any():
            point[:, self._complete] = self._strategy._point(self._counts[:, self._complete])
        if self._strategy._scale.is_log:
            point[0] += self._shift
        else:
            point *= math.exp(self._shift)
        return point

    @property
    def scale(self) -> str:
        return self._strategy._scale.name

    @property
    def interval_kind(self) -> Any:
        return self._shaped(np.where(self._complete, self._strategy._interval_kind, "anytime"))

    @property
    def value(self) -> Any:
        return self._shaped(self._point[0])

    @property
    def sd(self) -> Any:
        return self._shaped(self._point[1])

    @property
    def rmse_bound(self) -> Any:
        holds = self._complete & self._trusted
        return self._shaped(np.where(holds, self._strategy._guarantee, np.nan))

    @property
    def draws(self) -> Any:
        return self._shaped(self._successes + self._failures)

    @property
    def successes(self) -> Any:
        return self._shaped(self._successes)

    @property
    def failures(self) -> Any:
        return self._shaped(self._failures)

    @property
    def complete(self) -> Any:
        return self._shaped(self._complete)

    @property
    def decision(self) -> Any:
        if (level := self._strategy._level) is None:
            raise AttributeError(f"Only Threshold makes a `decision`, not {self._strategy!r}.")
        if not self._from_trace:
            above = self._successes > level.probability * (self._successes + self._failures)
            side = np.where(above, "above", "below")
            return self._shaped(np.where(self._complete, side, "undecided"))
        low, high = self._total(level.confidence) - special.logit(level.probability)
        side = np.select([high <= 0, low >= 0], ["below", "above"], "undecided")
        doubted = [reading.untrusted[self._events] for reading in self._totals.readings]
        return self._shaped(np.where(self._complete & ~np.any(doubted, axis=0), side, "undecided"))

    def _own(self, prob: float) -> Array:
        """The interval in log odds."""
        alpha, done = 1 - _checks.fraction("prob", prob), self._complete
        ends = np.empty((2, len(done)))
        if done.any():
            ends[:, done] = self._strategy._interval(self._counts[:, done], alpha)
        if not done.all():
            ends[:, ~done] = anytime_interval(self._successes[~done], self._failures[~done], alpha)
        return ends + self._shift

    def _total(self, prob: float) -> Array:
        centre = np.log((self._successes + 0.5) / (self._failures + 0.5)) + self._shift
        return self._totals.widened(self._own(prob), centre, prob, self._events)

    def _on_scale(self, ends: Array) -> tuple[Any, Any]:
        low, high = self._strategy._scale.from_log_odds(ends)
        return self._shaped(low), self._shaped(high)

    def interval(self, prob: float = 0.95) -> tuple[Any, Any]:
        """The interval `(low, high)` that holds the simulator's value with probability `prob`.

        It is exact for a finished run, and anytime-valid for an unfinished one, for `Threshold` and
        for your own strategies. For `BayesianStopping` it is the equal-tailed credible interval.
        For draws from a trace it is about the stored draws alone: see `total_interval`.
        """
        return self._on_scale(self._own(prob))

    def total_interval(self, prob: float = 0.95) -> tuple[Any, Any]:
        """The interval `(low, high)` for the model's value, with the error of its trace too.

        It is asymptotic and assumes chains that have converged; a warning says if they disagree.
        Where few stored draws carry the event, it is as wide as the trace supports. With no trace
        it is `interval`. The first call may measure the trace, at about the cost of the run.
        """
        ends, run = self._total(prob), self._totals.run
        doubts = [trace_messages.UNKNOWN] if run.from_trace and not run.readings else []
        for reading in self._totals.readings:
            doubts += trace_messages.objections(reading, run.axes)
        if doubts:
            warn(" ".join(doubts), TraceErrorWarning)
        return self._on_scale(ends)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return (
            self._strategy.name == other._strategy.name
            and self._shape == other._shape
            and np.array_equal(self._counts, other._counts)
            and np.array_equal(self._point, other._point, equal_nan=True)
        )

    def __repr__(self) -> str:
        if self._shape:
            return f"Estimate(shape={self._shape}, complete={self._complete.sum()} events)"
        low, high = map(significant, self.interval())
        numbers = [f"{name}={significant(getattr(self, name))}" for name in _NUMBERS]
        if hasattr(self, "decision"):
            numbers = [f"decision={self.decision!r}"]
        elif not self.complete:
            numbers = ["unfinished"]
        parts = [*numbers, f"95% interval=({low}, {high})", f"draws={self.draws}"]
        if self._from_trace:
            low, high = map(significant, self._on_scale(self._total(0.95)))
            total = f"95% total interval (asymptotic)=({low}, {high})"
            parts[:2] = [parts[0], f"{total}; for the stored draws alone: {parts[1]}"]
        return f"Estimate({', '.join(parts)})"
