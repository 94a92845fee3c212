"""The table that sets guaranteed estimates beside posteriors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from oddsplug import _checks
from oddsplug._bayes.posterior import credible_interval
from oddsplug._bayes.priors import named_priors
from oddsplug._labels import labelled
from oddsplug._results import trace_messages
from oddsplug._results.estimate import Estimate
from oddsplug._results.numbers import interval_columns
from oddsplug._results.posteriors import Posteriors
from oddsplug._results.result import Result, check_result
from oddsplug._results.table import Table, estimate_columns, index_in_row_order, with_total
from oddsplug._warnings import AssumptionWarning, TraceErrorWarning, warn


def _posterior_columns(
    posteriors: Posteriors, estimate: Estimate, ci_prob: float, ci_kind: str
) -> dict[str, Any]:
    posterior, scale = posteriors.of(estimate), estimate._procedure.scale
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


def _warn_of_trace(result: Result, table: pd.DataFrame) -> None:
    doubts = trace_messages.doubts(result._run)
    promised = table[table["rmse_bound"].notna()]
    excess = (promised["mcse_trace"] / promised["rmse_bound"]).to_numpy()
    if (excess > 1).any():
        worst = int(np.nanargmax(excess))
        mcse, bound = promised.iloc[worst][["mcse_trace", "rmse_bound"]]
        doubts.append(trace_messages.beyond_guarantee(promised.index[worst][0], mcse, bound))
    if doubts:
        warn("\n".join(doubts), TraceErrorWarning)


def summary(
    result: Result, *, priors: Any = ("jeffreys",), ci_prob: float = 0.95, ci_kind: str = "eti"
) -> pd.DataFrame:
    """Tabulate each estimate beside its posteriors on the same draws.

    Parameters
    ----------
    result : Result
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
        Indexed by (quantity, method). For draws from a trace it also has the interval for the
        model, `total95_lb` and `total95_ub`, and the trace's error `mcse_trace`. The first call
        may measure those, at about the cost of the run.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.2, op.Odds(rmse=0.1), rng=1)
    >>> summary(result, priors=["jeffreys", op.Beta(2, 8)]).index.tolist()
    [('odds', 'sequential'), ('odds', 'jeffreys'), ('odds', 'Beta(2, 8)')]
    """
    run = check_result(result)._run
    ci_prob = _checks.fraction("ci_prob", ci_prob)
    _checks.one_of("ci_kind", ci_kind, ("eti", "hdi"))
    posteriors = {name: Posteriors(run, prior) for name, prior in named_priors(priors).items()}
    parts = []
    for name, estimate in result.items():
        methods = {"sequential": estimate_columns(estimate._flat(), ci_prob)}
        for method, own in posteriors.items():
            methods[method] = _posterior_columns(own, estimate, ci_prob, ci_kind)
        shared: dict[str, Any] = {"quantity": labelled(name, run.axes)}
        rows = [pd.DataFrame(own | shared | {"method": key}) for key, own in methods.items()]
        parts.append(pd.concat(rows).sort_index(kind="stable"))
    table = index_in_row_order(pd.concat(parts), ["quantity", "method"])
    for alarm in run.alarms.values():
        warn(alarm, AssumptionWarning)
    if run.from_trace:
        _warn_of_trace(result, table)
    return Table(table)
