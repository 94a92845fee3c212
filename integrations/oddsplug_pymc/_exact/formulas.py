"""The logarithm of a variable's tail, as a graph: the tail itself, and never 1 less the other.

PyMC finds most upper tails as 1 - cdf, which loses the digits of a far one. So the common ones are
written out here, and a compound distribution is taken apart into plain ones.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from oddsplug_pymc._graph.private import is_hurdle
from oddsplug_pymc._graph.samplers import library_name, written_out
from oddsplug_pymc._graph.walking import Variable

# A log probability between these may have been found as 1 - cdf, and so lack digits.
_FAR_TAIL, _BEYOND_ROUNDING = -20.0, -38.0
_THREE_DIGITS_LEFT = -30.0
_STEP = 0.2
_LOG_OFFSETS = np.arange(-35, 35, _STEP)
_EXACT_IN_PYMC = {"NormalRV", "LogNormalRV", "ExponentialRV", "LogisticRV", "GumbelRV"}

Tail: TypeAlias = Callable[[Variable, Variable], Variable]  # of a variable and a level


def is_discrete(variable: Variable) -> bool:
    return not variable.dtype.startswith("float")


def just_below(level: Variable) -> Variable:
    """The level at which `variable <= level` says that it is strictly below this one."""
    return pt.switch(pt.isinf(level), level, level - (pt.abs(level) * 2.3e-16 + 1e-300))


def _parameters(variable: Variable) -> list[Variable]:
    node = variable.owner
    return [parameter.astype("float64") for parameter in node.op.dist_params(node)]


def _log_difference(larger: Variable, smaller: Variable) -> Variable:
    return pt.switch(smaller >= larger, -np.inf, larger + pt.log1mexp(smaller - larger))


def _log_sum(terms: Variable, axis: int) -> Variable:
    peak = pt.maximum(terms.max(axis=axis, keepdims=True), -1e300)
    return peak.squeeze(axis) + pt.log(pt.exp(terms - peak).sum(axis=axis))


def _binomial(k: Variable, n: Variable, p: Variable) -> Variable:
    inside = pt.switch(k >= n, 0.0, pt.betainc(k + 1.0, n - k, p))
    return pt.switch(k < 0, 1.0, inside)


def _student(x: Variable, nu: Variable, mu: Variable, sigma: Variable) -> Variable:
    z = (x - mu) / sigma
    beyond = pt.betainc(nu / 2, 0.5, nu / (nu + z**2)) / 2
    return pt.switch(z > 0, beyond, 1 - beyond)


# P(variable > level), from the level and the parameters as PyTensor has them.
_UPPER_TAILS: dict[str, Callable[..., Variable]] = {
    "PoissonRV": lambda k, rate: pt.switch(k < 0, 1.0, pt.gammainc(k + 1.0, rate)),
    "BinomialRV": _binomial,
    "NegBinomialRV": lambda k, n, p: pt.switch(k < 0, 1.0, pt.betainc(k + 1.0, n, 1 - p)),
    "GammaRV": lambda x, shape, scale: pt.gammaincc(shape, pt.maximum(x, 0) / scale),
    "StudentTRV": _student,
}


def _wald(variable: Variable, level: Variable, is_upper: bool) -> Variable:
    """PyMC 5's own distribution function is right only if `lam` is 1."""
    mu, lam, shift = _parameters(variable)
    x = pt.maximum(level - shift, 1e-300)
    near, far = (pt.sqrt(lam / x) * (x / mu + sign) for sign in (-1, 1))
    reflected = 2 * lam / mu + normal_lcdf(0, 1, -far)
    if is_upper:
        return pt.switch(level > shift, _log_difference(normal_lcdf(0, 1, -near), reflected), 0.0)
    return pt.switch(level > shift, pt.logaddexp(normal_lcdf(0, 1, near), reflected), -np.inf)


def _summed_tail(variable: Variable, level: Variable) -> Variable:
    """From the density: a sum, or a trapezoid rule in log(offset). NaN unless it has converged."""
    if is_discrete(variable):
        offsets = np.arange(1, len(_LOG_OFFSETS) + 1).reshape(-1, *(1,) * level.ndim)
        terms = pm.logp(variable, level + offsets, warn_rvs=False)
        total = coarser = _log_sum(terms, 0)
    else:
        offsets = np.exp(_LOG_OFFSETS).reshape(-1, *(1,) * level.ndim)
        terms = pm.logp(variable, level + offsets, warn_rvs=False) + np.log(_STEP * offsets)
        total, coarser = _log_sum(terms, 0), _log_sum(terms[::2], 0) + np.log(2)
    has_converged = (terms[-1] <= total - 20) & pt.isclose(total, coarser, rtol=0, atol=1e-3)
    return pt.switch(has_converged, total, np.nan)


def _general_upper(variable: Variable, level: Variable, sums_density: bool) -> Variable:
    tail = pm.logccdf(variable, level, warn_rvs=False)
    is_lost = pt.isinf(tail) | ((tail < _FAR_TAIL) & (tail > _BEYOND_ROUNDING))
    if not sums_density:
        return pt.switch(is_lost, np.nan, tail)
    summed = _summed_tail(variable, level)
    # A density leaves out any point mass, and then the two disagree.
    agrees = pt.isclose(pt.exp(summed), pt.exp(tail), rtol=1e-5, atol=1e-14)
    rough = pt.switch(tail > _THREE_DIGITS_LEFT, tail, np.nan)
    return pt.switch(is_lost, pt.switch(agrees, summed, rough), tail)


def _of_plain(variable: Variable, level: Variable, is_upper: bool, sums_density: bool) -> Variable:
    name, finite = library_name(variable.owner.op), pt.switch(pt.isinf(level), 0.0, level)
    if is_discrete(variable):
        finite = pt.clip(pt.floor(finite), -(2.0**62), 2.0**62).astype("int64")
    if name == "WaldRV":
        tail = _wald(variable, finite, is_upper)
    elif not is_upper:
        tail = pm.logcdf(variable, finite, warn_rvs=False)
    elif name in _UPPER_TAILS:
        tail = pt.log(_UPPER_TAILS[name](finite, *_parameters(variable)))
    elif name in _EXACT_IN_PYMC or name == "DiracDeltaRV":
        tail = pm.logccdf(variable, finite, warn_rvs=False)
    else:
        tail = _general_upper(variable, finite, sums_density)
    is_empty = level > 0 if is_upper else level < 0
    return pt.switch(pt.isinf(level), pt.switch(is_empty, -np.inf, 0.0), tail)


def _of_mixture(variable: Variable, level: Variable, tail: Tail) -> Variable:
    _, weights, *components = variable.owner.inputs
    if len(components) == 1:  # its last axis holds them all
        parts = tail(components[0], level[..., None])
    else:
        parts = pt.stack(pt.broadcast_arrays(*(tail(part, level) for part in components)), axis=-1)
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
    variable: Variable, level: Variable, is_upper: bool, sums_density: bool
) -> Variable:
    base, lower, upper = _truncated_parts(variable)
    start, end, level = pt.broadcast_arrays(just_below(lower), upper, level)
    cut = pt.clip(level, start, end)

    def log_mass(low: Variable, high: Variable) -> Variable:
        """A difference of the two tails that are small, as those have the digits."""
        below = [log_tail(base, x, False, sums_density) for x in (high, low)]
        above = [log_tail(base, x, True, sums_density) for x in (low, high)]
        return pt.switch(below[1] < np.log(0.5), _log_difference(*below), _log_difference(*above))

    part = log_mass(cut, end) if is_upper else log_mass(start, cut)
    return pt.minimum(part - log_mass(start, end), 0)


def log_tail(
    variable: Variable, level: Variable, is_upper: bool, sums_density: bool = False
) -> Variable:
    """log P(variable > level) or log P(variable <= level). It is NaN where its digits are lost.

    Most of those are found if it `sums_density`, which takes some hundred times as long.
    """
    inner = written_out(variable)
    name = library_name(inner.owner.op)
    tail = functools.partial(log_tail, is_upper=is_upper, sums_density=sums_density)
    if name == "MixtureRV" or is_hurdle(inner.owner.op):
        return _of_mixture(inner, level, tail)
    if name in ("TruncatedRV", "TruncatedNormalRV"):
        return _of_truncated(inner, level, is_upper, sums_density)
    if name == "CensoredRV":
        base, lower, upper = inner.owner.inputs
        before, after = (0.0, -np.inf) if is_upper else (-np.inf, 0.0)
        return pt.switch(level < lower, before, pt.switch(level >= upper, after, tail(base, level)))
    return _of_plain(inner if name.endswith("RV") else variable, level, is_upper, sums_density)
