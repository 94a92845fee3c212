"""Tables of estimates."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from oddsplug._results import trace_messages
from oddsplug._results.estimate import Estimate
from oddsplug._results.numbers import interval_columns, significant
from oddsplug._typing import Array


def _display_options() -> Any:
    # Without MathJax a label such as "$5 to $10" stays text.
    return pd.option_context(
        "display.float_format",
        significant,
        "display.html.use_mathjax",
        False,
        "display.max_columns",
        None,
        "display.expand_frame_repr",
        False,
    )


class Table(pd.DataFrame):
    """A DataFrame that shows significant digits. Its numbers stay unrounded."""

    @property
    def _constructor(self) -> type[Table]:
        return Table

    @property
    def _legend(self) -> str:
        has_total = any(re.fullmatch(r"total[\d.]+_[lu]b", str(name)) for name in self.columns)
        return trace_messages.LEGEND if has_total else ""

    def __repr__(self) -> str:
        with _display_options():
            return "\n".join(filter(None, [super().__repr__(), self._legend]))

    def _repr_html_(self) -> Any:
        with _display_options():
            page = cast(Any, super())._repr_html_()
        return f"{page}<p>{html.escape(self._legend)}</p>" if page and self._legend else page

    def to_string(self, *args: Any, **options: Any) -> Any:
        with _display_options():
            return super().to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        with _display_options():
            return super().to_html(*args, **options)


class Display(NamedTuple):
    title: str
    table: Table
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
    scale = flat._procedure.scale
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
