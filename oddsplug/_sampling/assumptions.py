"""Checks that outcomes are independent and identically distributed.

Each check bets against that assumption: its stake is a likelihood ratio whose denominator is the
best i.i.d. fit. By Ville's inequality the stake passes 1/α with probability at most α, however
often it is looked at and whenever the run stops. Two checks, at α / events for each event, on up
to two simulators, keep false alarms below 4α.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._formulas.intervals import log_mixture_likelihood
from oddsplug._sampling.batch import Adjacency
from oddsplug._strategies.block import Block
from oddsplug._typing import Array

_ALPHA = 2e-4
_MARK_GROWTH = 1.5
_MOST_MARKS = 90  # 1.5 ** 90 is beyond any count
_REPLAY_NATS = 20.0


class History(NamedTuple):
    """The counts of all trials. `marks` holds the trials and successes at earlier times."""

    trials: int
    successes: Array
    adjacency: Adjacency
    marks: tuple[tuple[int, Array], ...]

    @staticmethod
    def extended(history: History | None, block: Block, adjacency: Adjacency) -> History:
        if history is None:
            return History(block.rows, block.successes, adjacency, ())
        trials, successes, (pairs, first, last), marks = history
        if not marks or trials >= _MARK_GROWTH * marks[-1][0]:
            marks = (*marks, (trials, successes))
        pairs = pairs + adjacency.pairs + (last & adjacency.first)
        joined = Adjacency(pairs, first, adjacency.last)
        return History(trials + block.rows, successes + block.successes, joined, marks)


def _best_fit(successes: Array, failures: Array) -> Array:
    trials = np.maximum(successes + failures, 1)
    return np.asarray(
        special.xlogy(successes, successes / trials) + special.xlogy(failures, failures / trials)
    )


def _serial_correlation(history: History, needed: float) -> tuple[int, str] | None:
    """A Markov chain against the i.i.d. fit, for the trials after the first."""
    repeats, first, last = history.adjacency
    successes = history.successes - first
    failures = history.trials - 1 - successes
    after_success = repeats, history.successes - last - repeats
    after_failure = successes - repeats, failures - after_success[1]
    chain = log_mixture_likelihood(*after_success) + log_mixture_likelihood(*after_failure)
    evidence = chain - _best_fit(successes, failures)
    event = int(evidence.argmax())
    if evidence[event] < needed:
        return None
    rates = [s[event] / max(s[event] + f[event], 1) for s, f in (after_success, after_failure)]
    return event, (
        f"show serial correlation: a success follows {rates[0]:.3g} of the successes but "
        f"{rates[1]:.3g} of the failures. Start each draw afresh, with no state left by the last"
    )


def _drift(history: History, needed: float) -> tuple[int, str] | None:
    """One rate before a mark and another after it, against the i.i.d. fit."""
    if not history.marks:
        return None
    needed += math.log(_MOST_MARKS)
    total, successes = history.trials, history.successes
    before = np.array([trials for trials, _ in history.marks])
    early = np.array([counts for _, counts in history.marks])
    # Pearson's statistic is cheap and bounds the evidence, so few cells need the exact figure.
    p, share = successes / total, (before / total)[:, None]
    spread = total * share * (1 - share) * p * (1 - p)
    mark, event = np.nonzero((early - share * successes) ** 2 > needed * spread)
    if not len(mark):
        return None
    first, second = early[mark, event], successes[event] - early[mark, event]
    evidence = (
        log_mixture_likelihood(first, before[mark] - first)
        + log_mixture_likelihood(second, total - before[mark] - second)
        - _best_fit(successes[event], total - successes[event])
    )
    best = int(evidence.argmax())
    if evidence[best] < needed:
        return None
    trials = int(before[mark[best]])
    return int(event[best]), (
        f"drift: the success rate was {first[best] / trials:.3g} in the first {trials:,} trials "
        f"and {second[best] / (total - trials):.3g} after them. Remove any state, warm-up or "
        "ordering from the simulator"
    )


def dependence(history: History) -> dict[str, tuple[int, str]]:
    """For each check that fails: the worst event, and what its outcomes do."""
    needed = math.log(len(history.successes) / _ALPHA)
    found = {"correlation": _serial_correlation(history, needed), "drift": _drift(history, needed)}
    return {kind: finding for kind, finding in found.items() if finding}


class ReplayWatch:
    """Notices when every batch begins like the one before, as after a reseeding.

    A match is worth the improbability of the matched outcomes at their most likely p, so honest
    batches collect 20 nats with probability below e⁻²⁰. One mismatch ends the watch.
    """

    def __init__(self) -> None:
        self.watching, self.replays = True, False
        self._previous: Array | None = None
        self._nats = 0.0

    def see(self, batch_start: Array) -> None:
        previous = self._previous
        if previous is not None and previous.shape[1] == batch_start.shape[1]:
            rows = min(len(previous), len(batch_start))
            if previous[:rows].tobytes() != batch_start[:rows].tobytes():
                self.watching, self._previous = False, None
                return
            if previous[:rows].any():
                matched = Block(previous[:rows])
                self._nats -= _best_fit(matched.successes, matched.failures).min()
                self.replays = self._nats > _REPLAY_NATS
                self.watching = not self.replays
        self._previous = batch_start.copy()
