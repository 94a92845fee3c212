"""Posterior densities above the sequential estimate and its interval."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType
from scipy import special, stats

from oddsplug import Result
from oddsplug._rows import POSTERIOR, event_number, prior_of
from oddsplug.adapters import Array
from oddsplug_matplotlib import _bars, _drawing, _labels, _legend
from oddsplug_matplotlib._bars import Bars
from oddsplug_matplotlib._reading import Plotted

_ROW = 0.17  # the height of a bar's row, as a share of the highest density
_SCORES = np.linspace(-3.3, 3.3, 133)
_STEP = 0.15  # wide enough to smooth an MCMC posterior, too narrow to bend an exact one
_PROBABILITIES = special.ndtr(_SCORES + np.array([[-_STEP], [0], [_STEP]]))


class _Density(NamedTuple):
    x: Array
    heights: Array
    colour: ColorType
    label: str = ""  # none if it has the colour of a bar, which names it


def _density(quantiles: Array, scale: str) -> tuple[Array, Array]:
    """The density per unit of the logarithm, so that areas on the log axis are probabilities."""
    before, x, after = quantiles.reshape(_PROBABILITIES.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = after - before if _drawing.is_linear(scale) else np.log(after / before)
        density = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi) * 2 * _STEP / widths
    finite = np.isfinite(density)
    return x[finite], density[finite]


def _model_density(values: Array, scale: str) -> tuple[Array, Array]:
    """A kernel density of the posterior's values, on the scale of the axis."""
    if not _drawing.is_linear(scale):
        values = np.log(values[values > 0])
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values):
        return np.empty(0), np.empty(0)
    low, high = np.quantile(values, [0.002, 0.998])
    x = np.linspace(low, high, 200)
    return x if _drawing.is_linear(scale) else np.exp(x), stats.gaussian_kde(values)(x)


def _under_priors(result: Result, plotted: Plotted, priors: Any, event: Any) -> list[_Density]:
    """The priors that were asked for, on the first strategy's draws."""
    row = plotted.sampled[0]
    densities: list[_Density] = []
    for prior, quantiles in plotted.quantiles(result, row, _PROBABILITIES, priors, event).items():
        label = _labels.under_prior(prior, result.from_trace, plotted.is_alarmed)
        if len(plotted.strategies) > 1:
            label = f"{row.quantity.replace('_', ' ')} with {label}"
        densities.append(
            _Density(
                *_density(quantiles.stored, plotted.meaning),
                _drawing.prior_colour(len(densities)),
                label,
            )
        )
    return densities


def _under_own_priors(
    result: Result, plotted: Plotted, bars: Sequence[Bars], event: Any, number: int
) -> Iterator[_Density]:
    """A Bayesian strategy's posterior, on its own draws. With no estimate it may be improper."""
    for row, each in zip(plotted.sampled, bars, strict=True):
        prior = prior_of(result, row.quantity)
        if prior is not None and np.isfinite(row.estimate[number]):
            (quantiles,) = plotted.quantiles(result, row, _PROBABILITIES, [prior], event).values()
            yield _Density(*_density(quantiles.stored, plotted.meaning), each.colour)


def _draw_densities(ax: Axes, densities: Sequence[_Density], is_scaled: bool) -> float:
    """Returns the highest point."""
    peak = 0.0
    for x, heights, colour, _ in densities:
        if is_scaled:
            heights = heights / heights.max(initial=1e-300)
        ax.plot(x, heights, color=colour)
        ax.fill_between(x, heights, color=colour, alpha=0.12, linewidth=0)
        peak = max(peak, heights.max(initial=0))
    if densities:
        is_brief = not is_scaled or _drawing.is_small(ax)
        ax.set_ylabel(
            "density" if is_brief else "density, scaled to its peak", loc="top", fontsize="small"
        )
        ax.yaxis.set_label_coords(-0.015, 1)  # beside the densities, and clear of the rows' names
    return peak


def plot_comparison(
    result: object,
    quantity: str | None = None,
    *,
    event: Any = None,
    priors: Any = ("jeffreys",),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    posterior: Any = False,
) -> Axes:
    """Plot the estimate and its interval, under the Bayesian account of its Monte Carlo error.

    For draws from a trace, `direct` comes first where it is known, and a thin bar around the run's
    interval is the total interval. A Bayesian strategy has a density in the colour of its bar. A
    dotted line marks a threshold, or no difference between a pair. An exact decision makes next to
    no draws, so it shows as `direct` alone. Any cautions stand under the axes.

    Parameters
    ----------
    result : Result, simulator, pair of simulators, or what `posterior_odds` returned
        An unfinished one shows as a dashed bound with no point.
    quantity : str, optional
        A key of the result. By default every strategy is drawn, on the scale of the first.
    event : label, optional
        Which event to show, if there are many.
    priors, ci_prob : optional
        As for `summary`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    posterior : bool, or what `posterior_odds` returned, default False
        For a run on a trace, whether to add the model's posterior, marked at its median. Each
        density is then scaled to the same height.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that it drew on.

    See Also
    --------
    summary : The same figures as a table.
    plot_forest : Many events in one plot.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.01, rng=1)
    >>> ax = op.plot_comparison(result, "odds", priors=["jeffreys", op.Beta(30, 2970)])
    """
    plotted = Plotted.at_one_point(result, quantity, ci_prob, posterior)
    (findings,), scale = plotted.report.findings, plotted.meaning
    number = 0 if event is None and findings.events == 1 else event_number(findings.axes, event)
    of_model = _bars.of_model(plotted, ci_prob)
    of_strategies = _bars.of_strategies(plotted, ci_prob)
    bars, densities = of_model + of_strategies, []
    if isinstance(result, Result) and of_strategies:
        densities += _under_priors(result, plotted, priors, event)
        densities += _under_own_priors(result, plotted, of_strategies, event, number)
    is_scaled = any(each.name == POSTERIOR and not each.is_bound[number] for each in of_model)
    if is_scaled and findings.posterior is not None:
        curve = _model_density(findings.posterior.values(scale, number), scale)
        densities.append(_Density(*curve, _drawing.POSTERIOR_COLOUR))

    cautions = plotted.report.cautions
    inches = (3.4 if densities else 1.5) + 0.5 * len(bars) + 0.3 * len(cautions[:3])
    ax = _drawing.axes_or_new(ax, inches)
    title = f"{plotted.axis}[{plotted.report.labels[number]}]" if findings.axes else plotted.axis
    shown = _bars.extent(plotted, bars, number) + [each.x for each in densities]
    _drawing.set_quantity_axis(ax, title, scale, shown)
    peak = _draw_densities(ax, densities, is_scaled)
    step = _ROW * (peak or 1.0)
    places = np.full((len(bars), findings.events), np.nan)
    places[:, number] = -step * (np.arange(len(bars)) + 0.7)
    entries = _bars.draw(ax, bars, places, ci_prob)
    for _, _, colour, label in densities:
        if label:
            entries[label] = (Line2D([], [], color=colour),)
    entries |= _bars.draw_references(ax, plotted)
    ax.set_ylim(places[-1, number] - 0.7 * step, 1.06 * peak)
    _bars.name_rows(ax, bars, places[:, number], number)
    _legend.add(ax, entries)
    _legend.add_cautions(ax, cautions)
    return ax
