"""Strategies that stop on the counts so far."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from oddsplug import _checks
from oddsplug._bayes.beta import Beta, as_beta
from oddsplug._formulas import intervals
from oddsplug._formulas.beta import log_odds_quantile, log_odds_variance
from oddsplug._typing import Array


@runtime_checkable
class Strategy(Protocol):
    """What a strategy of your own must have.

    Both methods are pure, elementwise functions of two integer arrays. The run stops for an event
    at the first trial after which `should_stop` is true, whatever the batch size. The estimate
    gets the anytime-valid interval, which holds under any stopping rule, and no `rmse_bound`.
    """

    @property
    def name(self) -> str:
        """The key in the result."""

    @property
    def quantity(self) -> str:
        """The scale: "odds", "log_odds", "probability" or "log_probability"."""

    def should_stop(self, successes: Array, failures: Array) -> ArrayLike:
        """Whether these counts are enough."""

    def report(self, successes: Array, failures: Array) -> tuple[ArrayLike, ArrayLike]:
        """The estimate and its standard error from the final counts."""


class BuiltInRule:
    """A rule that goes on within a box of counts if it goes on at the box's four corners.

    The loop relies on this to pass over long stretches of draws unseen.
    """

    _interval_kind: ClassVar[str] = "anytime"

    def _interval(self, successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
        return intervals.anytime_interval(successes, failures, alpha)

    def _least_draws(self) -> int:
        return 1

    def _needs(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        """Roughly, for the progress bar: the share of the work done and the trials still to go."""
        raise NotImplementedError


def _share_and_rest(done: Array, total: Array | int) -> tuple[Array, Array]:
    return np.minimum(done / total, 1), np.maximum(total - done, 0)


@dataclass(frozen=True, init=False)
class BayesianStopping(BuiltInRule):
    """Stop once the posterior standard deviation of the log odds is below `sd`.

    It reports the posterior mean and the equal-tailed credible interval. These are right on
    average over the prior. They promise nothing at any one p.

    Parameters
    ----------
    sd : float
        The posterior standard deviation to get below.
    prior : str or Beta, default "jeffreys"
        "jeffreys", "uniform", "haldane", a `Beta` or a frozen `scipy.stats.beta`.

    Examples
    --------
    >>> BayesianStopping(sd=0.1, prior="uniform")
    BayesianStopping(sd=0.1, prior=Beta(1, 1))
    """

    name: ClassVar[str] = "bayesian_log_odds"
    quantity: ClassVar[str] = "log_odds"
    _interval_kind = "eti"
    sd: float
    prior: Beta

    def __init__(self, *, sd: float, prior: Any = "jeffreys") -> None:
        beta = as_beta(prior)
        if beta is None:
            raise TypeError(
                'BayesianStopping needs a beta prior: "jeffreys", "uniform", "haldane" or '
                f"Beta(a, b), not {prior!r}. To see another prior's posterior on the same draws, "
                "pass it to `summary(result, priors=...)`."
            )
        object.__setattr__(self, "sd", _checks.positive_number("sd", sd))
        object.__setattr__(self, "prior", beta)

    def should_stop(self, successes: Array, failures: Array) -> Array:
        a, b = np.broadcast_arrays(successes + self.prior.a, failures + self.prior.b)
        with np.errstate(divide="ignore"):
            stop = np.asarray(1 / a + 1 / b < self.sd**2)  # a cheap bound, as ψ′(x) > 1/x
        stop[stop] = log_odds_variance(a[stop], b[stop]) < self.sd**2
        return stop

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        a, b = successes + self.prior.a, failures + self.prior.b
        return special.digamma(a) - special.digamma(b), np.sqrt(log_odds_variance(a, b))

    def _interval(self, successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
        a, b = successes + self.prior.a, failures + self.prior.b
        return log_odds_quantile(a, b, alpha / 2), -log_odds_quantile(b, a, alpha / 2)

    def _least_draws(self) -> int:
        needed = min(4 / self.sd / self.sd, _checks.LARGEST_COUNT)
        return max(1, int(needed - self.prior.a - self.prior.b))

    def _needs(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        return _share_and_rest(successes + failures, 1 / (self.sd**2 * p * (1 - p)))


@dataclass(frozen=True)
class FixedSize(BuiltInRule):
    """Take a fixed number of trials and report the plug-in log odds, log(successes / failures).

    The estimate is biased, and infinite if either count is 0. Its interval is Clopper and
    Pearson's, which is exact.

    Parameters
    ----------
    draws : int
        The number of trials.

    Examples
    --------
    >>> FixedSize(1e4)
    FixedSize(draws=10000)
    """

    name: ClassVar[str] = "fixed_log_odds"
    quantity: ClassVar[str] = "log_odds"
    _interval_kind = "exact"
    draws: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", _checks.whole_number("draws", self.draws))

    def should_stop(self, successes: Array, failures: Array) -> Array:
        return np.asarray(successes + failures >= self.draws)

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return np.log(successes / failures), np.sqrt(1 / successes + 1 / failures)

    def _interval(self, successes: Array, failures: Array, alpha: float) -> tuple[Array, Array]:
        return intervals.binomial_interval(successes, failures, alpha)

    def _least_draws(self) -> int:
        return self.draws

    def _needs(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        return _share_and_rest(successes + failures, self.draws)


@dataclass(frozen=True)
class Threshold(BuiltInRule):
    """Stop once the anytime-valid interval for p lies on one side of `probability`.

    For i.i.d. draws, the chance of ever deciding for the wrong side is at most 1 - `confidence`,
    at every p. The estimate has a `decision` and an interval but no value, since counts that
    stopped at a boundary are biased. A p at the boundary itself runs until the budget ends.

    For draws from a trace it decides about the model, by the total interval, and so is asymptotic.
    It ends undecided if the trace cannot settle the question.

    Parameters
    ----------
    probability : float
        The level of interest.
    confidence : float, default 0.95
        One minus the chance of a wrong decision.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 1e-9, Threshold(0.01), rng=1)
    >>> result["threshold"].decision, result["threshold"].draws
    ('below', 680)
    """

    name: ClassVar[str] = "threshold"
    quantity: ClassVar[str] = "probability"
    probability: float
    confidence: float = 0.95

    def __post_init__(self) -> None:
        for field in ("probability", "confidence"):
            object.__setattr__(self, field, _checks.fraction(field, getattr(self, field)))

    def should_stop(self, successes: Array, failures: Array) -> Array:
        # The evidence is a log of a mixture of exponentials in the counts, so it is convex.
        at_level = intervals.log_likelihood(successes, failures, special.logit(self.probability))
        evidence = intervals.log_mixture_likelihood(successes, failures) - at_level
        return np.asarray(evidence >= -math.log1p(-self.confidence))

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        missing = np.full(np.shape(successes), np.nan)
        return missing, missing

    def _decision(self, successes: Array, failures: Array, complete: Array) -> Array:
        above = successes > self.probability * (successes + failures)
        return np.where(complete, np.where(above, "above", "below"), "undecided")

    def _needs(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        trials = successes + failures
        gain = special.rel_entr(p, self.probability) + special.rel_entr(1 - p, 1 - self.probability)
        needed = np.log(np.pi * (trials + 1)) / 2 - math.log1p(-self.confidence)
        return _share_and_rest(trials, needed / np.maximum(gain, 1e-300))
