"""Exact variances against mpmath, and each result of the paper."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy import special

import oddsplug as op
from oddsplug import theory
from support import GUARANTEED

P = special.expit(np.linspace(-27.6, 27.6, 139))
RS = [2, 3, 5, 27, 402, 10**5, 10**8]
ROUNDING = 1 + 1e-13  # several bounds are tight as p tends to 0 or 1


@pytest.mark.parametrize(
    ("r", "p", "row"),
    [
        (2, 0.5, (0.8411169166, 0.594448, 0.5507754140, 0.907811)),
        (5, 0.1, (0.2420438108, 0.712325, 0.2168857917, 0.922144)),
        (27, 0.01, (0.0384457482, 0.929617, 0.0377172714, 0.981965)),
    ],
)
def test_reference_values(r, p, row):
    strategies = op.Odds(r=r), op.LogOdds(r=r)
    assert [theory.variance(each, p) for each in strategies] == pytest.approx(row[::2], abs=1e-10)
    assert [theory.efficiency(each, p) for each in strategies] == pytest.approx(row[1::2], abs=1e-6)


def series(r, q, power):
    """The sum of qᵏ / (k^power C(r+k-1, k)), in closed form where it converges slowly."""
    if r > 20:
        return sum(q**k / (k**power * mpmath.binomial(r + k - 1, k)) for k in range(1, 300))
    if power == 0:
        return mpmath.hyp2f1(1, 1, r, q) - 1

    def integrand(t):
        return (mpmath.hyp2f1(1, 1, r, t) - 1) * mpmath.log(q / t) / t

    return mpmath.quad(integrand, [0, q / 2, q])


@pytest.mark.parametrize("r", RS)
@pytest.mark.parametrize("p", [1e-12, 1e-4, 0.3, 1 - 1e-12])
def test_variances_match_mpmath(r, p):
    with mpmath.workdps(30):
        exact_p = mpmath.mpf(p)
        relative, logarithmic = series(r + 1, 1 - exact_p, 0), series(r, 1 - exact_p, 2)
        expected = {
            op.Probability(r=r + 1): relative,
            op.Odds(r=r): (1 + relative) * (1 + exact_p / (r - 1)) - 1,
            op.LogProbability(r=r): logarithmic,
            op.LogOdds(r=r): logarithmic + series(r, exact_p, 2),
        }
    for strategy, value in expected.items():
        assert theory.variance(strategy, p) == pytest.approx(float(value), rel=1e-12, abs=0)


@pytest.mark.parametrize("kind", GUARANTEED)
@pytest.mark.parametrize("r", RS)
def test_theorems_1_to_3_and_wolfowitzs_bound(kind, r):
    strategy = kind(r=max(r, kind._smallest_r))
    chain = [
        theory.wolfowitz_bound(strategy, P),
        theory.variance(strategy, P),
        theory.variance_bound(strategy, P),
        np.full_like(P, strategy.rmse_bound**2),
    ]
    assert (np.array(chain[:-1]) <= np.array(chain[1:]) * ROUNDING).all()


@pytest.mark.parametrize("r", RS)
def test_the_papers_mean_draws_and_efficiency_bounds(r):
    odds, log_odds, q = op.Odds(r=r), op.LogOdds(r=r), 1 - P
    assert theory.expected_draws(odds, P) == pytest.approx((r + 1 - 2 * P) / (P * q))
    assert theory.expected_draws(log_odds, P) == pytest.approx(r / (P * q))
    stated = (r - 1) / (r + 1 - 2 * P) * (1 + P * q / (r - 1 + P + P**2))
    assert theory.efficiency_bound(odds, P) == pytest.approx(stated, rel=1e-12)
    leading = (r**3 - r**2 / 4 - r / 4) / ((r - 1 + P) * (r - P) * (r - 0.5))
    stated = 1 / (leading - r * P * q / (r - 0.5) ** 2 * (1 - 1 / (2 * r - 3)))
    assert theory.efficiency_bound(log_odds, P) == pytest.approx(stated, rel=1e-12)
    assert (theory.efficiency_bound(odds, P) * ROUNDING > (r - 1) / (r + 1)).all()
    assert (theory.efficiency_bound(log_odds, P) * ROUNDING > (r - 1.25) / r).all()


def test_theorem_2s_bound_at_one_point():
    assert theory.variance_bound(op.LogProbability(r=2), 0.5) == pytest.approx(11 / 24)


def test_the_worst_case_of_the_log_odds_is_trigamma():
    assert theory.variance(op.LogOdds(r=7), P).max() == pytest.approx(special.polygamma(1, 7))


@pytest.mark.parametrize("r", [2, 3, 8])
def test_proposition_1_degroots_estimator_is_a_harmonic_sum(r):
    for k in range(12):
        taylor = sum(Fraction(-math.comb(r - 1 + k - j, k - j), j) for j in range(1, k + 1))
        degroot = taylor * math.factorial(k) * math.factorial(r - 1) / math.factorial(r + k - 1)
        assert op.LogProbability(r=r)._value(np.array(r + k), 0) == pytest.approx(float(degroot))


@pytest.mark.parametrize("r", [2, 3, 27, 402])
def test_lemma_1_bounds_the_harmonic_sum(r):
    n = r + np.unique(np.geomspace(1, 1e9, 60).astype(int))
    alpha, harmonic = (math.hypot(r, 1) - r) / 2, -op.LogProbability(r=r)._value(n, 0)
    assert 0 < alpha < 1 / (4 * r)
    assert (np.log((n - 0.5 + alpha) / (r - 0.5 + alpha)) < harmonic).all()
    assert (harmonic < np.log((n - 0.5) / (r - 0.5))).all()


def test_shapes_and_bad_input():
    assert theory.variance(op.Odds(r=5), np.full((2, 3), 0.5)).shape == (2, 3)
    assert isinstance(theory.efficiency(op.Odds(r=5), 0.5), float)
    with pytest.raises(ValueError, match="between 0 and 1"):
        theory.variance(op.Odds(r=5), [0.5, 1])
    with pytest.raises(TypeError, match="guaranteed strategy"):
        theory.variance(op.FixedSize(5), 0.5)
