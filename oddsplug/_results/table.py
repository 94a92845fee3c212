"""The one builder of tables, behind `summary` and the display of a result or a sweep."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oddsplug._bayes.posterior import Prior, credible_interval
from oddsplug._labels import labelled
from oddsplug._pandas import pd
from oddsplug._points import Point
from oddsplug._results.estimate import Estimate, Posteriors
from oddsplug._results.rounding import interval_columns
from oddsplug._typing import Array


class Display(NamedTuple):
    lines: list[str]
    table: pd.DataFrame | None
    notes: list[str]


class Displayed(ABC):
    """Shows the same lines, table and notes at a prompt and in a notebook."""

    @abstractmethod
    def _display(self) -> Display: ...

    def __repr__(self) -> str:
        lines, table, notes = self._display()
        shown = [] if table is None else [table.to_string()]
        return "\n".join([*lines, *shown, *(f"Note: {note}" for note in notes)])

    def _repr_html_(self) -> str:
        (title, *lines), table, notes = self._display()
        head = "<br>".join([f"<b>{html.escape(title)}</b>", *map(html.escape, lines)])
        items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
        body = ("" if table is None else table.to_html()) + f"<ul>{items}</ul>" * bool(items)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{head}</p>{body}</div>'


def _stacked(parts: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    """The rows of each part in turn. A column that a part lacks is blank there."""
    columns, lengths = {}, [len(part["quantity"]) for part in parts]
    widest_first = sorted(parts, key=len, reverse=True)
    for name in dict.fromkeys(name for part in widest_first for name in part):
        blank = "" if name == "decision" else np.nan
        own = zip((part.get(name, blank) for part in parts), lengths, strict=True)
        columns[name] = np.concatenate([x if np.ndim(x) else np.full(n, x) for x, n in own])
    return columns


def _with_total(columns: dict[str, Any], total: Array, mcse: Array, prob: float) -> dict[str, Any]:
    """The total comes before the interval that is true of the stored draws alone."""
    ends = dict(zip(interval_columns(prob, "total"), total, strict=True))
    return {"estimate": columns["estimate"]} | ends | columns | {"mcse_trace": mcse}


def _estimate_columns(flat: Estimate, ci_prob: float) -> dict[str, Any]:
    """The columns that describe an estimate, with a row for each event."""
    columns = {
        "estimate": flat.value,
        "sd": flat.sd,
        **dict(zip(interval_columns(ci_prob), flat.interval(ci_prob), strict=True)),
        "interval": flat.interval_kind,
        "rmse_bound": flat.rmse_bound,
        "draws": flat.draws,
    }
    if not flat._from_trace:
        return columns
    scale = flat._strategy._scale
    total = scale.from_log_odds(flat._total(ci_prob))
    return _with_total(columns, total, flat._totals.mcse(scale)[flat._events], ci_prob)


def all_columns(flat: Estimate) -> dict[str, Any]:
    """With the counts too, for an export."""
    names = ["successes", "failures", "complete", *["decision"] * hasattr(flat, "decision")]
    return _estimate_columns(flat, 0.95) | {name: getattr(flat, name) for name in names}


def index_in_row_order(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Like `set_index`, but with levels in order of appearance, so that look-ups need no sort."""
    codes, levels = zip(*(table[name].factorize() for name in columns), strict=True)
    return table.drop(columns=columns).set_axis(pd.MultiIndex(levels, codes, names=columns))


def as_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The same data, shown to three significant digits."""
    from oddsplug._results.frame import Table

    return Table(frame)


def _posterior_columns(
    posteriors: Posteriors, estimate: Estimate, ci_prob: float, ci_kind: str
) -> dict[str, Any]:
    posterior, scale = posteriors.of(estimate), estimate._strategy._scale
    mean, sd = posterior.moments(scale)
    ends = credible_interval(posterior, scale, ci_prob, ci_kind)
    columns = {
        "estimate": mean,
        "sd": sd,
        **dict(zip(interval_columns(ci_prob), ends, strict=True)),
        "interval": ci_kind,
        "rmse_bound": np.nan,
        "draws": posteriors.draws(estimate),
    }
    if not estimate._from_trace:
        return columns
    total = posteriors.total_interval(estimate, np.array(ends), ci_prob)
    return _with_total(columns, total, estimate._totals.mcse(scale), ci_prob)


def unused(name: str, taken: Collection[object]) -> str:
    """Where a parameter has one of our names, ours gives way."""
    return unused(f"{name}_", taken) if name in taken else name


def _interleaved(methods: Mapping[str, dict[str, Any]], labels: list[str]) -> dict[str, Any]:
    """One quantity's rows, with each event's methods together."""
    parts = [own | {"method": name, "quantity": labels} for name, own in methods.items()]
    if len(parts) == 1:
        return parts[0]
    order = np.arange(len(parts) * len(labels)).reshape(len(parts), -1).T.ravel()
    return {name: column[order] for name, column in _stacked(parts).items()}


def _rows(
    result: Mapping[str, Estimate],
    priors: Mapping[str, Prior],
    ci_prob: float,
    ci_kind: str,
    events: slice,
) -> Iterator[dict[str, Any]]:
    run = next(iter(result.values()))._totals.run
    posteriors = {name: Posteriors(run, prior) for name, prior in priors.items()}
    for name, estimate in result.items():
        flat = estimate._flat(events)
        methods = {"sequential": _estimate_columns(flat, ci_prob)}
        if flat._strategy._level:
            methods["sequential"]["decision"] = flat.decision
        for prior, own in posteriors.items():
            methods[prior] = _posterior_columns(own, estimate, ci_prob, ci_kind)
        yield _interleaved(methods, labelled(name, run.axes)[events])


def build_table(
    results: Sequence[tuple[Point, Mapping[str, Estimate]]],
    priors: Mapping[str, Prior] | None = None,
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
    events: slice = slice(None),
) -> pd.DataFrame:
    """A row for each point, quantity, event and method. A lone result is at the empty point.

    With `priors=None` there is one method, and the index leaves it out. Only then may `events`
    pick some of the events.
    """
    names, parts, points = list(results[0][0]), [], []
    for point, result in results:
        for part in _rows(result, priors or {}, ci_prob, ci_kind, events):
            parts.append(part)
            points += [point] * len(part["quantity"])
    columns, index = _stacked(parts), pd.DataFrame(points)
    for level in "quantity", "method":
        index[unused(level, names)] = columns.pop(level)
    table = as_table(
        pd.DataFrame(columns).set_axis(index_in_row_order(index, list(index.columns)).index)
    )
    if priors is None:
        table = table.droplevel(-1).rename_axis([*names, None])
    return table
