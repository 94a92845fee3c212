"""The row `direct` where a formula for P(event | θ) that 0.4.0 used is now set aside.

Programs may read that row and its credible columns, so those are simulated.
"""

from __future__ import annotations

from dataclasses import replace

from oddsplug._engine.run import Run
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.result import Result
from oddsplug._results.sweep import Sweep
from oddsplug._traces.error.measuring import trace_error
from oddsplug._traces.probabilities import Totals


def _sets_a_formula_aside(run: Run) -> bool:
    """Whether formulas could give P(event | θ) of all its simulators, but one is not used."""
    summaries = run.trace_summaries
    others = [each for each in summaries if not (each and each.sets_a_formula_aside)]
    others_are_known = all(each and each.route != "simulated" for each in others)
    return len(others) < len(summaries) and others_are_known


def is_due(thing: object) -> bool:
    """Whether it is a run, or a sweep, that can simulate a posterior in the formula's place."""
    if isinstance(thing, Sweep):
        return any(is_due(result) for _, result in thing._items())
    if not isinstance(thing, Result) or thing._model is None:
        return False
    return _sets_a_formula_aside(thing._run)


def _from_trials(findings: Findings, run: Run) -> Findings:
    """A saved result can simulate no more, so its own trials give the row."""
    assert run.trace_error is not None
    totals, summaries = [], []
    for stream, summary in zip(run.streams, run.trace_summaries, strict=True):
        assert summary is not None
        counts = stream.counts(run.events).astype(float)
        totals.append(Totals(counts, variances=counts))
        summaries.append(summary._replace(seen=counts.min(axis=0)))
    error = run.trace_error._replace(trace_summaries=tuple(summaries))
    return replace(findings, trace_error=error, totals=tuple(totals))


def added(findings: Findings, result: Result, prob: float) -> Findings:
    """The findings with the row `direct`, if the run set aside the formula for it."""
    if not _sets_a_formula_aside(result._run) or result.alarms:
        return findings
    if (model := result._model) is None:
        return _from_trials(findings, result._run)
    events = result._events_in_its_model
    probabilities = [each.of_events(events) for each in model.measured(prob).probabilities]
    error = trace_error(model.on_traces, dict(enumerate(probabilities)), findings.events)
    return findings.with_direct(probabilities, error)
