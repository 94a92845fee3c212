"""The batched form of each random variable: the same sampler, with a longer `size`."""

from __future__ import annotations

from typing import Any

import numpy as np

from oddsplug_pymc._batched.values import Function, Shape, Unbatchable, Value, padded
from oddsplug_pymc._graphs import Node

_LIBRARY_MODULES = (
    "pytensor.tensor.random.basic",
    "pymc.distributions.continuous",
    "pymc.distributions.discrete",
)
# Samplers with vector or matrix parameters that are known to broadcast over leading axes.
_BROADCASTING = {"MvNormalRV", "DirichletRV", "MultinomialRV", "CategoricalRV"}


def _normal(rng: np.random.Generator, loc: Any, scale: Any, size: Shape) -> Any:
    """The same draws as `rng.normal`, which is slower when its parameters are arrays."""
    if scale.min(initial=0) < 0:
        raise ValueError("A normal distribution got a negative scale.")
    draws = rng.standard_normal(size)
    draws *= scale
    draws += loc
    return draws


def _bernoulli(rng: np.random.Generator, p: Any, size: Shape) -> Any:
    if not (np.min(p, initial=0) >= 0 and np.max(p, initial=1) <= 1):
        raise ValueError("A Bernoulli distribution got a probability outside [0, 1], or NaN.")
    return rng.random(size) < p


def _categorical(rng: np.random.Generator, p: Any, size: Shape) -> Any:
    bounds = np.cumsum(p, axis=-1)
    if not (np.min(p, initial=0) >= 0 and np.all(np.abs(bounds[..., -1] - 1) < 1e-4)):
        raise ValueError("A categorical distribution got probabilities that do not add up to 1.")
    return (bounds[..., :-1] <= rng.random((*size, 1))).sum(axis=-1)


_FASTER: dict[str, Function] = {
    "NormalRV": _normal,
    "BernoulliRV": _bernoulli,
    "CategoricalRV": _categorical,
}


def is_scalar(op: Any) -> bool:
    """Whether each cell is drawn on its own, from the same cell of each parameter."""
    return not op.ndim_supp and not any(op.ndims_params)


def sampler(node: Node, size: Value, parameters: list[Value]) -> Function:
    """A function of the generator, the batch size and the parameters."""
    op, name = node.op, type(node.op).__name__
    if not type(op).__module__.startswith(("pytensor.", "pymc.distributions.")) or (
        type(op).__module__.endswith(("custom", "simulator"))
    ):
        raise Unbatchable(f"the Python function of {op.name}")
    if type(op).__module__ not in _LIBRARY_MODULES or not (is_scalar(op) or name in _BROADCASTING):
        raise Unbatchable(f"the {op.name} distribution")
    if size.varies:
        raise Unbatchable("a random size")
    cores = list(zip(parameters, op.ndims_params, strict=True))
    shape = np.broadcast_shapes(*(v.shape[: len(v.shape) - core] for v, core in cores))
    if size.sample is not None:
        asked = tuple(map(int, size.sample))
        if np.broadcast_shapes(shape, asked) != asked:
            raise ValueError(f"parameters of shape {shape} do not fit the size {asked}")
        shape = asked
    ndims = [len(shape) + core if value.varies else None for value, core in cores]
    return sampler_of_shape(op, ndims, shape)


def sampler_of_shape(op: Any, ndims: list[int | None], shape: Shape) -> Function:
    """`ndims` has each parameter's number of axes in one draw, or None if it is constant."""
    draw = _FASTER.get(type(op).__name__, op.rng_fn)

    def function(rng: np.random.Generator, batch: int, *arrays: Any) -> Any:
        aligned = [a if n is None else padded(a, n) for a, n in zip(arrays, ndims, strict=True)]
        return np.asarray(draw(rng, *aligned, (batch, *shape)), dtype=op.dtype)

    return function
