"""The table that sets guaranteed estimates beside posteriors."""

from __future__ import annotations

from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._bayes.priors import named_priors
from oddsplug._pandas import pd
from oddsplug._results import trace_messages
from oddsplug._results.messages import gathered, pending_warning
from oddsplug._results.result import Result, check_result
from oddsplug._results.sweep import Sweep
from oddsplug._results.table import (
    build_table,
)
from oddsplug._warnings import AssumptionWarning, PendingWarning, TraceErrorWarning, warn


def _warnings(result: Result, table: pd.DataFrame) -> list[PendingWarning]:
    """`table` holds this result's rows."""
    found = [PendingWarning(*alarm, AssumptionWarning) for alarm in result._run.alarms.items()]
    if not result.from_trace:
        return found
    doubts = trace_messages.doubts(result._run)
    excess = (table["mcse_trace"] / table["rmse_bound"]).to_numpy()
    if (excess > 1).any():
        worst = table.iloc[int(np.nanargmax(excess))]
        name = table.index[int(np.nanargmax(excess))][-2]
        doubts.append(trace_messages.beyond_guarantee(name, *worst[["mcse_trace", "rmse_bound"]]))
    return found + [pending_warning("\n".join(doubts), TraceErrorWarning)] * bool(doubts)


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
    results = result._items() if isinstance(result, Sweep) else [({}, check_result(result))]
    named = named_priors(priors)
    table, start, located = build_table(results, named, ci_prob, ci_kind), 0, []
    for point, own in results:
        rows = len(own) * own._run.events * (1 + len(named))
        if own.alarms or own.from_trace:
            located += [(point, each) for each in _warnings(own, table[start : start + rows])]
        start += rows
    for each in gathered(located, len(results)):
        warn(each.text, each.category)
    return table
