"""What a plot shows: the rows that `summary` shows, with their cautions."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from oddsplug import AssumptionWarning, Result, Solution, Sweep
from oddsplug._rows import DIRECT, POSTERIOR, SEQUENTIAL, Report, Row, give_warnings, report_on
from oddsplug.adapters import Array, warn
from oddsplug_matplotlib import _drawing

_MOST_CAUTIONS, _LONGEST_CAUTION, _LINE_LENGTH = 3, 240, 115


class Plotted(NamedTuple):
    """One quantity's rows by method, at each point. A lone result has one point."""

    report: Report
    quantity: str
    meaning: str
    by_point: list[dict[str, Row]]
    others: list[Row]  # a lone run's other strategies, on this scale, if no quantity was chosen

    @classmethod
    def of(cls, thing: object, quantity: str | None, prob: float, posterior: Any) -> Plotted:
        report = report_on(thing, posterior, prob)
        meanings = report.findings[0].meanings
        name = _drawing.one_of("quantity", quantity or next(iter(meanings)), meanings)
        methods = (DIRECT,) if posterior is False and report.runs else (DIRECT, POSTERIOR)
        rows = [findings.rows(prob, model_methods=methods) for findings in report.findings]
        if POSTERIOR in methods:
            give_warnings(report, rows)
        else:
            for alarm in next((run.alarms.values() for run in report.runs if run.alarms), ()):
                warn(alarm, AssumptionWarning)
        others = []
        if quantity is None and not report.findings[0].is_pair:
            runs = (row for row in rows[0].rows if row.method == SEQUENTIAL)
            others = [row.on_scale(meanings[name]) for row in runs if row.quantity != name]
        return cls(report, name, meanings[name], [point.quantities[name] for point in rows], others)

    @property
    def title(self) -> str:
        """The quantity, with its scale."""
        methods = self.by_point[0]
        return methods[SEQUENTIAL].title if SEQUENTIAL in methods else self.quantity

    @property
    def axis(self) -> str:
        """Several strategies share the name of their scale."""
        return self.meaning if self.others else self.title

    def named(self, row: Row, events: Any, state: str) -> str:
        """How a run's row opens in a legend: by its strategy and draws, if there are several."""
        is_under_prior = row.prior and state != "unfinished"
        name = f"{state}, prior {row.prior}" if is_under_prior else state
        return self._with_draws(row, events, name)

    def on_its_draws(self, label: str, events: Any = slice(None)) -> str:
        """A prior is applied to the first strategy's draws, so its label names those."""
        return self._with_draws(self.by_point[0][SEQUENTIAL], events, label)

    def _with_draws(self, row: Row, events: Any, label: str) -> str:
        if not self.others:
            return label
        least, most = np.min(np.asarray(row.draws)[events]), np.max(np.asarray(row.draws)[events])
        draws = f"{least:,}" if least == most else f"{least:,} to {most:,}"
        return f"{row.quantity.replace('_', ' ')}, {draws} draws: {label}"

    @classmethod
    def at_one_point(
        cls, thing: object, quantity: str | None, prob: float, posterior: Any
    ) -> Plotted:
        if isinstance(thing, Sweep | Solution):
            raise TypeError(
                f"Expected the Result of `estimate`, `compare` or `load`, not "
                f"{type(thing).__name__}. Draw that with `plot_sweep`."
            )
        return cls.of(thing, quantity, prob, posterior)

    def draw_cautions(self, ax: Axes) -> None:
        """Under the axes, so that they stay with the picture wherever it is pasted."""
        cautions = self.report.cautions
        most, longest, width = _MOST_CAUTIONS, _LONGEST_CAUTION, _LINE_LENGTH
        font: float | str = "x-small"
        if _drawing.is_small(ax):
            width, font = _drawing.letters_across(ax), _drawing.SMALL_FONT
            most, longest = 1, 2 * width - 10
        lines = [
            textwrap.fill(textwrap.shorten(caution, longest, placeholder=" …"), width)
            for caution in cautions[:most]
        ]
        if len(cautions) > most:
            lines.append(f"`summary` shows {len(cautions) - most} more.")
        if lines:
            place: dict[str, Any] = {"xytext": (0, -4), "textcoords": "offset points", "va": "top"}
            text = _drawing.literal("\n".join(lines))
            under_label = ("axes fraction", ax.xaxis.label)
            ax.annotate(text, (0, 0), xycoords=under_label, fontsize=font, **place)


class ModelBar(NamedTuple):
    """Intervals of one of the model's own methods. `events` says which events have one."""

    method: str  # "direct", "posterior" or "bounds"
    events: Array
    values: Array  # as (centre or end, event)


def model_bars(rows: dict[str, Row]) -> Iterator[ModelBar]:
    """A posterior's centre is its median, as the mean of skewed odds can lie outside the bar."""
    if (direct := rows.get(DIRECT)) is not None:
        everywhere = np.ones(len(direct.estimate), dtype=bool)
        yield ModelBar(DIRECT, everywhere, np.array([direct.estimate, *direct.interval]))
    if (posterior := rows.get(POSTERIOR)) is not None:
        values = np.array([posterior.median, *posterior.interval])
        is_bound = np.asarray(posterior.unmeasured_ends.any(axis=0))
        for method, events in (POSTERIOR, ~is_bound), ("bounds", is_bound):
            if events.any():
                yield ModelBar(method, events, values)


def draw_run(
    ax: Axes,
    places: Array,
    result: Result,
    plotted: Plotted,
    row: Row,
    colour: ColorType,
    prob: float,
    entries: dict[str, Artist],
) -> dict[str, Artist]:
    """Draw one strategy's events, but for those whose place is NaN. Returns the longer legend."""
    entries, shown = dict(entries), ~np.isnan(places)
    if row.total is not None:
        bar = _drawing.draw_totals(ax, places[shown], row.total[:, shown], colour)
        entries.setdefault(_drawing.total_label(prob), bar)
    complete = np.asarray(row.complete)
    for state, events in ("sequential", shown & complete), ("unfinished", shown & ~complete):
        if events.any():
            label = _drawing.interval_label(result, np.ravel(row.kind)[events][0], prob)
            low, high = row.ends[:, events]
            entries[f"{plotted.named(row, events, state)}, {label}"] = _drawing.draw_intervals(
                ax, places[events], row.estimate[events], low, high, colour, state == "unfinished"
            )
    return entries


def quantiles_by_prior(
    thing: object, probabilities: Any, priors: Any, quantity: str, event: Any = None
) -> dict[str, Any]:
    """Only a run has a Bayesian account of its Monte Carlo error."""
    if not isinstance(thing, Result):
        return {}
    by_key = thing.posterior_quantiles(probabilities, priors, quantity=quantity, event=event)
    return {prior: quantiles for (_, prior), quantiles in by_key.items()}
