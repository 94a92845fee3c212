"""The brief answer that is printed: a headline, a small table, and what its intervals allow for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from oddsplug._analysis.model_rows import Columns
from oddsplug._labels import Label, label_text
from oddsplug._report.answers import Answers, Figure, best_method, deciding_columns, leading_name
from oddsplug._report.bars import Bar
from oddsplug._report.display import Grid
from oddsplug._report.table import Rows
from oddsplug._rounding import (
    count_in_words,
    earned,
    in_words,
    needs_exponent,
    percent,
    rounded_up,
    upper_bound_in_words,
)
from oddsplug._scales import SCALES
from oddsplug._traces.posterior.pairing import PARAMETERS
from oddsplug._typing import Array

_MOST_ROWS, _ROWS_AT_EACH_END = 60, 15
_BOUNDS = '"below" and "within" are bounds, as the simulation did not measure those ends.'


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
            found, start = [], 0
            for place, length in enumerate(lengths):
                if start < last and first < start + length:
                    found.append(
                        rows_at(place, slice(max(first - start, 0), min(last - start, length)))
                    )
                start += length
            return found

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


def _spaced(name: str) -> str:
    return name.replace("_", " ")


def _margins(figure: Figure) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray((figure.high - figure.low) / 2)


def _value_texts(values: Array, margins: Array) -> list[str]:
    exponent = needs_exponent(values)
    return [earned(value, margin, exponent) for value, margin in zip(values, margins, strict=True)]


def _interval_texts(figure: Figure, most: int = 3) -> list[str]:
    exponent, texts = needs_exponent([*figure.low, *figure.high]), []
    for low, high, is_bound, margin in zip(*figure[1:], _margins(figure), strict=True):
        lower, upper = (earned(end, margin, exponent, most) for end in (low, high))
        if not lower or not upper:
            texts.append("")
        elif is_bound:
            texts.append(f"below {upper}" if low == 0 else f"within {lower} to {upper}")
        else:
            texts.append(f"{lower} to {upper}")
    return texts


def _stacked(figures: Sequence[Figure]) -> Figure:
    return Figure(*map(np.concatenate, zip(*figures, strict=True)))


def guarantee_text(bound: float, meaning: str) -> str:
    if math.isnan(bound):
        return ""
    return f"{rounded_up(bound):.2g}" if meaning.startswith("log_") else percent(rounded_up(bound))


def _headline(name: str, figure: Figure) -> str:
    """Of one event. Where there is no estimate, it gives the bounds."""
    value, low, high = (float(part[0]) for part in figure[:3])
    title, margin = _spaced(name).capitalize(), (high - low) / 2

    def text(number: float) -> str:
        return earned(number, margin, needs_exponent([number]))

    if not math.isnan(value):
        has_words = name == "probability" and 0 < value < 1
        return f"{title} {text(value)}" + (f", or about {in_words(value)}" if has_words else "")
    if math.isnan(low + high) or (name == "probability" and (low, high) == (0, 1)):
        return f"{title} unknown"
    if name == "probability" and low == 0:
        return f"{title} below {text(high)}, or less than {upper_bound_in_words(high)}"
    if name == "probability" and high == 1:
        return f"{title} above {text(low)}"
    return f"{title} between {text(low)} and {text(high)}"


def _line(label: str, figure: Figure, remark: str, most: int = 3) -> list[str]:
    """One event's line, whose numbers share a format."""
    exponent = needs_exponent([*figure.value, *figure.low, *figure.high])
    value = earned(figure.value[0], _margins(figure)[0], exponent and needs_exponent(figure.value))
    return [label, value, *_interval_texts(figure, most), remark]


def _grid(headings: list[str], lines: list[list[str]], bars: Sequence[Bar] = ()) -> Grid:
    return Grid(list(zip(headings, *lines, strict=True)), bars)


def _by_strategy(rows: Rows, prob: float) -> Grid:
    lines = []
    for name in sorted(rows.quantities, key=lambda name: name != leading_name(rows)):
        columns, meaning = rows.quantities[name]["sequential"], rows.meaning(name)
        figure = Figure.of(columns, prob)
        if meaning == "probability":
            figure = figure.as_probability(meaning)
        # A decision has no estimate, and its interval is that of the probability.
        is_only_decision = "decision" in columns and len(rows.quantities) == 1
        label = "probability" if is_only_decision else _spaced(name)
        lines.append(_line(label, figure, guarantee_text(columns["rmse_bound"][0], meaning)))
    return _grid(["", "estimate", f"{percent(prob)} interval", "guaranteed RMSE"], lines)


def _allows_for(method: str, columns: Columns, rows: Rows) -> str:
    if method == "posterior":
        return (
            "the unknown parameters" if rows.uncertainty == PARAMETERS else "these rows' outcomes"
        )
    if rows.is_point:
        is_exact = method == "direct" and not rows.is_simulated
        return "nothing, as it is exact" if is_exact else "the simulation"
    if method == "direct":
        if rows.is_simulated:
            return "the trace and the simulation"
        return f"a trace of {columns['draws']:,} draws"
    return f"the trace and {count_in_words(columns['draws'][0])} trials"


def _by_method(rows: Rows, prob: float) -> Grid:
    name = leading_name(rows)
    methods = dict(rows.quantities[name])
    labelled: list[tuple[str, str, Columns, str]] = [
        (k, k, methods[k], name) for k in ("direct", "sequential") if k in methods
    ]
    deciding = deciding_columns(rows)
    if deciding is not None and deciding is not methods["sequential"]:
        labelled.append(("decision", "sequential", deciding, "probability"))
    if "posterior" in methods:
        labelled.append(("posterior", "posterior", methods["posterior"], name))
    lines, bars = [], []
    for label, method, columns, quantity in labelled:
        figure = Figure.of(columns, prob).as_probability(rows.meaning(quantity))
        value, low, high = (float(part[0]) for part in figure[:3])
        is_credible = method == "posterior"
        lines.append(
            _line(label, figure, _allows_for(method, columns, rows), 2 if is_credible else 3)
        )
        bars.append(
            Bar(value, credible_low=low, credible_high=high)
            if is_credible
            else Bar(value, low, high)
        )
    return _grid(["", "estimate", f"{percent(prob)} interval", "allows for"], lines, bars)


def _by_measure(rows: Rows, prob: float) -> Grid:
    """A pair with no run."""
    lines = []
    for name, methods in rows.quantities.items():
        line = _line(_spaced(name), Figure.of(methods[best_method(methods)], prob), "")
        if "direct" not in methods:
            line[2] = ""
        if "posterior" in methods:
            (line[3],) = _interval_texts(Figure.of(methods["posterior"], prob), most=2)
        lines.append(line)
    return _grid(
        ["", "estimate", f"Monte Carlo {percent(prob)}", f"credible {percent(prob)}"], lines
    )


def _first_is_greater(columns: Columns) -> str:
    chance = columns["p_first_greater"][0]
    if not math.isnan(chance):
        return f"P(first > second) = {earned(chance, 0, needs_exponent([chance]), most=2)}."
    least, most = columns["p_first_greater_lb"][0], columns["p_first_greater_ub"][0]
    return f"P(first > second) is between {least:.2f} and {most:.2f}."


def _of_one_event(rows: Rows, prob: float) -> Brief:
    name, answers = leading_name(rows), Answers.of(rows, prob)
    methods, title = rows.quantities[name], next(iter(answers.values))
    best = Figure.of(methods[best_method(methods)], prob).as_probability(rows.meaning(name))
    captions = []
    if "sequential" in methods and "mcse_trace" not in methods["sequential"]:
        grid = _by_strategy(rows, prob)
    elif "sequential" in methods or title == "probability":
        grid = _by_method(rows, prob)
    else:
        grid = _by_measure(rows, prob)
    if "p_first_greater" in methods.get("posterior", ()):
        captions.append(_first_is_greater(methods["posterior"]))
    if any(
        Figure.of(own["posterior"], prob).is_bound[0]
        for own in rows.quantities.values()
        if "posterior" in own
    ):
        captions.append(_BOUNDS)
    return Brief(_headline(title, best), grid, captions)


def _label_text(label: tuple[Label, ...]) -> str:
    return ", ".join(
        f"{part:.6g}" if isinstance(part, float) else label_text(part) for part in label
    )


def _figures(answers: Sequence[Answers], field: str) -> Figure:
    """Some points of a sweep may have a posterior, and others none."""
    blanks = [np.full(len(own.labels), np.nan) for own in answers]
    pairs = zip(answers, blanks, strict=True)
    return _stacked([getattr(own, field) or Figure(nan, nan, nan, nan > 0) for own, nan in pairs])


def _headline_of_many(name: str, values: Array, decisions: list[str], shown: Shown) -> str:
    count = len(values) + shown.hidden
    if any(rows.axes for rows in shown.rows):
        title = f"{_spaced(name).capitalize()} of {count:,} events"
    else:
        title = f"{_spaced(name).capitalize()} at {count:,} points"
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
        low, high = (earned(end, 0, needs_exponent(ends), most=2) for end in ends)
    span = f"about {low}" if low == high else f"from about {low} to {high}"
    unmeasured = int(np.isnan(values).sum())
    return f"{title}: {span}" + (f"; {unmeasured:,} only bounded" if unmeasured else "")


def _of_many(shown: Shown, prob: float) -> Brief:
    answers = [Answers.of(rows, prob) for rows in shown.rows]
    names, labels = answers[0].names, [label for own in answers for label in own.labels]
    monte_carlo, posterior = _figures(answers, "monte_carlo"), _figures(answers, "posterior")
    margins = np.fmin(_margins(monte_carlo), _margins(posterior))
    title, *others = answers[0].values
    values = np.concatenate([own.values[title] for own in answers])
    decisions = [
        str(side) for own in answers if own.decisions is not None for side in own.decisions
    ]

    heading = ", ".join(name for name in names if not name.startswith("event"))
    columns = [
        [heading, *map(_label_text, labels)],
        [_spaced(title), *_value_texts(values, margins)],
    ]
    if "odds" in others:
        odds = np.concatenate([own.values["odds"] for own in answers])
        with np.errstate(all="ignore"):
            columns.append(["odds", *_value_texts(odds, margins * (1 + odds) ** 2)])
    columns.append([f"Monte Carlo {percent(prob)}", *_interval_texts(monte_carlo)])
    columns.append([f"credible {percent(prob)}", *_interval_texts(posterior, most=2)])
    if decisions:
        columns.append(["decision", *decisions])
    parts = values, monte_carlo.low, monte_carlo.high, posterior.low, posterior.high
    bars: list[Bar | None] = [Bar(*row) for row in zip(*parts, strict=True)]
    if shown.hidden:
        bars.insert(_ROWS_AT_EACH_END, None)
        for column in columns:
            column.insert(
                1 + _ROWS_AT_EACH_END, f"({shown.hidden:,} more)" if column is columns[0] else ""
            )

    answer = _headline_of_many(title, values, decisions, shown)
    return Brief(
        answer, Grid(columns, bars, spare="odds"), [_BOUNDS] if posterior.is_bound.any() else []
    )


def is_one_event(shown: Shown) -> bool:
    rows = shown.rows[0]
    return len(shown.rows) == 1 and not rows.point and rows.length == 1


def brief_of(shown: Shown, prob: float) -> Brief:
    return _of_one_event(shown.rows[0], prob) if is_one_event(shown) else _of_many(shown, prob)


def what_the_intervals_are(shown: Shown) -> str:
    """For a table whose rows do not say it themselves."""
    chosen = [rows.quantities[leading_name(rows)] for rows in shown.rows]
    best = {best_method(methods) for methods in chosen}
    has_trace = any("mcse_trace" in methods[best_method(methods)] for methods in chosen)
    rows, is_lone = shown.rows[0], is_one_event(shown)
    if not has_trace or (rows.is_point and not is_lone):
        return "The intervals are Monte Carlo error."
    if is_lone and ("sequential" in chosen[0] or rows.meaning(leading_name(rows)) in SCALES):
        return ""
    parts = []
    if best != {"posterior"}:
        is_simulated = "sequential" in best or rows.is_simulated or deciding_columns(rows)
        parts.append(
            f"Monte Carlo: error from the trace{' and the simulation' if is_simulated else ''}."
        )
    if any("posterior" in methods for methods in chosen):
        parts.append(f"Credible: {rows.uncertainty}.")
    return " ".join(parts)
