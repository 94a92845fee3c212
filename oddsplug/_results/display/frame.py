"""The DataFrame that every table is. Importing this imports pandas, so it is done on first use."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from oddsplug._results.display.display import Display, captioned
from oddsplug._util.notes import Note, grave_notes_as_text, notes_from_text
from oddsplug._util.rounding import significant


def _is_default(option: str, *defaults: object) -> bool:
    return pd.get_option(f"display.{option}") in defaults


class Table(pd.DataFrame):
    """A DataFrame that shows significant digits. Its numbers stay unrounded."""

    @property
    def _constructor(self) -> type[Table]:
        return Table

    def _describe(
        self,
        notes: Sequence[Note],
        opening: Callable[[], Display] | None = None,
        figures: Mapping[float, str] | None = None,
    ) -> None:
        """Only the whole table opens with the brief answer. A slice keeps its gravest notes.

        `figures` has the text of any numbers that the brief answer gives too.
        """
        vars(self).update(_opening=opening, _notes=notes, _figures=figures)
        if cautions := grave_notes_as_text(notes):
            self.attrs["doubts"] = cautions

    def _notes_to_show(self) -> Sequence[Note]:
        inherited = notes_from_text(self.attrs.get("doubts", ""))
        return cast(Sequence[Note], vars(self).get("_notes", inherited))

    @property
    def _legend(self) -> str:
        """Which error the intervals are, unless a slice has left them all out."""
        has_interval = any(name in self.columns for name in self.attrs.get("intervals", "").split())
        return str(self.attrs["legend"]) if has_interval else ""

    def _options(self) -> Any:
        """Our own display options, for each that the user has left at pandas' default."""
        options: dict[str, Any] = {"html.use_mathjax": False}  # so "$5 to $10" stays text
        figures = vars(self).get("_figures")
        if figures and _is_default("float_format", None) and _is_default("precision", 6):
            options["float_format"] = lambda value: figures.get(value) or significant(value)
        elif _is_default("float_format", None) and self.attrs.get("is_rounded"):
            options["float_format"] = "{:.15g}".format
        elif _is_default("float_format", None) and _is_default("precision", 6):
            options["float_format"] = significant
        if _is_default("max_columns", 0, 20):
            options["max_columns"] = None
        if _is_default("width", 80):
            options["expand_frame_repr"] = False
        pairs = ((f"display.{name}", value) for name, value in options.items())
        return pd.option_context(*(part for pair in pairs for part in pair))

    def round(self, *args: Any, **options: Any) -> Any:
        """Round as pandas does, and from then on show every digit that is left."""
        rounded = super().round(*args, **options)
        rounded.attrs["is_rounded"] = 1  # netCDF has no booleans
        return rounded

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
        with self._options():
            table = super().__repr__()
        opening = vars(self).get("_opening")
        if opening is None:
            parts = [table, Display(captions=[self._legend], notes=self._notes_to_show()).as_text()]
        elif (shown := opening()).grid is None:  # the table stands in its place
            rest = replace(shown, answer="", captions=[self._legend, *shown.captions])
            parts = [Display(shown.answer).as_text(), "", table, rest.as_text()]
        else:
            parts = [shown.as_text(), "", table, Display(captions=[self._legend]).as_text()]
        return "\n".join(parts).rstrip()

    def _repr_html_(self) -> Any:
        with self._options():
            page = cast(Any, super())._repr_html_()
        opening = vars(self).get("_opening")
        shown = opening() if opening else Display(notes=self._notes_to_show())
        if not page or not (opening or shown.notes or self._legend):
            return page
        return shown.as_html(captioned(page, self._legend))

    def to_string(self, *args: Any, **options: Any) -> Any:
        with self._options():
            return super().to_string(*args, **options)

    def to_html(self, *args: Any, **options: Any) -> Any:
        with self._options():
            return super().to_html(*args, **options)
