"""How a result is shown: as text at a prompt, and as a card in a notebook."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from typing import NamedTuple

from oddsplug._pandas import pd
from oddsplug._results import messages

# Translucent colours, and the page's own for text, so that it reads on light and dark themes.
_CARD = "border:1px solid rgba(128,128,128,.35);border-radius:6px;padding:.7em 1em"
_TABLE = "overflow-x:auto;white-space:nowrap"  # a line break must not split a number
_SMALL = "font-size:.88em;opacity:.8;margin:.4em 0"
_BOX = "border-left:4px solid rgb({0});background:rgba({0},.12);padding:.3em .7em;margin:.4em 0"
_RED, _AMBER = "220,50,47", "222,150,20"


class Display(NamedTuple):
    """`answer` comes first. `details` say what was run, and `legend` what the intervals are."""

    answer: str
    details: list[str]
    table: pd.DataFrame | None = None
    legend: str = ""
    notes: tuple[str, ...] = ()

    def as_text(self, table: str | None = None) -> str:
        table = table or ("" if self.table is None else self.table.to_string())
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join(filter(None, [self.answer, table, self.legend, *self.details, *notes]))

    def as_html(self, table: str | None = None) -> str:
        def paragraph(text: str, style: str) -> str:
            return f'<p style="{style}">{html.escape(text)}</p>' if text else ""

        routine = [note for note in self.notes if messages.is_routine(note)]
        parts = [paragraph(self.answer, "font-weight:600;margin:0 0 .5em")]
        for note in self.notes:
            if note not in routine:
                parts.append(paragraph(note, _BOX.format(_RED if "not i.i.d." in note else _AMBER)))
        table = table or ("" if self.table is None else self.table.to_html())
        parts.append(f'<div style="{_TABLE}">{table}</div>')
        parts += [paragraph(line, _SMALL) for line in (self.legend, *self.details)]
        if routine:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in routine)
            summary = f"<summary>Notes ({len(routine)})</summary>"
            parts.append(f'<details style="{_SMALL}">{summary}<ul>{items}</ul></details>')
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{_CARD}">{"".join(parts)}</div>'


class Displayed(ABC):
    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        return self._display().as_text()

    def _repr_html_(self) -> str:
        return self._display().as_html()
