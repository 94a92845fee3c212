"""A calibration table against p."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from oddsplug_matplotlib import _drawing

_LABELS = {
    "rmse": "RMSE",
    "bias": "bias",
    "coverage": "coverage",
    "width": "mean interval width",
    "draws": "mean draws",
    "efficiency": "efficiency",
}
_MARKERS = "osD^vP*"


def plot_calibration(table: pd.DataFrame, metric: str = "rmse", *, ax: Axes | None = None) -> Axes:
    """Plot one column of a calibration against p, in a band of two standard errors.

    An infinite value shows as an arrow at the edge.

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
    keys = [key for key in ("strategy", "method") if key in rows]
    groups = rows.groupby(keys, sort=False) if keys else [((metric,), rows)]
    entries: dict[str, Artist] = {}
    for number, (names, group) in enumerate(groups):
        curve = group.sort_values("p")
        p, values, band = curve["p"], curve[metric], 2 * curve[f"{metric}_mcse"]
        finite = values.where(np.isfinite(values))
        (line,) = ax.plot(p, finite, marker=_MARKERS[number % len(_MARKERS)], markersize=4)
        colour = line.get_color()
        ax.fill_between(p, finite - band, finite + band, color=colour, alpha=0.2, linewidth=0)
        for edge, arrow, where in (1, "^", values == np.inf), (0, "v", values == -np.inf):
            style = {"transform": ax.get_xaxis_transform(), "color": colour, **_drawing.AT_EDGE}
            ax.plot(p[where], np.full(where.sum(), edge), arrow, scaley=False, **style)
        entries[
            "\n+ ".join(str(name) for name in names if name != "sequential") or "sequential"
        ] = line
    references = {
        "rmse": ("guarantee", rows["rmse_bound"].dropna().unique() if "rmse_bound" in rows else []),
        "bias": ("no bias", [0]),
        "coverage": ("nominal", [table.attrs["ci_prob"]] if "ci_prob" in table.attrs else []),
        "efficiency": ("Wolfowitz's bound", [1]),
    }
    label, heights = references.get(metric, ("", []))
    for height in heights:
        entries[label] = ax.axhline(height, color=_drawing.ink(), linestyle=":", linewidth=1.2)
    if np.isinf(rows[metric]).any():
        entries["infinite"] = Line2D([], [], color=_drawing.ink(), linestyle="", marker="^")
    positive = rows[metric][np.isfinite(rows[metric])]
    if metric in ("rmse", "width", "draws") and positive.max() > 10 * positive.min() > 0:
        ax.set_yscale("log")
    _drawing.set_probability_axis(ax)
    ax.set(xlabel="true p", ylabel=_LABELS[metric])
    _drawing.add_legend(ax, entries, "beside")
    return ax
