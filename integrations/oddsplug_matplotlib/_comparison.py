"""Posterior densities above the sequential estimate and its interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import special, stats

from oddsplug import Result, posterior_odds
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing

_SCORES = np.linspace(-3.3, 3.3, 133)
_STEP = 0.15  # wide enough to smooth an MCMC posterior, too narrow to bend an exact one
_LEVELS = special.ndtr(_SCORES + np.array([[-_STEP], [0], [_STEP]]))


def _density(quantiles: Array, scale: str) -> tuple[Array, Array]:
    """The density per unit of the logarithm, so that areas on the log axis are probabilities."""
    before, x, after = quantiles.reshape(_LEVELS.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = after - before if _drawing.is_linear(scale) else np.log(after / before)
        density = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi) * 2 * _STEP / widths
    finite = np.isfinite(density)
    return x[finite], density[finite]


def _model_density(container: Any, name: str, scale: str, event: int) -> tuple[Array, Array]:
    """A kernel density of what `posterior_odds` gave, on the scale of the axis."""
    draws = getattr(container, "posterior", container)
    quantity = name if name.removeprefix("log_") in draws else scale
    own = draws[quantity if quantity in draws else quantity.removeprefix("log_")]
    values = own.transpose("chain", "draw", ...).to_numpy()
    values = values.reshape(values.shape[0] * values.shape[1], -1)[:, event]
    if quantity not in draws or not _drawing.is_linear(scale):
        values = np.log(values[values > 0])
    values = values[np.isfinite(values)]
    if not len(values) or not np.ptp(values):
        return np.empty(0), np.empty(0)
    low, high = np.quantile(values, [0.002, 0.998])
    x = np.linspace(low, high, 200)
    return x if _drawing.is_linear(scale) else np.exp(x), stats.gaussian_kde(values)(x)


def plot_comparison(
    result: Result,
    quantity: str | None = None,
    *,
    event: Any = None,
    priors: Any = ("jeffreys",),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
    posterior: Any = False,
) -> Axes:
    """Plot the estimate and its interval, under the Bayesian account of its Monte Carlo error.

    For draws from a trace, a thin bar around that interval is the total interval.

    Parameters
    ----------
    result : Result
        An unfinished one shows as a dashed bound with no point.
    quantity : str, optional
        A key of the result. The default is the first.
    event : label, optional
        Which event to show, if there are many.
    priors, ci_prob : optional
        As for `summary`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.
    posterior : bool, or what `posterior_odds` returned, default False
        For a run on a trace, whether to add the model's posterior and the direct answer. Each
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
    name = _drawing.chosen_quantity(result, quantity)
    number = 0 if event is None and len(result.labels) == 1 else result.event_number(event)
    estimate, own, scale = result[name], [number], result[name].scale
    low, high = _drawing.flat(estimate.interval(ci_prob))[:, own]
    quantiles = result.posterior_quantiles(_LEVELS, priors, quantity=name, event=event)
    curves = {prior: _density(each.stored, scale) for (_, prior), each in quantiles.items()}

    rows = _drawing.model_rows(result, name, posterior, ci_prob)
    rows = {method: row[:, own] for method, row in rows.items()}
    densities: dict[str, tuple[Array, Array, str]] = {
        _drawing.prior_label(prior, result.from_trace): (*xy, _drawing.prior_colour(k, bool(rows)))
        for k, (prior, xy) in enumerate(curves.items())
    }
    if "posterior" in rows:
        draws = posterior_odds(result) if posterior is True else posterior
        colour = _drawing.MODEL_COLOURS["posterior"]
        densities[""] = (*_model_density(draws, name, scale, number), colour)

    ax = _drawing.axes_or_new(ax, 4.8 if rows else 4.2)
    total = _drawing.flat(estimate.total_interval(ci_prob))[:, own]
    title = f"{name}[{result.labels[number]}]" if np.ndim(estimate.value) else name
    shown = [low, high, total, *rows.values(), *(x for x, _, _ in densities.values())]
    _drawing.set_quantity_axis(ax, title, scale, shown)
    lines: dict[str, Artist] = {}
    for label, (x, density, colour) in densities.items():
        heights = density / density.max(initial=1e-300) if rows else density
        (lines[label],) = ax.plot(x, heights, color=colour)
        ax.fill_between(x, heights, color=colour, alpha=0.12, linewidth=0)
    peak = 1.0 if rows else max((y.max(initial=0) for _, y in curves.values()), default=0) or 1.0
    places = -0.08 * peak * np.arange(1, len(rows) + 2)[:, None]
    entries: dict[str, Artist] = {}
    for place, (method, (value, *ends)) in zip(places, rows.items(), strict=False):
        entries[_drawing.model_label(method, ci_prob)] = _drawing.draw_intervals(
            ax, place, value, ends[0], ends[1], _drawing.MODEL_COLOURS[method], bound=False
        )
    if result.from_trace:
        bar = _drawing.draw_totals(ax, places[-1], total, _drawing.ink())
        entries[_drawing.total_label(ci_prob)] = bar
    entries |= {label: line for label, line in lines.items() if label}
    unfinished = not np.ravel(estimate.complete)[number]
    label = _drawing.interval_label(result, np.ravel(estimate.interval_kind)[number], ci_prob)
    entries[f"{'unfinished' if unfinished else 'sequential'}, {label}"] = _drawing.draw_intervals(
        ax, places[-1], np.ravel(estimate.value)[own], low, high, _drawing.ink(), unfinished
    )
    ax.set_ylim(places[-1, 0] - 0.09 * peak, (1.1 + 0.12 * len(entries)) * peak)
    ax.set_yticks([])
    ax.set_ylabel("density, scaled to its peak" if rows else "density")
    _drawing.add_legend(ax, entries, "inside")
    return ax
