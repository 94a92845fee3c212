"""The log tails of plain distributions, where PyMC's own lose their digits or approximate.

Each formula takes a threshold, and the parameters as PyTensor has them. It gives log P(variable >
threshold) in `UPPER_TAILS`, and log P(variable <= threshold) in `LOWER_TAILS`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import equal_computations

from oddsplug_pymc._graph.walking import Variable, op_name

_SQRT_2 = np.sqrt(2)  # PyTensor 2 would take this root in float32
_NEAR_ONE = 1e-6  # any nearer, and a number keeps under ten digits of its distance from 1
_SHORT_STEP = 1e-3
_LARGE_SHAPE = 3e5
_SAME_VALUES = ("DimShuffle", "Cast", "Identity", "ViewOp", "SpecifyShape")


def log_difference(larger: Variable, smaller: Variable) -> Variable:
    return pt.switch(smaller >= larger, -np.inf, larger + pt.log1mexp(smaller - larger))


def _log_normal_cdf(z: Variable) -> Variable:
    below = pt.log(pt.erfcx(-z / _SQRT_2) / 2) - z**2 / 2
    return pt.switch(z < 0, below, pt.log1p(-pt.erfc(z / _SQRT_2) / 2))


def _gamma_tail(shape: Variable, x: Variable, is_upper: bool) -> Variable:
    """SciPy cuts its series short far below a large shape, so Temme's expansion is used there."""
    excess = (x - shape) / shape
    sds, root = -excess * pt.sqrt(shape), pt.sqrt(2 * shape * (excess - pt.log1p(excess)))
    correction = (1 / sds - 1 / root) / np.sqrt(2 * np.pi)
    below = pt.exp(-(root**2) / 2) * (pt.erfcx(root / _SQRT_2) / 2 + correction)
    is_far_below = (shape > _LARGE_SHAPE) & (sds > 4) & (x > shape / 2)
    if is_upper:
        return pt.switch(is_far_below, 1 - below, pt.gammaincc(shape, x))
    return pt.switch(is_far_below, below, pt.gammainc(shape, x))


def _beta_cdf(a: Variable, b: Variable, x: Variable, rest: Variable) -> Variable:
    """`rest` is 1 - x, found with no subtraction."""
    is_near_one = rest < _NEAR_ONE
    direct = pt.betainc(*(pt.switch(is_near_one, *pair) for pair in ((b, a), (a, b), (rest, x))))
    # Near 1, only a huge `a` gives a small tail, and the beta is then as good as a gamma.
    is_gamma = is_near_one & (a * rest > pt.maximum(b, 1))
    scaled = pt.switch(is_gamma, -(a + (b - 1) / 2) * pt.log1p(-rest), 0.0)
    return pt.switch(is_gamma, pt.gammaincc(b, scaled), pt.switch(is_near_one, 1 - direct, direct))


def _poisson(k: Variable, rate: Variable, is_upper: bool) -> Variable:
    inside = _gamma_tail(pt.maximum(k, 0) + 1.0, rate, not is_upper)
    return pt.log(pt.switch(k < 0, float(is_upper), inside))


def _gamma(x: Variable, shape: Variable, scale: Variable, is_upper: bool) -> Variable:
    return pt.log(_gamma_tail(shape, pt.maximum(x, 0) / scale, is_upper))


def _inverse_gamma_below(x: Variable, shape: Variable, scale: Variable) -> Variable:
    return pt.switch(x <= 0, -np.inf, pt.log(_gamma_tail(shape, scale / x, is_upper=True)))


def _complement(p: Variable) -> Variable:
    """1 - p, with all its digits if PyMC made p from a logit, or from a mean and a dispersion."""
    name, inputs = op_name(p.owner), p.owner.inputs if p.owner else []
    if name in _SAME_VALUES and inputs[0].dtype.startswith("float"):
        return p.owner.op(_complement(inputs[0]), *inputs[1:])
    if name == "Sigmoid":
        return pt.sigmoid(-inputs[0])
    if name == "TrueDiv" and op_name(inputs[1].owner) == "Add":
        part, total = inputs
        first, *others = total.owner.inputs
        if equal_computations([part], others[:1]) and len(others) == 1:
            return first / total
    return 1 - p


def _binomial_above(k: Variable, n: Variable, p: Variable) -> Variable:
    inside = pt.switch(k >= n, 0.0, _beta_cdf(k + 1.0, n - k, p, _complement(p)))
    return pt.log(pt.switch(k < 0, 1.0, inside))


def _negative_binomial_above(k: Variable, n: Variable, p: Variable) -> Variable:
    return pt.log(pt.switch(k < 0, 1.0, _beta_cdf(k + 1.0, n, _complement(p), p)))


def _binomial_below(k: Variable, n: Variable, p: Variable) -> Variable:
    inside = pt.switch(k >= n, 1.0, _beta_cdf(n - k, k + 1.0, _complement(p), p))
    return pt.log(pt.switch(k < 0, 0.0, inside))


def _negative_binomial_below(k: Variable, n: Variable, p: Variable) -> Variable:
    return pt.log(pt.switch(k < 0, 0.0, _beta_cdf(n, k + 1.0, p, _complement(p))))


def _categorical_above(k: Variable, p: Variable) -> Variable:
    return pt.log((p * (pt.arange(p.shape[-1]) > k[..., None])).sum(-1) / p.sum(-1))


def _uniform_below(x: Variable, lower: Variable, upper: Variable) -> Variable:
    return pt.log(pt.clip((x - lower) / (upper - lower), 0.0, 1.0))


def _triangular_below(x: Variable, lower: Variable, mode: Variable, upper: Variable) -> Variable:
    rising = (x - lower) ** 2 / (mode - lower)
    falling = (mode - lower) + (x - mode) * (1 + (upper - x) / (upper - mode))
    inside = pt.log(pt.switch(x <= mode, rising, falling) / (upper - lower))
    return pt.switch(x <= lower, -np.inf, pt.switch(x >= upper, 0.0, inside))


def _student_below(x: Variable, nu: Variable, mu: Variable, sigma: Variable) -> Variable:
    z = (x - mu) / sigma
    beyond = _beta_cdf(nu / 2, 0.5, nu / (nu + z**2), z**2 / (nu + z**2)) / 2
    return pt.switch(z < 0, pt.log(beyond), pt.log1p(-beyond))


def _skew_student_below(
    x: Variable, a: Variable, b: Variable, mu: Variable, sigma: Variable
) -> Variable:
    z = (x - mu) / sigma
    root = pt.sqrt(a + b + z**2)
    less = (a + b) / (2 * root * (root + abs(z)))  # which is (1 - |z| / root) / 2
    place, rest = pt.switch(z < 0, less, 1 - less), pt.switch(z < 0, 1 - less, less)
    return pt.log(_beta_cdf(a, b, place, rest))


def _cauchy_below(x: Variable, centre: Variable, scale: Variable) -> Variable:
    return pt.log(pt.arctan2(scale, centre - x) / np.pi)


def _half_normal_below(x: Variable, start: Variable, sigma: Variable) -> Variable:
    return pt.log(pt.erf(pt.maximum(x - start, 0) / (sigma * _SQRT_2)))


def _pareto_below(x: Variable, alpha: Variable, least: Variable) -> Variable:
    return pt.switch(x <= least, -np.inf, pt.log1mexp(-alpha * pt.log1p((x - least) / least)))


def _carried_over(z: Variable, rate: Variable) -> Variable:
    """log P(a standard normal is below z, and its sum with an exponential is above)."""
    near = pt.log(pt.erfcx((rate - z) / _SQRT_2) / 2) - z**2 / 2
    return pt.switch(z < rate, near, rate * (rate / 2 - z) + _log_normal_cdf(z - rate))


def _ex_gaussian_above(x: Variable, mu: Variable, sigma: Variable, nu: Variable) -> Variable:
    z = (x - mu) / sigma
    return pt.logaddexp(_log_normal_cdf(-z), _carried_over(z, sigma / nu))


def _ex_gaussian_below(x: Variable, mu: Variable, sigma: Variable, nu: Variable) -> Variable:
    z, rate = (x - mu) / sigma, sigma / nu
    normal = _log_normal_cdf(z)
    # The share carried over is a ratio of two Mills ratios, `rate` apart. If that is a short
    # step, its logarithm is the step times the slope at the middle.
    middle = rate / 2 - z
    slope = middle - np.sqrt(2 / np.pi) / pt.erfcx(middle / _SQRT_2)
    log_share = pt.switch(rate < _SHORT_STEP, rate * slope, _carried_over(z, rate) - normal)
    return normal + pt.log1mexp(pt.minimum(log_share, -1e-300))


def _wald_terms(x: Variable, mu: Variable, lam: Variable) -> tuple[Variable, Variable]:
    """A normal deviate, and the logarithm of the term that is added to its cdf."""
    x = pt.maximum(x, 1e-300)
    near, far = (pt.sqrt(lam / x) * (x / mu + sign) for sign in (-1, 1))
    return near, 2 * lam / mu + _log_normal_cdf(-far)


def _wald_above(x: Variable, mu: Variable, lam: Variable, shift: Variable) -> Variable:
    near, reflected = _wald_terms(x - shift, mu, lam)
    return pt.switch(x > shift, log_difference(_log_normal_cdf(-near), reflected), 0.0)


def _wald_below(x: Variable, mu: Variable, lam: Variable, shift: Variable) -> Variable:
    near, reflected = _wald_terms(x - shift, mu, lam)
    return pt.switch(x > shift, pt.logaddexp(_log_normal_cdf(near), reflected), -np.inf)


UPPER_TAILS: dict[str, Callable[..., Variable]] = {
    "BinomialRV": _binomial_above,
    "CategoricalRV": _categorical_above,
    "CauchyRV": lambda x, centre, scale: _cauchy_below(-x, -centre, scale),
    "DiscreteUniformRV": lambda k, lower, upper: _uniform_below(-k, -upper, 1 - lower),
    "ExGaussianRV": _ex_gaussian_above,
    "GammaRV": partial(_gamma, is_upper=True),
    "NegBinomialRV": _negative_binomial_above,
    "PoissonRV": partial(_poisson, is_upper=True),
    "SkewStudentTRV": lambda x, a, b, mu, sigma: _skew_student_below(-x, b, a, -mu, sigma),
    "StudentTRV": lambda x, nu, mu, sigma: _student_below(-x, nu, -mu, sigma),
    "TriangularRV": lambda x, lower, mode, upper: _triangular_below(-x, -upper, -mode, -lower),
    "UniformRV": lambda x, lower, upper: _uniform_below(-x, -upper, -lower),
    "WaldRV": _wald_above,
}
LOWER_TAILS: dict[str, Callable[..., Variable]] = {
    "BinomialRV": _binomial_below,
    "CauchyRV": _cauchy_below,
    "DiscreteUniformRV": lambda k, lower, upper: _uniform_below(k, lower - 1, upper),
    "ExGaussianRV": _ex_gaussian_below,
    "GammaRV": partial(_gamma, is_upper=False),
    "HalfNormalRV": _half_normal_below,
    "InvGammaRV": _inverse_gamma_below,
    "NegBinomialRV": _negative_binomial_below,
    "ParetoRV": _pareto_below,
    "PoissonRV": partial(_poisson, is_upper=False),
    "SkewStudentTRV": _skew_student_below,
    "StudentTRV": _student_below,
    "TriangularRV": _triangular_below,
    "WaldRV": _wald_below,
}
