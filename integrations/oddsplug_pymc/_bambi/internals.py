"""All that we read of Bambi and formulae beyond what they document.

The other modules see a model through the plain records made here.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import importlib.metadata
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oddsplug.adapters import Array
from oddsplug_pymc._graph.walking import Model

ROWS = "__obs__"
GROUPS_SUFFIX = "__factor_dim"
_FAMILY_METHODS = ("posterior_predictive", "_make_dist_kwargs_and_coords")
# A family has a step only if it needs it. Each is looked for on one that does, so that a step
# with a new name is not taken for one that is not needed.
_OPTIONAL_STEPS = (
    "Categorical.INVLINK_KWARGS",
    "Categorical.transform_coords",
    "Cumulative.transform_linear_predictor",
    "Cumulative.transform_mean",
    "Gamma.transform_kwargs",
)


@dataclass(frozen=True, eq=False)
class Expression:
    """A part of the formula that has a value in each row, such as `x`, `g:h` or `bs(x, df=4)`."""

    text: str
    columns: list[str]  # those of the fitted data that it reads
    calls_a_function: bool
    evaluate: Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Term:
    name: str  # in the trace
    expression: Expression
    fitted_design: Array


@dataclass(frozen=True)
class GaussianProcess(Term):
    """An `hsgp` term. With `by`, its design's last column numbers the process of each row."""

    has_by: bool
    processes: list[Any]
    centre: Array
    scale: float


@dataclass(frozen=True)
class Factor:
    """What rows are grouped by. A term such as `1|g:h` has two."""

    expression: Expression
    levels: list[Any]
    indicators: Array  # a row for each level, with a 1 in the column of its effect


@dataclass(frozen=True)
class Effect(Term):
    """A term such as `x|g`. Its expression is what stands before the bar."""

    factors: list[Factor]
    fitted_groups: Array  # for each fitted row, its group's place among the effects
    prior: Any
    sigma_name: str

    @property
    def group_columns(self) -> set[str]:
        return {column for factor in self.factors for column in factor.expression.columns}


@dataclass(frozen=True)
class Parameter:
    """A parameter of the family that has a formula."""

    key: str  # in the family
    name: str  # in the trace
    link: Any
    fitted_rows: pd.DataFrame
    intercept: Term | None
    slopes: list[Term]
    offsets: list[Term]
    processes: list[GaussianProcess]
    effects: list[Effect]

    @property
    def coefficients(self) -> list[Term]:
        return self.slopes if self.intercept is None else [self.intercept, *self.slopes]

    @property
    def columns(self) -> set[str]:
        terms = [*self.slopes, *self.offsets, *self.processes, *self.effects]
        columns = {column for term in terms for column in term.expression.columns}
        return columns.union(*(effect.group_columns for effect in self.effects))


@dataclass(frozen=True)
class Response:
    name: str  # in the trace
    columns: list[str]
    trials_columns: list[str] | None  # None unless it is a count of successes, as `p(k, n)` is
    coefficient_coords: dict[str, Any]  # not empty if each category has coefficients of its own
    levels: list[Any] | None  # None unless it is categorical
    success: str | None  # for a Bernoulli response
    is_ordinal: bool
    is_bounded: bool  # censored or truncated
    is_weighted: bool
    constraint: tuple[float, float] | None


@dataclass(frozen=True)
class Centring:
    """An intercept that Bambi fits with centred predictors, and those predictors' means."""

    intercept: str
    slopes: list[str]
    means: Array


@contextlib.contextmanager
def _naming_what_is_gone() -> Iterator[None]:
    try:
        yield
    except (AttributeError, ImportError) as error:
        raise TypeError(
            f"Bambi {importlib.metadata.version('bambi')} lacks `{error.name}`, which oddsplug "
            f"needs ({error}). It is tested with Bambi 0.17 and 0.21. With any version, store the "
            'parameters by model.predict(idata, kind="response_params"), and simulate from them, '
            "as in from_trace(idata, lambda mu, sigma, rng: rng.normal(mu, sigma[:, None]), "
            "event=...)."
        ) from error


def is_bambi_model(model: object) -> bool:
    modules = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return "bambi" in modules and hasattr(model, "backend")


@_naming_what_is_gone()
def graph_of(model: Any) -> Model:
    """The PyMC model under a Bambi model, once its family is known to have all that we use."""
    from bambi.families import univariate

    if model.backend is None:
        raise ValueError("This Bambi model has no PyMC model yet. Call its `build` or `fit` first.")
    operator.attrgetter(*_FAMILY_METHODS)(model.family)
    operator.attrgetter(*_OPTIONAL_STEPS)(univariate)
    return model.backend.model


def _name(term: Any) -> str:
    return str(term.alias or term.name)


def _columns(part: Any, rows: pd.DataFrame) -> list[str]:
    """The other names in a part of the formula are the user's own variables."""
    names = part.var_names
    return [column for column in rows.columns if column in names]


def _expression(term: Any, rows: pd.DataFrame) -> Expression:
    from formulae.terms import Call, Intercept

    components = [] if isinstance(term, Intercept) else term.components
    calls_a_function = any(isinstance(component, Call) for component in components)
    return Expression(term.name, _columns(term, rows), calls_a_function, term.eval_new_data)


def _term(term: Any, rows: pd.DataFrame) -> Term:
    return Term(_name(term), _expression(term.term, rows), term.term.data)


def _process(term: Any, rows: pd.DataFrame) -> GaussianProcess:
    has_by = term.by_levels is not None
    # They are made with the PyMC model, so until then there are none.
    processes = list(term.hsgp.values()) if isinstance(term.hsgp, dict) else [term.hsgp]
    scale = term.maximum_distance if term.scale_predictors else 1
    expression = _expression(term.term, rows)
    return GaussianProcess(
        _name(term), expression, term.term.data, has_by, processes, term.mean, scale
    )


def _factor(component: Any, rows: pd.DataFrame) -> Factor:
    from formulae.categorical import CategoricalBox
    from formulae.terms import Call

    is_call = isinstance(component, Call)
    values_in: Callable[[pd.DataFrame], Any]
    if is_call:
        values_in = functools.partial(component.call.eval, env=component.env)
    else:
        values_in = operator.itemgetter(component.name)

    def labels_in(data: pd.DataFrame) -> Array:
        values = values_in(data)
        with _naming_what_is_gone():
            values = values.data if isinstance(values, CategoricalBox) else values
        labels = np.array(values, object)
        labels[pd.isna(labels)] = None  # one group, as NaN is not equal to itself
        return labels

    expression = Expression(component.name, _columns(component, rows), is_call, labels_in)
    return Factor(expression, component.levels, component.contrast_matrix.matrix)


def _effect(term: Any, rows: pd.DataFrame) -> Effect:
    return Effect(
        _name(term),
        _expression(term.term.expr, rows),
        term.predictor,
        [_factor(component, rows) for component in term.term.factor.components],
        term.group_index,
        term.prior,
        f"{_name(term)}_{term.hyperprior_alias.get('sigma', 'sigma')}",
    )


@_naming_what_is_gone()
def parameters_of(model: Any) -> list[Parameter]:
    is_recent = hasattr(model, "conditional_parameters")
    components = model.conditional_parameters if is_recent else model.distributional_components
    parameters = []
    for key, component in components.items():
        rows, intercept = component.design.data, component.intercept_term
        parameters.append(
            Parameter(
                key,
                component.alias or key,
                model.family.link[key],
                rows,
                None if intercept is None else _term(intercept, rows),
                [_term(term, rows) for term in component.common_terms.values()],
                [_term(term, rows) for term in component.offset_terms.values()],
                [_process(term, rows) for term in component.hsgp_terms.values()],
                [_effect(term, rows) for term in component.group_specific_terms.values()],
            )
        )
    return parameters


@_naming_what_is_gone()
def plain_parameters_of(model: Any) -> list[str]:
    """The names in the trace of the family's parameters that have a prior and no formula."""
    is_recent = hasattr(model, "marginal_parameters")
    components = model.marginal_parameters if is_recent else model.constant_components
    return [_name(each) for each in components.values() if not isinstance(each.prior, int | float)]


def _trials_columns(term: Any, rows: pd.DataFrame) -> list[str] | None:
    if term.kind != "proportion":
        return None
    trials = copy.copy(term.components[0])
    trials.call = call = copy.copy(trials.call)
    call.args = call.args[1:]
    call.kwargs = {key: value for key, value in call.kwargs.items() if key != "successes"}
    return _columns(trials, rows)


@_naming_what_is_gone()
def response_of(model: Any) -> Response:
    from bambi.families.univariate import Bernoulli, Cumulative, StoppingRatio

    term = model.response_term if hasattr(model, "response_term") else model.response_component.term
    return Response(
        name=_name(term),
        columns=_columns(term.term, model.data),
        trials_columns=_trials_columns(term.term, model.data),
        coefficient_coords=term.coords,
        levels=list(term.levels or ()) if term.categorical else None,
        success=str(term.success) if isinstance(model.family, Bernoulli) else None,
        is_ordinal=isinstance(model.family, Cumulative | StoppingRatio),
        is_bounded=term.is_censored or term.is_truncated,
        is_weighted=term.is_weighted,
        constraint=tuple(term.data[0, 1:]) if term.is_constrained else None,
    )


@_naming_what_is_gone()
def centrings_of(model: Any) -> list[Centring]:
    centrings = []
    for built in model.backend.distributional_components.values():
        design, component = built.design_matrix_without_intercept, built.component
        if design is not None:
            slopes = [_name(term) for term in component.common_terms.values()]
            centrings.append(Centring(_name(component.intercept_term), slopes, design.mean(axis=0)))
    return centrings


def has_more_than_a_link(family: Any) -> bool:
    """Whether other steps lie between a linear predictor and its parameter."""
    steps = ("transform_linear_predictor", "transform_coords", "transform_mean")
    return any(hasattr(family, step) for step in steps)


def parameter_values(
    model: Any, parameter: Parameter, predictor: xr.DataArray, posterior: xr.Dataset
) -> xr.DataArray:
    """From the scale of the link to the parameter's own, by the family's steps."""
    family = model.family
    if hasattr(family, "transform_linear_predictor"):
        predictor = family.transform_linear_predictor(model, predictor, posterior)
    if family.name == "vonmises":  # Bambi reports its parameters as angles from -π to π
        values = predictor.copy(data=np.angle(np.exp(1j * predictor.to_numpy())))
    else:
        options = family.INVLINK_KWARGS if hasattr(family, "INVLINK_KWARGS") else {}
        values = predictor.copy(data=parameter.link.linkinv(predictor.to_numpy(), **options))
    if hasattr(family, "transform_coords"):
        values = family.transform_coords(model, values)
    if hasattr(family, "transform_mean"):
        values = family.transform_mean(model, values)
    return values


class _Arguments(Exception):
    """An exception that holds what Bambi was about to pass to the response's distribution."""


def response_arguments(
    model: Any, posterior: xr.Dataset, data: pd.DataFrame | None, for_pymc: bool
) -> tuple[Any, ...]:
    """The arguments of the response's distribution, and the coords of its draws.

    Each family prepares them in its own way, so its own code is run, up to the draw. Unless they
    are `for_pymc`, they are the family's own parameters, and `as_pymc_arguments` is still due.
    """
    family = copy.copy(model.family)
    if not for_pymc:
        model = copy.copy(model)
        model.family = copy.copy(family)
        model.family.transform_kwargs = dict

    def capture(*arguments: Any, **options: Any) -> None:
        raise _Arguments(*model.family._make_dist_kwargs_and_coords(*arguments, **options))

    family._make_dist_kwargs_and_coords = capture
    try:
        family.posterior_predictive(model=model, posterior=posterior, random_seed=0, data=data)
    except _Arguments as captured:
        return captured.args
    raise TypeError(
        f"The family {model.family.name!r} draws its response in a way of its own. Pass what "
        'Model.predict(kind="response") gives to from_trace instead.'
    )


def as_pymc_arguments(family: Any, parameters: dict[str, Any]) -> dict[str, Any]:
    """Some families are drawn by other parameters than they are written in."""
    if hasattr(family, "transform_kwargs"):
        return dict(family.transform_kwargs(parameters))
    return parameters


@_naming_what_is_gone()
def response_distribution(model: Any) -> Any:
    import bambi.families.family

    return bambi.families.family.get_response_dist(model.family)
