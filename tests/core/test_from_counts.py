"""Functions that count their successes."""

import heapq
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import oddsplug as op
from oddsplug._stats.block import Block, SparseBlock
from oddsplug._strategies import legs
from oddsplug._strategies.selection import as_strategies
from support import assert_close, assert_mean, assert_rate


def binomial(p):
    return op.from_counts(lambda size, rng: rng.binomial(size, p))


@pytest.mark.full
@pytest.mark.parametrize("p", [0.01, 0.6, 1 - 1e-4])
def test_the_estimates_have_the_exact_mean_and_variance(p):
    strategy = op.LogOdds(r=4)
    values = [op.estimate(binomial(p), strategy, rng=k)["log_odds"].value for k in range(400)]
    errors = np.array(values) - np.log(p / (1 - p))
    assert_mean(errors, 0)
    assert_mean(errors**2, op.theory.variance(strategy, p))
    assert_rate(binomial(p)(10**5, rng=1), p)


@pytest.mark.parametrize("of_successes", [True, False])
def test_places_count_as_their_outcomes_do(of_successes, monkeypatch):
    monkeypatch.setattr(legs, "_MOST_ROWS", 4)
    rng = np.random.default_rng(1)
    for _ in range(100):
        rows = int(rng.integers(1, 40))
        sparse = SparseBlock(rows, np.flatnonzero(rng.random(rows) < 0.3), of_successes)
        dense = Block(sparse.wins)
        assert np.array_equal(sparse.summary, dense.summary)
        (strategy,) = as_strategies(op.Odds(r=3))
        counts, needed = strategy._advance(strategy._start(1), sparse)
        with monkeypatch.context() as whole:
            whole.setattr(legs, "_MOST_ROWS", 99)
            expected = strategy._advance(strategy._start(1), dense)
        assert (counts.tolist(), needed) == (expected[0].tolist(), expected[1])


@pytest.mark.full
@pytest.mark.parametrize("p", [1e-9, 1 - 1e-9])
def test_memory_follows_the_rarer_outcome(p):
    tracemalloc.start()
    result = op.estimate(binomial(p), rmse=0.3, rng=1, max_draws=None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_close(result["log_odds"], np.log(p / (1 - p)))
    assert peak < 10e6


def test_strategies_executors_checkpoints_and_comparisons(tmp_path):
    sim, path = binomial(1e-4), tmp_path / "run.json"
    strategies = [op.Odds(r=99), op.Threshold(1e-3), op.BayesianStopping(sd=0.2), op.FixedSize(999)]
    with pytest.warns(op.UnfinishedWarning):
        op.estimate(sim, strategies, rng=1, max_draws=123_456, checkpoint=path)
    with ThreadPoolExecutor(2) as executor:
        resumed = op.estimate(sim, strategies, checkpoint=path, executor=executor)
    assert resumed == op.estimate(sim, strategies, rng=1)
    assert_close(op.compare(binomial(0.02), binomial(0.01), "risk_ratio", rng=1)["risk_ratio"], 2)


@pytest.mark.parametrize("count", [-1, 0.5, 51, np.nan, True, None, "3", [1, 2]])
def test_what_is_no_count(count):
    with pytest.raises((TypeError, ValueError), match=r"whole number|one number"):
        op.estimate(op.from_counts(lambda size: count))


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda size: np.random.default_rng(1).binomial(size, 0.1), "reseeds"),
        (lambda size, rng: 10 * rng.binomial(size // 10, 0.05), "batch to batch"),
    ],
)
def test_counts_that_are_not_binomial(function, fault):
    with pytest.warns(op.AssumptionWarning) as caught:
        op.estimate(op.from_counts(function))
    assert any(fault in str(each.message) for each in caught)


def in_frames(frame, p):
    return op.from_counts(lambda n, rng: rng.binomial(n // frame * frame, p))


def blocked_calls(n, rng):
    """100 lines at load 90, from empty. In the long run 0.027 of calls are blocked."""
    busy, now, blocked = [], 0.0, 0
    for gap, length in zip(rng.exponential(1 / 90, n), rng.exponential(1, n), strict=True):
        now += gap
        while busy and busy[0] < now:
            heapq.heappop(busy)
        if len(busy) < 100:
            heapq.heappush(busy, now + length)
        else:
            blocked += 1
    return blocked


@pytest.mark.parametrize(
    ("frame", "p"), [(1024, 0.001), (1000, 0.02), (300, 0.001), (64_800, 1e-4)]
)
def test_whole_frames_raise_an_alarm(frame, p):
    for seed in range(5):
        with pytest.warns(op.AssumptionWarning) as caught:
            op.estimate(in_frames(frame, p), rng=seed)
        assert any("moves with the number" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "simulator", [in_frames(1024, 0.02), in_frames(64_800, 0.02), op.from_counts(blocked_calls)]
)
def test_frames_and_a_warm_up_pass_no_false_assertion(simulator):
    for seed in range(5):
        with pytest.raises(AssertionError, match=r"independent.*from_shares"):
            op.assert_probability(simulator, below=0.01, rng=seed)


def test_the_check_of_sizes_keeps_to_what_can_be_afforded():
    sizes = []
    never = op.from_counts(lambda size, rng: sizes.append(size) or rng.binomial(size, 1e-9))
    assert "was not checked" in repr(op.estimate(never, op.Proportion(draws=500), rng=1))
    assert sum(sizes) == 500
    assert "was not checked" not in repr(op.estimate(never, op.Threshold(0.01), rng=1))
