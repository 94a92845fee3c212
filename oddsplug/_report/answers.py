"""The best figure for each event or point, picked from the rows of the full table."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from oddsplug._analysis.model_rows import Columns
from oddsplug._labels import Label
from oddsplug._pandas import pd
from oddsplug._report.table import Rows, as_table, index_in_row_order, unused
from oddsplug._rounding import interval_columns
from oddsplug._scales import ODDS, PROBABILITY, SCALES
from oddsplug._typing import Array

_LEADING = ("probability", "odds", "log_odds", "log_probability")


class Figure(NamedTuple):
    """An estimate and its interval, or bounds on that. Each has an entry for each event."""

    value: Array
    low: Array
    high: Array
    is_bound: Array

    @classmethod
    def of(cls, columns: Columns, prob: float) -> Figure:
        """A row's figure, with the interval that is about the model."""
        low, high = interval_columns(prob, "total" if "mcse_trace" in columns else "ci")
        is_bound = np.broadcast_to(np.equal(columns["interval"], "bound"), len(columns[low]))
        return cls(columns["estimate"], columns[low], columns[high], is_bound)

    def as_probability(self, meaning: str) -> Figure:
        """The same on the scale of p, unless it is a pair's. A share of 0 or 1 is no figure."""
        if meaning not in SCALES:
            return self
        value, low, high = np.array(self[:3], dtype=float)
        if meaning != PROBABILITY.name:
            with np.errstate(all="ignore"):
                log_odds = SCALES[meaning].to_log_odds(np.array([value, low, high]))
            value, low, high = PROBABILITY.from_log_odds(log_odds)
        unmeasured = ((value == 0) & (high > 0)) | ((value == 1) & (low < 1))
        return Figure(np.where(unmeasured, np.nan, value), low, high, self.is_bound)


def leading_name(rows: Rows) -> str:
    """The quantity to lead with: the one that has the most estimates, and then the probability."""

    def rank(name: str) -> tuple[int, int]:
        methods, meaning = rows.quantities[name], rows.meaning(name)
        estimates = methods.get("sequential", {}).get("estimate", ())
        return int(np.isnan(estimates).sum()), _LEADING.index(meaning) if meaning in _LEADING else 0

    return min(rows.quantities, key=rank)


def deciding_columns(rows: Rows) -> Columns | None:
    found = (methods.get("sequential", {}) for methods in rows.quantities.values())
    return next((columns for columns in found if "decision" in columns), None)


def best_method(methods: Mapping[str, Columns]) -> str:
    return next(method for method in ("direct", "sequential", "posterior") if method in methods)


def _odds(rows: Rows, method: str, probability: Array) -> Array:
    """Those of this very probability, so that a line never contradicts itself."""
    if method == "direct" and "odds" in rows.quantities:  # the same, with more digits near 1
        odds = rows.quantities["odds"]["direct"]["estimate"]
        return np.where(np.isnan(probability), np.nan, odds)
    with np.errstate(divide="ignore"):
        return ODDS.of(probability)


class Answers(NamedTuple):
    """One point's answers. The intervals are those of the first of the `values`."""

    labels: list[tuple[Label, ...]]
    names: list[str]  # of the parts of a label
    values: dict[str, Array]
    monte_carlo: Figure | None
    posterior: Figure | None
    decisions: Array | None

    @classmethod
    def of(cls, rows: Rows, prob: float) -> Answers:
        name = leading_name(rows)
        methods, meaning = rows.quantities[name], rows.meaning(name)
        method = best_method(methods)
        figure = Figure.of(methods[method], prob).as_probability(meaning)
        if meaning in SCALES:
            values = {"probability": figure.value, "odds": _odds(rows, method, figure.value)}
        else:
            measures = [name, *(own for own in rows.quantities if not own.startswith("log_"))]
            values = {own: rows.quantities[own][method]["estimate"] for own in measures}
        posterior = None
        if "posterior" in methods:
            posterior = Figure.of(methods["posterior"], prob).as_probability(meaning)
        monte_carlo, decisions = None if method == "posterior" else figure, None
        if (deciding := deciding_columns(rows)) is not None:
            monte_carlo, decisions = Figure.of(deciding, prob), deciding["decision"]
        cells = itertools.product(*(axis.labels for axis in rows.axes))
        first, last, _ = rows.events.indices(math.prod(len(axis.labels) for axis in rows.axes))
        labels = [(*rows.point.values(), *cell) for cell in itertools.islice(cells, first, last)]
        names = [*rows.point, *(axis.name for axis in rows.axes)]
        return cls(labels, names, values, monte_carlo, posterior, decisions)


def _frame(answers: Answers, prob: float, kind: str) -> pd.DataFrame:
    columns: dict[str, object] = dict(answers.values)
    for prefix, figure in ("mc", answers.monte_carlo), (kind, answers.posterior):
        if figure is not None:
            columns |= zip(interval_columns(prob, prefix), (figure.low, figure.high), strict=True)
    if answers.decisions is not None:
        columns["decision"] = answers.decisions
    return pd.DataFrame(columns)


def _index(answers: Sequence[Answers]) -> pd.Index:
    names: list[str] = []
    for name in max((own.names for own in answers), key=len):
        names.append(unused(name, names))
    labels = [label + ("",) * (len(names) - len(label)) for own in answers for label in own.labels]
    if not names:
        return pd.Index(["event"])
    if len(names) == 1:
        return pd.Index([label for (label,) in labels], name=names[0])
    return index_in_row_order(pd.DataFrame(labels, columns=names), names).index


def brief_table(answers: Sequence[Answers], prob: float, kind: str) -> pd.DataFrame:
    """What `summary(kind="brief")` returns."""
    frames = [_frame(own, prob, kind) for own in answers]
    return as_table(pd.concat(frames).set_axis(_index(answers)))
