import numpy as np
import pytest
from scipy import special, stats

from oddsplug._stats import intervals


def two_legs(r1, r2, n1, n2, alpha=0.05):
    return np.ravel(intervals.two_leg_interval(r1, r2, np.array([n1]), np.array([n2]), alpha))


@pytest.mark.parametrize(
    ("r", "n1", "n2", "ends"),
    [
        (27, 2700, 28, (-4.985180, -4.223711)),
        (27, 54, 54, (-0.391522, 0.391522)),
        (402, 4_000_000, 402, (-9.305590, -9.109962)),
    ],
)
def test_reference_intervals(r, n1, n2, ends):
    assert two_legs(r, r, n1, n2) == pytest.approx(ends, abs=1e-6)
    assert -two_legs(r, r, n2, n1)[::-1] == pytest.approx(ends, abs=1e-6)


@pytest.mark.parametrize(
    ("r1", "r2", "n1", "n2"),
    [(3, 1, 3, 1), (3, 1, 9, 2), (2, 2, 2, 7), (6, 4, 12, 8), (5, 5, 5, 5)],
)
@pytest.mark.parametrize("alpha", [0.9, 0.05, 0.01])
def test_each_end_leaves_half_of_alpha_by_double_summation(r1, r2, n1, n2, alpha):
    misses = np.arange(3000)
    first, second = r1 + misses[:, None], r2 + misses[None, :]
    tails = second * n1 >= first * n2, second * n1 <= first * n2
    for p, tail in zip(special.expit(two_legs(r1, r2, n1, n2, alpha)), tails, strict=True):
        mass = stats.nbinom.pmf(misses, r1, p) @ tail @ stats.nbinom.pmf(misses, r2, 1 - p)
        assert mass == pytest.approx(alpha / 2, rel=1e-5)


@pytest.mark.parametrize("alpha", [0.05, 1e-9])
def test_a_very_rare_event_has_the_gamma_limit(alpha):
    r, n1 = 100_000, 10**17
    ends = np.log(stats.gamma.ppf([alpha / 2, 1 - alpha / 2], r) / n1)
    assert two_legs(r, r, n1, r, alpha) == pytest.approx(ends, abs=1e-6)


def test_one_leg_inverts_the_negative_binomial():
    low, high = special.expit(np.ravel(intervals.one_leg_interval(5, np.array([80]), 0.1)))
    assert (stats.nbinom.cdf(75, 5, low), stats.nbinom.sf(74, 5, high)) == pytest.approx(
        (0.05, 0.05)
    )


@pytest.mark.parametrize("successes", [0, 7, 20])
def test_fixed_size_matches_scipy(successes):
    ends = intervals.binomial_interval(np.array(successes), np.array(20 - successes), 0.05)
    assert special.expit(ends) == pytest.approx(stats.binomtest(successes, 20).proportion_ci())


@pytest.mark.parametrize(
    ("successes", "trials", "ends"),
    [(0, 4000, (0, 0.00192693)), (12, 10**6, (2.29793e-6, 3.49662e-5)), (0, 0, (0, 1))],
)
def test_reference_anytime_intervals(successes, trials, ends):
    found = intervals.anytime_interval(np.array(successes), np.array(trials - successes), 0.05)
    assert special.expit(found) == pytest.approx(ends, rel=1e-5)


@pytest.mark.full
def test_the_anytime_interval_holds_at_all_times_at_once():
    p, alive = 0.3, np.array([1.0])  # by successes: the chance of no miss so far
    for trials in range(1, 400):
        alive, successes = np.convolve(alive, [1 - p, p]), np.arange(trials + 1)
        low, high = special.expit(intervals.anytime_interval(successes, trials - successes, 0.2))
        alive *= (low <= p) & (p <= high)
    assert 0.8 <= alive.sum() < 0.95
