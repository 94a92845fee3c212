"""From the `priors` argument to named priors."""

from __future__ import annotations

import sys
from collections.abc import Mapping

from oddsplug._stats.bayes.beta import as_beta
from oddsplug._stats.bayes.posterior import Prior
from oddsplug._stats.bayes.quadrature import DensityPrior, is_distribution
from oddsplug._util.checks import brief
from oddsplug._util.extras import import_with_extra


def _is_pymc_model(prior: object) -> bool:
    return "pymc" in sys.modules and isinstance(prior, sys.modules["pymc"].Model)


def as_prior(prior: object) -> tuple[str, Prior]:
    """The name that a prior goes by, and the prior."""
    if isinstance(prior, Prior):
        return prior._name, prior
    if _is_pymc_model(prior):
        return as_prior(import_with_extra("oddsplug_pymc", "pymc", "A prior").PyMCPrior(prior))
    if isinstance(prior, str) and (named := as_beta(prior)):
        return prior, named
    if not is_distribution(prior):
        raise TypeError(
            f'{brief(prior)} is not a prior for p. Use "jeffreys", "uniform", "haldane", '
            "Beta(a, b), a continuous SciPy distribution on (0, 1), or a PyMC model."
        )
    density = DensityPrior(prior)
    return density._name, as_beta(prior) or density


def named_priors(priors: object) -> dict[str, Prior]:
    """One prior, several in order, or a dict that names them."""
    if isinstance(priors, Mapping):
        pairs = [(str(name), as_prior(prior)[1]) for name, prior in priors.items()]
    else:
        pairs = list(map(as_prior, priors if isinstance(priors, list | tuple) else [priors]))
    named: dict[str, Prior] = {}
    for name, prior in pairs:
        label, copy = name, 1
        while label in named or label == "sequential":
            copy += 1
            label = f"{name} #{copy}"
        named[label] = prior
    return named
