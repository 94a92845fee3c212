"""Which of a model's variables keep their stored values, and which are simulated."""

from __future__ import annotations

from collections.abc import Container, Iterable
from dataclasses import dataclass

from pymc.distributions.transforms import _default_transform

from oddsplug_pymc._graphs import Model, Variable, reached


@dataclass(frozen=True)
class Roles:
    """Only the variables that the event needs."""

    kept: list[Variable]
    simulated: list[Variable]
    notes: tuple[str, ...]


def _names(variables: Iterable[Variable]) -> str:
    return ", ".join(f"`{variable.name}`" for variable in variables)


def _resampled(model: Model, resample: Iterable[str] | str) -> set[Variable]:
    wanted = [resample] if isinstance(resample, str) else resample
    names = [getattr(each, "name", each) for each in wanted]
    known = {variable.name: variable for variable in [*model.basic_RVs, *model.deterministics]}
    for name in names:
        if name not in known:
            raise ValueError(
                f"`resample` names `{name}`, which is not a random variable of the model. Its "
                f"free variables are {_names(model.free_RVs)}."
            )
        if known[name] in model.deterministics:
            free = [
                each for each in reached([known[name]], model.free_RVs) if each in model.free_RVs
            ]
            raise ValueError(
                f"`resample` names `{name}`, a Deterministic, which is always recomputed. Name "
                f"the free variables under it that should be drawn afresh, among {_names(free)}."
            )
    return {known[name] for name in names}


def _check_forecasts(model: Model, absent: list[Variable], kept: set[Variable]) -> None:
    fitted = set(reached([*model.observed_RVs]))
    unknown = [each for each in absent if each in fitted or kept.isdisjoint(reached([each]))]
    if unknown:
        offsets = any(variable.name.endswith("_offset") for variable in unknown)
        raise ValueError(
            f"The event needs {_names(unknown)}, which the trace lacks. Drawing from the prior "
            "instead would silently change the model. Pass the trace of this model, rename the "
            f"variable in it, or ask for the prior with resample={[v.name for v in unknown]}."
            + (" Bambi keeps its offsets with fit(omit_offsets=False)." if offsets else "")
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
    """Forward simulation ignores potentials and transforms, which also bear on the ancestors."""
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
                f"{what} bears on {_names(touched)}, but forward simulation ignores it, so the "
                "odds would be those of another model. Sample these variables with pm.sample and "
                "pass that trace to from_pymc, or write the constraint into the distribution, as "
                "pm.Truncated does."
            )


def assign_roles(
    model: Model,
    outputs: list[Variable],
    stored: Container[str] | None,
    resample: Iterable[str] | str = (),
) -> Roles:
    """`stored` holds the names in the trace, and is None for the prior predictive."""
    fresh = _resampled(model, resample)
    kept = {each for each in model.free_RVs if each.name in (stored or ()) and each not in fresh}
    needed = set(reached(outputs, kept))
    used = [variable for variable in model.free_RVs if variable in needed and variable in kept]
    simulated = [each for each in model.basic_RVs if each in needed and each not in kept]
    if stored is not None:
        absent = [each for each in simulated if each in model.free_RVs and each not in fresh]
        _check_forecasts(model, absent, kept)
    _check_constraints(model, simulated, kept)

    notes = []
    if idle := [each for each in model.free_RVs if each in fresh and each not in needed]:
        notes.append(
            f"Resampling {_names(idle)} changes nothing, as the event does not depend on it or "
            "does so only through kept variables. Name those in `resample` too."
        )
    if imputed := [variable for variable in used if variable.name.endswith("_unobserved")]:
        notes.append(
            f"{_names(imputed)} keeps its stored, imputed values while the observed entries are "
            "redrawn. For a wholly new draw, name it in `resample`."
        )
    return Roles(used, simulated, tuple(notes))
