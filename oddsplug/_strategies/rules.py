"""The stopping rules that have no guarantee: Bayesian, of a fixed size, and for a decision."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from oddsplug._stats import intervals
from oddsplug._stats.bayes.beta import Beta, as_beta
from oddsplug._stats.intervals import log_odds_quantile, log_odds_variance
from oddsplug._strategies.reporting import Level
from oddsplug._strategies.stopping import (
    StoppingRule,
    counts_at_first_passage,
    counts_at_fixed_size,
)
from oddsplug._util import checks
from oddsplug._util.typing import Array

# The first three would misname log odds, and ArviZ needs the others.
_RESERVED_NAMES = ("odds", "probability", "threshold", "chain", "draw")


def _share_and_rest(done: Array, total: Array | int) -> tuple[Array, Array]:
    return np.minimum(done / total, 1), np.maximum(total - done, 0)


def _give_name(strategy: StoppingRule, name: object) -> None:
    """The name is kept only if it was given, so that a saved run without one still matches."""
    if name is None:
        return
    if not isinstance(name, str) or not name or "/" in name or name in _RESERVED_NAMES:
        raise ValueError(
            f'`name` must be a text without "/", and none of {_RESERVED_NAMES}, not {name!r}.'
        )
    object.__setattr__(strategy, "name", name)


def _repr_with_name(strategy: StoppingRule) -> str:
    settings = ", ".join(f"{key}={value!r}" for key, value in vars(strategy).items())
    return f"{type(strategy).__qualname__}({settings})"


@dataclass(frozen=True, init=False, repr=False)
class BayesianStopping(StoppingRule):
    """Stop once the posterior standard deviation of the log odds is below `sd`.

    It reports the posterior mean and the equal-tailed credible interval. These are right on
    average over the prior. They promise nothing at any one p.

    Parameters
    ----------
    sd : float
        The posterior standard deviation to get below.
    prior : str or Beta, default "jeffreys"
        "jeffreys", "uniform", "haldane", a `Beta` or a frozen `scipy.stats.beta`.
    name : str, optional
        Its key in the result, so that several can share a run. The default is "bayesian_log_odds".

    See Also
    --------
    LogOdds : An error bound that holds at every p.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.BayesianStopping(sd=0.1, prior="uniform")
    BayesianStopping(sd=0.1, prior=Beta(1, 1))
    """

    name: ClassVar[str] = "bayesian_log_odds"
    quantity: ClassVar[str] = "log_odds"
    _interval_kind = "eti"
    sd: float
    prior: Beta

    def __init__(self, *, sd: float, prior: Any = "jeffreys", name: str | None = None) -> None:
        beta = as_beta(prior)
        if beta is None:
            raise TypeError(
                'BayesianStopping needs a beta prior: "jeffreys", "uniform", "haldane" or '
                f"Beta(a, b), not {prior!r}. To see another prior's posterior on the same draws, "
                "pass it to `summary(result, priors=...)`."
            )
        object.__setattr__(self, "sd", checks.positive_number("sd", sd))
        object.__setattr__(self, "prior", beta)
        _give_name(self, name)

    __repr__ = _repr_with_name

    @property
    def _prior_parameters(self) -> tuple[float, float]:
        return self.prior.a, self.prior.b

    def should_stop(self, successes: Array, failures: Array) -> Array:
        a, b = np.broadcast_arrays(successes + self.prior.a, failures + self.prior.b)
        with np.errstate(divide="ignore"):
            stop = np.asarray(1 / a + 1 / b < self.sd**2)  # a cheap bound, as ψ′(x) > 1/x
        stop[stop] = log_odds_variance(a[stop], b[stop]) < self.sd**2
        return stop

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        a, b = successes + self.prior.a, failures + self.prior.b
        return special.digamma(a) - special.digamma(b), np.sqrt(log_odds_variance(a, b))

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        successes, failures = self._totals(counts)
        a, b = successes + self.prior.a, failures + self.prior.b
        return log_odds_quantile(a, b, alpha / 2), -log_odds_quantile(b, a, alpha / 2)

    @property
    def _least_trials(self) -> int:
        needed = min(4 / self.sd / self.sd, checks.LARGEST_COUNT)
        return max(1, int(needed - self.prior.a - self.prior.b))

    def _work_left(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        return _share_and_rest(successes + failures, 1 / (self.sd**2 * p * (1 - p)))

    def _can_finish(self, successes: Array, failures: Array) -> Array:
        return self.should_stop(successes, failures) | ((successes > 0) & (failures > 0))

    def _simulate_counts(self, p: float | Array, runs: int, rng: np.random.Generator) -> Array:
        if type(self) is not BayesianStopping:  # a subclass may stop elsewhere
            return super()._simulate_counts(p, runs, rng)
        return counts_at_first_passage(self, p, runs, rng)

    def _description(self) -> dict[str, Any]:
        described = super()._description()
        return (
            described | {"prior": [self.prior.a, self.prior.b]}
            if "prior" in described
            else described
        )

    @classmethod
    def _restored(cls, **fields: Any) -> BayesianStopping:
        return cls(sd=fields["sd"], prior=Beta(*fields["prior"]), name=fields.get("name"))


@dataclass(frozen=True, init=False, repr=False)
class FixedSize(StoppingRule):
    """Take a fixed number of trials and report the plug-in log odds, log(successes / failures).

    The estimate is biased, and infinite if either count is 0. Its interval is Clopper and
    Pearson's, which is exact.

    Parameters
    ----------
    draws : int
        The number of trials.
    name : str, optional
        Its key in the result, so that several can share a run. The default is "fixed_log_odds".

    See Also
    --------
    Proportion : With `draws`, an unbiased probability from a fixed number of trials.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.FixedSize(1e4)
    FixedSize(draws=10000)
    """

    name: ClassVar[str] = "fixed_log_odds"
    quantity: ClassVar[str] = "log_odds"
    _interval_kind = "exact"
    draws: int

    def __init__(self, draws: int, *, name: str | None = None) -> None:
        object.__setattr__(self, "draws", draws)
        self.__post_init__()
        _give_name(self, name)

    __repr__ = _repr_with_name

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", checks.whole_number("draws", self.draws))

    def should_stop(self, successes: Array, failures: Array) -> Array:
        return np.asarray(successes + failures >= self.draws)

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        with np.errstate(divide="ignore"):
            return np.log(successes / failures), np.sqrt(1 / successes + 1 / failures)

    def _interval(self, counts: Array, alpha: float) -> tuple[Array, Array]:
        return intervals.binomial_interval(*self._totals(counts), alpha)

    def _simulate_counts(self, p: float | Array, runs: int, rng: np.random.Generator) -> Array:
        if type(self) is not FixedSize:  # a subclass may stop elsewhere
            return super()._simulate_counts(p, runs, rng)
        return counts_at_fixed_size(self.draws, p, runs, rng)

    @property
    def _most_trials(self) -> int | None:
        return self.draws if type(self) is FixedSize else None

    @property
    def _cap(self) -> int | None:
        return self._most_trials

    @property
    def _least_trials(self) -> int:
        return self.draws

    def _work_left(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        return _share_and_rest(successes + failures, self.draws)


@dataclass(frozen=True)
class Threshold(StoppingRule):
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

    See Also
    --------
    assert_probability : The same decision, as an assertion in a test.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.random(size) < 1e-9, op.Threshold(0.01), rng=1)
    >>> result["threshold"].decision, result["threshold"].draws
    ('below', 680)
    """

    name: ClassVar[str] = "threshold"
    quantity: ClassVar[str] = "probability"
    probability: float
    confidence: float = 0.95

    def __post_init__(self) -> None:
        for field in ("probability", "confidence"):
            object.__setattr__(self, field, checks.fraction(field, getattr(self, field)))

    def should_stop(self, successes: Array, failures: Array) -> Array:
        # The evidence is a log of a mixture of exponentials in the counts, so it is convex.
        at_level = intervals.log_likelihood(successes, failures, special.logit(self.probability))
        evidence = intervals.log_mixture_likelihood(successes, failures) - at_level
        return np.asarray(evidence >= -math.log1p(-self.confidence))

    def report(self, successes: Array, failures: Array) -> tuple[Array, Array]:
        missing = np.full(np.shape(successes), np.nan)
        return missing, missing

    @property
    def _level(self) -> Level:
        return Level(self.probability, self.confidence)

    def _work_left(self, successes: Array, failures: Array, p: Array) -> tuple[Array, Array]:
        trials = successes + failures
        gain = special.rel_entr(p, self.probability) + special.rel_entr(1 - p, 1 - self.probability)
        needed = np.log(np.pi * (trials + 1)) / 2 - math.log1p(-self.confidence)
        return _share_and_rest(trials, needed / np.maximum(gain, 1e-300))
