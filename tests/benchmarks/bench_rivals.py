"""The log odds at p = 1e-4 and an RMSE of 0.05, against other packages that can reach it."""

import functools
import math

import numpy as np
import openturns as ot
from pyibs import IBS

from measuring import Row, bare_loop, coin, median_seconds, run

P = 1e-4
# Each repeat's variance is at most π²/6, so 658 of them bound the RMSE by 0.05.
IBS_REPEATS = 658
BLOCKS = (1000, 10_000, 100_000)


def with_oddsplug():
    return run(coin(P))["log_odds"].value


def with_pyibs():
    def sample(params, design_rows, rng):
        return rng.random(len(design_rows)) < P

    ibs = IBS(sample, np.array([True, False]), vectorized=True, random_seed=1)
    # It adds log p and log(1 - p). That is the same work as their difference, and 2p away from it.
    return -ibs(np.zeros(1), num_reps=IBS_REPEATS)


def python_model():
    """A NumPy model as OpenTURNS takes one: a vectorised function of its uniform draws."""
    return ot.PythonFunction(1, 1, func_sample=lambda u: np.asarray(u) - P)


def symbolic_model():
    """No Python is called, which only a model that fits in a formula allows."""
    return ot.SymbolicFunction("u", f"u - {P}")


def with_openturns(model, block):
    ot.RandomGenerator.SetSeed(1)
    margin = ot.CompositeRandomVector(model(), ot.RandomVector(ot.Uniform(0, 1)))
    event = ot.ThresholdEvent(margin, ot.Less(), 0)
    algorithm = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
    algorithm.setBlockSize(block)
    algorithm.setMaximumOuterSampling(10**9 // block)
    algorithm.setMaximumCoefficientOfVariation(0.05)
    algorithm.run()
    p = algorithm.getResult().getProbabilityEstimate()
    return math.log(p / (1 - p))


def rows():
    blocks = [
        functools.partial(with_openturns, model, block)
        for model in (python_model, symbolic_model)
        for block in BLOCKS
    ]
    sides = [with_oddsplug, with_pyibs, *blocks]
    for side in sides:  # a side that gave another answer would have done other work
        assert abs(side() - math.log(P / (1 - P))) < 0.25, side
    draws = run(coin(P)).draws_simulated
    bare = functools.partial(bare_loop, coin(P), draws, 2**16)
    numpy, ours, pyibs, *openturns = median_seconds(bare, *sides, rounds=9)
    python, symbolic = min(openturns[: len(BLOCKS)]), min(openturns[len(BLOCKS) :])
    yield Row("Times faster than PyIBS", pyibs / ours, seconds=ours)
    yield Row("The same for a bare NumPy loop", pyibs / numpy)
    yield Row("Times faster than OpenTURNS, Python model", python / ours, seconds=ours)
    yield Row("Times faster than OpenTURNS, symbolic model", symbolic / ours, seconds=ours)
    yield Row("The same for a bare NumPy loop", symbolic / numpy)
