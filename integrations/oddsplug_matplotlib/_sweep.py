"""A sweep's curves, with their intervals."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import cm, colors, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from oddsplug import Solution, Sweep
from oddsplug._rows import (
    DIRECT,
    POSTERIOR,
    SEQUENTIAL,
    Row,
    best_of,
    event_names,
    level_of,
    shown_axes,
)
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing
from oddsplug_matplotlib._reading import Plotted, quantiles_by_prior

_MARKERS = "osDPX*h"
_PRIOR_STYLES = ("--", ":", "-.")
_LINE_STYLES = ("-", "--", ":", "-.")
_DECISION_MARKERS = {"above": "P", "below": "X", "undecided": "o"}
_MOST_IN_A_CYCLE, _MOST_ABOVE, _MOST_TICKS = 10, 4, 24
_NEAR_SOLUTION = 3  # widths of its interval, on each side


class _Table(NamedTuple):
    """`rows` has one for each point and event. `priors` names the posteriors among its columns."""

    rows: pd.DataFrame
    priors: list[str]
    title: str
    scale: str
    interval: str
    threshold: float | None  # about which a `Threshold` decided


def _text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _columns(methods: dict[str, Row]) -> dict[str, Any]:
    """One point's figures: `direct` where it is known, and else the run's own."""
    run, best = methods[SEQUENTIAL], best_of(methods)
    successes, failures = np.asarray(run.counts)
    is_direct = best is not run
    columns = {
        "value": best.estimate,
        "low": best.interval[0],
        "high": best.interval[1],
        "is direct": is_direct,
        "complete": np.asarray(run.complete) | is_direct,
        "never": (successes == 0) & (not is_direct),
        "always": (failures == 0) & (not is_direct),
        "share": best.estimate if is_direct else successes / np.maximum(successes + failures, 1),
    }
    if run.usual is not None:  # the counts of shares are rounded
        columns["share"] = run.usual.estimate
    if run.decision is not None:
        columns["decision"] = run.decision
    if (posterior := methods.get(POSTERIOR)) is not None:
        columns["band"] = np.where(posterior.unmeasured_ends.any(axis=0), "bounds", POSTERIOR)
        columns["band low"], columns["band high"] = posterior.interval
        columns["band centre"] = posterior.median
    return columns


def _ranks(values: list[Any]) -> dict[Any, int]:
    """Numbers go by size, and text as it came."""
    distinct = list(dict.fromkeys(values))
    if not any(isinstance(value, str) for value in distinct):
        distinct.sort()
    return {value: rank for rank, value in enumerate(distinct)}


def _table(sweep: Sweep, plotted: Plotted, x: str, priors: Any, prob: float) -> _Table:
    points, quantity = sweep.points, plotted.quantity
    results = [sweep.sel(**point) for point in points]
    others = [k for k in points[0] if k != x and len({point[k] for point in points}) > 1]
    parts = []
    kinds: set[str] = set()
    names: dict[str, None] = {}
    ranks = {name: _ranks([point[name] for point in points]) for name in others}
    order: dict[str, int] = {}  # of each parameter's values and of the events, by their texts
    at_points = zip(points, results, plotted.by_point, plotted.report.findings, strict=True)
    for point, result, methods, findings in at_points:
        run = methods[SEQUENTIAL]
        if DIRECT not in methods and not np.any(run.draws):
            continue
        setting = [f"{name} = {_text(point[name])}" for name in others]
        labels = event_names(shown_axes(findings.axes))
        order |= {text: ranks[k][point[k]] for text, k in zip(setting, others, strict=True)}
        for label in labels:
            order.setdefault(label, len(order))
        curves = [(*setting, *filter(None, [label])) for label in labels]
        columns = _columns(methods) | {"x": point[x]}
        columns["colour"] = [curve[:-1] or curve for curve in curves]
        columns["style"] = [curve[-1:] if len(curve) > 1 else () for curve in curves]
        probabilities = _drawing.eti_probabilities(prob)
        for prior, quantiles in quantiles_by_prior(result, probabilities, priors, quantity).items():
            names[prior] = None
            columns |= {f"{prior} {k}": values for k, values in enumerate(quantiles.total)}
        parts.append(pd.DataFrame(columns))
        kinds.update(np.ravel(run.kind)[run.complete])
    if not parts:
        raise ValueError("No point of this sweep has any trial yet, so there is nothing to draw.")
    rows, first = pd.concat(parts, ignore_index=True), results[0][quantity]
    alarmed = next((result for result in results if result.alarms), None)
    label = _drawing.interval_label(alarmed or results[0], min(kinds, default="anytime"), prob)
    if rows["is direct"].all():
        label = _drawing.model_label(DIRECT, prob)
    elif alarmed is None and any(result.from_trace for result in results):
        label = _drawing.total_label(prob)
    if (its_prior := plotted.by_point[0][SEQUENTIAL].prior) and not rows["is direct"].all():
        label = f"prior {its_prior}, {label}"
    if rows["style"].nunique() > len(_LINE_STYLES):
        rows[["colour", "style"]] = rows[["style", "colour"]].to_numpy()
    if rows["style"].nunique() > len(_LINE_STYLES):
        rows["colour"], rows["style"] = rows["style"] + rows["colour"], [()] * len(rows)
    rows = rows.sort_values(
        ["colour", "style"],
        key=lambda column: column.map(lambda texts: tuple(order[text] for text in texts)),
        kind="stable",
    )
    for key in "colour", "style":
        rows[key] = rows[key].map(", ".join)
    threshold = getattr(first, "level", None)
    return _Table(rows, list(names), plotted.title, first.scale, label, threshold)


def _default_x(points: list[dict[str, Any]]) -> str:
    """The numeric parameter with the most values."""

    def rank(name: str) -> tuple[bool, int]:
        values = {point[name] for point in points}
        return len(values) > 1 and not any(isinstance(v, str | bool) for v in values), len(values)

    return max(points[0], key=rank)


def _set_x_axis(ax: Axes, values: pd.Series[Any], name: str) -> Array:
    """Returns the places of the values. Text, and an infinite value, go at even steps."""
    ax.set_xlabel(_drawing.literal(name.replace("_", " ")))
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        places, labels = values.factorize(sort=values.dtype.kind == "f")
        ax.set_xticks(range(len(labels)), [_drawing.literal(_text(label)) for label in labels])
        ax.set_xlim(-0.5, len(labels) - 0.5)
        return np.asarray(places, dtype=float)
    distinct = np.unique(values)

    def unevenness(places: Array) -> float:
        return float(np.diff(places).std() / np.diff(places).mean())

    wide = len(distinct) > 2 and distinct[-1] >= 8 * distinct[0] > 0
    if wide and unevenness(np.log(distinct)) < unevenness(distinct):
        ax.set_xscale("log")
        if distinct[-1] < 300 * distinct[0]:  # too few powers of ten to read by
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
            ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif values.dtype.kind in "iu":
        ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if len(distinct) > 1:  # Matplotlib 3.10 scales a log axis wrongly to vertical lines
        scale = ax.xaxis.get_transform()
        first, last = scale.transform(distinct[[0, -1]].astype(float))
        margins = 0.05 * (last - first) * np.array([-1, 1])
        ax.set_xlim(*scale.inverted().transform(margins + np.array([first, last])))
    return values.to_numpy(float)


def _y_scale(table: _Table, typical: Array) -> str:
    """A log axis is for values that a linear one would press against its end."""
    if _drawing.is_linear(table.scale) or not len(typical):
        return "linear"
    if table.scale == "probability" and typical.min() > 0.5:
        return "logit" if np.quantile(1 - typical, 1 / 3) < (1 - typical).max() / 20 else "linear"
    is_pressed = np.quantile(typical, 1 / 4) < typical.max() / 20
    return "log" if is_pressed or typical.min() < typical.max() / 300 else "linear"


def _set_y_axis(ax: Axes, table: _Table) -> None:
    rows = table.rows
    values = rows["value"].mask(rows["always"], rows["low"])
    typical = values.mask(rows["never"]).fillna(rows["high"]).to_numpy(float)
    kind = _y_scale(table, typical[np.isfinite(typical)])
    ax.set_yscale(kind)
    transform = ax.yaxis.get_transform()
    ends = rows.filter(regex=r"^(band )?(low|high)$| [012]$").to_numpy(float).ravel()
    ends = np.append(ends, table.threshold or np.nan)
    inside = (
        np.isfinite(ends) & ((kind == "linear") | (ends > 0)) & ((kind != "logit") | (ends < 1))
    )
    if inside.any():
        low, high = transform.transform(np.array([ends[inside].min(), ends[inside].max()]))
        margin = 0.06 * (high - low) or 0.5
        below = margin * (2 if rows["never"].any() else 1)
        ax.set_ylim(*transform.inverted().transform(np.array([low - below, high + margin])))
    ax.set_ylabel(_drawing.axis_name(table.title))
    ax.grid(alpha=0.25, linewidth=0.6)


def _bounds_only(ax: Axes, rows: pd.DataFrame) -> tuple[Array, Array]:
    """The points that show as an upper bound, and those that show as a lower one."""
    never = rows["never"]
    has_no_place = rows["value"].isna() | (ax.get_yscale() != "linear")
    return never.to_numpy(), (rows["always"] & ~never & has_no_place).to_numpy()


def _draw_curve(
    ax: Axes, rows: pd.DataFrame, priors: list[str], joined: bool, **style: Any
) -> Line2D:
    x, colour = rows["place"].to_numpy(), style["color"]
    low, high = (np.clip(rows[end].to_numpy(float), *ax.get_ylim()) for end in ("low", "high"))
    never, always = _bounds_only(ax, rows)
    plain, done = ~never & ~always, rows["complete"].to_numpy()
    shown = np.where(plain, rows["value"].to_numpy(float), np.nan)
    style["linestyle"] = style["linestyle"] if joined else ""
    (line,) = ax.plot(x, shown, linewidth=1.2, markersize=4, **style)
    if "decision" in rows:
        # With no events, that is the edge of a log axis.
        place = np.clip(rows["share"].to_numpy(), low, high)
        for decision, marker in _DECISION_MARKERS.items():
            decided = (rows["decision"] == decision).to_numpy()
            ax.plot(x[decided], place[decided], marker, color=colour, markersize=7, clip_on=False)
    ax.vlines(x[plain & done], low[plain & done], high[plain & done], colour, linewidth=1.2)
    ax.vlines(
        x[plain & ~done], low[plain & ~done], high[plain & ~done], colour, "dashed", linewidth=1.2
    )
    for bounded, ends, arrow in (never, high, "v"), (always, low, "^"):
        ax.plot(
            x[bounded], ends[bounded], arrow, color=colour, markerfacecolor="none", markersize=6
        )
    if "band low" in rows:
        band = [np.clip(rows[f"band {end}"], *ax.get_ylim()) for end in ("low", "high")]
        if joined:
            ax.fill_between(x, band[0], band[1], color=colour, alpha=0.18, linewidth=0)
        else:
            ax.vlines(x, band[0], band[1], colour, alpha=0.25, linewidth=8)
        ax.plot(x, rows["band centre"], "_", color=colour, alpha=0.6, markersize=9)
    for number, prior in enumerate(priors):
        median, *ends = (rows[f"{prior} {k}"] for k in range(3))
        ax.plot(x, median, _PRIOR_STYLES[number % 3] if joined else "_", color=colour, linewidth=1)
        if joined:
            ax.fill_between(x, ends[0], ends[1], color=colour, alpha=0.12, linewidth=0)
    return line


def _key(ax: Axes, table: _Table, prob: float) -> dict[str, Artist]:
    """The legend's entries for what the marks mean."""
    rows, ink = table.rows, _drawing.ink()
    hollow: dict[str, Any] = {"color": ink, "linestyle": "", "markerfacecolor": "none"}
    key: dict[str, Artist] = {table.interval: Line2D([], [], marker="|", markersize=10, **hollow)}
    if "band low" in rows:
        band = Line2D([], [], color=ink, alpha=0.2, linewidth=8, marker="_", markersize=9)
        method = "bounds" if (rows["band"] == "bounds").any() else "posterior"
        key[_drawing.model_label(method, prob)] = band
    never, always = _bounds_only(ax, rows)
    if never.any():
        key["no events: upper bound"] = Line2D([], [], marker="v", **hollow)
    if always.any():
        key["no failures: lower bound"] = Line2D([], [], marker="^", **hollow)
    if not rows["complete"].all():
        key["unfinished: anytime-valid interval (Monte Carlo error)"] = Line2D(
            [], [], color=ink, linestyle="--"
        )
    for decision in rows["decision"].unique() if "decision" in rows else ():
        marker = _DECISION_MARKERS[decision]
        key[f"decision: {decision}"] = Line2D([], [], color=ink, linestyle="", marker=marker)
    for number, prior in enumerate(table.priors):
        key[_drawing.prior_label(prior)] = Line2D(
            [], [], color=ink, ls=_PRIOR_STYLES[number % 3], lw=1
        )
    return key


def _draw_horizontal(ax: Axes, name: str, height: float) -> dict[str, Artist]:
    line = ax.axhline(height, color=_drawing.ink(), linestyle=":", linewidth=1)
    return {f"{name}, {height:g}": line}


def _draw_credible(ax: Axes, solution: Solution, posterior: bool) -> dict[str, Artist]:
    if (credible := level_of(solution).interval(posterior)) is None:
        return {}
    ends = np.clip(credible[:2], *level_of(solution).ends)
    span = ax.axvspan(*ends, color=_drawing.MODEL_COLOURS[POSTERIOR], alpha=0.12, linewidth=0)
    left, right = ax.get_xlim()
    ax.set_xlim(min(left, ends[0]), max(right, ends[1]))
    name = f"{100 * solution.confidence:.10g}% credible interval"
    return {f"{name}: {level_of(solution).text(credible)} (uncertainty about the parameters)": span}


def _draw_solution(ax: Axes, solution: Solution) -> dict[str, Artist]:
    target = _draw_horizontal(ax, "target", solution.probability)
    span = ax.axvspan(solution.low, solution.high, color="C1", alpha=0.25, linewidth=0)
    ends = f"{_text(solution.low)} to {_text(solution.high)}"
    between = (
        f"{100 * solution.confidence:.10g}% interval for the solution: {ends} (Monte Carlo error)"
    )
    return target | {between: span}


def _near(solution: Solution, rows: pd.DataFrame) -> pd.DataFrame:
    """The points around the answer, which would be a sliver of the whole range."""
    width = _NEAR_SOLUTION * (solution.high - solution.low)
    near = rows["x"].between(solution.low - width, solution.high + width)
    if (credible := level_of(solution).credible) is not None:
        near |= rows["x"].between(credible.low, credible.high)
    return rows[near].copy() if near.any() else rows


def _draw_curves(ax: Axes, table: _Table, joined: bool) -> dict[str, Artist]:
    """Colour tells one parameter apart, and the line's style another. Returns the legend's keys."""
    rows = table.rows
    names, styles = (list(rows[key].unique()) for key in ("colour", "style"))
    shades = colors.ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, len(names))))
    few, numeric = len(names) <= _MOST_IN_A_CYCLE, rows["x"].dtype.kind in "iuf"
    curves = rows.groupby(["colour", "style"], sort=False)
    by_colour: dict[str, Artist] = {}
    by_style: dict[str, Artist] = {}
    for number, ((name, style), curve) in enumerate(curves):
        if not numeric:  # side by side, as no line tells them apart
            curve = curve.assign(place=curve["place"] + 0.4 * ((number + 0.5) / len(curves) - 0.5))
        hue, dash = names.index(name), styles.index(style)
        colour = f"C{hue}" if few else shades(hue)
        marker = _MARKERS[dash if style else hue % len(_MARKERS) * few]
        look: dict[str, Any] = {"marker": marker, "linestyle": _LINE_STYLES[dash]}
        ordered = curve.sort_values("place")
        line = _draw_curve(ax, ordered, table.priors, joined and numeric, color=colour, **look)
        if name and few:
            by_colour[str(name)] = Line2D([], [], color=colour) if style else line
        if style:
            by_style[str(style)] = Line2D([], [], color=_drawing.ink(), markersize=4, **look)
    if not few:
        scale = cm.ScalarMappable(colors.Normalize(-0.5, len(names) - 0.5), shades)
        ticks = range(0, len(names), math.ceil(len(names) / _MOST_TICKS))
        bar = ax.figure.colorbar(scale, ax=ax)
        bar.set_ticks(ticks, labels=[_drawing.literal(names[k]) for k in ticks], fontsize="small")
    return by_colour | by_style


def plot_sweep(
    sweep: Sweep | Solution,
    quantity: str | None = None,
    *,
    x: str | None = None,
    priors: Any = (),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    posterior: bool = False,
) -> Axes:
    """Plot a curve for each event and each value of the other parameters, with its intervals.

    A point with no events shows as an upper bound, and an unfinished one as a dashed interval. For
    draws from a trace the curve is `direct` where that is known, and the intervals are the total
    ones. Each holds for its point alone. Any cautions stand under the axes.

    Parameters
    ----------
    sweep : Sweep or Solution
        A solution shows the points that were visited near it, the target and the interval. It adds
        the root's credible interval if that is exact, or if `posterior` is True.
    quantity : str, optional
        A key of the results. The default is the first.
    x : str, optional
        The parameter along the axis. The default is the numeric one with the most values.
    priors : optional
        As for `summary`. Each adds its posterior median, in a band for the equal-tailed interval.
    ci_prob : float, default 0.95
        The probability of every interval.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    posterior : bool, default False
        For draws from a trace, whether to add each curve's credible band, which is the uncertainty
        about the parameters.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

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
    x = _drawing.one_of("x", x or _default_x(sweep.points), sweep.points[0])
    # Of a simulated search, the root's interval says all that a band at each point would.
    has_bands = posterior and not (solution and level_of(solution).simulate)
    plotted = Plotted.of(sweep, quantity, ci_prob, has_bands)
    table = _table(sweep, plotted, x, priors, ci_prob)
    if solution:
        table = table._replace(rows=_near(solution, table.rows))
    ax, rows = _drawing.axes_or_new(ax, 4.8), table.rows
    rows["place"] = _set_x_axis(ax, rows["x"], x)
    _set_y_axis(ax, table)
    entries = _draw_curves(ax, table, joined=solution is None)
    beside = len(entries) > _MOST_ABOVE
    entries |= _key(ax, table, ci_prob) | (_draw_solution(ax, solution) if solution else {})
    if solution:
        entries |= _draw_credible(
            ax, solution, posterior and level_of(solution).simulate is not None
        )
    if table.threshold is not None:
        entries |= _draw_horizontal(ax, "level", table.threshold)
    for text, artist in entries.items():  # so that a later `ax.legend()` keeps them
        artist.set_label(_drawing.literal(text))
        if artist.axes is None:
            ax.add_artist(artist)
    _drawing.add_legend(ax, entries, "beside" if beside else "above")
    if solution is None:  # a search leaves most of its points unfinished on purpose
        plotted.draw_cautions(ax)
    return ax
