"""Checks on a distribution's parameters, which NumPyro leaves out in a compiled model."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from numpyro.distributions import constraints

from oddsplug.adapters import warn
from oddsplug_numpyro._model import distributions_in

_ROUNDING = 1e-4  # ample for a long sum of float32 probabilities


def is_invalid(distribution: Any, passes_nan_on: bool) -> Any:
    """NumPyro checks no parameter inside `jit`, and a Bernoulli draw would hide even a NaN."""
    flags = [jnp.isnan(leaf).any() for leaf in jax.tree.leaves(distribution) if not passes_nan_on]
    for inner in distributions_in(distribution):
        for name, constraint in inner.arg_constraints.items():
            value, low = vars(inner).get(name), getattr(constraint, "lower_bound", None)
            if value is not None and isinstance(constraint, constraints.Constraint):
                # A scale or a rate may underflow to its bound, and the draw is then still right.
                flags += [] if low is None else [jnp.any(value < low)]
                high = getattr(constraint, "upper_bound", None)
                flags += [] if high is None else [jnp.any(value > high)]
    return functools.reduce(jnp.logical_or, flags, False)


def _constrained_vectors(distribution: Any) -> list[tuple[str, Any, Any]]:
    """The name, constraint and value of each parameter that must be a simplex or in order."""
    return [
        (name, constraint, vars(inner)[name])
        for inner in distributions_in(distribution)
        for name, constraint in inner.arg_constraints.items()
        if constraint is constraints.simplex or constraint is constraints.ordered_vector
        if vars(inner).get(name) is not None
    ]


def may_have_faults(distribution: Any) -> bool:
    return bool(_constrained_vectors(distribution))


def faults_of(distribution: Any) -> dict[str, Any]:
    """Whether each fault that is no error is present, by its description."""
    faults: dict[str, Any] = {}
    for name, constraint, value in _constrained_vectors(distribution):
        if constraint is constraints.simplex:
            faulty = {
                f"`{name}` that do not sum to 1": abs(jnp.sum(value, -1) - 1) > _ROUNDING,
                f"negative `{name}`": value < -_ROUNDING,
            }
        else:
            faulty = {f"`{name}` that are out of order": jnp.diff(value) < 0}
        for fault, cells in faulty.items():
            faults[fault] = faults.get(fault, False) | jnp.any(cells)
    return faults


def notes_on_faults(faults_by_site: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    for site, faults in faults_by_site.items():
        present = [fault for fault, in_each_block in faults.items() if in_each_block.any()]
        if present:
            yield warn(
                f"`{site}` has {' and '.join(present)}, which NumPyro refuses when it validates a "
                "model. Its sampler takes them and rescales the probabilities, so these odds may "
                "be of another model than the one that was meant or fitted. Correct them."
            )
