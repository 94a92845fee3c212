"""Stopping, continuing and tightening."""

import time

import numpy as np
import pytest

import oddsplug as op
from support import GUARANTEED, assert_mean, coin, one_draw, truth, two_pass

pytestmark = pytest.mark.filterwarnings("ignore::oddsplug.UnfinishedWarning")
STRATEGIES = [op.Odds(r=60), op.LogOdds(r=90), op.BayesianStopping(sd=0.1), op.FixedSize(150)]
STRATEGIES += [op.Probability(r=300)]


def spawning(rng):
    return rng.spawn(1)[0].random(2) < 0.2


SIMULATORS = {
    "vectorised": two_pass,
    "one draw": one_draw,
    "spawning": spawning,
    "many events": coin(np.linspace(0.05, 0.9, 12)),
    "given": op.from_callable(
        lambda size, rng: rng.normal(size=size) + rng.normal(size=size),
        event=lambda x: x > 2,
        given=lambda x: x > 0,
    ),
    "record": op.from_outcomes(np.random.default_rng(0).random(5000) < 0.1),
}


@pytest.mark.parametrize("name", SIMULATORS)
@pytest.mark.parametrize("batch_size", [None, 7])
def test_any_stops_give_the_uninterrupted_estimates(name, batch_size, tmp_path):
    sim, options = SIMULATORS[name], {"rng": 3, "batch_size": batch_size}
    whole, result = (
        op.estimate(sim, STRATEGIES, **options),
        op.estimate(sim, STRATEGIES, max_draws=401, **options),
    )
    assert not result.complete
    for budget in [402, 450, 523, 530, 1001, 2603, 2605, 10**9]:
        result.save(tmp_path / "run.json")
        result = op.resume(op.load(tmp_path / "run.json"), sim, max_draws=budget)
    assert result == whole
    assert result.draws_discarded == whole.draws_discarded


@pytest.mark.slow
def test_a_slow_simulator_stops_and_goes_on_within_a_stride():
    def slow(rng):
        time.sleep(0.0002)
        return one_draw(rng)

    result = op.estimate(slow, op.FixedSize(3500), rng=1, max_draws=3500, max_time=0.01)
    while not result.complete:
        result = op.resume(result, slow, max_time=0.1)
    assert result.draws_simulated < 3500 + 250
    assert result == op.estimate(one_draw, op.FixedSize(3500), rng=1)


def test_tightening_adds_two_legs_right_after_the_last_draw():
    first = [0, 1, 1, 1, 0, 0]  # r = 2: N₁ = 3, N₂ = 3
    further = [0, 0, 1, 1, 0]  # one more of each: 3 and 2
    for batch_size in 1, 4, None:
        record = op.from_outcomes([*first, *further, 1, 0])
        rough = op.estimate(record, op.LogOdds(r=2), batch_size=batch_size)
        tight = op.resume(rough, record, rmse=op.LogOdds(r=3).rmse_bound)["log_odds"]
        assert (tight.draws, tight.value) == (11, pytest.approx(-1 / 5))
        assert rough["log_odds"].draws == 6


@pytest.mark.parametrize("first_budget", [10**9, 25])
def test_a_tightened_run_has_the_finer_guarantee(first_budget):
    sim = coin(np.full(6000, 0.2))
    rough = op.estimate(sim, [kind(rmse=0.5) for kind in GUARANTEED], max_draws=first_budget, rng=1)
    tight = op.resume(rough, sim, rmse=0.2)
    for kind in GUARANTEED:
        estimate, strategy, target = tight[kind.name], kind(rmse=0.2), truth(kind.name, 0.2)
        errors = (estimate.value - target) / (1 if kind.name.startswith("log") else target)
        assert (estimate.rmse_bound == strategy.rmse_bound).all()
        assert_mean(errors, 0)
        assert_mean(errors**2, op.theory.variance(strategy, 0.2))
        assert_mean(estimate.draws, op.theory.expected_draws(strategy, 0.2))


@pytest.mark.parametrize("form", [np.asarray, iter])
def test_a_record_that_has_grown(form):
    outcomes = np.random.default_rng(1).random(9000) < 0.1
    partial = op.estimate(op.from_outcomes(form(outcomes[:1234])))
    assert op.resume(partial, op.from_outcomes(form(outcomes))) == op.estimate(
        op.from_outcomes(outcomes)
    )
    for wrong in outcomes[1234:], outcomes[:600]:
        with pytest.raises(ValueError, match="whole record"):
            op.resume(partial, op.from_outcomes(form(wrong)))


def test_an_iterator_goes_on_where_it_stopped():
    outcomes = np.random.default_rng(1).random(9000) < 0.1
    results = []
    for record in op.from_outcomes(iter(outcomes)), op.from_outcomes(outcomes):
        rough = op.resume(op.estimate(record, rmse=0.1, max_draws=333), record)
        results.append(op.resume(rough, record, rmse=0.05))
    assert results[0] == results[1]


def test_mistakes():
    partial = op.estimate(coin(0.1), max_draws=2000, rng=1)
    with pytest.raises(ValueError, match="does not match this run"):
        op.resume(partial, coin(0.2))
    with pytest.raises(ValueError, match="already read 2,000"):
        op.resume(partial, coin(0.1), max_draws=1000)
    with pytest.raises(ValueError, match="tightens none"):
        op.resume(partial, coin(0.1), rmse=0.1)


def test_a_changed_simulator_that_cannot_be_checked_gets_a_warning():
    partial = op.estimate(coin(1e-6), max_draws=2000, rng=1)
    with pytest.warns(op.OddsplugWarning, match="mixes two models"):
        op.resume(partial, coin(2e-6), max_draws=3000)


@pytest.mark.parametrize("spawns", [False, True])
def test_the_strides_of_a_one_draw_simulator_are_independent(spawns):
    draws = []

    def simulator(rng):
        draws.append((rng.spawn(1)[0] if spawns else rng).random())
        return draws[-1] < 0.5

    op.estimate(simulator, op.FixedSize(20_000), rng=1)
    scores = np.sqrt(12) * (np.array(draws) - 0.5)
    assert len(set(draws)) == len(draws)
    assert_mean(scores, 0)
    for lag in 1, 2, 10, 25, 50:
        assert_mean(scores[lag:] * scores[:-lag], 0)


def test_other_draws_with_the_same_count_are_refused():
    def forwards(size, rng):
        return rng.random(size) < 0.3

    with pytest.warns(op.UnfinishedWarning):
        part = op.estimate(forwards, rng=1, max_draws=200, rmse=0.15)
    with pytest.raises(ValueError, match="other outcomes"):
        op.resume(part, lambda size, rng: forwards(size, rng)[::-1])
