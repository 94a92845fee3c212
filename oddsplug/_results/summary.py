"""`summary`: the guaranteed estimates, beside the model's own answer and the posteriors."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._bayes.priors import named_priors
from oddsplug._labels import Axes, event_names, labelled, shape_of
from oddsplug._pandas import pd
from oddsplug._results import headline, trace_messages
from oddsplug._results.messages import gathered, pending_warning
from oddsplug._results.model_rows import Columns, direct_columns, posterior_columns
from oddsplug._results.posterior_odds import from_container, of_result, on_traces
from oddsplug._results.result import Result
from oddsplug._results.sweep import Sweep
from oddsplug._results.table import Rows, build_table, headline_of, rows_of
from oddsplug._traces.error import trace_error
from oddsplug._traces.posterior import (
    ModelPosterior,
    affordable_simulations,
    event_axes,
    model_posterior,
    probabilities_of,
)
from oddsplug._warnings import AssumptionWarning, PendingWarning, TraceErrorWarning, held_back, warn

_SCALES = ("probability", "odds", "log_odds")
_CONTRASTS = ("risk_difference", "risk_ratio", "odds_ratio")


def _warnings(result: Result, rows: Rows) -> list[PendingWarning]:
    found = [PendingWarning(*alarm, AssumptionWarning) for alarm in result._run.alarms.items()]
    if not result.from_trace:
        return found
    doubts, excesses = trace_messages.doubts(result._run), []
    for name, methods in rows.quantities.items():
        mcse, bound = (methods["sequential"][column] for column in ("mcse_trace", "rmse_bound"))
        worst = int(np.nan_to_num(mcse / bound).argmax())
        if mcse[worst] > bound[worst]:
            label = labelled(name, rows.axes)[worst]
            excesses.append((mcse[worst] / bound[worst], label, mcse[worst], bound[worst]))
    if excesses:
        doubts.append(trace_messages.beyond_guarantee(*max(excesses)[1:]))
    return found + [pending_warning("\n".join(doubts), TraceErrorWarning)] * bool(doubts)


def _notes(posterior: ModelPosterior | None) -> tuple[str, ...]:
    text = posterior.attrs.get("notes", "none") if posterior else "none"
    return () if text == "none" else (text,)


def _with_answer(table: pd.DataFrame, answer: str, notes: tuple[str, ...]) -> pd.DataFrame:
    vars(table)["_answer"] = answer, notes
    return table


def _without_a_run(
    thing: object, given: ModelPosterior | None, prob: float, kind: str
) -> pd.DataFrame:
    """The rows `direct` and `posterior`, of a simulator, a pair, or what `posterior_odds` gave."""
    simulators, found, error = on_traces(thing), given or from_container(thing), None
    if simulators:
        rng, repeats = np.random.default_rng(0), affordable_simulations(simulators)
        parts = [probabilities_of(each, repeats, rng) for each in simulators]
        events = [each.whole.shares.shape[-1] for each in parts]
        axes = event_axes(simulators, events)
        error = trace_error(simulators, dict(enumerate(each.whole for each in parts)), events[0])
        if doubts := trace_messages.doubts_about(error.readings, axes):
            warn("\n".join(doubts), TraceErrorWarning)
        if found is not None:
            _check_fits(found, axes, len(simulators))
        elif not any(each.settled for each in simulators):
            found = model_posterior(simulators, parts, repeats, rng)
    elif found is None:
        raise TypeError(
            "Expected a Result, a Sweep, a simulator with a trace, a pair of those, or what "
            f"`posterior_odds` returned, not {type(thing).__name__}. A simulator with no trace "
            "needs a run: summary(estimate(simulator))."
        )
    else:
        axes = found.axes
    is_pair = len(simulators) == 2 or (found is not None and "risk_ratio" in found.variables)
    quantities: dict[str, dict[str, Columns]] = {}
    for name in _CONTRASTS if is_pair else _SCALES:
        direct = direct_columns(error, name, prob)
        quantities[name] = {"direct": direct} if direct else {}
        if found is not None:
            quantities[name]["posterior"] = posterior_columns(found, name, prob, kind)
    if not quantities[name]:
        raise ValueError(
            "Each stored draw settles one of these events, so there is no posterior, and the other "
            "must be simulated. Use summary(compare(first, second))."
        )
    asked = {name: quantities[name] for name in headline.asked_for(list(quantities))}
    if math.prod(shape_of(axes)) == 1:
        answer = headline.of_one_event(asked, prob)
    else:
        answer = headline.of_many(*next(iter(asked.items())), event_names(axes), "events")
    table = build_table([Rows({}, axes, quantities)], says_which_error=True)
    return _with_answer(table, answer, _notes(found))


def _check_fits(found: ModelPosterior, axes: Axes, simulators: int) -> None:
    own = "risk_ratio" if simulators == 2 else "probability"
    same_events = event_names(found.axes) == event_names(axes)
    if own not in found.variables or not same_events:
        raise ValueError(
            f"`posterior` must hold `{own}` for the events {event_names(axes)[:5]}. For one that "
            "is of other events, or an average, call summary(posterior) on its own."
        )


def _posterior_of(result: Result, given: ModelPosterior | None) -> ModelPosterior | None:
    simulators = on_traces(result)
    if given is not None:
        _check_fits(given, result._run.axes, len(result._run.streams))
        return given
    if simulators:
        return None if any(each.settled for each in simulators) else of_result(result)
    if not all(stream.info.from_trace for stream in result._run.streams):
        raise ValueError(
            "`posterior=True` shows how the answer varies over the draws of a trace, and this run "
            "has none, or not for both simulators. Leave it out."
        )
    if any(each and each.route != "stored" for each in result._run.readings):
        warn(
            "A saved result does not hold its simulator, which the posterior needs. Pass "
            "posterior=posterior_odds(simulator)."
        )
    return None


def summary(
    result: object,
    *,
    priors: Any = ("jeffreys",),
    ci_prob: float = 0.95,
    ci_kind: str = "eti",
    posterior: Any = False,
) -> pd.DataFrame:
    """Tabulate the estimates, beside Bayesian accounts of their error and the model's posterior.

    Parameters
    ----------
    result : Result, Sweep, simulator, pair of simulators, or what `posterior_odds` returned
        A simulator with a trace, or a pair of them, gives the rows `direct` and `posterior` with
        no run.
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
        which is the uncertainty about the parameters.

    Returns
    -------
    pandas.DataFrame
        Indexed by (quantity, method), after a sweep's parameters. For draws from a trace it also
        has the interval for the model, `total95_lb` and `total95_ub`, and the trace's error
        `mcse_trace`. The first call may measure those, at about the cost of the run. With the
        model's posterior, the column `uncertainty` says what each row's interval is.

    Warns
    -----
    AssumptionWarning
        If the draws did not look i.i.d.
    TraceErrorWarning
        If the trace is too short for the event, or its chains disagree.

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
    ci_prob = _checks.fraction("ci_prob", ci_prob)
    _checks.one_of("ci_kind", ci_kind, ("eti", "hdi"))
    given, wanted = from_container(posterior), posterior is not False
    if not isinstance(posterior, bool) and (given is None or isinstance(result, Sweep)):
        raise TypeError(
            "`posterior` must be True or False or, for one result, what `posterior_odds` returned."
        )
    if not isinstance(result, Result | Sweep):
        return _without_a_run(result, given, ci_prob, ci_kind)
    results = result._items() if isinstance(result, Sweep) else [({}, result)]
    named, rows, located, found = named_priors(priors), [], [], None
    for point, own in results:
        pending: list[PendingWarning] = []
        if wanted:
            with held_back() as pending:
                found = _posterior_of(own, given)
        rows.append(rows_of(point, own, named, ci_prob, ci_kind, wanted, found))
        pending += _warnings(own, rows[-1])
        located += [(point, pending_warning(each.text, each.category)) for each in pending]
    for each in gathered(located, len(results)):
        warn(each.text, each.category)
    answer = headline_of(results, ci_prob, found, ci_kind)
    notes = _notes(found) if len(results) == 1 else ()
    return _with_answer(build_table(rows, says_which_error=wanted), answer, notes)
