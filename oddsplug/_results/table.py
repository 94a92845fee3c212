"""Tables of estimates."""

from __future__ import annotations

from typing import Any, cast

import pandas as pd

from oddsplug._results.estimate import Estimate
from oddsplug._results.numbers import interval_columns, significant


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

    def __repr__(self) -> str:
        with _display_options():
            return super().__repr__()

    def _repr_html_(self) -> Any:
        with _display_options():
            return cast(Any, super())._repr_html_()

    def to_string(self, *args: Any, **options: Any) -> Any:
        with _display_options():
            return super().to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        with _display_options():
            return super().to_html(*args, **options)


def estimate_columns(flat: Estimate, ci_prob: float) -> dict[str, Any]:
    """The columns that describe an estimate, with a row for each event."""
    return {
        "estimate": flat.value,
        "sd": flat.sd,
        **dict(zip(interval_columns(ci_prob), flat.interval(ci_prob), strict=True)),
        "interval": flat._interval_kinds,
        "rmse_bound": flat.rmse_bound,
        "draws": flat.draws,
    }


def index_in_row_order(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Like `set_index`, but with levels in order of appearance, so that look-ups need no sort."""
    codes, levels = zip(*(table[name].factorize() for name in columns), strict=True)
    return table.drop(columns=columns).set_axis(pd.MultiIndex(levels, codes, names=columns))
