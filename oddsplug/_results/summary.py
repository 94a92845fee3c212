"""The table that sets guaranteed estimates beside posteriors."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._bayes.posterior import Prior, credible_interval
from oddsplug._bayes.priors import named_priors
from oddsplug._labels import labelled
from oddsplug._pandas import pd
from oddsplug._results import trace_messages
from oddsplug._results.estimate import Estimate
from oddsplug._results.numbers import interval_columns
from oddsplug._results.posteriors import Posteriors
from oddsplug._results.result import Result, check_result
from oddsplug._results.sweep import Sweep, unused
from oddsplug._results.sweep_messages import gathered, pending_warning
from oddsplug._results.table import (
    as_table,
    estimate_columns,
    index_in_row_order,
    stacked,
    with_total,
)
from oddsplug._warnings import AssumptionWarning, PendingWarning, TraceErrorWarning, warn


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
    return with_total(columns, total, estimate._totals.mcse(scale), ci_prob)


def _rows(
    result: Result, priors: dict[str, Prior], ci_prob: float, ci_kind: str
) -> list[dict[str, Any]]:
    """For each quantity, its columns. Each event's methods stand together."""
    posteriors = {name: Posteriors(result._run, prior) for name, prior in priors.items()}
    parts = []
    for name, estimate in result.items():
        methods = [estimate_columns(estimate._flat(), ci_prob)]
        methods += [
            _posterior_columns(own, estimate, ci_prob, ci_kind) for own in posteriors.values()
        ]
        labels = labelled(name, result._run.axes)
        part = {
            column: np.stack(
                [np.broadcast_to(own[column], len(labels)) for own in methods], 1
            ).ravel()
            for column in methods[0]
        }
        part["quantity"] = np.repeat(labels, len(methods))
        parts.append(part | {"method": np.tile(["sequential", *priors], len(labels))})
    return parts


def _remarks(result: Result, parts: list[dict[str, Any]]) -> list[PendingWarning]:
    found = [
        PendingWarning(key, text, AssumptionWarning) for key, text in result._run.alarms.items()
    ]
    if not result.from_trace:
        return found
    doubts, table = trace_messages.doubts(result._run), stacked(parts)
    excess = (table["mcse_trace"] / table["rmse_bound"]).to_numpy()
    if (excess > 1).any():
        worst = table.iloc[int(np.nanargmax(excess))]
        doubts.append(
            trace_messages.beyond_guarantee(*worst[["quantity", "mcse_trace", "rmse_bound"]])
        )
    return found + [pending_warning("\n".join(doubts), TraceErrorWarning)] * bool(doubts)


def _of_sweep(
    sweep: Sweep, rows: Callable[[Result], list[dict[str, Any]]]
) -> tuple[pd.DataFrame, list[PendingWarning]]:
    parts, points, located = [], [], []
    for point, result in sweep._items():
        parts += (own := rows(result))
        points += [point] * sum(len(part["estimate"]) for part in own)
        located += [(point, remark) for remark in _remarks(result, own)]
    table, index = stacked(parts), pd.DataFrame(points)
    for name in "quantity", "method":
        index[unused(name, sweep._names)] = table.pop(name)
    return table.set_axis(index_in_row_order(index, list(index.columns)).index), gathered(
        located, len(sweep)
    )


def summary(
    result: Result | Sweep,
    *,
    priors: Any = ("jeffreys",),
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
) -> pd.DataFrame:
    """Tabulate each estimate beside its posteriors on the same draws.

    Parameters
    ----------
    result : Result or Sweep
    priors : prior, list of priors, or dict of them by name, default ("jeffreys",)
        Each is "jeffreys", "uniform", "haldane", a `Beta`, a SciPy distribution on (0, 1), or a
        PyMC model with a variable `p`.
    ci_prob : float, default 0.95
        The probability of every interval.
    ci_kind : {"eti", "hdi"}, default "eti"
        The kind of the posteriors' intervals. An HDI is found on the scale of its row.

    Returns
    -------
    pandas.DataFrame
        Indexed by (quantity, method), after a sweep's parameters. For draws from a trace it also
        has the interval for the model, `total95_lb` and `total95_ub`, and the trace's error
        `mcse_trace`. The first call may measure those, at about the cost of the run.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.2, op.Odds(rmse=0.1), rng=1)
    >>> summary(result, priors=["jeffreys", op.Beta(2, 8)]).index.tolist()
    [('odds', 'sequential'), ('odds', 'jeffreys'), ('odds', 'Beta(2, 8)')]
    """
    ci_prob = _checks.fraction("ci_prob", ci_prob)
    _checks.one_of("ci_kind", ci_kind, ("eti", "hdi"))
    rows = functools.partial(_rows, priors=named_priors(priors), ci_prob=ci_prob, ci_kind=ci_kind)
    if isinstance(result, Sweep):
        table, remarks = _of_sweep(result, rows)
    else:
        parts = rows(check_result(result))
        table = index_in_row_order(stacked(parts), ["quantity", "method"])
        remarks = _remarks(result, parts)
    for remark in remarks:
        warn(remark.text, remark.category)
    return as_table(table)
