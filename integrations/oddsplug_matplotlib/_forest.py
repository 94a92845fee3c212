"""Many events' intervals, one above another."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from oddsplug import Result
from oddsplug_matplotlib import _drawing

_MOST_UNSORTED, _MOST_LABELS = 30, 150
_MOST_INCHES = 24


def plot_forest(
    result: Result,
    quantity: str | None = None,
    *,
    priors: Any = (),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    posterior: Any = False,
) -> Axes:
    """Plot each event's estimate and interval. Unfinished events show as dashed bounds.

    For draws from a trace, a thin bar around each interval is the total interval. More than 30
    events are sorted by their estimates.

    Parameters
    ----------
    result : Result
        A run of one event or many.
    quantity : str, optional
        A key of the result. The default is the first.
    priors : optional
        As for `summary`. Each adds its posterior median and equal-tailed interval.
    ci_prob : float, default 0.95
        It holds for each event alone, not for all at once.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    posterior : bool, or what `posterior_odds` returned, default False
        For a run on a trace, whether to add the model's posterior and the direct answer.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    See Also
    --------
    plot_comparison : One event, with its posterior densities.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> ax = op.plot_forest(op.estimate(stats.bernoulli([0.01, 0.1, 0.5]), rng=1))
    """
    name = _drawing.chosen_quantity(result, quantity)
    estimate, scale = result[name], result[name].scale
    value, complete, kinds = map(
        np.ravel, (estimate.value, estimate.complete, estimate.interval_kind)
    )
    low, high = _drawing.flat(estimate.interval(ci_prob))
    credible, totals = {}, [_drawing.flat(estimate.total_interval(ci_prob))]
    quantiles = result.posterior_quantiles(_drawing.eti_levels(ci_prob), priors, quantity=name)
    for (_, label), (total, stored) in quantiles.items():
        credible[label] = stored[0], stored[1], stored[2]
        totals.append(total[1:])

    of_model = _drawing.model_rows(result, name, posterior, ci_prob)

    extra = len(of_model) + len(credible)
    many, gap = len(low) > _MOST_UNSORTED, 0.7 / (extra + 1.5)
    order = np.argsort(np.where(np.isnan(value), high, value)) if many else np.arange(len(low))
    rows, inches = np.argsort(order), 0.13 * (1 + extra) if many else 0.16 * (2 + extra)
    ax = _drawing.axes_or_new(ax, min(1.8 + 0.2 * extra + inches * len(rows), _MOST_INCHES))
    shown = [low, high, *totals, *of_model.values(), *map(np.array, credible.values())]
    _drawing.set_quantity_axis(ax, name, scale, shown)
    top = rows - gap * extra / 2
    colours = [_drawing.prior_colour(number, bool(of_model)) for number in range(len(credible))]
    entries: dict[str, Artist] = {}
    for method, (centre, lower, upper) in of_model.items():
        entries[_drawing.model_label(method, ci_prob)] = _drawing.draw_intervals(
            ax, top, centre, lower, upper, _drawing.MODEL_COLOURS[method], bound=False
        )
        top = top + gap
    if result.from_trace:
        entries[_drawing.total_label(ci_prob)] = _drawing.draw_totals(
            ax, top, totals[0], _drawing.ink()
        )
        for number, total in enumerate(totals[1:]):
            _drawing.draw_totals(ax, top + gap * (number + 1), total, colours[number])
    for state, own in ("sequential", complete), ("unfinished", ~complete):
        if own.any():
            label = _drawing.interval_label(result, kinds[own][0], ci_prob)
            parts = top[own], value[own], low[own], high[own]
            entries[f"{state}, {label}"] = _drawing.draw_intervals(
                ax, *parts, _drawing.ink(), bound=state == "unfinished"
            )
    for number, (label, intervals) in enumerate(credible.items()):
        entries[_drawing.prior_label(label)] = _drawing.draw_intervals(
            ax, top + gap * (number + 1), *intervals, colours[number], bound=False
        )
    every = math.ceil(len(rows) / _MOST_LABELS)
    labels = [_drawing.literal(result.labels[event]) for event in order[::every]]
    ax.set_yticks(range(0, len(rows), every), labels)
    if many:
        ax.tick_params(axis="y", labelsize="x-small")
        ax.grid(axis="x", alpha=0.25, linewidth=0.6)  # the scale is far from most rows
    ax.set_ylim(len(rows) - 0.4, -0.6)
    _drawing.add_legend(ax, entries, "above")
    return ax
