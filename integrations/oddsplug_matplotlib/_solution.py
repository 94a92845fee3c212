"""A search's answer: the curve near the root, the target, and the root's intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.typing import ColorType
from scipy import interpolate, optimize, special

from oddsplug import Solution
from oddsplug._rows import LevelInterval, is_alarmed, level_of
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing, _labels

_BESIDE_INTERVAL, _BESIDE_CREDIBLE = 3, 0.3  # how far the view reaches, in widths of each


def view(solution: Solution, credible: LevelInterval | None, x: Array) -> tuple[float, float]:
    """The stretch around the answer, which would be a sliver of the whole range."""
    width = solution.high - solution.low
    low, high = solution.low - _BESIDE_INTERVAL * width, solution.high + _BESIDE_INTERVAL * width
    first, last = min(x.min(), solution.low), max(x.max(), solution.high)
    if credible is not None:
        ends = np.clip(credible[:2], *level_of(solution).ends)
        ends = np.where(np.isfinite(ends), ends, [first, last])
        margin = _BESIDE_CREDIBLE * (ends[1] - ends[0])
        low, high = min(low, ends[0] - margin), max(high, ends[1] + margin)
        first, last = min(first, ends[0]), max(last, ends[1])
    low, high = max(low, first), min(high, last)
    return (low, high) if low < high and ((low <= x) & (x <= high)).any() else (first, last)


def _precisions(rows: pd.DataFrame) -> Array:
    widths = np.nan_to_num((rows["high"] - rows["low"]).to_numpy(float), nan=1.0, posinf=1.0)
    return np.asarray(1 / np.maximum(widths, 1e-50))


def _probit_curve(solution: Solution, rows: pd.DataFrame) -> tuple[Array, Array] | None:
    """A smooth fit to noisy points, unless it misses one of their intervals or the root's."""
    x, y = rows["x"].to_numpy(float), rows["share"].to_numpy(float)
    if len(x) < 3 or np.isnan(y).any():
        return None
    precisions = _precisions(rows)

    def fitted(line: Array, at: Array) -> Array:
        return np.asarray(special.ndtr(line[0] + line[1] * (at - solution.low) / np.ptp(x)))

    start = [special.ndtri(solution.probability), 0.0]
    line = optimize.least_squares(lambda line: precisions * (fitted(line, x) - y), start).x
    ends = fitted(line, np.array([solution.low, solution.high]))
    heights = fitted(line, x)
    misses = (heights < rows["low"].to_numpy()) | (heights > rows["high"].to_numpy())
    if misses.any() or not ends.min() <= solution.probability <= ends.max():
        return None
    grid = np.linspace(x.min(), x.max(), 200)
    return grid, fitted(line, grid)


def _monotone_curve(rows: pd.DataFrame, low: float, high: float) -> tuple[Array, Array]:
    """A curve through all the points, which assumes no more than the search does.

    Neighbours that are out of order are pooled at their centre, weighted by their precision.
    """
    rows = rows[np.isfinite(rows["share"])].sort_values("x")
    x, y = rows["x"].to_numpy(float), rows["share"].to_numpy(float)
    weights = np.ones(len(x)) if rows["is direct"].all() else _precisions(rows) ** 2
    if len(x) < 2:
        return np.empty(0), np.empty(0)
    fits = [optimize.isotonic_regression(y, weights=weights, increasing=up) for up in (True, False)]
    fit = min(fits, key=lambda each: weights @ (each.x - y) ** 2)
    starts = fit.blocks[:-1]
    centres, heights = np.add.reduceat(weights * x, starts) / fit.weights, fit.x[starts]
    is_positive = heights > 0
    if is_positive.sum() < 2:
        return np.empty(0), np.empty(0)
    # A tail is nearly straight in its logarithm.
    centres, logs = centres[is_positive], np.log(heights[is_positive])
    grid = np.linspace(low, high, 200)
    grid = grid[(centres[0] <= grid) & (grid <= centres[-1])]
    return grid, np.exp(interpolate.PchipInterpolator(centres, logs)(grid))


def curve_of(
    solution: Solution, rows: pd.DataFrame, low: float, high: float
) -> tuple[Array, Array]:
    """The curve to draw from `low` to `high`, as its x and y."""
    if is_alarmed(solution):  # p may then be far from any monotone curve
        return np.empty(0), np.empty(0)
    if not rows["is direct"].all():
        if np.isnan(solution.value):  # the draws near the target support no fit
            return np.empty(0), np.empty(0)
        curve = _probit_curve(solution, rows[rows["x"].between(low, high)])
        if curve is not None:
            return curve
    return _monotone_curve(rows, low, high)


def draw(
    ax: Axes,
    solution: Solution,
    credible: LevelInterval | None,
    curve: tuple[Array, Array],
    colour: ColorType,
) -> dict[str, Artist]:
    """Call once the limits are set. Returns the legend's entries."""
    root, percent = level_of(solution), _labels.percent(solution.confidence)
    entries: dict[str, Artist] = {}
    if len(curve[0]):
        (line,) = ax.plot(*curve, color=colour, linewidth=1.5)
        entries["interpolated" if root.is_exact else "fitted curve"] = line
    target = solution.probability
    entries[f"target, {solution.probability:g}"] = _drawing.draw_reference(
        ax, target, vertical=False
    )
    span = ax.axvspan(solution.low, solution.high, color=_drawing.ink(), alpha=0.13, linewidth=0)
    (name,) = solution.sweep.points[0]
    ends = root.text(LevelInterval(solution.low, solution.high))
    if isinstance(solution.low, int):
        ends = f"{solution.low:,} to {solution.high:,}"
    label = f"{name}: {ends}, at {percent} {_labels.MONTE_CARLO}"
    if is_alarmed(solution):
        label = f"{name}: {ends}, not valid"
    entries[label if solution.complete else f"unfinished, {label}"] = span
    if credible is not None:
        low, high = np.array(credible[:2], dtype=float)[:, None]
        is_bound = credible.low_is_bound or credible.high_is_bound
        bar = _drawing.draw_intervals(
            ax,
            np.array([target]),
            np.array([np.nan]),
            low,
            high,
            _drawing.POSTERIOR_COLOUR,
            is_bound,
        )
        claim = "credible, not valid"
        if not is_alarmed(solution):
            claim = f"{percent} credible {_labels.PARAMETERS}"
        entries[f"{name}: {root.text(credible)}, {claim}"] = bar
    return entries
