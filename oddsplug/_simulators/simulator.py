"""The simulator that every adapter returns."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from oddsplug import _checks
from oddsplug._labels import Axes, shape_of
from oddsplug._simulators.events import Classifier
from oddsplug._simulators.fingerprint import fingerprint
from oddsplug._simulators.sources import Drawn, Source
from oddsplug._typing import Array, Seed

_MOST_DISCARDED = 10**7
_REFILL = 2**14


class Trace(Protocol):
    """The stored posterior draws behind a simulator."""

    @property
    def shape(self) -> tuple[int, int]:
        """Chains and draws."""

    @property
    def marks(self) -> frozenset[str]:
        """Digests of its variables. Two traces that share one come from the same fit."""

    @property
    def decides_event(self) -> bool:
        """Whether a stored draw settles the event with no further randomness."""

    def count(self, stored: Array, repeats: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Simulate `repeats` times from each of these stored draws (flat indices).

        Returns the successes and the failures, a row for each stored draw.
        """

    def mcse(self, series: Array) -> Array:
        """The Monte Carlo error of the mean of each series, given as (chain, draw, event)."""


class Trials(NamedTuple):
    outcomes: Array
    kept: Array | None
    axes: Axes


class Simulator:
    """`sim(size, rng)` gives `size` i.i.d. trials, as booleans of shape `(size, *event_shape)`."""

    _draw_bytes: int | None = None
    _notes: tuple[str, ...] = ()
    _trace: Trace | None = None

    def __init__(self, source: Source, classifier: Classifier, name: str, model: Any) -> None:
        self._source, self._classifier, self._name, self._model = source, classifier, name, model

    def __repr__(self) -> str:
        pace = "one draw a call" if self._source.stepwise else "vectorised"
        return f"<oddsplug simulator: {self._name}, {pace}>"

    def __call__(self, size: int, rng: Seed = None) -> Array:
        size, generator = _checks.whole_number("size", size), np.random.default_rng(rng)
        parts: list[Array] = []
        found = barren = 0
        while found < size:
            drawn = self._source.draw(self._refill(size - found, barren), generator, math.inf)
            if drawn.error is not None:
                raise drawn.error
            if not drawn.size:
                raise ValueError(f"The recorded outcomes ran out after {found} of {size}.")
            outcomes, _, axes = self._classify(drawn)
            parts.append(outcomes)
            found += len(outcomes)
            barren = 0 if len(outcomes) else barren + drawn.size
            if barren > _MOST_DISCARDED:
                raise ValueError(
                    f"The condition `given` held in none of {barren:,} draws. Check it, or pass "
                    "this simulator to `estimate`, which works to a budget."
                )
        return np.concatenate(parts)[:size].reshape(size, *shape_of(axes))

    def _refill(self, missing: int, barren: int) -> int:
        return max(missing, min(barren, _REFILL))

    def _classify(self, drawn: Drawn) -> Trials:
        return Trials(*self._classifier(drawn.draws, drawn.size))

    def _identity(self) -> str:
        """Equal for two simulators built from the same code and values."""
        return fingerprint((self._model, self._classifier.functions))
