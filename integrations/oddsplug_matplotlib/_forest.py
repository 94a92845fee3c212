"""Many events' intervals, one above another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from oddsplug import Result
from oddsplug._rows import best_of
from oddsplug.adapters import Array
from oddsplug_matplotlib import _bars, _drawing, _legend
from oddsplug_matplotlib._bars import Bars
from oddsplug_matplotlib._reading import Plotted

_MOST_UNSORTED, _MOST_LABELS = 30, 150
_MOST_INCHES = 24


def _all_bars(result: object, plotted: Plotted, priors: Any, prob: float) -> list[Bars]:
    bars = _bars.of_model(plotted, prob) + _bars.of_strategies(plotted, prob)
    if isinstance(result, Result) and plotted.sampled:
        probabilities = _drawing.eti_probabilities(prob)
        by_prior = plotted.quantiles(result, plotted.sampled[0], probabilities, priors)
        for number, (prior, quantiles) in enumerate(by_prior.items()):
            colour = _drawing.prior_colour(number)
            bars.append(_bars.of_prior(plotted, prior, quantiles, colour, prob))
    return bars


def _inches(bars: int, events: int, cautions: int) -> float:
    for_event = 0.16 * (1 + bars)
    if events == 1:
        for_event = 0.42 * bars
    elif events > _MOST_UNSORTED:
        for_event = 0.13 * bars
    return min(1.4 + 0.15 * bars + for_event * events + 0.3 * min(cautions, 3), _MOST_INCHES)


def _name_events(ax: Axes, names: Sequence[str], order: Array, bars: int) -> None:
    every = math.ceil(len(order) / _MOST_LABELS)
    is_crowded = _drawing.is_small(ax)
    if is_crowded:
        every = math.ceil(len(order) * 1.3 * _drawing.SMALL_FONT / _drawing.size_in_points(ax)[1])
        ax.tick_params(axis="y", labelsize=_drawing.SMALL_FONT)
    elif len(order) > _MOST_UNSORTED:
        ax.tick_params(axis="y", labelsize="x-small")
    labels = [_drawing.literal(names[event]) for event in order[::every]]
    ax.set_yticks(range(0, len(order), every), labels)
    if bars > 1 and len(order) <= _MOST_UNSORTED:  # stripes show which bars are one event's
        for row in range(1, len(order), 2):
            ax.axhspan(row - 0.5, row + 0.5, color=_drawing.ink(), alpha=0.05, linewidth=0)


def _name_rows_at_right(ax: Axes, bars: Sequence[Bars], places: Array) -> None:
    """As minor ticks, since the major ones are the events."""
    events = range(places.shape[1])
    names = [each.row_name(event, in_full=False) for each in bars for event in events]
    ax.yaxis.remove_overlapping_locs = False
    ax.set_yticks(places.ravel(), names, minor=True)
    ax.tick_params(
        axis="y", which="minor", length=0, labelleft=False, labelright=True, labelsize="x-small"
    )


def plot_forest(
    result: object,
    quantity: str | None = None,
    *,
    priors: Any = (),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    posterior: Any = False,
) -> Axes:
    """Plot each event's estimate and interval. Unfinished events show as dashed bounds.

    For draws from a trace, `direct` comes first where it is known, and a thin bar around the run's
    interval is the total interval. A dotted line marks a threshold, or no difference between a
    pair. More than 30 events are sorted by their estimates. Any cautions stand under the axes.

    Parameters
    ----------
    result : Result, simulator, pair of simulators, or what `posterior_odds` returned
        Of one event or many. As for `summary`, a simulator needs a trace.
    quantity : str, optional
        A key of the result. By default every strategy is drawn, on the scale of the first.
    priors : optional
        As for `summary`. Each adds its posterior median and equal-tailed interval.
    ci_prob : float, default 0.95
        It holds for each event alone, not for all at once.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    posterior : bool, or what `posterior_odds` returned, default False
        For a run on a trace, whether to add the model's posterior, marked at its median.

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
    plotted = Plotted.at_one_point(result, quantity, ci_prob, posterior)
    bars, best = _all_bars(result, plotted, priors, ci_prob), best_of(plotted.by_point[0])
    events, cautions = len(best.estimate), plotted.report.cautions
    centres = np.where(np.isnan(best.estimate), best.interval[1], best.estimate)
    order = np.argsort(centres) if events > _MOST_UNSORTED else np.arange(events)
    offsets = (np.arange(len(bars)) - (len(bars) - 1) / 2) / (len(bars) + 0.8)
    places = np.argsort(order) + offsets[:, None]

    ax = _drawing.axes_or_new(ax, _inches(len(bars), events, len(cautions)))
    shown = _bars.extent(plotted, bars, slice(None))
    _drawing.set_quantity_axis(ax, plotted.axis, plotted.meaning, shown)
    ax.grid(axis="x", alpha=0.25, linewidth=0.6)
    needs_names = len(bars) > 1 or bars[0].decisions is not None
    if not plotted.report.findings[0].axes:
        ax.set_yticks([0], [""])  # the major ticks are the events, which users may name
        ax.yaxis.remove_overlapping_locs = False
        _bars.name_rows(ax, bars, places[:, 0], 0, minor=True)
        needs_names = False
    else:
        _name_events(ax, plotted.report.labels, order, len(bars))
        has_room = _drawing.size_in_points(ax)[1] > 7 * events * (len(bars) + 0.8)
        if needs_names and has_room:
            _name_rows_at_right(ax, bars, places)
            needs_names = False
    entries = _bars.draw(ax, bars, places, ci_prob, named_in_legend=needs_names and len(bars) > 1)
    entries |= _bars.draw_references(ax, plotted)
    ax.set_ylim(events - 0.5, -0.5)
    _legend.add(ax, entries)
    _legend.add_cautions(ax, cautions)
    return ax
