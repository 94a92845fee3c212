"""Whether the draws that were passed as `posterior` can be those of the event beside them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from oddsplug._results.analysis.findings import Findings
from oddsplug._stats.intervals import anytime_interval
from oddsplug._traces.error.total_interval import TraceSummary
from oddsplug._traces.posterior.credible import Draws, Side
from oddsplug._traces.posterior.model import ModelPosterior
from oddsplug._traces.posterior.simulated import SimulatedDraws
from oddsplug._util.labels import event_names
from oddsplug._util.notes import Note, Severity
from oddsplug._util.rounding import significant
from oddsplug._util.typing import Array

_ALPHA = 1e-4  # for all the events together
_ROUNDING = 1e-6  # relative, which allows for single precision


def _of_counts(counts: Array, alpha: float) -> Array:
    """The share of successes, and its least and most, as (figure, event)."""
    share = counts[0] / np.maximum(counts.sum(axis=0), 1e-300)
    return np.array([share, *special.expit(anytime_interval(counts[0], counts[1], alpha))])


def _widened(figures: Array, error: Array, alpha: float) -> Array:
    value, low, high = figures
    reach = -special.ndtri(alpha / 2) * error + _ROUNDING * np.abs(value)
    return np.array(
        [value, value - np.hypot(value - low, reach), value + np.hypot(high - value, reach)]
    )


def _of_values(values: Array, alpha: float) -> Array:
    """The mean of (draw, event) values, which may have been resampled."""
    mean = values.mean(axis=0)
    return _widened(np.array([mean] * 3), values.std(axis=0) / math.sqrt(len(values)), alpha)


def _of_side(side: Side, alpha: float) -> Array:
    """Pooled counts give P(event | given), where the mean of the shares would not."""
    if side.counts is None:
        return _of_values(side.share, alpha)
    figures = _of_counts(side.counts.sum(axis=1), alpha)
    trials = side.counts.sum(axis=0)
    residuals = side.counts[0] - figures[0] * trials
    error = np.linalg.norm(residuals, axis=0) / np.maximum(trials.sum(axis=0), 1e-300)
    return _widened(figures, error, alpha)


def _answers(findings: Findings, size: int, alpha: float) -> list[Array]:
    """Each simulator's probability. It allows for the error of a trace of `size` other draws."""
    run, answers = findings.run, []
    summaries: Sequence[TraceSummary | None] = ()
    if findings.trace_error is not None:
        summaries = findings.trace_error.trace_summaries
    for index in range(1 + findings.is_pair):
        summary = summaries[index] if summaries else None
        if summary is not None and summary.route != "simulated":
            figures = np.array([special.expit(summary.log_odds)] * 3)
        elif run is not None:
            figures = _of_counts(run.streams[index].counts(run.events), alpha)
        else:
            totals = findings.totals[index]
            assert totals is not None
            figures = _of_counts(totals.counts / totals.heaviest, alpha)
        if summary is not None:
            variance = np.nan_to_num(summary.variance) * (1 + summary.stored / size)
            rarer = np.minimum(figures[0], 1 - figures[0])
            figures = _widened(figures, rarer * np.sqrt(variance), alpha)
        answers.append(figures)
    return answers


def cautions_about(given: ModelPosterior, findings: Findings) -> list[Note]:
    """A caution if their means differ by more than the errors of both simulations and traces."""
    draws = given.draws.draws if isinstance(given.draws, SimulatedDraws) else given.draws
    assert isinstance(draws, Draws)
    if given.is_simulated and not draws.sides:
        return []  # without the counts, a condition could explain any gap
    alpha = _ALPHA / findings.events
    ours = _answers(findings, given.size, alpha)
    if draws.sides:
        theirs = [_of_side(side, alpha) for side in draws.sides]
        names = ["first probability", "second probability"] if given.is_pair else ["probability"]
    else:
        theirs, names = [_of_values(draws.contrasts["risk_difference"], alpha)], ["risk difference"]
        ours = [ours[0] - ours[1][[0, 2, 1]]]
    for name, (mean, low, high), (answer, least, most) in zip(names, theirs, ours, strict=True):
        if len(apart := np.flatnonzero((low > most) | (high < least))):
            event = apart[0]
            label = f" [{event_names(findings.axes)[event]}]" if findings.axes else ""
            text = (
                f"The draws passed as `posterior` put the {name}{label} at "
                f"{significant(mean[event])}, but it is {significant(answer[event])} here, which "
                "is beyond the errors of both. They may be of another event or model. Pass "
                "posterior=True, or `posterior_odds` of the same simulator."
            )
            return [Note("other event", Severity.CAUTION, text)]
    return []
