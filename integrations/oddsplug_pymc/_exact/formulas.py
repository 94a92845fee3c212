"""The logarithm of a variable's tail, as a graph: the tail itself, and never 1 less the other.

PyMC finds most upper tails as 1 - cdf, which loses the digits of a far one. So a compound
distribution is taken apart into plain ones. One without a closed form has its density summed.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from oddsplug_pymc._exact.closed_forms import LOWER_TAILS, UPPER_TAILS, log_difference
from oddsplug_pymc._graph.private import is_hurdle
from oddsplug_pymc._graph.samplers import is_elementwise, library_name, written_out
from oddsplug_pymc._graph.walking import Variable, is_random, op_name

# A log probability between these may have been found as 1 - cdf, and so lack digits.
_FAR_TAIL, _BEYOND_ROUNDING = -20.0, -38.0
_THREE_DIGITS_LEFT = -30.0
_FLAT, _SMALL_SHARE = 1e-3, -7.0  # of a log density, and of a log probability
_STEP = 0.2
_LOG_OFFSETS = np.arange(-35, 35, _STEP)
_EXACT_IN_PYMC = {"NormalRV", "LogNormalRV", "ExponentialRV", "LogisticRV", "GumbelRV"}

Tail: TypeAlias = Callable[[Variable, Variable], Variable]  # of a variable and a threshold


def is_discrete(variable: Variable) -> bool:
    return not variable.dtype.startswith("float")


def _has_density(variable: Variable) -> bool:
    """Whether it is a plain continuous distribution of PyMC's, and so has no point mass."""
    op = variable.owner.op
    is_plain = is_elementwise(op) or type(op).__module__ == "pymc.distributions.continuous"
    return is_plain and not is_discrete(variable)


def just_below(threshold: Variable) -> Variable:
    """The threshold at which `variable <= threshold` says that it is strictly below this one."""
    return pt.switch(
        pt.isinf(threshold), threshold, threshold - (pt.abs(threshold) * 2.3e-16 + 1e-300)
    )


def _parameters(variable: Variable) -> list[Variable]:
    node = variable.owner
    return [parameter.astype("float64") for parameter in node.op.dist_params(node)]


def _log_sum(terms: Variable, axis: int) -> Variable:
    peak = pt.maximum(terms.max(axis=axis, keepdims=True), -1e300)
    return peak.squeeze(axis) + pt.log(pt.exp(terms - peak).sum(axis=axis))


def _summed_tail(variable: Variable, threshold: Variable) -> Variable:
    """From the density: a sum, or a trapezoid rule in log(offset). NaN unless it has converged."""
    if is_discrete(variable):
        offsets = np.arange(1, len(_LOG_OFFSETS) + 1).reshape(-1, *(1,) * threshold.ndim)
        terms = pm.logp(variable, threshold + offsets, warn_rvs=False)
        total = coarser = _log_sum(terms, 0)
        left_out = terms[-1]
    else:
        offsets = np.exp(_LOG_OFFSETS).reshape(-1, *(1,) * threshold.ndim)
        terms = pm.logp(variable, threshold + offsets, warn_rvs=False) + np.log(_STEP * offsets)
        total, coarser = _log_sum(terms, 0), _log_sum(terms[::2], 0) + np.log(2)
        left_out = pt.maximum(terms[-1], terms[0] - 10)  # a tiny scale puts mass before the first
    has_converged = (left_out <= total - 20) & pt.isclose(total, coarser, rtol=0, atol=1e-3)
    return pt.switch(has_converged, total, np.nan)


def _general_upper(variable: Variable, threshold: Variable, sums_density: bool) -> Variable:
    if library_name(variable.owner.op) == "InvGammaRV":  # PyMC's cdf is off for a large shape
        tail = pt.log1mexp(log_tail(variable, threshold, is_upper=False))
    else:
        tail = pm.logccdf(variable, threshold, warn_rvs=False)
    is_lost = pt.isinf(tail) | ((tail < _FAR_TAIL) & (tail > _BEYOND_ROUNDING))
    if not sums_density:
        return pt.switch(is_lost, np.nan, tail)
    summed = _summed_tail(variable, threshold)
    # A density leaves out any point mass, and then the two disagree.
    agrees = pt.isclose(pt.exp(summed), pt.exp(tail), rtol=1e-5, atol=1e-14)
    rough = pt.switch(tail > _THREE_DIGITS_LEFT, tail, np.nan)
    return pt.switch(is_lost, pt.switch(agrees, summed, rough), tail)


def _of_plain(
    variable: Variable, threshold: Variable, is_upper: bool, sums_density: bool
) -> Variable:
    name, finite = library_name(variable.owner.op), pt.switch(pt.isinf(threshold), 0.0, threshold)
    if is_discrete(variable):
        finite = pt.clip(pt.floor(finite), -(2.0**62), 2.0**62).astype("int64")
    closed_forms = UPPER_TAILS if is_upper else LOWER_TAILS
    if name in closed_forms:
        tail = closed_forms[name](finite, *_parameters(variable))
    elif not is_upper:
        tail = pm.logcdf(variable, finite, warn_rvs=False)
    elif name in _EXACT_IN_PYMC or name == "DiracDeltaRV":
        tail = pm.logccdf(variable, finite, warn_rvs=False)
    else:
        tail = _general_upper(variable, finite, sums_density)
    is_empty = threshold > 0 if is_upper else threshold < 0
    return pt.switch(pt.isinf(threshold), pt.switch(is_empty, -np.inf, 0.0), tail)


def _of_mixture(variable: Variable, threshold: Variable, tail: Tail) -> Variable:
    _, weights, *components = variable.owner.inputs
    if len(components) == 1:  # its last axis holds them all
        parts = tail(components[0], threshold[..., None])
    else:
        parts = pt.stack(
            pt.broadcast_arrays(*(tail(part, threshold) for part in components)), axis=-1
        )
    weights = weights.astype("float64")
    return _log_sum(pt.log(weights / weights.sum(axis=-1, keepdims=True)) + parts, -1)


def _truncated_parts(variable: Variable) -> tuple[Variable, Variable, Variable]:
    node = variable.owner
    if library_name(node.op) == "TruncatedNormalRV":
        mu, sigma, lower, upper = _parameters(variable)
        return pm.Normal.dist(mu, sigma), lower, upper
    *inputs, lower, upper = node.inputs
    base = node.op.base_rv_op.make_node(*inputs).default_output()
    return base, lower.astype("float64"), upper.astype("float64")


def _of_truncated(
    variable: Variable, threshold: Variable, is_upper: bool, sums_density: bool
) -> Variable:
    base, lower, upper = _truncated_parts(variable)
    before = lower if _has_density(base) else just_below(lower)
    start, end, threshold = pt.broadcast_arrays(before, upper, threshold)
    cut = pt.clip(threshold, start, end)

    def log_mass(low: Variable, high: Variable) -> Variable:
        """A difference of the two tails that are small, as those have the digits."""
        below = [log_tail(base, x, False, sums_density) for x in (high, low)]
        above = [log_tail(base, x, True, sums_density) for x in (low, high)]
        return pt.switch(below[1] < np.log(0.5), log_difference(*below), log_difference(*above))

    low, high = (cut, end) if is_upper else (start, cut)
    part, whole = log_mass(low, high), log_mass(start, end)
    if _has_density(base):
        # Next to a bound the two tails are alike, but the density is then as good as constant.
        first, last = (pm.logp(base, x, warn_rvs=False) for x in (low, high))
        strip = (first + last) / 2 + pt.log(high - low)
        is_narrow = (abs(first - last) < _FLAT) & (strip < whole + _SMALL_SHARE)
        part = pt.switch(is_narrow & (part < whole + _SMALL_SHARE), strip, part)
    return pt.minimum(part - whole, 0)


def _drawn_operand(variable: Variable) -> int | None:
    """Which operand is drawn, if this only shifts, scales or exponentiates a continuous one."""
    name = op_name(variable.owner)
    if name not in ("Add", "Sub", "Mul", "TrueDiv", "Neg", "Exp"):
        return None
    operands = variable.owner.inputs
    drawn = [place for place, operand in enumerate(operands) if is_random([operand])]
    if len(drawn) != 1 or len(operands) > 2 or (name == "TrueDiv" and drawn != [0]):
        return None
    source = operands[drawn[0]]
    return drawn[0] if _has_density(source) or _drawn_operand(source) is not None else None


def _of_transformed(
    variable: Variable, place: int, threshold: Variable, is_upper: bool, sums_density: bool
) -> Variable:
    name, operands = op_name(variable.owner), variable.owner.inputs
    same, opposite = (
        functools.partial(log_tail, operands[place], is_upper=side, sums_density=sums_density)
        for side in (is_upper, not is_upper)
    )
    if name == "Exp":
        return same(pt.log(pt.maximum(threshold, 0)))
    if name == "Neg":
        return opposite(-threshold)
    other = operands[1 - place].astype("float64")
    if name == "Add":
        return same(threshold - other)
    if name == "Sub":
        return same(threshold + other) if place == 0 else opposite(other - threshold)
    unscaled = threshold / abs(other) if name == "Mul" else threshold * abs(other)
    return pt.switch(other < 0, opposite(-unscaled), same(unscaled))


def log_tail(
    variable: Variable, threshold: Variable, is_upper: bool, sums_density: bool = False
) -> Variable:
    """log P(variable > threshold) or log P(variable <= threshold). NaN where its digits are lost.

    Most of those are found if it `sums_density`, which takes some hundred times as long.
    """
    inner = written_out(variable)
    name = library_name(inner.owner.op)
    tail = functools.partial(log_tail, is_upper=is_upper, sums_density=sums_density)
    if name == "MixtureRV" or is_hurdle(inner.owner.op):
        return _of_mixture(inner, threshold, tail)
    if name in ("TruncatedRV", "TruncatedNormalRV"):
        return _of_truncated(inner, threshold, is_upper, sums_density)
    if (place := _drawn_operand(inner)) is not None:
        return _of_transformed(inner, place, threshold, is_upper, sums_density)
    if name == "CensoredRV":
        base, lower, upper = inner.owner.inputs
        before, after = (0.0, -np.inf) if is_upper else (-np.inf, 0.0)
        return pt.switch(
            threshold < lower, before, pt.switch(threshold >= upper, after, tail(base, threshold))
        )
    return _of_plain(inner if name.endswith("RV") else variable, threshold, is_upper, sums_density)
