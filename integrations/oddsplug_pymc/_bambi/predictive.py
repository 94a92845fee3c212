"""A PyMC model of the response in any rows, whose parameters are worked out from the trace."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from oddsplug.adapters import Array
from oddsplug_pymc._bambi import fitted, groups, internals
from oddsplug_pymc._bambi.design import Design, check_data
from oddsplug_pymc._bambi.groups import FreshEffect
from oddsplug_pymc._bambi.intercept import shifted
from oddsplug_pymc._bambi.internals import ROWS, Parameter, Response
from oddsplug_pymc._bambi.labels import stored
from oddsplug_pymc._bambi.predictors import linear_predictor, stored_effects
from oddsplug_pymc._compat.figures import rounded_as_released
from oddsplug_pymc._graph.walking import Model, Variable


class Predictive(NamedTuple):
    model: Model  # every stored variable is a free one, and so is each argument of the response
    posterior: xr.Dataset
    notes: list[str]


def _row_labels(data: pd.DataFrame | None, rows: int) -> Array:
    if data is None or not data.index.is_unique:
        return np.arange(rows)
    if isinstance(data.index, pd.MultiIndex):
        return np.array([", ".join(map(str, parts)) for parts in data.index])
    return data.index.to_numpy()


def _predictor_name(parameter: Parameter) -> str:
    return f"linear predictor of {parameter.name}"


def _with_parameters(
    model: Any, posterior: xr.Dataset, designs: Sequence[Design], fresh: Sequence[FreshEffect]
) -> xr.Dataset:
    """With each parameter in the rows, and the linear predictors that new effects are added to."""
    left_out = {each.effect.name: each.is_new for each in fresh}
    parameters, predictors = {}, {}
    processes: dict[str, xr.DataArray] = {}
    for design in designs:
        parameter = design.parameter
        predictor = linear_predictor(model, design, posterior, left_out)
        processes |= predictor.processes
        with np.errstate(all="ignore"):  # a value that cannot be drawn from is refused later
            values = internals.parameter_values(model, parameter, predictor.values, posterior)
        parameters[parameter.name] = values
        if any(each.design is design for each in fresh):
            name = _predictor_name(parameter)
            predictors[name] = rounded_as_released(predictor.values, values, parameter.link)
    return posterior.assign(parameters | processes | predictors)


def _with_fitted_effects(model: Any, posterior: xr.Dataset, fresh: FreshEffect) -> xr.Dataset:
    """With a cell for each group of `data`. Those of the new groups are never read."""
    if fresh.is_new.all():
        return posterior
    name, places = fresh.stored_name, fresh.groups.places[fresh.first_rows]
    values = stored_effects(model, posterior, fresh.effect, places)
    return posterior.assign({name: (["chain", "draw", f"{name} 0", f"{name} 1"], values)})


def _check_slopes_by_category(model: Any, posterior: xr.Dataset, parameter: Parameter) -> None:
    """Bambi fits a group's several slopes along the categories' axis, if that is as long."""
    wide = [effect.name for effect in parameter.effects if effect.fitted_design[0].size > 1]
    if not wide:
        return
    draws = fitted.first_draws(posterior)
    values = _with_parameters(model, draws, [Design(parameter, None)], ())[parameter.name]
    if not fitted.gives(model, values, shifted(model, draws, 1)):
        raise ValueError(
            f"In this family, Bambi has not fitted {wide} as its design matrix has it, so the "
            "trace cannot predict for `data`. Give each of the term's columns a term of its own, "
            "as in (0 + x1|g) + (0 + x2|g), and fit again."
        )


def _with_trials_alone(response: Response, data: pd.DataFrame | None) -> pd.DataFrame | None:
    """Bambi 0.21 reads the successes with the trials, though new rows have none yet."""
    if data is None or response.trials_columns is None:
        return data
    trials = data[response.trials_columns].to_numpy(float)
    if not np.all(trials >= 0) or np.any(trials % 1):
        raise ValueError(
            f"The numbers of trials in `data`, {response.trials_columns}, must be whole numbers "
            "from 0, with none missing."
        )
    return data.assign(
        **{name: 0 for name in response.columns if name not in response.trials_columns}
    )


def _add_stored(predictive: Model, posterior: xr.Dataset, response_coords: dict[str, Any]) -> None:
    stored_labels = {dim: index.to_numpy() for dim, index in posterior.indexes.items()}
    for dim, labels in (stored_labels | response_coords).items():
        if dim not in ("chain", "draw"):
            predictive.add_coord(dim, labels)
    for name, values in posterior.items():
        dims = [dim for dim in values.dims if dim not in ("chain", "draw")]
        shape = tuple(values.sizes[dim] for dim in dims)
        pm.Flat(name, shape=shape, dims=dims if set(dims) <= set(predictive.coords) else None)


def _add_redrawn(predictive: Model, fresh: Sequence[FreshEffect]) -> dict[str, Variable]:
    """Each parameter that has a new effect in it, by its name in the family."""
    redrawn = {}
    for design in dict.fromkeys(each.design for each in fresh):
        parameter, own = design.parameter, [each for each in fresh if each.design is design]
        predictor = predictive[_predictor_name(parameter)]
        value = groups.with_effects(predictor, parameter.link.name, own, predictive)
        redrawn[parameter.key] = pm.Deterministic(parameter.name, value, dims=ROWS)
    return redrawn


def _as_pymc_arguments(family: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    try:
        return internals.as_pymc_arguments(family, parameters)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"With `data`, no effect can be resampled in the family {family.name!r} ({error}). "
            f"{groups.BY_HAND}"
        ) from error


def _is_by_draw(key: str, values: Array, posterior: xr.Dataset) -> bool:
    """The numbers of trials are data, though they have the shape of a point estimate's values."""
    if key == "n" and values.shape[:2] == (1, 1):
        return False
    return values.shape[:2] == (posterior.sizes["chain"], posterior.sizes["draw"])


def _add_response(
    model: Any, predictive: Model, arguments: dict[str, Any], coords: dict[str, Any]
) -> None:
    response, shape = internals.response_of(model), tuple(map(len, coords.values()))
    drawn = internals.response_distribution(model).dist(**arguments, shape=shape)
    if response.constraint is not None:
        lower, upper = (None if np.isinf(bound) else bound for bound in response.constraint)
        drawn = pm.Truncated.dist(drawn, lower=lower, upper=upper)
    predictive.register_rv(drawn, response.name, observed=np.zeros(shape), dims=list(coords))


def _without_rows(posterior: xr.Dataset, designs: Sequence[Design]) -> xr.Dataset:
    """What a fit or `Model.predict` has stored for its own rows does not hold for others."""
    names = [design.parameter.name for design in designs]
    names += [process.name for design in designs for process in design.parameter.processes]
    return posterior.drop_vars(names, errors="ignore").drop_dims(ROWS, errors="ignore")


def predictive_model(
    model: Any, posterior: xr.Dataset, data: Any, resample: Collection[str], swept: Collection[str]
) -> Predictive:
    """For the rows of `data`, or else the fitted ones. The intercepts are as Bambi reports them."""
    if data is not None:
        check_data(model, data)
    backend, response = internals.graph_of(model), internals.response_of(model)
    designs = [Design(parameter, data) for parameter in internals.parameters_of(model)]
    fresh = groups.fresh_effects(model, designs, resample, swept)
    for name in [*internals.plain_parameters_of(model), *(f.effect.sigma_name for f in fresh)]:
        stored(backend, posterior, name)  # it is there, and its labels are the model's

    labels = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    posterior = _without_rows(posterior, designs).assign_coords(labels)
    if response.coefficient_coords:
        _check_slopes_by_category(model, posterior, designs[0].parameter)
    posterior = _with_parameters(model, posterior, designs, fresh)
    posterior = posterior.assign_coords({ROWS: _row_labels(data, designs[0].rows)})
    arguments, coords = internals.response_arguments(
        model, posterior, _with_trials_alone(response, data), for_pymc=not fresh
    )
    coords = {dim: np.asarray(coords[dim]) for dim in coords if dim not in ("chain", "draw")}
    for each in fresh:
        posterior = _with_fitted_effects(model, posterior, each)
        # These are no longer stored values.
        names = [each.design.parameter.name, each.effect.name, f"{each.effect.name}_offset"]
        posterior = posterior.drop_vars(names, errors="ignore")

    with pm.Model(model=None) as predictive:
        _add_stored(predictive, posterior, coords)
        redrawn = _add_redrawn(predictive, fresh)
        for key, argument in arguments.items():
            values = np.asarray(argument)
            if key in redrawn:
                arguments[key] = redrawn[key]
            elif not _is_by_draw(key, values, posterior):
                arguments[key] = values[0, 0] if values.ndim > 1 else values
            else:
                name = f"{key} of {response.name}"
                dims = ["chain", "draw", *(f"{name} {k}" for k in range(values.ndim - 2))]
                posterior = posterior.assign({name: (dims, values)})
                arguments[key] = pm.Flat(name, shape=values.shape[2:])
        if fresh:
            arguments = _as_pymc_arguments(model.family, arguments)
        _add_response(model, predictive, arguments, coords)
    notes = [note for design in designs for note in design.notes] + [each.note for each in fresh]
    return Predictive(predictive, posterior, list(dict.fromkeys(notes)))
