"""Multivariate normals as a fixed map of standard normals, so that the map is worked out once."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from oddsplug.adapters import Array
from oddsplug_pymc._batched.random import drawn_shape
from oddsplug_pymc._batched.values import StepMaker, Unbatchable, Value, padded
from oddsplug_pymc._graph.walking import Node


def _factor(cov: Array, method: str) -> Any:
    """The square root of a covariance matrix, computed as PyTensor's sampler does."""
    if method == "cholesky":
        return np.linalg.cholesky(cov)
    if method == "svd":
        vectors, scales, _ = np.linalg.svd(cov)
    else:
        scales, vectors = np.linalg.eigh(cov)
    return vectors * np.sqrt(scales)[..., None, :]


def _aligned(array: Any, value: Value, ndim: int) -> Any:
    return padded(array, ndim) if value.varies else array


def _noise(tracer: StepMaker, generator: Value, shape: tuple[int, ...]) -> Value:
    return tracer.step(lambda rng, size: rng.standard_normal((size, *shape)), [], generator)


def multivariate_normal(tracer: StepMaker, node: Node, inputs: list[Value]) -> Value:
    generator, size, mean, cov = inputs
    shape = (*drawn_shape(node.op, size, [mean, cov]), cov.shape[-1])
    method, dtype = getattr(node.op, "method", "cholesky"), node.outputs[1].dtype
    noise = _noise(tracer, generator, shape)

    def mapped(mean: Value, factor: Value, ndim: int, **traits: Any) -> Value:
        def function(centre: Any, matrix: Any, draws: Any) -> Any:
            if matrix.size == matrix.shape[-1] * matrix.shape[-2] and not factor.varies:
                spread = draws @ matrix.reshape(matrix.shape[-2:]).T
            else:
                spread = np.einsum("...ij,...j->...i", _aligned(matrix, factor, ndim + 1), draws)
            return np.asarray(spread + _aligned(centre, mean, ndim), dtype)

        return tracer.step(function, [mean, factor, noise], **traits)

    def for_cells(cells: Array) -> Value:
        rows = cells.ravel()
        centre = tracer.derived(
            lambda array: np.broadcast_to(array, (*array.shape[:-1], *shape))[..., rows], mean
        )
        few = mapped(centre, tracer.derived(lambda array: array[..., rows, :], factor), 1)
        return tracer.step(lambda array: array.reshape(len(array), *cells.shape), [few])

    factor = tracer.derived(lambda array: _factor(array, method), cov)
    return mapped(mean, factor, len(shape), for_cells=for_cells if len(shape) == 1 else None)


def conditional_autoregression(tracer: StepMaker, node: Node, inputs: list[Value]) -> Value:
    """PyMC's sampler gives mu + Q⁻¹z, for Q = tau (D - alpha W). One eigenbasis serves every Q."""
    generator, size, mu, adjacency, alpha, tau, is_valid = inputs
    if adjacency.varies or not np.all(is_valid.sample):
        raise Unbatchable("this adjacency matrix")
    matrix = adjacency.sample.toarray() if sparse.issparse(adjacency.sample) else adjacency.sample
    matrix = matrix.reshape(matrix.shape[-2:])
    if not (matrix.sum(axis=0) > 0).all():
        raise Unbatchable("this adjacency matrix")
    scales = matrix.sum(axis=0) ** -0.5
    eigenvalues, vectors = np.linalg.eigh(matrix * np.outer(scales, scales))
    basis = vectors * scales[:, None]
    shape = (*drawn_shape(node.op, size, inputs[2:]), len(matrix))

    def function(centre: Any, correlation: Any, precision: Any, draws: Any) -> Any:
        if not np.all(np.abs(correlation) < 1):
            raise ValueError("A CAR distribution got an alpha outside (-1, 1), or NaN.")
        correlation, precision = (
            np.reshape(parameter, (-1, *(1,) * len(shape)))
            for parameter in (correlation, precision)
        )
        spread = ((draws @ basis) / (precision * (1 - correlation * eigenvalues))) @ basis.T
        return np.asarray(spread + _aligned(centre, mu, len(shape)), node.outputs[1].dtype)

    return tracer.step(function, [mu, alpha, tau, _noise(tracer, generator, shape)])


GAUSSIANS = {"MvNormalRV": multivariate_normal, "CARRV": conditional_autoregression}
