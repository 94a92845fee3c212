"""Trial runs of a model, which show its sites without compiling its slowest samplers."""

from __future__ import annotations

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.primitives import Messenger

from oddsplug_numpyro._model import Model, Site, innermost, key_from

# These sample by rejection, which JAX takes about half a second to compile for each shape.
_TAKE_FRACTIONS = (dist.Beta, dist.Chi2, dist.Gamma, dist.InverseGamma, dist.StudentT)
_TAKE_COUNTS = (
    dist.GammaPoisson,
    dist.NegativeBinomial2,
    dist.NegativeBinomialLogits,
    dist.NegativeBinomialProbs,
    dist.Poisson,
)


class _StandIns(Messenger):  # type: ignore[misc]
    """Any value in the support will do, but 0, 1 or a tie could hide what a model does with it."""

    def __init__(self) -> None:
        super().__init__()
        self._rng = np.random.default_rng(0)

    def process_message(self, site: Site) -> None:
        if site["type"] != "sample" or site["value"] is not None:
            return
        family = type(innermost(site["fn"]))
        if family in _TAKE_FRACTIONS:
            site["value"] = jnp.asarray(self._rng.uniform(0.1, 0.9, _shape(site)))
        elif family in _TAKE_COUNTS:
            site["value"] = jnp.asarray(self._rng.integers(2, 10, _shape(site)))


def _shape(site: Site) -> tuple[int, ...]:
    return tuple(site["fn"].shape(site["kwargs"]["sample_shape"]))


def trial_sites(model: Model, seed: int = 1) -> dict[str, Site]:
    """Their values have the right shapes and types, but need not be draws."""
    with _StandIns():  # the outermost handler acts last, so each site still gets its key
        return model.sites(key_from([0, seed]), {})
