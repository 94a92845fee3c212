"""A Bambi model as its user knows it, which is not quite the PyMC model under it.

Bambi fits with centred predictors and then shifts the intercept in the trace. It drops the offsets
of group effects, and predicts a censored or truncated response without those bounds.
"""

from __future__ import annotations

import copy
import importlib.metadata
import operator
import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import Any

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Constant

from oddsplug.adapters import Array, Trace
from oddsplug_pymc._bambi import groups
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import current_shapes, one_draw
from oddsplug_pymc._graph.walking import Model, Variable, reached
from oddsplug_pymc._model.changes import stored_values
from oddsplug_pymc._model.view import View

_ROWS = "__obs__"
_ORDINAL = ("Cumulative", "StoppingRatio")
# The calls in a formula whose response has the values of their first argument.
_LEAVES_VALUES_ALONE = re.compile(
    r"(?:censored|truncated|constrained|weighted|p|prop|proportion|C|I)\(\s*(\w+)\s*[,)]"
)
# What we use of a model that Bambi does not document, and has no public way to.
_INTERNALS = (
    "backend.model",
    "backend.distributional_components",
    "family.posterior_predictive",
    "family._make_dist_kwargs_and_coords",
)
_DRAWS_COMPARED = 20
_FAR_WORSE = 10  # in log likelihood


class _Arguments(Exception):
    """An exception that holds what Bambi was about to pass to the response's distribution."""


def _with_parameters(model: Any, posterior: xr.Dataset, data: Any, new_groups: bool) -> xr.Dataset:
    labels = {dim: posterior[dim].to_numpy() for dim in ("chain", "draw")}
    stored = {"posterior": posterior.assign_coords(labels)}
    old = arviz.__version__.startswith("0.")
    idata = arviz.InferenceData(**stored) if old else xr.DataTree.from_dict(stored)
    try:
        model.predict(idata, data=data, sample_new_groups=new_groups)
    except ValueError as error:
        if "new groups" not in str(error):
            raise
        raise ValueError(
            f"`data` has groups that the fit has not seen ({error}). For the risk averaged over "
            f"new groups, add resample={groups.names_to_resample(model, data)}."
        ) from error
    found = Trace(idata).draws()
    if data is None or found.sizes.get(_ROWS) != len(data) or not data.index.is_unique:
        return found
    return found.assign_coords({_ROWS: _row_labels(data)})


def _row_labels(data: pd.DataFrame) -> Array:
    if isinstance(data.index, pd.MultiIndex):
        return np.array([", ".join(map(str, parts)) for parts in data.index])
    return data.index.to_numpy()


def _response_arguments(
    model: Any, posterior: xr.Dataset, data: Any, transformed: bool
) -> tuple[Any, ...]:
    """Each family prepares them in its own way, so its own code is run, up to the draw."""
    family = copy.copy(model.family)
    if not transformed:  # the family's own parameters, and not those of PyMC's distribution
        model = copy.copy(model)
        model.family = copy.copy(family)
        model.family.transform_kwargs = dict

    def capture(*arguments: Any, **options: Any) -> None:
        raise _Arguments(*model.family._make_dist_kwargs_and_coords(*arguments, **options))

    family._make_dist_kwargs_and_coords = capture
    try:
        family.posterior_predictive(model=model, posterior=posterior, random_seed=0, data=data)
    except _Arguments as found:
        return found.args
    raise TypeError(
        f"The family {model.family.name!r} draws its response in a way of its own. Pass what "
        'Model.predict(kind="response") gives to from_trace instead.'
    )


def predictive_model(
    model: Any, term: Any, posterior: xr.Dataset, data: Any, resample: Collection[str]
) -> tuple[Model, xr.Dataset]:
    """Every stored variable is a free one, and so is each argument of the response."""
    from bambi.families.family import get_response_dist

    if data is not None and not (isinstance(data, pd.DataFrame) and len(data)):
        raise TypeError(f"`data` must be a pandas DataFrame with rows, not {type(data).__name__}.")
    fresh = groups.fresh_effects(model, data, resample)
    posterior = _with_parameters(model, groups.without(fresh, posterior), data, bool(fresh))
    arguments, coords = _response_arguments(model, posterior, data, transformed=not fresh)
    posterior = groups.with_linear_predictors(fresh, model, posterior)
    name, draws = term.alias or term.name, (posterior.sizes["chain"], posterior.sizes["draw"])
    labels = {
        dim: np.asarray(values) for dim, values in coords.items() if dim not in ("chain", "draw")
    }
    stored_labels = {dim: index.to_numpy() for dim, index in posterior.indexes.items()}
    labels |= {dim: stored_labels[dim] for dim in labels.keys() & stored_labels.keys() & {_ROWS}}
    with pm.Model(model=None) as predictive:
        for dim, dim_labels in (stored_labels | labels).items():
            if dim not in ("chain", "draw"):
                predictive.add_coord(dim, dim_labels)
        for key, stored in posterior.items():
            dims = [dim for dim in stored.dims if dim not in ("chain", "draw")]
            shape = tuple(stored.sizes[dim] for dim in dims)
            named = set(dims) <= set(predictive.coords)
            pm.Flat(key, shape=shape, dims=dims if named else None)
        redrawn = groups.add_parameters(fresh, model, predictive, data)
        for key, argument in arguments.items():
            values = np.asarray(argument)
            if key in redrawn:
                arguments[key] = redrawn[key]
                continue
            if values.shape[:2] != draws:
                arguments[key] = values[0, 0] if values.ndim > 1 else values
                continue
            stored_name = f"{key} of {name}"
            stored_dims = ["chain", "draw", *(f"{stored_name} {k}" for k in range(values.ndim - 2))]
            posterior = posterior.assign({stored_name: (stored_dims, values)})
            arguments[key] = pm.Flat(stored_name, shape=values.shape[2:])
        if fresh:
            arguments = groups.as_pymc_arguments(model.family, arguments)
        shape = tuple(map(len, labels.values()))
        response = get_response_dist(model.family).dist(**arguments, shape=shape)
        if term.is_constrained:
            lower, upper = (None if np.isinf(bound) else bound for bound in term.data[0, 1:])
            response = pm.Truncated.dist(response, lower=lower, upper=upper)
        predictive.register_rv(response, name, observed=np.zeros(shape), dims=list(labels))
    return predictive, posterior


def is_bambi_model(model: object) -> bool:
    modules = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return "bambi" in modules and hasattr(model, "backend")


def graph_of(model: Any) -> Model:
    """The PyMC model under a Bambi model, once it is known to have all that we use."""
    if model.backend is None:
        raise ValueError("This Bambi model has no PyMC model yet. Call its `build` or `fit` first.")
    try:
        operator.attrgetter(*_INTERNALS)(model)
    except AttributeError as error:
        raise TypeError(
            f"Bambi {importlib.metadata.version('bambi')} lacks `{error.name}`, which oddsplug "
            "needs. It is tested with Bambi 0.17 and 0.21. With any version, store the "
            'parameters by model.predict(idata, kind="response_params"), and simulate from them, '
            "as in from_trace(idata, lambda mu, sigma, rng: rng.normal(mu, sigma[:, None]), "
            "event=...)."
        ) from error
    return model.backend.model


def _centred_terms(model: Any) -> Iterator[tuple[str, list[str], Any]]:
    """Each centred intercept's name, with its slopes' names and their predictors' means."""
    for built in model.backend.distributional_components.values():
        design = getattr(built, "design_matrix_without_intercept", None)
        if design is not None:
            terms = [built.component.intercept_term, *built.component.common_terms.values()]
            intercept, *slopes = (term.alias or term.name for term in terms)
            yield intercept, slopes, design.mean(axis=0)


def _with_dims(backend: Model, posterior: xr.Dataset) -> xr.Dataset:
    """Give back their dims to variables that have lost them, in the order of Bambi's traces."""
    order = sorted(backend.coords, key=lambda dim: dim.endswith("__factor_dim"))
    for name, dims in backend.named_vars_to_dims.items():
        if name in posterior and not set(dims) & set(posterior[name].dims):
            stored, wanted = (
                posterior[name].transpose("chain", "draw", ...),
                sorted(dims, key=order.index),
            )
            coords = {dim: list(backend.coords[dim]) for dim in wanted}
            if stored.shape[2:] == tuple(map(len, coords.values())):
                named = (["chain", "draw", *wanted], stored.values)
                posterior = posterior.assign({name: named}).assign_coords(coords)
    return posterior


def _shifted(model: Any, posterior: xr.Dataset, sign: float) -> xr.Dataset:
    for name, slopes, means in _centred_terms(model):
        if missing := [needed for needed in (name, *slopes) if needed not in posterior]:
            raise ValueError(f"The trace lacks {missing} of the Bambi model. Pass the whole trace.")
        intercept = posterior[name]
        values = [
            posterior[slope]
            .transpose(*intercept.dims, ...)
            .to_numpy()
            .reshape(*intercept.shape, -1)
            for slope in slopes
        ]
        posterior = posterior.assign({name: intercept + sign * np.concatenate(values, -1) @ means})
    return posterior


def _evaluated(backend: Model, output: Variable, posterior: xr.Dataset) -> Array:
    """A function of the free variables, at each stored draw of one chain."""
    pairs = zip(backend.free_RVs, current_shapes(backend.free_RVs), strict=True)
    stored = [stored_values(backend, posterior, *pair) for pair in pairs]
    count = posterior.sizes["draw"]
    forward = Forward(one_draw([output], backend.free_RVs), stored, count, check=False)
    return forward.at(np.arange(count), np.random.default_rng(0))[0]


def _shift_by_stored_parameters(model: Any, draws: xr.Dataset) -> bool | None:
    """A stored `mu` is what one reading of the intercept gives, and not the other. Else None."""
    backend = model.backend.model
    intercepts = [backend[name] for name, _, _ in _centred_terms(model)]
    for parameter in backend.deterministics:
        if parameter.name in draws and not set(intercepts).isdisjoint(reached([parameter])):
            stored = Trace.rows(draws[parameter.name])
            readings = {False: draws, True: _shifted(model, draws, 1)}
            for is_shifted, reading in readings.items():
                found = _evaluated(backend, parameter, reading)
                if found.shape == stored.shape and np.allclose(found, stored, rtol=1e-5, atol=0):
                    return is_shifted
    return None


def _fits_only_unshifted(model: Any, draws: xr.Dataset) -> bool:
    """Whether the data's likelihood peaks at the stored intercept, far from the shifted one."""
    backend = model.backend.model
    terms = [
        pm.logp(observed, backend.rvs_to_values[observed], warn_rvs=False).sum()
        for observed in backend.observed_RVs
    ]
    below, as_stored, above, shifted = (
        _evaluated(backend, pt.add(*terms), _shifted(model, draws, share)).mean()
        for share in (-0.5, 0, 0.5, 1)
    )
    return bool(as_stored > max(below, above, shifted + _FAR_WORSE))


def _intercept_is_shifted(model: Any, posterior: xr.Dataset) -> tuple[bool, list[str]]:
    """Whether the trace's intercept is as `Model.fit` reports it, and a note if nothing shows."""
    backend, attrs = model.backend.model, posterior.attrs
    lacks_offsets = any(variable.name not in posterior for variable in backend.free_RVs)
    if attrs.get("modeling_interface") == "bambi" or not list(_centred_terms(model)):
        return True, []
    if lacks_offsets:  # `Model.fit` drops them, and a sampler that does so signs its attributes
        return "inference_library" not in attrs, []
    draws = posterior.isel(chain=[0], draw=slice(_DRAWS_COMPARED))
    if (is_shifted := _shift_by_stored_parameters(model, draws)) is not None:
        return is_shifted, []
    if "inference_library" in attrs:  # the attributes are whole, and Bambi has not signed them
        return False, []
    choice = (
        'Say which in the attrs of its posterior: modeling_interface="bambi" if `Model.fit` gave '
        'it, or inference_library="pymc" if a sampler was run on `model.backend.model`.'
    )
    if _fits_only_unshifted(model, draws):
        raise ValueError(
            "How was this trace fitted? It does not say whether Bambi has shifted its intercept, "
            f"as `Model.fit` does, and the data fit it only if Bambi has not. {choice}"
        )
    return True, [f"The trace does not say how it was fitted, and is read as Bambi's own. {choice}"]


def as_sampled(model: Any, posterior: xr.Dataset) -> xr.Dataset:
    """The posterior as PyMC sampled it, before Bambi shifted the intercept."""
    posterior = _with_dims(graph_of(model), posterior)
    is_shifted, _ = _intercept_is_shifted(model, posterior)
    return _shifted(model, posterior, 1) if is_shifted else posterior


def _intercepts_as_reported(model: Any) -> dict[Variable, Variable]:
    backend, found = model.backend.model, {}
    for name, slopes, means in _centred_terms(model):
        intercept = backend[name]
        rows = [backend[slope].reshape((-1, *intercept.shape)) for slope in slopes]
        found[intercept] = intercept - pt.dot(means, pt.concatenate(rows))
    return found


def _labels(model: Any, term: Any) -> Array | None:
    """The response's labels in the order of their codes, as its column has them."""
    if not term.categorical:
        return None
    (column, *others) = sorted(term.term.var_names)
    values = pd.Categorical(model.data[column]).categories.tolist() if not others else []
    by_text = {str(value): value for value in values}
    if type(model.family).__name__ != "Bernoulli":
        return np.array([by_text.get(str(level), level) for level in term.levels])
    success = str(term.success)
    rest = [value for text, value in by_text.items() if text != success]
    if len(rest) != 1:
        return np.array([f"not {success}", success])
    return np.array([rest[0], by_text.get(success, success)])


def view(model: Any, posterior: xr.Dataset | None, data: Any, resample: Collection[str]) -> View:
    graph_of(model)
    term = model.response_term if hasattr(model, "response_term") else model.response_component.term
    found, labels = _view(model, term, posterior, data, resample), _labels(model, term)
    if labels is None:
        return found
    name, column = term.alias or term.name, model.data[min(term.term.var_names)]
    orders = (
        {name: column.cat.categories.tolist()} if getattr(column.dtype, "ordered", False) else {}
    )
    return replace(found, categories={name: labels}, orders=orders)


def _view(
    model: Any, term: Any, posterior: xr.Dataset | None, data: Any, resample: Collection[str]
) -> View:
    backend = model.backend.model
    response = term.alias or term.name
    # `censored(t, status)` cannot name a parameter, so an event may call it `t`.
    call = _LEAVES_VALUES_ALONE.match(response)
    aliases = {call[1]: response} if call else {}
    if posterior is None:
        return View(backend, None, _intercepts_as_reported(model), aliases)
    posterior = _with_dims(backend, posterior)
    shifted, notes = _intercept_is_shifted(model, posterior)

    bounded = term.is_censored or term.is_truncated
    if data is None and not (bounded or term.is_weighted):
        ordinal = type(model.family).__name__ in _ORDINAL  # its `p` is another in the PyMC model
        if resample or not ordinal:
            effects = [
                variable
                for variable in backend.deterministics
                if variable.name in posterior
                and f"{variable.name}_offset" in backend.named_vars.keys() - {*posterior, *resample}
            ]
            centred = _shifted(model, posterior, 1) if shifted else posterior
            return View(backend, centred, _intercepts_as_reported(model), aliases, effects, notes)
    if resample and data is None:
        raise ValueError(
            "Bambi works out this response's parameters from the stored draws, as for a censored "
            "response, so `resample` needs the rows too. Pass them as `data`."
        )
    reported = posterior if shifted else _shifted(model, posterior, -1)
    predictive, posterior = predictive_model(model, term, reported, data, resample)
    same = {
        v: predictive[name]
        for name, v in backend.named_vars.items()
        if name in predictive.named_vars
    }
    if bounded:
        notes.append(f"`{response}` is simulated without its bounds, as Model.predict does.")
    return View(predictive, posterior, same, aliases, notes=notes)


def _is_centred_design(variable: Variable) -> bool:
    data = variable.data if isinstance(variable, Constant) else None
    if not isinstance(data, np.ndarray) or data.ndim != 2 or data.dtype.kind != "f":
        return False
    return bool(data.any() and (np.abs(data.mean(axis=0)) <= 1e-6 * data.std(axis=0)).all())


def check_not_shifted(model: Model, posterior: xr.Dataset) -> None:
    by_bambi = "__obs__" in model.coords or "modeling_interface" in posterior.attrs
    centred = by_bambi and any(map(_is_centred_design, reached(model.observed_RVs)))
    attrs = posterior.attrs
    if centred and (attrs.get("modeling_interface") == "bambi" or "inference_library" not in attrs):
        raise ValueError(
            "Bambi centred this model's predictors and then shifted the intercept in the trace, "
            "so the trace does not fit the underlying PyMC model. Pass the Bambi model itself, as "
            "in from_pymc(bambi_model, idata, event=...), which undoes the shift."
        )
