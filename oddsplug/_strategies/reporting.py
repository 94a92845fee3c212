"""What the tables and the text ask of a strategy: figures from its counts, and their promise."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from oddsplug._stats.bayes.posterior import Posterior, Prior
from oddsplug._stats.intervals import anytime_interval
from oddsplug._stats.scales import Scale
from oddsplug._strategies.counting import Counting
from oddsplug._util.typing import Array


class Level(NamedTuple):
    """The probability about which a strategy decides, and the confidence of its decision."""

    probability: float
    confidence: float


class Reporting(Counting):
    name: ClassVar[str]
    _interval_kind: ClassVar[str] = "anytime"

    @property
    @abstractmethod
    def _scale(self) -> Scale: ...

    @abstractmethod
    def _point(self, counts: Array) -> tuple[Array, Array]:
        """The estimate and its standard error, for finished events."""

    @abstractmethod
    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        """The interval in log odds, for finished events."""

    def _anytime_interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        """The interval in log odds, for unfinished events."""
        return anytime_interval(*self._totals(counts), alpha)

    def _usual_figures(self, counts: Array, alpha: float) -> tuple[Array, Array, Array] | None:
        """For shares, their mean, its standard error and the t interval, finished or not."""
        return None

    def _posterior(self, prior: Prior, counts: Array) -> Posterior:
        return prior._update(*self._totals(counts))

    def _is_above(self, counts: Array, threshold: float) -> Array:
        """On which side each event's draws lie."""
        successes, failures = self._totals(counts)
        return np.asarray(successes > threshold * (successes + failures))

    def _centre(self, counts: Array) -> Array:
        """A finite guess at the log odds, about which a trace's error widens the interval."""
        successes, failures = self._totals(counts)
        return np.asarray(np.log((successes + 0.5) / (failures + 0.5)))

    @property
    def _guarantee(self) -> float:
        """The bound on the RMSE at every p, or NaN if there is none."""
        return math.nan

    @property
    def _level(self) -> Level | None:
        """The level that it decides about, or None if it makes an estimate."""
        return None

    def _promise(self, alone: bool) -> str:
        """What it guarantees, in words. `alone` says that the run has no other strategy."""
        return ""

    def _missed_target(self, counts: Array) -> Array:
        """The events that `_cap` ended short of the accuracy that was asked for."""
        return np.zeros(counts.shape[1], dtype=bool)

    def _floor_note(self, counts: Array) -> str:
        """A note, if an absolute tolerance ended some event before a relative one did."""
        return ""

    @property
    def _prior_parameters(self) -> tuple[float, float] | None:
        """Those of the beta prior under which its estimate and interval are a posterior's."""
        return None

    def _reopened(self, counts: Array, events: Array) -> Array:
        """The counts with these events unfinished again. Only a strategy with a `_level` can."""
        raise NotImplementedError
