"""The batched form of each random variable: the same sampler, with a longer `size`."""

from __future__ import annotations

from typing import Any

import numpy as np

from oddsplug_pymc._batched.values import Function, Shape, Unbatchable, Value, padded
from oddsplug_pymc._graph.samplers import is_elementwise, library_name

# Samplers with vector or matrix parameters that are known to broadcast over leading axes.
_BROADCASTING = {"MatrixNormalRV", "DirichletRV", "MultinomialRV", "CategoricalRV"}
# How many of a sampler's first parameters are counts. PyMC may hold them as floats.
COUNTS = {
    "BinomialRV": 1,
    "BetaBinomialRV": 1,
    "MultinomialRV": 1,
    "HyperGeometricRV": 3,
    "DiscreteUniformRV": 2,
}
NOT_WHOLE = (
    "where it needs a whole number that fits in 64 bits. Correct the data, or round it in the "
    "model, as with pm.math.round(n)."
)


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


def _multinomial(rng: np.random.Generator, n: Any, p: Any, size: Shape) -> Any:
    return rng.multinomial(n, p, size)


def _dirichlet(rng: np.random.Generator, alphas: Any, size: Shape) -> Any:
    """NumPy's two methods, which it offers for one vector of parameters at a time."""
    if not alphas.min(initial=0) >= 0:
        raise ValueError("A Dirichlet distribution got a negative concentration, or NaN.")
    if alphas.max(axis=-1).min(initial=1) >= 0.1:
        gammas = rng.standard_gamma(alphas, (*size, alphas.shape[-1]))
        return gammas / gammas.sum(axis=-1, keepdims=True)
    # Gammas of tiny shape could all underflow, so a stick is broken instead.
    alphas = np.maximum(alphas, 1e-300)
    rest = np.cumsum(alphas[..., :0:-1], axis=-1)[..., ::-1]
    shares, whole = rng.beta(alphas[..., :-1], rest, (*size, rest.shape[-1])), np.ones((*size, 1))
    left = np.cumprod(np.concatenate([whole, 1 - shares], axis=-1), axis=-1)
    return left * np.concatenate([shares, whole], axis=-1)


_FASTER: dict[str, Function] = {
    "NormalRV": _normal,
    "BernoulliRV": _bernoulli,
    "CategoricalRV": _categorical,
    "MultinomialRV": _multinomial,
    "DirichletRV": _dirichlet,
}


def _as_integers(counts: Any, distribution: str) -> Any:
    counts = np.asarray(counts)
    if counts.dtype.kind != "f":
        return counts
    is_whole = (counts == np.floor(counts)) & (np.abs(counts) < 2.0**63)
    if not is_whole.all():
        raise ValueError(f"A {distribution} distribution got {counts[~is_whole][0]} {NOT_WHOLE}")
    return counts.astype(np.int64)


def _draw_function(op: Any) -> Function:
    """A function of the generator, the parameters and the size."""
    name = library_name(op)
    draw = _FASTER.get(name, op.rng_fn)
    if name not in COUNTS:
        return draw

    def with_integers(rng: np.random.Generator, *arguments: Any) -> Any:
        counts, rest = arguments[: COUNTS[name]], arguments[COUNTS[name] :]
        return draw(rng, *(_as_integers(count, op.name) for count in counts), *rest)

    return with_integers


def check_known(op: Any) -> None:
    if is_elementwise(op) or library_name(op) in _BROADCASTING:
        return
    if library_name(op):
        raise Unbatchable(f"the {op.name} distribution")
    raise Unbatchable(f"the Python function of {op.name}")


def drawn_shape(op: Any, size: Value, parameters: list[Value]) -> Shape:
    """The shape of one draw, without the distribution's own axes."""
    if size.varies:
        raise Unbatchable("a random size")
    cores = list(zip(parameters, op.ndims_params, strict=True))
    shape = np.broadcast_shapes(*(v.shape[: len(v.shape) - core] for v, core in cores))
    if size.sample is not None:
        asked = tuple(map(int, size.sample))
        if np.broadcast_shapes(shape, asked) != asked:
            raise ValueError(f"parameters of shape {shape} do not fit the size {asked}")
        shape = asked
    return shape


def sampler(op: Any, parameters: list[Value], shape: Shape) -> Function:
    """A function of the generator, the batch size and the parameters."""
    draw = _draw_function(op)
    cores = zip(parameters, op.ndims_params, strict=True)
    ndims = [len(shape) + core if value.varies else None for value, core in cores]

    def function(rng: np.random.Generator, batch: int, *arrays: Any) -> Any:
        aligned = [a if n is None else padded(a, n) for a, n in zip(arrays, ndims, strict=True)]
        return np.asarray(draw(rng, *aligned, (batch, *shape)), dtype=op.dtype)

    return function


def rejection_sampler(op: Any, inputs: list[Value], shape: Shape) -> Function:
    """Sample a truncated distribution. The inputs are its base's parameters, then the bounds."""
    base = op.base_rv_op
    draw = _draw_function(base)

    def function(rng: np.random.Generator, batch: int, *arrays: Any) -> Any:
        size = (batch, *shape)
        *parameters, lower, upper = (
            np.broadcast_to(padded(array, len(shape)) if value.varies else array, size).ravel()
            for array, value in zip(arrays, inputs, strict=True)
        )
        draws, waiting = np.empty(len(lower), base.dtype), np.arange(len(lower))
        for _ in range(op.max_n_steps):
            draws[waiting] = new = draw(rng, *parameters, (len(waiting),))
            rejected = np.flatnonzero((new < lower) | (new > upper))
            if not len(rejected):
                return draws.reshape(size)
            waiting, lower, upper, *parameters = (
                array[rejected] for array in (waiting, lower, upper, *parameters)
            )
        raise ValueError(
            f"A truncated {base.name} found no draw within its bounds in {op.max_n_steps:,} tries. "
            "Raise its `max_n_steps`, or check the bounds."
        )

    return function
