"""The conjugate prior and its posterior."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import digamma

from oddsplug._compat.modules import keep_released_name
from oddsplug._stats.bayes.posterior import Prior
from oddsplug._stats.intervals import log_odds_quantile, log_odds_variance, trigamma
from oddsplug._stats.scales import Scale
from oddsplug._util import checks
from oddsplug._util.typing import Array

__name__ = keep_released_name("oddsplug._bayes.beta")  # for pickles


def _ratio_or_inf(top: Array, bottom: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(bottom > 0, top / bottom, np.inf)


def _odds_moments(a: Array, b: Array) -> tuple[Array, Array]:
    mean = _ratio_or_inf(a, b - 1)
    return mean, mean * np.sqrt(_ratio_or_inf(a + b - 1, a * (b - 2)))


@dataclass(frozen=True)
class BetaPosterior:
    a: Array
    b: Array

    def quantile(self, scale: Scale, prob: ArrayLike) -> Array:
        return scale.from_log_odds(log_odds_quantile(self.a, self.b, prob))

    def moments(self, scale: Scale, power: int = 1) -> tuple[Array, Array]:
        a, b = self.a, self.b
        if scale.is_log and scale.of_odds:
            return power * (digamma(a) - digamma(b)), np.sqrt(log_odds_variance(a, b))
        if scale.is_log:
            return power * (digamma(a) - digamma(a + b)), np.sqrt(trigamma(a) - trigamma(a + b))
        if scale.of_odds:
            return _odds_moments(a, b) if power == 1 else _odds_moments(b, a)
        if power == 1:
            return a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)
        mean, sd = _odds_moments(b, a)  # 1/p is one more than the odds against
        return mean + 1, sd


@dataclass(frozen=True, repr=False)
class Beta(Prior):
    """The Beta(a, b) prior for p: as if `a` successes and `b` failures had been seen before.

    Parameters
    ----------
    a, b : float
        0 or above. With a 0 the prior is improper, and the counts must make up for it.

    See Also
    --------
    summary : It takes this among its `priors`.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.Beta(2, 98)
    Beta(2, 98)
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        for field in ("a", "b"):
            value = checks.non_negative_number(field, getattr(self, field))
            object.__setattr__(self, field, value)

    def __repr__(self) -> str:
        return f"Beta({self.a:.15g}, {self.b:.15g})"

    @property
    def _name(self) -> str:
        return repr(self)

    def _distribution_of_p(self) -> BetaPosterior | None:
        if self.a == 0 or self.b == 0:
            return None
        return BetaPosterior(np.array([self.a]), np.array([self.b]))

    def _update(self, successes: Array, failures: Array) -> BetaPosterior:
        a, b = successes + self.a, failures + self.b
        if not (a.all() and b.all()):
            raise ValueError(
                f"The posterior under {self!r} is improper, as an event has no "
                f"{'failures' if a.all() else 'successes'} yet. Use a proper prior such as "
                '"jeffreys", or resume the run until both outcomes have been seen.'
            )
        return BetaPosterior(a, b)


NAMED_PRIORS = {"jeffreys": Beta(0.5, 0.5), "uniform": Beta(1, 1), "haldane": Beta(0, 0)}


def as_beta(prior: object) -> Beta | None:
    """The prior as a `Beta`, or None if it is of another family."""
    if isinstance(prior, str):
        return NAMED_PRIORS[checks.one_of("prior", prior, tuple(NAMED_PRIORS))]
    if isinstance(prior, Beta):
        return prior
    if getattr(getattr(prior, "dist", None), "name", None) == "beta":
        given = dict(zip(("a", "b"), getattr(prior, "args", ()), strict=False))
        given |= getattr(prior, "kwds", {})
        if np.array_equal(prior.support(), (0, 1)):  # type: ignore[attr-defined]
            return Beta(given["a"], given["b"])
    return None
