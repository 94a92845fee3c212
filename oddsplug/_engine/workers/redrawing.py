"""Making some of the threads' draws again on one thread, to see whether they disturb each other.

A simulator with randomness of its own also gives other outcomes the second time. But it is then as
likely that a third time differs from the second, and that ends the check.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import monotonic

import numpy as np

from oddsplug._engine.sampling.batch import Batch, Request, fetch
from oddsplug._engine.workers.turns import Turns
from oddsplug._simulators.simulator import Simulator
from oddsplug._util.typing import Array

# The check may take so long, and twice as long for each draw that has differed.
_LEAST_SECONDS, _LEAST_WAIT_SECONDS, _SHARE_OF_TIME = 0.1, 0.3, 0.02
_DIFFERENCES_THAT_PROVE = 14  # chance gives so many in under 1 run in 16,000
_DISCARDED = 2
_TASKS_REMEMBERED, _DRAWS_REMEMBERED = 16, 100_000


def _outcomes(simulator: Simulator, batches: Sequence[Batch]) -> Array:
    """A row for each draw. A source of counts has no single draws, and gets one row in all."""
    if simulator.source.counted:
        rows = sum(batch.block.rows for batch in batches)
        return np.array([[rows, sum(batch.block.successes[0] for batch in batches)]])
    parts = []
    for batch in batches:
        wins, draws = batch.block.wins, batch.end.position - batch.begin.position
        parts.append(part := np.full((draws, wins.shape[1]), _DISCARDED, dtype=np.int8))
        part[slice(None) if batch.kept is None else batch.kept] = wins
    return np.concatenate(parts)


def _drawn_again(simulator: Simulator, request: Request, batch: Batch) -> Array:
    request, cursor, batches = request._replace(limit=batch.end.position), batch.begin, []
    while cursor.position < request.limit:
        again, error = fetch(simulator, request, cursor, math.inf)
        if error is not None:
            raise error
        assert again is not None
        batches.append(again)
        cursor = again.end
    return _outcomes(simulator, batches)


class Redrawing:
    """The evidence of one process's threads, over a call."""

    def __init__(self, turns: Turns) -> None:
        self._turns, self._began, self._seconds = turns, monotonic(), 0.0
        self._differences, self._is_repeatable = 0, True
        self._waited = self._last_ended = 0.0  # the first is for the other threads to stop
        self._remembered: list[tuple[Simulator, Request, Sequence[Batch]]] = []
        self._kept_disturbed_draws = False

    @property
    def shows_interference(self) -> bool:
        return self._kept_disturbed_draws or self._differences >= _DIFFERENCES_THAT_PROVE

    def _has_time(self, spent: float, least: float) -> bool:
        allowed = least + _SHARE_OF_TIME * (monotonic() - self._began)
        return bool(spent < allowed * 2**self._differences)

    def _is_worth(self, seconds: float) -> bool:
        if not self._is_repeatable or self.shows_interference:
            return False
        return self._has_time(self._seconds + seconds, _LEAST_SECONDS)

    def _compare(self, simulator: Simulator, request: Request, batch: Batch) -> None:
        first, second = _outcomes(simulator, [batch]), _drawn_again(simulator, request, batch)
        if first.shape != second.shape or np.array_equal(first, second):
            return  # the coordinator reports a changing shape
        if np.array_equal(second, _drawn_again(simulator, request, batch)):
            self._differences += int((first != second).any(axis=1).sum())
        else:
            self._is_repeatable = False

    def check(
        self, simulator: Simulator, request: Request, batches: Sequence[Batch], seconds: float
    ) -> None:
        """Draw again as many as there is time for. Making the batches took so many `seconds`."""
        if not batches or not simulator.source.seeded:
            return
        each, began = seconds / len(batches), monotonic()
        if not self._has_time(self._waited, _LEAST_WAIT_SECONDS) or not self._is_worth(each):
            return
        with self._turns.alone():
            # Threads that come one after another have shared one wait.
            self._waited += monotonic() - max(began, self._last_ended)
            for batch in batches:
                if not self._is_worth(each):
                    break
                start = monotonic()
                self._compare(simulator, request, batch)
                self._seconds += monotonic() - start
            self._last_ended = monotonic()

    def remember(self, simulator: Simulator, request: Request, batches: Sequence[Batch]) -> None:
        """Keep the first draws that were made beside other threads, with no change seen."""
        if not batches or not simulator.source.seeded:
            return
        is_early = batches[-1].end.position <= _DRAWS_REMEMBERED
        if is_early and len(self._remembered) < _TASKS_REMEMBERED:
            self._remembered.append((simulator, request, batches))

    def check_remembered(self) -> None:
        """For when the threads have come to take turns, upon which one difference is proof.

        An object that keeps changing may have ended an earlier task just as it began it.
        """
        if not self._remembered:
            return
        with self._turns.alone():
            differences_before = self._differences
            for simulator, request, batches in self._remembered:
                for batch in batches:
                    if self._is_repeatable:
                        self._compare(simulator, request, batch)
            if self._is_repeatable and self._differences > differences_before:
                self._kept_disturbed_draws = True
            self._remembered.clear()
