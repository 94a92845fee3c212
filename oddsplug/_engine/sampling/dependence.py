"""Checks that outcomes are independent and identically distributed.

Each check bets against that assumption: its stake is a likelihood ratio whose denominator is the
best i.i.d. fit. By Ville's inequality the stake passes 1/α with probability at most α, however
often it is looked at and whenever the run stops. A stream has two checks and then a third for its
batches, or the same two again for a whole record. At α / events for each event, on up to two
streams, false alarms stay below 8α.

They miss dependence at longer lags, a parameter shared by a batch if it bears on only a few of over
32 events, and dependence within a batch of counts unless it spreads them. The bound on false alarms
has one exception: a simulator that does not use `rng`, and truly gives one number of many digits in
every draw of a run.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._simulators.simulator import Simulator, range_of
from oddsplug._stats.block import Block, Summary
from oddsplug._stats.intervals import log_mixture_likelihood
from oddsplug._stats.shares.block import above_median
from oddsplug._util.typing import Array

_ALPHA = 1.2e-4
_MARK_GROWTH = 1.5
_MOST_MARKS = 90  # 1.5 ** 90 is beyond any count
_MARKS_IN_A_STRETCH = 8
_SHAPES = np.array([1, 4, 16])[:, None, None]
_MOST_EVENTS_WAGERED = 32
_SAMPLED = 1000  # shares from each stretch of a record, for their median


def _wagered(events: int) -> slice:
    return slice(None, None, math.ceil(events / _MOST_EVENTS_WAGERED))


class Adjacency(NamedTuple):
    """Counts for the serial check: successes after a success, and the first and last outcomes."""

    pairs: Array
    first: Array
    last: Array


class Dispersion(NamedTuple):
    """The bet that each batch has a rate of its own, on an even sample of the events.

    A batch's likelihood is beta-binomial around the rate of the earlier ones, for each of three
    spreads.
    """

    trials: int = 0
    successes: Array = np.zeros(1, dtype=np.int64)
    log_likelihoods: Array = np.zeros((len(_SHAPES), 1))

    def after(self, rows: Array, wins: Array) -> Dispersion:
        """Update the bet with each batch's trials, and its successes as (batch, event)."""
        rows, wins = rows[:, None], wins[:, _wagered(wins.shape[1])]
        trials, successes = self.trials + rows.cumsum(axis=0), self.successes + wins.cumsum(axis=0)
        earlier = successes - wins + 0.5, trials - rows - (successes - wins) + 0.5
        scale = np.where(trials == rows, 1, _SHAPES / np.minimum(*earlier))  # Jeffreys' at first
        a, b = earlier[0] * scale, earlier[1] * scale
        gained = (special.betaln(a + wins, b + rows - wins) - special.betaln(a, b)).sum(axis=1)
        return Dispersion(int(trials[-1, 0]), successes[-1], self.log_likelihoods + gained)


class History(NamedTuple):
    """The counts of all trials. `marks` holds the trials and successes at earlier times."""

    trials: int
    successes: Array
    adjacency: Adjacency
    marks: tuple[tuple[int, Array], ...]
    dispersion: Dispersion = Dispersion()

    @staticmethod
    def extended(
        history: History | None, blocks: Sequence[tuple[int, Array]], of_batches: bool
    ) -> History:
        """Add blocks, as their rows and summaries. `of_batches` says that one call made each."""
        rows = np.array([count for count, _ in blocks])
        new = Summary(*np.array([summary for _, summary in blocks]).swapaxes(0, 1))
        if history is None:
            none = 0 * new.first[0]
            history = History(0, none, Adjacency(none, new.first[0] > 0, none > 0), ())
        trials = history.trials + rows.cumsum()
        successes = history.successes + new.successes.cumsum(axis=0)
        marks = list(history.marks)
        ends = zip(trials[:-1].tolist(), successes[:-1], strict=True)
        for before, counts in (history.trials, history.successes), *ends:
            if before and (not marks or before >= _MARK_GROWTH * marks[-1][0]):
                marks.append((before, counts.copy()))
        pairs, first, last = history.adjacency
        across = np.vstack([last, new.last[:-1]]) & new.first
        adjacency = Adjacency(pairs + (new.pairs + across).sum(axis=0), first, new.last[-1] > 0)
        dispersion = history.dispersion
        dispersion = dispersion.after(rows, new.successes) if of_batches else dispersion
        return History(int(trials[-1]), successes[-1].copy(), adjacency, tuple(marks), dispersion)


def best_fit(successes: Array, failures: Array) -> Array:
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
    evidence = chain - best_fit(successes, failures)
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
        - best_fit(successes[event], total - successes[event])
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


def _shared_parameter(history: History) -> tuple[int, str] | None:
    trials, successes, log_likelihoods = history.dispersion
    mixture = np.logaddexp.reduce(log_likelihoods) - math.log(len(_SHAPES))
    evidence = mixture - best_fit(successes, trials - successes)
    if evidence.max() < math.log(len(evidence) / _ALPHA):
        return None
    return int(evidence.argmax()) * _wagered(len(history.successes)).step, (
        "vary more from batch to batch than chance allows, as when one random parameter serves a "
        "whole batch. Draw it for each row, as in rng.normal(rng.normal(0, 0.3, size), 1)"
    )


def dependence(history: History) -> dict[str, tuple[int, str]]:
    """Run the checks. Each one that fails gives its worst event, and what is wrong with it."""
    needed = math.log(len(history.successes) / _ALPHA)
    findings = {
        "correlation": _serial_correlation(history, needed),
        "drift": _drift(history, needed),
        "batches": _shared_parameter(history),
    }
    return {kind: finding for kind, finding in findings.items() if finding}


def _outcomes_of_record(simulator: Simulator) -> Iterable[Array]:
    stretches = (
        simulator.classify(stretch.draws, stretch.size).outcomes
        for stretch in simulator.source.in_full()
    )
    if (limits := range_of(simulator)) is None:
        return stretches
    shares = [values for values in stretches if len(values)]
    if not shares:
        return []
    sample = np.concatenate([values[:: len(values) // _SAMPLED + 1] for values in shares])
    return (above_median(values, sample, limits) for values in shares)


def record_history(simulator: Simulator) -> History | None:
    """The history of a whole recorded array, with evenly spaced marks."""
    history = None
    marks: list[tuple[int, Array]] = []
    for block in map(Block, _outcomes_of_record(simulator)):
        for start in range(0, block.rows, step := max(block.rows // _MARKS_IN_A_STRETCH, 1)):
            part = block.part(start, min(start + step, block.rows))
            marks += [(history.trials, history.successes)] if history else []
            history = History.extended(history, [(part.rows, part.summary)], of_batches=False)
    return history and history._replace(marks=tuple(marks[:: len(marks) // _MOST_MARKS + 1]))
