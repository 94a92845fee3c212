"""The text around the axes: the legend above them, and any cautions below."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredOffsetbox, DrawingArea
from matplotlib.transforms import Bbox

from oddsplug_matplotlib._drawing import SMALL_FONT, is_small, literal, size_in_points

# Marks that share a label stand side by side.
Entries: TypeAlias = Mapping[str, Artist | tuple[Artist, ...]]

_LETTER, _HANDLE = 0.53, 4.5  # the widths of a letter, and of a mark with its gaps, in font sizes
_MOST_LINES_ABOVE = 6
_MOST_CAUTIONS, _LONGEST_CAUTION, _LINE_LENGTH = 3, 240, 115


def _letters_across(ax: Axes) -> int:
    """How many letters of `SMALL_FONT` fit across the axes and their tick labels."""
    return max(int(size_in_points(ax)[0] / (0.45 * SMALL_FONT)), 20)


def _columns(labels: Sequence[str], width: float, font: float | str) -> int:
    """The most columns that fit in so many points."""
    room = width / FontProperties(size=font).get_size_in_points()
    lengths = np.array([max(map(len, label.split("\n"))) for label in labels])
    for columns in range(len(labels), 1, -1):
        widths = [_LETTER * part.max() + _HANDLE for part in np.array_split(lengths, columns)]
        if sum(widths) <= room:
            return columns
    return 1


def _with_a_footnote(labels: list[str]) -> tuple[list[str], str]:
    """The closing brackets that most labels share are written once."""
    endings = [match[1] for label in labels if (match := re.search(r" \(([^()]*)\)$", label))]
    shared = max(endings, key=endings.count, default="")
    if endings.count(shared) < 2:
        return labels, ""
    return [label.replace(f" ({shared})", "*") for label in labels], f"* {shared}"


def _style(marks: Sequence[Any]) -> dict[str, Any]:
    most = max(len(mark) if isinstance(mark, tuple) else 1 for mark in marks)
    return {
        "handler_map": {tuple: HandlerTuple(ndivide=None, pad=0.5)},
        "handlelength": max(2.0, 1.3 * min(most, 4)),
        "columnspacing": 1.5,
    }


def _keep_room_above(ax: Axes, points: float) -> None:
    """A layout that saw the legend itself would narrow the axes for it, over and over."""
    room = AnchoredOffsetbox(
        "lower center", pad=0, borderpad=0, child=DrawingArea(1, points), frameon=False
    )
    room.set_bbox_to_anchor(Bbox.from_bounds(0.5, 1, 0, 0), ax.transAxes)
    room.set_clip_on(False)
    ax.add_artist(room)


def _add_small(ax: Axes, marks: list[Any], labels: list[str]) -> None:
    """Above the axes if that leaves them room, and else inside."""
    labels, footnote = _with_a_footnote(labels)
    if footnote:
        marks, labels = [*marks, Line2D([], [], linestyle="")], [*labels, footnote]
    labels = [textwrap.fill(label, _letters_across(ax) - 2) for label in labels]
    width, height = size_in_points(ax)
    columns = _columns(labels, 1.25 * width, SMALL_FONT)
    style: dict[str, Any] = _style(marks)
    style |= {"fontsize": SMALL_FONT, "labelspacing": 0.2, "borderaxespad": 0}
    style |= {"handletextpad": 0.6, "markerscale": 0.6, "ncols": columns, "columnspacing": 0.8}
    parts = np.array_split([label.count("\n") + 1 for label in labels], columns)
    needed = 1.25 * SMALL_FONT * max(part.sum() for part in parts) + 5
    if needed < 0.7 * height and not ax.get_title():
        # From the right, so that it spreads over the tick labels and not over a neighbour.
        style |= {"loc": "lower right", "bbox_to_anchor": (1, 1), "frameon": False}
        _keep_room_above(ax, needed)
    else:
        style |= {"loc": "best", "framealpha": 0.6}
    ax.legend(marks, labels, **style).set_in_layout(False)


def add(ax: Axes, entries: Entries) -> None:
    """Above the axes. It goes inside them if a title is there, and beside them if it is long."""
    marks: list[Any] = list(entries.values())
    labels = list(map(literal, entries))
    if is_small(ax):
        _add_small(ax, marks, labels)
        return
    columns = _columns(labels, size_in_points(ax)[0], "small")
    style = _style(marks) | {"fontsize": "small", "frameon": False}
    if ax.get_title():
        ax.legend(marks, labels, **style | {"frameon": True}, loc="best", framealpha=0.6)
    elif math.ceil(len(labels) / columns) <= _MOST_LINES_ABOVE:
        ax.legend(marks, labels, **style, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1))
    else:
        labels = [textwrap.fill(label, 28) for label in labels]
        ax.legend(marks, labels, **style, loc="upper left", bbox_to_anchor=(1, 1))


def add_over_panels(figure: Figure, entries: Entries) -> None:
    marks: list[Any] = list(entries.values())
    labels = list(map(literal, entries))
    columns = _columns(labels, 68 * figure.get_figwidth(), "small")
    style = _style(marks) | {"fontsize": "small", "frameon": False, "ncols": columns}
    figure.legend(marks, labels, **style, loc="outside upper center")


def _caution_text(cautions: Sequence[str], most: int, longest: int, width: int) -> str:
    lines = [
        textwrap.fill(textwrap.shorten(caution, longest, placeholder=" …"), width)
        for caution in cautions[:most]
    ]
    if len(cautions) > most:
        lines.append(f"`summary` shows {len(cautions) - most} more.")
    return literal("\n".join(lines))


def add_cautions(ax: Axes, cautions: Sequence[str]) -> None:
    """Under the axes, so that they stay with the picture wherever it is pasted."""
    if not cautions:
        return
    place: dict[str, Any] = {"xytext": (0, -4), "textcoords": "offset points", "va": "top"}
    under_label = ("axes fraction", ax.xaxis.label)
    if is_small(ax):
        width = int(0.8 * _letters_across(ax))
        text = _caution_text(cautions, 1, 2 * width - 8, width)
        ax.annotate(
            text, (1, 0), xycoords=under_label, fontsize=SMALL_FONT, ha="right", ma="left", **place
        )
    else:
        width = min(_LINE_LENGTH, int(size_in_points(ax)[0] / 4))
        text = _caution_text(cautions, _MOST_CAUTIONS, _LONGEST_CAUTION, width)
        ax.annotate(text, (0, 0), xycoords=under_label, fontsize="x-small", **place)


def add_cautions_under_panels(figure: Figure, cautions: Sequence[str]) -> None:
    if cautions:
        text = _caution_text(cautions, _MOST_CAUTIONS, _LONGEST_CAUTION, _LINE_LENGTH)
        figure.supxlabel(text, x=0.02, ha="left", fontsize="x-small")
