"""Posterior densities above the sequential estimate and its interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import special, stats

from oddsplug import Result
from oddsplug._rows import SEQUENTIAL, event_number
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing
from oddsplug_matplotlib._reading import Plotted, draw_run, model_bars, quantiles_by_prior

_SCORES = np.linspace(-3.3, 3.3, 133)
_STEP = 0.15  # wide enough to smooth an MCMC posterior, too narrow to bend an exact one
_PROBABILITIES = special.ndtr(_SCORES + np.array([[-_STEP], [0], [_STEP]]))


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
    interval is the total interval. Any cautions stand under the axes.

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
    (methods,), (findings,) = plotted.by_point, plotted.report.findings
    name, scale = plotted.quantity, plotted.meaning
    number = 0 if event is None and findings.events == 1 else event_number(findings.axes, event)
    bars = {
        bar.method: bar.values[:, [number]] for bar in model_bars(methods) if bar.events[number]
    }

    densities: dict[str, tuple[Array, Array, str]] = {}
    is_on_trace = isinstance(result, Result) and result.from_trace
    for prior, quantiles in quantiles_by_prior(result, _PROBABILITIES, priors, name, event).items():
        colour = _drawing.prior_colour(len(densities), bool(bars))
        curve = _density(quantiles.stored, scale)
        label = plotted.on_its_draws(_drawing.prior_label(prior, is_on_trace), number)
        densities[label] = (*curve, colour)
    if is_scaled := "posterior" in bars and findings.posterior is not None:
        assert findings.posterior is not None
        curve = _model_density(findings.posterior.values(scale, number), scale)
        densities[""] = (*curve, _drawing.MODEL_COLOURS["posterior"])

    ax = _drawing.axes_or_new(
        ax, 3.6 + 0.25 * (len(methods) + len(plotted.others) + len(densities))
    )
    title = f"{plotted.axis}[{plotted.report.labels[number]}]" if findings.axes else plotted.axis
    shown = [
        ends[:, number]
        for row in [*methods.values(), *plotted.others]
        for ends in (row.ends, row.interval)
    ]
    _drawing.set_quantity_axis(ax, title, scale, shown + [x for x, _, _ in densities.values()])
    lines: dict[str, Artist] = {}
    peak = 0.0
    for label, (x, density, colour) in densities.items():
        heights = density / density.max(initial=1e-300) if is_scaled else density
        (lines[label],) = ax.plot(x, heights, color=colour)
        ax.fill_between(x, heights, color=colour, alpha=0.12, linewidth=0)
        peak = max(peak, heights.max(initial=0))
    peak = peak or 1.0
    places = -0.08 * peak * np.arange(1, len(methods) + len(plotted.others) + 1)[:, None]
    entries: dict[str, Artist] = {}
    for place, (method, (centre, low, high)) in zip(places, bars.items(), strict=False):
        entries[_drawing.model_label(method, ci_prob)] = _drawing.draw_intervals(
            ax, place, centre, low, high, _drawing.MODEL_COLOURS[method], method == "bounds"
        )
    if isinstance(result, Result):
        for k, row in enumerate([methods[SEQUENTIAL], *plotted.others]):
            place = np.where(np.arange(findings.events) == number, places[len(bars) + k], np.nan)
            ink = _drawing.strategy_colour(k)
            entries = draw_run(ax, place, result, plotted, row, ink, ci_prob, entries)
    entries |= {label: line for label, line in lines.items() if label}
    ax.set_ylim(places[-1, 0] - 0.09 * peak, 1.1 * peak)
    ax.set_yticks([])
    ax.set_ylabel("density, scaled to its peak" if is_scaled else "density")
    _drawing.add_legend(ax, entries, "above")
    plotted.draw_cautions(ax)
    return ax
