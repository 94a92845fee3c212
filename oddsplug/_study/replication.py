"""The final counts of many runs at a known p, drawn directly wherever that is exact."""

from __future__ import annotations

import numpy as np

from oddsplug._strategies.block import Block
from oddsplug._strategies.leg_procedure import LegProcedure
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.rules import BayesianStopping, FixedSize, Strategy
from oddsplug._study.arguments import guaranteed
from oddsplug._typing import Array

_CELLS_AT_ONCE = 2**20
_MOST_TRIALS = 10**9


def _legs(procedure: LegProcedure, p: float, size: int, rng: np.random.Generator) -> Array:
    r1, r2 = procedure.strategy._legs
    if r1 / p + r2 / (1 - p) > 1e17:
        raise ValueError(f"At p = {p:g} a run takes too many draws to count. Use a less extreme p.")
    counts = procedure.start(size)
    counts[0], counts[1] = r1, rng.negative_binomial(r1, p, size)
    if r2:
        counts[2], counts[3] = rng.negative_binomial(r2, 1 - p, size), r2
    return counts


def _first_passage(rule: Strategy, p: float, size: int, rng: np.random.Generator) -> Array:
    """For a rule that stays true once it is true.

    Let successes and failures arrive as Poisson processes of rates p and 1 - p, whose order is
    that of the draws. Double the time until the rule holds, then halve the last stretch, each
    arrival falling in either half with equal chance, until one arrival is left in it.
    """
    before = np.zeros((2, size), dtype=np.int64)
    stretch = before.copy()
    going, time = np.arange(size), 1.0
    while len(going):
        if time > 1e17:
            raise ValueError(f"At p = {p:g} a run takes too many draws to count.")
        before[:, going] += stretch[:, going]
        stretch[:, going] = rng.poisson([[p * time], [(1 - p) * time]], (2, len(going)))
        reached = before[:, going] + stretch[:, going]
        going = going[~(np.asarray(rule.should_stop(*reached)) & reached.any(axis=0))]
        time *= 2
    while len(going := np.flatnonzero(stretch.sum(axis=0) > 1)):
        half = rng.binomial(stretch[:, going], 0.5)
        reached = before[:, going] + half
        stops = np.asarray(rule.should_stop(*reached)) & reached.any(axis=0)
        before[:, going] = np.where(stops, before[:, going], reached)
        stretch[:, going] = np.where(stops, half, stretch[:, going] - half)
    return np.asarray(before + stretch)


def _binomial(trials: int, p: float, size: int, rng: np.random.Generator) -> Array:
    successes = rng.binomial(trials, p, size)
    return np.stack([successes, trials - successes])


def _proportion(strategy: Proportion, p: float, size: int, rng: np.random.Generator) -> Array:
    guaranteed(strategy)
    if strategy.r is None and strategy.most_draws is not None:
        return _binomial(strategy.most_draws, p, size, rng)
    return _first_passage(strategy, p, size, rng)


def _ended(counts: Array) -> Array:
    return np.vstack([counts, np.ones_like(counts[0])])


def _draw_by_draw(procedure: Procedure, p: float, size: int, rng: np.random.Generator) -> Array:
    """Each run is one event of a stream, counted as the sampling loop counts it."""
    counts, trials = procedure.start(size), 0
    while len(going := np.flatnonzero(~procedure.complete(counts))):
        if trials > _MOST_TRIALS:
            raise ValueError(f"{procedure.strategy!r} did not stop in {trials:,} draws at p = {p}.")
        rows = max(1, min(16 + trials // 4, _CELLS_AT_ONCE // len(going)))
        block = Block(rng.random((rows, len(going))) < p)
        counts[:, going] = procedure.advance(counts[:, going], block)[0]
        trials += rows
    return counts


def final_counts(procedure: Procedure, p: float, size: int, rng: np.random.Generator) -> Array:
    """The counts of `size` finished runs, one in each column."""
    strategy = procedure.strategy
    if isinstance(procedure, LegProcedure):
        return _legs(procedure, p, size, rng)
    if type(strategy) is FixedSize:
        return _ended(_binomial(strategy.draws, p, size, rng))
    if isinstance(strategy, Proportion):
        return _ended(_proportion(strategy, p, size, rng))
    if type(strategy) is BayesianStopping:
        return _ended(_first_passage(strategy, p, size, rng))
    return _draw_by_draw(procedure, p, size, rng)
