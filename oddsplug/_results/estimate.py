"""One strategy's answer."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._formulas.intervals import anytime_interval
from oddsplug._results.numbers import significant
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.rules import Threshold
from oddsplug._typing import Array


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
    decision : str
        For `Threshold` only: "below", "above" or "undecided".
    """

    def __init__(
        self,
        procedure: Procedure,
        counts: Array,
        shape: tuple[int, ...],
        shift: float = 0.0,
        trusted: bool = True,
    ) -> None:
        self._procedure, self._counts, self._shape = procedure, counts, shape
        self._shift, self._trusted = shift, trusted
        self._complete = procedure.complete(counts)
        self._successes, self._failures = procedure.totals(counts)

    def _shaped(self, values: Array) -> Any:
        return values.reshape(self._shape).copy() if self._shape else values.item()

    def _flat(self, events: slice = slice(None)) -> Estimate:
        """Some of the events, along one axis."""
        counts = self._counts[:, events]
        return Estimate(self._procedure, counts, counts.shape[1:], self._shift, self._trusted)

    @functools.cached_property
    def _point(self) -> Array:
        point = np.full((2, len(self._complete)), np.nan)
        if self._complete.any():
            point[:, self._complete] = self._procedure.point(self._counts[:, self._complete])
        if self._procedure.scale.is_log:
            point[0] += self._shift
        else:
            point *= math.exp(self._shift)
        return point

    @property
    def _interval_kinds(self) -> Array:
        return np.where(self._complete, self._procedure.interval_kind, "anytime")

    @property
    def value(self) -> Any:
        return self._shaped(self._point[0])

    @property
    def sd(self) -> Any:
        return self._shaped(self._point[1])

    @property
    def rmse_bound(self) -> Any:
        holds = self._complete & self._trusted
        return self._shaped(np.where(holds, self._procedure.rmse_bound, np.nan))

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
        strategy = self._procedure.strategy
        if not isinstance(strategy, Threshold):
            raise AttributeError(f"Only Threshold makes a `decision`, not {strategy!r}.")
        return self._shaped(strategy._decision(self._successes, self._failures, self._complete))

    def interval(self, prob: float = 0.95) -> tuple[Any, Any]:
        """The interval `(low, high)` that holds the true value with probability `prob`.

        It is exact for a finished run, and anytime-valid for an unfinished one, for `Threshold` and
        for your own strategies. For `BayesianStopping` it is the equal-tailed credible interval.
        """
        alpha, done = 1 - _checks.fraction("prob", prob), self._complete
        ends = np.empty((2, len(done)))
        if done.any():
            ends[:, done] = self._procedure.interval(self._counts[:, done], alpha)
        if not done.all():
            ends[:, ~done] = anytime_interval(self._successes[~done], self._failures[~done], alpha)
        low, high = self._procedure.scale.from_log_odds(ends + self._shift)
        return self._shaped(low), self._shaped(high)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return (
            self._procedure.name == other._procedure.name
            and self._shape == other._shape
            and np.array_equal(self._counts, other._counts)
            and np.array_equal(self._point, other._point, equal_nan=True)
        )

    def __repr__(self) -> str:
        if self._shape:
            return f"Estimate(shape={self._shape}, complete={self._complete.sum()} events)"
        low, high = map(significant, self.interval())
        if hasattr(self, "decision"):
            head = f"decision={self.decision!r}"
        elif self.complete:
            numbers = ("value", "sd", "rmse_bound")
            head = ", ".join(f"{name}={significant(getattr(self, name))}" for name in numbers)
        else:
            head = "unfinished"
        return f"Estimate({head}, 95% interval=({low}, {high}), draws={self.draws})"
