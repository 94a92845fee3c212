"""Every private name of NumPyro and JAX that we use. One that has gone is an error."""

from __future__ import annotations

import functools
import importlib
from types import ModuleType
from typing import Any

import jax
import numpyro
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.contrib.control_flow import cond, scan
from numpyro.infer import MCMC

_CONTROL_FLOW_DONE, _INTERVENER_ID = "_control_flow_done", "_intervener_id"


def _gone(library: ModuleType, name: str) -> RuntimeError:
    package = library.__name__
    return RuntimeError(
        f"oddsplug relies on `{name}`, a private name that {package} {library.__version__} no "
        f"longer has. Upgrade oddsplug, or install an earlier {package}."
    )


def _attribute(library: ModuleType, owner: object, name: str) -> Any:
    try:
        return getattr(owner, name)
    except AttributeError as error:
        raise _gone(library, name) from error


def jax_dtypes() -> Any:
    """The module through whose `canonicalize_value` JAX converts each NumPy array."""
    try:
        dtypes = importlib.import_module("jax._src.dtypes")
    except ImportError as error:
        raise _gone(jax, "jax._src.dtypes") from error
    _attribute(jax, dtypes, "canonicalize_value")
    return dtypes


def validates_by_default() -> bool:
    return bool(_attribute(numpyro, dist.Distribution, "_validate_args"))


def arguments_of(fit: MCMC) -> tuple[Any, Any]:
    """The positional and keyword arguments with which the model was fitted."""
    return _attribute(numpyro, fit, "_args"), _attribute(numpyro, fit, "_kwargs")


@functools.cache
def check_site_keys() -> None:
    """Most sites rightly lack these keys, so a model whose sites must have them is traced once."""

    def draw(name: str) -> Any:
        return numpyro.sample(name, dist.Normal(), obs=0.0)

    def model() -> None:
        draw("set")
        scan(lambda carry, _: (carry, draw("looped")), 0.0, None, length=1)
        cond(True, lambda _: draw("branched"), lambda _: draw("branched"), None)

    def check() -> None:
        with handlers.block(), handlers.trace() as sites:
            handlers.do(model, {"set": 1.0})()
        if not all(sites[name].get(_CONTROL_FLOW_DONE) for name in ("looped", "branched")):
            raise _gone(numpyro, _CONTROL_FLOW_DONE)
        if not sites["set"].get(_INTERVENER_ID):
            raise _gone(numpyro, _INTERVENER_ID)

    jax.eval_shape(check)  # which compiles nothing


def in_control_flow(site: dict[str, Any]) -> bool:
    """`scan` and `cond` show their sites to other handlers only after they have run."""
    return bool(site.get(_CONTROL_FLOW_DONE))


def is_set_by_do(site: dict[str, Any]) -> bool:
    return bool(site.get(_INTERVENER_ID))
