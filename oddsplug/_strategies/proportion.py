"""An unbiased probability, to a tolerance or from a set number of trials."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
from scipy import special

from oddsplug._stats import proportion
from oddsplug._stats.intervals import anytime_interval
from oddsplug._stats.proportion import Tolerance
from oddsplug._strategies.base import BaseStrategy, smoothed_probability, too_many_trials
from oddsplug._strategies.counting import NEVER
from oddsplug._strategies.guaranteed import LARGEST_R, Probability
from oddsplug._strategies.stopping import (
    StoppingRule,
    counts_at_first_passage,
    counts_at_fixed_size,
)
from oddsplug._util import checks
from oddsplug._util.typing import Array

_CONFIDENCE = 0.95
_FINEST = 1e-15


def _tolerance(name: str, value: object) -> float | None:
    """Check a tolerance. It may be 0, so that only the other counts, as in `numpy.isclose`."""
    if value is None or (value == 0 and not isinstance(value, bool)):
        return None
    if (tolerance := checks.fraction(name, value)) < _FINEST:
        raise ValueError(f"`{name}` must be at least {_FINEST:g}, as no run is longer: {value!r}.")
    return tolerance


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Proportion(StoppingRule):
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
        The least probability that the tolerance is met.
    draws : int, optional
        The number of trials. With another target, the run stops at that target or after `draws`
        trials. In that case it still has an estimate, and a note says that it missed the target.
    rmse : float, optional
        In place of a tolerance, the root-mean-square error to guarantee, relative to the smaller of
        p and 1 - p.
    r : int, optional
        In place of either, the successes and the failures to wait for, at least 3.

    Attributes
    ----------
    r, most_draws : int or None
        The limits that the arguments imply. None is no limit.
    rmse_bound : float
        The relative error that is not exceeded at any p. NaN if there is a limit on the trials.

    See Also
    --------
    Odds, LogOdds : For the odds, with a bound on the root-mean-square error.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.Proportion(atol=0.01).most_draws, op.Proportion(rtol=0.1).r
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
        confidence = checks.fraction("confidence", confidence)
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
        most = cap = None if draws is None else checks.whole_number("draws", draws)
        if tolerant:
            r, needed = Tolerance(rtol or 0, atol or 0, 1 - confidence).limits()
            most = min(filter(None, [cap, needed]), default=None)
        elif rmse is not None:
            r = Probability(rmse=rmse).r
        elif r is not None:
            r = checks.whole_number("r", r, self._smallest_r, LARGEST_R)
        fields = {"rtol": rtol, "atol": atol, "confidence": confidence, "draws": cap}
        vars(self).update(fields, r=r, most_draws=most)

    @classmethod
    def _restored(cls, **fields: Any) -> Proportion:
        """Rebuild it with its stored limits, even if a later release would choose others."""
        strategy = cls.__new__(cls)
        vars(strategy).update({field.name: fields[field.name] for field in dataclasses.fields(cls)})
        return strategy

    def __repr__(self) -> str:
        shown = {"rtol": self.rtol, "atol": self.atol, "r": None if self._is_tolerant else self.r}
        if self.confidence != _CONFIDENCE:
            shown["confidence"] = self.confidence
        shown["draws"] = self.draws
        return f"Proportion({', '.join(f'{k}={value!r}' for k, value in shown.items() if value)})"

    @property
    def rmse_bound(self) -> float:
        return math.nan if self.most_draws or not self.r else Probability._rmse_bound_at(self.r)

    @property
    def _is_tolerant(self) -> bool:
        return bool(self.rtol or self.atol)

    @property
    def _limits(self) -> tuple[float, float]:
        return self.r or math.inf, self.most_draws or math.inf

    @property
    def _reads_a_record(self) -> bool:
        return not (self.r or self.draws or self._is_tolerant)

    @property
    def _guarantee(self) -> float:
        return self.rmse_bound

    @property
    def _least_trials(self) -> int:
        r, most = self._limits
        return 1 if self._reads_a_record else int(min(2 * r, most))

    @property
    def _most_trials(self) -> int | None:
        return self.most_draws

    @property
    def _cap(self) -> int | None:
        return self.draws

    def _check_source(self, bound: float, recorded: bool) -> None:
        if self.r and not self.most_draws and self.r / bound > checks.LARGEST_COUNT:
            raise too_many_trials(self, bound)
        if self._reads_a_record and not recorded:
            raise ValueError(
                "Proportion() reads the whole of a record, but this simulator has no end. Say when "
                "to stop, as in Proportion(draws=1000) or Proportion(atol=0.01)."
            )

    def _at_end_of_record(self, trials: int) -> BaseStrategy:
        if self._reads_a_record and trials:
            return self._restored(**vars(self) | {"most_draws": trials})
        return self

    def _for_resuming(self, counts: Array) -> BaseStrategy:
        return Proportion() if self._reads_a_record else self

    def _at_rmse(self, rmse: float) -> BaseStrategy:
        return Proportion(rmse=rmse, draws=self.draws if self.r else None)

    def _continuing(
        self, stored: BaseStrategy, counts: Array, tighten: bool
    ) -> BaseStrategy | None:
        # `resume` takes no tolerance, so a new call is the way to a finer one.
        tighten |= self._is_tolerant or math.isnan(self.rmse_bound)
        return super()._continuing(stored, counts, tighten)

    def _outlasts(self, other: BaseStrategy) -> bool:
        if not isinstance(other, Proportion):
            return False
        (r, most), (other_r, other_most) = self._limits, other._limits
        return most >= other_most and (r >= other_r or 2 * r >= other_most)

    def should_stop(self, successes: Array, failures: Array) -> Array:
        r, most = map(float, self._limits)
        return np.asarray((np.minimum(successes, failures) >= r) | (successes + failures >= most))

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        p, q = smoothed_probability(successes, failures), smoothed_probability(failures, successes)
        value = proportion.estimate(successes, failures, self._limits[0])
        return value, np.sqrt(p * q / (successes + failures))

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        return proportion.interval(*self._totals(counts), self._limits[0], alpha)

    def _complete(self, counts: Array) -> Array:
        """Apply the rule afresh, so that a finer target can go on from stopped counts."""
        return self.should_stop(*self._totals(counts))

    def _can_finish(self, successes: Array, failures: Array) -> Array:
        return self.should_stop(successes, failures)

    def _slack(self, counts: Array) -> tuple[Array, Array]:
        """How many successes and failures can be counted at once, with no chance of a stop."""
        successes, failures = self._totals(counts)
        r, most = (int(min(limit, NEVER)) for limit in self._limits)
        half, done = (most - successes - failures + 1) // 2, self._complete(counts)
        for_successes = np.where(successes <= failures, np.minimum(r - successes, half), half)
        for_failures = np.where(successes > failures, np.minimum(r - failures, half), half)
        return np.where(done, NEVER, for_successes), np.where(done, NEVER, for_failures)

    def _work_left(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array] | None:
        if self._reads_a_record:
            return None
        (r, most), trials = map(float, self._limits), successes + failures
        to_go = np.minimum(np.maximum((r - successes) / p, (r - failures) / (1 - p)), most - trials)
        to_go = np.clip(to_go, 0, checks.LARGEST_COUNT)
        return trials / np.maximum(trials + to_go, 1), to_go

    def _missed_target(self, counts: Array) -> Array:
        successes, failures = self._totals(counts)
        if self.draws is None or self.draws != self.most_draws or not (self.r or self._is_tolerant):
            return np.zeros(len(successes), dtype=bool)
        capped = np.asarray(np.minimum(successes, failures) < self._limits[0])
        if not self._is_tolerant:
            return capped
        tolerance = Tolerance(self.rtol or 0, self.atol or 0, 1 - self.confidence)
        ends = special.expit(self._interval(counts, tolerance.alpha))
        errors = np.abs(ends - self.report(successes, failures)[0])
        return np.asarray(capped & (errors > tolerance.at(ends)).any(axis=0))

    def _floor_note(self, counts: Array) -> str:
        if not (self.rtol and self.atol and self.r) or self.draws == self.most_draws:
            return ""
        if not (self._complete(counts) & (np.minimum(*self._totals(counts)) < self.r)).any():
            return ""
        return (
            f"An outcome is so rare that the run met the absolute tolerance of ±{self.atol:g}, "
            f"and not {100 * self.rtol:g}%. To go further, pass Proportion(rtol={self.rtol:g}, "
            f"atol={self.atol / 100:g}), with the same `checkpoint` to keep these draws."
        )

    def _promise(self, alone: bool) -> str:
        if not (alone or self.rtol or math.isnan(self.rmse_bound)):
            return ""  # `rmse_bound` says it all
        rarer = "the smaller of p and 1 - p"
        if self._is_tolerant:
            parts = [f"±{self.atol:g}"] if self.atol else []
            parts += [f"{100 * self.rtol:g}% of {rarer}"] if self.rtol else []
            within = " or ".join(parts)
            if len(parts) > 1:
                within += ", whichever is larger"
            target = f"with {100 * self.confidence:.10g}% confidence it is within {within}"
        elif self.r:
            bound = 100 * Probability(r=self.r).rmse_bound
            target = f"its root-mean-square error is below {bound:.3g}% of {rarer}"
        else:
            return (
                f"The probability is unbiased, from {self.most_draws:,} trials; its interval is "
                "exact."
            )
        if self.draws and self.draws == self.most_draws:
            target += f", unless it stops at {self.draws:,} trials"
        return f"The probability is unbiased and, whatever p is, {target}."

    def _moment(self, p: Array, of_error: bool) -> Array:
        def mean(rarer: float) -> float:
            successes, failures, probabilities = proportion.endings(*self._limits, rarer)
            if not of_error:
                return float(probabilities @ (successes + failures))
            return float(probabilities @ (self.report(successes, failures)[0] - rarer) ** 2)

        return np.asarray(np.vectorize(mean, otypes=[float])(np.minimum(p, 1 - p)))

    def _simulate_counts(self, p: float | Array, runs: int, rng: np.random.Generator) -> Array:
        self._check_has_end()
        if self.r is None and self.most_draws is not None:
            return counts_at_fixed_size(self.most_draws, p, runs, rng)
        return counts_at_first_passage(self, p, runs, rng)

    def _check_has_end(self) -> None:
        if self._reads_a_record:
            raise ValueError(
                "Proportion() stops only when its record does. Give its length as `draws`."
            )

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

    @property
    def _least_trials(self) -> int:
        return 1

    @property
    def _cap(self) -> None:
        return None

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        return anytime_interval(*self._totals(counts), alpha)

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        return successes / (successes + failures), super().report(successes, failures)[1]

    def _missed_target(self, counts: Array) -> Array:
        return np.zeros(counts.shape[1], dtype=bool)

    def _promise(self, alone: bool) -> str:
        return "The search chose the number of trials, so the estimate may be a little biased."
