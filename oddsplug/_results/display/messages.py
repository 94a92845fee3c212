"""What a run or a sweep has to tell its user, beyond the numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from oddsplug._engine.run import OutOfReach, Run, risk_ratio_advice
from oddsplug._engine.sampling.stream import NO_RNG, Stream
from oddsplug._results.analysis import trace_cautions
from oddsplug._results.analysis.estimate import why_undecided
from oddsplug._results.display.wording import counted
from oddsplug._stats.intervals import anytime_interval
from oddsplug._util.labels import event_names, notes_on_pairing
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.points import Point, describe, describe_all
from oddsplug._util.rounding import count_in_words, significant
from oddsplug._util.warnings import PendingWarning, UnfinishedWarning, pending

SINGLE_PRECISION = (
    "The draws are made in single precision, which cuts far tails such as this one: JAX's float32 "
    "normal stays within about 5.3, and a float32 uniform has steps of 6e-8 or more. Simulate in "
    "float64."
)
ATOL_ENDS = "A strategy with an absolute tolerance, such as Proportion(atol=1e-3), always ends."
TOO_RARE_TO_SEE = 1e-12
_FAR_TAIL = 1e-4
_FAR_ABOVE = 10
_TELLING_DRAWS = 100
_DRAWS_FOR_A_VARIANCE, _LITTLE = 8, 0.15  # of the variance of a yes/no trial
STOP_REASONS = {
    "max_draws": "it reached `max_draws`",
    "max_time": "it reached `max_time`",
    "interrupt": "it was interrupted",
    "error": "an error was raised",
    "running": "it was saved while running",
    "outcomes": "the recorded outcomes ran out",
    OutOfReach.NO_STORED_DRAW: "no stored draw gives some outcome",
    OutOfReach.BUDGET_TOO_SMALL: "`max_draws` is far too small",
}
_WAYS_TO_RESUME = {
    "max_draws": "resume(result, simulator, max_draws=more)",
    "outcomes": "resume(result, from_outcomes(old_and_new))",
}


def _one_sided(run: Run, stream: Stream) -> str:
    """Say what is known of an unfinished event that never or always happened."""
    if stream.history is None:
        read = stream.cursor.position
        return f"The condition `given` never held in {read:,} draws; check it." if read else ""
    if stream.info.limits is not None:
        return ""
    trials, successes = stream.history.trials, stream.history.successes
    pairs = zip(run.strategies, run.counts, strict=True)
    is_finished = np.all([strategy._complete(counts) for strategy, counts in pairs], axis=0)
    stuck = np.flatnonzero(((successes == 0) | (successes == trials)) & ~is_finished)
    if not len(stuck):
        return ""
    event, axes = int(stuck[0]), stream.info.axes
    _, high = anytime_interval(np.array(0), np.array(trials), 0.05)
    how, what = ("always", "1 - p") if successes[event] else ("never", "p")
    name = f" [{event_names(axes)[event]}]" if axes else ""
    if stream.info.from_trace:
        return (
            f"The event{name} {how} happened in {trials:,} trials. For what that says of the "
            "model, see the total interval."
        )
    check = (
        "the event"
        if stream.info.recorded
        else "the event, and that the simulator does not reseed itself"
    )
    seen = f" In {stream.info.seen}." if stream.info.seen else ""
    return (
        f"The event{name} {how} happened in {trials:,} trials, so {what} is below "
        f"{significant(float(special.expit(high)))} with 95% confidence; if that is a surprise, "
        f"check {check}.{seen}"
    )


def what_the_event_saw(stream: Stream) -> list[Note]:
    """Describe the draws if an event never or always happened, which may be a mistake in it."""
    if stream.history is None or not stream.info.seen or stream.info.limits is not None:
        return []
    trials, successes = stream.history.trials, stream.history.successes
    constant = np.flatnonzero((successes == 0) | (successes == trials))
    if not len(constant):
        return []
    name = f" [{event_names(stream.info.axes)[constant[0]]}]" if stream.info.axes else ""
    how = "always" if successes[constant[0]] else "never"
    return [Note(how, Severity.NOTE, f"The event{name} {how} happened. In {stream.info.seen}.")]


def _draws_needed(run: Run) -> str:
    needed = 0.0
    for strategy, counts in zip(run.strategies, run.counts, strict=True):
        going = counts[:, ~strategy._complete(counts)]
        if going.size and strategy._level is not None:
            return " (the nearer p is to the threshold, the more draws it needs, without limit)"
        if going.size:
            successes, failures = strategy._totals(going)
            to_go = strategy._progress(going).trials_to_go
            if to_go is None or not (successes.all() and failures.all()):
                return ""
            needed = max(needed, run.draws_read * (1 + to_go / (successes + failures).min()))
    return f" (it needs about {needed:.1e} draws in all)"


def waits_in_vain(run: Run) -> bool:
    """Whether some outcome has never come, and no limit on the trials will end the wait."""
    capped = all(strategy._most_trials for strategy in run.strategies)
    return bool(run.streams[0].trials and _one_sided(run, run.streams[0])) and not capped


def _way_to_an_end(run: Run) -> str:
    if run.compares:
        trials = min(stream.trials for stream in run.streams)
        whole = "For all that the records hold, pass their length as `draws`."
        return whole if run.stop == "outcomes" and trials else risk_ratio_advice(run)
    if run.stop == "outcomes" and run.streams[0].trials:
        return "For the probability from the whole record, pass the strategy Proportion()."
    return ATOL_ENDS if waits_in_vain(run) else ""


def _why_unfinished(run: Run) -> list[str]:
    if run.stop == OutOfReach.NO_STORED_DRAW:
        return [
            f"The run is unfinished after {run.draws_read:,} draws, as it waits for an outcome "
            "that no stored draw gives.",
            trace_cautions.CURE,
            ATOL_ENDS if run.comparison is None else "",
        ]
    if run.stop == OutOfReach.BUDGET_TOO_SMALL:
        return [
            f"The run stopped after {run.draws_read:,} draws, as max_draws={run.max_draws:,} "
            "is far too small; to go on anyway, call resume(result, simulator, max_draws=None).",
            trace_cautions.worked_out(run),
        ]
    why, call = STOP_REASONS[run.stop], _WAYS_TO_RESUME.get(run.stop, "resume(result, simulator)")
    if run.compares:
        call = call.replace("simulator", "(first, second)")
    if run.streams[0].info.limits is not None and not run.compares:
        call = call.replace("from_outcomes", "from_shares")
    findings = [
        run.whose(index) + text
        for index, stream in enumerate(run.streams)
        if (text := _one_sided(run, stream) or _loose_bound(stream))
    ]
    return [
        f"The run is unfinished after {run.draws_read:,} draws: {why}.",
        *findings,
        trace_cautions.worked_out(run),
        _way_to_an_end(run),
        f"Continue it with {call}{_draws_needed(run)}, as starting over biases the estimate.",
    ]


def unfinished(run: Run) -> Note:
    return Note("unfinished", Severity.CAUTION, " ".join(filter(None, _why_unfinished(run))))


def _budget_was_close(run: Run) -> bool:
    """Whether a repeat of this run would pass the budget about 1 time in 1,000 or more."""
    bounds = [
        strategy._guarantee for strategy in run.strategies if not math.isnan(strategy._guarantee)
    ]
    draws: float = run.draws_read
    if run.comparison is None:  # other points of a sweep may have read the stream further
        pairs = zip(run.strategies, run.counts, strict=True)
        trials = max(np.add(*strategy._totals(counts)).max() for strategy, counts in pairs)
        draws *= trials / max(run.streams[0].trials, 1)
    return bool(bounds) and draws * (1 + 3 * min(bounds)) > run.max_draws


def _loose_bound(stream: Stream) -> str:
    bound, largest = stream.info.bound, stream.info.largest
    if not bound or not 0 < _FAR_ABOVE * largest < bound or stream.cursor.position < _TELLING_DRAWS:
        return ""
    return (
        f"The bound is {count_in_words(bound / largest)} times the largest value seen, "
        f"{significant(largest)}, and the draws that a run takes grow in proportion. Lower it only "
        "to a value that you can prove."
    )


def _varies_little(stream: Stream) -> bool:
    """By its first few draws, unless a later one was far larger."""
    opening, bound = np.array(stream.info.opening), stream.info.bound or 1
    if len(opening) < _DRAWS_FOR_A_VARIANCE or stream.info.largest > _FAR_ABOVE * opening.mean():
        return False
    return bool(opening.var(ddof=1) < _LITTLE * opening.mean() * (bound - opening.mean()))


def _of_bounded_draws(stream: Stream) -> list[Note]:
    if not stream.info.bound:
        return []
    if stream.info.bound == 1:
        text = (
            "Each draw counts as one plain trial. No run can check that their mean is the p that "
            "you want, or that no draw can exceed 1."
        )
    else:
        trials = f"{stream.trials:,}" if stream.trials < 10**6 else count_in_words(stream.trials)
        text = (
            "Two things no run can check: that no draw exceeds the bound of "
            f"{stream.info.bound:.3g}, and that their mean is p, for which an importance sampler "
            f"must be able to reach all of the event. The {stream.cursor.position:,} draws stand "
            f"for {trials} plain trials."
        )
    said = [Note("bounded draws", Severity.NOTE, text)]
    if stream.history and (loose := _loose_bound(stream)):
        said.append(Note("loose bound", Severity.NOTE, loose))
    if _varies_little(stream):
        text = (
            "These draws vary far less than yes/no trials would. If their mean is all that you "
            "want, from_shares needs far fewer of them."
        )
        said.append(Note("varies little", Severity.NOTE, text))
    return said


def missed_target(run: Run) -> str:
    for strategy, counts in zip(run.strategies, run.counts, strict=True):
        done = strategy._complete(counts)
        if done.any():
            missed = np.flatnonzero(done)[strategy._missed_target(counts[:, done])]
            if len(missed):
                names = [event_names(run.axes)[event] for event in missed[:5]]
                which = (
                    f"{len(missed):,} of the events, such as {names}," if run.axes else "The run"
                )
                still = "The estimate is still unbiased, and the interval exact."
                if run.streams[0].info.limits is not None:
                    still = "The interval still holds."
                return (
                    f"{which} met the cap of {strategy._cap:,} trials first, and missed the "
                    f"target. {still}"
                )
    return ""


def promises(run: Run) -> list[Note]:
    if run.alarms:
        return []
    said = []
    for strategy, counts in zip(run.strategies, run.counts, strict=True):
        text = strategy._promise(alone=len(run.strategies) == 1)
        if text and strategy._complete(counts).any():
            if run.from_trace:
                text = f"For the stored draws alone: {text[0].lower()}{text[1:]}"
            said.append(Note(f"promise of {strategy.name}", Severity.DETAIL, text))
    return said


def about_simulator(stream: Stream, events: int) -> list[Note]:
    said = [
        *stream.info.unmet_comparisons,
        *map(as_note, stream.info.notes),
        *_of_bounded_draws(stream),
    ]
    if not stream.info.reproducible:
        said.append(Note("no rng", Severity.NOTE, NO_RNG))
    if (limits := stream.info.limits) is not None:
        if limits.high < 1:
            text = f"No run can check that every draw is within the bound of {limits.high:.3g}."
            said.append(Note("bound of shares", Severity.NOTE, text))
    elif stream.info.single_precision and stream.counts(events).min() < _FAR_TAIL * stream.trials:
        said.append(Note("single precision", Severity.CAUTION, SINGLE_PRECISION))
    return said


def shows_exact_answer(run: Run) -> bool:
    """Whether `direct` is known, and not so extreme as to suggest a mistake in the event."""
    return run.is_exact and all(
        (np.abs(summary.log_odds) < -math.log(TOO_RARE_TO_SEE)).all()
        for summary in filter(None, run.trace_summaries)
    )


def _about_stream(run: Run, stream: Stream) -> list[Note]:
    said = []
    # An unfinished run's note on its end says this, and an exact answer needs no outcome seen.
    if (run.complete or run.from_trace) and not shows_exact_answer(run):
        said += what_the_event_saw(stream)
    said += about_simulator(stream, run.events)
    if stream.discarded:
        text = f"`given` discarded {stream.discarded:,} of {stream.cursor.position:,} draws."
        said.append(Note("discarded", Severity.DETAIL, text))
    return said


def notes(run: Run, in_sweep: bool = False) -> list[Note]:
    """Everything that qualifies the numbers, the gravest first.

    A sweep has one note for all its unfinished points, so they get none of their own.
    """
    said = [Note(kind, Severity.ALARM, text) for kind, text in run.alarms.items()]
    if run.from_trace:
        undecided = why_undecided(run)
        said += [undecided] if undecided else trace_cautions.about_run(run)
    if not run.complete and not in_sweep:
        said.append(unfinished(run))
    if run.complete and _budget_was_close(run):
        text = (
            "The run came close to `max_draws`. Runs that finish within a tight budget are biased "
            "unless you resume those that do not."
        )
        said.append(Note("tight budget", Severity.NOTE, text))
    if missed := missed_target(run):
        said.append(
            Note("missed target", Severity.DETAIL if run.is_exact else Severity.CAUTION, missed)
        )
    said += promises(run)
    said += notes_on_pairing(run.axes, run.streams[-1].info.axes or run.axes)
    for index, stream in enumerate(run.streams):
        said += [note.about(run.whose(index)) for note in _about_stream(run, stream)]
    return said + trace_cautions.method(run)


def unfinished_points(runs: Sequence[tuple[Point, Run]]) -> list[PendingWarning]:
    left = [(point, run) for point, run in runs if not run.complete]
    if not left:
        return []
    reasons: dict[str, list[Point]] = {}
    for point, run in left:
        reasons.setdefault(STOP_REASONS[run.stop], []).append(point)
    verb = "is" if len(left) == 1 else "are"
    parts = [f"{len(left):,} of {counted(len(runs), 'point')} {verb} unfinished."]
    parts += [f"At {describe_all(points)}, {why}." for why, points in reasons.items()]
    parts.append(
        "To go on, run the call again on its `checkpoint`, which `save` writes, as starting over "
        "biases the estimates. Raise any `max_draws` that was reached."
    )
    if any(waits_in_vain(run) for _, run in left):
        parts.append(ATOL_ENDS)
    if hopeless := next(((p, run) for p, run in left if trace_cautions.worked_out(run)), None):
        parts.append(f"At {describe(hopeless[0])}: {trace_cautions.worked_out(hopeless[1])}")
    return [pending(Note("unfinished", Severity.CAUTION, " ".join(parts)), UnfinishedWarning)]


def floor(run: Run) -> list[Note]:
    pairs = zip(run.strategies, run.counts, strict=True)
    texts = list(filter(None, (strategy._floor_note(counts) for strategy, counts in pairs)))
    if texts and (run.streams[0].info.bound or 1) < 1:
        text = (
            "The absolute tolerance ended the run, which may have had few draws or none. An "
            "importance sampler needs a relative one alone: pass the strategy Proportion(rtol=0.1)."
        )
        return [Note("floor of weights", Severity.CAUTION, text)]
    severity = Severity.DETAIL if run.is_exact else Severity.NOTE  # `direct` has no floor
    return [Note("floor", severity, text) for text in texts]
