"""Figures and intervals as text, to the precision that their errors allow."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from oddsplug._results.analysis.rows import Row
from oddsplug._traces.posterior.credible import Order
from oddsplug._util.rounding import (
    format_to_precision,
    in_words,
    needs_exponent,
    percent,
    rounded_up,
    upper_bound_in_words,
)
from oddsplug._util.typing import Array

_MOST_SIMULATIONS_ADVISED = 10**10


def spaced(name: str) -> str:
    return name.replace("_", " ")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def margins_of(ends: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray((ends[1] - ends[0]) / 2)


def _in_a_column(value: float, margin: float, exponent: bool, most: int = 3) -> str:
    """A column's exponents spare its everyday numbers, so that 0.68 is never 6.8e-1."""
    return format_to_precision(value, margin, exponent and not 0.01 <= abs(value) < 1e6, most)


def value_texts(values: Array, margins: Array) -> list[str]:
    exponent = needs_exponent(values)
    pairs = zip(values, margins, strict=True)
    return [_in_a_column(value, margin, exponent) for value, margin in pairs]


def odds_texts(odds: Array, margins: Array) -> list[str]:
    """`margins` are those of the probabilities."""
    with np.errstate(all="ignore"):
        return value_texts(odds, margins * (1 + odds) ** 2)


def interval_texts(ends: Array, is_bound: Array, most: int = 3) -> list[str]:
    exponent, texts = needs_exponent(ends.ravel()), []
    for (low, high), bounds, margin in zip(ends.T, is_bound.T, margins_of(ends), strict=True):
        lower, upper = (_in_a_column(end, margin, exponent, most) for end in (low, high))
        if not lower or not upper:
            texts.append("")
        elif bounds.all():
            texts.append(f"below {upper}" if low == 0 else f"within {lower} to {upper}")
        elif bounds.any():
            end = high if bounds[0] else low
            figure = format_to_precision(
                end, min(margin, abs(end) / 2), needs_exponent([end]), most
            )
            texts.append(f"up to {figure}" if bounds[0] else f"from {figure}")
        else:
            texts.append(f"{lower} to {upper}")
    return texts


def guarantee_text(bound: float, meaning: str) -> str:
    if math.isnan(bound):
        return ""
    return f"{rounded_up(bound):.2g}" if meaning.startswith("log_") else percent(rounded_up(bound))


def odds_text(row: Row) -> str:
    """The odds of one event's probability."""
    return odds_texts(row.odds, margins_of(row.interval))[0]


def headline(title: str, row: Row, odds: str = "") -> str:
    """Of one event. Where there is no estimate, it gives the bounds.

    `odds` stands in for those of the row's own probability.
    """
    value, (low, high) = float(row.estimate[0]), row.interval[:, 0].tolist()
    margin, is_probability = (high - low) / 2, row.meaning == "probability"

    def text(number: float) -> str:
        return format_to_precision(number, margin, needs_exponent([number]))

    if not math.isnan(value):
        if not is_probability or not 0 < value < 1:
            return f"{title} {text(value)}"
        return f"{title} {text(value)}, or about {in_words(value)}; odds {odds or odds_text(row)}"
    if math.isnan(low + high) or (is_probability and (low, high) == (0, 1)):
        return f"{title} unknown"
    if is_probability and low == 0:
        return f"{title} below {text(high)}, or less than {upper_bound_in_words(high)}"
    if is_probability and high == 1:
        return f"{title} above {text(low)}"
    return f"{title} between {text(low)} and {text(high)}"


def order_text(order: Order) -> str:
    greater, least, most = (float(values[0]) for values in order[:3])
    shown = format_to_precision(greater, 0, needs_exponent([greater]), most=2)
    if not order.is_simulated:
        return f"P(first > second) = {shown}."
    # Outwards, so that they still hold.
    least, most = math.floor(1000 * least) / 1000, math.ceil(1000 * most) / 1000
    if least == 0 and most < 1:
        return f"P(first > second) is below {most:g}."
    if most == 1 and least > 0:
        return f"P(first > second) is above {least:g}."
    if math.isnan(greater):
        return f"P(first > second) is between {least:g} and {most:g}."
    return f"P(first > second) is about {shown}, with bounds of {least:g} and {most:g}."


def about_unmeasured_ends(rows: Iterable[Row]) -> list[str]:
    """What the words for them mean, and how to measure them. Empty if there are none."""
    open_rows = [row for row in rows if row.unmeasured_ends.any()]
    if not open_rows:
        return []
    flags = np.hstack([row.unmeasured_ends for row in open_rows])
    meanings = {
        '"up to" is the upper end, and the lower one was not measured.': flags[0] & ~flags[1],
        '"from" is the lower end, and the upper one was not measured.': flags[1] & ~flags[0],
        '"below" and "within" are bounds, as neither end was measured.': flags.all(axis=0),
    }
    said = [text for text, events in meanings.items() if events.any()]
    needed = 4 * max(np.max(np.asarray(row.simulations_needed)) for row in open_rows)
    if needed * max(np.max(row.draws) for row in open_rows) <= _MOST_SIMULATIONS_ADVISED:
        call = f"summary(posterior_odds(simulator, simulations={int(float(f'{needed:.1g}')):_}))"
        return [f"{' '.join(said)} To measure all, try {call}."]
    beyond = f"over {int(min(float(f'{needed / 4:.1g}'), 1e9)):,}"
    return [f"{' '.join(said)} To measure all, `simulations` would have to be {beyond}."]
