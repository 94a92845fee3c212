"""`summary`: the guaranteed estimates, beside the model's own answer and the posteriors."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from oddsplug._compat import simulated_direct
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import DIRECT, POSTERIOR, Rows
from oddsplug._results.display.brief import row_names
from oddsplug._results.display.display import Display
from oddsplug._results.display.table import brief_table, full_table, level_table
from oddsplug._results.reports import give_warnings, report_on
from oddsplug._results.solution import LevelInterval, Solution
from oddsplug._stats.bayes.priors import named_priors
from oddsplug._util import checks
from oddsplug._util.notes import Note, Severity
from oddsplug._util.pandas import pd
from oddsplug._util.rounding import interval_columns, significant
from oddsplug._util.typing import Array

_ROWS_NAMED = 12


def _bounds_note(points: Sequence[Rows]) -> list[Note]:
    """The brief table has no column that marks a bound."""
    flags = [
        np.zeros((2, len(rows)), bool) if rows.credible is None else rows.credible.unmeasured_ends
        for rows in points
    ]
    if not any(each.any() for each in flags):
        return []
    return _notes_on_bounds(np.hstack(flags), [name for rows in points for name in row_names(rows)])


def _notes_on_bounds(flags: Array, names: Sequence[str]) -> list[Note]:
    """`flags` says which ends are bounds, as (end, row), and `names` has each row's name."""
    notes = []
    for end, is_bound in zip(("lower", "upper"), flags, strict=True):
        if not (named := list(itertools.compress(names, is_bound))):
            continue
        text = f"{end} credible end is only an outer bound, as it was not measured."
        if is_bound.all():
            text = f"The {text}"
        elif len(named) <= _ROWS_NAMED:
            text = f"At {'; '.join(named)}: the {text}"
        else:
            text = (
                f"At {'; '.join(named[:_ROWS_NAMED])} and {len(named) - _ROWS_NAMED:,} more: the "
                f'{text} With kind="all", the `interval` of each such row is "bound".'
            )
        notes.append(Note("bounds", Severity.CAUTION, text))
    return notes


def _mark_bounds(table: pd.DataFrame, credible: LevelInterval, prob: float) -> list[Note]:
    """Name the root's unmeasured ends in the table's legend and `attrs`. Returns their notes."""
    flags = credible.low_is_bound, credible.high_is_bound
    columns = list(itertools.compress(interval_columns(prob, "eti"), flags))
    if columns:
        table.attrs["bounds"] = " ".join(columns)
        table.attrs["legend"] += f" Only an outer bound: {' and '.join(columns)}."
    return _notes_on_bounds(np.array(flags)[:, None], ["the root"])


def _above_its_table(solution: Solution, posterior: bool) -> Display:
    """The table takes the place of the brief one, unless that has words for a credible end."""
    credible, is_replaced = solution._credible(posterior), True
    if credible is not None:
        is_in_range = math.isfinite(credible.high - credible.low)
        is_replaced = is_in_range and not (credible.low_is_bound or credible.high_is_bound)
    shown = solution._display(posterior, under_a_legend=is_replaced)
    if solution._is_whole and not math.isnan(solution.value):
        shown = replace(
            shown, captions=["`estimate` is interpolated between whole numbers.", *shown.captions]
        )
    return replace(shown, grid=None) if is_replaced else shown


def _of_solution(solution: Solution, posterior: object, prob: float, kind: str) -> pd.DataFrame:
    if not isinstance(posterior, bool):
        raise TypeError("For a solution, `posterior` must be True or False.")
    if prob not in (0.95, solution.confidence) or kind != "eti":
        raise ValueError(
            "A solution's intervals are equal-tailed, at the `confidence` that `solve` was given. "
            "Leave out `ci_prob` and `ci_kind`."
        )
    (name,) = solution.sweep.points[0]
    credible = solution._credible(posterior)
    ends = (solution.low, solution.high), credible and credible[:2]
    table: Any = level_table(name, solution.value, *ends, solution.confidence)
    low, high = ends[1] or ends[0]
    if low < high and significant(low) == significant(high):
        table.attrs["is_rounded"] = 1  # which shows every digit, as three would hide the interval
    notes = list(solution._notes)
    if credible is not None:
        notes += [*credible.notes, *_mark_bounds(table, credible, solution.confidence)]
    opening = functools.partial(_above_its_table, solution, posterior)
    table._describe(notes, opening, solution._figures(credible))
    return table  # type: ignore[no-any-return]


def _model_methods(findings: Findings, shows_model: bool, kind: str) -> tuple[str, ...]:
    if kind == "brief":
        return DIRECT, POSTERIOR
    if not shows_model:
        return ()
    return (POSTERIOR,) if findings.direct_is_for_the_curve else (DIRECT, POSTERIOR)


def summary(
    result: object,
    *,
    priors: Any = ("jeffreys",),
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
    posterior: Any = False,
    kind: str = "all",
) -> pd.DataFrame:
    """Tabulate the estimates, beside Bayesian accounts of their error and the model's posterior.

    Parameters
    ----------
    result : Result, Sweep, Solution, simulator, pair of those, or what `posterior_odds` returned
        A simulator with a trace, or a pair of them, gives the rows `direct` and `posterior` with
        no run. A solution gives one row: its root's `estimate`, `mc95_lb` and `mc95_ub`, and
        `eti95_lb` and `eti95_ub` if those are exact or `posterior` is True. An end beyond the
        searched range is infinite. `attrs["bounds"]` names any end that is only an outer bound.
    priors : prior, list of priors, or dict of them by name, default ("jeffreys",)
        Each is "jeffreys", "uniform", "haldane", a `Beta`, a SciPy distribution on (0, 1), or a
        PyMC model with a variable `p`. Its row is the Bayesian account of the Monte Carlo error.
    ci_prob : float, default 0.95
        The probability of every interval.
    ci_kind : {"eti", "hdi"}, default "eti"
        The kind of the credible intervals. An HDI is found on the scale of its row.
    posterior : bool, or what `posterior_odds` returned, default False
        For a run on a trace, whether to add two methods. `direct` is the mean of P(event | θ) over
        the stored draws, where that needs no simulation. `posterior` is its spread over them,
        which is the uncertainty about the parameters. Where a sweep has to simulate that, its
        printed curve and its brief table use those simulations too.
    kind : {"all", "brief"}, default "all"
        "brief" gives one row for each event or point, indexed by its labels. Its columns are
        `probability` and `odds`, or a pair's measures; the Monte Carlo interval of the first of
        those, `mc95_lb` and `mc95_ub`; and `eti95_lb` and `eti95_ub` where the model's posterior is
        known. A `Threshold` adds its `decision`.

    Returns
    -------
    pandas.DataFrame
        Indexed by (quantity, method), after a sweep's parameters. For draws from a trace it also
        has the interval for the model, `total95_lb` and `total95_ub`, and the trace's error
        `mcse_trace`. With the model's posterior, the column `uncertainty` says what each row's
        interval is. Where a simulation left an end of that posterior unmeasured, its `interval` is
        "bound", that end lies outside the true one, and a mean that the counts do not support is
        NaN. `attrs["simulations"]` says how many were made.

    Warns
    -----
    AssumptionWarning
        If the draws did not look i.i.d.
    TraceErrorWarning
        If the trace is too short for the event, or its chains disagree.
    OddsplugWarning
        If the draws passed as `posterior` disagree with the result, as those of another event do.

    See Also
    --------
    posterior_odds : The draws behind the row `posterior`.
    plot_comparison : The same figures in one picture.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 0.2, op.Odds(rmse=0.1), rng=1)
    >>> op.summary(result, priors=["jeffreys", op.Beta(2, 8)]).index.tolist()
    [('odds', 'sequential'), ('odds', 'jeffreys'), ('odds', 'Beta(2, 8)')]
    """
    ci_prob = checks.fraction("ci_prob", ci_prob)
    checks.one_of("ci_kind", ci_kind, ("eti", "hdi"))
    checks.one_of("kind", kind, ("all", "brief"))
    if isinstance(result, Solution):
        return _of_solution(result, posterior, ci_prob, ci_kind)
    if kind == "brief" and posterior is False:
        posterior = simulated_direct.is_due(result)
    report = report_on(result, posterior, ci_prob)
    shows_model = posterior is not False or not report.runs
    by_name = named_priors(priors) if report.runs else {}
    by_name = {} if kind == "brief" else by_name
    points = [
        each.rows(ci_prob, ci_kind, by_name, _model_methods(each, shows_model, kind))
        for each in report.findings
    ]

    give_warnings(report, points)
    table: Any
    if kind == "brief":
        table = brief_table(points, ci_kind)
        table._describe([*report.notes, *_bounds_note(points)])
    else:
        table = full_table(points, says_which_error=shows_model)
        table._describe(report.notes, functools.partial(report.display, ci_prob, ci_kind))
    if made := sum(each.simulations for each in report.findings):
        table.attrs["simulations"] = made
    return table  # type: ignore[no-any-return]
