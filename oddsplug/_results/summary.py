"""`summary`: the guaranteed estimates, beside the model's own answer and the posteriors."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from oddsplug import _checks
from oddsplug._analysis.model_rows import Columns, direct_columns, posterior_columns
from oddsplug._bayes.priors import named_priors
from oddsplug._labels import Axes, check_same_events, event_names, labelled, shape_of
from oddsplug._notes import Note, Weight, joined
from oddsplug._pandas import pd
from oddsplug._report import brief, trace_messages
from oddsplug._report.answers import Answers, brief_table
from oddsplug._report.display import Display
from oddsplug._report.messages import gathered
from oddsplug._report.table import Rows, build_table, rows_of
from oddsplug._results.posterior_odds import on_traces
from oddsplug._results.result import Result
from oddsplug._results.sweep import Sweep
from oddsplug._simulators.simulator import notes_of
from oddsplug._traces.chances import DrawProbabilities, affordable_simulations, chances_of
from oddsplug._traces.error.measuring import trace_error
from oddsplug._traces.posterior.arrays import CONTRASTS, EXACT_ROUTE, SCALES, from_container
from oddsplug._traces.posterior.pairing import (
    PARAMETERS,
    ModelPosterior,
    axes_of,
    has_posterior,
    is_point_estimate,
    line_up,
)
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._warnings import (
    AssumptionWarning,
    PendingWarning,
    TraceErrorWarning,
    held_back,
    pending,
    warn,
)

_SIMULATED = Note("simulated", Weight.REMARK, EXACT_ROUTE)
_TOO_RARE_TO_SEE = 1e-12


class _Asked(NamedTuple):
    priors: Any
    prob: float
    ci_kind: str
    is_brief: bool
    wants_posterior: bool
    posterior: ModelPosterior | None  # if it was passed in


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
    if doubts:
        found.append(pending(joined(doubts, "\n"), TraceErrorWarning))
    return found


def _bounds_note(answers: Sequence[Answers]) -> list[Note]:
    """The brief table has no column that marks a bound."""
    flags = np.hstack([own.posterior.is_bound if own.posterior else [] for own in answers])
    if not flags.any():
        return []
    which = "The" if flags.all() else f"In {int(flags.sum()):,} of the rows, the"
    text = f"{which} credible ends are only outer bounds, as the simulation did not measure them."
    return [Note("bounds", Weight.DOUBT, text)]


def _table(
    rows: Sequence[Rows], notes: Sequence[Note], opening: Callable[[], Display], asked: _Asked
) -> pd.DataFrame:
    table: Any
    if asked.is_brief:
        answers = [Answers.of(own, asked.prob) for own in rows]
        table = brief_table(answers, asked.prob, asked.ci_kind)
        table.attrs["uncertainty"] = rows[0].uncertainty
        table._describe([*notes, *_bounds_note(answers)])
    else:
        table = build_table(rows, says_which_error=asked.wants_posterior)
        table._describe(notes, opening)
    return table  # type: ignore[no-any-return]


def _of_model(
    direct: Callable[[str], Columns | None],
    posterior: ModelPosterior | None,
    blank: Rows,
    notes: Sequence[Note],
    asked: _Asked,
) -> pd.DataFrame:
    """The rows `direct` and `posterior`, with no run. `blank` names the quantities to fill in."""
    quantities: dict[str, dict[str, Columns]] = {name: {} for name in blank.quantities}
    for name, methods in quantities.items():
        if (columns := direct(name)) is not None:
            methods["direct"] = columns
        if posterior is not None:
            methods["posterior"] = posterior_columns(posterior, name, asked.prob, asked.ci_kind)
    uncertainty = posterior.uncertainty if posterior else PARAMETERS
    rows = blank._replace(quantities=quantities, uncertainty=uncertainty)
    notes = [*notes, *(posterior.notes if posterior else ())]
    if posterior is not None and posterior.is_simulated:
        notes.append(_SIMULATED)

    def opening() -> Display:
        shown = brief.Shown.of([math.prod(shape_of(rows.axes))], lambda _, own: rows.of_events(own))
        answer, grid, captions = brief.brief_of(shown, asked.prob)
        return Display(answer, grid, [brief.what_the_intervals_are(shown), *captions], notes)

    return _table([rows], notes, opening, asked._replace(wants_posterior=True))


def _blank_rows(axes: Axes, is_pair: bool, prob: float) -> Rows:
    return Rows({}, axes, {name: {} for name in (CONTRASTS if is_pair else SCALES)}, prob)


def _what_the_event_saw(simulator: TraceSimulator, chances: DrawProbabilities) -> list[Note]:
    """Describe the draws if an event next to never fails or holds, which may be a mistake in it."""
    is_unseen = chances.means < _TOO_RARE_TO_SEE
    if not is_unseen.any() or not (seen := simulator._describe_draws()):
        return []
    outcome, event = np.argwhere(is_unseen)[0]
    axes, how = axes_of(simulator, chances), "always" if outcome else "never"
    name = f" [{event_names(axes)[event]}]" if axes else ""
    return [Note(how, Weight.REMARK, f"The event{name} {how} happened. In {seen}.")]


def _of_simulators(simulators: Sequence[TraceSimulator], asked: _Asked) -> pd.DataFrame:
    rng, repeats = np.random.default_rng(0), affordable_simulations(simulators)
    chances = [chances_of(simulator, repeats, rng) for simulator in simulators]
    axes = axes_of(simulators[0], chances[0])
    check_same_events(axes, axes_of(simulators[-1], chances[-1]))
    error = trace_error(simulators, dict(enumerate(chances)), chances[0].events)
    if doubts := trace_messages.doubts_about(error.trace_summaries, axes):
        warn(joined(doubts, "\n"), TraceErrorWarning)
    posterior = asked.posterior
    if posterior is not None:
        _check_fits(posterior, axes, len(simulators))
    elif has_posterior(simulators):
        posterior = line_up(simulators, chances, rng).posterior
    blank = _blank_rows(axes, len(simulators) == 2, asked.prob)
    blank = blank._replace(
        is_simulated=any(own.is_simulated for own in chances),
        is_point=is_point_estimate(simulators),
    )
    notes = [*doubts, *(note for simulator in simulators for note in notes_of(simulator))]
    for simulator, found in zip(simulators, chances, strict=True):
        notes += _what_the_event_saw(simulator, found)
    direct = functools.partial(direct_columns, error, prob=asked.prob, chances=chances)
    return _of_model(direct, posterior, blank, notes, asked)


def _of_container(container: object, asked: _Asked) -> pd.DataFrame:
    posterior = asked.posterior or from_container(container)
    if posterior is None:
        raise TypeError(
            "Expected a Result, a Sweep, a simulator with a trace, a pair of those, or what "
            f"`posterior_odds` returned, not {type(container).__name__}. A simulator with no trace "
            "needs a run: summary(estimate(simulator))."
        )
    blank = _blank_rows(posterior.axes, posterior.is_pair, asked.prob)
    return _of_model(lambda name: None, posterior, blank, [], asked)


def _check_fits(found: ModelPosterior, axes: Axes, simulators: int) -> None:
    own = "risk_ratio" if simulators == 2 else "probability"
    same_events = event_names(found.axes) == event_names(axes)
    if found.is_pair != (simulators == 2) or not same_events:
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
        return result._totals.lined_up().posterior if has_posterior(simulators) else None
    if not all(stream.info.from_trace for stream in result._run.streams):
        raise ValueError(
            "`posterior=True` shows how the answer varies over the draws of a trace, and this run "
            "has none, or not for both simulators. Leave it out."
        )
    if any(summary and summary.has_posterior for summary in result._run.trace_summaries):
        warn(
            "A saved result does not hold its simulator, which the posterior needs. Pass "
            "posterior=posterior_odds(simulator)."
        )
    return None


def _of_runs(outcome: Result | Sweep, asked: _Asked) -> pd.DataFrame:
    results = outcome._items() if isinstance(outcome, Sweep) else [({}, outcome)]
    priors = named_priors(asked.priors)
    rows, posteriors, located = [], [], []
    for point, result in results:
        with held_back() as caught:
            posterior = _posterior_of(result, asked.posterior) if asked.wants_posterior else None
        if asked.is_brief:
            posterior = posterior or result._totals.exact_posterior()
        own_priors, direct = (
            {} if asked.is_brief else priors,
            asked.wants_posterior or asked.is_brief,
        )
        rows.append(
            rows_of(point, result, own_priors, asked.prob, asked.ci_kind, direct, posterior)
        )
        posteriors.append(posterior)
        located += [(point, warning) for warning in (*caught, *_warnings(result, rows[-1]))]
    for warning in gathered(located, len(results)):
        warn(warning.text, warning.category)
    notes = [*outcome._notes, *(note for own in posteriors if own for note in own.notes)]
    if any(own and own.is_simulated for own in posteriors):
        notes.append(_SIMULATED)
    given = posteriors if asked.wants_posterior else []
    opening = functools.partial(outcome._display_with, notes, asked.prob, asked.ci_kind, given)
    return _table(rows, notes, opening, asked)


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
        `mcse_trace`. The first call may measure those, at about the cost of the run. With the
        model's posterior, the column `uncertainty` says what each row's interval is. Where a
        simulation did not measure that posterior, its `interval` is "bound", the ends enclose the
        true ones, and a mean that the counts do not support is NaN.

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
    _checks.one_of("kind", kind, ("all", "brief"))
    given = from_container(posterior)
    if not isinstance(posterior, bool) and (given is None or isinstance(result, Sweep)):
        raise TypeError(
            "`posterior` must be True or False or, for one result, what `posterior_odds` returned."
        )
    asked = _Asked(priors, ci_prob, ci_kind, kind == "brief", posterior is not False, given)
    if isinstance(result, Result | Sweep):
        return _of_runs(result, asked)
    if simulators := on_traces(result):
        return _of_simulators(simulators, asked)
    return _of_container(result, asked)
