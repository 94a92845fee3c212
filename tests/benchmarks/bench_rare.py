"""Importance sampling through `from_probabilities`, on problems with known answers near 1e-9."""

import math
from typing import NamedTuple

import numpy as np
import openturns as ot
from scipy import stats

import oddsplug as op
from measuring import Row, median_seconds, rmse_row, share_row

RUNS = 400
STRATEGY = op.Probability(rmse=0.05)


class Problem(NamedTuple):
    """P(sum of `terms` draws > level), from a proposal whose mean sum is that level."""

    name: str
    terms: int
    level: float
    normal: bool

    @property
    def p(self):
        if self.normal:
            return stats.norm.sf(self.level / math.sqrt(self.terms))
        return stats.gamma.sf(self.level, self.terms)

    def log_weight(self, total):
        mean = self.level / self.terms
        if self.normal:
            return mean * (self.level / 2 - total)
        return self.terms * math.log(mean) - total * (1 - 1 / mean)

    def draws(self, size, rng):
        mean, shape = self.level / self.terms, (size, self.terms)
        total = (rng.normal(mean, 1, shape) if self.normal else rng.exponential(mean, shape)).sum(
            axis=1
        )
        return np.where(total > self.level, np.exp(self.log_weight(total)), 0)

    def ours(self, seed):
        simulator = op.from_probabilities(self.draws, bound=np.exp(self.log_weight(self.level)))
        return op.estimate(simulator, STRATEGY, rng=seed, progressbar=False)

    def openturns(self, seed):
        ot.RandomGenerator.SetSeed(seed)
        mean, names = self.level / self.terms, [f"x{k}" for k in range(self.terms)]
        plain, tilted = (
            (ot.Normal(), ot.Normal(mean, 1))
            if self.normal
            else (ot.Exponential(), ot.Exponential(1 / mean))
        )
        inputs = ot.RandomVector(ot.JointDistribution([plain] * self.terms))
        total = ot.CompositeRandomVector(ot.SymbolicFunction(names, ["+".join(names)]), inputs)
        experiment = ot.ImportanceSamplingExperiment(ot.JointDistribution([tilted] * self.terms))
        search = ot.ProbabilitySimulationAlgorithm(
            ot.ThresholdEvent(total, ot.Greater(), self.level), experiment
        )
        search.setBlockSize(100)
        search.setMaximumOuterSampling(10**6)
        search.setMaximumCoefficientOfVariation(0.05)
        search.run()
        return search.getResult()


PROBLEMS = [
    Problem("A normal above 6", 1, 6, True),
    Problem("A sum of 10 normals above 19", 10, 19, True),
    Problem("A sum of 5 exponentials above 31.5", 5, 31.5, False),
]


def rows():
    for problem in PROBLEMS:
        name, p = f"{problem.name}, p = {problem.p:.3g}", problem.p
        ours, theirs = (
            [side(seed) for seed in range(RUNS)] for side in (problem.ours, problem.openturns)
        )
        errors = np.array([result["probability"].value for result in ours]) / p - 1
        low, high = np.transpose([result["probability"].interval() for result in ours])
        yield Row(f"{name}: bias (%)", 100 * errors.mean(), 0, 0, 100 * stats.sem(errors))
        yield rmse_row(f"{name}: RMSE (%)", 100 * errors, at_most=5)
        yield share_row(f"{name}: covers", (low <= p) & (p <= high), at_least=95)
        yield Row(f"{name}: draws", np.mean([result.draws_simulated for result in ours]))
        errors = np.array([result.getProbabilityEstimate() for result in theirs]) / p - 1
        yield Row(f"{name}: OpenTURNS' RMSE (%)", 100 * np.sqrt(np.mean(errors**2)))
        yield Row(
            f"{name}: OpenTURNS' draws", 100 * np.mean([r.getOuterSampling() for r in theirs])
        )
        times = median_seconds(
            lambda own=problem: own.ours(1), lambda own=problem: own.openturns(1)
        )
        yield Row(f"{name}: our time over OpenTURNS'", times[0] / times[1], seconds=times[0])
        yield Row(f"{name}: our time (s)", times[0], at_most=1)
