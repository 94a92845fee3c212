"""What every posterior offers, and the credible intervals that follow from it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._stats.scales import Scale
from oddsplug._util.typing import Array

_GOLDEN = (math.sqrt(5) - 1) / 2


class Posterior(Protocol):
    """One distribution for each event. Events lie along the last axis of every array."""

    def quantile(self, scale: Scale, prob: ArrayLike) -> Array: ...

    def moments(self, scale: Scale, power: int = 1) -> tuple[Array, Array]:
        """The mean and SD, inf where they do not exist. Power -1 asks about the reciprocal."""


class Prior(ABC):
    """A prior for p."""

    @property
    @abstractmethod
    def _name(self) -> str: ...

    @abstractmethod
    def _update(self, successes: Array, failures: Array) -> Posterior: ...

    def _distribution_of_p(self) -> Posterior | None:
        """The prior itself, as one event's posterior. None unless it is known to be proper."""
        return self._update(np.zeros(1), np.zeros(1))


def _shortest_tail(posterior: Posterior, scale: Scale, prob: float) -> Array:
    """The lower tail that makes the interval shortest on this scale, by golden-section search."""
    room = 1 - prob

    def width(tail: Array) -> Array:
        ends = posterior.quantile(scale, np.stack([tail, np.minimum(tail + prob, 1)]))
        with np.errstate(invalid="ignore"):
            return np.asarray(np.nan_to_num(ends[1] - ends[0], nan=np.inf, posinf=np.inf))

    low = np.zeros_like(posterior.quantile(scale, [0.5]))
    high = low + room
    best = low + _GOLDEN * room
    shortest = width(best)
    for _ in range(32):
        trial = low + high - best
        trial_width = width(trial)
        better = trial_width < shortest
        best, worse = np.where(better, trial, best), np.where(better, best, trial)
        shortest = np.minimum(shortest, trial_width)
        low, high = np.where(worse < best, worse, low), np.where(worse < best, high, worse)
    for edge in (np.zeros_like(best), np.full_like(best, room)):  # a density may peak at an end
        edge_width = width(edge)
        best = np.where(edge_width <= shortest * (1 + 1e-12), edge, best)
        shortest = np.minimum(shortest, edge_width)
    return best


def credible_interval(
    posterior: Posterior, scale: Scale, prob: float, kind: str
) -> tuple[Array, Array]:
    """The equal-tailed ("eti") or the shortest ("hdi") interval."""
    tail = np.array([(1 - prob) / 2]) if kind == "eti" else _shortest_tail(posterior, scale, prob)
    low, high = posterior.quantile(scale, np.stack([tail, np.minimum(tail + prob, 1)]))
    return low, high
