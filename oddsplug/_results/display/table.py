"""Typed rows as pandas tables, and as the columns of an export."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from oddsplug._results.analysis.rows import DIRECT, POSTERIOR, SEQUENTIAL, USUAL, Row, Rows
from oddsplug._traces.posterior.model import PARAMETERS
from oddsplug._util.labels import labelled, unused
from oddsplug._util.pandas import pd
from oddsplug._util.rounding import interval_columns
from oddsplug._util.typing import Array

TRACE_LEGEND = (
    "Every interval is Monte Carlo error. total: for the model, with the trace's error "
    "(asymptotic). sd, ci and rmse_bound of a simulated row: for the stored draws alone."
)
_OTHER_ROWS = "Other rows: Monte Carlo error. total: with the trace's error (asymptotic)."
OF_THE_DECISION = (
    "The interval is from the Threshold's trials. The full `summary` has that of each estimate."
)
USUAL_LEGEND = "The usual t interval assumes a set number of draws, and no rare value unseen."
_MONTE_CARLO_LEGEND = "Every interval is Monte Carlo error, which more draws would reduce."


def _ends(ends: Array, prob: float, prefix: str) -> dict[str, Array]:
    return dict(zip(interval_columns(prob, prefix), ends, strict=True))


def _columns(row: Row, prob: float) -> dict[str, Any]:
    """The total interval comes before the one that is true of the stored draws alone."""
    columns: dict[str, Any] = {"estimate": row.estimate}
    if row.total is not None:
        columns |= _ends(row.total, prob, "total")
    columns |= {"sd": row.sd, **_ends(row.ends, prob, "ci"), "interval": row.kind}
    columns |= {"rmse_bound": row.rmse_bound, "draws": row.draws}
    if row.total is not None:
        columns["mcse_trace"] = row.mcse_trace
    return columns


def _table_columns(row: Row, prob: float) -> dict[str, Any]:
    columns = _columns(row, prob)
    if row.decision is not None:
        columns["decision"] = row.decision
    if row.order is not None:
        columns["p_first_greater"] = row.order.probability
        if row.order.is_simulated:
            columns |= {"p_first_greater_lb": row.order.least, "p_first_greater_ub": row.order.most}
    return columns


def export_columns(methods: Mapping[str, Row], prob: float) -> dict[str, Array]:
    """One quantity's estimate and counts, and `direct` if that is among its methods."""
    row = methods[SEQUENTIAL]
    assert row.counts is not None
    columns = _columns(row, prob)
    if row.usual is None:  # shares have no counts
        columns |= {"successes": row.counts[0], "failures": row.counts[1]}
    columns["complete"] = row.complete
    if row.decision is not None:
        columns["decision"] = row.decision
    if row.usual is not None:
        columns |= _ends(row.usual.ends, prob, USUAL)
    if DIRECT in methods:
        columns[DIRECT] = methods[DIRECT].estimate
        columns |= _ends(methods[DIRECT].interval, prob, DIRECT)
    return columns


def _stacked(parts: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """The rows of each part in turn. A column that a part lacks is blank there."""
    columns, lengths = {}, [len(part["quantity"]) for part in parts]
    widest_first = sorted(parts, key=len, reverse=True)
    for name in dict.fromkeys(name for part in widest_first for name in part):
        blank = "" if name == "decision" else np.nan
        pieces = zip((part.get(name, blank) for part in parts), lengths, strict=True)
        columns[name] = np.concatenate([x if np.ndim(x) else np.full(n, x) for x, n in pieces])
    return columns


def index_in_row_order(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Like `set_index`, but with levels in order of appearance, so that look-ups need no sort."""
    codes, levels = zip(*(table[name].factorize() for name in columns), strict=True)
    return table.drop(columns=columns).set_axis(pd.MultiIndex(levels, codes, names=columns))


def as_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The same data, shown to three significant digits."""
    from oddsplug._results.display.frame import Table  # it imports pandas

    return Table(frame)


def _with_legend(
    table: pd.DataFrame, legend: str, prob: float, prefixes: Sequence[str]
) -> pd.DataFrame:
    """pandas hands `attrs` on to a slice, which shows the legend if it has one of the intervals."""
    names = (name for prefix in prefixes for name in interval_columns(prob, prefix))
    table.attrs.update(legend=legend, intervals=" ".join(names))
    return table


def _interleaved(methods: Mapping[str, Row], prob: float, labels: list[str]) -> dict[str, Any]:
    """One quantity's rows, with each event's methods together."""
    parts = [
        _table_columns(row, prob) | {"method": method, "quantity": labels}
        for method, row in methods.items()
    ]
    if len(parts) == 1:
        return parts[0]
    order = np.arange(len(parts) * len(labels)).reshape(len(parts), -1).T.ravel()
    return {name: column[order] for name, column in _stacked(parts).items()}


def full_table(points: Sequence[Rows], says_which_error: bool) -> pd.DataFrame:
    """A row for each point, quantity, event and method."""
    first, parts, settings = points[0], [], []
    for rows in points:
        for name, methods in rows.quantities.items():
            labels = labelled(name, rows.axes)[rows.events]
            parts.append(part := _interleaved(methods, rows.prob, labels))
            settings += [rows.point] * len(part["quantity"])
    columns, index = _stacked(parts), pd.DataFrame(settings)
    legend = TRACE_LEGEND if "mcse_trace" in columns else _MONTE_CARLO_LEGEND
    if USUAL in columns["method"]:
        legend += f" {USUAL_LEGEND}"
    if says_which_error:
        word = "parameters" if first.uncertainty == PARAMETERS else "prediction"
        columns["uncertainty"] = np.where(columns["method"] == POSTERIOR, word, "Monte Carlo")
        legend = f"posterior: {first.uncertainty}. {_OTHER_ROWS}"
    for level in "quantity", "method":
        index[unused(level, first.point)] = columns.pop(level)
    table = as_table(
        pd.DataFrame(columns).set_axis(index_in_row_order(index, [*index.columns]).index)
    )
    if says_which_error:
        table.attrs.update(has_posterior=1, uncertainty=first.uncertainty)
    return _with_legend(table, legend, first.prob, ("total", "ci"))


def _brief_frame(rows: Rows, kind: str) -> pd.DataFrame:
    columns: dict[str, object] = dict(rows.estimates)
    for prefix, row in ("mc", rows.monte_carlo), (kind, rows.credible):
        if row is not None:
            columns |= _ends(row.interval, rows.prob, prefix)
    if rows.best.usual is not None:
        columns |= _ends(rows.best.usual.ends, rows.prob, USUAL)
    if rows.deciding is not None:
        columns["decision"] = rows.deciding.decision
    return pd.DataFrame(columns)


def _brief_index(points: Sequence[Rows]) -> pd.Index:
    names: list[str] = []
    for name in max((rows.label_names for rows in points), key=len):
        names.append(unused(name, names))
    labels = [label + ("",) * (len(names) - len(label)) for rows in points for label in rows.labels]
    if not names:
        return pd.Index(["event"])
    if len(names) == 1:
        return pd.Index([label for (label,) in labels], name=names[0])
    return index_in_row_order(pd.DataFrame(labels, columns=names), names).index


def brief_table(points: Sequence[Rows], kind: str) -> pd.DataFrame:
    """A row for each point and event."""
    first, frames = points[0], [_brief_frame(rows, kind) for rows in points]
    table = as_table(pd.concat(frames).set_axis(_brief_index(points)))
    table.attrs["uncertainty"] = first.uncertainty
    parts = [f"The intervals are those of {next(iter(first.answers))}."]
    if any(rows.monte_carlo is not None for rows in points):
        parts.append("mc: Monte Carlo error.")
    if any(rows.interval_is_of_another_strategy for rows in points):
        parts.append(OF_THE_DECISION)
    if first.monte_carlo is not None and (prior := first.monte_carlo.applied_prior):
        parts.append(f"That is a credible interval, under the prior {prior}.")
    if first.best.usual is not None:
        parts.append(USUAL_LEGEND)
    if any(rows.credible is not None for rows in points):
        parts.append(f"{kind}: {first.uncertainty}.")
    return _with_legend(table, " ".join(parts), first.prob, ("mc", kind))


def level_table(
    name: str, value: float, monte_carlo: Any, credible: Any, prob: float
) -> pd.DataFrame:
    """The one row of a solution. Each interval is a pair, and `credible` may be None."""
    columns, legend = {"estimate": value} | _ends(monte_carlo, prob, "mc"), "mc: Monte Carlo error."
    if credible is not None:
        columns |= _ends(credible, prob, "eti")
        legend += f" eti: {PARAMETERS}."
    table = as_table(pd.DataFrame(columns, index=pd.Index([name], name="parameter")))
    return _with_legend(table, legend, prob, ("mc", "eti"))
