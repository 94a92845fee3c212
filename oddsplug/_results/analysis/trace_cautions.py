"""What a run from stored draws has to tell its user."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from oddsplug._engine.run import Run
from oddsplug._traces.error.total_interval import (
    LEAST_EFFECTIVE_DRAWS,
    SERIES_R_HAT,
    VARIABLE_R_HAT,
    TraceSummary,
)
from oddsplug._util.labels import Axes, event_names
from oddsplug._util.notes import Note, Severity, joined
from oddsplug._util.rounding import count_in_words, significant
from oddsplug._util.typing import Array

CURE = "Sample a longer trace: for PyMC, use sample_for(model, event=...)."
UNKNOWN = Note(
    "unknown trace error",
    Severity.CAUTION,
    "The trace's own error is unknown, so there is no total interval. With the simulator as it "
    "was in the run, summary(resume(result, simulator)) measures it, and adds no draw to a "
    "finished run.",
)
_TRACE_LIMITS = 20  # trials for each effective draw; the simulation's bound is then a small part
_ROUTES = {
    "exact": "exact values of P(event | θ)",
    "stored": "the event's value at each stored draw",
    "simulated": "the simulated trials, counted by their stored draws",
}


def _which(axes: Axes, flagged: Array, worst: int) -> str:
    others = int(flagged.sum()) - 1
    name = f" [{event_names(axes)[worst]}]" if axes else ""
    return f"the event{name}{f' (and {others:,} more)' if others else ''}"


def _caution(kind: str, text: str) -> Note:
    return Note(kind, Severity.CAUTION, text)


def _unresolved(trace_summary: TraceSummary, axes: Axes, trials: int) -> Note:
    worst = int(trace_summary.effective_draws.argmin())
    event = _which(axes, trace_summary.unresolved, worst)
    if trace_summary.side[worst] <= 0:
        event = f"the opposite of {event}"
    if not trace_summary.seen[worst] and trials * trace_summary.unvisited >= _TRACE_LIMITS:
        return _caution(
            "few draws",
            f"The simulation never produced {event}. The trace of {trace_summary.stored:,} draws "
            "limits the bound, which allows for regions that the chains never visited, so "
            f"simulating more without a case will not tighten it. {CURE}",
        )
    if trace_summary.seen[worst] < LEAST_EFFECTIVE_DRAWS:
        return _caution(
            "few cases",
            f"The simulation had too few cases to tell how many posterior draws produce {event}, "
            "so the interval is wider. More draws from the simulator may narrow it.",
        )
    few = f"in effect only {trace_summary.effective_draws[worst]:.0f}"
    if trace_summary.effective_draws[worst] < 0.5:
        few = "none" if np.isinf(trace_summary.log_odds[worst]) else "hardly any"
    return _caution(
        "few draws",
        f"Too few posterior draws produce {event}: {few} of the {trace_summary.stored:,} stored "
        "draws, so the interval is wider, to allow for regions that the chains never visited. "
        f"{CURE}",
    )


def about_assumptions(trace_summary: TraceSummary, axes: Axes) -> list[Note]:
    """Why the total interval's own assumptions may fail."""
    notes = [_caution(trace_summary.flaw, trace_summary.flaw)] if trace_summary.flaw else []
    r_hats = []
    if (flagged := trace_summary.r_hat > SERIES_R_HAT).any():
        worst = int(np.nanargmax(trace_summary.r_hat))
        r_hats.append(f"{trace_summary.r_hat[worst]:.3f} for {_which(axes, flagged, worst)}")
    if trace_summary.variable_r_hat > VARIABLE_R_HAT:
        r_hats.append(f"{trace_summary.variable_r_hat:.3f} for `{trace_summary.variable}`")
    if r_hats:
        text = (
            f"The chains disagree: R-hat is {' and '.join(r_hats)}. The intervals assume that they "
            "have converged, so sample longer, or reparametrise."
        )
        notes.append(_caution("r-hat", text))
    return notes


def about_total_interval(run: Run) -> list[Note]:
    if run.from_trace and not run.trace_summaries:
        return [UNKNOWN]
    summaries = filter(None, run.trace_summaries)
    return [note for summary in summaries for note in about_assumptions(summary, run.axes)]


def divergences(trace_summary: TraceSummary) -> list[Note]:
    if not trace_summary.divergences:
        return []
    text = (
        f"The trace has {trace_summary.divergences:,} divergences, so the sampler may have "
        "missed a part of the posterior. Raise `target_accept`, or reparametrise."
    )
    return [_caution("divergences", text)]


def about_run(run: Run) -> list[Note]:
    if not run.trace_summaries:
        return [UNKNOWN]
    return about_traces(run.trace_summaries, run.axes, [stream.trials for stream in run.streams])


def about_traces(
    trace_summaries: Sequence[TraceSummary | None], axes: Axes, trials: Sequence[int] = (0, 0)
) -> list[Note]:
    """Why the trace may not speak for the model, the gravest first. `trials` are a run's."""
    notes: list[Note] = []
    for index, trace_summary in enumerate(trace_summaries):
        if trace_summary is None:
            continue
        about_one = about_assumptions(trace_summary, axes)
        if trace_summary.unresolved.any():
            about_one.append(_unresolved(trace_summary, axes, trials[index]))
        about_one += divergences(trace_summary)
        if len(trace_summaries) == 2:
            about_one = [
                note.about(f"{('First', 'Second')[index]} simulator: ") for note in about_one
            ]
        notes += about_one
    return notes


def beyond_guarantee(name: str, mcse: float, bound: float) -> Note:
    factor = (mcse / bound) ** 2
    times = count_in_words(factor) if 100 <= factor < math.inf else f"{factor:.3g}"
    return _caution(
        "beyond the guarantee",
        f"The trace's own Monte Carlo error for {name} is {significant(mcse)}, above the guarantee "
        f"of {significant(bound)}, which takes about {times} times as many "
        f"stored draws. {CURE}",
    )


def worked_out(run: Run) -> str:
    """The rarest event's probability, where the adapter knows it without simulation."""
    trace_summary = run.trace_summaries[0] if len(run.trace_summaries) == 1 else None
    if trace_summary is None or trace_summary.route != "exact":
        return ""
    event = int(np.abs(trace_summary.log_odds).argmax())
    total = trace_summary.direct_interval(0.05)
    p, low, high = map(
        significant, special.expit([trace_summary.log_odds[event], *total[:, event]])
    )
    name = f" of [{event_names(run.axes)[event]}]" if run.axes else ""
    return (
        f"Without simulation, the probability{name} is {p}, or {low} to {high} with the trace's "
        "error: see the `direct` row of summary(simulator)."
    )


def undecided(run: Run, threshold: float) -> Note:
    opening = (
        f"The trace cannot settle whether the model's probability is below or above {threshold:g}."
    )
    reasons = about_run(run) or [
        _caution("near", "That level lies within its own Monte Carlo error.")
    ]
    is_flawed = any(trace_summary and trace_summary.flaw for trace_summary in run.trace_summaries)
    if (
        run.trace_summaries
        and not is_flawed
        and not any(note.kind.endswith("few draws") for note in reasons)
    ):
        reasons.append(_caution("cure", CURE))
    return joined([_caution("undecided", opening), *reasons])


def method(run: Run) -> list[Note]:
    notes = []
    for index, trace_summary in enumerate(run.trace_summaries):
        if trace_summary is not None:
            text = f"The trace's error comes from {_ROUTES[trace_summary.route]}."
            notes.append(Note(trace_summary.route, Severity.DETAIL, text).about(run.whose(index)))
    return notes
