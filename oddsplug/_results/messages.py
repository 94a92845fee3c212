"""What a run or a sweep has to tell its user, beyond the numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import special

from oddsplug._formulas.intervals import anytime_interval
from oddsplug._labels import event_names
from oddsplug._pandas import pd
from oddsplug._points import Point, describe, describe_all, key_of
from oddsplug._results import trace_messages
from oddsplug._results.rounding import significant
from oddsplug._results.run import Run
from oddsplug._sampling.stream import Stream
from oddsplug._warnings import OddsplugWarning, PendingWarning, UnfinishedWarning

SINGLE_PRECISION = (
    "The draws are made in single precision, which cuts far tails such as this one: JAX's float32 "
    "normal stays within about 5.3, and a float32 uniform has steps of 6e-8 or more. Simulate in "
    "float64."
)
NO_RNG = (
    "The simulator takes no `rng`, or does not use it, so the seed cannot reproduce this run. "
    "Give it an `rng` parameter and draw from that alone."
)
NO_RNG_ON_WORKERS = "Workers may also share copies of a global generator and repeat its draws."

ATOL_ENDS = "A strategy with an absolute tolerance, such as Proportion(atol=1e-3), always ends."
MONTE_CARLO_LEGEND = "Every interval is Monte Carlo error, which more draws would reduce."
_ROUTINE = re.compile(
    "[Tt]he probability is unbiased|`given` discarded|The trace's error comes from|came from the "
    "checkpoint|are shown; see|depends on stored variables alone|is read as the|The search chose "
    "the number|sees `.*` as its labels|he plain estimate from"
)
_FAR_TAIL = 1e-4
_FAR_ABOVE, _FAR_APART = 10, 1000
_TELLING_DRAWS = 100
STOP_REASONS = {
    "max_draws": "it reached `max_draws`",
    "max_time": "it reached `max_time`",
    "interrupt": "it was interrupted",
    "error": "an error was raised",
    "running": "it was saved while running",
    "outcomes": "the recorded outcomes ran out",
    "futile": "no stored draw gives some outcome",
    "hopeless": "`max_draws` is far too small",
}
_WAYS_TO_RESUME = {
    "max_draws": "resume(result, simulator, max_draws=more)",
    "outcomes": "resume(result, from_outcomes(old_and_new))",
}
Located = tuple[Point, PendingWarning]


def _one_sided(stream: Stream) -> str:
    """Say what is known of an event that never or always happened."""
    if stream.history is None:
        read = stream.cursor.position
        return f"The condition `given` never held in {read:,} draws; check it." if read else ""
    trials, successes = stream.history.trials, stream.history.successes
    stuck = np.flatnonzero((successes == 0) | (successes == trials))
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
    hint = "" if stream.info.recorded else " and that the simulator does not reseed itself"
    return (
        f"The event{name} {how} happened in {trials:,} trials, so {what} is below "
        f"{significant(float(special.expit(high)))} with 95% confidence. If that is a surprise, "
        f"check the event{hint}." + f" In {stream.info.seen}." * bool(stream.info.seen)
    )


def what_the_event_saw(stream: Stream) -> list[str]:
    """Describe the draws if an event never or always happened, which may be a mistake in it."""
    if stream.history is None or not stream.info.seen:
        return []
    trials, successes = stream.history.trials, stream.history.successes
    constant = np.flatnonzero((successes == 0) | (successes == trials))
    if not len(constant):
        return []
    name = f" [{event_names(stream.info.axes)[constant[0]]}]" if stream.info.axes else ""
    how = "always" if successes[constant[0]] else "never"
    return [f"The event{name} {how} happened. In {stream.info.seen}."]


def _draws_needed(run: Run) -> str:
    needed = 0.0
    for strategy, counts in zip(run.strategies, run.counts, strict=True):
        going = counts[:, ~strategy._complete(counts)]
        if going.size:
            successes, failures = strategy._totals(going)
            to_go = strategy._progress(going).trials_to_go
            if to_go is None or not (successes.all() and failures.all()):
                return ""
            needed = max(needed, run.draws_read * (1 + to_go / (successes + failures).min()))
    return f" (it needs about {needed:.1e} draws in all)"


def waits_in_vain(run: Run) -> bool:
    """Whether some outcome has never come, and no limit on the trials will end the wait."""
    capped = all(each._most_trials for each in run.strategies)
    return bool(run.streams[0].trials and _one_sided(run.streams[0])) and not capped


def risk_ratio_advice(run: Run) -> str:
    """Advise the risk ratio, if two importance samplers have bounds that are far apart."""
    bounds = [stream.info.bound or 1 for stream in run.streams]
    guaranteed = run.comparison and run.comparison.of_odds and not run.comparison.fixed
    if not guaranteed or max(bounds) < _FAR_APART * min(bounds) or max(bounds) == 1:
        return ""
    return (
        "The odds ratio takes as many trials of each, so one simulator makes "
        f"{max(bounds) / min(bounds):,.0f} draws for each of the other's. For rare events the risk "
        'ratio is nearly the same, and far cheaper: pass measure="risk_ratio".'
    )


def _way_to_an_end(run: Run) -> str:
    if run.comparison is not None:
        trials = min(stream.trials for stream in run.streams)
        whole = "For all that the records hold, pass their length as `draws`."
        return whole if run.stop == "outcomes" and trials else risk_ratio_advice(run)
    if run.stop == "outcomes" and run.streams[0].trials:
        return "For the probability from the whole record, pass the strategy Proportion()."
    return ATOL_ENDS if waits_in_vain(run) else ""


def unfinished(run: Run) -> str:
    if run.stop == "futile":
        return (
            f"The run is unfinished after {run.draws_read:,} draws, as it waits for an outcome "
            "that no stored draw gives. Either none or all of them meet an event or `given`. The "
            f"total interval shows what the trace supports. {trace_messages.CURE}"
        ) + f" {ATOL_ENDS}" * (run.comparison is None)
    if run.stop == "hopeless":
        return (
            f"The run stopped after {run.draws_read:,} draws, as max_draws={run.max_draws:,} "
            f"is far too small for so rare an outcome. {trace_messages.worked_out(run)} To go "
            "on anyway, call resume(result, simulator, max_draws=None)."
        )
    why, call = STOP_REASONS[run.stop], _WAYS_TO_RESUME.get(run.stop, "resume(result, simulator)")
    if run.comparison is not None:
        call = call.replace("simulator", "(first, second)")
    findings = [
        run.whose(index) + text
        for index, stream in enumerate(run.streams)
        if (text := _one_sided(stream) or _loose_bound(stream))
    ]
    return " ".join(
        [
            f"The run is unfinished after {run.draws_read:,} draws: {why}. What did not finish "
            "has an anytime-valid interval and no estimate.",
            *findings,
            *filter(None, [trace_messages.worked_out(run), _way_to_an_end(run)]),
            f"Continue it with {call}{_draws_needed(run)}. Do not start over until a run "
            "finishes, as that biases the estimate.",
        ]
    )


def _budget_was_close(run: Run) -> bool:
    """Whether a repeat of this run would pass the budget about 1 time in 1,000 or more."""
    bounds = [each._guarantee for each in run.strategies if not math.isnan(each._guarantee)]
    draws: float = run.draws_read
    if run.comparison is None:  # other points of a sweep may have read the stream further
        pairs = zip(run.strategies, run.counts, strict=True)
        trials = max(np.add(*each._totals(counts)).max() for each, counts in pairs)
        draws *= trials / max(run.streams[0].trials, 1)
    return bool(bounds) and draws * (1 + 3 * min(bounds)) > run.max_draws


def _loose_bound(stream: Stream) -> str:
    bound, largest = stream.info.bound, stream.info.largest
    if not bound or not 0 < _FAR_ABOVE * largest < bound or stream.cursor.position < _TELLING_DRAWS:
        return ""
    return (
        f"The bound is {bound / largest:,.3g} times the largest value seen, "
        f"{significant(largest)}, and the draws that a run takes grow in proportion. Lower it only "
        "to a value that you can prove."
    )


def _of_bounded_draws(stream: Stream) -> list[str]:
    if not stream.info.bound:
        return []
    stand_for = (
        f"The {stream.cursor.position:,} draws stand for {stream.trials:,.3g} plain trials. The "
        f"guarantee needs two things that no run can check: that no draw can exceed the bound of "
        f"{stream.info.bound:.3g}, and that their mean is p, for which an importance sampler must "
        "be able to reach all of the event."
    )
    return [stand_for, *filter(None, [_loose_bound(stream) if stream.history else ""])]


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
                return (
                    f"{which} met the cap of {strategy._cap:,} trials first, and missed the "
                    "target. The estimate is still unbiased, and the interval exact."
                )
    return ""


def promises(run: Run) -> list[str]:
    pairs, alone = zip(run.strategies, run.counts, strict=True), len(run.strategies) == 1
    own = [each._promise(alone) for each, counts in pairs if each._complete(counts).any()]
    own = list(filter(None, own))
    if run.from_trace:
        own = [f"For the stored draws alone: {each[0].lower()}{each[1:]}" for each in own]
    return [] if run.alarms else own


def unmet_comparisons(stream: Stream) -> list[str]:
    rare = "Ignore this only if a draw of the other type can come, but is rare."
    return [f"{text} {rare}" for _, text in stream.info.doubts]


def about_simulator(stream: Stream, events: int) -> list[str]:
    found = [*unmet_comparisons(stream), *stream.info.notes, *_of_bounded_draws(stream)]
    if not stream.info.reproducible:
        found.append(NO_RNG)
    if stream.info.single_precision and stream.counts(events).min() < _FAR_TAIL * stream.trials:
        found.append(SINGLE_PRECISION)
    return found


def notes(run: Run, undecided: str) -> list[str]:
    """Everything that qualifies the numbers, the gravest first."""
    found = list(run.alarms.values())
    if run.from_trace:
        found += [undecided] if undecided else trace_messages.doubts(run)
    if not run.complete:
        found.append(unfinished(run))
    elif _budget_was_close(run):
        found.append(
            "The run came close to `max_draws`. Runs that finish within a tight budget are biased "
            "unless you resume those that do not."
        )
    found += filter(None, [missed_target(run), *promises(run)])
    for index, stream in enumerate(run.streams):
        own = what_the_event_saw(stream) * (run.complete or run.from_trace)
        own += about_simulator(stream, run.events)
        if discarded := stream.discarded:
            own.append(f"`given` discarded {discarded:,} of {stream.cursor.position:,} draws.")
        found += [run.whose(index) + text for text in own]
    return found + trace_messages.method(run)


def pending_warning(text: str, category: type[OddsplugWarning] = OddsplugWarning) -> PendingWarning:
    """Texts that differ only in their numbers are of one kind."""
    return PendingWarning(re.sub(r"-?\d[\d.,]*(e[+-]?\d+)?", "#", text), text, category)


def gathered(located: Iterable[Located], points: int) -> list[PendingWarning]:
    kinds: dict[str, list[Located]] = {}
    for point, warning in located:
        kinds.setdefault(warning.kind, []).append((point, warning))
    found = []
    for own in kinds.values():
        (first, warning), places = own[0], list({key_of(each): each for each, _ in own}.values())
        alike = all(each.text == warning.text for _, each in own)
        where = "every point" if len(places) == points > 1 else describe_all(places)
        example = "" if alike else f" (the figures are those at {describe(first)})"
        found.append(warning._replace(text=f"At {where}{example}: " * bool(first) + warning.text))
    return found


def unfinished_points(runs: Sequence[tuple[Point, Run]]) -> list[PendingWarning]:
    left = [(point, run) for point, run in runs if not run.complete]
    if not left:
        return []
    reasons: dict[str, list[Point]] = {}
    for point, run in left:
        reasons.setdefault(STOP_REASONS[run.stop], []).append(point)
    parts = [f"{len(left):,} of {len(runs):,} points are unfinished."]
    parts += [f"At {describe_all(points)}, {why}." for why, points in reasons.items()]
    parts.append(
        "Each has an anytime-valid interval and no estimate. To go on, run the call again on its "
        "`checkpoint`; `save` writes one. Starting over until a point finishes would bias it."
    )
    if any(waits_in_vain(run) for _, run in left):
        parts.append(ATOL_ENDS)
    if hopeless := next(((p, run) for p, run in left if trace_messages.worked_out(run)), None):
        parts.append(f"At {describe(hopeless[0])}: {trace_messages.worked_out(hopeless[1])}")
    return [PendingWarning("unfinished", " ".join(parts), UnfinishedWarning)]


def floor(run: Run) -> list[str]:
    pairs = zip(run.strategies, run.counts, strict=True)
    found = list(filter(None, (strategy._floor_note(counts) for strategy, counts in pairs)))
    if found and (run.streams[0].info.bound or 1) < 1:
        return [
            "The absolute tolerance ended the run, which may have had few draws or none. An "
            "importance sampler needs a relative one alone: pass the strategy Proportion(rtol=0.1)."
        ]
    return found


def is_routine(note: str) -> bool:
    """Whether a note only says how the run went, so that a notebook may fold it away."""
    return bool(_ROUTINE.search(note))


def legend(table: pd.DataFrame) -> str:
    """What kind of error the intervals of a table, or of a slice of it, are."""
    names = " ".join(map(str, table.columns))
    has_total, has_own = (re.search(rf"\b{kind}[\d.]+_[lu]b", names) for kind in ("total", "ci"))
    if "uncertainty" in table.columns or table.attrs.get("has_posterior"):
        return trace_messages.POSTERIOR_LEGEND
    return trace_messages.LEGEND if has_total else MONTE_CARLO_LEGEND * bool(has_own)
