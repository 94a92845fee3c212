"""The rows of a table that come from the stored draws themselves: `direct` and `posterior`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from oddsplug._rounding import interval_columns
from oddsplug._scales import SCALES
from oddsplug._traces.chances import DrawProbabilities
from oddsplug._traces.error.total_interval import (
    TraceError,
    TraceSummary,
    total_of_difference,
    total_of_one,
    total_of_ratio,
)
from oddsplug._traces.posterior.credible import LEAST_OUTCOMES, credible, first_is_greater
from oddsplug._traces.posterior.pairing import ModelPosterior
from oddsplug._typing import Array

Columns = dict[str, Any]
_MOST_UNDECIDED = 0.02


def _columns(value: Array, ends: Array, sd: Array, prob: float, **rest: Any) -> Columns:
    """One row's columns, in the table's order. Its one interval fills both pairs of columns."""
    total, own = (dict(zip(interval_columns(prob, k), ends, strict=True)) for k in ("total", "ci"))
    return {"estimate": value, **total, "sd": sd, **own, **rest}


class _Mean(NamedTuple):
    """The log odds over one simulator's stored draws, with the error of any simulation."""

    value: Array  # NaN where too few outcomes were seen
    centre: Array  # finite even there, if it was simulated
    ends: Array

    @classmethod
    def of(cls, summary: TraceSummary, chances: DrawProbabilities | None, alpha: float) -> _Mean:
        if chances is None or not chances.is_simulated:
            return cls(summary.log_odds, summary.log_odds, np.array([summary.log_odds] * 2))
        # Fay and Feuer's interval for each outcome's weighted count.
        heaviest = np.max(chances.weights)
        weights = np.broadcast_to(chances.weights, (*chances.values.shape[1:3], 1))[..., 0]
        total, variance = (
            np.einsum("ocde,cd->oe", chances.values, w) for w in (weights, weights**2)
        )
        low = np.nan_to_num(special.gammaincinv(total**2 / variance, alpha / 2) * variance / total)
        more, wider = total + heaviest, variance + heaviest**2
        high = special.gammainccinv(more**2 / wider, alpha / 2) * wider / more
        centres = np.log(np.where(total > 0, total, heaviest / 2))
        below, above = centres - np.log(low), np.log(high) - centres
        centre = centres[0] - centres[1]
        ends = centre + np.array([-np.hypot(below[0], above[1]), np.hypot(above[0], below[1])])
        return cls(np.where(summary.seen >= LEAST_OUTCOMES, centre, np.nan), centre, ends)


def _contrast(first: _Mean, second: _Mean, quantity: str) -> _Mean:
    """The difference, or the logarithm of the ratio. The simulations' errors are independent."""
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
def direct_columns(
    error: TraceError | None, quantity: str, prob: float, chances: Sequence[DrawProbabilities] = ()
) -> Columns | None:
    """The row `direct`: the mean of P(event | θ). None if it needs `chances` that are not given.

    `quantity` is a scale's name, or for a pair a measure such as "log_risk_ratio".
    """
    summaries = list(filter(None, error.trace_summaries)) if error else []
    if error is None or not summaries or len(summaries) < len(error.trace_summaries):
        return None
    if not chances and any(summary.route == "simulated" for summary in summaries):
        return None
    alpha, of_odds, is_log = 1 - prob, "odds" in quantity, quantity.startswith("log_")
    means = [
        _Mean.of(own, chances[k] if chances else None, alpha) for k, own in enumerate(summaries)
    ]
    mcse = error.errors["odds" if of_odds else "probability"]
    if quantity == "risk_difference":
        value, centre, own = _contrast(means[0], means[1], quantity)
        ends = total_of_difference(error, own, centre, alpha)
        mcse, is_log = error.errors["difference"], True
    elif len(summaries) == 2:
        value, centre, own = _contrast(means[0], means[1], quantity)
        ends = total_of_ratio(error, of_odds, own, centre, alpha)
        if not is_log:
            value, ends = np.exp(value), np.exp(ends)
    else:
        ((value, centre, own),) = means
        ends = total_of_one(summaries[0], own, centre, alpha)
        value, ends = map(SCALES[quantity].from_log_odds, (value, ends))
        own = own if of_odds else special.log_expit(own)
    noise = np.nan_to_num(own[1] - own[0], nan=0, posinf=np.inf) / (-2 * special.ndtri(alpha / 2))
    sd = np.hypot(mcse, noise) * (1 if is_log else value)
    rest = {"interval": "asymptotic", "rmse_bound": np.nan, "draws": summaries[0].stored}
    return _columns(value, ends, sd, prob, **rest, mcse_trace=mcse)


def _first_is_greater(posterior: ModelPosterior, events: slice) -> Columns:
    least, most = np.hstack([first_is_greater(draws) for draws in posterior.blocks(events)])
    columns = {
        "p_first_greater": np.where(most - least <= _MOST_UNDECIDED, (least + most) / 2, np.nan)
    }
    if posterior.is_simulated:
        columns |= {"p_first_greater_lb": least, "p_first_greater_ub": most}
    return columns


def posterior_columns(
    posterior: ModelPosterior, quantity: str, prob: float, kind: str, events: slice = slice(None)
) -> Columns:
    """The mean, SD and credible interval of a quantity over the stored draws."""
    parts = [credible(draws, quantity, prob, kind) for draws in posterior.blocks(events)]
    mean, sd, low, high, is_bound = map(np.concatenate, zip(*parts, strict=True))
    rest = {
        "interval": np.where(is_bound, "bound", kind),
        "rmse_bound": np.nan,
        "draws": posterior.size,
        "mcse_trace": np.nan,
    }
    if posterior.is_pair:
        rest |= _first_is_greater(posterior, events)
    return _columns(mean, np.array([low, high]), sd, prob, **rest)
