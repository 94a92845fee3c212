"""The scales, limits and ticks of a sweep's plot."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing
from oddsplug_matplotlib._reading import Plotted
from oddsplug_matplotlib._sweep_table import value_text


def _set_text_ticks(ax: Axes, texts: list[str]) -> None:
    """Level if they fit. Else they are turned, then made smaller, and at last thinned."""
    room = _drawing.size_in_points(ax)[0] / len(texts)
    size = FontProperties(size=mpl.rcParams["xtick.labelsize"]).get_size_in_points()
    style: dict[str, Any] = {}
    every = 1
    if 0.62 * size * max(map(len, texts)) > room:
        size = _drawing.SMALL_FONT if _drawing.is_small(ax) else 0.85 * size
        angle = 40 if room > 1.8 * size else 90
        size = max(min(size, room / 1.15), _drawing.SMALL_FONT)
        every = math.ceil(size / room)
        style = {"rotation": angle, "rotation_mode": "anchor", "ha": "right", "fontsize": size}
        style["va"] = "center" if angle == 90 else "top"
    labels = [_drawing.literal(text) for text in texts[::every]]
    ax.set_xticks(range(0, len(texts), every), labels, **style)


def set_x_axis(ax: Axes, values: pd.Series[Any], name: str, margin: float = 0.05) -> Array:
    """Returns the places of the values. Text, and an infinite value, go at even steps."""
    ax.set_xlabel(_drawing.literal(name.replace("_", " ")))
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        places, labels = values.factorize(sort=values.dtype.kind == "f")
        _set_text_ticks(ax, [value_text(label) for label in labels])
        ax.set_xlim(-0.5, len(labels) - 0.5)
        return np.asarray(places, dtype=float)
    distinct = np.unique(values)

    def unevenness(places: Array) -> float:
        return float(np.diff(places).std() / np.diff(places).mean())

    wide = len(distinct) > 2 and distinct[-1] >= 8 * distinct[0] > 0
    if wide and unevenness(np.log(distinct)) < unevenness(distinct):
        ax.set_xscale("log")
        if distinct[-1] < 300 * distinct[0]:  # too few powers of ten to read by
            ax.xaxis.set_major_locator(
                ticker.LogLocator(subs=(1, 3) if _drawing.is_small(ax) else (1, 2, 5))
            )
            ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif values.dtype.kind in "iu":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if len(distinct) > 1:  # Matplotlib 3.10 scales a log axis wrongly to vertical lines
        scale = ax.xaxis.get_transform()
        first, last = scale.transform(distinct[[0, -1]].astype(float))
        margins = margin * (last - first) * np.array([-1, 1])
        ax.set_xlim(*scale.inverted().transform(margins + np.array([first, last])))
    return values.to_numpy(float)


def _y_scale(meaning: str, typical: Array) -> str:
    """A log axis is for values that a linear one would press against its end."""
    if _drawing.is_linear(meaning) or not len(typical):
        return "linear"
    if meaning == "probability" and typical.min() > 0.5:
        return "logit" if np.quantile(1 - typical, 1 / 3) < (1 - typical).max() / 20 else "linear"
    is_pressed = np.quantile(typical, 1 / 4) < typical.max() / 20
    return "log" if is_pressed or typical.min() < typical.max() / 300 else "linear"


def set_y_axis(ax: Axes, rows: pd.DataFrame, plotted: Plotted, marked: Iterable[float]) -> None:
    """Wide enough for the intervals, and for the `marked` values."""
    values = rows["value"].mask(rows["always"], rows["low"])
    typical = values.mask(rows["never"]).fillna(rows["high"]).to_numpy(float)
    kind = _y_scale(plotted.meaning, typical[np.isfinite(typical)])
    ax.set_yscale(kind)
    transform = ax.yaxis.get_transform()
    figures = rows.filter(regex=r"^((band )?(low|high)|median)$| [012]$")
    ends = np.append(figures.to_numpy(float).ravel(), list(marked))
    inside = (
        np.isfinite(ends) & ((kind == "linear") | (ends > 0)) & ((kind != "logit") | (ends < 1))
    )
    if inside.any():
        low, high = transform.transform(np.array([ends[inside].min(), ends[inside].max()]))
        margin = 0.06 * (high - low) or 0.5
        below = margin * (2 if rows["never"].any() else 1)
        ax.set_ylim(*transform.inverted().transform(np.array([low - below, high + margin])))
    if kind == "linear" and np.abs(ax.get_ylim()).max() < 1e-4:  # the legend hides a common factor
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.3g}"))
    ax.set_ylabel(_drawing.axis_name(plotted.title))
    ax.grid(alpha=0.25, linewidth=0.6)
