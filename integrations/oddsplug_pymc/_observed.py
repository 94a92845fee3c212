"""Observed variables that a prediction depends on: held at their data, or redrawn."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pytensor.tensor as pt

from oddsplug_pymc._graphs import Model, Variable, is_generator, is_random, reached, value_ancestors
from oddsplug_pymc._one_draw import current_value


def observed_named(model: Model, name: str) -> Variable | None:
    """With missing values, `y` is put together from `y_observed` and `y_unobserved`."""
    names = (name, f"{name}_observed")
    return next((each for each in model.observed_RVs if each.name in names), None)


def data_of(model: Model, variable: Variable) -> Variable:
    """As a constant that can stand in its place."""
    data = model.rvs_to_values[variable]
    if is_random([data]):
        raise ValueError(
            f"`keep` names `{variable.name}`, whose data are a Minibatch. Build the model on the "
            "whole of the data, and pass that with the trace."
        )
    values = np.asarray(current_value(data), variable.dtype)
    return variable.type.filter_variable(pt.constant(values))


def redrawn_history(
    model: Model, outputs: list[Variable], simulated: list[Variable], fixed: Collection[Variable]
) -> list[Variable]:
    """The simulated observed variables that feed a prediction, and so may be meant as history."""
    observed = [each for each in simulated if each in model.observed_RVs]
    if not observed:
        return []
    fitted, needed = set(reached(model.observed_RVs)), value_ancestors(outputs, fixed)
    noise = {each for each in needed if each in model.free_RVs or is_generator(each)} - fitted
    # Imputed values belong to the observations, and are no noise of a forecast's.
    imputed = set(reached(v for v in model.free_RVs if v.name.endswith("_unobserved")))
    parents = value_ancestors((v for each in simulated for v in each.owner.inputs), fixed)
    return [each for each in observed if each in parents or (noise - imputed and each in needed)]
