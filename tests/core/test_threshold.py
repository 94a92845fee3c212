"""Threshold and assert_probability."""

import numpy as np
import pytest

import oddsplug as op
from support import Z, coin


def test_it_stops_as_soon_as_the_interval_is_on_one_side():
    strategy = op.Threshold(0.1, confidence=0.9)
    outcomes = np.random.default_rng(1).random(5000) < 0.07
    estimate = op.estimate(op.from_outcomes(outcomes), strategy)["threshold"]
    with pytest.warns(op.UnfinishedWarning):
        before = op.estimate(op.from_outcomes(outcomes[: estimate.draws - 1]), strategy)[
            "threshold"
        ]
    assert (before.decision, estimate.decision) == ("undecided", "below")
    assert estimate.interval(0.9)[1] <= 0.1 < before.interval(0.9)[1]
    assert np.isnan([estimate.value, estimate.rmse_bound]).all()


def test_each_event_gets_a_decision():
    result = op.estimate(coin(np.array([1e-9, 0.5])), op.Threshold(0.01), rng=1)
    assert result["threshold"].decision.tolist() == ["below", "above"]
    assert "above" in repr(result)


@pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
@pytest.mark.parametrize(
    ("p", "wrong"), [(0.099, ["above"]), (0.1, ["above", "below"]), (0.101, ["below"])]
)
def test_the_error_rate_near_the_boundary(p, wrong):
    result = op.estimate(coin(np.full(2000, p)), op.Threshold(0.1, 0.8), max_draws=5000, rng=1)
    rate = np.isin(result["threshold"].decision, wrong).mean()
    assert 0 < rate <= 0.2 + Z * np.sqrt(0.16 / 2000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"below": 0.05}, r"it is above: \d+ successes in \d+ trials, 99% interval \[.*\], seed 0"),
        ({"above": 0.2, "below": 0.3, "rng": 4}, "above 0.2, but it is below.*seed 4"),
        ({"below": 0.1, "max_draws": 1000}, "undecided.*1,000 trials"),
    ],
)
def test_a_failed_assertion_explains_itself(options, message):
    assert op.assert_probability(coin(0.1), above=0.05, below=0.2) is None
    with pytest.raises(AssertionError, match=message):
        op.assert_probability(coin(0.1), **options)


def test_an_assertion_does_not_pass_on_dependent_draws():
    with pytest.raises(AssertionError, match=r"not i\.i\.d\."):
        op.assert_probability(
            lambda size, rng: np.repeat(rng.random(size) < 0.3, 2)[:size], below=0.33
        )


def test_ctrl_c_stops_the_test_suite():
    def interrupted(rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        op.assert_probability(interrupted, below=0.5)


@pytest.mark.parametrize("options", [{}, {"below": 5}, {"below": 0.1, "above": 0.2}])
def test_bad_levels(options):
    with pytest.raises((ValueError, TypeError), match="below"):
        op.assert_probability(coin(0.1), **options)
