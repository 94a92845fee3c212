"""Which sites keep their stored values, and which are simulated."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import numpy as np

from oddsplug.adapters import warn
from oddsplug_numpyro._model import Model, is_intervention, key_from
from oddsplug_numpyro._private import in_control_flow
from oddsplug_numpyro._sites import Sites, listed


class Roles(NamedTuple):
    """How each site that the event needs is treated: kept, held at its data, or simulated."""

    kept: list[str]
    held: list[str]
    simulated: list[str]


def _check_names(sites: Sites, option: str, names: Collection[str]) -> None:
    for name in names:
        if name not in sites.random:
            kind = (
                "a deterministic site, which is always recomputed"
                if name in sites.all
                else "no site"
            )
            raise ValueError(
                f"`{option}` names `{name}`, which is {kind}. The latent sites are "
                f"{listed(sites.latent)}."
            )


def _check_forecasts(
    sites: Sites, absent: list[str], kept: set[str], stored: Collection[str]
) -> None:
    """A site that the trace lacks may be a prediction, but never a parameter of the fit."""
    fitted = sites.behind(sites.observed + sites.factors)
    # With `obs=None`, or with stored names left over, only a last site is surely a prediction.
    sure_of_fit = bool(sites.observed) and set(stored) <= sites.all.keys()

    def has_children(name: str) -> bool:
        children = (site for site in sites.random if name in sites.parents[site])
        # The sites of one scan all seem to depend on each other.
        return any(child not in kept or child not in sites.parents[name] for child in children)

    unknown = [
        name
        for name in absent
        if name in fitted
        or kept.isdisjoint(sites.behind([name]))
        or (has_children(name) and not sure_of_fit)
    ]
    if unknown:
        raise ValueError(
            f"The event needs {listed(unknown)}, which the trace lacks; it has {list(stored)}. "
            "Drawing from the prior instead would silently change the model. Pass the model as it "
            "was fitted, with any `reparam`, rename the variable in the trace, or ask for a fresh "
            f"draw with resample={unknown}."
        )


def _check_not_observed_since(sites: Sites, read: list[str], suspects: Collection[str]) -> None:
    """`suspects` are observed in the model, and yet the trace has draws of them."""
    needed = sites.behind(read).intersection(sites.random)
    if fixed := [name for name in suspects if any(name in sites.parents[k] for k in needed)]:
        raise ValueError(
            f"{listed(fixed)} is observed in the model but free in the trace, so its value would "
            "be ignored. To set a parameter, use handlers.do. To condition on it, fit this model. "
            f"To draw it afresh, pass resample={fixed}."
        )


def _check_simulated(sites: Sites, simulated: list[str], kept: set[str]) -> None:
    for factor in sites.factors:
        if touched := [name for name in simulated if name in sites.behind([factor], kept)]:
            raise ValueError(
                f"The factor `{factor}` affects {listed(touched)}, but forward simulation ignores "
                "it, so the odds would be those of another model. Fit these sites and pass that "
                "trace, or write the constraint into the distribution."
            )
    whole = [name for name in simulated if name in sites.observed and name not in sites.continued]
    if looped := [name for name in whole if in_control_flow(sites.all[name])]:
        raise ValueError(
            f"{listed(looped)} is observed inside `scan` or `cond`, where it cannot be redrawn "
            "without breaking the recursion. Pass None for those observations in `args` or "
            f"`kwargs`, so that the model simulates them. To hold them, pass keep={looped}."
        )


def _reads_a_parameter(sites: Sites, name: str) -> bool:
    return any(k in sites.latent and not k.endswith("_unobserved") for k in sites.parents[name])


def _asked_about(sites: Sites, read: list[str]) -> set[str]:
    """The sites that the event is on: those it names, and those that it reads a statistic of.

    A deterministic site that also reads a latent one is no statistic, but a forecast from the data.
    """
    statistics = [k for k in read if k not in sites.random and not _reads_a_parameter(sites, k)]
    return {*read, *(parent for name in statistics for parent in sites.parents[name])}


class Choices(NamedTuple):
    """The names that the user gave as `resample` and `keep`."""

    resample: Collection[str]
    keep: Collection[str]

    def checked(self, sites: Sites, stored: Collection[str]) -> Choices:
        # With `obs_mask`, `y` is put together from `y_observed` and `y_unobserved`.
        keep = [f"{k}_observed" if f"{k}_observed" in sites.observed else k for k in self.keep]
        _check_names(sites, "resample", self.resample)
        _check_names(sites, "keep", keep)
        has_values = {*stored, *sites.observed}.difference(self.resample)
        if unknown := [name for name in keep if name not in has_values]:
            raise ValueError(
                f"`keep` names {listed(unknown)}, which has no values to keep, or is in `resample` "
                "too. For an observed site, pass its data in `args` or `kwargs`."
            )
        return Choices(self.resample, keep)


def _held(sites: Sites, read: list[str], choices: Choices) -> set[str]:
    """The observed sites that stay at their data."""
    as_data = set(choices.keep).intersection(sites.observed).difference(sites.continued)
    if as_data and as_data >= sites.behind(read, as_data).intersection(sites.random):
        warn(f"The event reads nothing but {listed(as_data)}, so that is redrawn despite `keep`.")
        as_data = set()
    redrawn = {*_asked_about(sites, read), *choices.resample} - as_data
    return {name for name in sites.observed if name not in (*redrawn, *sites.continued)}


def forecasts_among(sites: Sites, stored: Collection[str], choices: Choices) -> list[str]:
    """The stored sites that no data depend on. In a point estimate they are no predictions."""
    fitted = sites.behind(sites.observed + sites.factors)
    if not fitted:  # with `obs=None`, the parameters are the roots and what others depend on
        fitted = sites.behind(parent for name in sites.random for parent in sites.parents[name])
        fitted |= {name for name in sites.latent if not sites.parents[name]}
    decided = {*fitted, *choices.keep, *choices.resample}
    return [name for name in sites.latent if name in stored and name not in decided]


def assign_roles(
    sites: Sites,
    read: list[str],
    stored: Collection[str] | None,
    choices: Choices,
    observed_in_fit: Collection[str] = (),
) -> Roles:
    """`stored` holds the names in the trace, and is None for the prior predictive."""
    resample, keep = choices
    kept = {name for name in sites.latent if name in (stored or ()) and name not in resample}
    held = _held(sites, read, choices)
    needed = sites.behind(read, kept | held)
    simulated = [name for name in sites.random if name in needed - kept - held]
    if stored is not None:
        known = {*resample, *observed_in_fit, *sites.observed}
        absent = [name for name in simulated if name not in known]
        _check_forecasts(sites, absent, kept | held, stored)
        suspects = [k for k in sites.observed if k in stored and k not in (*resample, *keep)]
        _check_not_observed_since(sites, read, suspects)
    _check_simulated(sites, simulated, kept | held)
    used = [name for name in sites.latent if name in needed & kept]
    used += [name for name in sites.params if name in (stored or ())]
    return Roles(used, [name for name in sites.observed if name in held & needed], simulated)


def _guarded(sites: Sites, kept: list[str], keep: Collection[str]) -> list[str]:
    """The kept sites above which a change would matter."""
    return [name for name in kept if name in sites.latent and name not in keep]


def check_unchanged(
    sites: Sites,
    now: Model,
    then: Model,
    values: dict[str, Any],
    kept: list[str],
    keep: Collection[str],
) -> None:
    """A kept site, and each above it, must have the distribution that it had in the fit."""
    both = [model.sites(key_from([0, 1]), values) for model in (now, then)]

    def has_changed(name: str) -> bool:
        if any(run.get(name, {}).get("type") != "sample" for run in both) or name not in values:
            return False  # as under `reparam`, where there is nothing to compare
        new, old = (jax.numpy.sum(run[name]["fn"].log_prob(values[name])) for run in both)
        return not np.allclose(new, old, rtol=1e-5, equal_nan=True)

    guarded = _guarded(sites, kept, keep)
    changed = set(filter(has_changed, sites.behind(guarded)))
    if stale := [name for name in guarded if changed & sites.behind([name])]:
        between = [
            k for k in sites.latent if k in sites.behind(stale) and changed & sites.behind([k])
        ]
        raise ValueError(
            f"The model or its arguments have changed since the fit, above {listed(stale)}. The "
            "stored draws cannot reflect that, so the change would be ignored. To draw afresh "
            f"under it, pass resample={between}. If the stored values do still hold, pass "
            f"keep={stale}."
        )


def unchecked_changes(
    sites: Sites, stored: Collection[str], kept: list[str], keep: Collection[str]
) -> list[str]:
    """Notes on the kept sites that a change may lie above, where the fitted model is not known."""
    guarded = _guarded(sites, kept, keep)
    # An intervention leaves no link to the sites below it, so any later one is in doubt.
    order = list(sites.all)
    set_at = [
        k for k, name in enumerate(order) if name in stored and is_intervention(sites.all[name])
    ]
    later = order[set_at[0] + 1 :] if set_at else []
    below_arguments = [name for name in guarded if sites.behind([name]) & sites.read_arguments]
    below_handlers = [name for name in guarded if name in later]
    cautions = (
        (below_arguments, "depends on the model's arguments, and a change to those"),
        (below_handlers, "may lie below a site that a handler sets, and that change"),
    )
    return [
        f"{listed(names)} {why} since the fit could not be checked. Its stored draws would ignore "
        "one. Pass the MCMC object, or settle it with `resample` or `keep`."
        for names, why in cautions
        if names
    ]
