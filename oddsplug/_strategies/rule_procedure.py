"""Counting for strategies that stop on the counts so far."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from oddsplug._formulas.intervals import anytime_interval
from oddsplug._scales import SCALES, Scale
from oddsplug._strategies.block import Block
from oddsplug._strategies.procedure import NEVER, Progress, advance_by_halves, smoothed_probability
from oddsplug._strategies.rules import BayesianStopping, BuiltInRule, Strategy
from oddsplug._typing import Array

_CELLS_AT_ONCE = 2**14


@dataclass(frozen=True)
class RuleProcedure:
    """The counts are the successes, the failures, and 1 once the rule has stopped.

    With `pause_at`, it stops after so many trials instead, for its caller to judge.
    """

    strategy: Strategy
    pause_at: int | None = None

    @property
    def rmse_bound(self) -> float:
        return math.nan

    @property
    def name(self) -> str:
        return self.strategy.name

    @property
    def scale(self) -> Scale:
        return SCALES[self.strategy.quantity]

    @property
    def interval_kind(self) -> str:
        return self.strategy._interval_kind if isinstance(self.strategy, BuiltInRule) else "anytime"

    @property
    def least_draws(self) -> int:
        return self.strategy._least_draws() if isinstance(self.strategy, BuiltInRule) else 1

    def start(self, events: int) -> Array:
        return np.zeros((3, events), dtype=np.int64)

    def slack(self, counts: Array) -> tuple[Array, Array]:
        slack = np.where(self.complete(counts), NEVER, 1)
        return slack, slack

    def skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        going = ~self.complete(counts)
        return np.stack([counts[0] + going * successes, counts[1] + going * failures, counts[2]])

    def _should_stop(self, successes: Array, failures: Array) -> Array:
        if self.pause_at is not None:
            return np.asarray(successes + failures >= self.pause_at)
        stop = np.asarray(self.strategy.should_stop(successes, failures))
        if stop.dtype != bool or stop.shape != successes.shape:
            raise TypeError(
                f"`should_stop` of the strategy {self.name!r} must return one boolean for each "
                f"pair of counts, shape {successes.shape}, but gave {stop.dtype} of shape "
                f"{stop.shape}. Write it with elementwise NumPy operations."
            )
        return stop

    def _may_stop(self, counts: Array, block: Block) -> Array:
        going = ~self.complete(counts)
        if not isinstance(self.strategy, BuiltInRule):
            return going
        successes = counts[0] + np.outer([0, 0, 1, 1], block.successes)
        failures = counts[1] + np.outer([0, 1, 0, 1], block.failures)
        return np.asarray(going & self._should_stop(successes, failures).any(axis=0))

    def advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        events = np.flatnonzero(self._may_stop(counts, block))
        if block.rows > 1 and block.rows * len(events) > _CELLS_AT_ONCE:
            return advance_by_halves(self, counts, block)
        after = self.skip(counts, block.successes, block.failures)
        if not len(events) or not block.rows:
            return after, 0
        wins, losses = block.columns(events)
        successes = counts[0, events, None] + wins.cumsum(axis=1)
        failures = counts[1, events, None] + losses.cumsum(axis=1)
        stop = self._should_stop(successes, failures) & (wins | losses)
        stopped = np.flatnonzero(stop.any(axis=1))
        rows = stop[stopped].argmax(axis=1)
        after[0, events[stopped]] = successes[stopped, rows]
        after[1, events[stopped]] = failures[stopped, rows]
        after[2, events[stopped]] = 1
        return after, int(rows.max(initial=-1)) + 1

    def complete(self, counts: Array) -> Array:
        return np.asarray(counts[2] > 0)

    @staticmethod
    def reopened(counts: Array, events: Array) -> Array:
        return np.stack([counts[0], counts[1], counts[2] * ~events])

    def can_finish(self, successes: Array, failures: Array) -> Array:
        if isinstance(self.strategy, BayesianStopping):
            return np.asarray((successes > 0) & (failures > 0))
        return np.asarray(successes + failures > 0)

    def totals(self, counts: Array) -> tuple[Array, Array]:
        return counts[0], counts[1]

    def point(self, counts: Array) -> tuple[Array, Array]:
        value, sd = self.strategy.report(counts[0].copy(), counts[1].copy())
        shape = counts[0].shape
        return np.broadcast_to(value, shape).astype(float), np.broadcast_to(sd, shape).astype(float)

    def interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        if isinstance(self.strategy, BuiltInRule):
            return self.strategy._interval(counts[0], counts[1], alpha)
        return anytime_interval(counts[0], counts[1], alpha)

    def progress(self, counts: Array) -> Progress:
        successes, failures = self.totals(counts)
        if not isinstance(self.strategy, BuiltInRule):
            return Progress(None, None, f"{successes.min():,} events")
        p = smoothed_probability(successes, failures)
        share, to_go = self.strategy._needs(successes, failures, p)
        slowest = int(np.where(self.complete(counts), -1, to_go).argmax())
        text = f"{successes[slowest]:,} events"
        return Progress(float(share[slowest]), float(to_go[slowest]), text)
