"""Group effects that are drawn afresh for the rows of `data`, as for a new patient or county.

Bambi predicts the rows with those effects at 0. New ones are then added on the scale of the link.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from oddsplug_pymc._graph.walking import Model, Variable

_ROWS = "__obs__"
_INVERSE_LINKS: dict[str, Callable[[Variable], Variable]] = {
    "identity": pt.as_tensor_variable,
    "log": pt.exp,
    "logit": pt.sigmoid,
    "probit": pm.math.invprobit,
    "cloglog": lambda eta: -pt.expm1(-pt.exp(eta)),
    "inverse": pt.reciprocal,
    "inverse_squared": lambda eta: pt.reciprocal(pt.sqrt(eta)),
}
_BY_HAND = "Simulate the new group's effect in a function for from_trace instead."


class Effect(NamedTuple):
    """A term such as `1|g`, in the linear predictor of the family's `parameter`."""

    parameter: str
    parameter_name: str  # in the trace
    term: Any
    asked_as: str = ""

    @property
    def name(self) -> str:
        return str(self.term.alias or self.term.name)

    @property
    def factors(self) -> list[str]:
        return sorted(self.term.term.factor.var_names)


def _effects(model: Any) -> Iterator[Effect]:
    parameters = model.parameters if hasattr(model, "parameters") else model.components
    for key, parameter in parameters.items():
        for term in getattr(parameter, "group_specific_terms", {}).values():
            yield Effect(key, parameter.alias or key, term)


def _has_new_groups(model: Any, effect: Effect, data: pd.DataFrame) -> bool:
    return not all(data[column].isin(model.data[column]).all() for column in effect.factors)


def names_to_resample(model: Any, data: pd.DataFrame) -> list[str]:
    return [effect.name for effect in _effects(model) if _has_new_groups(model, effect, data)]


def _check_can_be_drawn(model: Any, effect: Effect) -> None:
    prior, link = effect.term.prior, model.family.link[effect.parameter].name
    mean = prior.args.get("mu", 0)
    if prior.name != "Normal" or hasattr(mean, "args") or np.any(mean) or "sigma" not in prior.args:
        raise ValueError(
            f"With `data`, only a normal effect with mean 0 can be resampled, and `{effect.name}` "
            f"has the prior {prior}. {_BY_HAND}"
        )
    further_steps = ("transform_linear_predictor", "transform_mean", "transform_coords")
    if link not in _INVERSE_LINKS or any(hasattr(model.family, step) for step in further_steps):
        raise ValueError(
            f"With `data`, no effect can be resampled in the family {model.family.name!r} with the "
            f"link {link!r}. {_BY_HAND}"
        )


def fresh_effects(model: Any, data: Any, resample: Collection[str]) -> list[Effect]:
    """The terms that `resample` names, by their own names or by those of their offsets."""
    by_name = {effect.name: effect for effect in _effects(model)}
    by_name |= {f"{name}_offset": effect for name, effect in by_name.items()}
    if unknown := [name for name in resample if name not in by_name]:
        raise ValueError(
            f"With `data`, `resample` can name only the effects of groups, and not {unknown}. This "
            f"model has {[effect.name for effect in _effects(model)] or 'none'}."
        )
    fresh = [by_name[name]._replace(asked_as=name) for name in resample]
    names = [effect.name for effect in fresh]
    if len(set(names)) < len(names):
        raise ValueError(f"`resample` names an effect twice. Pass resample={sorted(set(names))}.")
    if fresh and (missing := sorted(set(names_to_resample(model, data)) - set(names))):
        raise ValueError(
            f"`data` has groups that the fit has not seen, so it has no {missing} for them. Add "
            "that to `resample`."
        )
    for effect in fresh:
        _check_can_be_drawn(model, effect)
    return fresh


def without(fresh: Sequence[Effect], posterior: xr.Dataset) -> xr.Dataset:
    return posterior.assign({effect.name: 0 * posterior[effect.name] for effect in fresh})


def _predictor_name(effect: Effect) -> str:
    return f"linear predictor of {effect.parameter_name}"


def with_linear_predictors(
    fresh: Sequence[Effect], model: Any, posterior: xr.Dataset
) -> xr.Dataset:
    """In place of the parameters and the effects, which are no longer stored values."""
    for effect in fresh:
        values, link = posterior[effect.parameter_name], model.family.link[effect.parameter].link
        posterior = posterior.assign(
            {_predictor_name(effect): values.copy(data=link(values.values))}
        )
    stale = {name for e in fresh for name in (e.parameter_name, e.name, f"{e.name}_offset")}
    return posterior.drop_vars(stale, errors="ignore")


def _contribution(effect: Effect, predictive: Model, data: pd.DataFrame) -> Variable:
    """Rows of one group share its new effect."""
    design = np.asarray(effect.term.term.expr.eval_new_data(data), float).reshape(len(data), -1)
    groups, labels = pd.MultiIndex.from_frame(data[effect.factors]).factorize()
    sigma = effect.term.prior.args["sigma"]
    if hasattr(sigma, "args"):  # it has a prior of its own
        sigma = predictive[f"{effect.name}_{effect.term.hyperprior_alias.get('sigma', 'sigma')}"]
    shape = len(labels), design.shape[1]
    if effect.asked_as == effect.name:
        values = pm.Normal(effect.name, 0, sigma, shape=shape)
    else:
        values = pm.Deterministic(effect.name, sigma * pm.Normal(effect.asked_as, shape=shape))
    return pt.add(0, *(values[groups, k] * design[:, k] for k in range(design.shape[1])))


def add_parameters(
    fresh: Sequence[Effect], model: Any, predictive: Model, data: Any
) -> dict[str, Variable]:
    """Give the model in context each parameter that has a new effect in it."""
    found = {}
    for key, first in {effect.parameter: effect for effect in fresh}.items():
        new = (
            _contribution(effect, predictive, data) for effect in fresh if effect.parameter == key
        )
        value = _INVERSE_LINKS[model.family.link[key].name](
            predictive[_predictor_name(first)] + sum(new)
        )
        found[key] = pm.Deterministic(first.parameter_name, value, dims=_ROWS)
    return found


def as_pymc_arguments(family: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """Some families are drawn by other parameters than they are written in."""
    try:
        return dict(getattr(family, "transform_kwargs", dict)(parameters))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"With `data`, no effect can be resampled in the family {family.name!r} ({error}). "
            f"{_BY_HAND}"
        ) from error
