"""A strategy, put together from counting.py, reporting.py and storage.py."""

from __future__ import annotations

import numpy as np

from oddsplug._stats.block import Block
from oddsplug._strategies.counting import Limits
from oddsplug._strategies.storage import Storage
from oddsplug._util.typing import Array

_CELLS_AT_ONCE = 2**20
_MOST_SIMULATED_TRIALS = 10**9


class BaseStrategy(Storage, Limits):
    """A whole strategy. Beside its parts, it says how a stored run goes on, and can be calibrated.

    The methods are private because the built-in strategies are public classes.
    """

    # Going on from a stored run

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        """The strategy under which a stored run goes on when this one is asked for, if any can."""
        if self._is_same_as(stored):
            return self
        return self if tighten and self._outlasts(stored) else None

    def _counts_from(self, stored: BaseStrategy, counts: Array) -> Array:
        """Its own counts, from those of a strategy that it is `_continuing`."""
        return counts

    def _outlasts(self, other: BaseStrategy) -> bool:
        """Whether it never stops before the other does, and so can go on from its counts."""
        return False

    def _at_rmse(self, rmse: float) -> BaseStrategy | None:
        """The same kind of strategy at another accuracy, if it has a guarantee."""
        return None

    def _at_end_of_record(self, trials: int) -> BaseStrategy:
        """What it becomes once a record has run out after so many trials."""
        return self

    def _for_resuming(self, counts: Array) -> BaseStrategy:
        """What it is when a stored run goes on, perhaps with a longer record."""
        return self

    # Calibration

    @property
    def _legs(self) -> tuple[int, int] | None:
        """The successes that end leg 1 and the failures that end leg 2, if it has legs."""
        return None

    def _simulate_counts(self, p: float | Array, runs: int, rng: np.random.Generator) -> Array:
        """The counts of finished runs at a known p, or one p for each. Each run is a column."""
        counts, trials = self._start(runs), 0
        while len(going := np.flatnonzero(~self._complete(counts))):
            if trials > _MOST_SIMULATED_TRIALS:
                raise ValueError(f"{self!r} did not stop in {trials:,} draws at p = {np.min(p):g}.")
            rows = max(1, min(16 + trials // 4, _CELLS_AT_ONCE // len(going)))
            block = Block(rng.random((rows, len(going))) < np.broadcast_to(p, runs)[going])
            counts[:, going] = self._advance(counts[:, going], block)[0]
            trials += rows
        return counts


def too_extreme(p: float | Array) -> ValueError:
    """For runs that are too long to count. An array of p was drawn from a distribution."""
    if np.ndim(p) == 0:
        return ValueError(
            f"At p = {p:g} a run takes too many draws to count. Use a less extreme p."
        )
    return ValueError(
        f"The distribution gave a p within {np.minimum(p, 1 - p).min():.2g} of 0 or 1, where a run "
        "takes too many draws to count. Use one that keeps further away, such as "
        "scipy.stats.loguniform(1e-9, 0.5), or a strategy with a limit, such as FixedSize."
    )


def smoothed_probability(successes: Array, failures: Array) -> Array:
    """A guess at p that is never 0 or 1."""
    guess: Array = (successes + 0.5) / (successes + failures + 1)
    return guess


def too_many_trials(strategy: BaseStrategy, bound: float) -> ValueError:
    return ValueError(
        f"With a bound of {bound:.3g} or less, {strategy!r} needs more trials than the 9e+15 "
        "that can be counted. Ask for less accuracy. Or multiply the draws and the bound by a "
        "constant, such as 1 / bound, and divide the probability by it."
    )
