"""Running a model once, in double precision. All of it needs JAX's x64 mode to be on."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.primitives import Messenger

from oddsplug_numpyro._counts import FinePoisson, with_large_counts
from oddsplug_numpyro._private import in_control_flow, is_set_by_do, validates_by_default

Site: TypeAlias = dict[str, Any]
_WIDER = {"float16": "float64", "float32": "float64", "int32": "int64"}
_CARRY_FIX = (
    "oddsplug runs the model with 64-bit numbers. Start the carry of jax.lax.scan with no dtype, "
    "or from the model's arguments, or use NumPyro's own scan."
)


def widened(tree: Any) -> Any:
    def double(leaf: Any) -> Any:
        is_array = isinstance(leaf, jax.Array | np.ndarray | np.generic)
        wider = _WIDER.get(str(leaf.dtype)) if is_array else None
        return leaf.astype(wider) if wider else leaf

    return jax.tree.map(double, tree)


def key_from(words: Any) -> Any:
    """Make a JAX key from 64 bits. An integer seed would keep only 32 without x64."""
    return jax.random.wrap_key_data(jnp.asarray(words, "uint32"), impl="threefry2x32")


def is_factor(site: Site) -> bool:
    return any(isinstance(inner, dist.Unit) for inner in distributions_in(site["fn"]))


def distributions_in(distribution: Any) -> list[Any]:
    """A distribution, and all those that it is built from."""
    parts = jax.tree.leaves(
        distribution, lambda each: each is not distribution and isinstance(each, dist.Distribution)
    )
    inner = (distributions_in(part) for part in parts if isinstance(part, dist.Distribution))
    return [
        distribution,
        *(inner_distribution for nested in inner for inner_distribution in nested),
    ]


def innermost(distribution: Any) -> Any:
    while type(distribution) in (dist.ExpandedDistribution, dist.Independent):
        distribution = distribution.base_dist
    return distribution


def noise_shape(site: Site) -> tuple[int, ...] | None:
    """The shape of a plain normal site's noise, which NumPy draws three times as fast as JAX."""
    if type(innermost(site["fn"])) is not dist.Normal or in_control_flow(site):
        return None
    drawn_shape = site["fn"].shape(site["kwargs"]["sample_shape"])
    return tuple(np.broadcast_shapes(drawn_shape, np.shape(site["value"])))


def _precise(distribution: Any, poisson: type[FinePoisson]) -> Any:
    def is_poisson(each: Any) -> bool:
        return type(each) is dist.Poisson

    def finer(each: Any) -> Any:
        return poisson(each.rate) if is_poisson(each) else each

    return jax.tree.map(finer, widened(distribution), is_leaf=is_poisson)


def is_intervention(site: Site) -> bool:
    """Whether the user's `do` or `substitute` handler sets what the sites below it see."""
    return is_set_by_do(site) or bool(site.get("substituted"))


class _KeepSubstitutes(Messenger):  # type: ignore[misc]
    """A latent site to which the user's own handler gave a value is a constant."""

    def process_message(self, site: Site) -> None:
        latent = site["type"] == "sample" and not site["is_observed"]
        if latent and site["value"] is not None and not in_control_flow(site):
            site.update(type="deterministic", substituted=True)
        elif site["type"] == "param" and site["value"] is not None:
            site["substituted"] = True


class _WidenControlFlow(Messenger):  # type: ignore[misc]
    """What enters a `scan` or a `cond` must have the type of what the model now draws there."""

    def process_message(self, site: Site) -> None:
        if site["type"] != "control_flow":
            return

        def widening(each: Any) -> Any:
            return (lambda *given: widened(each(*given))) if callable(each) else widened(each)

        site["args"] = tuple(map(widening, site["args"]))
        stack = site["kwargs"]["substitute_stack"]
        stack[:] = [
            (kind, handler if kind == "replay" else widening(handler)) for kind, handler in stack
        ]


class _Redraw(Messenger):  # type: ignore[misc]
    """Draws these sites afresh. An observed one keeps the shape of its observations."""

    def __init__(
        self, names: Collection[str], noise: Mapping[str, Any], poisson: type[FinePoisson]
    ) -> None:
        super().__init__()
        self._names, self._noise, self._poisson = names, noise, poisson

    def process_message(self, site: Site) -> None:
        if site["type"] != "sample" or site["name"] not in self._names or in_control_flow(site):
            return
        distribution = _precise(site["fn"], self._poisson)
        if site["value"] is not None:
            observed = jnp.shape(site["value"])
            batch = observed[: len(observed) - distribution.event_dim]
            shape = site["kwargs"]["sample_shape"] + distribution.batch_shape
            distribution = distribution.expand(jnp.broadcast_shapes(batch, shape))
            site["kwargs"]["sample_shape"], site["value"], site["is_observed"] = (), None, False
        site["fn"] = distribution
        if site["name"] in self._noise:
            normal = innermost(distribution)
            site["value"] = normal.loc + normal.scale * self._noise[site["name"]]


@contextlib.contextmanager
def _without_validation() -> Iterator[None]:
    """A draw from a wide prior may be no valid parameter. `Forward` checks those that count."""
    was_validating = validates_by_default()
    dist.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        dist.Distribution.set_default_validate_args(was_validating)


@dataclass(frozen=True)
class Model:
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: Mapping[str, Any]

    poisson: ClassVar[type[FinePoisson]] = FinePoisson

    def samplers(self) -> contextlib.AbstractContextManager[None]:
        return with_large_counts()

    def sites(
        self,
        key: Any,
        values: Mapping[str, Any],
        redrawn: Collection[str] = (),
        noise: Mapping[str, Any] | None = None,
    ) -> dict[str, Site]:
        """Sample sites take these `values`. Deterministic ones are always worked out anew."""

        def value_of(site: Site) -> Any:
            if site["type"] not in ("sample", "param"):
                return None
            if site["name"] in values or site["type"] == "param" or site["value"] is not None:
                return values.get(site["name"])
            if site["name"] in redrawn or not any(
                isinstance(inner, dist.ImproperUniform) for inner in distributions_in(site["fn"])
            ):
                return None
            flat = jnp.zeros(site["fn"].shape(site["kwargs"]["sample_shape"]))
            return site["fn"].support.feasible_like(flat)  # it cannot be drawn, and is not needed

        # The innermost handler acts first, so a site that is redrawn then gets its key.
        seeded, held = handlers.seed(rng_seed=key), handlers.substitute(substitute_fn=value_of)
        with (
            handlers.trace() as sites,
            seeded,
            held,
            _Redraw(redrawn, noise or {}, self.poisson),
            _KeepSubstitutes(),
            _WidenControlFlow(),
            _without_validation(),
            self.samplers(),
        ):
            try:
                self.function(*widened(self.args), **widened(dict(self.kwargs)))
            except TypeError as error:
                if "carry" in str(error):
                    error.add_note(_CARRY_FIX)
                raise
        return dict(sites)
