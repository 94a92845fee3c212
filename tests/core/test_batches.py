"""Batches are counted as if the stream were read one draw at a time."""

import itertools
import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oddsplug as op
from oddsplug._engine.sampling.loop import Tally
from oddsplug._stats.block import Block, count_columns
from oddsplug._strategies.selection import as_strategies
from support import GUARANTEED

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)


@dataclass(frozen=True)
class Lead:
    """Neither monotone nor convex, so every trial must be looked at."""

    name = "lead"
    quantity = "probability"

    def should_stop(self, successes, failures):
        return (successes - failures) % 7 == 3

    def report(self, successes, failures):
        return successes / (successes + failures), 0.0


STRATEGIES = [
    *(kind(r=3) for kind in GUARANTEED),
    op.FixedSize(9),
    op.BayesianStopping(sd=0.9),
    op.Threshold(0.4, 0.6),
    Lead(),
]


def one_at_a_time(strategy, outcomes):
    """The successes, the failures and whether the strategy finished."""
    legs = list(strategy._legs) if hasattr(strategy, "r") else None
    counts = np.zeros(2, dtype=int)
    for outcome in outcomes:
        counts[int(not outcome)] += 1
        if legs is None:
            done = strategy.should_stop(counts[:1], counts[1:])[0]
        else:
            if legs[0]:
                legs[0] -= outcome
            else:
                legs[1] -= not outcome
            done = not any(legs)
        if done:
            return [*counts, True]
    return [*counts, False]


@seeded
@given(
    st.integers(0, 999), st.sampled_from([1, 3, 20]), st.lists(st.integers(0, 60)), st.booleans()
)
def test_any_split_of_a_stream_gives_one_result(seed, events, cuts, with_skips):
    rng = np.random.default_rng(seed)
    valid = rng.random((60, events)) < (0.6 if with_skips else 1)
    wins = valid & (rng.random((60, events)) < rng.random(events))
    tally = Tally.empty(as_strategies(STRATEGIES), events)
    whole = Block(wins, valid & ~wins if with_skips else None)
    for start, stop in itertools.pairwise([0, *sorted(cuts), 60]):
        tally, _ = tally.after(whole.part(start, stop))
    for strategy, counts in zip(tally.strategies, tally.counts, strict=True):
        found = np.array([*strategy._totals(counts), strategy._complete(counts)]).T
        expected = [one_at_a_time(strategy, w[v]) for w, v in zip(wins.T, valid.T, strict=True)]
        assert found.tolist() == expected


@seeded
@given(st.lists(st.booleans(), max_size=80), st.integers(1, 60), st.booleans())
def test_a_record_gives_one_result_at_any_batch_size(outcomes, batch_size, as_iterator):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", op.OddsplugWarning)
        record = op.from_outcomes(iter(outcomes) if as_iterator else outcomes)
        result = op.estimate(record, STRATEGIES, batch_size=batch_size)
    for strategy, estimate in zip(STRATEGIES, result.values(), strict=True):
        found = [estimate.successes, estimate.failures, estimate.complete]
        assert found == one_at_a_time(strategy, outcomes)


@pytest.mark.full
@pytest.mark.parametrize("strategy", [op.Threshold(0.011), op.BayesianStopping(sd=0.05)])
def test_skipping_long_stretches_misses_no_stop(strategy):
    outcomes = np.random.default_rng(1).random((400_000, 12)) < 0.0095
    successes = outcomes.cumsum(axis=0)
    stops = strategy.should_stop(successes, np.arange(1, 400_001)[:, None] - successes)
    result = op.estimate(op.from_outcomes(outcomes), strategy)
    assert result[strategy.name].draws.tolist() == (stops.argmax(axis=0) + 1).tolist()


@pytest.mark.parametrize("shape", [(0, 3), (254, 2), (255, 5), (70_000, 2), (1000, 300)])
@pytest.mark.parametrize("p", [0.001, 0.5, 1])
def test_fast_counting_and_packing_are_exact(shape, p):
    flags = np.random.default_rng(1).random(shape) < p
    assert np.array_equal(count_columns(flags), flags.sum(axis=0))
    block = Block(np.asfortranarray(flags))
    sent = pickle.loads(pickle.dumps(block))
    assert np.array_equal(sent.wins, flags)
    assert np.array_equal(sent.summary, block.summary)
