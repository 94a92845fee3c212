"""Posterior densities above the sequential estimate and its interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import special

from oddsplug import Result
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing

_SCORES = np.linspace(-3.3, 3.3, 133)
_STEP = 0.15  # wide enough to smooth an MCMC posterior, too narrow to bend an exact one
_LEVELS = special.ndtr(_SCORES + np.array([[-_STEP], [0], [_STEP]]))


def _density(quantiles: Array, scale: str) -> tuple[Array, Array]:
    """Per unit of the logarithm, so that areas on the axis are probabilities."""
    before, x, after = quantiles.reshape(_LEVELS.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = after - before if scale.startswith("log") else np.log(after / before)
        density = np.exp(-(_SCORES**2) / 2) / np.sqrt(2 * np.pi) * 2 * _STEP / widths
    finite = np.isfinite(density)
    return x[finite], density[finite]


def plot_comparison(
    result: Result,
    quantity: str | None = None,
    *,
    event: Any = None,
    priors: Any = ("jeffreys",),
    ci_prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Plot posterior densities, with the estimate and its interval below them.

    For draws from a trace, a thin bar around that interval is the total interval.

    Parameters
    ----------
    result : Result
        An unfinished one shows as a dashed bound with no point.
    quantity : str, optional
        A key of the result. The default is the first.
    event : label, optional
        Which event to show, if there are many.
    priors, ci_prob
        As for `summary`.
    ax : matplotlib.axes.Axes, optional
    """
    name = _drawing.chosen_quantity(result, quantity)
    number = 0 if event is None and len(result.labels) == 1 else result.event_number(event)
    estimate, own, scale = result[name], [number], result[name].scale
    low, high = _drawing.flat(estimate.interval(ci_prob))[:, own]
    quantiles = result.posterior_quantiles(_LEVELS, priors, quantity=name, event=event)
    curves = {prior: _density(each.stored, scale) for (_, prior), each in quantiles.items()}

    ax = _drawing.axes_or_new(ax)
    total = _drawing.flat(estimate.total_interval(ci_prob))[:, own]
    title = f"{name}[{result.labels[number]}]" if np.ndim(estimate.value) else name
    shown = [low, high, total, *(x for x, _ in curves.values())]
    _drawing.set_quantity_axis(ax, title, scale, shown)
    entries: dict[str, Artist] = {}
    stored_only = ", stored draws only" * result.from_trace
    for label, (x, density) in curves.items():
        (line,) = ax.plot(x, density)
        ax.fill_between(x, density, color=line.get_color(), alpha=0.12, linewidth=0)
        entries[f"posterior, {label}{stored_only}"] = line
    peak = max((density.max(initial=0) for _, density in curves.values()), default=0) or 1.0
    if result.from_trace:
        bar = _drawing.draw_totals(ax, np.array([-0.08 * peak]), total, _drawing.ink())
        entries = {_drawing.total_label(ci_prob): bar, **entries}
    unfinished = not np.ravel(estimate.complete)[number]
    label = _drawing.interval_label(result, np.ravel(estimate.interval_kind)[number], ci_prob)
    entries[f"{'unfinished' if unfinished else 'sequential'}, {label}"] = _drawing.draw_intervals(
        ax,
        np.array([-0.08 * peak]),
        np.ravel(estimate.value)[own],
        low,
        high,
        _drawing.ink(),
        unfinished,
    )
    ax.set_ylim(-0.17 * peak, (1.1 + 0.12 * len(entries)) * peak)
    ax.set_yticks([])
    ax.set_ylabel("posterior density")
    _drawing.add_legend(ax, entries, "inside")
    return ax
