"""A sweep's figures, in a row for each point and event."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from oddsplug import Sweep
from oddsplug._rows import DIRECT, POSTERIOR, SEQUENTIAL, Row, best_of, event_names, shown_axes
from oddsplug_matplotlib import _drawing, _labels
from oddsplug_matplotlib._reading import Plotted

LINE_STYLES = ("-", "--", ":", "-.")


class Table(NamedTuple):
    """`priors` names the posteriors among the columns of `rows`.

    The lists have the texts that tell the curves and the panels apart, in order. They are those of
    the whole sweep, so that a curve looks the same in each panel.
    """

    rows: pd.DataFrame
    priors: list[str]
    colours: list[str]
    styles: list[str]
    panels: list[str]
    interval: str  # its label


def value_text(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _columns(methods: dict[str, Row]) -> dict[str, Any]:
    """One point's figures: `direct` where it is known, and else the run's own."""
    run, best = methods[SEQUENTIAL], best_of(methods)
    successes, failures = np.asarray(run.counts)
    is_direct = best is not run
    share = best.estimate if is_direct else successes / np.maximum(successes + failures, 1)
    never, always = (successes == 0) & (not is_direct), (failures == 0) & (not is_direct)
    if run.usual is not None:  # the counts of shares are rounded
        share = run.usual.estimate
        never, always = never & (share == 0), always & (share >= best.interval[1])
    columns = {
        "value": best.estimate,
        "low": best.interval[0],
        "high": best.interval[1],
        "is direct": is_direct,
        "complete": np.asarray(run.complete) | is_direct,
        "never": never,
        "always": always,
        "share": share,
    }
    if run.decision is not None:
        columns["decision"] = run.decision
    if (posterior := methods.get(POSTERIOR)) is not None:
        columns["band low"], columns["band high"] = posterior.interval
        columns["low is bound"], columns["high is bound"] = posterior.unmeasured_ends
        columns["median"] = posterior.median
    return columns


def _ranks(values: list[Any]) -> dict[Any, int]:
    """Numbers go by size, and text as it came."""
    distinct = list(dict.fromkeys(values))
    if not any(isinstance(value, str) for value in distinct):
        distinct.sort()
    return {value: rank for rank, value in enumerate(distinct)}


def _interval_label(plotted: Plotted, rows: pd.DataFrame, prob: float) -> str:
    if rows["is direct"].all():
        return f"direct, {_labels.direct(prob)}"
    runs = [methods[SEQUENTIAL] for methods in plotted.by_point]
    kinds = {kind for run in runs for kind in np.ravel(run.kind)[run.complete]}
    label = _labels.interval(min(kinds, default="anytime"), prob)
    if plotted.is_alarmed:
        label = _labels.NOT_VALID
    elif any(run.total is not None for run in runs):
        label = _labels.interval("total", prob)
    return f"prior {runs[0].prior}, {label}" if runs[0].prior else label


def event_dims(plotted: Plotted) -> list[str]:
    return [axis.name for axis in shown_axes(plotted.report.findings[0].axes)]


def _events_by_panel(axes: Any, col: str | None) -> list[tuple[str, str]]:
    """Each event's panel, if `col` is one of the events' dims, and its name within that."""
    names = [axis.name for axis in axes]
    if col not in names:
        return [("", name) for name in event_names(axes)]
    place = names.index(col)
    cells = itertools.product(*(event_names((axis,)) for axis in axes))
    return [(cell[place], ", ".join(cell[:place] + cell[place + 1 :])) for cell in cells]


def table_of(
    sweep: Sweep, plotted: Plotted, x: str, col: str | None, priors: Any, prob: float
) -> Table:
    points, probabilities = sweep.points, _drawing.eti_probabilities(prob)
    others = [k for k in points[0] if k not in (x, col) and len({point[k] for point in points}) > 1]
    ranks = {name: _ranks([point[name] for point in points]) for name in points[0]}
    parts = []
    names: dict[str, None] = {}
    order: dict[str, int] = {}  # of each parameter's values and of the events, by their texts
    for point, methods, findings in zip(
        points, plotted.by_point, plotted.report.findings, strict=True
    ):
        run = methods[SEQUENTIAL]
        if DIRECT not in methods and not np.any(run.draws):
            continue
        texts = {name: f"{name} = {value_text(value)}" for name, value in point.items()}
        order |= {text: ranks[name][point[name]] for name, text in texts.items()}
        events = _events_by_panel(shown_axes(findings.axes), None if col in point else col)
        for text in itertools.chain(*events):
            order.setdefault(text, len(order))
        curves = [(*(texts[k] for k in others), *filter(None, [name])) for _, name in events]
        columns = _columns(methods) | {"x": point[x]}
        if run.decision is not None:
            (columns["threshold"],) = plotted.references.values()
        columns["panel"] = [texts.get(col or "", panel) for panel, _ in events]
        columns["colour"] = [curve[:-1] or curve for curve in curves]
        columns["style"] = [curve[-1:] if len(curve) > 1 else () for curve in curves]
        if plotted.strategies[0] in plotted.sampled:
            by_prior = plotted.quantiles(sweep.sel(**point), run, probabilities, priors)
            for prior, quantiles in by_prior.items():
                names[prior] = None
                columns |= {f"{prior} {k}": values for k, values in enumerate(quantiles.total)}
        parts.append(pd.DataFrame(columns))
    if not parts:
        raise ValueError("No point of this sweep has any trial yet, so there is nothing to draw.")
    rows = pd.concat(parts, ignore_index=True)
    if rows["style"].nunique() > len(LINE_STYLES):
        rows[["colour", "style"]] = rows[["style", "colour"]].to_numpy()
    if rows["style"].nunique() > len(LINE_STYLES):
        rows["colour"], rows["style"] = rows["style"] + rows["colour"], [()] * len(rows)
    rows = rows.sort_values(
        ["colour", "style"],
        key=lambda column: column.map(lambda texts: tuple(order[text] for text in texts)),
        kind="stable",
    )
    for key in "colour", "style":
        rows[key] = rows[key].map(", ".join)
    colours, styles = (list(rows[key].unique()) for key in ("colour", "style"))
    panels = sorted(rows["panel"].unique(), key=order.__getitem__)
    return Table(rows, list(names), colours, styles, panels, _interval_label(plotted, rows, prob))
