"""Many events' intervals, one above another."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from oddsplug import Result
from oddsplug._rows import POSTERIOR, SEQUENTIAL, best_of
from oddsplug_matplotlib import _drawing
from oddsplug_matplotlib._reading import Plotted, draw_run, model_bars, quantiles_by_prior

_MOST_UNSORTED, _MOST_LABELS = 30, 150
_MOST_INCHES = 24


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
    interval is the total interval. More than 30 events are sorted by their estimates. Any cautions
    stand under the axes.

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
    (methods,), probabilities = plotted.by_point, _drawing.eti_probabilities(ci_prob)
    by_prior = quantiles_by_prior(result, probabilities, priors, plotted.quantity)
    bars, best = list(model_bars(methods)), best_of(methods)

    extra = len(methods) + len(plotted.others) + len(by_prior) - 1
    many, gap = len(best.estimate) > _MOST_UNSORTED, 0.7 / (extra + 1.5)
    centres = np.where(np.isnan(best.estimate), best.interval[1], best.estimate)
    order = np.argsort(centres) if many else np.arange(len(centres))
    rows, inches = np.argsort(order), 0.13 * (1 + extra) if many else 0.16 * (2 + extra)
    height = 1.8 + 0.2 * extra + inches * len(rows) + 0.3 * len(plotted.report.cautions[:3])
    ax = _drawing.axes_or_new(ax, min(height, _MOST_INCHES))
    shown = [
        ends for row in [*methods.values(), *plotted.others] for ends in (row.ends, row.interval)
    ]
    shown += [np.array(quantiles) for quantiles in by_prior.values()]
    _drawing.set_quantity_axis(ax, plotted.axis, plotted.meaning, shown)
    places = {name: rows + gap * (number - extra / 2) for number, name in enumerate(methods)}
    entries: dict[str, Artist] = {}
    for method, events, values in bars:
        place = places[POSTERIOR if method == "bounds" else method][events]
        centre, low, high = values[:, events]
        entries[_drawing.model_label(method, ci_prob)] = _drawing.draw_intervals(
            ax, place, centre, low, high, _drawing.MODEL_COLOURS[method], method == "bounds"
        )
    if isinstance(result, Result):
        for number, row in enumerate([methods[SEQUENTIAL], *plotted.others]):
            place, colour = places[SEQUENTIAL] + gap * number, _drawing.strategy_colour(number)
            entries = draw_run(ax, place, result, plotted, row, colour, ci_prob, entries)
        for number, (prior, (total, stored)) in enumerate(by_prior.items()):
            place = places[SEQUENTIAL] + gap * (len(plotted.others) + number + 1)
            colour = _drawing.prior_colour(number, bool(bars))
            if result.from_trace:
                _drawing.draw_totals(ax, place, total[1:], colour)
            entries[plotted.on_its_draws(_drawing.prior_label(prior))] = _drawing.draw_intervals(
                ax, place, stored[0], stored[1], stored[2], colour, bound=False
            )
    every, names = math.ceil(len(rows) / _MOST_LABELS), plotted.report.labels
    labels = [_drawing.literal(names[event]) for event in order[::every]]
    ax.set_yticks(range(0, len(rows), every), labels)
    if many:
        ax.tick_params(axis="y", labelsize="x-small")
        ax.grid(axis="x", alpha=0.25, linewidth=0.6)  # the scale is far from most rows
    ax.set_ylim(len(rows) - 0.4, -0.6)
    _drawing.add_legend(ax, entries, "above")
    plotted.draw_cautions(ax)
    return ax
