"""The rows of a table that come from the stored draws themselves: `direct` and `posterior`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from oddsplug._results.rounding import interval_columns
from oddsplug._scales import SCALES
from oddsplug._traces.posterior import ModelPosterior
from oddsplug._traces.reading import (
    TraceError,
    interval_of_difference,
    total_of_one,
    total_of_ratio,
)
from oddsplug._typing import Array

Columns = dict[str, Any]


def _columns(value: Array, ends: Array, sd: Array, prob: float, **rest: Any) -> Columns:
    """One row's columns, in the table's order. Its one interval fills both pairs of columns."""
    total, own = (dict(zip(interval_columns(prob, k), ends, strict=True)) for k in ("total", "ci"))
    return {"estimate": value, **total, "sd": sd, **own, **rest}


def direct_columns(error: TraceError | None, quantity: str, prob: float) -> Columns | None:
    """The row `direct`: the mean of P(event | θ). None if that would need simulation.

    `quantity` is a scale's name, or for a pair a measure such as "log_risk_ratio".
    """
    readings = (
        [each for each in error.readings if each and each.route != "simulated"] if error else []
    )
    if error is None or not readings or len(readings) < len(error.readings):
        return None
    first, last, alpha = readings[0].log_odds, readings[-1].log_odds, 1 - prob
    of_odds, is_log = "odds" in quantity, quantity.startswith("log_")
    mcse = error.errors["odds" if of_odds else "probability"]
    with np.errstate(all="ignore"):
        if quantity == "risk_difference":
            value, mcse = special.expit(first) - special.expit(last), error.errors["difference"]
            ends, is_log = interval_of_difference(error, value, alpha), True
        elif len(readings) == 2:
            centre = first - last if of_odds else special.log_expit(first) - special.log_expit(last)
            ends = total_of_ratio(error, of_odds, np.array([centre] * 2), centre, alpha)
            value, ends = (centre, ends) if is_log else (np.exp(centre), np.exp(ends))
        else:
            ends = total_of_one(readings[0], np.array([first] * 2), first, alpha)
            value, ends = map(SCALES[quantity].from_log_odds, (first, ends))
        sd = mcse if is_log else mcse * value
    rest = {"interval": "asymptotic", "rmse_bound": np.nan, "draws": readings[0].stored}
    return _columns(value, ends, sd, prob, **rest, mcse_trace=mcse)


def _credible_interval(draws: Array, prob: float, kind: str) -> Array:
    """The credible interval of sorted (event, draw) values, as ArviZ finds it."""
    count = draws.shape[1]
    if kind == "hdi":
        inside = min(math.floor(prob * count), count - 1)
        widths = np.nan_to_num(draws[:, inside:] - draws[:, : count - inside], posinf=np.inf)
        places = widths.argmin(axis=1)[:, None] + [0, inside]
        return np.take_along_axis(draws, places, axis=1).T
    places = (count - 1) * np.array([1 - prob, 1 + prob]) / 2
    below, above = draws[:, np.floor(places).astype(int)], draws[:, np.ceil(places).astype(int)]
    between = below + (places % 1) * (above - below)
    return np.where(np.isnan(between), np.where([True, False], below, above), between).T


def posterior_columns(posterior: ModelPosterior, quantity: str, prob: float, kind: str) -> Columns:
    """The mean, SD and credible interval of a quantity over the stored draws."""
    variables = posterior.variables
    with np.errstate(all="ignore"):
        if quantity == "log_probability":
            values = special.log_expit(variables["log_odds"])
        elif quantity in variables:
            values = variables[quantity]
        else:
            values = np.log(variables[quantity.removeprefix("log_")])
        draws = np.sort(np.ascontiguousarray(values.reshape(-1, values.shape[2]).T), axis=1)
        mean, sd = draws.mean(axis=1), draws.std(axis=1, ddof=min(1, draws.shape[1] - 1))
        ends = _credible_interval(draws, prob, kind)
    rest = {"interval": kind, "rmse_bound": np.nan, "draws": draws.shape[1], "mcse_trace": np.nan}
    if "first_is_greater" in variables:
        rest["p_first_greater"] = variables["first_is_greater"].mean(axis=(0, 1))
    return _columns(mean, ends, sd, prob, **rest)
