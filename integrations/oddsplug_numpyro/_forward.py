"""Forward simulation from stored draws, compiled for a few batch sizes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from oddsplug.adapters import Array
from oddsplug_numpyro._jaxprs import needed, nested, watched_floats
from oddsplug_numpyro._model import Model, Site, key_from
from oddsplug_numpyro._parameters import faults_of, is_invalid, may_have_faults, notes_on_faults
from oddsplug_numpyro._precision import in_float64

_CHUNK_BYTES = 2**22
_CHUNKS = (10_000, 1000, 100, 10, 1)  # round, as the batches of a run are
_CHECKED_DRAWS = 1000
_MOST_CHUNKS_CUT = 50


def _padded(values: Array, size: int) -> Array:
    """Pad a batch by repeating its rows. Zeros might give a NaN that no real draw would."""
    return values if len(values) == size else np.resize(values, (size, *values.shape[1:]))


class Forward:
    """Pickles as the model, which a worker compiles for itself.

    `simulated` has each simulated site, with the shape of its noise if NumPy is to draw that.
    """

    _chunks_cut = 0

    def __init__(
        self,
        model: Model,
        stored: Mapping[str, Array],
        simulated: Mapping[str, tuple[int, ...] | None],
        read: list[str],
        draw_bytes: int,
    ) -> None:
        self.model, self._stored, self._simulated, self._read = model, stored, simulated, read
        self._noise = {name: shape for name, shape in simulated.items() if shape is not None}
        self._large = next((size for size in _CHUNKS if size * draw_bytes <= _CHUNK_BYTES), 1)
        self._small = max(self._large // 10, 1)

    def __getstate__(self) -> dict[str, Any]:
        of_this_process = "_traced", "_can_be_cut", "_compiled", "_chunks_cut"
        return {k: v for k, v in vars(self).items() if k not in of_this_process}

    @functools.cached_property
    def _traced(self) -> tuple[Any, Any]:
        """Trace the model once, so that a later change to its globals cannot affect a run.

        This gives the graph, and the structure of the faults, which are its last outputs.
        """

        def one_draw(key: Any, kept: list[Any], draws: list[Any]) -> list[Any]:
            values = dict(zip(self._stored, kept, strict=True))
            noise = dict(zip(self._noise, draws, strict=True))
            sites = self.model.sites(key, values, self._simulated, noise)
            flags = [is_invalid(sites[name]["fn"], name in noise) for name in self._simulated]
            invalid = functools.reduce(jnp.logical_or, flags, jnp.array(False))
            faults = {name: faults_of(sites[name]["fn"]) for name in self._simulated}
            return [*(jnp.asarray(sites[name]["value"]) for name in self._read), invalid, faults]

        with in_float64():
            first = [values[0] for values in self._stored.values()]
            graph, shapes = jax.make_jaxpr(one_draw, return_shape=True)(
                key_from([0, 1]), first, list(map(np.zeros, self._noise.values()))
            )
        return graph, jax.tree.structure(shapes[-1])

    @property
    def _graph(self) -> Any:
        return self._traced[0]

    @property
    def is_random(self) -> bool:
        jaxpr = self._graph.jaxpr
        return bool(self._noise) or jaxpr.invars[0] in needed(jaxpr, jaxpr.outvars)[1]

    def notes(self, sites: Mapping[str, Site]) -> Iterator[str]:
        """Where the draws may not be of the model as it is written. A caution is also a warning."""
        if self._has_single_precision():
            yield (
                "JAX makes some of these draws from 32 random bits, as for counts, so a tail of "
                "theirs below about 1e-6 may be off."
            )
        if any(may_have_faults(sites[name]["fn"]) for name in self._simulated):
            yield from notes_on_faults(self._faults_at_some_draws())

    def _faults_at_some_draws(self) -> dict[str, dict[str, Any]]:
        count = min(map(len, self._stored.values()), default=1)
        indices = np.linspace(0, count - 1, min(self._large, _CHECKED_DRAWS)).astype(np.int64)
        outputs = self._outputs(indices, np.random.default_rng(0))
        return dict(self._traced[1].unflatten(outputs[len(self._read) + 1 :]))

    def _has_single_precision(self) -> bool:
        equations = nested(needed(self._graph.jaxpr, self._graph.jaxpr.outvars)[0])
        # Later JAX hides the 32-bit draws of its Poisson sampler in one primitive.
        return any(
            equation.params.get("bit_width", 64) < 64 or equation.primitive.name == "random_poisson"
            for equation in equations
        )

    @functools.cached_property
    def _can_be_cut(self) -> bool:
        """Whether a large chunk gives the same draws when it is run in small pieces.

        A float's last bit may depend on the size, and so do the keys under JAX's older setting.
        """
        read = self._graph.out_avals[: len(self._read)]
        are_whole = all(value.dtype.kind in "biu" for value in read)
        return are_whole and bool(jax.config.jax_threefry_partitionable)

    def _piece_of(self, size: int) -> int:
        """Only a long run repays the seconds that a sampler of counts takes to compile again."""
        if size > self._small and self._can_be_cut and self._chunks_cut < _MOST_CHUNKS_CUT:
            self._chunks_cut += 1
            return self._small
        return size

    def _keys(self, words: Array, first: int, count: int) -> Any:
        """A chunk's keys, from the `first` on. `fold_in` gives any one of `split`'s alone."""
        key = key_from(words)
        if count == self._large or not self._can_be_cut:
            return jax.random.split(key, count)
        return jax.vmap(jax.random.fold_in, (None, 0))(key, first + jnp.arange(count))

    @functools.cached_property
    def _compiled(self) -> Callable[[Array, int, Array, list[Array]], list[Any]]:
        jaxpr, count = self._graph.jaxpr, len(self._read)
        watched = watched_floats(needed(jaxpr, jaxpr.outvars[:count])[0])
        extended = jaxpr.replace(outvars=[*jaxpr.outvars, *watched])
        one_draw = core.jaxpr_as_fun(core.ClosedJaxpr(extended, self._graph.consts))

        def chunk(
            tables: list[Any], words: Array, first: int, indices: Array, noise: list[Array]
        ) -> list[Any]:
            keys = self._keys(words, first, len(indices))
            outputs = jax.vmap(one_draw)(
                keys, *(table.at[indices].get(mode="promise_in_bounds") for table in tables), *noise
            )
            invalid, *faults = outputs[count : len(jaxpr.outvars)]
            flags = [invalid, *map(jnp.isnan, outputs[len(jaxpr.outvars) :])]
            bad = jnp.stack([flag.any() for flag in flags])
            return [*outputs[:count], bad, *(fault.any(keepdims=True) for fault in faults)]

        return functools.partial(jax.jit(chunk), list(map(jnp.asarray, self._stored.values())))

    def _outputs(self, indices: Array, rng: np.random.Generator) -> list[Array]:
        """The sites that are read, with padding, then the flags of errors and of each fault."""
        parts: list[list[Any]] = []
        start, (small, large) = 0, (self._small, self._large)
        with jax.enable_x64(True):  # for this thread alone
            while (left := len(indices) - start) > 0:
                size = large if left > large // 3 else small
                batch = indices[start : start + size]
                words = rng.integers(2**32, size=2, dtype=np.uint32)
                noise = [
                    rng.standard_normal((len(batch), *shape)) for shape in self._noise.values()
                ]
                piece = self._piece_of(size)
                for first in range(0, len(batch), piece):
                    picked, *normals = (
                        _padded(array[first : first + piece], piece) for array in (batch, *noise)
                    )
                    parts.append(self._compiled(words, first, picked, normals))
                start += size
        return list(map(np.concatenate, zip(*parts, strict=True)))

    def __call__(self, indices: Array, rng: np.random.Generator) -> dict[str, Array]:
        """One simulation from each of these stored draws."""
        *values, bad = self._outputs(indices, rng)[: len(self._read) + 1]
        if bad.any():
            raise ValueError(
                "The simulation met NaN or an invalid parameter, which would silently count as a "
                "failure. Look for a log or root of a negative number, a negative scale, a "
                "probability above 1, or NaN in the data."
            )
        return {name: value[: len(indices)] for name, value in zip(self._read, values, strict=True)}

    def from_prior(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        return self(np.zeros(size, dtype=np.int64), rng)
