"""What a simulation draws afresh, and whether that may answer another question than was asked."""

from __future__ import annotations

import inspect
from collections.abc import Iterator

import pymc as pm
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.tensor.random.op import RandomVariable

from oddsplug.adapters import warn
from oddsplug_pymc._graph.one_draw import current_shapes
from oddsplug_pymc._graph.walking import (
    Model,
    Variable,
    all_nodes,
    is_foreign,
    is_generator,
    op_name,
    reached,
    value_ancestors,
)
from oddsplug_pymc._model.roles import Roles, hidden_latents, listed, observed_named

_COMPARISONS = ("GT", "GE", "LT", "LE", "EQ", "NEQ")


def draws_its_own_posterior(variable: Variable) -> bool:
    """Whether it is of a kind, such as BART, that may draw from its fit and not its parents."""
    op = variable.owner.op
    return is_foreign(variable) and isinstance(op, RandomVariable) and op.ndim_supp > 0


def way_to_new_rows(model: Model, variable: Variable) -> str:
    name = variable.name
    others = [free.name for free in model.free_RVs if free is not variable]
    # In PyMC 6, `var_names` only chooses what is returned.
    accepted = inspect.signature(pm.sample_posterior_predictive).parameters
    argument = "sample_vars" if "sample_vars" in accepted else "var_names"
    return (
        f"Store its draws at the new rows, and pass that trace with keep={[name]}: "
        f"trace = {{name: idata.posterior[name] for name in {others}}}; "
        f"trace[{name!r}] = pm.sample_posterior_predictive(idata, model, {argument}={[name]})"
        f".posterior_predictive[{name!r}]."
    )


def _about_observations(model: Model, roles: Roles, outputs: list[Variable]) -> Iterator[str]:
    """A redrawn observed variable may have been meant as the history behind a forecast."""
    redrawn = [
        variable
        for variable in roles.simulated
        if variable in model.observed_RVs and variable.name not in roles.confirmed
    ]
    if not redrawn:
        return
    fitted, needed = set(reached(model.observed_RVs)), value_ancestors(outputs, roles.fixed)
    # Imputed values belong to the observations, and are no part of a forecast.
    imputed = set(reached(v for v in model.free_RVs if v.name.endswith("_unobserved")))
    noise = {v for v in needed if v in model.free_RVs or is_generator(v)} - fitted - imputed
    unobserved = ({*model.free_RVs, *roles.fixed} - imputed) | noise
    drawn = [v for v in needed - roles.fixed if v.owner and any(map(is_generator, v.owner.inputs))]
    parents = (parent for child in [*roles.simulated, *drawn] for parent in child.owner.inputs)
    feeds_a_forecast = value_ancestors(parents, roles.fixed)

    def inputs_of(readers: list[Variable]) -> set[Variable]:
        return value_ancestors(readers, {*model.basic_RVs, *roles.fixed})

    def replays_observations(inputs: set[Variable]) -> bool:
        """Whether it compares them with no noise or with each other, as a rematch does."""
        for comparison in (v for v in inputs if op_name(v.owner) in _COMPARISONS):
            compared = inputs_of([comparison])
            observed = compared.intersection(redrawn)
            if len(observed) > 1 or (observed and compared.isdisjoint(unobserved)):
                return True
        return False

    deterministics = set(model.deterministics) & needed - fitted - roles.fixed
    readers = [(deterministic, unobserved) for deterministic in deterministics]
    for reader, beside in [*readers, *((output, noise) for output in outputs)]:
        inputs = inputs_of([reader])
        if inputs & beside and not replays_observations(inputs):
            feeds_a_forecast |= inputs
    if history := [variable for variable in redrawn if variable in feeds_a_forecast]:
        names = [variable.name for variable in history]
        yield warn(
            f"The event depends on the observed {listed(history)}, which is redrawn, so this is no "
            f"forecast from your data. To hold it at its data, pass keep={names}, or confirm the "
            f"redraw with resample={names}."
        )
    # A posterior check and a forecast that is written into the event have the same graph.
    read = inputs_of(outputs)
    undecided = read - feeds_a_forecast if read & unobserved else set()
    if checked := [variable for variable in redrawn if variable in undecided]:
        yield (
            f"The observed {listed(checked)} is redrawn, as in a posterior check. For a forecast "
            f"from your data, hold it with keep={[variable.name for variable in checked]}."
        )


def _is_censored(model: Model, variable: Variable) -> bool:
    """Whether it is censored, or built on a distribution that is."""
    others = [other for other in model.basic_RVs if other is not variable]
    parts = reached([variable], others)
    ops = [part.owner.op for part in parts if part.owner and part not in others]
    inner = all_nodes(output for op in ops for output in getattr(op, "inner_outputs", ()))
    return any(type(op).__name__ == "CensoredRV" for op in [*ops, *(node.op for node in inner)])


def _about_censoring(model: Model, roles: Roles) -> Iterator[str]:
    observed = [variable for variable in roles.simulated if variable in model.observed_RVs]
    if censored := [variable for variable in observed if _is_censored(model, variable)]:
        yield (
            f"The censoring bounds of the fitted rows still apply to {listed(censored)}, so no "
            "simulated value lies beyond them. To lift them, add the uncensored distribution to "
            "the model as a new variable, and ask about that."
        )


def _is_mixture(latent: Variable, variable: Variable) -> bool:
    """Whether each cell has a latent of its own, as in `pm.Mixture`, where a new one is meant."""
    latent_shape, shape = current_shapes([latent, variable])
    inner = variable.owner.op.inner_outputs[latent.index].owner.op
    return latent_shape == shape != () and getattr(inner, "ndim_supp", None) == 0


def _about_hidden_latents(model: Model, roles: Roles) -> Iterator[str]:
    for variable in roles.simulated:
        op = variable.owner.op
        if not is_foreign(variable) or isinstance(op, RandomVariable | SymbolicRandomVariable):
            continue
        latents = [latent for latent in hidden_latents(model, variable) if latent.name]
        names = [latent.name for latent in latents] or [variable.name]
        if roles.confirmed.issuperset(names):
            continue
        if not latents:
            yield warn(
                f"`{variable.name}` is of a kind that oddsplug does not know, {type(op).__name__}, "
                "and any latent inside it comes from its prior, whatever the data say. If a new "
                f"one is meant, confirm that with resample={names}."
            )
        elif all(_is_mixture(latent, variable) for latent in latents):
            yield f"Each entry of `{variable.name}` gets a new {listed(latents)}, as in a mixture."
        else:
            yield warn(
                f"{listed(latents)} was marginalised, so it is drawn from its prior, whatever the "
                "data say of it. Call pymc_extras.recover_marginals(idata, model=marginalised), "
                "and pass that trace with the model as it was before. If a new one is meant, "
                f"confirm that with resample={names}."
            )


def _about_resampled(model: Model, roles: Roles) -> Iterator[str]:
    named = [variable for variable in model.free_RVs if variable.name in roles.confirmed]
    fresh = [variable for variable in named if variable in roles.simulated]
    for variable in filter(draws_its_own_posterior, fresh):
        yield warn(
            f"`{variable.name}` is drawn afresh in each simulation, so the credible interval "
            f"averages over it and leaves out its uncertainty. {way_to_new_rows(model, variable)}"
        )
    if plain := [variable for variable in fresh if not draws_its_own_posterior(variable)]:
        yield f"{listed(plain)} is resampled, so a credible interval averages over it."
    parents = reached(parent for child in roles.simulated for parent in child.owner.inputs)
    latent = set(roles.simulated) & set(model.free_RVs) & set(parents)
    if new := [variable for variable in roles.simulated if variable in latent - set(fresh)]:
        yield (
            f"{listed(new)} is drawn afresh in each simulation, so a credible interval averages "
            "over it. For one such value's own risk, store its draws in the trace."
        )
    if idle := [variable for variable in named if variable not in fresh]:
        yield (
            f"Resampling {listed(idle)} changes nothing, as the event does not depend on it or "
            "does so only through kept variables. Name those in `resample` too."
        )


def _about_modes(roles: Roles) -> Iterator[str]:
    if roles.modes:
        yield (
            f"{listed(roles.modes)} is simulated, as no data depend on it, and a point estimate "
            "holds only its mode. To hold it at that value, pass "
            f"keep={[variable.name for variable in roles.modes]}."
        )
    if roles.kept_modes:
        yield (
            f"{listed(roles.kept_modes)} is held at its mode, though no data depend on it, as it "
            "cannot be simulated forward. So these odds leave out its spread. For that, pass a "
            "trace from pm.sample."
        )


def _about_imputed(model: Model, roles: Roles) -> Iterator[str]:
    imputed = [
        variable
        for variable in roles.kept
        if variable.name.endswith("_unobserved")
        and observed_named(model, variable.name.removesuffix("_unobserved")) not in roles.held
    ]
    if imputed:
        yield (
            f"{listed(imputed)} keeps its stored, imputed values while the observed entries are "
            "redrawn. For a wholly new draw, name it in `resample`."
        )


def notes_on_fields(roles: Roles) -> Iterator[str]:
    if fields := [variable for variable in roles.simulated if op_name(variable.owner) == "CARRV"]:
        yield warn(
            f"{listed(fields)} is drawn as PyMC draws a CAR, with covariance Q⁻², though the "
            "density that PyMC fits has Q⁻¹. For that distribution, write it as pm.MvNormal with "
            "tau=Q, where Q = tau * (D - alpha * W)."
        )


def notes_on_potentials(model: Model, roles: Roles, outputs: list[Variable]) -> Iterator[str]:
    """A graph does not show whether a term is part of the prior or of the likelihood."""
    if model.potentials and any(map(is_generator, value_ancestors(outputs, roles.fixed))):
        yield (
            f"New values are drawn without the Potential {listed(model.potentials)}. That is right "
            "for a term of the prior. If one corrects the likelihood, these odds lack the "
            "correction: write it into the distribution, as pm.CustomDist allows."
        )


def notes_on_redraws(model: Model, roles: Roles, outputs: list[Variable]) -> Iterator[str]:
    """For a fitted model, whose events read the `outputs`. A caution is also a warning."""
    yield from _about_observations(model, roles, outputs)
    yield from _about_censoring(model, roles)
    yield from _about_modes(roles)
    yield from _about_hidden_latents(model, roles)
    yield from _about_resampled(model, roles)
    yield from _about_imputed(model, roles)
