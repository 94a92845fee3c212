"""What the plots share."""

from __future__ import annotations

import math
import re
import textwrap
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

from oddsplug import Result
from oddsplug.adapters import Array

_LEGEND_PLACES: dict[str, dict[str, Any]] = {
    "above": {"loc": "lower left", "bbox_to_anchor": (0, 1), "frameon": False},
    "beside": {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False},
}
_LEAST_WIDTH, _LEAST_HEIGHT, SMALL_FONT = 320, 150, 5.8  # in points
MODEL_COLOURS = {"posterior": "C2", "bounds": "C2", "direct": "C3"}
# An unclipped line with no points counts as lying in the figure's corner, and wrecks the layout.
AT_EDGE: dict[str, Any] = {"clip_on": False, "in_layout": False}


def axes_or_new(ax: Axes | None, height: float = 4.2) -> Axes:
    return ax or plt.subplots(figsize=(7.5, height), layout="constrained")[1]


def ink() -> ColorType:
    """The style's text colour, which no posterior has and which shows on any background."""
    colour: ColorType = mpl.rcParams["text.color"]
    return colour


def prior_colour(number: int, beside_model: bool) -> str:
    """A prior's colour, skipping the colours of the model's own rows."""
    if beside_model and number > 1:
        number += 2
    return f"C{number}"


def strategy_colour(number: int) -> ColorType:
    """The first is in ink. The others take the cycle from its end, as priors take its start."""
    return f"C{(9, 8, 6, 5, 7)[(number - 1) % 5]}" if number else ink()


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


def interval_label(result: Result, kind: str, prob: float) -> str:
    if result.alarms:
        return "interval not valid: draws not i.i.d."
    name = {"anytime": "anytime-valid", "eti": "credible", "gaffke": "Gaffke"}.get(kind, kind)
    stored_only = ", stored draws only" if result.from_trace else ""
    return f"{100 * prob:.10g}% {name} interval (Monte Carlo error{stored_only})"


def total_label(prob: float) -> str:
    return f"{100 * prob:.10g}% total interval for the model (Monte Carlo error)"


def prior_label(prior: str, stored_only: bool = False) -> str:
    error = "Monte Carlo error, stored draws only" if stored_only else "Monte Carlo error"
    return f"Bayesian, {prior} prior ({error})"


def model_label(method: str, prob: float) -> str:
    if method == "direct":
        return f"direct, {100 * prob:.10g}% interval (Monte Carlo error of the trace)"
    if method == "bounds":
        return (
            f"bounds on the {100 * prob:.10g}% credible interval (uncertainty about the parameters)"
        )
    return (
        f"posterior, median and {100 * prob:.10g}% credible interval (uncertainty about the "
        "parameters)"
    )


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
    margin = 0.08 * (high - low) or 2.0
    ax.set_xlabel(axis_name(name))
    if is_linear(scale):
        ax.set_xlim(low - margin, high + margin)
        return
    ax.set_xscale("log")
    ax.set_xlim(math.exp(low - margin), math.exp(high + margin))
    decades = (high - low + 2 * margin) / math.log(10)
    if decades < 3.5:  # too few powers of ten to read by
        steps = (1, 2, 5) if decades < 2 else (1, 3)
        few = ticker.MaxNLocator(5) if decades < 1 else ticker.LogLocator(subs=steps)
        ax.xaxis.set_major_locator(few)
        ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.6g}"))
        ax.xaxis.set_minor_locator(ticker.NullLocator())


def _round_probabilities(low: float, high: float) -> list[float]:
    for leads in (1,), (1, 3), (1, 2, 5):
        small = [lead / 10**power for power in range(1, 16) for lead in leads]
        ticks = sorted(p for p in {0.5, *small, *(1 - p for p in small)} if low <= p <= high)
        if len(ticks) >= 4:
            return ticks[:: math.ceil(len(ticks) / 7)]
    return [p for p in ticker.MaxNLocator(4).tick_values(low, high) if low <= p <= high]


def set_probability_axis(ax: Axes) -> None:
    """Matplotlib's own ticks crowd one end of a logit axis that spans under two powers of ten."""
    ax.set_xscale("logit")
    ticks = _round_probabilities(*ax.get_xlim())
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
        ax.plot(np.full(is_open.sum(), edge), rows[is_open], arrow, color=colour, **AT_EDGE)
        if bound:
            ax.plot(ends[~is_open], rows[~is_open], "|", color=colour, markersize=10, mew=2)
    ax.plot(values, rows, "o", color=colour)
    marker = "o" if np.isfinite(values).any() else ""
    return Line2D([], [], color=colour, linestyle=style, linewidth=3, marker=marker)


def draw_totals(ax: Axes, rows: Array, total: Array, colour: ColorType) -> Line2D:
    """A thin, capped bar around the thick one. Call once the x limits are set."""
    left, right = ax.get_xlim()
    shown = np.clip(total, left, right)
    ax.hlines(rows, shown[0], shown[1], colour, linewidth=1)
    for ends, is_open, arrow in zip(shown, total != shown, "<>", strict=True):
        ax.plot(ends[is_open], rows[is_open], arrow, color=colour, markersize=4, **AT_EDGE)
        ax.plot(ends[~is_open], rows[~is_open], "|", color=colour, markersize=12, mew=1.5)
    return Line2D([], [], color=colour, linewidth=1, marker="|", markersize=10, mew=1.5)


def axis_name(quantity: str) -> str:
    """`Threshold` is named for its decision, but its interval is of the probability."""
    return literal(re.sub("^threshold", "probability", quantity).replace("_", " "))


def _size_in_points(ax: Axes) -> tuple[float, float]:
    return 72 * ax.bbox.width / ax.figure.dpi, 72 * ax.bbox.height / ax.figure.dpi


def is_small(ax: Axes) -> bool:
    """Whether text of the usual size would crowd out these axes, as in a grid of them."""
    width, height = _size_in_points(ax)
    is_own_figure = len(ax.figure.axes) == 1 and width >= _LEAST_WIDTH
    return not is_own_figure and (width < _LEAST_WIDTH or height < _LEAST_HEIGHT)


def letters_across(ax: Axes) -> int:
    """How many letters of `SMALL_FONT` fit across the axes, once a layout has widened them."""
    return max(int(_size_in_points(ax)[0] / (0.45 * SMALL_FONT)), 20)


def _with_a_footnote(labels: list[str]) -> tuple[list[str], str]:
    """The closing brackets that most labels share are written once."""
    endings = [match[1] for label in labels if (match := re.search(r" \(([^()]*)\)$", label))]
    shared = max(endings, key=endings.count, default="")
    if endings.count(shared) < 2:
        return labels, ""
    return [label.replace(f" ({shared})", "*") for label in labels], f"* {shared}"


def _add_small_legend(ax: Axes, artists: list[Artist], labels: list[str]) -> None:
    """Above the axes if that leaves them room, and else inside."""
    labels, footnote = _with_a_footnote(labels)
    if footnote:
        artists, labels = [*artists, Line2D([], [], linestyle="")], [*labels, footnote]
    labels = [textwrap.fill(label, letters_across(ax) - 3) for label in labels]
    style: dict[str, Any] = {"fontsize": SMALL_FONT, "labelspacing": 0.2, "borderaxespad": 0}
    style |= {"handlelength": 1.2, "handletextpad": 0.6, "markerscale": 0.7}
    lines = sum(label.count("\n") + 1 for label in labels)
    if 1.2 * SMALL_FONT * lines < 0.55 * _size_in_points(ax)[1]:
        ax.legend(artists, labels, **style, **_LEGEND_PLACES["above"])
    else:
        ax.legend(artists, labels, **style, loc="upper left", framealpha=0.6).set_in_layout(False)


def add_legend(ax: Axes, entries: dict[str, Artist], place: str) -> None:
    artists, labels = list(entries.values()), list(map(literal, entries))
    if place == "above" and is_small(ax):
        _add_small_legend(ax, artists, labels)
        return
    if place == "beside":  # or it would squeeze the axes
        labels = [label.replace(" (", "\n(") if len(label) > 30 else label for label in labels]
    ax.legend(artists, labels, fontsize="small", **_LEGEND_PLACES[place])
