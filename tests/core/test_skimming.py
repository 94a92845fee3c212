"""A rare event's batches are read many at a time. Nothing may show it but the speed."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import oddsplug as op
from oddsplug._results.encoding import encode
from oddsplug._sampling.schedule import batch_generator
from support import coin


def clumped(size, rng):
    """Rare on the whole, but with neighbouring successes, also at the ends of a batch."""
    outcomes = rng.random(size) < 1e-4
    if rng.random() < 0.1 and size > 500:
        outcomes[[0, 1, -1]] = True
    return outcomes


def bursts(size, rng):
    return rng.random(size) < (0.5 if size >= 2500 and rng.random() < 0.1 else 1e-5)


@pytest.mark.filterwarnings("ignore::oddsplug.OddsplugWarning")
@pytest.mark.parametrize("simulator", [coin(2e-4), coin(1e-9), clumped, bursts])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strategies", [None, op.Probability(r=30)])
def test_it_counts_what_a_reading_of_single_batches_counts(simulator, seed, strategies):
    options = {"rng": seed, "max_draws": 3_000_017}
    skimmed = op.estimate(simulator, strategies, **options)
    with ThreadPoolExecutor(1) as executor:  # workers never skim
        plain = op.estimate(simulator, strategies, executor=executor, **options)
    assert skimmed == plain
    ours, theirs = (encode(each._run)["simulators"][0] for each in (skimmed, plain))
    assert (ours["cursor"], ours["simulated"]) == (theirs["cursor"], theirs["simulated"])
    assert ours["history"]["adjacency"] == theirs["history"]["adjacency"]


@pytest.mark.filterwarnings("ignore:The simulator's code or values differ")  # `calls` does
@pytest.mark.parametrize("calls", [5, 70, 140])
def test_an_exception_loses_no_batch(calls):
    sizes = []

    def failing(size, rng):
        if len(sizes) == calls:
            raise OSError("disk")
        sizes.append(size)
        return coin(1e-4)(size, rng)

    with pytest.raises(OSError, match="disk") as caught:
        op.estimate(failing, rng=1)
    partial, calls = caught.value.partial_result, None
    assert partial["odds"].draws == sum(sizes)
    assert op.resume(partial, failing) == op.estimate(coin(1e-4), rng=1)


def test_a_changing_shape_is_noticed():
    def widening(size, rng):
        return np.zeros((size, 2) if size > 1000 else size, dtype=bool)

    with pytest.raises(ValueError, match="changed from"):
        op.estimate(widening, rng=1)


def test_a_rare_event_that_replays_is_noticed():
    with pytest.warns(op.AssumptionWarning, match="reseeds"):
        op.estimate(lambda size: np.random.default_rng(3).random(size) < 1e-4, rmse=0.1)


@pytest.mark.parametrize("seed", [0, 7, 2**32, 2**127 + 5, 2**200 + 1])
@pytest.mark.parametrize("batch", [0, 9, 2**32 + 3])
def test_generators_are_those_of_numpys_spawn_keys(seed, batch):
    ours = batch_generator(seed, 1, batch)
    numpys = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, batch)))
    assert ours.random() == numpys.random()
    assert ours.spawn(2)[1].random() == numpys.spawn(2)[1].random()
