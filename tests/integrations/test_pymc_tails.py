"""The exact route in both far tails and at extreme parameters, against SciPy and closed forms."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.compile.ops import wrap_py
from scipy import integrate, special, stats

import oddsplug as op
from pymc_support import fixed

pytestmark = [
    pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba)"),
    pytest.mark.filterwarnings("ignore:Scan return signature"),
]


def ex_gaussian_below(z, nu):
    """By quadrature over the standard normal part."""
    return integrate.quad(
        lambda gap: stats.norm.pdf(z - gap) * -np.expm1(-gap / nu), 0, 20, epsabs=0
    )[0]


def log_student(one, size):
    return pt.exp(1e-4 * pm.StudentT.dist(4 * one, mu=0, sigma=1, size=size))


def reflected_gamma(one, size):
    return 1 - pm.Gamma.dist(2 * one, 1, size=size) / 2


FAR = 10**8 + 46_000  # at 4.6 SDs, where SciPy's own tail is 38% short
POISSON_BEYOND = stats.binom.sf(FAR, 10**18, 1e-10)

# Each has an event, from a stored variable that is 1, and its probability.
COMMON = {
    "Student, below": (lambda one: pm.StudentT("y", 1.5 * one) < -1e9, stats.t.cdf(-1e9, 1.5)),
    "ex-Gaussian, above": (
        lambda one: pm.ExGaussian("y", mu=one, sigma=2, nu=0.03) > 9,
        stats.exponnorm.sf(9, 0.015, 1, 2),
    ),
}
RARER = {
    "Student, as good as normal": (lambda one: pm.StudentT("y", 1e17 * one) > 5, stats.norm.sf(5)),
    "skew Student, below": (
        lambda one: pm.SkewStudentT("y", a=one, b=one, mu=0, sigma=1) < -1e9,
        stats.t.cdf(-1e9, 2),
    ),
    "skew Student, above": (
        lambda one: pm.SkewStudentT("y", a=20 * one, b=0.4, mu=0, sigma=1) > 1e8,
        special.betainc(0.4, 20, 20.4 / 4e16),
    ),
    "Cauchy": (lambda one: pm.Cauchy("y", 0, one) < -1e17, 1e-17 / np.pi),
    "half-normal": (lambda one: pm.HalfNormal("y", one) < 1e-17, 2e-17 * stats.norm.pdf(0)),
    "Pareto": (lambda one: pm.Pareto("y", 0.01 * one, 1) <= 1 + 2**-45, 0.01 * 2**-45),
    "uniform": (lambda one: pm.Uniform("y", -one, 0) > -1e-18, 1e-18),
    "triangular": (lambda one: pm.Triangular("y", 0, one, 0) < 1e-18, 2e-18),
    "ex-Gaussian, below": (
        lambda one: pm.ExGaussian("y", mu=0, sigma=one, nu=0.01) < -6,
        ex_gaussian_below(-6, 0.01),
    ),
    "ex-Gaussian, as good as exponential": (
        lambda one: pm.ExGaussian("y", mu=0, sigma=one, nu=1e13) < -1,
        ex_gaussian_below(-1, 1e13),
    ),
    "truncated, beside its bound": (
        lambda one: pm.TruncatedNormal("y", 0, one, lower=0) < 1e-17,
        2e-17 * stats.norm.pdf(0),
    ),
    "binomial, from a logit": (
        lambda one: pm.Binomial("y", 3, logit_p=40 * one) < 3,
        3 * special.expit(-40),
    ),
    "binomial, as good as Poisson": (
        lambda one: pm.Binomial("y", 10**15, 1e-14 * one) < 10,
        stats.poisson.cdf(9, 10),
    ),
    "negative binomial, as good as Poisson": (
        lambda one: pm.NegativeBinomial("y", mu=3 * one, alpha=1e13) < 3,
        stats.poisson.cdf(2, 3),
    ),
    "a large Poisson, above": (lambda one: pm.Poisson("y", 1e8 * one) > FAR, POISSON_BEYOND),
    "a large gamma, below": (lambda one: pm.Gamma("y", FAR + one, 1) < 1e8, POISSON_BEYOND),
    "a large inverse gamma, above": (
        lambda one: pm.InverseGamma("y", FAR + one, 1e8) > 1,
        POISSON_BEYOND,
    ),
    "discrete uniform": (lambda one: pm.DiscreteUniform("y", 1, 10**6 * one) <= 1, 1e-6),
    "ordered probit": (
        lambda one: pm.OrderedProbit("y", 0 * one, np.array([-1, 1, 5.5]), compute_p=False) > 2,
        stats.norm.sf(5.5),
    ),
    "log-Student": (
        lambda one: pm.CustomDist("y", one, dist=log_student) < 1e-100,
        stats.t.cdf(1e4 * np.log(1e-100), 4),
    ),
    "reflected gamma": (
        lambda one: pm.CustomDist("y", one, dist=reflected_gamma) < -29,
        stats.gamma.sf(60, 2),
    ),
}


def assert_exact(simulator, expected):
    found = op.posterior_odds(simulator)["posterior"]
    assert found.attrs["route"] == "exact"
    assert found["probability"].values == pytest.approx(expected, rel=1e-6, abs=0)


def adapted(build):
    with pm.Model() as model:
        event = build(pm.HalfNormal("one"))
    return op.from_pymc(model, fixed(one=1.0), event=event)


@pytest.mark.parametrize(
    "name", [*COMMON, *(pytest.param(name, marks=pytest.mark.full) for name in RARER)]
)
def test_a_tail_keeps_its_digits(name):
    build, expected = (COMMON | RARER)[name]
    assert_exact(adapted(build), expected)


@pytest.mark.full
def test_on_the_path_that_is_not_batched():
    opaque = wrap_py([pt.dscalar], [pt.dscalar])(lambda one: np.asarray(1.5 * one))
    simulator = adapted(lambda one: pm.StudentT("y", opaque(one)) < -1e9)
    assert "draw-by-draw" in repr(simulator)
    assert_exact(simulator, stats.t.cdf(-1e9, 1.5))


@pytest.mark.filterwarnings("ignore:.*their noise widens")
def test_what_was_simulated_keeps_the_columns_of_its_table():
    simulator = adapted(lambda one: pm.ExGaussian("y", mu=0, sigma=one, nu=0.049) > 0)
    assert op.posterior_odds(simulator, rng=1)["posterior"].attrs["route"] == "simulated"
