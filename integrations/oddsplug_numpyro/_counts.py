"""Poisson and binomial draws that are right at any size.

The rejection tests of JAX and NumPyro subtract numbers as large as the count, and JAX's does so in
float32. NumPyro's also adds a term of Stirling's series that it should subtract, which biases
small binomials. A draw that either fault would spoil is made again here. All others stay.
"""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.random import poisson as jax_poisson
from jax.scipy.special import gammaln, xlogy
from numpyro.distributions import discrete
from numpyro.distributions.util import binomial as numpyro_binomial

# Beyond these rates, JAX's tails are off by more than about 0.3%. A rate that differs from draw to
# draw lasts longer, as its rounding errors cancel.
_FIXED_RATE_LIMIT, _VARYING_RATE_LIMIT = 3e4, 1e5
_BINOMIAL_ROUNDING_LIMIT = 0.01  # of the total count times the precision of the probability
_BINOMIAL_REJECTS_FROM = 10  # the mean from which NumPyro samples by rejection
_BINOMIAL_IS_UNBIASED_FROM = 100  # and from which its tails are right to 0.1%
_LARGEST_MEAN = 9e18  # what int64 holds, with room for any deviation
_STIRLING_FROM = 1000
# Twice the density of a logistic with this scale, in SDs, covers the mass of any count with a mean
# of 10 or more.
_LOGISTIC_SCALE, _COVER = 0.7, 2.0
_OWN_STREAM = 2**31  # far from the few keys that the libraries split off


def _log_poisson_mass(mean: Any, excess: Any) -> Any:
    """At the count `mean + excess`, with no difference of large numbers."""
    count = mean + excess
    deviance = count * jnp.log1p(excess / mean) - excess
    stirling = -deviance - jnp.log(2 * jnp.pi * count) / 2 - 1 / (12 * count)
    plain = xlogy(count, mean) - mean - gammaln(count + 1)
    return jnp.where(count < 0, -jnp.inf, jnp.where(count < _STIRLING_FROM, plain, stirling))


def _by_rejection(key: Any, wanted: Any, mean: Any, sd: Any, log_mass: Callable[[Any], Any]) -> Any:
    """Counts for the `wanted` cells. `log_mass` is a function of a count's excess over the mean."""
    whole, scale = jnp.floor(mean), _LOGISTIC_SCALE * sd

    def attempt(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        key, waiting, steps = state
        key, subkey = jax.random.split(key)
        place, height = jax.random.uniform(subkey, (2, *wanted.shape), jnp.float64)
        proposed = jnp.round(mean - whole + scale * jnp.log(place / (1 - place)))
        cover = _COVER * place * (1 - place) / scale
        accepted = waiting & (jnp.log(height * cover) < log_mass(proposed - (mean - whole)))
        return key, waiting & ~accepted, jnp.where(accepted, proposed, steps)

    start = jax.random.fold_in(key, _OWN_STREAM), wanted, jnp.zeros(wanted.shape)
    _, _, steps = jax.lax.while_loop(lambda state: state[1].any(), attempt, start)
    return whole.astype(jnp.int64) + steps.astype(jnp.int64)


@jax.jit  # type: ignore[untyped-decorator]
def _with_large_poissons(key: Any, draws: Any, rate: Any, limit: float) -> Any:
    is_large = jnp.broadcast_to(rate > limit, draws.shape)
    mean = jnp.minimum(rate.astype(jnp.float64), _LARGEST_MEAN)
    log_mass = functools.partial(_log_poisson_mass, mean)
    ours = _by_rejection(key, is_large, mean, jnp.sqrt(mean), log_mass)
    ours = jnp.minimum(ours, jnp.iinfo(draws.dtype).max).astype(draws.dtype)
    return jnp.where(is_large, ours, draws)


def _is_spoilt(p: Any, total: Any, limit: float) -> Any:
    """Where NumPyro's binomial may be off. It takes float64 arrays of NumPy or of JAX."""
    hits, misses = total * p, total * (1 - p)
    is_rejected = (hits >= _BINOMIAL_REJECTS_FROM) & (misses >= _BINOMIAL_REJECTS_FROM)
    is_biased = (hits < _BINOMIAL_IS_UNBIASED_FROM) | (misses < _BINOMIAL_IS_UNBIASED_FROM)
    return is_rejected & (is_biased | (total > limit))


@jax.jit  # type: ignore[untyped-decorator]
def _with_sound_binomials(key: Any, draws: Any, p: Any, n: Any, limit: float) -> Any:
    p, total = p.astype(jnp.float64), n.astype(jnp.float64)
    rarer = jnp.minimum(p, 1 - p)
    mean, rest = total * rarer, total * (1 - rarer)
    wanted = jnp.broadcast_to(_is_spoilt(p, total, limit), draws.shape)

    def log_mass(excess: Any) -> Any:
        """A binomial is one of two Poisson counts, given their total."""
        both = _log_poisson_mass(mean, excess) + _log_poisson_mass(rest, -excess)
        return both - _log_poisson_mass(total, 0.0)

    ours = _by_rejection(key, wanted, mean, jnp.sqrt(mean * (1 - rarer)), log_mass)
    return jnp.where(wanted, jnp.where(p > 0.5, n - ours, ours), draws)


def _may_exceed(values: Any, limit: float) -> bool:
    """Known values that are all small need no second sampler, which takes time to compile."""
    return isinstance(values, jax.core.Tracer) or bool(np.any(np.asarray(values) > limit))


def _may_be_spoilt(p: Any, n: Any, limit: float) -> bool:
    if isinstance(p, jax.core.Tracer) or isinstance(n, jax.core.Tracer):
        return _may_exceed(n, 2 * _BINOMIAL_REJECTS_FROM - 1)
    with np.errstate(all="ignore"):  # a trial run may have any parameters
        return bool(_is_spoilt(np.asarray(p, float), np.asarray(n, float), limit).any())


def _poisson(key: Any, lam: Any, *args: Any, **options: Any) -> Any:
    draws = jax_poisson(key, lam, *args, **options)
    if not _may_exceed(lam, _FIXED_RATE_LIMIT):
        return draws
    return _with_large_poissons(key, draws, lam, _FIXED_RATE_LIMIT)


def _binomial(key: Any, p: Any, n: Any = 1, shape: tuple[int, ...] = ()) -> Any:
    total = jnp.asarray(n, jnp.result_type(n, np.int64))  # NumPyro cannot mix int32 with x64
    draws = numpyro_binomial(key, p, total, shape)
    limit = _BINOMIAL_ROUNDING_LIMIT / float(jnp.finfo(jnp.result_type(p, float)).eps)
    if not _may_be_spoilt(p, n, limit):
        return draws
    return _with_sound_binomials(key, draws, p, total, limit)


class FinePoisson(dist.Poisson):  # type: ignore[misc]
    """JAX's sampler works in float32, so the first arrival, which tiny rates hang on, is ours."""

    rate_limit = _VARYING_RATE_LIMIT

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        (first, rest), shape = jax.random.split(key), sample_shape + self.batch_shape
        left = self.rate - jax.random.exponential(first, shape)
        later_rate = jnp.maximum(left, 0)
        later = jax_poisson(rest, later_rate, shape)
        if _may_exceed(self.rate, self.rate_limit):  # which may be known, as `left` is not
            later = _with_large_poissons(rest, later, later_rate, self.rate_limit)
        return jnp.where(left > 0, 1 + later, 0)


@contextlib.contextmanager
def _replaced(module: Any, name: str, ours: Callable[..., Any]) -> Iterator[None]:
    theirs, thread = getattr(module, name), threading.get_ident()

    def for_this_thread(*args: Any, **options: Any) -> Any:
        return (ours if threading.get_ident() == thread else theirs)(*args, **options)

    setattr(module, name, for_this_thread)
    try:
        yield
    finally:
        setattr(module, name, theirs)


@contextlib.contextmanager
def with_large_counts() -> Iterator[None]:
    """A context in which to call the model, inside `in_float64`, whose lock it needs.

    The samplers themselves are replaced, since no handler reaches the counts that a compound
    distribution draws, or those inside a `scan`.
    """
    with _replaced(jax.random, "poisson", _poisson), _replaced(discrete, "binomial", _binomial):
        yield
