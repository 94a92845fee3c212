"""The report on whatever `summary` and the plots take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from oddsplug._compat import simulated_direct
from oddsplug._results.agreement import cautions_about
from oddsplug._results.analysis import trace_cautions
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import SEQUENTIAL, Rows
from oddsplug._results.display.messages import TOO_RARE_TO_SEE
from oddsplug._results.display.report import Report
from oddsplug._results.result import Result
from oddsplug._results.sweep import Sweep
from oddsplug._simulators.simulator import notes_of
from oddsplug._simulators.waiting import WaitingModel
from oddsplug._traces.error.measuring import trace_error
from oddsplug._traces.error.total_interval import TraceSummary
from oddsplug._traces.posterior.arrays import EXACT_ROUTE, from_container
from oddsplug._traces.posterior.model import ModelPosterior
from oddsplug._traces.posterior.pairing import axes_of, has_posterior
from oddsplug._traces.posterior.rounds import measure_posterior
from oddsplug._traces.probabilities import DrawProbabilities
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._util.labels import event_names, labelled
from oddsplug._util.notes import Note, Severity, joined
from oddsplug._util.points import gathered
from oddsplug._util.warnings import (
    AssumptionWarning,
    PendingWarning,
    TraceErrorWarning,
    held_back,
    pending,
    warn,
)

_SIMULATED = Note("simulated", Severity.NOTE, EXACT_ROUTE)
_SAVED_RESULT = (
    "A saved or copied result does not hold its simulator, which a simulated posterior needs. Pass "
    "posterior=posterior_odds(simulator)."
)
_SAVED_SWEEP = (
    "A saved sweep does not hold its simulators, which a simulated posterior needs. Repeat the "
    "call that made it, with the file as its `checkpoint` to keep these draws, and use what that "
    "returns."
)


def on_traces(thing: object) -> tuple[TraceSimulator, ...]:
    """The simulator or the pair, or nothing unless all of them have stored draws."""
    members = thing if isinstance(thing, tuple | list) else [thing]
    for member in members:
        if isinstance(member, WaitingModel):
            member.refuse()
    traces = tuple(map(trace_of, members))
    return tuple(filter(None, traces)) if all(traces) and len(traces) <= 2 else ()


def _what_the_event_saw(simulator: TraceSimulator, probabilities: DrawProbabilities) -> list[Note]:
    """Describe the draws if an event next to never fails or holds, which may be a mistake in it."""
    is_unseen = probabilities.means < TOO_RARE_TO_SEE
    if not is_unseen.any() or not (seen := simulator._describe_draws()):
        return []
    outcome, event = np.argwhere(is_unseen)[0]
    axes, how = axes_of(simulator, probabilities), "always" if outcome else "never"
    name = f" [{event_names(axes)[event]}]" if axes else ""
    return [Note(how, Severity.NOTE, f"The event{name} {how} happened. In {seen}.")]


def notes_on_traces(
    simulators: Sequence[TraceSimulator], probabilities: Sequence[DrawProbabilities]
) -> list[Note]:
    """All that qualifies an answer from these simulators, whose events need not match."""
    pairs = list(zip(simulators, probabilities, strict=True))
    notes = []
    for index, (simulator, each) in enumerate(pairs):
        summaries: list[TraceSummary | None] = [None] * len(pairs)
        (summaries[index],) = trace_error([simulator], {0: each}, each.events).trace_summaries
        notes += trace_cautions.about_traces(summaries, axes_of(simulator, each))
        notes += simulator._formula_cautions
    return [*notes, *(note for simulator in simulators for note in notes_of(simulator))]


def _about_posteriors(findings: Sequence[Findings]) -> list[Note]:
    posteriors = [each.posterior for each in findings if each.posterior is not None]
    notes = [note for posterior in posteriors for note in posterior.notes]
    if any(posterior.is_simulated for posterior in posteriors):
        notes.append(_SIMULATED)
    return notes


def _warn_of_cautions(posterior: ModelPosterior) -> None:
    for note in posterior.notes:
        if (
            note.severity <= Severity.CAUTION and note.kind != "interrupted"
        ):  # which has been warned of
            warn(note)


def _with_given(findings: Findings, given: ModelPosterior) -> Findings:
    """With the posterior that the user passed, which has to be of the same events."""
    names = event_names(findings.axes)
    if given.is_pair != findings.is_pair or event_names(given.axes) != names:
        wanted = "risk_ratio" if findings.is_pair else "probability"
        raise ValueError(
            f"`posterior` must hold `{wanted}` for the events {names[:5]}. For one "
            "that is of other events, or an average, call summary(posterior) on its own."
        )
    for note in (notes := cautions_about(given, findings)):
        warn(note)
    return replace(findings, posterior=replace(given, notes=(*given.notes, *notes)))


def _cost(findings: Sequence[Findings]) -> str:
    made = sum(each.simulations for each in findings)
    return f"{made:,} simulations at the stored draws." if made else ""


def _of_simulators(
    simulators: Sequence[TraceSimulator], given: ModelPosterior | None, prob: float
) -> Report:
    probabilities, posterior = measure_posterior(simulators, 0, prob)
    axes, is_pair = axes_of(simulators[0], probabilities[0]), len(simulators) == 2
    error = trace_error(simulators, dict(enumerate(probabilities)), probabilities[0].events)
    notes = trace_cautions.about_traces(error.trace_summaries, axes)
    for simulator, each in zip(simulators, probabilities, strict=True):
        notes += simulator._formula_cautions
        notes += [*notes_of(simulator), *_what_the_event_saw(simulator, each)]
    own = Findings(axes, is_pair, posterior=posterior).with_direct(probabilities, error)
    if given is None and posterior is not None:
        _warn_of_cautions(posterior)
    findings = [own if given is None else _with_given(own, given)]
    return Report(findings, [*notes, *_about_posteriors(findings)], _cost(findings))


def _asked_posterior(result: Result, prob: float, in_sweep: bool) -> ModelPosterior | None:
    run, model = result._run, result._model
    if not all(stream.info.from_trace for stream in run.streams):
        raise ValueError(
            "`posterior=True` shows how the answer varies over the draws of a trace, and this run "
            "has none, or not for both simulators. Leave it out."
        )
    if run.posterior is not None:
        _warn_of_cautions(run.posterior)
        return run.posterior
    if model is not None:
        if not has_posterior(model.on_traces) or (whole := model.measured(prob).posterior) is None:
            return None
        _warn_of_cautions(whole)
        whole = replace(whole, simulations_are_counted=result._first_event == 0)
        return whole.of_events(result._events_in_its_model, run.axes)
    if any(summary and summary.has_posterior for summary in run.trace_summaries):
        warn(_SAVED_SWEEP if in_sweep else _SAVED_RESULT)
    return None


def _with_sharper_curve(findings: Findings, result: Result, prob: float) -> Findings:
    """A point's probability from its posterior's simulations, if those outnumber the run's."""
    run, model, posterior = result._run, result._model, findings.posterior
    if model is None or posterior is None or not posterior.is_simulated:
        return findings
    if run.alarms or findings.totals or run.level:  # a decision keeps the trials that made it
        return findings
    (stream,), (whole,) = run.streams, model.measured(prob).probabilities
    # Other levels may have read the stream further than this one did.
    trials = max(np.max(estimate.draws) for estimate in result.values())
    if whole.simulations * stream.trials < int(trials) * stream.cursor.position:
        return findings
    events = result._events_in_its_model
    probabilities, error = whole.of_events(events), model.error_of_measured(prob).of_events(events)
    return replace(findings.with_direct([probabilities], error), direct_is_for_the_curve=True)


def _with_posteriors(outcome: Result | Sweep, given: ModelPosterior | None, prob: float) -> Report:
    results = outcome._items() if isinstance(outcome, Sweep) else [({}, outcome)]
    findings, located, in_sweep = [], [], isinstance(outcome, Sweep)
    for point, result in results:
        with held_back() as caught:
            if given is None:
                own = Findings.of_run(result._run, point, _asked_posterior(result, prob, in_sweep))
            else:
                own = _with_given(Findings.of_run(result._run, point), given)
            own = simulated_direct.added(own, result, prob)
            findings.append(_with_sharper_curve(own, result, prob) if in_sweep else own)
        located += [(point, warning) for warning in caught]
    for warning in gathered(located, len(results)):
        warn(warning.text, warning.category)
    report = outcome._report()
    notes, cost = [*report.notes, *_about_posteriors(findings)], f"{report.cost} {_cost(findings)}"
    return replace(report, findings=findings, notes=notes, cost=cost.strip())


def report_on(thing: object, posterior: Any = False, prob: float = 0.95) -> Report:
    """Only a simulator, or a request for a simulated posterior, calls any of the user's code."""
    given = from_container(posterior)
    if not isinstance(posterior, bool) and (given is None or isinstance(thing, Sweep)):
        raise TypeError(
            "`posterior` must be True or False or, for one result, what `posterior_odds` returned."
        )
    if isinstance(thing, Result | Sweep):
        return thing._report() if posterior is False else _with_posteriors(thing, given, prob)
    if simulators := on_traces(thing):
        return _of_simulators(simulators, given, prob)
    if (alone := given or from_container(thing)) is None:
        raise TypeError(
            "Expected a Result, a Sweep, a simulator with a trace, a pair of those, or what "
            f"`posterior_odds` returned, not {type(thing).__name__}. A simulator with no trace "
            "needs a run: summary(estimate(simulator))."
        )
    findings = [Findings(alone.axes, alone.is_pair, posterior=alone)]
    return Report(findings, _about_posteriors(findings), _cost(findings))


def _beyond_the_guarantee(rows: Rows) -> list[Note]:
    """Where the trace, and not the simulation, limits the answer the most."""
    excesses = []
    for row in rows.rows:
        if row.method == SEQUENTIAL:
            mcse, bound = np.asarray(row.mcse_trace), np.asarray(row.rmse_bound)
            worst = int(np.nan_to_num(mcse / bound).argmax())
            if mcse[worst] > bound[worst]:
                label = labelled(row.quantity, rows.axes)[worst]
                excesses.append((mcse[worst] / bound[worst], label, mcse[worst], bound[worst]))
    return [trace_cautions.beyond_guarantee(*max(excesses)[1:])] if excesses else []


def _warnings(findings: Findings, rows: Rows) -> list[PendingWarning]:
    alarms, notes = [], []
    if (run := findings.run) is not None:
        alarms = [PendingWarning(*alarm, AssumptionWarning) for alarm in run.alarms.items()]
        if run.from_trace:
            notes = trace_cautions.about_run(run) + _beyond_the_guarantee(rows)
    elif findings.trace_error is not None:
        notes = trace_cautions.about_traces(findings.trace_error.trace_summaries, findings.axes)
    if not notes:
        return alarms
    return [*alarms, pending(joined(notes, "\n"), TraceErrorWarning)]


def give_warnings(report: Report, points: Sequence[Rows]) -> None:
    """Each kind once, with the points that it is about. `points` has the rows of each."""
    pairs = zip(report.findings, points, strict=True)
    located = [(each.point, warning) for each, rows in pairs for warning in _warnings(each, rows)]
    for warning in gathered(located, len(points)):
        warn(warning.text, warning.category)
