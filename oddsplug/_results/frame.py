"""The DataFrame that every table is. Importing this imports pandas, so it is done on first use."""

from __future__ import annotations

from typing import Any, cast

import pandas as pd

from oddsplug._results import messages
from oddsplug._results.display import Display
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

    def _display(self) -> Display:
        """What to show. Only the whole table from `summary` has a headline; a slice has none."""
        answer, notes = vars(self).get("_answer", ("", ()))
        return Display(answer, [], None, messages.legend(self), notes)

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
            return self._display().as_text(super().__repr__())

    def _repr_html_(self) -> Any:
        with _display_options():
            page, shown = cast(Any, super())._repr_html_(), self._display()
        return shown.as_html(page) if page and (shown.answer or shown.legend) else page

    def to_string(self, *args: Any, **options: Any) -> Any:
        with _display_options():
            return super().to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        with _display_options():
            return super().to_html(*args, **options)
