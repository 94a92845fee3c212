"""The real loop gives exactly the answers of the plain estimators."""

import numpy as np
import pytest

import oddsplug as op
from oddsplug._stats import basic
from support import WORKED_STREAM


def test_the_worked_stream():
    assert basic.odds(iter(WORKED_STREAM).__next__, 3) == pytest.approx(15 / 14)
    assert basic.log_odds(iter(WORKED_STREAM).__next__, 3) == pytest.approx(1 / 6)


@pytest.mark.parametrize("p", [0.002, 0.3, 0.97])
@pytest.mark.parametrize("r", [2, 27, 150])
@pytest.mark.parametrize("vectorised", [True, False])
def test_the_real_loop_agrees(p, r, vectorised):
    drawn = []

    def batch(size, rng):
        drawn.extend(outcomes := rng.random(size) < p)
        return outcomes

    simulator = batch if vectorised else lambda rng: drawn.append(rng.random() < p) or drawn[-1]
    result = op.estimate(simulator, [op.Odds(r=r), op.LogOdds(r=r)], rng=r)
    for name in "odds", "log_odds":
        plain = getattr(basic, name)(iter(np.array(drawn).tolist()).__next__, r)
        assert result[name].value == pytest.approx(plain, rel=1e-12, abs=1e-12)
