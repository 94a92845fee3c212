"""A model's sites and what each depends on, with the faults that show in a trial run."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Iterable
from typing import Any

import jax
import numpy as np

from oddsplug_numpyro._jaxprs import needed, pruned_inputs
from oddsplug_numpyro._model import Model, Site, is_factor, key_from
from oddsplug_numpyro._private import check_site_keys, in_control_flow
from oddsplug_numpyro._trial import trial_sites


def listed(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _contents(site: Site) -> Any:
    return site["value"] if site["type"] == "deterministic" else jax.tree.leaves(site["fn"])


def _same(site: Site, other: Site) -> bool:
    pairs = zip(*(jax.tree.leaves(_contents(one_site)) for one_site in (site, other)), strict=True)
    return all(np.array_equal(ours, theirs, equal_nan=True) for ours, theirs in pairs)


def _global_randomness() -> tuple[Any, ...]:
    state: Any = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    return random.getstate(), [np.asarray(part).tobytes() for part in state.values()]


def _key_bytes(site: Site) -> bytes | None:
    key = site["kwargs"].get("rng_key") if site["type"] == "sample" else None
    return None if key is None else np.asarray(jax.random.key_data(key)).tobytes()


def _is_float(leaf: Any) -> bool:
    return isinstance(leaf, float) or getattr(getattr(leaf, "dtype", None), "kind", "") == "f"


def _inputs_behind(
    function: Callable[[dict[Any, Any]], dict[str, Any]], inputs: dict[Any, Any]
) -> dict[str, set[Any]]:
    """For each entry that a function returns, the keys of the inputs that it depends on."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(inputs)
    # JAX flattens a dict in the order of its sorted keys.
    keys = [key for key in sorted(inputs) for _ in jax.tree.leaves(inputs[key])]
    variables = list(zip(keys, closed.jaxpr.invars, strict=True))
    outputs, parents = iter(closed.jaxpr.outvars), {}
    for name in sorted(shapes):
        _, wanted = needed(closed.jaxpr, [next(outputs) for _ in jax.tree.leaves(shapes[name])])
        parents[name] = {key for key, variable in variables if variable in wanted}
    return parents


class Sites:
    """`read_arguments` are the sites that depend on a float among the model's arguments."""

    def __init__(self, model: Model) -> None:
        check_site_keys()
        before = _global_randomness()
        every, again, other = (trial_sites(model, seed) for seed in (1, 1, 2))
        self._check_plates(every)
        self.all = {k: v for k, v in every.items() if v["type"] in ("sample", "deterministic")}
        self.params = {k: v for k, v in every.items() if v["type"] == "param"}
        samples = {name: site for name, site in self.all.items() if site["type"] == "sample"}
        self.factors = [name for name, site in samples.items() if is_factor(site)]
        self.random = [name for name in samples if name not in self.factors]
        self.observed = [name for name in self.random if samples[name]["is_observed"]]
        self.latent = [name for name in self.random if name not in self.observed]
        self._check_repeatable(again, before == _global_randomness())
        self._check_keys(other)
        self.parents: dict[str, set[str]] = {}
        self._find_parents(model)
        self.read_arguments = self._find_argument_readers(model)
        self.continued = self._find_continued(model)

    @staticmethod
    def _check_plates(sites: dict[str, Site]) -> None:
        for name, site in sites.items():
            if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
                raise ValueError(
                    f"The plate `{name}` subsamples, so each draw would be of other rows. Leave "
                    "out its `subsample_size`, and pass the rows to predict for."
                )

    def _check_repeatable(self, again: dict[str, Site], untouched: bool) -> None:
        if not untouched or not all(k in again and _same(v, again[k]) for k, v in self.all.items()):
            raise ValueError(
                "The model draws random numbers outside NumPyro, as from np.random. Compiling it "
                "would freeze those at one value. Draw them with numpyro.sample, or make them "
                "once, outside the model, if they are data."
            )

    def _check_keys(self, other: dict[str, Site]) -> None:
        keys = [_key_bytes(sites[name]) for sites in (self.all, other) for name in self.random]
        pairs = zip(self.random, keys, strict=False)
        if reused := [name for name, key in pairs if key is not None and keys.count(key) > 1]:
            raise ValueError(
                f"{listed(reused)} would use one random key again and again. Remove `rng_key=` and "
                "any seed handler from the model; oddsplug gives each site its own key."
            )

    def _find_parents(self, model: Model) -> None:
        def contents(values: dict[str, Any]) -> dict[str, Any]:
            sites = model.sites(key_from([0, 1]), values)
            return {name: _contents(sites[name]) for name in self.all}

        every = self.all | self.params
        values = {name: every[name]["value"] for name in [*self.random, *self.params]}
        values = {k: v if k in self.params else np.asarray(v) for k, v in values.items()}
        self.parents |= {name: set() for name in self.params}
        for name, inputs in _inputs_behind(contents, values).items():
            self.parents[name] = inputs - {name}

    def _find_continued(self, model: Model) -> list[str]:
        """The observed sites of a scan that runs on past their data, and simulates the rest."""
        looped = [name for name in self.observed if in_control_flow(self.all[name])]
        if not looped:
            return []
        # A trial run cannot tell, as a drawn count may be the same by chance.
        values = jax.make_jaxpr(lambda key: [model.sites(key, {})[k]["value"] for k in looped])
        jaxpr = values(key_from([0, 1])).jaxpr
        pairs = zip(looped, jaxpr.outvars, strict=True)
        return [name for name, value in pairs if jaxpr.invars[0] in pruned_inputs(jaxpr, value)]

    def _find_argument_readers(self, model: Model) -> set[str]:
        values = {name: self.all[name]["value"] for name in self.random}
        leaves, structure = jax.tree.flatten((model.args, dict(model.kwargs)))
        floats = {place: leaf for place, leaf in enumerate(leaves) if _is_float(leaf)}
        if not floats:
            return set()

        def contents(traced: dict[int, Any]) -> dict[str, Any]:
            given = [traced.get(place, leaf) for place, leaf in enumerate(leaves)]
            other = Model(model.function, *jax.tree.unflatten(structure, given))
            sites = other.sites(key_from([0, 1]), values)
            return {name: _contents(sites[name]) for name in self.all}

        try:
            inputs = _inputs_behind(contents, floats)
        except Exception:  # the model needs their very values, and then any site may read them
            return set(self.all)
        return {name for name in self.all if inputs[name]}

    def behind(self, names: Iterable[str], kept: Collection[str] = ()) -> set[str]:
        """These sites and all that they depend on, up to and including the `kept` ones."""
        ancestors: set[str] = set()
        waiting = list(names)
        while waiting:
            if (name := waiting.pop()) not in ancestors:
                ancestors.add(name)
                waiting += [] if name in kept else self.parents[name]
        return ancestors
