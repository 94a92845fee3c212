"""Which of a model's variables keep their stored values, and which are simulated."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from oddsplug_pymc._graph.one_draw import current_value, has_named_dims, lowered
from oddsplug_pymc._graph.private import default_transform
from oddsplug_pymc._graph.walking import (
    Model,
    Variable,
    is_foreign,
    is_generator,
    is_random,
    op_name,
    reached,
)
from oddsplug_pymc._model.view import View

_WITHOUT_A_SAMPLER = ("HalfFlatRV", "ICARRV")


def observed_named(model: Model, name: str) -> Variable | None:
    """Find an observed variable. With missing values, PyMC names `y` as `y_observed`."""
    names = (name, f"{name}_observed")
    return next((variable for variable in model.observed_RVs if variable.name in names), None)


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


@dataclass(frozen=True)
class Roles:
    """How each variable that the event needs is treated: kept, held at its data, or simulated."""

    kept: list[Variable]
    held: list[Variable]
    simulated: list[Variable]
    confirmed: frozenset[str]  # the names in `resample`
    modes: list[Variable]  # those that are simulated though a point estimate has them
    kept_modes: list[Variable]  # those that would be, if they could

    @property
    def fixed(self) -> set[Variable]:
        return {*self.kept, *self.held}


def listed(variables: Iterable[Variable]) -> str:
    return ", ".join(f"`{variable.name}`" for variable in variables)


def as_names(wanted: Iterable[str] | str) -> list[str]:
    return [
        getattr(entry, "name", entry) for entry in ([wanted] if isinstance(wanted, str) else wanted)
    ]


def hidden_latents(model: Model, variable: Variable) -> list[Variable]:
    """What is drawn along with a variable, but is none of the model's, as after marginalising."""
    outputs = variable.owner.outputs if is_foreign(variable) else ()
    return [
        output for output in outputs if not is_generator(output) and output not in model.basic_RVs
    ]


def _resampled(model: Model, names: Collection[str]) -> set[Variable]:
    hidden = {latent.name for drawn in model.basic_RVs for latent in hidden_latents(model, drawn)}
    names = [name for name in names if name not in hidden]
    known = {variable.name: variable for variable in [*model.basic_RVs, *model.deterministics]}
    for name in names:
        if name not in known:
            raise ValueError(
                f"`resample` names `{name}`, which is not a random variable of the model. Its "
                f"free variables are {listed(model.free_RVs)}."
            )
        if known[name] in model.deterministics:
            free = [
                variable
                for variable in reached([known[name]], model.free_RVs)
                if variable in model.free_RVs
            ]
            raise ValueError(
                f"`resample` names `{name}`, a Deterministic, which is always recomputed. Name "
                f"the free variables under it that should be drawn afresh, among {listed(free)}."
            )
    return {known[name] for name in names}


def _not_forecasts(model: Model, absent: list[Variable], known: set[Variable]) -> list[Variable]:
    """Of variables that the trace lacks, those that the data bear on or nothing known leads to."""
    fitted = set(reached([*model.observed_RVs]))
    return [
        variable
        for variable in absent
        if variable in fitted or known.isdisjoint(reached([variable]))
    ]


def _check_forecasts(model: Model, absent: list[Variable], known: set[Variable]) -> None:
    if unknown := _not_forecasts(model, absent, known):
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
        reached(
            v for variable in model.basic_RVs if variable in needed for v in variable.owner.inputs
        )
    )
    if fixed := [variable for variable in suspects if variable in parents]:
        raise ValueError(
            f"{listed(fixed)} is observed in the model but free in the trace, so its value would "
            "be ignored. To set a parameter, use pm.do. To condition on it, fit this model. To "
            f"draw it afresh, pass resample={[variable.name for variable in fixed]}."
        )


def _plain_twin(variable: Variable) -> tuple[Variable, Any]:
    """The distribution under a variable of `pymc.dims`, and its default transform."""
    (twin,) = lowered([variable])
    while not any(map(is_generator, twin.owner.inputs)):
        twin = twin.owner.inputs[0]
    return twin, default_transform(twin)


def _dims_transform_constrains(variable: Variable, transform: Any) -> bool:
    """`pymc.dims` has its own classes for the transforms, under the same names."""
    twin, default = _plain_twin(variable)
    if default is None or default.name != transform.name:
        return True
    if transform.name != "interval":
        return False
    bounds = default.args_fn(*twin.owner.inputs)
    pairs = zip((transform.lower, transform.upper), bounds, (-np.inf, np.inf), strict=True)
    return not all(
        np.all(given.data == (unbounded if bound is None else current_value(bound)))
        for given, bound, unbounded in pairs
    )


def transform_constrains(model: Model, variable: Variable) -> bool:
    """Any transform but a distribution's default may cut its support, as `ordered` does."""
    transform = model.rvs_to_transforms.get(variable)
    if transform is None:
        return False
    if has_named_dims(variable):
        return _dims_transform_constrains(variable, transform)
    default = default_transform(variable)
    if default is None or type(transform) is not type(default):
        return True
    bounds, default_bounds = (
        getattr(candidate, "args_fn", None) for candidate in (transform, default)
    )
    return getattr(bounds, "__code__", None) != getattr(default_bounds, "__code__", None)


def _check_constraints(model: Model, simulated: list[Variable], kept: set[Variable]) -> None:
    """Forward simulation ignores potentials and transforms, which also affect the ancestors."""
    constraints = [
        (f"The Potential `{potential.name}`", potential) for potential in model.potentials
    ]
    constraints += [
        (f"The `{model.rvs_to_transforms[variable].name}` transform of `{variable.name}`", variable)
        for variable in model.free_RVs
        if variable not in kept and transform_constrains(model, variable)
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


def _forecasts_in_a_point(view: View, keep: Collection[str]) -> list[Variable]:
    """The variables of a point estimate that no data depend on. Their mode is no prediction."""
    model, stored = view.model, view.posterior
    if stored is None or stored.sizes["chain"] * stored.sizes["draw"] > 1:
        return []
    free = [variable for variable in model.free_RVs if variable.name in stored]
    if model.observed_RVs or model.potentials:
        fitted = set(reached([*model.observed_RVs, *model.potentials]))
    else:  # the parameters are then the roots, and whatever other variables depend on
        fitted = set(reached(v for child in model.free_RVs for v in child.owner.inputs))
        fitted |= {v for v in free if set(free).isdisjoint(reached(v.owner.inputs))}
    return [
        variable
        for variable in free
        if variable not in fitted
        and variable.name not in keep
        and op_name(variable.owner) != "FlatRV"
    ]


def _simulable(
    view: View, forecasts: list[Variable], resampled: set[Variable], keep: Collection[str]
) -> list[Variable]:
    """The forecasts of a point estimate that have a sampler, known parents and no constraint."""
    if not forecasts:
        return []
    model = view.model
    held = [variable for variable in model.observed_RVs if variable.name in keep]
    known = {*_keepable(view, resampled), *held}
    fixed = known.difference(forecasts)
    constraints = [v for v in model.free_RVs if v not in fixed and transform_constrains(model, v)]
    constrained = set(reached(constraints, fixed))
    absent = [v for v in model.free_RVs if v not in known and v not in resampled]
    unknown = set(_not_forecasts(model, absent, known))
    return [
        variable
        for variable in forecasts
        if op_name(variable.owner) not in _WITHOUT_A_SAMPLER
        and variable not in constrained
        and unknown.isdisjoint(reached(variable.owner.inputs, known))
    ]


def _keepable(view: View, fresh: Collection[Variable]) -> list[Variable]:
    """The variables that keep their stored values, if the event needs them."""
    stored = () if view.posterior is None else view.posterior
    free = [variable for variable in view.model.free_RVs if variable.name in stored]
    return [variable for variable in (*free, *view.stored_deterministics) if variable not in fresh]


def _held(
    model: Model, keep: Collection[str], keepable: list[Variable], fresh: Collection[Variable]
) -> list[Variable]:
    """The observed variables that `keep` names."""
    held, unknown = [], []
    for name in dict.fromkeys(keep):
        observed = observed_named(model, name)
        if observed is not None and observed not in fresh:
            held.append(observed)
        elif all(variable.name != name for variable in keepable):
            unknown.append(name)
    if unknown:
        raise ValueError(
            f"`keep` names {sorted(unknown)}, but only observed variables, and free ones that are "
            "in the trace, can be kept, and none that is in `resample`: "
            f"{listed([*keepable, *model.observed_RVs]) or 'none'}."
        )
    return held


def assign_roles(
    view: View, outputs: list[Variable], resample: Collection[str], keep: Collection[str]
) -> Roles:
    model, stored = view.model, view.posterior
    resampled = _resampled(model, resample)
    forecasts = [v for v in _forecasts_in_a_point(view, keep) if v not in resampled]
    modes = _simulable(view, forecasts, resampled, keep)
    fresh = {*resampled, *modes}
    keepable = _keepable(view, fresh)
    held = _held(model, keep, keepable, fresh)
    fixed = {*keepable, *held}
    needed = set(reached(outputs, fixed))
    kept = [variable for variable in keepable if variable in needed]
    simulated = [
        variable for variable in model.basic_RVs if variable in needed and variable not in fixed
    ]
    if held and not kept and not any(map(is_generator, needed)):
        raise ValueError(
            f"`keep` names {list(keep)}, which leaves the event nothing but its data to read. For "
            "a posterior predictive of the observations themselves, leave out `keep`."
        )
    if stored is not None:
        absent = [
            candidate
            for candidate in simulated
            if candidate in model.free_RVs and candidate not in fresh
        ]
        _check_forecasts(model, absent, {*fixed, *modes})
        undecided = [
            observed
            for observed in model.observed_RVs
            if observed not in fresh and observed not in held
        ]
        _check_not_observed_since(
            outputs, [observed for observed in undecided if observed.name in stored], model
        )
    _check_constraints(model, simulated, fixed)
    held = [variable for variable in held if variable in needed]
    modes = [variable for variable in modes if variable in needed]
    kept_modes = [variable for variable in forecasts if variable in kept]
    return Roles(kept, held, simulated, frozenset(resample), modes, kept_modes)
