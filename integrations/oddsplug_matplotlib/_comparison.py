"""Posterior densities above the sequential estimate and its interval."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from scipy import special

from oddsplug._bayes.posterior import Posterior
from oddsplug._bayes.priors import named_priors
from oddsplug._labels import Axis, event_names, labelled
from oddsplug._results.posteriors import Posteriors
from oddsplug._results.result import Result
from oddsplug._scales import Scale
from oddsplug._typing import Array
from oddsplug_matplotlib import _drawing

_SCORES = np.linspace(-3.3, 3.3, 133)
_STEP = 0.15  # wide enough to smooth an MCMC posterior, too narrow to bend an exact one


def _event_number(result: Result, event: object) -> int:
    names = event_names(result._run.axes)
    if event is None and len(names) == 1:
        return 0
    parts = event if isinstance(event, tuple) and len(result._run.axes) > 1 else (event,)
    (label,) = event_names(tuple(Axis.of("", [part]) for part in parts))
    label = label if label in names or not isinstance(event, tuple) else ", ".join(map(str, event))
    if label not in names:
        raise ValueError(
            f"`event` must be the label of one event, among {names[:10]}, not {event!r}. "
            "`plot_forest` shows them all."
        )
    return names.index(label)


def _density(posterior: Posterior, scale: Scale) -> tuple[Array, Array]:
    """Per unit of the logarithm, so that areas on the axis are probabilities."""
    before, x, after = (
        posterior.quantile(scale, special.ndtr(_SCORES + step)[:, None])[:, 0]
        for step in (-_STEP, 0, _STEP)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = after - before if scale.is_log else np.log(after / before)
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
    number = _event_number(result, event)
    events, scale = slice(number, number + 1), result[name]._procedure.scale
    estimate = result[name]._flat(events)
    low, high = estimate.interval(ci_prob)
    curves = {
        label: _density(Posteriors(result, prior, events).of(result[name]), scale)
        for label, prior in named_priors(priors).items()
    }

    ax = _drawing.axes_or_new(ax)
    total = np.array(estimate.total_interval(ci_prob))
    shown = [low, high, total, *(x for x, _ in curves.values())]
    _drawing.set_quantity_axis(ax, labelled(name, result._run.axes)[number], scale, shown)
    entries: dict[str, Artist] = {}
    stored_only = ", stored draws only" * result._run.from_trace
    for label, (x, density) in curves.items():
        (line,) = ax.plot(x, density)
        ax.fill_between(x, density, color=line.get_color(), alpha=0.12, linewidth=0)
        entries[f"posterior, {label}{stored_only}"] = line
    peak = max((density.max(initial=0) for _, density in curves.values()), default=0) or 1.0
    if result._run.from_trace:
        bar = _drawing.draw_totals(ax, np.array([-0.08 * peak]), total, _drawing.ink())
        entries = {_drawing.total_label(ci_prob): bar, **entries}
    unfinished = not estimate.complete[0]
    label = _drawing.interval_label(result, estimate._interval_kinds[0], ci_prob)
    entries[f"{'unfinished' if unfinished else 'sequential'}, {label}"] = _drawing.draw_intervals(
        ax, np.array([-0.08 * peak]), estimate.value, low, high, _drawing.ink(), unfinished
    )
    ax.set_ylim(-0.17 * peak, (1.1 + 0.12 * len(entries)) * peak)
    ax.set_yticks([])
    ax.set_ylabel("posterior density")
    _drawing.add_legend(ax, entries, "inside")
    return ax
