"""A calibration table against p."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from oddsplug._rows import SEQUENTIAL
from oddsplug_matplotlib import _drawing, _labels, _legend
from oddsplug_matplotlib._strategy_names import short_names

_LABELS = {
    "rmse": "RMSE",
    "bias": "bias",
    "coverage": "coverage",
    "width": "mean interval width",
    "draws": "mean draws",
    "efficiency": "efficiency",
}
_MARKERS = "osDP*Xh"
_LINE_STYLES: Sequence[Any] = ("-", "--", "-.", (0, (3, 1, 1, 1, 1, 1)))


def _draw_curve(ax: Axes, curve: pd.DataFrame, metric: str, **look: Any) -> None:
    p, values, band = curve["p"], curve[metric], 2 * curve[f"{metric}_mcse"]
    finite, colour = values.where(np.isfinite(values)), look["color"]
    ax.plot(p, finite, **look)
    ax.fill_between(p, finite - band, finite + band, color=colour, alpha=0.2, linewidth=0)
    for edge, arrow, where in (1, "^", values == np.inf), (0, "v", values == -np.inf):
        style = {"transform": ax.get_xaxis_transform(), "color": colour, **_drawing.AT_EDGE}
        ax.plot(p[where], np.full(where.sum(), edge), arrow, scaley=False, **style)


def _draw_curves(ax: Axes, rows: pd.DataFrame, metric: str) -> dict[str, Artist]:
    """Colour tells the strategies apart, and the line's style the priors. Returns their keys."""
    strategies = rows["strategy"].astype(str) if "strategy" in rows else ""
    rows = rows.assign(strategy=strategies, method=rows.get("method", SEQUENTIAL))
    names, methods = short_names(list(rows["strategy"].unique())), list(rows["method"].unique())
    colours_are_methods = len(names) == 1 or len(methods) > len(_LINE_STYLES)
    by_colour: dict[str, Artist] = {}
    by_style: dict[str, Artist] = {}
    taken = _drawing.colours_taken(ax)
    curves = rows.groupby(["strategy", "method"], sort=False)
    for number, ((strategy, method), curve) in enumerate(curves):
        name, prior = names[str(strategy)], "" if method == SEQUENTIAL else f"{method} prior"
        hue, dash = list(names).index(str(strategy)), methods.index(method)
        if colours_are_methods:
            name, hue, dash = ", ".join(filter(None, [name, prior])) or SEQUENTIAL, number, 0
        colour = _drawing.strategy_colour(taken + hue)
        if len(names) == 1 and prior:
            colour = _drawing.prior_colour(methods.index(method) - (SEQUENTIAL in methods))
        look: dict[str, Any] = {"color": colour, "marker": _MARKERS[hue % len(_MARKERS)], "ms": 4}
        _draw_curve(ax, curve.sort_values("p"), metric, linestyle=_LINE_STYLES[dash], **look)
        by_colour[name] = Line2D([], [], **look)
        if not colours_are_methods and methods != [SEQUENTIAL]:
            key = Line2D([], [], color="grey", linestyle=_LINE_STYLES[dash])
            by_style[prior or SEQUENTIAL] = key
    return by_colour | by_style


def plot_calibration(table: pd.DataFrame, metric: str = "rmse", *, ax: Axes | None = None) -> Axes:
    """Plot one column of a calibration against p, in a band of two standard errors.

    A strategy goes by its `name`, if it has one. An infinite value shows as an arrow at the edge.

    Parameters
    ----------
    table : pandas.DataFrame
        What `calibrate` returned, or some of its rows.
    metric : {"rmse", "bias", "coverage", "width", "draws", "efficiency"}, default "rmse"
        The column to plot.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    See Also
    --------
    calibrate : Make the table.

    Examples
    --------
    >>> import oddsplug as op
    >>> table = op.calibrate(op.Odds(rmse=0.2), p=[0.01, 0.1, 0.5], replications=1000, rng=1)
    >>> ax = op.plot_calibration(table, "coverage")
    """
    _drawing.one_of("metric", metric, tuple(_LABELS))
    if not isinstance(table, pd.DataFrame) or "p" not in table.index.names or metric not in table:
        raise TypeError("`plot_calibration` needs the table that `calibrate` returns.")
    if any(isinstance(p, str) for p in table.index.get_level_values("p")):
        raise ValueError("This table is an average over p, so it has no curve. Print it instead.")
    ax, rows = _drawing.axes_or_new(ax, 4.8), table.reset_index()
    entries = _draw_curves(ax, rows, metric)
    references = {
        "rmse": ("guarantee", rows["rmse_bound"].dropna().unique() if "rmse_bound" in rows else []),
        "bias": ("no bias", [0]),
        "coverage": ("nominal", [table.attrs["ci_prob"]] if "ci_prob" in table.attrs else []),
        "efficiency": ("Wolfowitz's bound", [1]),
    }
    label, heights = references.get(metric, ("", []))
    for height in heights:
        entries[label] = _drawing.draw_reference(ax, height, vertical=False)
    if np.isinf(rows[metric]).any():
        entries["infinite"] = Line2D([], [], color=_drawing.ink(), linestyle="", marker="^")
    entries[f"±2 SE {_labels.MONTE_CARLO}"] = Line2D(
        [], [], color=_drawing.ink(), alpha=0.2, linewidth=8, solid_capstyle="butt"
    )
    positive = rows[metric][np.isfinite(rows[metric])]
    if metric in ("rmse", "width", "draws") and positive.max() > 10 * positive.min() > 0:
        ax.set_yscale("log")
    _drawing.set_probability_axis(ax)
    ax.set(xlabel="true p", ylabel=_LABELS[metric])
    _legend.add(ax, entries)
    return ax
