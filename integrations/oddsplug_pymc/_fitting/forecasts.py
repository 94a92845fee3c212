"""Leaving out of a fit the forecasts that no data bear on, where they would only be in its way."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from oddsplug_pymc._graph.walking import Model, Variable, reached

_POINTS_TRIED = 3


def _can_be_fitted(model: Model, variable: Variable) -> bool:
    """Whether it has a density near the initial point, unlike one that starts at a constant."""
    try:
        density = model.compile_fn(
            model.logp(vars=[variable]),
            inputs=model.value_vars,
            on_unused_input="ignore",
            mode="FAST_COMPILE",
        )
    except NotImplementedError:
        return False
    start, rng = model.initial_point(0), np.random.default_rng(0)
    for _ in range(_POINTS_TRIED):
        point = {
            name: value + rng.uniform(-1, 1, value.shape).astype(value.dtype)
            for name, value in start.items()
        }
        with np.errstate(all="ignore"):
            if np.isfinite(density(point)):
                return True
    return False


def _without(model: Model, dropped: set[Variable]) -> Model:
    """A view of the model that lacks these variables, and all that depends on them."""
    smaller = object.__new__(type(model))  # `copy` would clone the graph, and refuse initial values
    vars(smaller).update(vars(model))
    for kind in "free_RVs", "deterministics":
        left = [term for term in getattr(model, kind) if dropped.isdisjoint(reached([term]))]
        setattr(smaller, kind, left)
    return smaller


def model_to_fit(model: Model, stored: Collection[str] | None) -> Model:
    """The model less each forecast that cannot be fitted, or that the trace so far lacks.

    Any other stays, as it does for `pm.sample`, since a program may read it from the trace.
    """
    fitted = set(reached([*model.observed_RVs, *model.potentials]))
    forecasts = [free for free in model.free_RVs if fitted and free not in fitted]
    if stored is not None:
        dropped = {forecast for forecast in forecasts if forecast.name not in stored}
    else:
        dropped = {forecast for forecast in forecasts if not _can_be_fitted(model, forecast)}
    return _without(model, dropped) if dropped else model
