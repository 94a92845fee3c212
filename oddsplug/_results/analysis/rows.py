"""The typed rows that every view reads: table, text, card, plots and exports."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from oddsplug._stats.scales import ODDS, PROBABILITY, SCALES
from oddsplug._traces.posterior.credible import Order
from oddsplug._traces.posterior.model import PARAMETERS
from oddsplug._util.labels import Axes, Label, shape_of
from oddsplug._util.points import Point
from oddsplug._util.typing import Array

DIRECT, SEQUENTIAL, POSTERIOR = "direct", "sequential", "posterior"
USUAL = "t"
_LEADING = ("probability", "odds", "log_odds", "log_probability")


@dataclass(frozen=True, eq=False)
class Row:
    """One method's figures for one quantity. Each array has the events on its last axis.

    `quantity` is a key of the result, and `meaning` is its scale or, for a pair, its measure.
    `method` is "direct", "sequential", "posterior" or a prior's name. On a trace `ends` is about
    the stored draws alone, and `total` about the model.
    """

    quantity: str
    meaning: str
    method: str
    estimate: Array
    sd: Array
    ends: Array
    kind: Array | str  # of the interval
    draws: Array | int
    total: Array | None = None
    mcse_trace: Array | float = math.nan
    rmse_bound: Array | float = math.nan
    # Of a run:
    counts: Array | None = None  # the successes and the failures
    complete: Array | None = None
    decision: Array | None = None
    prior: str = ""  # under which the estimate and the interval are a posterior's
    usual: Row | None = None  # for shares, their mean with the t interval
    # Of the model's posterior:
    is_bound: Array | None = None  # for each end, whether a simulation left it unmeasured
    simulations_needed: Array | None = None  # at each stored draw, to measure such an end
    median: Array | None = None
    order: Order | None = None
    probability_above: Array | None = None  # that p is above the threshold of a decision
    effective_draws: float = math.nan  # behind that share
    # Of the model's own rows, the odds of `estimate` with all their digits, if that is near 1:
    odds_estimate: Array | None = field(default=None, repr=False)

    @property
    def interval(self) -> Array:
        """The interval that is about the model."""
        return self.ends if self.total is None else self.total

    @property
    def unmeasured_ends(self) -> Array:
        return np.zeros(self.ends.shape, dtype=bool) if self.is_bound is None else self.is_bound

    @property
    def is_ratio(self) -> bool:
        return self.meaning in ("risk_ratio", "odds_ratio")

    @property
    def applied_prior(self) -> str:
        """A run that was cut short has an anytime-valid interval, which rests on no prior."""
        return self.prior if np.any(self.complete) else ""

    @property
    def title(self) -> str:
        """Its quantity, with the scale if a strategy's name does not give that."""
        if self.quantity.endswith(self.meaning) or self.decision is not None:
            return self.quantity
        return f"{self.quantity} ({self.meaning})"

    @property
    def is_alternative(self) -> bool:
        """Whether its strategy estimates under a name of its own, as a Bayesian one does."""
        return self.method == SEQUENTIAL and self.decision is None and self.quantity != self.meaning

    def on_scale(self, name: str) -> Row:
        """Its estimate and intervals on another scale. A pair's row stays as it is."""
        if self.meaning not in SCALES or self.meaning == name:
            return self

        def moved(values: Array) -> Array:
            with np.errstate(all="ignore"):
                return SCALES[name].from_log_odds(SCALES[self.meaning].to_log_odds(values))

        return replace(
            self,
            meaning=name,
            estimate=moved(self.estimate),
            sd=np.full(len(self.estimate), np.nan),
            ends=moved(self.ends),
            total=None if self.total is None else moved(self.total),
            median=None if self.median is None else moved(self.median),
        )

    def as_probability(self) -> Row:
        """On the scale of p. A share of 0 or 1 is then no figure."""
        if self.meaning not in SCALES:
            return self
        row = self.on_scale(PROBABILITY.name)
        value, (low, high) = row.estimate, row.interval
        unmeasured = ((value == 0) & (high > 0)) | ((value == 1) & (low < 1))
        return replace(row, estimate=np.where(unmeasured, np.nan, value))

    @property
    def odds(self) -> Array:
        """Those of this very probability, so that a line never contradicts itself."""
        if self.odds_estimate is not None:
            return np.where(np.isnan(self.estimate), np.nan, self.odds_estimate)
        with np.errstate(divide="ignore"):
            return ODDS.of(self.estimate)


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of one point, for some of its `events`. A lone result is at the empty point."""

    point: Point
    axes: Axes
    events: slice
    prob: float
    rows: tuple[Row, ...]
    uncertainty: str = PARAMETERS  # what the method `posterior` shows
    is_simulated: bool = False  # whether the method `direct` is
    is_point: bool = False  # whether a point estimate stands in for the trace

    def __len__(self) -> int:
        return len(self.rows[0].estimate)

    @functools.cached_property
    def quantities(self) -> dict[str, dict[str, Row]]:
        """The rows by quantity and method."""
        by_quantity: dict[str, dict[str, Row]] = {}
        for row in self.rows:
            by_quantity.setdefault(row.quantity, {})[row.method] = row
        return by_quantity

    @property
    def side_by_side(self) -> list[Row]:
        """Each strategy's estimates, if there are several and one is an alternative."""
        rows = [row for row in self.rows if row.method == SEQUENTIAL and row.decision is None]
        return rows if len(rows) > 1 and any(row.is_alternative for row in rows) else []

    @property
    def labels(self) -> list[tuple[Label, ...]]:
        """Each event's label, after the point's values."""
        cells = itertools.product(*(axis.labels for axis in self.axes))
        first, last, _ = self.events.indices(math.prod(shape_of(self.axes)))
        return [(*self.point.values(), *cell) for cell in itertools.islice(cells, first, last)]

    @property
    def label_names(self) -> list[str]:
        return [*self.point, *(axis.name for axis in self.axes)]

    @functools.cached_property
    def leading(self) -> dict[str, Row]:
        """The quantity to lead with: the one with the most estimates, and then the probability."""

        def rank(methods: dict[str, Row]) -> tuple[int, int]:
            meaning = next(iter(methods.values())).meaning
            missing = np.isnan(methods[SEQUENTIAL].estimate).sum() if SEQUENTIAL in methods else 0
            return int(missing), _LEADING.index(meaning) if meaning in _LEADING else 0

        return min(self.quantities.values(), key=rank)

    @functools.cached_property
    def best(self) -> Row:
        """The answer: the probability or a pair's leading measure, by the best method."""
        return best_of(self.leading).as_probability()

    @property
    def deciding(self) -> Row | None:
        return next((row for row in self.rows if row.decision is not None), None)

    @property
    def monte_carlo(self) -> Row | None:
        """The row whose Monte Carlo interval goes with the answer, or made its decision."""
        if self.deciding is not None:
            return self.deciding
        return None if self.best.method == POSTERIOR else self.best

    @property
    def interval_is_of_another_strategy(self) -> bool:
        """Whether a decision's interval stands beside the estimate of another strategy."""
        is_of_another = self.best.method == SEQUENTIAL and self.best.decision is None
        return self.deciding is not None and is_of_another

    @functools.cached_property
    def credible(self) -> Row | None:
        return self.leading[POSTERIOR].as_probability() if POSTERIOR in self.leading else None

    @property
    def answers(self) -> dict[str, Array]:
        """The probability and its odds, or a pair's measures. The first is that of `best`."""
        return self._answers(self.best)

    @property
    def estimates(self) -> dict[str, Array]:
        """The same as numbers to work with, among which a share of 0 or 1 keeps its value."""
        return self._answers(best_of(self.leading).on_scale(PROBABILITY.name))

    def _answers(self, best: Row) -> dict[str, Array]:
        if best.meaning in SCALES:
            return {"probability": best.estimate, "odds": best.odds}
        names = [best.quantity, *(name for name in self.quantities if not name.startswith("log_"))]
        return {name: self.quantities[name][best.method].estimate for name in names}


def best_of(methods: dict[str, Row]) -> Row:
    return next(methods[method] for method in (DIRECT, SEQUENTIAL, POSTERIOR) if method in methods)
