"""The DataFrame that every table is. Importing this imports pandas, so it is done on first use."""

from __future__ import annotations

import html
import re
from typing import Any, cast

import pandas as pd

from oddsplug._results import trace_messages
from oddsplug._results.rounding import significant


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

    def reset_index(self, *args: Any, **options: Any) -> Any:
        """Where a swept parameter has the name of one of our columns, ours gains an underscore."""
        clashes = {name: f"{name}_" for name in self.columns if name in self.index.names}
        if not clashes or options.get("drop") or options.get("allow_duplicates"):
            return super().reset_index(*args, **options)
        if options.get("inplace"):
            self.rename(columns=clashes, inplace=True)
            return super().reset_index(*args, **options)
        return self.rename(columns=clashes).reset_index(*args, **options)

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
