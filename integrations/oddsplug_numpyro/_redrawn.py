"""What a simulation draws afresh, and whether that may answer another question than was asked."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np

from oddsplug.adapters import Array, warn
from oddsplug_numpyro._model import is_intervention
from oddsplug_numpyro._roles import Choices, Roles
from oddsplug_numpyro._sites import Sites, listed

_FAR = 1e6


def _responds(
    function: Callable[[Any], Any], draws: Mapping[str, Array], name: str, axis: int, place: Any
) -> bool:
    """Whether an event's outcome changes with these entries of a site."""
    outcomes = []
    for far in -_FAR, _FAR:
        moved = {site: np.array(values) for site, values in draws.items()}
        np.moveaxis(moved[name], axis, 0)[place] = far
        try:
            with np.errstate(all="ignore"):
                outcomes.append(np.asarray(function(moved)))
        except Exception:  # it reads them, and cannot take such a value
            return True
    return not np.array_equal(outcomes[0], outcomes[1])


def _is_forecast_from(
    function: Callable[[Any], Any], draws: Mapping[str, Array], name: str, parameters: list[str]
) -> bool:
    """Whether an event reads a parameter, and a site's last entry but not its first."""
    if not any(_responds(function, draws, own, 0, slice(None)) for own in parameters):
        return False
    return any(
        _responds(function, draws, name, axis, -1) and not _responds(function, draws, name, axis, 0)
        for axis in range(1, draws[name].ndim)
    )


def notes_on_history(
    sites: Sites,
    roles: Roles,
    functions: Collection[Callable[[Any], Any]],
    draws: Mapping[str, Array],
    choices: Choices,
) -> Iterator[str]:
    """Warn of a redrawn observed site from which another site, or the event itself, forecasts."""
    parameters = [name for name in draws if sites.behind([name], sites.observed) & {*roles.kept}]
    history = []
    for name in roles.simulated:
        if name not in sites.observed or name in (*sites.continued, *choices.resample):
            continue
        has_child = any(name in sites.parents[child] for child in roles.simulated)
        inline = (_is_forecast_from(own, draws, name, parameters) for own in functions)
        if has_child or (name in draws and any(inline)):
            history.append(name)
    if history:
        yield warn(
            f"The event reads the observed {listed(history)}, so that is redrawn, and this is no "
            f"forecast from your data. To hold it at its data, pass keep={history}, or confirm the "
            f"redraw with resample={history}."
        )


def notes_on_held_data(
    sites: Sites, roles: Roles, read: list[str], choices: Choices
) -> Iterator[str]:
    """Warn of a site that reads both held data and a parameter, as a residual would."""
    fitted, undecided = (
        sites.behind(sites.observed + sites.factors),
        {*roles.held} - {*choices.keep},
    )
    readers = {
        parent: name
        for name in read
        if name not in sites.random and sites.parents[name].intersection(sites.latent) <= fitted
        for parent in sorted(sites.parents[name] & undecided)
        if sites.reads_first_value(name, parent)
    }
    if readers:
        yield warn(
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
    if idle := [name for name in choices.resample if name not in roles.simulated]:
        yield (
            f"Resampling {listed(idle)} changes nothing, as the event does not depend on it or "
            "does so only through kept sites. Name those in `resample` too."
        )
