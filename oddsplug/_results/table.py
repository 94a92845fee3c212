"""Tables of estimates."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oddsplug._pandas import pd
from oddsplug._results.estimate import Estimate
from oddsplug._results.numbers import interval_columns
from oddsplug._typing import Array


class Display(NamedTuple):
    title: str
    table: pd.DataFrame
    notes: list[str]

    def as_text(self) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([self.title, self.table.to_string(), *notes])

    def as_html(self) -> str:
        items = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self.title)}</b></p>'
            f"{self.table.to_html()}{f'<ul>{items}</ul>' if items else ''}</div>"
        )


def stacked(parts: Sequence[Mapping[Any, Any]]) -> pd.DataFrame:
    """The rows of each part in turn. A column that a part lacks is blank there."""
    columns = {}
    for name in dict.fromkeys(
        name for part in sorted(parts, key=len, reverse=True) for name in part
    ):
        blank = "" if name == "decision" else np.nan
        own = [np.broadcast_to(part.get(name, blank), len(part["estimate"])) for part in parts]
        columns[name] = np.concatenate(own)
    return pd.DataFrame(columns)


def with_total(columns: dict[str, Any], total: Array, mcse: Array, prob: float) -> dict[str, Any]:
    """The total comes before the interval that is true of the stored draws alone."""
    ends = dict(zip(interval_columns(prob, "total"), total, strict=True))
    return {"estimate": columns["estimate"]} | ends | columns | {"mcse_trace": mcse}


def estimate_columns(flat: Estimate, ci_prob: float) -> dict[str, Any]:
    """The columns that describe an estimate, with a row for each event."""
    columns = {
        "estimate": flat.value,
        "sd": flat.sd,
        **dict(zip(interval_columns(ci_prob), flat.interval(ci_prob), strict=True)),
        "interval": flat.interval_kind,
        "rmse_bound": flat.rmse_bound,
        "draws": flat.draws,
    }
    if not flat._from_trace:
        return columns
    scale = flat._strategy._scale
    total = scale.from_log_odds(flat._total(ci_prob))
    return with_total(columns, total, flat._totals.mcse(scale)[flat._events], ci_prob)


def all_columns(flat: Estimate) -> dict[str, Any]:
    """With the counts too, for an export."""
    names = ["successes", "failures", "complete", *["decision"] * hasattr(flat, "decision")]
    return estimate_columns(flat, 0.95) | {name: getattr(flat, name) for name in names}


def index_in_row_order(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Like `set_index`, but with levels in order of appearance, so that look-ups need no sort."""
    codes, levels = zip(*(table[name].factorize() for name in columns), strict=True)
    return table.drop(columns=columns).set_axis(pd.MultiIndex(levels, codes, names=columns))


def as_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The same data, shown to three significant digits."""
    from oddsplug._results.frame import Table

    return Table(frame)
