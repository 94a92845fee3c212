"""What a simulation draws afresh, and whether that may answer another question than was asked."""

from __future__ import annotations

from collections.abc import Iterator

from oddsplug.adapters import warn
from oddsplug_numpyro._model import is_intervention
from oddsplug_numpyro._roles import Choices, Roles
from oddsplug_numpyro._sites import Sites, listed


def notes_on_history(
    sites: Sites, roles: Roles, read: list[str], choices: Choices
) -> Iterator[str]:
    """A redrawn observed site may have been meant as the history behind a forecast."""
    redrawn = [
        name
        for name in roles.simulated
        if name in sites.observed and name not in (*sites.continued, *choices.resample)
    ]
    parents = {parent for child in roles.simulated for parent in sites.parents[child]}
    if history := [name for name in redrawn if name in parents]:
        yield warn(
            f"The event reads the observed {listed(history)}, so that is redrawn, and this is no "
            f"forecast from your data. To hold it at its data, pass keep={history}, or confirm the "
            f"redraw with resample={history}."
        )
    # A posterior check and a forecast that is written into the event read the same sites.
    reads_a_parameter = not sites.behind(read, sites.random).isdisjoint(roles.kept)
    checked = [name for name in redrawn if name in read and name not in history]
    if checked and reads_a_parameter:
        yield (
            f"The observed {listed(checked)} is redrawn, as in a posterior check. For a forecast "
            f"from your data, hold it with keep={checked}."
        )


def notes_on_factors(sites: Sites, roles: Roles) -> Iterator[str]:
    """A model does not show whether a term is part of the prior or of the likelihood."""
    if sites.factors and roles.simulated:
        yield (
            f"New values are drawn without the factor {listed(sites.factors)}. That is right for "
            "a term of the prior. If one corrects the likelihood, these odds lack the correction: "
            "write it into the site's distribution."
        )


def notes_on_modes(roles: Roles, modes: list[str]) -> Iterator[str]:
    if simulated := [name for name in modes if name in roles.simulated]:
        yield (
            f"{listed(simulated)} is simulated, as no data depend on it, and a point estimate "
            f"holds only its mode. To hold it at that value, pass keep={simulated}."
        )


def notes_on_held_data(
    sites: Sites, roles: Roles, read: list[str], choices: Choices
) -> Iterator[str]:
    """A site that reads both held data and a parameter may be a forecast or a residual."""
    fitted, undecided = (
        sites.behind(sites.observed + sites.factors),
        {*roles.held} - {*choices.keep},
    )
    readers = {
        parent: name
        for name in read
        if name not in sites.random and sites.parents[name].intersection(sites.latent) <= fitted
        for parent in sorted(sites.parents[name] & undecided)
    }
    if readers:
        yield (
            f"{listed(dict.fromkeys(readers.values()))} reads the observed {listed(readers)}, "
            "which is held at its data, as `Predictive` does. To confirm that, pass "
            f"keep={list(readers)}. For a posterior predictive check, pass "
            f"resample={list(readers)}."
        )


def notes_on_params(
    sites: Sites, roles: Roles, read: list[str], may_be_fitted: bool
) -> Iterator[str]:
    needed = sites.behind(read, {*roles.kept, *roles.held})
    unset = [
        name
        for name, site in sites.params.items()
        if name in needed and name not in roles.kept and not is_intervention(site)
    ]
    if unset:
        text = (
            f"The param sites {listed(unset)} keep their initial values. After an SVI fit, pass "
            "the model as handlers.substitute(model, data=svi_result.params)."
        )
        yield warn(text) if may_be_fitted else text


def notes_on_resampled(sites: Sites, roles: Roles, choices: Choices) -> Iterator[str]:
    if fresh := [
        name for name in roles.simulated if name in choices.resample and name in sites.latent
    ]:
        yield f"{listed(fresh)} is resampled, so a credible interval averages over it."
    parents = {parent for name in roles.simulated for parent in sites.parents[name]}
    latent = parents.intersection(sites.latent).difference(fresh)
    if new := [name for name in roles.simulated if name in latent]:
        yield (
            f"{listed(new)} is drawn afresh in each simulation, so a credible interval averages "
            "over it. For one such value's own risk, store its draws in the trace."
        )
    if idle := [name for name in choices.resample if name not in roles.simulated]:
        yield (
            f"Resampling {listed(idle)} changes nothing, as the event does not depend on it or "
            "does so only through kept sites. Name those in `resample` too."
        )
