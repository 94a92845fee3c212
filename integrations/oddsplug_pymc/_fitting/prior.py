"""A prior for p that is written as a PyMC model."""

from __future__ import annotations

import logging
from typing import Any

import arviz
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.fgraph import clone_model
from scipy import special

from oddsplug.adapters import Array, SampledPrior, Trace, warn
from oddsplug_pymc._graph.walking import Model
from oddsplug_pymc._model.roles import transform_constrains

_DEFAULTS = {
    "draws": 2000,
    "chains": 2,
    "cores": 1,
    "random_seed": 0,
    "progressbar": False,
    "compute_convergence_checks": False,
}
_PROBES, _PRIOR_DRAWS = 500, 4000


def _probability_name(model: Model, name: str | None) -> str:
    if name is None:
        names = [variable.name for variable in model.unobserved_RVs]
        name = names[0] if len(names) == 1 else "p"
    if name not in model.named_vars:
        raise ValueError(
            f"The prior model has no variable `{name}`. Name the probability `p`, or say which it "
            "is with PyMCPrior(model, var_name=...)."
        )
    if model[name].ndim:
        raise ValueError(f"`{name}` must be one probability, but has {model[name].ndim} axes.")
    return name


class PyMCPrior(SampledPrior):
    """A prior for p written as a PyMC model, whose posterior is sampled with `pm.sample`.

    `summary` wraps a bare model in this. Use it to name the variable or to tune the sampler. The
    posterior carries the usual MCMC error. The mean and SD of the odds are inf unless the counts
    alone make them finite, since draws cannot show whether a moment exists.

    Parameters
    ----------
    model : pymc.Model
        It is copied, not changed. It may hold data of its own.
    var_name : str, optional
        The scalar variable that is p. The default is `p`, or the model's only variable.
    **sample_options
        For `pm.sample`. The default is two seeded chains of 2,000 draws.

    See Also
    --------
    Beta : A prior that needs no sampling.

    Examples
    --------
    >>> import pymc as pm
    >>> import oddsplug as op
    >>> with pm.Model() as model:
    ...     rate = pm.LogitNormal("rate", -3, 1)
    >>> prior = op.PyMCPrior(model, "rate", draws=1000)
    """

    def __init__(self, model: Any, var_name: str | None = None, **sample_options: Any) -> None:
        if not isinstance(model, pm.Model):
            raise TypeError(f"PyMCPrior needs a PyMC model, not {type(model).__name__}.")
        self._variable = _probability_name(model, var_name)
        super().__init__(model.name or "pymc")
        self._model = clone_model(model)
        self._options = _DEFAULTS | sample_options
        probes = self._simulated(_PROBES)
        if probes is not None and not self._model.potentials:
            self._check_range(probes)

    def _simulated(self, draws: int) -> Array | None:
        """Forward draws of p, or None if a flat variable stands behind it."""
        try:
            sampled = pm.draw(
                self._model[self._variable], draws, random_seed=0, mode="FAST_COMPILE"
            )
        except NotImplementedError:
            return None
        return np.asarray(sampled)

    def _draws_of_p(self) -> Array | None:
        model = self._model
        # A flat variable or a potential may leave the prior improper, which draws cannot show.
        if model.potentials or (draws := self._simulated(_PRIOR_DRAWS)) is None:
            return None
        is_constrained = any(transform_constrains(model, variable) for variable in model.free_RVs)
        if model.observed_RVs or is_constrained:  # forward draws would ignore these
            return self.sample(0, 0)
        return draws

    def _check_range(self, draws: Array) -> None:
        if not (draws.min() >= 0 and draws.max() <= 1):
            raise ValueError(
                f"A prior for p must lie within (0, 1), but `{self._variable}` ranges from "
                f"{draws.min():.3g} to {draws.max():.3g}. Put it through pm.math.invlogit, or "
                "truncate it."
            )

    def _fit_model(self, successes: int, failures: int) -> Any:
        logger = logging.getLogger("pymc")
        level = logger.level
        with clone_model(self._model) as model:
            p = model[self._variable]
            # As data, the counts do not make PyTensor compile anew for each fit.
            counts = pm.Data("oddsplug_counts", np.array([successes, failures], dtype=float))
            terms = []
            if successes:
                terms.append(counts[0] * pt.log(p))
            if failures:
                terms.append(counts[1] * pt.log1p(-p))
            pm.Potential("oddsplug_likelihood", pt.as_tensor(sum(terms, 0.0)))
            logger.setLevel(logging.ERROR)
            try:
                return pm.sample(**self._options)
            finally:
                logger.setLevel(level)

    def sample(self, successes: int, failures: int) -> Array:
        """Draw p from its posterior after these counts.

        Parameters
        ----------
        successes, failures : int
            The counts of each outcome.

        Returns
        -------
        array
            The draws of p.
        """
        trace = Trace(self._fit_model(successes, failures))
        posterior, stats = trace.draws(), trace.groups.get("sample_stats")
        draws = posterior[self._variable].to_numpy()
        self._check_range(draws)
        log_odds = special.logit(np.clip(draws, 1e-300, 1 - 2**-53))
        r_hat = float(arviz.rhat(log_odds)) if len(draws) > 1 else 1.0
        divergences = int(stats["diverging"].sum()) if stats and "diverging" in stats else 0
        if divergences or not r_hat < 1.05:
            warn(
                f"The posterior under the PyMC prior may be wrong: R-hat is {r_hat:.2f}, with "
                f"{divergences} divergences. Reparametrise the model, or tune the sampler, as in "
                "PyMCPrior(model, target_accept=0.99)."
            )
        return draws
