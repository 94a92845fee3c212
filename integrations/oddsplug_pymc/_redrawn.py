"""What a simulation draws afresh, and whether that may answer another question than was asked."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import SymbolicRandomVariable
from pytensor.tensor.random.op import RandomVariable

from oddsplug.adapters import Array, warn
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import (
    Model,
    Variable,
    is_foreign,
    is_generator,
    nodes_in_order,
    op_name,
    reached,
    value_ancestors,
)
from oddsplug_pymc._one_draw import current_shapes, one_draw
from oddsplug_pymc._roles import Roles, data_of, hidden_latents, listed, observed_named
from oddsplug_pymc._tracing import RELATIONS, expression_of

_ROWS_TRIED = 32
_FAR = 1e6


def draws_its_own_posterior(variable: Variable) -> bool:
    """Whether it is of a kind, such as BART, that may draw from its fit and not its parents."""
    op = variable.owner.op
    return is_foreign(variable) and isinstance(op, RandomVariable) and op.ndim_supp > 0


def way_to_new_rows(model: Model, variable: Variable) -> str:
    name = variable.name
    others = [own.name for own in model.free_RVs if own is not variable]
    # In PyMC 6, `var_names` only chooses what is returned.
    accepted = inspect.signature(pm.sample_posterior_predictive).parameters
    argument = "sample_vars" if "sample_vars" in accepted else "var_names"
    return (
        f"Store its draws at the new rows, and pass that trace with keep={[name]}: "
        f"trace = {{name: idata.posterior[name] for name in {others}}}; "
        f"trace[{name!r}] = pm.sample_posterior_predictive(idata, model, {argument}={[name]})"
        f".posterior_predictive[{name!r}]."
    )


@dataclass(frozen=True)
class Question:
    """The user's events and condition, each a function of a dict of the `variables` by number."""

    model: Model
    roles: Roles
    variables: list[Variable]
    functions: Sequence[Callable[[Any], Any]]
    labels: Mapping[int, Array]
    stored: list[Array]

    def _some_rows(self) -> list[Array]:
        return [
            values[np.linspace(0, len(values) - 1, _ROWS_TRIED).astype(int)]
            for values in self.stored
        ]

    def draws_of(
        self, outputs: list[Variable], set_to: Mapping[Variable, Array]
    ) -> dict[int, Array]:
        """A few draws, with the same noise whatever values some variables are `set_to`."""
        held = {variable: data_of(self.model, variable) for variable in self.roles.held}
        graph = one_draw(outputs, [*self.roles.kept, *set_to], held)
        values = [*self._some_rows(), *(own.astype(v.dtype) for v, own in set_to.items())]
        forward = Forward(graph, values, _ROWS_TRIED, check=False, tabulate=False)
        return forward.at(np.arange(_ROWS_TRIED), np.random.default_rng(0))

    def outcomes(
        self, function: Callable[[Any], Any], variable: Variable, values: Array
    ) -> Array | None:
        """What a function gives if a variable takes these values. None if it cannot take them."""
        try:
            with np.errstate(all="ignore"):
                draws = self.draws_of(self.variables, {variable: values})
                return np.asarray(function(draws))
        except Exception:  # the values may lie outside what the model or the function allows
            return None


def _same(first: Array | None, second: Array | None) -> bool:
    return first is not None and second is not None and np.array_equal(first, second)


class _Recorder(dict[int, Array]):
    """Draws that note which of them a function reads."""

    def __init__(self, draws: Mapping[int, Array]) -> None:
        super().__init__(draws)
        self.read: set[int] = set()

    def __getitem__(self, number: int) -> Array:
        self.read.add(number)
        return super().__getitem__(number).copy()


def _compared_together(
    question: Question, function: Callable[[Any], Any], draws: Mapping[int, Array]
) -> list[list[Variable]]:
    """The sides of each comparison in an event or, if those cannot be told, all that it reads."""
    expression = expression_of(function, question.variables, question.labels, draws)
    if expression is None:
        function(recorder := _Recorder(draws))
        return [[question.variables[number] for number in recorder.read]]
    nodes = nodes_in_order([expression], question.model.basic_RVs)
    return [node.inputs for node in nodes if op_name(node) in RELATIONS]


def _is_read_as_history(
    question: Question, function: Callable[[Any], Any], observed: Variable
) -> bool:
    """Whether it is a time series, or the event reads its last entry and not its first."""
    if type(observed.owner.op).__module__.endswith("timeseries"):
        return True
    values = question.draws_of([observed], {})[0]

    def matters(axis: int, place: int) -> bool:
        low, high = values.copy(), values.copy()
        np.moveaxis(low, axis, 0)[place], np.moveaxis(high, axis, 0)[place] = -_FAR, _FAR
        return not _same(*(question.outcomes(function, observed, own) for own in (low, high)))

    return any(matters(axis, -1) and not matters(axis, 0) for axis in range(1, values.ndim))


def _history(question: Question, draws: Mapping[int, Array]) -> list[Variable]:
    """The simulated observed variables that feed a prediction, and so may be meant as history."""
    model, roles = question.model, question.roles
    observed = [
        v for v in roles.simulated if v in model.observed_RVs and v.name not in roles.confirmed
    ]
    if not observed:
        return []
    fitted, needed = (
        set(reached(model.observed_RVs)),
        value_ancestors(question.variables, roles.fixed),
    )
    # Imputed values belong to the observations, and are no part of a forecast.
    imputed = set(reached(v for v in model.free_RVs if v.name.endswith("_unobserved")))
    noise = {v for v in needed if v in model.free_RVs or is_generator(v)} - fitted - imputed
    parents = (parent for child in roles.simulated for parent in child.owner.inputs)
    history = value_ancestors(parents, roles.fixed) | (needed if noise else set())

    def inputs_beside_a_parameter(outputs: list[Variable]) -> set[Variable]:
        inputs = value_ancestors(outputs, {*model.basic_RVs, *roles.fixed})
        return inputs if (inputs & {*model.free_RVs, *roles.fixed}) - imputed else set()

    # The observations and a parameter make a forecast too, with no noise in it.
    for deterministic in set(model.deterministics) & needed - fitted - roles.fixed:
        history |= inputs_beside_a_parameter([deterministic])
    for function in question.functions:
        for sides in _compared_together(question, function, draws):
            suspects = inputs_beside_a_parameter(sides).intersection(observed) - history
            history |= {v for v in suspects if _is_read_as_history(question, function, v)}
    return [variable for variable in observed if variable in history]


def _is_asked_beyond_its_bounds(question: Question, censored: Variable) -> bool:
    """Whether an outcome that is the same at a bound and just inside it differs far beyond it."""
    _, *bounds = censored.owner.inputs
    values, *limits = question.draws_of([censored, *bounds], {}).values()
    for limit, outwards in zip(limits, (-1, 1), strict=True):
        limit = limit.reshape(len(limit), *(1,) * (values.ndim - limit.ndim), *limit.shape[1:])
        is_bounded = np.isfinite(limit)
        if not is_bounded.any():
            continue
        limit = np.where(is_bounded, limit, 0)
        step = 1e-6 * (np.abs(limit) + 1e-6) if values.dtype.kind == "f" else 1
        for function in question.functions:
            inside, at, beyond = (
                question.outcomes(
                    function, censored, np.where(is_bounded, limit + outwards * gap, values)
                )
                for gap in (-step, 0, _FAR * (np.abs(limit) + 1))
            )
            if (
                inside is None
                or at is None
                or beyond is None
                or ((inside == at) & (at != beyond)).any()
            ):
                return True
    return False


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
    if idle := [variable for variable in named if variable not in fresh]:
        yield (
            f"Resampling {listed(idle)} changes nothing, as the event does not depend on it or "
            "does so only through kept variables. Name those in `resample` too."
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


def notes_on_redraws(question: Question, draws: Mapping[int, Array]) -> Iterator[str]:
    """For a fitted model. A doubt is also a warning. `draws` are a few of the variables."""
    model, roles = question.model, question.roles
    if history := _history(question, draws):
        names = [variable.name for variable in history]
        yield warn(
            f"The event depends on the observed {listed(history)}, which is redrawn, so this is no "
            f"forecast from your data. To hold it at its data, pass keep={names}, or confirm the "
            f"redraw with resample={names}."
        )
    for variable in roles.simulated:
        is_suspect = op_name(variable.owner) == "CensoredRV" and variable in model.observed_RVs
        if (
            is_suspect
            and variable.name not in roles.confirmed
            and _is_asked_beyond_its_bounds(question, variable)
        ):
            yield warn(
                f"The censoring bounds of the fitted rows still apply to `{variable.name}`, and "
                "the event asks about values beyond them. Add the uncensored distribution to the "
                "model as a new variable, and ask about that, or confirm the bounds with "
                f"resample={[variable.name]}."
            )
    yield from _about_hidden_latents(model, roles)
    yield from _about_resampled(model, roles)
    yield from _about_imputed(model, roles)
