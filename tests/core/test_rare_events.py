"""Runs of many batches, most of which hold no success."""

import numpy as np
import pytest

import oddsplug as op
from oddsplug._util.seeds import batch_generator
from support import coin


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
