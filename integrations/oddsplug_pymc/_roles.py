"""Which of a model's variables keep their stored values, and which are simulated."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform

from oddsplug.adapters import warn
from oddsplug_pymc._graphs import Model, Variable, is_generator, is_random, reached, value_ancestors
from oddsplug_pymc._one_draw import current_value
from oddsplug_pymc._view import View


def observed_named(model: Model, name: str) -> Variable | None:
    """Find an observed variable. With missing values, PyMC names `y` as `y_observed`."""
    names = (name, f"{name}_observed")
    return next((each for each in model.observed_RVs if each.name in names), None)


def data_of(model: Model, variable: Variable) -> Variable:
    """An observed variable's data, as a constant that can replace it."""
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
    # A Deterministic of the observations and a parameter is a forecast too, with no noise in it.
    for each in set(model.deterministics) & needed - fitted:
        inputs = value_ancestors([each], {*model.basic_RVs, *fixed})
        if (inputs & {*model.free_RVs, *fixed}) - imputed - {each}:
            parents |= inputs
    return [each for each in observed if each in parents or (noise - imputed and each in needed)]


@dataclass(frozen=True)
class Roles:
    """How each variable that the event needs is treated: kept, held at its data, or simulated."""

    kept: list[Variable]
    held: list[Variable]
    simulated: list[Variable]
    notes: tuple[str, ...]


def listed(variables: Iterable[Variable]) -> str:
    return ", ".join(f"`{variable.name}`" for variable in variables)


def as_names(wanted: Iterable[str] | str) -> list[str]:
    return [
        getattr(each, "name", each) for each in ([wanted] if isinstance(wanted, str) else wanted)
    ]


def _resampled(model: Model, names: Collection[str]) -> set[Variable]:
    known = {variable.name: variable for variable in [*model.basic_RVs, *model.deterministics]}
    for name in names:
        if name not in known:
            raise ValueError(
                f"`resample` names `{name}`, which is not a random variable of the model. Its "
                f"free variables are {listed(model.free_RVs)}."
            )
        if known[name] in model.deterministics:
            free = [
                each for each in reached([known[name]], model.free_RVs) if each in model.free_RVs
            ]
            raise ValueError(
                f"`resample` names `{name}`, a Deterministic, which is always recomputed. Name "
                f"the free variables under it that should be drawn afresh, among {listed(free)}."
            )
    return {known[name] for name in names}


def _check_forecasts(model: Model, absent: list[Variable], kept: set[Variable]) -> None:
    fitted = set(reached([*model.observed_RVs]))
    unknown = [each for each in absent if each in fitted or kept.isdisjoint(reached([each]))]
    if unknown:
        offsets = any(variable.name.endswith("_offset") for variable in unknown)
        raise ValueError(
            f"The event needs {listed(unknown)}, which the trace lacks. Drawing from the prior "
            "instead would silently change the model. Pass the trace of this model, rename the "
            f"variable in it, or ask for the prior with resample={[v.name for v in unknown]}."
            + (" For a Bambi model, pass that model itself." if offsets else "")
        )


def _check_not_observed_since(
    outputs: list[Variable], suspects: list[Variable], model: Model
) -> None:
    """`suspects` are observed in the model, and yet the trace has draws of them."""
    needed = set(reached(outputs))
    parents = set(
        reached(v for each in model.basic_RVs if each in needed for v in each.owner.inputs)
    )
    if fixed := [each for each in suspects if each in parents]:
        raise ValueError(
            f"{listed(fixed)} is observed in the model but free in the trace, so its value would "
            "be ignored. To set a parameter, use pm.do. To condition on it, fit this model. To "
            f"draw it afresh, pass resample={[each.name for each in fixed]}."
        )


def _transform_constrains(model: Model, variable: Variable) -> bool:
    """Any transform but a distribution's default may cut its support, as `ordered` does."""
    transform = model.rvs_to_transforms.get(variable)
    if transform is None:
        return False
    default = _default_transform(variable.owner.op, variable)
    if default is None or type(transform) is not type(default):
        return True
    bounds, default_bounds = (getattr(each, "args_fn", None) for each in (transform, default))
    return getattr(bounds, "__code__", None) != getattr(default_bounds, "__code__", None)


def _check_constraints(model: Model, simulated: list[Variable], kept: set[Variable]) -> None:
    """Forward simulation ignores potentials and transforms, which also affect the ancestors."""
    constraints = [(f"The Potential `{each.name}`", each) for each in model.potentials]
    constraints += [
        (f"The `{model.rvs_to_transforms[each].name}` transform of `{each.name}`", each)
        for each in model.free_RVs
        if each not in kept and _transform_constrains(model, each)
    ]
    for what, source in constraints:
        affected = set(reached([source], kept))
        if touched := [variable for variable in simulated if variable in affected]:
            raise ValueError(
                f"{what} affects {listed(touched)}, but forward simulation ignores it, so the "
                "odds would be those of another model. Sample these variables with pm.sample and "
                "pass that trace to from_pymc, or write the constraint into the distribution, as "
                "pm.Truncated does."
            )


def assign_roles(
    view: View, outputs: list[Variable], resample: Collection[str], keep: Collection[str]
) -> Roles:
    model, stored = view.model, view.posterior
    fresh = _resampled(model, resample)
    keepable = [each for each in model.free_RVs if stored is not None and each.name in stored]
    keepable = [each for each in (*keepable, *view.stored_deterministics) if each not in fresh]
    observed = {name: observed_named(model, name) for name in keep}
    held = [each for each in observed.values() if each is not None and each not in fresh]
    valid = {each.name for each in keepable} | {k for k, v in observed.items() if v in held}
    if unknown := sorted(set(keep) - valid):
        raise ValueError(
            f"`keep` names {unknown}, but only observed variables, and free ones that are in the "
            "trace, can be kept, and none that is in `resample`: "
            f"{listed([*keepable, *model.observed_RVs]) or 'none'}."
        )
    kept = {*keepable, *held}
    needed = set(reached(outputs, kept))
    used = [variable for variable in keepable if variable in needed]
    simulated = [each for each in model.basic_RVs if each in needed and each not in kept]
    if held and not used and not any(map(is_generator, needed)):
        raise ValueError(
            f"`keep` names {list(keep)}, which leaves the event nothing but its data to read. For "
            "a posterior predictive of the observations themselves, leave out `keep`."
        )
    if stored is not None:
        absent = [each for each in simulated if each in model.free_RVs and each not in fresh]
        _check_forecasts(model, absent, kept)
        decided = {*fresh, *held}
        if suspects := [v for v in model.observed_RVs if v.name in stored and v not in decided]:
            _check_not_observed_since(outputs, suspects, model)
    _check_constraints(model, simulated, kept)

    notes = list(view.notes)
    history = [] if stored is None else redrawn_history(model, outputs, simulated, kept)
    if names := [each.name for each in history if each not in fresh]:
        notes.append(
            f"The event depends on the observed {', '.join(f'`{name}`' for name in names)}, which "
            "is redrawn, as sample_posterior_predictive does, so this is no forecast from your "
            f"data. To hold it at its data, pass keep={names}. To confirm that it is to be "
            f"redrawn, pass resample={names}."
        )
        warn(notes[-1])
    if fields := [each for each in simulated if type(each.owner.op).__name__ == "CARRV"]:
        notes.append(
            f"{listed(fields)} is drawn as PyMC draws a CAR, with covariance Q⁻², though the "
            "density that PyMC fits has Q⁻¹. For that distribution, write it as pm.MvNormal with "
            "tau=Q, where Q = tau * (D - alpha * W)."
        )
        warn(notes[-1])
    if idle := [each for each in model.free_RVs if each in fresh and each not in needed]:
        notes.append(
            f"Resampling {listed(idle)} changes nothing, as the event does not depend on it or "
            "does so only through kept variables. Name those in `resample` too."
        )
    if imputed := [
        variable
        for variable in used
        if variable.name.endswith("_unobserved")
        and observed_named(model, variable.name.removesuffix("_unobserved")) not in held
    ]:
        notes.append(
            f"{listed(imputed)} keeps its stored, imputed values while the observed entries are "
            "redrawn. For a wholly new draw, name it in `resample`."
        )
    return Roles(used, [each for each in held if each in needed], simulated, tuple(notes))
