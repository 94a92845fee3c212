"""Counting for strategies that stop on the successes and failures so far."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from oddsplug._stats.block import Block
from oddsplug._stats.intervals import anytime_interval
from oddsplug._stats.scales import SCALES, Scale
from oddsplug._strategies.base import BaseStrategy, smoothed_probability, too_extreme
from oddsplug._strategies.counting import NEVER, Progress, advance_by_halves
from oddsplug._util.typing import Array

_CELLS_AT_ONCE = 2**14


class RuleCounts(NamedTuple):
    """The rows of the counts. `stopped` is 1 once the rule has held."""

    successes: Array
    failures: Array
    stopped: Array


class StoppingRule(BaseStrategy):
    """A new rule needs `name`, `quantity`, `should_stop` and `report`. The rest has defaults.

    If it goes on at the four corners of a box of counts, it must go on everywhere inside the box.
    That lets the loop skip long stretches of trials. Any other rule overrides `_may_stop`.
    """

    quantity: ClassVar[str]

    @abstractmethod
    def should_stop(self, successes: Array, failures: Array) -> Array:
        """Whether these counts are enough."""

    @abstractmethod
    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        """The estimate and its standard error from the final counts."""

    def _work_left(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array] | None:
        """Guess the share of the work done and the trials still to go, for the progress bar."""
        return None

    @property
    def _scale(self) -> Scale:
        return SCALES[self.quantity]

    def _start(self, events: int) -> Array:
        return np.zeros((len(RuleCounts._fields), events), dtype=np.int64)

    def _slack(self, counts: Array) -> tuple[Array, Array]:
        slack = np.where(self._complete(counts), NEVER, 1)
        return slack, slack

    def _skip(self, counts: Array, successes: Array, failures: Array) -> Array:
        going, after = ~self._complete(counts), counts.copy()
        rule_counts = RuleCounts(*after)
        rule_counts.successes[:] += going * successes
        rule_counts.failures[:] += going * failures
        return after

    def _may_stop(self, counts: Array, block: Block) -> Array:
        """The events that might finish within the block."""
        successes, failures = self._totals(counts)
        successes = successes + np.multiply.outer([0, 0, 1, 1], block.successes)
        failures = failures + np.multiply.outer([0, 1, 0, 1], block.failures)
        at_a_corner = np.any(self.should_stop(successes, failures), axis=0)
        return np.asarray(~self._complete(counts) & at_a_corner)

    def _advance(self, counts: Array, block: Block) -> tuple[Array, int]:
        events = np.flatnonzero(self._may_stop(counts, block))
        if block.rows > 1 and block.rows * len(events) > _CELLS_AT_ONCE:
            return advance_by_halves(self, counts, block)
        after = self._skip(counts, block.successes, block.failures)
        if not len(events) or not block.rows:
            return after, 0
        (wins, losses), before, rule_counts = (
            block.columns(events),
            RuleCounts(*counts),
            RuleCounts(*after),
        )
        successes = before.successes[events, None] + wins.cumsum(axis=1)
        failures = before.failures[events, None] + losses.cumsum(axis=1)
        stop = self.should_stop(successes, failures) & (wins | losses)
        stopped = np.flatnonzero(stop.any(axis=1))
        rows = stop[stopped].argmax(axis=1)
        rule_counts.successes[events[stopped]] = successes[stopped, rows]
        rule_counts.failures[events[stopped]] = failures[stopped, rows]
        rule_counts.stopped[events[stopped]] = 1
        return after, int(rows.max(initial=-1)) + 1

    def _complete(self, counts: Array) -> Array:
        return np.asarray(RuleCounts(*counts).stopped > 0)

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        """A user's rule may read a class attribute or a global, which no description holds."""
        if self._is_same_as(stored) and self._description()["kind"] == "foreign":
            return self if self._would_stop_alike(counts) else None
        return super()._continuing(stored, counts, tighten)

    def _would_stop_alike(self, counts: Array) -> bool:
        """Whether it stops at these counts just where they say so, and not a trial earlier."""
        successes, failures = self._totals(counts)

        def goes_on(successes: Array, failures: Array) -> Array:
            asked = (np.minimum(successes, failures) >= 0) & (successes + failures > 0)
            going = np.asarray((successes == 0) & (failures == 0))
            if asked.any():
                going[asked] = ~np.asarray(self.should_stop(successes[asked], failures[asked]))
            return going

        here = goes_on(successes, failures)
        earlier = goes_on(successes - 1, failures) | goes_on(successes, failures - 1)
        return bool(np.where(self._complete(counts), earlier & ~here, here).all())

    def _reopened(self, counts: Array, events: Array) -> Array:
        rule_counts = RuleCounts(*counts)
        return np.stack(rule_counts._replace(stopped=rule_counts.stopped * ~events))

    def _totals(self, counts: Array) -> tuple[Array, Array]:
        successes, failures, _ = counts
        return successes, failures

    def _point(self, counts: Array) -> tuple[Array, Array]:
        successes, failures = self._totals(counts.copy())  # `report` may be the user's own
        value, sd = (np.broadcast_to(x, successes.shape) for x in self.report(successes, failures))
        return value.astype(float), sd.astype(float)

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        return anytime_interval(*self._totals(counts), alpha)

    def _progress(self, counts: Array) -> Progress:
        successes, failures = self._totals(counts)
        work = self._work_left(successes, failures, smoothed_probability(successes, failures))
        if work is None:
            return Progress(None, None, f"{successes.min():,} events")
        share, to_go = work
        slowest = int(np.where(self._complete(counts), -1, to_go).argmax())
        text = f"{successes[slowest]:,} events"
        return Progress(float(share[slowest]), float(to_go[slowest]), text)


def _finished(successes: Array, failures: Array) -> Array:
    return np.stack(RuleCounts(successes, failures, np.ones_like(successes)))


def counts_at_fixed_size(
    trials: int, p: float | Array, runs: int, rng: np.random.Generator
) -> Array:
    successes = rng.binomial(trials, p, runs)
    return _finished(successes, trials - successes)


def counts_at_first_passage(
    rule: StoppingRule, p: float | Array, size: int, rng: np.random.Generator
) -> Array:
    """Simulate the final counts of a rule that stays true once it is true.

    Let successes and failures arrive as Poisson processes of rates p and 1 - p, whose order is
    that of the draws. Double the time until the rule holds, then halve the last stretch, each
    arrival falling in either half with equal chance, until one arrival is left in it.
    """
    before = np.zeros((2, size), dtype=np.int64)
    stretch = before.copy()
    going, time = np.arange(size), 1.0
    while len(going):
        if time > 1e17:
            raise too_extreme(p)
        before[:, going] += stretch[:, going]
        probabilities = np.broadcast_to(p, size)[going]
        stretch[:, going] = rng.poisson([probabilities * time, (1 - probabilities) * time])
        reached = before[:, going] + stretch[:, going]
        going = going[~(np.asarray(rule.should_stop(*reached)) & reached.any(axis=0))]
        time *= 2
    while len(going := np.flatnonzero(stretch.sum(axis=0) > 1)):
        half = rng.binomial(stretch[:, going], 0.5)
        reached = before[:, going] + half
        stops = np.asarray(rule.should_stop(*reached)) & reached.any(axis=0)
        before[:, going] = np.where(stops, before[:, going], reached)
        stretch[:, going] = np.where(stops, half, stretch[:, going] - half)
    return _finished(*(before + stretch))
