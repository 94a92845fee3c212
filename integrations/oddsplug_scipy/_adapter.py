"""The adapter for SciPy, which gives all its kinds of distribution one shape of batch."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug.adapters import Condition, Event, Simulator, Vectorised

_STATELESS_MODULES = {
    "_continuous_distns",
    "_discrete_distns",
    "_distn_infrastructure",
    "_distribution_infrastructure",
    "_kde",
    "_multivariate",
    "_new_distributions",
}


def _histogram_of(family: Any) -> object:
    """The data of an `rv_histogram`, which tell one from another and have no public name."""
    if not isinstance(family, sys.modules["scipy.stats"].rv_histogram):
        return None
    if not hasattr(family, "_histogram"):
        raise RuntimeError(
            "oddsplug needs `rv_histogram._histogram`, which this version of SciPy does not have. "
            "Upgrade oddsplug, or pass lambda size, rng: dist.rvs(size=size, random_state=rng)."
        )
    return family._histogram


def _is_from_scipy(dist: object) -> bool:
    modules = (kind.__module__ for kind in type(dist).__mro__)
    can_draw = any(hasattr(dist, method) for method in ("rvs", "sample", "resample"))
    return can_draw and any(module.startswith("scipy.stats") for module in modules)


@dataclass(frozen=True)
class _Univariate:
    """Array parameters broadcast against `size`, so it must spell out their shape."""

    dist: Any
    shape: tuple[int, ...]

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        return self.dist.rvs(size=(size, *self.shape), random_state=rng)


@dataclass(frozen=True)
class _NewStyle:
    dist: Any

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        return self.dist.sample((size,), rng=rng)


@dataclass(frozen=True)
class _Kernel:
    dist: Any

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        draws = self.dist.resample(size, seed=rng).T
        return draws[:, 0] if self.dist.d == 1 else draws


@dataclass(frozen=True)
class _Multivariate:
    """A single draw loses its batch axis, so two are drawn and one is kept."""

    dist: Any
    shape: tuple[int, ...]

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        count = max(size, 2)
        draws = self.dist.rvs(size=(count, *self.shape) if self.shape else count, random_state=rng)
        return tuple(part[:size] for part in draws) if isinstance(draws, tuple) else draws[:size]


@dataclass(frozen=True)
class _OneByOne:
    dist: Any

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        return np.stack([self.dist.rvs(random_state=rng) for _ in range(size)])


def _multivariate(dist: Any, name: str) -> _Multivariate | _OneByOne:
    if name.startswith("normal_inverse_gamma"):
        with np.errstate(all="ignore"):  # only the shape of its mean is wanted
            return _Multivariate(dist, np.broadcast_shapes(*map(np.shape, dist.mean())))
    if "size" not in inspect.signature(dist.rvs).parameters:
        return _OneByOne(dist)
    batched = name.startswith(("multinomial", "multivariate_hypergeom"))
    return _Multivariate(dist, np.shape(dist.mean())[:-1] if batched else ())


def _sampler(dist: Any) -> Callable[[int, np.random.Generator], Any]:
    from scipy import stats

    classic = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(dist, classic) and not dist.numargs:
        return _Univariate(dist, ())
    if isinstance(getattr(dist, "dist", None), classic):
        values = [*dist.args, *dist.kwds.values()]
        if dist.dist.name == "poisson_binom":  # the last axis of its p is no batch axis
            values = [dist.mean()]
        return _Univariate(dist, np.broadcast_shapes(*map(np.shape, values)))
    if isinstance(dist, stats.gaussian_kde):
        return _Kernel(dist)
    if hasattr(dist, "sample"):
        return _NewStyle(dist)
    if callable(dist):
        raise TypeError(
            f"This {type(dist).__name__} has no parameters yet. Freeze it by calling it with "
            "them, as in scipy.stats.t(4)."
        )
    if isinstance(dist, stats.qmc.QMCEngine) or not hasattr(dist, "rvs"):
        raise TypeError(f"{type(dist).__name__} gives no i.i.d. draws. Pass a distribution.")
    name = type(dist).__name__
    try:
        sampler = _multivariate(dist, name)
        sampler(3, np.random.default_rng(0))
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"SciPy cannot draw a batch from this {name} ({error}). Give it NumPy arrays and not "
            "lists, or wrap it, as in lambda rng: dist.rvs(random_state=rng)."
        ) from error
    return sampler


def from_scipy(
    dist: Any, *, event: Event | None = None, given: Condition | None = None
) -> Simulator:
    """Make a simulator from a SciPy distribution. Its own random state is never used.

    Parameters
    ----------
    dist : SciPy distribution
        Frozen, new-style, multivariate or with array parameters, or an `rv_histogram` or
        `gaussian_kde`. Its draws reach `event` with the batch axis first. Those of a
        one-dimensional `gaussian_kde` have no other axis.
    event, given : callable, optional
        As for `from_callable`.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    See Also
    --------
    from_callable : For any other way to draw.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> sim = op.from_scipy(stats.norm([0, 1]), event=lambda x: x[:, 0] > x[:, 1])
    >>> sim(1, rng=1).shape
    (1,)
    """
    if not _is_from_scipy(dist):
        raise TypeError(
            f"`from_scipy` needs a SciPy distribution, such as scipy.stats.t(4), not {dist!r}."
        )
    family = getattr(dist, "dist", dist)
    name = getattr(family, "name", None) or type(family).__name__
    tables = []
    if family is not dist:
        tables = [_histogram_of(family), vars(family).get("xk"), vars(family).get("pk")]
    model = (name, type(family), dist.args, dist.kwds, tables) if tables else dist
    # A user's subclass, and the samplers of scipy.stats.sampling, may keep state between calls.
    stateless = type(family).__module__.rpartition(".")[2] in _STATELESS_MODULES
    return Simulator(
        Vectorised(_sampler(dist)),
        event=event,
        given=given,
        name=f"SciPy {name}",
        model=model,
        stateless=stateless and type(family).__module__.startswith("scipy."),
    )


def adapt(thing: object, *, event: Event | None, given: Condition | None) -> Simulator | None:
    """The `oddsplug.adapters` entry point."""
    if "scipy.stats" in sys.modules and _is_from_scipy(thing):
        return from_scipy(thing, event=event, given=given)
    return None
