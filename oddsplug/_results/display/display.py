"""How a result is shown: as text at a prompt, and as a card in a notebook."""

from __future__ import annotations

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from oddsplug._results.display.bars import Bar, BarScale
from oddsplug._util.notes import PREFIXES, Note, Severity

WIDTH = 80
_SHORTEST_LABEL, _MOST_BARS = 12, 30

# Translucent colours, and the page's own for text, so that it reads on light and dark themes.
_CARD = "border:1px solid rgba(128,128,128,.35);border-radius:6px;padding:.7em 1em"
_SCROLLING = "overflow-x:auto;white-space:nowrap"  # a line break must not split a number
_GRID = "width:auto;margin:0;border-collapse:collapse;table-layout:auto;font-size:1em"
_CELL = "text-align:left;padding:.15em 1.2em .15em 0;font-variant-numeric:tabular-nums"
_SMALL = "font-size:.88em;opacity:.8;margin:.4em 0"
_BOX = "border-left:4px solid rgb({0});background:rgba({0},.12);padding:.3em .7em;margin:.4em 0"
_STYLES = {
    Severity.ALARM: _BOX.format("220,50,47"),
    Severity.CAUTION: _BOX.format("222,150,20"),
    Severity.NOTE: _SMALL,
}


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def _shortened(label: str, width: int) -> str:
    """Both ends of a label, as either may be what tells it from the next."""
    if len(label) <= width:
        return label
    tail = (width - 3) // 2
    return f"{label[: width - 3 - tail]}...{label[len(label) - tail :]}"


def _paragraph(text: str, style: str) -> str:
    return f'<p style="{style}">{html.escape(text)}</p>' if text else ""


def _folded(title: str, content: str) -> str:
    return f'<details><summary style="{_SMALL};cursor:pointer">{title}</summary>{content}</details>'


@dataclass(frozen=True)
class Grid:
    """A small table of texts. `columns` begins with the labels, and each with its heading.

    The column headed `spare` is left out where the text would be too wide.
    """

    columns: Sequence[Sequence[str]]
    bars: Sequence[Bar | None] = ()
    spare: str = ""

    def _with_something_to_say(self) -> list[Sequence[str]]:
        return [self.columns[0], *(column for column in self.columns[1:] if any(column[1:]))]

    def as_text(self) -> str:
        labels, *columns = self._with_something_to_say()
        labels = [" ".join(label.split()) for label in labels]

        def width(column: Sequence[str]) -> int:
            return max(map(len, column))

        def room(gap: int) -> int:
            return WIDTH - sum(width(column) + gap for column in columns)

        gap = 3 if room(3) >= width(labels) else 2
        if room(gap) < width(labels):
            columns = [column for column in columns if column[0] != self.spare]
        labels = [_shortened(label, max(room(gap), _SHORTEST_LABEL)) for label in labels]
        padded = [[cell.ljust(width(column)) for cell in column] for column in (labels, *columns)]
        return "\n".join((" " * gap).join(row).rstrip() for row in zip(*padded, strict=True))

    def as_html(self) -> str:
        rows = [
            list(map(html.escape, row)) for row in zip(*self._with_something_to_say(), strict=True)
        ]
        if 1 < len(self.bars) <= _MOST_BARS and (scale := BarScale.of(filter(None, self.bars))):
            pictures = [scale.axis(), *(scale.picture(bar) if bar else "" for bar in self.bars)]
            rows = [[*row, picture] for row, picture in zip(rows, pictures, strict=True)]
        head = "".join(f'<th style="{_CELL}">{cell}</th>' for cell in rows[0])
        body = ("".join(f'<td style="{_CELL}">{cell}</td>' for cell in row) for row in rows[1:])
        lines = "".join(f"<tr>{line}</tr>" for line in body)
        return (
            f'<table style="{_GRID}"><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>'
        )


@dataclass(frozen=True)
class Display:
    """`answer` comes first. `captions` say what the intervals allow for, and what was run.

    `full_table` makes the HTML that a card folds away.
    """

    answer: str = ""
    grid: Grid | None = None
    captions: Sequence[str] = ()
    notes: Sequence[Note] = ()
    full_table: Callable[[], str] | None = None

    @property
    def _notes_in_sight(self) -> list[Note]:
        shown = (note for note in self.notes if note.severity < Severity.DETAIL)
        return sorted(dict.fromkeys(shown), key=lambda note: note.severity)

    def as_text(self) -> str:
        lines = [_wrapped(self.answer)] if self.answer else []
        if self.grid is not None:
            lines += ["", self.grid.as_text()]
        lines += map(_wrapped, filter(None, self.captions))
        lines += (_wrapped(PREFIXES[note.severity] + note) for note in self._notes_in_sight)
        return "\n".join(lines)

    def as_html(self, table: str = "") -> str:
        """`table` is HTML that stands open beneath the brief one, or in its place."""
        parts = [_paragraph(self.answer, "font-weight:600;margin:0 0 .5em")]
        if self.grid is not None:
            parts.append(f'<div style="{_SCROLLING}">{self.grid.as_html()}</div>')
        elif self.answer:
            parts.append(table)
            table = ""
        parts.append(_paragraph(" ".join(filter(None, self.captions)), _SMALL))
        parts += [_paragraph(note, _STYLES[note.severity]) for note in self._notes_in_sight]
        if table:
            parts.append(table)
        elif self.full_table is not None:
            parts.append(_folded("Full table", self.full_table()))
        if routine := [note for note in self.notes if note.severity == Severity.DETAIL]:
            items = "".join(f"<li>{html.escape(note)}</li>" for note in routine)
            parts.append(_folded(f"Notes ({len(routine)})", f'<ul style="{_SMALL}">{items}</ul>'))
        return f'<div class="tex2jax_ignore mathjax_ignore" style="{_CARD}">{"".join(parts)}</div>'


def captioned(table: str, legend: str) -> str:
    """A full table's HTML, with what its intervals are."""
    return f'<div style="{_SCROLLING}">{table}</div>{_paragraph(legend, _SMALL)}'


class Displayed(ABC):
    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        return self._display().as_text()

    def _repr_html_(self) -> str:
        return self._display().as_html()
