"""When a private name of NumPyro, JAX or PyMC has gone, the error says which."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytest
from jax._src import dtypes
from numpyro import handlers
from numpyro.infer import MCMC, NUTS
from numpyro.ops.pytree import PytreeTrace

import oddsplug as op
from oddsplug_numpyro import _private
from pymc_support import fixed

pytestmark = pytest.mark.filterwarnings("ignore::Warning:(pymc|pytensor|numba)")


def gone(name):
    return pytest.raises(RuntimeError, match=f"`{name}`, a private name.*install an earlier")


def adapt_numpyro():
    return op.from_numpyro_prior(lambda: numpyro.sample("x", dist.Normal()), event=lambda x: x > 0)


def test_of_jax(monkeypatch):
    monkeypatch.delattr(dtypes, "canonicalize_value")
    with gone("canonicalize_value"):
        adapt_numpyro()
    assert not jax.config.jax_enable_x64


def test_numpyros_switch_for_validation(monkeypatch):
    monkeypatch.delattr(dist.Distribution, "_validate_args")
    with gone("_validate_args"):
        _private.validates_by_default()


@pytest.mark.parametrize("name", ["_args", "_kwargs"])
def test_the_arguments_of_a_fit(name):
    fit = MCMC(NUTS(lambda: None), num_warmup=1, num_samples=1)
    vars(fit).update(_args=(), _kwargs={})
    delattr(fit, name)
    with gone(name):
        _private.arguments_of(fit)


def test_the_key_of_a_site_in_a_scan(monkeypatch):
    def without_the_key(self, trace):
        self.trace = {
            name: {key: value for key, value in site.items() if key != "_control_flow_done"}
            for name, site in trace.items()
        }

    monkeypatch.setattr(PytreeTrace, "__init__", without_the_key)
    _private.check_site_keys.cache_clear()
    with gone("_control_flow_done"):
        adapt_numpyro()


def test_the_key_of_an_intervention(monkeypatch):
    monkeypatch.setattr(handlers, "do", handlers.condition)
    _private.check_site_keys.cache_clear()
    with gone("_intervener_id"):
        adapt_numpyro()


def test_the_sampler_of_a_custom_distribution():
    with pm.Model() as model:
        x = pm.CustomDist("x", 0.0, random=lambda mu, rng, size: rng.normal(mu, size=size))
    kind = type(x.owner.op)
    renamed = kind._random_fn
    kind.rng_fn = staticmethod(lambda rng, mu, size: renamed(mu, rng, size))
    del kind._random_fn
    with gone("_random_fn"):
        op.from_pymc_prior(model, event=x > 0)


@pytest.mark.parametrize(
    ("module", "name"),
    [(pm.distributions.transforms, "_default_transform"), (pm.distributions.mixture, "_HurdleRV")],
)
def test_of_pymcs_modules(monkeypatch, module, name):
    with pm.Model() as model:
        y = pm.HalfNormal("y", np.exp(pm.Normal("mu")))
    monkeypatch.delattr(module, name)
    with gone(name):
        op.posterior_odds(op.from_pymc(model, fixed(mu=0.0), event=y > 1))
