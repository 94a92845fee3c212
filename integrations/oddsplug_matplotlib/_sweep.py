"""The plot of a sweep or a solution, on one axes or in panels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, overload

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from oddsplug import Solution, Sweep
from oddsplug._rows import cautions_of, level_of
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing, _legend, _solution, _sweep_axes, _sweep_curves
from oddsplug_matplotlib._reading import Plotted
from oddsplug_matplotlib._sweep_table import Table, event_dims, table_of

_MOST_ACROSS, _MOST_PANELS = 3, 36


def _default_x(points: list[dict[str, Any]], col: str | None) -> str:
    """The numeric parameter with the most values."""

    def rank(name: str) -> tuple[bool, int]:
        values = {point[name] for point in points}
        return len(values) > 1 and not any(isinstance(v, str | bool) for v in values), len(values)

    names = [name for name in points[0] if name != col]
    if not names:
        raise ValueError(
            f"{col!r} is the only parameter, so it goes along the axis. Leave `col` out."
        )
    return max(names, key=rank)


def _add_legend(ax: Axes, entries: dict[str, Artist]) -> None:
    for text, artist in entries.items():  # so that a later `ax.legend()` keeps them
        artist.set_label(_drawing.literal(text))
        if artist.axes is None:
            ax.add_artist(artist)
    _legend.add(ax, entries)


def _draw_panel(
    ax: Axes, whole: Table, panel: str, plotted: Plotted, x: str, prob: float
) -> tuple[dict[str, Artist], dict[str, Artist]]:
    """Returns the legend's entries for the curves, and those for the marks."""
    margin = 0.12 if "decision" in whole.rows else 0.05  # for decisions that stand side by side
    rows = whole.rows.assign(place=_sweep_axes.set_x_axis(ax, whole.rows["x"], x, margin))
    table = whole._replace(rows=rows[rows["panel"] == panel])
    _sweep_axes.set_y_axis(ax, table.rows, plotted, plotted.references.values())
    curves = _sweep_curves.draw_curves(ax, table)
    marks = _sweep_curves.key(ax, table, plotted, prob)
    for label, value in plotted.references.items():
        marks[label] = _drawing.draw_reference(ax, value, vertical=False)
    return curves, marks


def _given_panels(ax: Any, count: int) -> list[Axes]:
    axes = list(np.ravel(ax))
    if len(axes) != count or not all(isinstance(each, Axes) for each in axes):
        raise ValueError(
            f"`col` makes {count} panels, so `ax` must hold {count} axes, as from "
            f"plt.subplots(1, {count}). Or leave `ax` out."
        )
    return axes


def _plot_panels(table: Table, plotted: Plotted, x: str, prob: float, ax: Any) -> Array:
    count, figure = len(table.panels), None
    if ax is not None:
        axes = _given_panels(ax, count)
    elif count > _MOST_PANELS:
        raise ValueError(
            f"`col` would make {count} panels, and a figure has room for {_MOST_PANELS}. Leave it "
            "out for a colour bar, or pass your own axes as `ax`."
        )
    else:
        across = count if count <= _MOST_ACROSS else math.ceil(math.sqrt(count))
        down = math.ceil(count / across)
        figure = plt.figure(figsize=(max(7.5, 3.3 * across), 1 + 2.8 * down), layout="constrained")
        axes = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    curves: dict[str, Artist] = {}
    marks: dict[str, Artist] = {}
    for each, panel in zip(axes, table.panels, strict=True):
        _drawing.mark_as_used(each)
        own_curves, own_marks = _draw_panel(each, table, panel, plotted, x, prob)
        curves, marks = curves | own_curves, marks | own_marks
        each.set_title(_drawing.literal(panel), fontsize="medium")
    _sweep_curves.add_colour_bar(axes, table)
    if figure is None:
        _legend.add(axes[-1], curves | marks)
        _legend.add_cautions(axes[-1], plotted.report.cautions)
    else:
        _legend.add_over_panels(figure, curves | marks)
        _legend.add_cautions_under_panels(figure, plotted.report.cautions)
    return np.array(axes, dtype=object)


def _plot_solution(
    ax: Axes, solution: Solution, table: Table, plotted: Plotted, prob: float, posterior: bool
) -> None:
    root, ((name,), *_) = level_of(solution), solution.sweep.points
    credible = root.interval(posterior and root.simulate is not None)
    low, high = _solution.view(solution, credible, table.rows["x"].to_numpy(float))
    curve = _solution.curve_of(solution, table.rows, low, high)
    rows = table.rows[table.rows["x"].between(low, high)]
    # A search leaves its points unfinished on purpose, so each shows the share that it saw.
    rows = rows.assign(value=rows["share"], complete=True, place=rows["x"].astype(float))
    table = table._replace(rows=rows)
    if credible is None:  # then nothing is drawn beyond the curve and the root
        drawn = [solution.low, solution.high, *rows["x"], *curve[0]]
        low, high = min(drawn), max(drawn)
    ends: pd.Series[Any] = pd.Series([low, high])
    if rows["x"].dtype.kind in "iu":
        ends = pd.Series([math.floor(low), math.ceil(high)])
    _sweep_axes.set_x_axis(ax, pd.concat([ends, rows["x"]]), name)
    known = list(curve[1]) if root.is_exact else []  # a fit's tail would flatten the points
    _sweep_axes.set_y_axis(ax, rows, plotted, [solution.probability, *known])
    _sweep_curves.draw_curves(ax, table, has_line=False)
    entries = _sweep_curves.key(ax, table, plotted, prob)
    _add_legend(
        ax,
        entries | _solution.draw(ax, solution, credible, curve, _sweep_curves.lone_colour(table)),
    )
    _legend.add_cautions(ax, cautions_of(solution))


@overload
def plot_sweep(
    sweep: Sweep | Solution,
    quantity: str | None = None,
    *,
    x: str | None = None,
    col: None = None,
    priors: Any = (),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    posterior: bool = False,
) -> Axes: ...
@overload
def plot_sweep(
    sweep: Sweep | Solution,
    quantity: str | None = None,
    *,
    x: str | None = None,
    col: str,
    priors: Any = (),
    ci_prob: float = 0.95,
    ax: Sequence[Axes] | Array | None = None,
    posterior: bool = False,
) -> Array: ...
def plot_sweep(
    sweep: Sweep | Solution,
    quantity: str | None = None,
    *,
    x: str | None = None,
    col: str | None = None,
    priors: Any = (),
    ci_prob: float = 0.95,
    ax: Any = None,
    posterior: bool = False,
) -> Axes | Array:
    """Plot a curve for each event and each value of the other parameters, with its intervals.

    A point with no events shows as an upper bound, and an unfinished one as a dashed interval. For
    draws from a trace the curve is `direct` where that is known, and the intervals are the total
    ones. Each holds for its point alone. Any cautions stand under the axes.

    Parameters
    ----------
    sweep : Sweep or Solution
        A solution shows the points that were visited near it, a curve through them, the target and
        the root's interval. It adds the credible one if that is exact, or if `posterior` is True.
    quantity : str, optional
        A key of the results. The default is the first.
    x : str, optional
        The parameter along the axis. The default is the numeric one with the most values.
    col : str, optional
        A parameter, or a dim of the events such as "event". Each of its values gets a panel, with
        a y axis of its own.
    priors : optional
        As for `summary`. Each adds its posterior median, in a band for the equal-tailed interval.
    ci_prob : float, default 0.95
        The probability of every interval.
    ax : matplotlib.axes.Axes or array of them, optional
        Where to draw. With `col`, an array with axes for each panel. The default is a new figure.
    posterior : bool, default False
        For draws from a trace, whether to add each curve's median and credible band, which is the
        uncertainty about the parameters. A dotted whisker bounds an end that was not measured.

    Returns
    -------
    matplotlib.axes.Axes or numpy.ndarray
        The axes that it drew on. With `col`, a flat array of them, in the order of the values.

    See Also
    --------
    sweep, solve : Make what it draws.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> tails = op.sweep(stats.norm(), {"c": [0, 1, 2]}, event=lambda x, c: x > c, rng=1)
    >>> ax = op.plot_sweep(tails)
    """
    solution = sweep if isinstance(sweep, Solution) else None
    sweep = sweep.sweep if isinstance(sweep, Solution) else sweep
    if not isinstance(sweep, Sweep):
        raise TypeError(
            f"`plot_sweep` needs what `sweep` or `solve` returns, not {type(sweep).__name__}."
        )
    x = _drawing.one_of("x", x or _default_x(sweep.points, col), sweep.points[0])
    if col == x or (solution and col is not None):
        raise ValueError(f"{x!r} goes along the axis, so `col` needs another parameter of a sweep.")
    # Of a search, the root's interval says all that a band at each point would.
    has_bands = posterior and not (
        solution and (level_of(solution).simulate or level_of(solution).credible)
    )
    plotted = Plotted.of(sweep, quantity, ci_prob, has_bands)
    if col is not None:
        _drawing.one_of("col", col, [*sweep.points[0], *event_dims(plotted)])
    table = table_of(sweep, plotted, x, col, priors, ci_prob)
    if col is not None:
        return _plot_panels(table, plotted, x, ci_prob, ax)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(
            "`ax` must be one Axes. For several, name the parameter of the panels as `col`."
        )
    axes = _drawing.axes_or_new(ax, 4.8)
    if solution:
        _plot_solution(axes, solution, table, plotted, ci_prob, posterior)
        return axes
    curves, marks = _draw_panel(axes, table, "", plotted, x, ci_prob)
    _sweep_curves.add_colour_bar([axes], table)
    _add_legend(axes, curves | marks)
    _legend.add_cautions(axes, plotted.report.cautions)
    return axes
