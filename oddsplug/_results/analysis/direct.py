"""The row `direct`: the mean of P(event | θ) over the stored draws, with its Monte Carlo error."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from oddsplug._results.analysis.rows import DIRECT, Row
from oddsplug._stats.scales import SCALES
from oddsplug._traces.error.total_interval import (
    TraceError,
    TraceSummary,
)
from oddsplug._traces.posterior.credible import LEAST_OUTCOMES
from oddsplug._traces.probabilities import Totals
from oddsplug._util.typing import Array


class _Mean(NamedTuple):
    """The log odds over one simulator's stored draws, with the error of any simulation."""

    value: Array  # NaN where too few outcomes were seen
    centre: Array  # finite even there, if it was simulated
    ends: Array

    @classmethod
    def known(cls, summary: TraceSummary) -> _Mean:
        return cls(summary.log_odds, summary.log_odds, np.array([summary.log_odds] * 2))

    @classmethod
    def from_counts(cls, totals: Totals, summary: TraceSummary, alpha: float) -> _Mean:
        """Fay and Feuer's interval for each outcome's weighted count."""
        total, variance, heaviest = totals
        low = np.nan_to_num(special.gammaincinv(total**2 / variance, alpha / 2) * variance / total)
        more, wider = total + heaviest, variance + heaviest**2
        high = special.gammainccinv(more**2 / wider, alpha / 2) * wider / more
        centres = np.log(np.where(total > 0, total, heaviest / 2))
        below, above = centres - np.log(low), np.log(high) - centres
        centre = centres[0] - centres[1]
        ends = centre + np.array([-np.hypot(below[0], above[1]), np.hypot(above[0], below[1])])
        return cls(np.where(summary.seen >= LEAST_OUTCOMES, centre, np.nan), centre, ends)


def _contrast(first: _Mean, second: _Mean, quantity: str) -> _Mean:
    """The difference, or the logarithm of the ratio.

    Any covariance from shared random numbers is part of the trace's error, which is added later.
    """
    term: Any = np.asarray if "odds" in quantity else special.log_expit
    if quantity == "risk_difference":
        term = special.expit
    one, other = (np.abs(term(mean.ends) - term(mean.centre)) for mean in (first, second))
    reach = np.nan_to_num(np.hypot(one, other[::-1]), nan=0, posinf=np.inf)
    centre, value = term(first.centre) - term(second.centre), term(first.value) - term(second.value)
    if quantity == "risk_difference":  # an outcome that is too rare to count adds next to nothing
        value = np.where(np.isnan(first.value) & np.isnan(second.value), np.nan, centre)
    return _Mean(value, centre, centre + np.array([-reach[0], reach[1]]))


@np.errstate(all="ignore")
def direct_row(
    error: TraceError | None,
    name: str,
    quantity: str,
    prob: float,
    totals: Sequence[Totals | None] = (),
) -> Row | None:
    """None if it needs `totals` that are not given. A known P(event | θ) has None for its own.

    `quantity` is a scale's name, or for a pair a measure such as "log_risk_ratio".
    """
    summaries = list(filter(None, error.trace_summaries)) if error else []
    if error is None or not summaries or len(summaries) < len(error.trace_summaries):
        return None
    if not totals and any(summary.route == "simulated" for summary in summaries):
        return None
    alpha, of_odds = 1 - prob, "odds" in quantity
    is_log = quantity.startswith("log_") or quantity == "risk_difference"
    scale = "odds" if of_odds else "difference" if quantity == "risk_difference" else "probability"
    means = [
        _Mean.known(summary) if counts is None else _Mean.from_counts(counts, summary, alpha)
        for summary, counts in zip(summaries, totals or [None] * len(summaries), strict=True)
    ]
    is_pair, mcse = len(means) == 2, error.errors[scale]
    value, centre, simulated = _contrast(means[0], means[1], quantity) if is_pair else means[0]
    ends = error.widened(simulated, centre, alpha, scale)
    if not is_pair:
        value, ends = map(SCALES[quantity].from_log_odds, (value, ends))
        simulated = simulated if of_odds else special.log_expit(simulated)
    elif not is_log:
        value, ends = np.exp(value), np.exp(ends)
    noise = np.nan_to_num(simulated[1] - simulated[0], nan=0, posinf=np.inf) / (
        -2 * special.ndtri(alpha / 2)
    )
    sd = np.hypot(mcse, noise) * (1 if is_log else value)
    odds = np.exp(means[0].value) if len(means) == 1 else None
    draws = summaries[0].stored
    return Row(
        name,
        quantity,
        DIRECT,
        value,
        sd,
        ends,
        "asymptotic",
        draws,
        total=ends,
        mcse_trace=mcse,
        odds_estimate=odds,
    )
