"""The intervals of one result, as named horizontal bars."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from oddsplug._rows import DIRECT, POSTERIOR, SEQUENTIAL, Quantiles, Row
from oddsplug.adapters import Array
from oddsplug_matplotlib import _drawing, _labels
from oddsplug_matplotlib._reading import Plotted


class Bars(NamedTuple):
    """One method's or strategy's bar for each event. Each array has the events on its last axis."""

    name: str
    colour: ColorType
    values: Array  # the centre and the two ends
    labels: Array  # what the legend calls each interval
    is_bound: Array
    total: Array | None = None
    decisions: Array | None = None
    draws: Array | None = None  # if strategies are being compared
    prior: str = ""

    def row_name(self, event: int, in_full: bool) -> str:
        name = self.name
        if self.decisions is not None:
            is_plain = name in (SEQUENTIAL, "threshold")
            name = f"{'decision' if is_plain else name}: {self.decisions[event]}"
        details = [] if self.draws is None else [f"{self.draws[event]:,} draws"]
        if self.prior and not self.is_bound[event]:
            details.append(self.prior)
        if in_full and details:
            name += "\n" + ", ".join(details)
        return _drawing.literal(name)


def of_model(plotted: Plotted, prob: float) -> list[Bars]:
    """A posterior's centre is its median, as the mean of skewed odds can lie outside the bar."""
    methods, bars = plotted.by_point[0], []
    if (direct := methods.get(DIRECT)) is not None:
        values, events = np.array([direct.estimate, *direct.interval]), len(direct.estimate)
        labels, is_bound = np.full(events, _labels.direct(prob)), np.zeros(events, dtype=bool)
        exact = (row.decision for row in plotted.strategies if row not in plotted.sampled)
        colour, decisions = _drawing.DIRECT_COLOUR, next(exact, None)
        bars.append(Bars(DIRECT, colour, values, labels, is_bound, decisions=decisions))
    if (posterior := methods.get(POSTERIOR)) is not None:
        values = np.array([posterior.median, *posterior.interval])
        is_bound = np.asarray(posterior.unmeasured_ends.any(axis=0))
        labels = np.where(
            is_bound,
            _labels.posterior_bounds(prob, plotted.uncertainty),
            _labels.posterior(prob, plotted.uncertainty),
        )
        bars.append(Bars(POSTERIOR, _drawing.POSTERIOR_COLOUR, values, labels, is_bound))
    return bars


def _of_strategy(plotted: Plotted, row: Row, colour: ColorType, prob: float) -> Bars:
    unfinished = ~np.asarray(row.complete)
    labels = []
    for kind, is_unfinished in zip(np.ravel(row.kind), unfinished, strict=True):
        label = _labels.interval(kind, prob, stored_only=row.total is not None)
        label = _labels.NOT_VALID if plotted.is_alarmed else label
        labels.append(f"unfinished, {label}" if is_unfinished else label)
    is_one_of_several = len(plotted.strategies) > 1
    return Bars(
        row.quantity.replace("_", " ") if is_one_of_several else SEQUENTIAL,
        colour,
        np.array([row.estimate, *row.ends]),
        np.array(labels),
        unfinished,
        row.total,
        row.decision,
        np.asarray(row.draws) if is_one_of_several else None,
        row.prior,
    )


def of_strategies(plotted: Plotted, prob: float) -> list[Bars]:
    return [
        _of_strategy(plotted, row, _drawing.strategy_colour(number), prob)
        for number, row in enumerate(plotted.sampled)
    ]


def of_prior(
    plotted: Plotted, prior: str, quantiles: Quantiles, colour: ColorType, prob: float
) -> Bars:
    """The median and the equal-tailed interval, on the first strategy's draws."""
    row = plotted.sampled[0]
    is_on_trace, events = row.total is not None, len(row.estimate)
    label = _labels.NOT_VALID if plotted.is_alarmed else _labels.interval("eti", prob, is_on_trace)
    return Bars(
        f"{prior} prior",
        colour,
        quantiles.stored,
        np.full(events, label),
        np.zeros(events, dtype=bool),
        quantiles.total[1:] if is_on_trace else None,
        draws=np.asarray(row.draws) if len(plotted.strategies) > 1 else None,
    )


def extent(plotted: Plotted, bars: Sequence[Bars], events: slice | int) -> list[Array]:
    """The values that the axis has to hold."""
    shown = [each.values[1:, events] for each in bars]
    shown += [each.total[:, events] for each in bars if each.total is not None]
    return [*shown, np.array(list(plotted.references.values()))]


def draw(
    ax: Axes, bars: Sequence[Bars], places: Array, prob: float, *, named_in_legend: bool = False
) -> dict[str, tuple[Artist, ...]]:
    """Draw at `places`, which is (bars, event) and NaN for an event that is left out.

    Returns the legend, in which bars of one kind share a line unless it has to name them.
    """
    entries: dict[str, tuple[Artist, ...]] = {}
    for each, place in zip(bars, places, strict=True):
        shown = ~np.isnan(place)
        if each.total is not None and not np.isnan(each.total[:, shown]).all():
            mark = _drawing.draw_totals(ax, place[shown], each.total[:, shown], each.colour)
            entries.setdefault(_labels.interval("total", prob), (mark,))
        for label in dict.fromkeys(each.labels[shown].tolist()):
            events = shown & (each.labels == label)
            centre, low, high = each.values[:, events]
            mark = _drawing.draw_intervals(
                ax, place[events], centre, low, high, each.colour, each.is_bound[events].any()
            )
            text = f"{each.name}: {label}" if named_in_legend else label
            entries[text] = (*entries.get(text, ()), mark)
    return entries


def draw_references(ax: Axes, plotted: Plotted) -> dict[str, tuple[Artist, ...]]:
    return {
        label: (_drawing.draw_reference(ax, value, vertical=True),)
        for label, value in plotted.references.items()
    }


def name_rows(
    ax: Axes, bars: Sequence[Bars], places: Array, event: int, minor: bool = False
) -> None:
    """One event's bars, on the y axis."""
    is_small = _drawing.is_small(ax)
    names = [each.row_name(event, in_full=not is_small) for each in bars]
    ax.set_yticks(places, names, minor=minor, fontsize=_drawing.SMALL_FONT if is_small else "small")
    ax.tick_params(axis="y", which="both", length=0)
