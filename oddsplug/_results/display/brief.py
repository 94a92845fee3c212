"""The brief answer that is printed: a headline, a small table, and what its intervals allow for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._results.analysis.rows import DIRECT, POSTERIOR, SEQUENTIAL, Row, Rows, best_of
from oddsplug._results.display.bars import Bar
from oddsplug._results.display.display import Grid
from oddsplug._results.display.table import OF_THE_DECISION, USUAL_LEGEND
from oddsplug._results.display.wording import (
    about_unmeasured_ends,
    counted,
    guarantee_text,
    headline,
    interval_texts,
    margins_of,
    odds_text,
    odds_texts,
    order_text,
    spaced,
    value_texts,
)
from oddsplug._traces.posterior.model import PARAMETERS
from oddsplug._util.labels import Label, label_text
from oddsplug._util.points import describe
from oddsplug._util.rounding import (
    format_to_precision,
    in_words,
    needs_exponent,
    percent,
    rounded_up,
)
from oddsplug._util.typing import Array

_MOST_ROWS, _ROWS_AT_EACH_END = 60, 15
_DRAWS_FOR_A_SHARE = 10
_USUAL = "t interval"


class Shown(NamedTuple):
    """The rows to print: all of them in `head`, or else both ends with `hidden` rows between."""

    head: list[Rows]
    tail: list[Rows]
    hidden: int

    @classmethod
    def of(cls, lengths: Sequence[int], rows_at: Callable[[int, slice], Rows]) -> Shown:
        """`lengths` has each point's number of events, and `rows_at` makes some of its rows."""
        total = sum(lengths)

        def between(first: int, last: int) -> list[Rows]:
            parts, start = [], 0
            for place, length in enumerate(lengths):
                if start < last and first < start + length:
                    parts.append(
                        rows_at(place, slice(max(first - start, 0), min(last - start, length)))
                    )
                start += length
            return parts

        if total <= _MOST_ROWS:
            return cls(between(0, total), [], 0)
        ends = between(0, _ROWS_AT_EACH_END), between(total - _ROWS_AT_EACH_END, total)
        return cls(*ends, total - 2 * _ROWS_AT_EACH_END)

    @property
    def rows(self) -> list[Rows]:
        return [*self.head, *self.tail]


class Brief(NamedTuple):
    answer: str
    grid: Grid
    captions: list[str]


def _interval_text(row: Row) -> str:
    most = 2 if row.method == POSTERIOR else 3
    return interval_texts(row.interval, row.unmeasured_ends, most)[0]


def _finest_margins(row: Row) -> Array:
    """A mean of shares keeps the digits that its t interval shows."""
    margins = margins_of(row.interval)
    usual = margins if row.usual is None else margins_of(row.usual.ends)
    return np.where(usual > 0, np.fmin(margins, usual), margins)


def _value_text(row: Row) -> str:
    """One event's estimate, with an exponent only if its interval has one too."""
    exponent = needs_exponent([*row.estimate, *row.interval[:, 0]]) and needs_exponent(row.estimate)
    return format_to_precision(row.estimate[0], _finest_margins(row)[0], exponent)


def _grid(headings: list[str], lines: list[list[str]], bars: Sequence[Bar] = ()) -> Grid:
    return Grid(list(zip(headings, *lines, strict=True)), bars, spare="odds")


def _by_strategy(rows: Rows) -> Grid:
    lines = []
    for methods in sorted(
        rows.quantities.values(), key=lambda methods: methods is not rows.leading
    ):
        row = methods[SEQUENTIAL]
        if row.meaning == "probability":
            row = row.as_probability()
        # A decision has no estimate, and its interval is that of the probability.
        is_only_decision = row.decision is not None and len(rows.quantities) == 1
        label = "probability" if is_only_decision else spaced(row.title)
        guarantee = guarantee_text(float(np.ravel(row.rmse_bound)[0]), row.meaning)
        draws = f"{np.ravel(row.draws)[0]:,}" if rows.side_by_side else ""
        usual = "" if row.usual is None else _interval_text(row.usual)
        lines.append([label, _value_text(row), _interval_text(row), usual, guarantee, draws])
    kind = "credible" if all(row.applied_prior for row in rows.rows) else "interval"
    return _grid(
        ["", "estimate", f"{percent(rows.prob)} {kind}", _USUAL, "guaranteed RMSE", "draws"], lines
    )


def about_strategies(shown: Shown) -> list[str]:
    """The prior of each strategy in the table, and which strategy a table of many events shows."""
    rows, captions = shown.rows[0], []
    visible = list(rows.rows) if is_one_event(shown) else [best_of(rows.leading)]
    if not is_one_event(shown) and rows.side_by_side and rows.best.method == SEQUENTIAL:
        captions.append(f"Shown: {spaced(rows.best.quantity)}. `summary` has every strategy.")
    for row in visible:
        if row.applied_prior:
            captions.append(
                f"{spaced(row.quantity)}: posterior mean and credible interval, under the prior "
                f"{row.prior}."
            )
    return captions


def _allows_for(row: Row, rows: Rows) -> str:
    if row.method == POSTERIOR:
        is_prediction = rows.uncertainty != PARAMETERS
        return "these rows' outcomes" if is_prediction else "the unknown parameters"
    is_exact = row.method == DIRECT and not rows.is_simulated
    if rows.is_point:
        return "nothing, as it is exact" if is_exact else "the simulation"
    return f"a trace of {row.draws:,} draws" if is_exact else "the trace and the trials"


def _centre(posterior: Row) -> tuple[str, Row]:
    """Its line's label, and the row with that figure. A ratio's mean lies far out in its tail."""
    if posterior.is_ratio and posterior.median is not None:
        return "posterior median", replace(posterior, estimate=posterior.median)
    return "posterior mean", posterior


def _run_lines(rows: Rows) -> list[tuple[str, Row]]:
    """The labelled rows of a run on a trace."""
    run, deciding = rows.leading.get(SEQUENTIAL), rows.deciding
    went_by_direct = deciding is not None and rows.credible is not None and DIRECT in rows.leading
    if rows.side_by_side:
        lines = [(spaced(row.quantity), row.as_probability()) for row in rows.side_by_side]
    elif run is None or (run is deciding and went_by_direct):  # it adds nothing to `direct`
        lines = []
    else:
        label = spaced(run.quantity) if run.is_alternative else SEQUENTIAL
        lines = [(label, run.as_probability())]
    if deciding is not None and not went_by_direct and (deciding is not run or rows.side_by_side):
        lines.append(("decision", deciding))
    return lines


def _by_method(rows: Rows) -> Grid:
    shown = _run_lines(rows)
    if DIRECT in rows.leading:
        shown.insert(0, (DIRECT, rows.leading[DIRECT].as_probability()))
    if rows.credible is not None:
        shown.append(_centre(rows.credible))
    lines, bars = [], []
    for label, row in shown:
        odds = odds_text(row) if row.meaning == "probability" else ""
        lines.append([label, _value_text(row), odds, _interval_text(row), _allows_for(row, rows)])
        value, (low, high) = float(row.estimate[0]), row.interval[:, 0].tolist()
        if row.method == POSTERIOR:
            bars.append(Bar(value, credible_low=low, credible_high=high))
        else:
            bars.append(Bar(value, low, high))
    first = "probability" if rows.side_by_side else "estimate"
    return _grid(["", first, "odds", f"{percent(rows.prob)} interval", "allows for"], lines, bars)


def _by_measure(rows: Rows) -> Grid:
    """A pair with no run."""
    lines = []
    for name, methods in rows.quantities.items():
        label, row = spaced(name), best_of(methods)
        if row.method == POSTERIOR:
            centre, row = _centre(row)
            label += f", {centre}"
        intervals = [
            _interval_text(methods[k]) if k in methods else "" for k in (DIRECT, POSTERIOR)
        ]
        lines.append([label, _value_text(row), *intervals])
    prob = percent(rows.prob)
    return _grid(["", "estimate", f"Monte Carlo {prob}", f"credible {prob}"], lines)


def _odds_in_the_table(rows: Rows) -> str:
    """The text of the row `odds`, which the headline repeats. Empty if there is none to repeat."""
    row = rows.quantities.get("odds", {}).get(SEQUENTIAL)
    if row is None or row.meaning != "odds" or row.applied_prior or rows.best.applied_prior:
        return ""
    return _value_text(row) if 0 < rows.best.estimate[0] < 1 else ""


def _of_one_event(rows: Rows) -> Brief:
    methods, best, odds = rows.leading, rows.best, ""
    if SEQUENTIAL in methods and methods[SEQUENTIAL].total is None:
        grid, odds = _by_strategy(rows), _odds_in_the_table(rows)
    elif SEQUENTIAL in methods or best.meaning == "probability":
        grid = _by_method(rows)
    else:
        grid = _by_measure(rows)
    captions = []
    if odds and best.quantity != "odds" and odds != odds_text(best):
        captions.append(
            "Each row is estimated on its own, so the odds are not exactly p / (1 - p)."
        )
    if rows.credible is not None and rows.credible.order is not None:
        captions.append(order_text(rows.credible.order))
    is_one_line = rows.credible is not None and (
        SEQUENTIAL in methods or best.meaning == "probability"
    )
    captions += about_unmeasured_ends(methods.values() if is_one_line else rows.rows)
    title = spaced(next(iter(rows.answers)))
    if best.method == POSTERIOR:
        title = f"posterior mean of the {title}"
    under = f", under the prior {best.prior}" if best.applied_prior else ""
    return Brief(headline(title.capitalize(), best, odds) + under, grid, captions)


def _label_text(label: tuple[Label, ...]) -> str:
    return ", ".join(
        f"{part:.6g}" if isinstance(part, float) else label_text(part) for part in label
    )


def row_names(rows: Rows) -> list[str]:
    """Each event's row, as a note names it: "c=2" at a point, and then the event's label."""
    point = [describe(rows.point)] if rows.point else []
    events = (label[len(rows.point) :] for label in rows.labels)
    return [", ".join([*point, *map(label_text, event)]) for event in events]


def _intervals(points: Sequence[Rows], pick: Callable[[Rows], Row | None]) -> tuple[Array, Array]:
    """The ends, and which are bounds. Some points of a sweep may have the row, and others not."""
    ends, is_bound = [], []
    for rows in points:
        row = pick(rows)
        ends.append(np.full((2, len(rows)), np.nan) if row is None else row.interval)
        is_bound.append(np.zeros((2, len(rows)), bool) if row is None else row.unmeasured_ends)
    return np.hstack(ends), np.hstack(is_bound)


def _headline_of_many(name: str, values: Array, decisions: list[str], shown: Shown) -> str:
    count = len(values) + shown.hidden
    if any(rows.axes for rows in shown.rows):
        title = f"{spaced(name).capitalize()} of {counted(count, 'event')}"
    else:
        title = f"{spaced(name).capitalize()} at {counted(count, 'point')}"
    if shown.hidden:
        return title
    if decisions:
        counts = (f"{side} for {decisions.count(side):,}" for side in dict.fromkeys(decisions))
        return f"{title}: {', '.join(counts)}"
    if np.isnan(values).all():
        return f"{title}: bounds only"
    ends = [float(np.nanmin(values)), float(np.nanmax(values))]
    if name == "probability" and 0 < ends[0] <= ends[1] < 1:
        low, high = map(in_words, ends)
    else:
        low, high = (format_to_precision(end, 0, needs_exponent(ends), most=2) for end in ends)
    span = f"about {low}" if low == high else f"from about {low} to {high}"
    unmeasured = int(np.isnan(values).sum())
    return f"{title}: {span}" + (f"; {unmeasured:,} only bounded" if unmeasured else "")


def _text_above(above: float, effective_draws: float) -> str:
    """A share of the stored draws is only a bound where hardly any lie on one side."""
    if np.isnan(above):
        return "not measured"
    rarer = min(above, 1 - above)
    if rarer * effective_draws >= _DRAWS_FOR_A_SHARE:
        return format_to_precision(above, rarer, False, most=2)
    most = rounded_up(special.gammainccinv(rarer * effective_draws + 1, 0.025) / effective_draws)
    if most >= 1:
        return "not measured"
    return f"below {most:.2g}" if above < 0.5 else f"above {1 - most:.6g}"


def _texts_above(rows: Rows) -> list[str]:
    row = rows.credible
    if row is None or row.probability_above is None:
        return [""] * len(rows)
    return [_text_above(above, row.effective_draws) for above in row.probability_above]


def about_probability_above(shown: Shown, threshold: float) -> list[str]:
    texts = [text for rows in shown.rows for text in _texts_above(rows)]
    if not any(texts):
        return []
    if is_one_event(shown):
        return [f"The posterior chance that the probability exceeds {threshold:g} is {texts[0]}."]
    return [f"P(above): the posterior chance that the probability exceeds {threshold:g}."]


def _of_many(shown: Shown) -> Brief:
    points, prob = shown.rows, percent(shown.rows[0].prob)
    monte_carlo, not_bounds = _intervals(points, lambda rows: rows.monte_carlo)
    credible, is_bound = _intervals(points, lambda rows: rows.credible)
    margins = np.fmin(margins_of(monte_carlo), margins_of(credible))
    if points[0].best.usual is not None:
        margins = np.concatenate([_finest_margins(rows.best) for rows in points])
    title, *others = points[0].answers
    values = np.concatenate([rows.answers[title] for rows in points])
    deciding = filter(None, (rows.deciding for rows in points))
    decisions = [str(side) for row in deciding for side in np.asarray(row.decision)]

    heading = ", ".join(name for name in points[0].label_names if not name.startswith("event"))
    columns = [
        [heading, *(_label_text(label) for rows in points for label in rows.labels)],
        [spaced(title), *value_texts(values, margins)],
    ]
    if "odds" in others:
        odds = np.concatenate([rows.answers["odds"] for rows in points])
        columns.append(["odds", *odds_texts(odds, margins)])
    columns.append([f"Monte Carlo {prob}", *interval_texts(monte_carlo, not_bounds)])
    columns.append([f"credible {prob}", *interval_texts(credible, is_bound, most=2)])
    columns.append([_USUAL, *interval_texts(*_intervals(points, lambda rows: rows.best.usual))])
    if decisions:
        columns.append(["decision", *decisions])
        columns.append(["P(above)", *(text for rows in points for text in _texts_above(rows))])
    bars: list[Bar | None] = [
        Bar(*row) for row in zip(values, *monte_carlo, *credible, strict=True)
    ]
    if shown.hidden:
        bars.insert(_ROWS_AT_EACH_END, None)
        for column in columns:
            text = f"({shown.hidden:,} more)" if column is columns[0] else ""
            column.insert(1 + _ROWS_AT_EACH_END, text)

    answer = _headline_of_many(title, values, decisions, shown)
    captions = about_unmeasured_ends(filter(None, (rows.credible for rows in points)))
    if any(rows.interval_is_of_another_strategy for rows in points):
        captions.append(OF_THE_DECISION)
    return Brief(answer, Grid(columns, bars, spare="odds"), captions)


def is_one_event(shown: Shown) -> bool:
    rows = shown.rows[0]
    return len(shown.rows) == 1 and not rows.point and len(rows) == 1


def brief_of(shown: Shown) -> Brief:
    return _of_one_event(shown.rows[0]) if is_one_event(shown) else _of_many(shown)


def what_the_intervals_are(shown: Shown) -> str:
    """For a table whose rows do not say it themselves."""
    first, is_lone = shown.rows[0], is_one_event(shown)
    methods = {rows.best.method for rows in shown.rows}
    has_trace = any(rows.best.total is not None for rows in shown.rows)
    if any(rows.best.usual is not None for rows in shown.rows):
        return f"The intervals are Monte Carlo error. {USUAL_LEGEND}"
    if not has_trace or (first.is_point and not is_lone):
        return "The intervals are Monte Carlo error."
    if is_lone and (SEQUENTIAL in first.leading or first.best.meaning == "probability"):
        return ""
    parts = []
    if methods != {POSTERIOR}:
        is_simulated = SEQUENTIAL in methods or first.is_simulated or first.deciding is not None
        source = "the trace and the simulation" if is_simulated else "the trace"
        parts.append(f"Monte Carlo: error from {source}.")
    if any(rows.credible is not None for rows in shown.rows):
        parts.append(f"Credible: {first.uncertainty}.")
    return " ".join(parts)
