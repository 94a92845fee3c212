"""An assertion about a probability, for test suites of stochastic code."""

from __future__ import annotations

import bisect
import math
import warnings

import numpy as np

from oddsplug._api.estimate import estimate
from oddsplug._engine.sampling.assumptions import ONE_REPLICATION
from oddsplug._results.analysis import trace_cautions
from oddsplug._results.analysis.estimate import total_ends_of, why_undecided
from oddsplug._results.analysis.findings import Findings
from oddsplug._results.analysis.rows import DIRECT, SEQUENTIAL
from oddsplug._results.display import messages
from oddsplug._results.display.wording import counted
from oddsplug._results.result import Result, run_of
from oddsplug._simulators.registry import as_simulator
from oddsplug._strategies.rules import Threshold
from oddsplug._util import checks
from oddsplug._util.labels import labelled
from oddsplug._util.notes import Severity
from oddsplug._util.rounding import significant
from oddsplug._util.seeds import run_seed
from oddsplug._util.typing import AnyExecutor, Condition, Event, Seed
from oddsplug._util.warnings import AssumptionWarning, TraceErrorWarning, UnfinishedWarning, warn

_FAILURES_SHOWN = 10


def _draws_in_words(result: Result) -> list[str]:
    run = run_of(result)
    rows = Findings.of_run(run, {}).rows(model_methods=(DIRECT,))
    if run.is_exact:  # its few trials had no part in the decision
        direct = rows.leading[DIRECT].on_scale("probability")
        source = f"P(event | θ) at {counted(int(direct.draws), 'stored draw')}"
        return [f"{significant(mean)} from {source}" for mean in direct.estimate]
    row = rows.leading[SEQUENTIAL]
    assert row.counts is not None
    if row.usual is not None:
        pairs = zip(row.usual.estimate, np.ravel(row.draws), strict=True)
        return [f"a mean of {significant(mean)} in {draws:,} draws" for mean, draws in pairs]
    return [f"{wins:,} successes in {wins + losses:,} trials" for wins, losses in row.counts.T]


def _margin_for_trials(side: str, threshold: Threshold, trials: int) -> float:
    """From the level to the nearest rate that so many trials would pass. Infinite if none."""
    level = threshold.probability
    if side == "above":
        passing = range(math.ceil(level * trials), trials + 1)
    else:
        passing = range(math.floor(level * trials), -1, -1)

    def settles(successes: int) -> bool:
        return bool(threshold.should_stop(np.array(successes), np.array(trials - successes)))

    place = bisect.bisect_left(passing, True, key=settles)
    return abs(passing[place] / trials - level) if place < len(passing) else math.inf


def _margin_needed(result: Result, side: str, threshold: Threshold) -> str:
    """For the undecided events: how far from the level p must lie, for so many draws."""
    verdict = result["threshold"]
    is_open = (np.ravel(verdict.decision) == "undecided") & (np.ravel(verdict.draws) > 0)
    if not is_open.any():
        return ""
    margin = _margin_for_trials(side, threshold, int(np.ravel(verdict.draws)[is_open].min()))
    if run_of(result).streams[0].info.limits is not None:  # shares have a variance of their own
        low, high = total_ends_of(verdict, threshold.confidence)
        margin = float((high - low)[is_open].max() / 2)
    room = 1 - threshold.probability if side == "above" else threshold.probability
    if margin > room * (1 + 1e-9):
        return "So few draws could not show that at any p. Raise the budget, or move the level."
    return (
        f"So many draws need p to clear the level by a margin of about {margin:.2g}, for an even "
        "chance of passing. Move the level out of the interval, or raise the budget. No budget "
        "settles a p that is at the level itself."
    )


def _failures(result: Result, side: str, threshold: Threshold) -> list[str]:
    verdict = result["threshold"]
    rows = zip(
        labelled("p", run_of(result).axes),
        np.ravel(verdict.decision),
        _draws_in_words(result),
        *total_ends_of(verdict, threshold.confidence),
        strict=True,
    )
    why, kind = why_undecided(run_of(result)), "total " if result.from_trace else ""
    undecided = "undecided"
    if why is None:
        undecided += " when the budget ran out"
    seed = "" if run_of(result).streams[0].info.recorded else f", seed {result.seed}"
    failures = [
        f"Expected {name} {side} {threshold.probability:g}, but it is "
        f"{undecided if decision == 'undecided' else decision}: "
        f"{drawn}, {100 * threshold.confidence:.10g}% {kind}interval "
        f"[{significant(low)}, {significant(high)}]{seed}."
        for name, decision, drawn, low, high in rows
        if decision != side
    ][:_FAILURES_SHOWN]
    if failures and why is None and (margin := _margin_needed(result, side, threshold)):
        failures.append(margin)
    if failures and not messages.shows_exact_answer(run_of(result)):
        failures += messages.what_the_event_saw(run_of(result).streams[0])
    if failures and run_of(result).from_trace:
        failures.append("That is the probability averaged over the posterior.")
        failures += [why] if why else trace_cautions.about_run(run_of(result))
    return failures


def assert_probability(
    simulator: object,
    *,
    below: float | None = None,
    above: float | None = None,
    confidence: float = 0.99,
    event: Event | None = None,
    given: Condition | None = None,
    rng: Seed = 0,
    max_draws: float | None = 10**7,
    max_time: float | None = None,
    executor: AnyExecutor | None = None,
    cores: int | None = None,
) -> None:
    """Assert that an event's probability is below a level, above one, or between two.

    It draws until the anytime-valid interval settles each claim. A false claim passes, or a true
    one is refuted, with probability at most 1 - `confidence` for each event. It also fails if the
    budget ends first, and if the draws are not i.i.d. So leave a margin between p and each level.

    For draws from a trace the claim is about the probability averaged over the posterior. It goes
    by the total interval, or by that of `direct` where P(event | θ) is known. Both are asymptotic,
    and it fails if the trace cannot settle it.

    Parameters
    ----------
    simulator : callable, SciPy distribution or Simulator
        As for `estimate`.
    below, above : float, optional
        The levels. Give one or both.
    confidence : float, default 0.99
        One minus the chance of a wrong verdict.
    event, given : callable, optional
        As for `estimate`.
    rng : int or numpy.random.Generator, default 0
        The seed. It is fixed, so a test gives the same verdict every time.
    max_draws : int, default 10**7
        The budget for each level.
    max_time, executor, cores : optional
        As for `estimate`.

    Raises
    ------
    AssertionError
        With the counts, the interval and any seed. Where P(event | θ) is known, with its mean.

    See Also
    --------
    Threshold : Make the same decision, and return it.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.assert_probability(lambda size, rng: rng.normal(size=size) > 3, below=0.002, above=0.001)
    """
    __tracebackhide__ = True  # pytest then points at the caller
    levels = {"below": below, "above": above}
    claims = {
        side: Threshold(checks.fraction(side, level), confidence)
        for side, level in levels.items()
        if level is not None
    }
    if not claims:
        raise TypeError("Give `below`, `above` or both.")
    if below is not None and above is not None and above >= below:
        raise ValueError(f"No probability is below {below} and above {above}. Swap the levels.")
    simulator, seed = as_simulator(simulator, event, given), run_seed(rng)
    for side, threshold in claims.items():
        with warnings.catch_warnings():  # these become the failure message
            for category in UnfinishedWarning, AssumptionWarning, TraceErrorWarning:
                warnings.simplefilter("ignore", category)
            result = estimate(
                simulator,
                threshold,
                rng=seed,
                max_draws=max_draws,
                max_time=max_time,
                executor=executor,
                cores=cores,
                progressbar=False,
            )
        if run_of(result).stop == "interrupt":
            raise KeyboardInterrupt
        problems = [*run_of(result).alarms.values(), *_failures(result, side, threshold)]
        if problems:
            raise AssertionError("\n".join(problems))
        for note in run_of(result).notes_of_kind(ONE_REPLICATION):
            if (
                note.severity > Severity.CAUTION
            ):  # it has had no warning, and nobody sees this result
                warn(note)
