"""The table that sets guaranteed estimates beside posteriors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from oddsplug import _checks
from oddsplug._bayes.posterior import credible_interval
from oddsplug._bayes.priors import named_priors
from oddsplug._labels import labelled
from oddsplug._results.estimate import Estimate
from oddsplug._results.numbers import interval_columns, significant
from oddsplug._results.posteriors import Posteriors
from oddsplug._results.result import Result, check_result
from oddsplug._results.table import Table, estimate_columns, index_in_row_order
from oddsplug._typing import Array
from oddsplug._warnings import AssumptionWarning, TraceErrorWarning, warn


def _posterior_columns(
    posteriors: Posteriors, estimate: Estimate, ci_prob: float, ci_kind: str
) -> dict[str, Any]:
    posterior, scale = posteriors.of(estimate), estimate._procedure.scale
    mean, sd = posterior.moments(scale)
    ends = credible_interval(posterior, scale, ci_prob, ci_kind)
    return {
        "estimate": mean,
        "sd": sd,
        **dict(zip(interval_columns(ci_prob), ends, strict=True)),
        "interval": ci_kind,
        "rmse_bound": np.nan,
        "draws": posteriors.draws(estimate),
    }


def trace_error_of(result: Result, estimate: Estimate) -> Array:
    errors, comparison = result._trace_error(), result._run.comparison
    if errors is None:
        return np.full(len(estimate._complete), np.nan)
    of_odds = (comparison or estimate._procedure.scale).of_odds
    return errors["odds" if of_odds else "probability"]


def _warn_of_trace_error(result: Result, table: pd.DataFrame) -> None:
    if result._trace_error() is None:
        warn(
            "This file holds no `mcse_trace`, and measuring it needs the model. Call "
            "summary(resume(result, simulator)), which adds no draw to a finished run.",
            TraceErrorWarning,
        )
        return
    promised = table[table["rmse_bound"].notna()]
    excess = (promised["mcse_trace"] / promised["rmse_bound"]).to_numpy()
    if (excess > 1).any():
        worst = int(np.nanargmax(excess))
        row = promised.iloc[worst]
        warn(
            f"The trace's own Monte Carlo error for {promised.index[worst][0]} is "
            f"{significant(row['mcse_trace'])}, above the guarantee of "
            f"{significant(row['rmse_bound'])}. More simulation cannot reduce it. The cure is a "
            f"longer trace: about {excess[worst] ** 2:.2g} times as many draws from pm.sample.",
            TraceErrorWarning,
        )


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
        Indexed by (quantity, method). For draws from an MCMC trace it has the column `mcse_trace`,
        which the first call measures at no more than the cost of the run.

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
    posteriors = {name: Posteriors(result, prior) for name, prior in named_priors(priors).items()}
    parts = []
    for name, estimate in result.items():
        methods = {"sequential": estimate_columns(estimate._flat(), ci_prob)}
        for method, own in posteriors.items():
            methods[method] = _posterior_columns(own, estimate, ci_prob, ci_kind)
        shared: dict[str, Any] = {"quantity": labelled(name, run.axes)}
        if run.from_trace:
            shared["mcse_trace"] = trace_error_of(result, estimate)
        rows = [pd.DataFrame(own | shared | {"method": key}) for key, own in methods.items()]
        parts.append(pd.concat(rows).sort_index(kind="stable"))
    table = index_in_row_order(pd.concat(parts), ["quantity", "method"])
    for alarm in run.alarms.values():
        warn(alarm, AssumptionWarning)
    if run.from_trace:
        _warn_of_trace_error(result, table)
    return Table(table)
