"""What a result or a sweep prints: the brief answer, with its guarantee and how the run went."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from oddsplug._analysis.estimate import Estimate, Totals
from oddsplug._notes import Note
from oddsplug._points import Point
from oddsplug._report import brief, messages
from oddsplug._report.answers import Figure, best_method, deciding_columns, leading_name
from oddsplug._report.display import Display, captioned
from oddsplug._report.legends import legend
from oddsplug._report.table import Rows, build_table, rows_of
from oddsplug._rounding import earned, needs_exponent, percent
from oddsplug._strategies.base import Level
from oddsplug._traces.posterior.pairing import ModelPosterior

Results: TypeAlias = Sequence[tuple[Point, Mapping[str, Estimate]]]
_NOT_IID = "No valid answer: the draws are not i.i.d., so the figures below may be far off"
_SOME_NOT_IID = "At some points the draws are not i.i.d., so their figures may be far off"


def totals_of(result: Mapping[str, Estimate]) -> Totals:
    return next(iter(result.values()))._totals


def _level_of(result: Mapping[str, Estimate]) -> Level | None:
    return next(filter(None, (estimate._strategy._level for estimate in result.values())), None)


def _guarantee(shown: brief.Shown, totals: Totals) -> str:
    """The guarantee, where the table has no column for it."""
    rows, run = shown.rows[0], totals.run
    bounds = {
        name: np.fmax.reduce(
            np.hstack([own.quantities[name]["sequential"]["rmse_bound"] for own in shown.rows])
        )
        for name in rows.quantities
    }
    guaranteed = [name for name, bound in bounds.items() if not math.isnan(bound)]
    if not guaranteed:
        return " ".join(messages.promises(run))
    name = leading_name(rows) if leading_name(rows) in guaranteed else guaranteed[0]
    if brief.is_one_event(shown) and not run.from_trace:
        return ""
    bound, words = brief.guarantee_text(bounds[name], rows.meaning(name)), name.replace("_", " ")
    if not run.from_trace:
        return f"Each estimate of the {words} has a guaranteed RMSE of {bound}."
    stored = "these values" if rows.is_point else "this trace"
    if brief.is_one_event(shown) and "odds" in guaranteed:
        odds = Figure.of(rows.quantities["odds"]["sequential"], rows.prob)
        value = earned(odds.value[0], (odds.high - odds.low)[0] / 2, needs_exponent(odds.value))
        bound = brief.guarantee_text(bounds["odds"], "odds")
        return f"The sequential odds are {value}, with an RMSE below {bound} for {stored}."
    return f"For {stored}, the RMSE of the sequential {words} is below {bound}."


def _way_to_posterior(shown: brief.Shown, totals: Totals) -> str:
    rows, summaries = shown.rows[0], totals.measured_run().trace_summaries
    has_one = bool(summaries) and all(own and own.has_posterior for own in summaries)
    if not has_one or "posterior" in rows.quantities[leading_name(rows)]:
        return ""
    if not totals.simulators:
        return "For the uncertainty about the parameters, call summary(simulator)."
    return "For the uncertainty about the parameters, call summary(..., posterior=True)."


def _answer(results: Results, shown: brief.Shown, plain: str) -> str:
    runs, rows = [totals_of(result).run for _, result in results], shown.rows[0]
    if any(run.alarms for run in runs):
        return _NOT_IID if len(runs) == 1 else _SOME_NOT_IID
    level, deciding = _level_of(results[0][1]), deciding_columns(rows)
    if level is not None and deciding is not None:
        about = f"{level.probability:g}, at {percent(level.confidence)} confidence"
        if not brief.is_one_event(shown):
            return f"{plain} (against {about})"
        if deciding["decision"][0] == "undecided":
            return f"Decision: undecided whether the probability is below or above {about}"
        return f"Decision: the probability is {deciding['decision'][0]} {about}"
    has_direct = best_method(rows.quantities[leading_name(rows)]) == "direct"
    if has_direct or all(run.complete for run in runs):
        return plain
    return f"Unfinished. {plain}"


def display_of(
    results: Results,
    notes: Sequence[Note],
    cost: str,
    prob: float = 0.95,
    ci_kind: str = "eti",
    posteriors: Sequence[ModelPosterior | None] = (),
) -> Display:
    """A decision is shown with the interval that made it, whatever `prob` is."""
    if (level := _level_of(results[0][1])) is not None:
        prob = level.confidence

    def rows_at(place: int, events: slice) -> Rows:
        point, result = results[place]
        posterior = posteriors[place] if posteriors else totals_of(result).exact_posterior()
        return rows_of(point, result, {}, prob, ci_kind, posterior=posterior, events=events)

    shown = brief.Shown.of([totals_of(result).run.events for _, result in results], rows_at)
    plain, grid, captions = brief.brief_of(shown, prob)
    totals = totals_of(results[0][1])
    intervals, guarantee = brief.what_the_intervals_are(shown), _guarantee(shown, totals)
    if len(intervals) + len(cost) < 80 and not guarantee:
        intervals, cost = f"{intervals} {cost}".strip(), ""
    captions = [intervals, *captions, guarantee, _way_to_posterior(shown, totals), cost]

    def full_table() -> str:
        has_posterior = any(
            "posterior" in own for rows in shown.rows for own in rows.quantities.values()
        )
        table = build_table(shown.rows, says_which_error=has_posterior)
        return captioned(table.to_html(), legend(table))

    return Display(_answer(results, shown, plain), grid, captions, notes, full_table)
