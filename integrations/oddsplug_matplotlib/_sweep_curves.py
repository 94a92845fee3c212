"""A sweep's curves, with their intervals and bands, and the legend that explains them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import cm, colors, patheffects, transforms
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType, LineStyleType

from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing, _labels
from oddsplug_matplotlib._reading import Plotted
from oddsplug_matplotlib._sweep_table import LINE_STYLES, Table

_MARKERS = "osDPX*h"
_PRIOR_STYLES = ("--", ":", "-.")
_DECISION_MARKERS = {"above": "P", "below": "X", "undecided": "o"}
_MOST_IN_A_CYCLE, _MOST_TICKS = 10, 24
_BESIDE, _WIDEST_GROUP = 9, 36  # in points


def _bounds_only(ax: Axes, rows: pd.DataFrame) -> tuple[Array, Array]:
    """The points that show as an upper bound, and those that show as a lower one."""
    never = rows["never"]
    if "decision" in rows:  # whose whole interval is drawn, whatever its trials were
        return np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    has_no_place = rows["value"].isna() | (ax.get_yscale() != "linear")
    return never.to_numpy(), (rows["always"] & ~never & has_no_place).to_numpy()


def _unmeasured(rows: pd.DataFrame, end: str) -> Array:
    return rows[f"{end} is bound"].eq(True).to_numpy()


def _draw_band(ax: Axes, rows: pd.DataFrame, joined: bool, colour: ColorType) -> None:
    """Each half is shaded where its end was measured. Elsewhere a whisker runs to the bound."""
    x, (bottom, top) = rows["place"].to_numpy(), ax.get_ylim()
    median = rows["median"].to_numpy(float)
    median = np.where(median >= bottom, median, np.nan)
    middle = np.where(np.isnan(median), rows["band high"], median)
    middle = np.clip(middle, rows["band low"].to_numpy(float), rows["band high"].to_numpy(float))
    middle = np.clip(middle, bottom, top)
    for end, arrow in ("low", "v"), ("high", "^"):
        values, is_bound = rows[f"band {end}"].to_numpy(float), _unmeasured(rows, end)
        edge = np.clip(values, bottom, top)
        if joined:
            is_shaded = ~is_bound & ~np.isnan(median)
            ax.fill_between(x, middle, edge, is_shaded, color=colour, alpha=0.2, linewidth=0)
            ax.plot(x, np.where(is_bound, np.nan, edge), color=colour, alpha=0.6, linewidth=0.7)
        # A point between two bounds has no stretch of band to show its end.
        is_alone = np.append(True, is_bound[:-1]) & np.append(is_bound[1:], True)
        bars = ~is_bound & (is_alone | (not joined))
        ax.vlines(x[bars], middle[bars], edge[bars], colour, alpha=0.25, linewidth=8)
        ax.vlines(x[is_bound], middle[is_bound], edge[is_bound], colour, "dotted", linewidth=1.2)
        is_open = (values < bottom) | (values > top)
        look: dict[str, Any] = {"color": colour, **_drawing.AT_EDGE}
        ax.plot(x[is_open], edge[is_open], arrow, markersize=6, **look)
        ax.plot(x[is_bound & ~is_open], edge[is_bound & ~is_open], "_", markersize=8, **look)
    marks: dict[str, Any] = _drawing.hollow() | {
        "marker": "d",
        "markersize": 5,
        "markeredgewidth": 1,
    }
    ax.plot(x, median, color=colour, ls="--" if joined else "", lw=1.2, zorder=1.9, **marks)


def _decision_look() -> dict[str, Any]:
    return _drawing.hollow() | {"markersize": 9, "markeredgewidth": 1, "zorder": 3}


def _places_of_decisions(rows: pd.DataFrame, low: Array, high: Array) -> Array:
    """On `direct` where that is known, and else as near to the threshold as the interval goes."""
    share, threshold = np.clip(rows["share"].to_numpy(), low, high), rows["threshold"].to_numpy()
    cases = [rows["is direct"], rows["decision"] == "above", rows["decision"] == "below"]
    return np.select(cases, [share, np.maximum(low, threshold), np.minimum(high, threshold)], share)


def _draw_curve(
    ax: Axes,
    rows: pd.DataFrame,
    priors: list[str],
    joined: bool,
    has_line: bool,
    shift: float,
    **style: Any,
) -> Line2D:
    """`shift` moves the intervals and the decisions sideways, by so many points."""
    beside = ax.transData
    if shift:
        beside += transforms.ScaledTranslation(shift / 72, 0, ax.figure.dpi_scale_trans)
    x, colour = rows["place"].to_numpy(), style["color"]
    low, high = (np.clip(rows[end].to_numpy(float), *ax.get_ylim()) for end in ("low", "high"))
    never, always = _bounds_only(ax, rows)
    plain, done = ~never & ~always, rows["complete"].to_numpy()
    shown = np.where(plain, rows["value"].to_numpy(float), np.nan)
    style["linestyle"] = style["linestyle"] if joined and has_line else ""
    if "decision" in rows:  # whose own trials give no estimate, as they stopped at a boundary
        shown = np.where(rows["is direct"], np.clip(rows["share"].to_numpy(), low, high), np.nan)
        style["marker"] = ""
    (line,) = ax.plot(x, shown, linewidth=1.2, markersize=4, **style)
    if "decision" in rows:
        place = _places_of_decisions(rows, low, high)
        for decision, marker in _DECISION_MARKERS.items():
            decided = (rows["decision"] == decision).to_numpy()
            ax.plot(
                x[decided],
                place[decided],
                marker,
                color=colour,
                transform=beside,
                **_decision_look(),
                **_drawing.AT_EDGE,
            )
    bars: tuple[tuple[Array, LineStyleType], ...] = (
        (plain & done, "solid"),
        (plain & ~done, "dashed"),
    )
    for chosen, dashes in bars:
        whiskers = ax.vlines(x[chosen], low[chosen], high[chosen], colour, dashes, linewidth=1.2)
        whiskers.set_transform(beside)
    for bounded, ends, arrow in (never, high, "v"), (always, low, "^"):
        ax.plot(
            x[bounded], ends[bounded], arrow, color=colour, markerfacecolor="none", markersize=6
        )
    for number, prior in enumerate(priors):
        median, *ends = (rows[f"{prior} {k}"] for k in range(3))
        ax.plot(x, median, _PRIOR_STYLES[number % 3] if joined else "_", color=colour, linewidth=1)
        if joined:
            ax.fill_between(x, ends[0], ends[1], color=colour, alpha=0.12, linewidth=0)
    return line


def key(ax: Axes, table: Table, plotted: Plotted, prob: float) -> dict[str, Artist]:
    """The legend's entries for what the marks mean."""
    rows, ink, alarmed = table.rows, _drawing.ink(), plotted.is_alarmed
    hollow: dict[str, Any] = {"color": ink, "linestyle": "", "markerfacecolor": "none"}
    entries: dict[str, Artist] = {}
    if rows["complete"].any():
        entries[table.interval] = Line2D([], [], marker="|", markersize=10, **hollow)
    if "band low" in rows:
        colour = _drawing.POSTERIOR_COLOUR if len(table.colours) == 1 else ink
        solid = {"dash_offset": 0, "dash_list": None}
        shading = patheffects.withStroke(linewidth=7, foreground=colour, alpha=0.25, dashes=solid)
        band = Line2D([], [], color=colour, path_effects=[shading], linestyle="--", linewidth=1.2)
        entries[_labels.posterior(prob, plotted.uncertainty)] = band
        if (_unmeasured(rows, "low") | _unmeasured(rows, "high")).any():
            entries["end not measured: a bound"] = Line2D([], [], color=colour, linestyle=":")
    never, always = _bounds_only(ax, rows)
    if never.any():
        entries["no events: upper bound"] = Line2D([], [], marker="v", **hollow)
    if always.any():
        entries["no failures: lower bound"] = Line2D([], [], marker="^", **hollow)
    if not rows["complete"].all():
        label = _labels.NOT_VALID if alarmed else _labels.interval("anytime", prob)
        entries[f"unfinished, {label}"] = Line2D([], [], color=ink, linestyle="--")
    for decision in rows["decision"].unique() if "decision" in rows else ():
        marker = _DECISION_MARKERS[decision]
        entries[f"decision: {decision}"] = Line2D(
            [], [], color=ink, linestyle="", marker=marker, **_decision_look()
        )
    for number, prior in enumerate(table.priors):
        entries[_labels.under_prior(prior, alarmed=alarmed)] = Line2D(
            [], [], color=ink, ls=_PRIOR_STYLES[number % 3], lw=1
        )
    return entries


def lone_colour(table: Table) -> ColorType:
    """A lone curve has the colour that its bar has in the other plots."""
    return _drawing.DIRECT_COLOUR if table.rows["is direct"].all() else _drawing.ink()


def _shades(table: Table) -> colors.Colormap:
    return colors.ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, len(table.colours))))


def draw_curves(ax: Axes, table: Table, has_line: bool = True) -> dict[str, Artist]:
    """Colour tells one parameter apart, and the line's style another. Returns the legend's keys."""
    rows, shades = table.rows, _shades(table)
    few, numeric = len(table.colours) <= _MOST_IN_A_CYCLE, rows["x"].dtype.kind in "iuf"
    curves = rows.groupby(["colour", "style"], sort=False)
    by_colour: dict[str, Artist] = {}
    by_style: dict[str, Artist] = {}
    for number, ((name, style), curve) in enumerate(curves):
        if not numeric:  # side by side, as no line tells them apart
            curve = curve.assign(place=curve["place"] + 0.4 * ((number + 0.5) / len(curves) - 0.5))
        hue, dash = table.colours.index(str(name)), table.styles.index(str(style))
        colour: ColorType = _drawing.COLOURS[hue] if few else shades(hue)
        band = colour
        if len(table.colours) == 1:
            colour, band = lone_colour(table), _drawing.POSTERIOR_COLOUR
        if not has_line and colour == _drawing.ink():  # so that the fitted curve stands out
            colour = "grey"
        marker = _MARKERS[dash if style else hue % len(_MARKERS) * few]
        look: dict[str, Any] = {"marker": marker, "linestyle": LINE_STYLES[dash]}
        ordered = curve.sort_values("place")
        shift = 0.0
        if numeric and "decision" in rows and not rows["is direct"].any():
            # Their marks all lie near the threshold, and would hide each other.
            shift = min(_BESIDE, _WIDEST_GROUP / len(curves)) * (number - (len(curves) - 1) / 2)
        line = _draw_curve(
            ax, ordered, table.priors, numeric, has_line, shift, color=colour, **look
        )
        if "band low" in rows:
            _draw_band(ax, ordered, numeric, band)
        if name and few:
            is_own_key = not style and "decision" not in rows
            by_colour[str(name)] = line if is_own_key else Line2D([], [], color=colour)
        if style:
            by_style[str(style)] = Line2D([], [], color=_drawing.ink(), markersize=4, **look)
    return by_colour | by_style


def add_colour_bar(axes: Sequence[Axes], table: Table) -> None:
    """If the curves are too many for a legend."""
    names = table.colours
    if len(names) <= _MOST_IN_A_CYCLE:
        return
    is_small = _drawing.is_small(axes[0])
    scale = cm.ScalarMappable(colors.Normalize(-0.5, len(names) - 0.5), _shades(table))
    ticks = range(0, len(names), math.ceil(len(names) / (8 if is_small else _MOST_TICKS)))
    bar = axes[0].figure.colorbar(scale, ax=axes[0] if len(axes) == 1 else list(axes))
    labels = [_drawing.literal(names[k]) for k in ticks]
    bar.set_ticks(ticks, labels=labels, fontsize=_drawing.SMALL_FONT if is_small else "small")
