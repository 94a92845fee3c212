"""The one builder of tables, behind `summary` and the display of a result or a sweep."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from oddsplug._analysis.estimate import Estimate, Posteriors
from oddsplug._analysis.model_rows import Columns, direct_columns, posterior_columns
from oddsplug._bayes.posterior import Prior, credible_interval
from oddsplug._labels import Axes, labelled
from oddsplug._pandas import pd
from oddsplug._points import Point
from oddsplug._rounding import interval_columns
from oddsplug._traces.posterior.pairing import PARAMETERS, ModelPosterior
from oddsplug._typing import Array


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
    """Add the total interval, before the one that is true of the stored draws alone."""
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
    """An estimate's columns and its counts, for an export."""
    names = ["successes", "failures", "complete"]
    if hasattr(flat, "decision"):
        names.append("decision")
    return _estimate_columns(flat, 0.95) | {name: getattr(flat, name) for name in names}


def index_in_row_order(table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Like `set_index`, but with levels in order of appearance, so that look-ups need no sort."""
    codes, levels = zip(*(table[name].factorize() for name in columns), strict=True)
    return table.drop(columns=columns).set_axis(pd.MultiIndex(levels, codes, names=columns))


def as_table(frame: pd.DataFrame) -> pd.DataFrame:
    """The same data, shown to three significant digits."""
    from oddsplug._report.frame import Table  # it imports pandas

    return Table(frame)


def _columns_under_prior(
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
    """A column's name, changed if a swept parameter already has it."""
    return unused(f"{name}_", taken) if name in taken else name


def _interleaved(methods: Mapping[str, Columns], labels: list[str]) -> dict[str, Any]:
    """One quantity's rows, with each event's methods together."""
    parts = [own | {"method": name, "quantity": labels} for name, own in methods.items()]
    if len(parts) == 1:
        return parts[0]
    order = np.arange(len(parts) * len(labels)).reshape(len(parts), -1).T.ravel()
    return {name: column[order] for name, column in _stacked(parts).items()}


def quantity_of(name: str, estimate: Estimate) -> str:
    """What a strategy's key stands for in the model: its scale, or the measure of a comparison."""
    return name if estimate._totals.run.comparison else estimate.scale


def _some(columns: Columns, events: slice) -> Columns:
    return {name: values[events] if np.ndim(values) else values for name, values in columns.items()}


def _direct(name: str, estimate: Estimate, prob: float, events: slice) -> dict[str, Columns]:
    if not estimate._from_trace or not estimate._trusted:
        return {}
    error = estimate._totals.measured_run().trace_error
    if (columns := direct_columns(error, quantity_of(name, estimate), prob)) is None:
        return {}
    return {"direct": _some(columns, events)}


def _sequential(estimate: Estimate, prob: float, events: slice) -> dict[str, Columns]:
    flat = estimate._flat(events)
    decision = {"decision": flat.decision} if flat._strategy._level else {}
    return {"sequential": _estimate_columns(flat, prob) | decision}


class Rows(NamedTuple):
    """One point's columns, by quantity and method. A lone result is at the empty point."""

    point: Point
    axes: Axes
    quantities: Mapping[str, Mapping[str, Columns]]
    prob: float
    events: slice = slice(None)  # those that the columns hold
    meanings: Mapping[str, str] = {}  # where a quantity's name is not its scale or measure
    uncertainty: str = PARAMETERS  # what the method `posterior` shows
    is_simulated: bool = False  # whether the method `direct` is
    is_point: bool = False  # whether a point estimate stands in for the trace

    def meaning(self, name: str) -> str:
        return self.meanings.get(name, name)

    @property
    def length(self) -> int:
        methods = next(iter(self.quantities.values()))
        return len(next(iter(methods.values()))["estimate"])

    def of_events(self, events: slice) -> Rows:
        quantities = {
            name: {method: _some(columns, events) for method, columns in methods.items()}
            for name, methods in self.quantities.items()
        }
        return self._replace(quantities=quantities, events=events)


def rows_of(
    point: Point,
    result: Mapping[str, Estimate],
    priors: Mapping[str, Prior],
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
    direct: bool = True,
    posterior: ModelPosterior | None = None,
    events: slice = slice(None),
) -> Rows:
    """The model's own rows come first. `events` may pick some only if there are no priors."""
    run, quantities = next(iter(result.values()))._totals.run, {}
    by_prior = {name: Posteriors(run, prior) for name, prior in priors.items()}
    for name, estimate in result.items():
        methods = _direct(name, estimate, ci_prob, events) if direct else {}
        if posterior is not None:
            quantity = quantity_of(name, estimate)
            methods["posterior"] = posterior_columns(posterior, quantity, ci_prob, ci_kind, events)
        methods |= _sequential(estimate, ci_prob, events)
        for prior, own in by_prior.items():
            label = unused(prior, ("direct", "posterior") if direct else ())
            methods[label] = _columns_under_prior(own, estimate, ci_prob, ci_kind)
        quantities[name] = methods
    meanings = {name: quantity_of(name, estimate) for name, estimate in result.items()}
    uncertainty = posterior.uncertainty if posterior else PARAMETERS
    rows = Rows(point, run.axes, quantities, ci_prob, events, meanings, uncertainty)
    sizes = {summary.stored for summary in next(iter(result.values()))._totals.trace_summaries}
    return rows._replace(is_point=sizes == {1})


def build_table(results: Sequence[Rows], says_which_error: bool = False) -> pd.DataFrame:
    """A row for each point, quantity, event and method."""
    names, parts, points = list(results[0].point), [], []
    for rows in results:
        for name, methods in rows.quantities.items():
            parts.append(part := _interleaved(methods, labelled(name, rows.axes)[rows.events]))
            points += [rows.point] * len(part["quantity"])
    columns, index = _stacked(parts), pd.DataFrame(points)
    if says_which_error:
        word = "parameters" if results[0].uncertainty == PARAMETERS else "prediction"
        of_model = columns["method"] == "posterior"
        columns["uncertainty"] = np.where(of_model, word, "Monte Carlo")
    for level in "quantity", "method":
        index[unused(level, names)] = columns.pop(level)
    labels = index_in_row_order(index, [*index.columns]).index
    table = as_table(pd.DataFrame(columns).set_axis(labels))
    if says_which_error:  # pandas hands this on to a slice, which may lack the column
        table.attrs.update(has_posterior=1, uncertainty=results[0].uncertainty)
    return table
