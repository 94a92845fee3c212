"""The axes and the marks that the plots share."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType, LineStyleType

from oddsplug.adapters import Array, warn

_LEAST_WIDTH, _LEAST_HEIGHT, SMALL_FONT = 300, 150, 5.8  # in points
# Okabe and Ito's colours, and then Tol's, which colour-blind readers can tell apart.
COLOURS: tuple[str, ...] = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00")
COLOURS += ("#882255", "#999933", "#332288", "#888888")
DIRECT_COLOUR, POSTERIOR_COLOUR = COLOURS[:2]
_STRATEGY_COLOURS, _PRIOR_COLOURS = COLOURS[2:6], COLOURS[6:]
# An unclipped line with no points counts as lying in the figure's corner, and wrecks the layout.
AT_EDGE: dict[str, Any] = {"clip_on": False, "in_layout": False}
_MARK = "oddsplug"
_ALREADY_USED = (
    "These axes already hold a plot of oddsplug's. Their legend, labels and limits now describe "
    "only the new one, so the earlier marks may be hidden or stand under the wrong name. Give each "
    "plot its own axes, or put both in one result: as strategies, events or a swept parameter."
)


def axes_or_new(ax: Axes | None, height: float = 4.2) -> Axes:
    ax = ax or plt.subplots(figsize=(7.5, height), layout="constrained")[1]
    mark_as_used(ax)
    return ax


def mark_as_used(ax: Axes) -> None:
    """Warn of a second plot on these axes. The mark is an artist, so `ax.clear()` removes it."""
    if ax.lines and any(artist.get_gid() == _MARK for artist in ax.artists):
        warn(_ALREADY_USED)
        return
    mark = Artist()
    mark.set(gid=_MARK, visible=False, in_layout=False)
    ax.add_artist(mark)


def ink() -> ColorType:
    """The style's text colour, which no posterior has and which shows on any background."""
    colour: ColorType = mpl.rcParams["text.color"]
    return colour


def strategy_colour(number: int) -> ColorType:
    """The first is in ink."""
    return _STRATEGY_COLOURS[(number - 1) % len(_STRATEGY_COLOURS)] if number else ink()


def prior_colour(number: int) -> ColorType:
    return _PRIOR_COLOURS[number % len(_PRIOR_COLOURS)]


def colours_taken(ax: Axes) -> int:
    """How many of the palette's colours an earlier plot has drawn on these axes."""
    drawn = {
        mpl.colors.to_hex(line.get_color()) for line in ax.lines if line.get_linestyle() == "-"
    }
    return len(drawn & {mpl.colors.to_hex(colour) for colour in (ink(), *COLOURS)})


def hollow() -> dict[str, Any]:
    """The style of a marker that has to show against a line of its own colour."""
    return {"markerfacecolor": mpl.rcParams["axes.facecolor"], "markeredgewidth": 1.4}


def literal(text: str) -> str:
    """A user's label must not be read as mathtext."""
    return text.replace("$", r"\$")


def one_of(name: str, value: object, choices: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, choices))}, not {value!r}.")
    return value


def eti_probabilities(prob: float) -> list[float]:
    """The median, and then the ends of the equal-tailed interval."""
    return [0.5, (1 - prob) / 2, (1 + prob) / 2]


def is_linear(scale: str) -> bool:
    """Whether a quantity can be negative, and so goes on a linear axis."""
    return scale.startswith("log") or scale.endswith("difference")


def set_quantity_axis(ax: Axes, name: str, scale: str, shown: Iterable[Array]) -> None:
    """Odds and probabilities go on a log axis, just wide enough for the finite values."""
    values = np.concatenate([np.ravel(part) for part in shown])
    with np.errstate(divide="ignore"):
        values = values if is_linear(scale) else np.log(values)
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if len(finite) else (-3.0, 0.0)
    if np.isneginf(values).any():  # an interval that reaches 0 needs room to show as open
        low = min(low, high - 2)
    if np.isposinf(values).any():
        high = max(high, low + 2)
    margin = 0.08 * (high - low) or 2.0
    ax.set_xlabel(axis_name(name))
    steps_across = 3 if is_small(ax) else 5
    if is_linear(scale):
        ax.xaxis.set_major_locator(ticker.MaxNLocator(steps_across + 1, steps=[1, 2, 5, 10]))
        ax.set_xlim(low - margin, high + margin)
        return
    ax.set_xscale("log")
    ax.set_xlim(math.exp(low - margin), math.exp(high + margin))
    decades = (high - low + 2 * margin) / math.log(10)
    if decades < 3.5:  # too few powers of ten to read by
        steps: tuple[int, ...] = (1, 2, 5) if decades < 2 else (1, 3)
        if is_small(ax) and decades > 1.4:
            steps = (1, 3) if decades < 2.2 else (1,)
        few: ticker.Locator = ticker.LogLocator(subs=steps)
        if decades < 0.8:
            few = ticker.MaxNLocator(steps_across, steps=[1, 2, 5, 10])
        ax.xaxis.set_major_locator(few)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())


def _round_probabilities(low: float, high: float, most: int) -> list[float]:
    for leads in (1,), (1, 3), (1, 2, 5):
        small = [lead / 10**power for power in range(1, 16) for lead in leads]
        ticks = sorted(p for p in {0.5, *small, *(1 - p for p in small)} if low <= p <= high)
        if len(ticks) >= 4:
            return ticks[:: math.ceil(len(ticks) / most)]
    return [p for p in ticker.MaxNLocator(4).tick_values(low, high) if low <= p <= high]


def set_probability_axis(ax: Axes) -> None:
    """Matplotlib's own ticks crowd one end of a logit axis that spans under two powers of ten."""
    ax.set_xscale("logit")
    ticks = _round_probabilities(*ax.get_xlim(), most=4 if is_small(ax) else 7)
    ax.set_xticks(ticks, [f"1 − {1 - p:.3g}" if p > 0.99995 else f"{p:.6g}" for p in ticks])
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def draw_intervals(
    ax: Axes, rows: Array, values: Array, low: Array, high: Array, colour: ColorType, bound: bool
) -> Line2D:
    """Call once the x limits are set. A `bound` is dashed, and an open end is an arrow.

    Returns the entry for a legend.
    """
    left, right = ax.get_xlim()
    style: LineStyleType = "--" if bound else "-"
    ax.hlines(rows, np.maximum(low, left), np.minimum(high, right), colour, style, linewidth=3)
    for ends, is_open, edge, arrow in (
        (low, low < left, left, "<"),
        (high, high > right, right, ">"),
    ):
        ax.plot(np.full(is_open.sum(), edge), rows[is_open], arrow, color=colour, ms=8, **AT_EDGE)
        if bound:
            ax.plot(ends[~is_open], rows[~is_open], "|", color=colour, markersize=10, mew=2)
    ax.plot(values, rows, "o", color=colour, markersize=5, **hollow())
    marker = "o" if np.isfinite(values).any() else ""
    return Line2D([], [], color=colour, linestyle=style, linewidth=3, marker=marker, **hollow())


def draw_totals(ax: Axes, rows: Array, total: Array, colour: ColorType) -> Line2D:
    """A thin, capped bar around the thick one. Call once the x limits are set."""
    left, right = ax.get_xlim()
    shown = np.clip(total, left, right)
    ax.hlines(rows, shown[0], shown[1], colour, linewidth=1)
    for ends, is_open, arrow in zip(shown, total != shown, "<>", strict=True):
        ax.plot(ends[is_open], rows[is_open], arrow, color=colour, markersize=4, **AT_EDGE)
        ax.plot(ends[~is_open], rows[~is_open], "|", color=colour, markersize=9, mew=1.5)
    return Line2D([], [], color=colour, linewidth=1, marker="|", markersize=10, mew=1.5)


def draw_reference(ax: Axes, value: float, *, vertical: bool) -> Line2D:
    """A value to judge the others by, such as a threshold."""
    draw = ax.axvline if vertical else ax.axhline
    return draw(value, color=ink(), linestyle=":", linewidth=1.2, zorder=1.5)


def axis_name(quantity: str) -> str:
    """`Threshold` is named for its decision, but its interval is of the probability."""
    return literal(re.sub("^threshold", "probability", quantity).replace("_", " "))


def size_in_points(ax: Axes) -> tuple[float, float]:
    return 72 * ax.bbox.width / ax.figure.dpi, 72 * ax.bbox.height / ax.figure.dpi


def is_small(ax: Axes) -> bool:
    """Whether text of the usual size would crowd out these axes, as in a grid of them."""
    width, height = size_in_points(ax)
    is_own_figure = len(ax.figure.axes) == 1 and width >= _LEAST_WIDTH
    return not is_own_figure and (width < _LEAST_WIDTH or height < _LEAST_HEIGHT)
