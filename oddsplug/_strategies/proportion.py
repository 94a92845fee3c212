"""An unbiased probability, to a tolerance or from a set number of trials."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from oddsplug import _checks
from oddsplug._formulas import proportion
from oddsplug._formulas.intervals import anytime_interval
from oddsplug._formulas.tolerance import Tolerance
from oddsplug._strategies.guaranteed import LARGEST_R, Probability
from oddsplug._strategies.procedure import smoothed_probability
from oddsplug._strategies.rules import BuiltInRule
from oddsplug._typing import Array

_CONFIDENCE = 0.95
_FINEST = 1e-15


def _tolerance(name: str, value: object) -> float | None:
    """0 says that the other tolerance alone counts, as in `numpy.isclose`."""
    if value is None or (value == 0 and not isinstance(value, bool)):
        return None
    if (tolerance := _checks.fraction(name, value)) < _FINEST:
        raise ValueError(f"`{name}` must be at least {_FINEST:g}, as no run is longer: {value!r}.")
    return tolerance


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Proportion(BuiltInRule):
    """Estimate the probability p without bias, to a tolerance or from a set number of trials.

    It stops at `r` successes and `r` failures, or at `most_draws` trials. For i.i.d. draws the
    estimate is exactly unbiased and the interval exact. With no argument it reads the whole of a
    finite record.

    Parameters
    ----------
    rtol, atol : float, optional
        For every p, the estimate is within max(atol, rtol * min(p, 1 - p)) of it, with probability
        `confidence`. With `atol` a run always ends, even if p is 0 or 1.
    confidence : float, default 0.95
    draws : int, optional
        The number of trials, or a cap beside another target. An event that meets the cap first has
        its estimate and interval, and a note says that it missed the target.
    rmse : float, optional
        In place of a tolerance, the root-mean-square error to guarantee, relative to the smaller of
        p and 1 - p.
    r : int, optional
        In place of either, the successes and the failures to wait for, at least 3.

    Attributes
    ----------
    r, most_draws : int or None
        The limits that follow. None is no limit.
    rmse_bound : float
        The relative error that is not exceeded at any p. NaN if there is a limit on the trials.

    Examples
    --------
    >>> Proportion(atol=0.01).most_draws, Proportion(rtol=0.1).r
    (9704, 423)
    """

    name: ClassVar[str] = "probability"
    quantity: ClassVar[str] = "probability"
    _interval_kind = "exact"
    _smallest_r: ClassVar[int] = 3
    rtol: float | None
    atol: float | None
    confidence: float
    draws: int | None
    r: int | None
    most_draws: int | None

    def __init__(
        self,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        confidence: float = _CONFIDENCE,
        draws: float | None = None,
        rmse: float | None = None,
        r: int | None = None,
    ) -> None:
        tolerant = rtol is not None or atol is not None
        rtol, atol = _tolerance("rtol", rtol), _tolerance("atol", atol)
        confidence = _checks.fraction("confidence", confidence)
        if tolerant + (rmse is not None) + (r is not None) > 1:
            raise TypeError(
                "The accuracy is set twice. Give a tolerance (`rtol`, `atol` or both), or `rmse`, "
                "or `r`. To cap any of them, add `draws`."
            )
        if tolerant and not (rtol or atol):
            raise ValueError("No run reaches a tolerance of 0. Give `rtol` or `atol` above 0.")
        if not tolerant and confidence != _CONFIDENCE:
            raise TypeError(
                "`confidence` goes with `rtol` or `atol`, so it would be ignored here. For an "
                f"interval at that level, call interval({confidence}) or pass `ci_prob`."
            )
        most = cap = None if draws is None else _checks.whole_number("draws", draws)
        if tolerant:
            r, needed = Tolerance(rtol or 0, atol or 0, 1 - confidence).limits()
            most = min(filter(None, [cap, needed]), default=None)
        elif rmse is not None:
            r = Probability(rmse=rmse).r
        elif r is not None:
            r = _checks.whole_number("r", r, self._smallest_r, LARGEST_R)
        fields = {"rtol": rtol, "atol": atol, "confidence": confidence, "draws": cap}
        vars(self).update(fields, r=r, most_draws=most)

    @classmethod
    def _restored(cls, **fields: Any) -> Proportion:
        """With the limits that it was stored with, however a later release would choose them."""
        strategy = cls.__new__(cls)
        vars(strategy).update({each.name: fields[each.name] for each in dataclasses.fields(cls)})
        return strategy

    def __repr__(self) -> str:
        shown = {"rtol": self.rtol, "atol": self.atol, "r": None if self._is_tolerant else self.r}
        shown |= {
            "confidence": self.confidence * (self.confidence != _CONFIDENCE),
            "draws": self.draws,
        }
        return f"Proportion({', '.join(f'{k}={value!r}' for k, value in shown.items() if value)})"

    @property
    def rmse_bound(self) -> float:
        return math.nan if self.most_draws or not self.r else Probability(r=self.r).rmse_bound

    @property
    def _is_tolerant(self) -> bool:
        return bool(self.rtol or self.atol)

    @property
    def _limits(self) -> tuple[float, float]:
        return self.r or math.inf, self.most_draws or math.inf

    @property
    def _reads_a_record(self) -> bool:
        return self.r is None and self.most_draws is None

    def _covers(self, other: Proportion) -> bool:
        """Whether it never stops before the other does, and so can go on from its counts."""
        (r, most), (other_r, other_most) = self._limits, other._limits
        return most >= other_most and (r >= other_r or 2 * r >= other_most)

    def should_stop(self, successes: Array, failures: Array) -> Array:
        r, most = map(float, self._limits)
        return np.asarray((np.minimum(successes, failures) >= r) | (successes + failures >= most))

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        p, q = smoothed_probability(successes, failures), smoothed_probability(failures, successes)
        value = proportion.estimate(successes, failures, self._limits[0])
        return value, np.sqrt(p * q / (successes + failures))

    def _interval(self, successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
        return proportion.interval(successes, failures, self._limits[0], alpha)

    def _least_draws(self) -> int:
        r, most = self._limits
        return 1 if self._reads_a_record else int(min(2 * r, most))

    def _needs(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        (r, most), trials = map(float, self._limits), successes + failures
        to_go = np.minimum(np.maximum((r - successes) / p, (r - failures) / (1 - p)), most - trials)
        to_go = np.clip(to_go, 0, _checks.LARGEST_COUNT)
        return trials / np.maximum(trials + to_go, 1), to_go

    def _missed(self, successes: Array, failures: Array) -> Array:
        """Where `draws` ended the run short of the target."""
        if self.draws is None or self.draws != self.most_draws or not (self.r or self._is_tolerant):
            return np.zeros(len(successes), dtype=bool)
        capped = np.asarray(np.minimum(successes, failures) < self._limits[0])
        if not self._is_tolerant:
            return capped
        tolerance = Tolerance(self.rtol or 0, self.atol or 0, 1 - self.confidence)
        ends = special.expit(self._interval(successes, failures, tolerance.alpha))
        errors = np.abs(ends - self.report(successes, failures)[0])
        return np.asarray(capped & (errors > tolerance.at(ends)).any(axis=0))

    def _promise(self) -> str:
        rarer = "the smaller of p and 1 - p"
        if self._is_tolerant:
            parts = [f"±{self.atol:g}"] if self.atol else []
            parts += [f"{100 * self.rtol:g}% of {rarer}"] if self.rtol else []
            within = " or ".join(parts) + ", whichever is larger" * (len(parts) > 1)
            target = f"with {100 * self.confidence:.10g}% confidence it is within {within}"
        elif self.r:
            bound = 100 * Probability(r=self.r).rmse_bound
            target = f"its root-mean-square error is below {bound:.3g}% of {rarer}"
        else:
            return (
                f"The probability is unbiased, from {self.draws:,} trials; its interval is exact."
            )
        if self.draws and self.draws == self.most_draws:
            target += f", unless it stops at {self.draws:,} trials"
        return f"The probability is unbiased and, whatever p is, {target}."

    def _moment(self, p: Array, of_error: bool) -> Array:
        def mean(rarer: float) -> float:
            successes, failures, chances = proportion.endings(*self._limits, rarer)
            if not of_error:
                return float(chances @ (successes + failures))
            return float(chances @ (self.report(successes, failures)[0] - rarer) ** 2)

        return np.asarray(np.vectorize(mean, otypes=[float])(np.minimum(p, 1 - p)))

    def _mean_draws(self, p: Array) -> Array:
        return self._moment(p, of_error=False)

    def _variance(self, p: Array, q: Array) -> Array:
        return np.asarray(self._moment(p, of_error=True) / p**2)

    def _variance_bound(self, p: Array, q: Array) -> Array:
        r, most = map(float, self._limits)
        return np.asarray((np.minimum(p, q) ** 2 / (r - 2) + p * q / most) / p**2)


class Visit(Proportion):
    """The trials at a point of a search. Their number depends on what they showed."""

    _interval_kind = "anytime"

    def _interval(self, successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
        return anytime_interval(successes, failures, alpha)

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        return successes / (successes + failures), super().report(successes, failures)[1]

    def _missed(self, successes: Array, failures: Array) -> Array:
        return np.zeros(len(successes), dtype=bool)

    def _promise(self) -> str:
        return "The search chose the number of trials, so the estimate may be a little biased."
