"""The line that opens what is printed: the best figure for the question, and its kind of error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from oddsplug._results.model_rows import Columns
from oddsplug._results.rounding import interval_columns, significant
from oddsplug._traces.posterior import PARAMETERS

Methods = Mapping[str, Columns]
NOT_IID = "No valid answer: the draws are not i.i.d., so the figures below may be far off."
SOME_NOT_IID = "At some points the draws are not i.i.d., so their figures may be far off."
_BEST_FIRST = ("direct", "sequential", "posterior")


def asked_for(names: Sequence[str]) -> list[str]:
    """The quantity to lead with, and one to mention beside it."""
    if "probability" in names:
        return ["probability", *["odds"] * ("odds" in names)]
    return [names[0]]


def _best(methods: Methods) -> str:
    return next(method for method in _BEST_FIRST if method in methods)


def _first(columns: Columns, name: str) -> float:
    return float(np.ravel(columns[name])[0])


def _ends(columns: Columns, prob: float) -> str:
    kind = "total" if "mcse_trace" in columns else "ci"
    return " to ".join(significant(_first(columns, end)) for end in interval_columns(prob, kind))


def _kind_of_error(method: str, columns: Columns) -> str:
    if method == "posterior":
        return PARAMETERS
    if method == "direct":
        return "Monte Carlo error of the trace"
    return "Monte Carlo error" + " of the simulation and the trace" * ("mcse_trace" in columns)


def _title(name: str) -> str:
    return {"threshold": "probability"}.get(name, name.replace("_", " ")).capitalize()


def of_one_event(rows: Mapping[str, Methods], prob: float) -> str:
    """`rows` holds the quantities that `asked_for` chose."""
    (name, methods), *others = rows.items()
    method, percent = _best(methods), f"{100 * prob:.10g}%"
    columns, value = methods[method], _first(methods[method], "estimate")
    kind = "credible interval" if method == "posterior" else "interval"
    interval = f"{percent} {kind} {_ends(columns, prob)}: {_kind_of_error(method, columns)}"
    decided = methods.get("sequential", {}).get("decision")
    if not np.isnan(value):
        shown = significant(value) + " on average" * (method == "posterior")
    else:
        shown = "not estimated" if decided is None else "bounded"
    line = f"{_title(name)} {shown} ({interval})"
    for other, own in others:
        if not np.isnan(beside := _first(own[_best(own)], "estimate")) and method != "posterior":
            line += f", {_title(other).lower()} {significant(beside)}"
    if decided is not None:
        line = f"Decision: {decided[0]}. {line}"
    if "posterior" in methods and method != "posterior":
        line += f". {percent} credible interval {_ends(methods['posterior'], prob)}: {PARAMETERS}"
    if "p_first_greater" in methods.get("posterior", ()):
        chance = _first(methods["posterior"], "p_first_greater")
        line += f". P(first > second) = {significant(chance)}"
    return f"{line}."


def of_many(name: str, methods: Methods, labels: Sequence[str], what: str) -> str:
    """The headline for many events or points. `what` says which of the two they are."""
    method = _best(methods)
    values, error = np.ravel(methods[method]["estimate"]), _kind_of_error(method, methods[method])
    if (decisions := methods.get("sequential", {}).get("decision")) is not None:
        sides = zip(*np.unique(decisions, return_counts=True), strict=True)
        span = ", ".join(f"{side} for {count:,}" for side, count in sides)
    elif np.isnan(values).all():
        span = "not estimated"
    else:
        ends = (int(np.nanargmin(values)), int(np.nanargmax(values)))
        low, high = (f"{significant(values[k])} [{labels[k]}]" for k in ends)
        span = low if low == high else f"from {low} to {high}"
        missing = int(np.isnan(values).sum())
        span += f", with {missing:,} not estimated" * bool(missing)
    return f"{_title(name)} of {len(labels):,} {what}: {span}. Their intervals are {error}."
