"""Random questions about a small model, and their exact answers. Nothing here calls oddsplug.

The model is y ~ family(mu + x), where mu is stored in a trace and x is an input.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

TRIALS = 12  # of the binomial
# Each gives the SciPy distribution of y from eta = mu + x and a shape parameter.
FAMILIES = {
    "normal": lambda eta, nu: stats.norm(eta),
    "t": lambda eta, nu: stats.t(nu, eta),
    "exgaussian": lambda eta, nu: stats.exponnorm(nu / 2, eta, 2),
    "exponential": lambda eta, nu: stats.expon(scale=np.exp(eta)),
    "poisson": lambda eta, nu: stats.poisson(np.exp(eta + 1.5)),
    "binomial": lambda eta, nu: stats.binom(TRIALS, special.expit(eta)),
}
SHAPE_PARAMETERS = {"t": [1.5, 4.0, 30.0], "exgaussian": [0.03, 0.5, 2.0]}
LOCATION_FAMILIES = ("normal", "t", "exgaussian")
DISCRETE_FAMILIES = ("poisson", "binomial")
POSTERIORS = {
    "point": lambda rng, n: np.zeros(n),
    "narrow": lambda rng, n: rng.normal(0, 0.02, n),
    "normal": lambda rng, n: rng.normal(0, 0.3, n),
    "wide": lambda rng, n: rng.normal(0, 0.6, n),
    "skewed": lambda rng, n: rng.gamma(2, 0.2, n) - 0.4,
    "two modes": lambda rng, n: rng.normal(rng.choice([-0.4, 0.3], n), 0.1),
    "outliers": lambda rng, n: rng.normal(6.0 * (rng.random(n) < 0.015), 0.02),
}
POPULATION = 40_000  # these draws stand for the posterior, and the trace is the first of them


def pick(rng, options):
    options = list(options)
    return options[rng.integers(len(options))]


@dataclass(frozen=True)
class Question:
    """What is P(y > level), or P(y <= level), given that y is on the same side of `condition`?"""

    family: str
    nu: float | None
    posterior: str
    chains: int
    draws: int
    x: float
    above: bool
    level: float
    condition: float | None
    seed: int

    @classmethod
    def at_random(cls, rng):
        family, posterior = pick(rng, FAMILIES), pick(rng, POSTERIORS)
        chains, draws = pick(rng, [(1, 600), (4, 250), (4, 1000)])
        if posterior == "point":
            chains, draws = 1, 1
        far = [1e5] if family in LOCATION_FAMILIES else []
        question = cls(
            family=family,
            nu=pick(rng, SHAPE_PARAMETERS.get(family, [None])),
            posterior=posterior,
            chains=chains,
            draws=draws,
            x=pick(rng, [0.0, -0.4, 0.25, *far]),
            above=pick(rng, [True, False]),
            level=0.0,
            condition=None,
            seed=int(rng.integers(10**6)),
        ).with_tail(pick(rng, [0.3, 0.1, 0.03, 0.01]))
        if rng.random() < 0.3:
            return replace(question, condition=question.with_tail(0.7).level)
        return question

    def with_tail(self, p):
        """The question whose event has about this probability at mu = 0."""
        y = FAMILIES[self.family](self.x, self.nu)
        level = float(y.isf(p) if self.above else y.ppf(p))
        if self.family in DISCRETE_FAMILIES:
            level = min(level, y.support()[1] - 1)
        return replace(self, level=level)

    @functools.cached_property
    def population(self):
        return POSTERIORS[self.posterior](np.random.default_rng(self.seed), POPULATION)

    @property
    def mu(self):
        """The stored draws, as (chain, draw)."""
        return self.population[: self.chains * self.draws].reshape(self.chains, self.draws)

    def y(self, mu):
        return FAMILIES[self.family](mu + self.x, self.nu)

    def tail(self, mu, level):
        return self.y(mu).sf(level) if self.above else self.y(mu).cdf(level)

    def _both_and_given(self, mu):
        event = self.tail(mu, self.level)
        given = np.ones_like(event) if self.condition is None else self.tail(mu, self.condition)
        return np.minimum(event, given), given

    def probabilities(self):
        """P(event | given, mu) at each stored draw."""
        both, given = self._both_and_given(self.mu.ravel())
        return both[given > 0] / given[given > 0]

    def probability(self, mu=None):
        """P(event | given), over the stored draws unless others are passed."""
        both, given = self._both_and_given(self.mu if mu is None else mu)
        return both.mean() / given.mean()

    def levels(self, p):
        """The level at which the event has probability p, at each stored draw."""
        y = self.y(self.mu.ravel())
        return y.isf(p) if self.above else y.ppf(p)
