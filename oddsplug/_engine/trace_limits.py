"""Ending a run early when its trace, and not the simulation, limits the answer."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from oddsplug._engine.run import OutOfReach, Run
from oddsplug._engine.sampling.blocks import Streams
from oddsplug._engine.sampling.loop import Tally
from oddsplug._engine.sampling.stream import Stream
from oddsplug._engine.trace_analysis import TraceAnalysis, unmeasured
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.rules import FixedSize
from oddsplug._traces.error.sides import more_would_decide
from oddsplug._util.checks import LARGEST_COUNT
from oddsplug._util.labels import event_names
from oddsplug._util.typing import Array

_FIRST_LOOK = 256
_FAR_SCORE = 6  # a count is next to never so many standard deviations above its mean
# After so many draws for each stored one, the simulation's bound is far inside the trace's.
_DRAWS_FOR_EACH_STORED = 20
_FIRST_CHECK = 20_000
_LEAST_BUDGET_GIVEN_UP = 10**8  # a smaller one is soon spent, and buys a tighter bound


class ReachCheck:
    """Tells when a run waits only for outcomes that its trace shows to be too rare.

    It looks only once the run has gone a while with no sight of some outcome.
    """

    def __init__(self, run: Run, traces: TraceAnalysis) -> None:
        self._run, self._traces = run, traces
        dues = [
            max(
                _DRAWS_FOR_EACH_STORED * math.prod(simulator.shape),
                0 if simulator.settled else _FIRST_CHECK,
            )
            for simulator in traces.simulators
            if simulator and simulator.variables
        ]
        self._due = max(dues, default=math.inf)
        self._beyond_reach: list[Array] = []
        self._reason: str = OutOfReach.NO_STORED_DRAW

    def _most_outcomes(self, index: int, stream: Stream) -> Array:
        """The most successes and failures of each event that the rest of the budget may bring."""
        simulator, seen = self._traces.simulators[index], stream.counts(1)
        asked = simulator and simulator.variables and (simulator.settled or not np.all(seen))
        known = self._traces.known(index) if asked else None
        if known is None or known.contradicts(seen):
            return np.full((2, 1), LARGEST_COUNT)
        shares = known.means
        if known.route == "stored" or self._run.comparison:
            return np.where(shares > 0, LARGEST_COUNT, 0)
        if self._run.max_draws < _LEAST_BUDGET_GIVEN_UP:
            return np.full((2, 1), LARGEST_COUNT)
        self._reason, mean = OutOfReach.BUDGET_TOO_SMALL, shares * self._run.max_draws
        return np.asarray(seen + mean + _FAR_SCORE * (np.sqrt(mean) + (mean > 0)))

    def _look(self, streams: Streams) -> None:
        most = [self._most_outcomes(*pair) for pair in enumerate(streams)]
        (successes, failures), (other_successes, other_failures) = most[0], most[-1]
        if (comparison := self._run.comparison) and comparison.of_odds:
            successes = np.minimum(successes, other_failures)
            failures = np.minimum(other_successes, failures)
        elif comparison:
            failures = other_successes
        self._beyond_reach = [~p._can_finish(successes, failures) for p in self._run.strategies]

    def __call__(self, streams: Streams, tally: Tally) -> str | None:
        """The reason to stop, if there is one."""
        if streams[0].cursor.position < self._due:
            return None
        if not self._beyond_reach:
            self._look(streams)
            self._due = 0 if any(beyond.any() for beyond in self._beyond_reach) else math.inf
        parts = zip(tally.strategies, tally.base, self._beyond_reach, strict=True)
        ended = all(
            (strategy._complete(counts) | beyond).all() for strategy, counts, beyond in parts
        )
        return self._reason if ended else None


def notice_of_limit(run: Run) -> str:
    """Text for a run that waits for an outcome which its simulated trace has never given.

    It cannot be ended for that, as the outcome may yet come.
    """
    none, plenty = np.zeros(1, dtype=np.int64), np.full(1, LARGEST_COUNT)
    ends_anyway = all(
        strategy._can_finish(none, plenty).all() and strategy._can_finish(plenty, none).all()
        for strategy in run.strategies
    )
    if ends_anyway and not run.decides_on_a_trace:
        return ""
    for index, stream in enumerate(run.streams):
        stored = stream.info.stored
        if stream.by_draw is None or stored < 2 or stream.trials < _DRAWS_FOR_EACH_STORED * stored:
            continue
        successes, failures = stream.counts(run.events)
        if len(unseen := np.flatnonzero((successes == 0) | (failures == 0))):
            name = f" [{event_names(run.axes)[unseen[0]]}]" if run.axes else ""
            how = "always" if successes[unseen[0]] else "never"
            fix = "draws=100_000" if run.comparison else "the strategy Proportion(atol=1e-3)"
            return (
                f"{run.whose(index)}The event{name} has {how} happened in {stream.trials:,} "
                f"trials. The trace of {stored:,} draws now limits the bound, and unless the other "
                f"outcome comes, this run goes on to max_draws={run.max_draws:,} and gains "
                f"nothing. For a run that ends, pass {fix}."
            )
    return ""


def with_next_look(run: Run) -> tuple[BaseStrategy, ...]:
    """A threshold on a trace pauses each time its trials double, for `reviewed` to judge it."""

    def pausing(strategy: BaseStrategy, counts: Array) -> BaseStrategy:
        if not run.from_trace or not strategy._level:
            return strategy
        trials = np.add(*strategy._totals(counts))[~strategy._complete(counts)].max(initial=0)
        return FixedSize(max(1 << int(trials).bit_length(), _FIRST_LOOK))

    return tuple(map(pausing, run.strategies, run.counts))


def _reopened(run: Run) -> Run | None:
    """The measured run, set to go on wherever more trials could settle a threshold."""
    for place, (strategy, counts) in enumerate(zip(run.strategies, run.counts, strict=True)):
        if run.trace_summaries and strategy._level:
            threshold, confidence = strategy._level.probability, strategy._level.confidence
            successes, failures = strategy._totals(counts)
            going = more_would_decide(
                run.trace_summaries[0], successes, failures, threshold, 1 - confidence
            )
            if going.any():
                again = strategy._reopened(counts, going)
                changed = (*run.counts[:place], again, *run.counts[place + 1 :])
                return dataclasses.replace(unmeasured(run), counts=changed)
    return None


def reviewed(run: Run, traces: TraceAnalysis) -> tuple[Run, bool]:
    """A run whose loop has ended, and whether it should go on to settle a threshold on a trace."""
    if not run.decides_on_a_trace or run.stop not in (
        "complete",
        OutOfReach.NO_STORED_DRAW,
        OutOfReach.BUDGET_TOO_SMALL,
    ):
        return run, False
    run = traces.measured(run)
    going = None if run.is_exact else _reopened(run)
    return going or run, going is not None
