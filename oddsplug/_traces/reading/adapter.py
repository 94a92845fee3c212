"""The adapter for stored draws and a NumPy forward model, and the checks of that model."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.guards import check_rows, is_deterministic
from oddsplug._simulators.inputs import (
    FunctionInputs,
    HasInputs,
    UnsetInput,
    check_events_inputs_are_set,
    event_inputs,
    names_taken,
    required_of,
)
from oddsplug._simulators.labelling import Dims, KnownAxes, inherited_axes
from oddsplug._simulators.named import by_name, spelt_out
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.waiting import WaitingModel, with_inputs
from oddsplug._traces.reading.flaws import never_moved, unmoved
from oddsplug._traces.reading.probability import coin_simulator
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.reading.trace import Trace
from oddsplug._traces.reading.variables import StoredVariables
from oddsplug._util.typing import Array
from oddsplug._util.warnings import TraceErrorWarning, warn

_OURS = ("rng", "size")
_TRIAL_ROWS = 7


@dataclass(frozen=True)
class ForwardModel:
    simulate: Callable[..., Any] | None
    parameters: tuple[inspect.Parameter, ...]
    stored: Mapping[str, Array]

    def __call__(self, rows: Array, rng: np.random.Generator) -> Any:
        return self.of(self.values_at(rows), len(rows), rng)

    def values_at(self, rows: Array) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.stored.items()}

    def of(self, values: dict[str, Array], size: int, rng: np.random.Generator) -> Any:
        if self.simulate is None:
            return values
        offered = {**values, "rng": rng, "size": size}
        positional = [
            offered.pop(parameter.name, parameter.default)
            for parameter in self.parameters
            if parameter.kind is parameter.POSITIONAL_ONLY
        ]
        taken = {*values, *(parameter.name for parameter in self.parameters)}
        keywords = {name: value for name, value in offered.items() if name in taken}
        return raw.as_arrays(self.simulate(*positional, **keywords))


def _parameters(
    simulate: Callable[..., Any], variables: StoredVariables
) -> list[inspect.Parameter]:
    if not callable(simulate):
        raise TypeError(
            "`simulate` must be a function of the stored variables, as in lambda mu, rng: "
            f"rng.normal(mu), not {simulate!r}. An event goes in `event=`."
        )
    fixed = simulate.keywords if isinstance(simulate, functools.partial) else {}
    parameters = [
        parameter
        for parameter in inspect.signature(simulate).parameters.values()
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        and parameter.name not in fixed
    ]
    for parameter in parameters:
        stored = variables.holders(parameter.name)
        if parameter.name in _OURS and stored:
            raise ValueError(
                f"The trace has a variable `{parameter.name}`, a name that oddsplug fills itself. "
                f'Rename it, as with .rename({parameter.name}="{parameter.name}_").'
            )
        if parameter.name not in _OURS and (stored or parameter.default is parameter.empty):
            variables.find(parameter.name, "A parameter of `simulate`")
    for name in spelt_out(simulate, variables.names, required=not variables.used):
        variables.find(name, "`simulate`")
    if not variables.used:
        raise ValueError(
            "`simulate` reads no stored variable, so the trace would play no part. Name its "
            "parameters after the variables, as in lambda mu, rng: rng.normal(mu)."
        )
    return parameters


def _dims(model: ForwardModel, rows: Array, draws: Any, known: dict[str, KnownAxes]) -> Dims:
    """The axes that the draws take from the variables. Probes only reorder stored values."""

    def axes_of(pick: Callable[[Any], Any]) -> KnownAxes:
        return inherited_axes(
            lambda values: pick(model.of(values, len(rows), np.random.default_rng(0))),
            model.values_at(rows),
            known,
            pick(draws).shape[1:],
            changes=lambda column: [column[::-1]],
        )

    if isinstance(draws, np.ndarray):
        return axes_of(np.asarray)
    if isinstance(draws, dict) and all(
        isinstance(values_drawn, np.ndarray) for values_drawn in draws.values()
    ):
        return {key: axes_of(lambda each, key=key: each[key]) for key in draws}  # type: ignore[misc]
    return {}


def _forward_simulator(
    stored: Trace, simulate: Callable[..., Any] | None, weights: Any, event: Any, given: Any
) -> Simulator:
    variables, parameters = StoredVariables(stored), []
    if simulate is not None:
        parameters = _parameters(simulate, variables)
    else:
        event, given = by_name(event, given, variables.find, variables.names)
    values = {name: Trace.rows(variable) for name, variable in variables.used.items()}
    model = ForwardModel(simulate, tuple(parameters), values)

    count = len(next(iter(values.values())))
    # A batch as long as one of a variable's axes would hide a model that confuses the two.
    lengths = {length for array in values.values() for length in array.shape[1:]}
    size = next(n for n in range(_TRIAL_ROWS, _TRIAL_ROWS + len(lengths) + 1) if n not in lengths)
    rows = np.linspace(0, count - 1, size).astype(int)
    draws = model(rows, np.random.default_rng(0))
    notes = check_rows(model, rows, draws)
    notes += [
        f"`{parameter.name}` comes from the trace, not from its default in `simulate`."
        for parameter in parameters
        if parameter.name in values and parameter.default is not parameter.empty
    ]
    takes_rng = any(parameter.name == "rng" for parameter in parameters)
    deterministic = not takes_rng and is_deterministic(model, rows)
    simulator = TraceSimulator(
        stored,
        model,
        values,
        settled=deterministic,
        seeded=deterministic or takes_rng,
        group=variables.group,
        weights=weights,
        event=event,
        given=given,
        name="stored draws",
        model=simulate or (),
        draw_bytes=raw.byte_size(values) // count + raw.byte_size(draws) // size,
        notes=notes,
        details=[f"kept: {', '.join(values)}"],
    )
    known: dict[str, KnownAxes] = {
        name: Trace.axes(variable) for name, variable in variables.used.items()
    }
    try:
        if simulate is None:
            simulator.rehearse(draws, known)
        else:  # later draws may be of another type, which `rehearse` rules out
            simulator._name_axes(draws, _dims(model, rows, draws, known))
    except ValueError as error:
        if event is not None:
            raise
        raise _NoOutcomes(error) from None
    return _with_note_on_constants(simulator, stored, variables, simulate)


class _NoOutcomes(ValueError):
    """A forward model with no event gives something other than outcomes."""


def _with_note_on_constants(
    simulator: Simulator, stored: Trace, variables: StoredVariables, simulate: object
) -> Simulator:
    """Unlike a model, a trace does not say which of its variables are free, so this is no flaw."""
    sampled = [name for name in variables.names if variables.holders(name)[0] == "posterior"]
    still = [name for name in unmoved(stored, sampled) if name not in variables.used or simulate]
    if still:
        text = f"{never_moved(still)} If it is a constant, ignore this."
        simulator.notes += (warn(text, TraceErrorWarning),)
    return simulator


def _inputs_beside(stored: list[str], function: object, spare: Collection[str]) -> set[str]:
    return names_taken(function, spare).difference(stored, _OURS)


def _check_inputs_are_set(function: object, role: str, variables: StoredVariables) -> None:
    """Beside a stored variable, a required parameter that is none may be one to sweep."""
    if not any(map(variables.holders, names_taken(function, ()))):
        return
    for name in required_of(function):
        if name not in _OURS and not variables.holders(name):
            raise UnsetInput(variables.lacks(name, f"A parameter of {role}"))


def _with_known_probability(stored: Trace, weights: Any, probability: Any) -> Simulator:
    variables = StoredVariables(stored)
    for function in probability.values() if isinstance(probability, Mapping) else [probability]:
        _check_inputs_are_set(function, "`probability`", variables)
    coin = coin_simulator(stored, variables, probability, weights)
    return _with_note_on_constants(coin, stored, variables, None)


def _with_forward_model(
    stored: Trace, weights: Any, simulate: Callable[..., Any] | None, event: Any, given: Any
) -> Simulator | WaitingModel:
    if simulate is not None:
        _check_inputs_are_set(simulate, "`simulate`", StoredVariables(stored))
        check_events_inputs_are_set(event, given)
    build = functools.partial(_forward_simulator, stored, simulate, weights)
    if event is not None:
        return build(event, given)
    waiting = WaitingModel("stored draws", build, given, by_name=simulate is None)
    if simulate is None:
        return waiting
    try:
        simulator = build(None, given)
    except _NoOutcomes as error:
        return replace(waiting, remark=str(error))
    simulator._waiting = waiting  # counts that are seldom above 1 look like outcomes
    return simulator


def from_trace(
    trace: Any,
    simulate: Callable[..., Any] | None = None,
    *,
    event: Any = None,
    given: Any = None,
    weights: Any = None,
    probability: Any = None,
) -> Any:
    """Make a simulator from any sampler's draws, and a forward model or the event's probability.

    One trial picks a stored draw at random, with replacement, so trials are exactly i.i.d. The
    guarantee is about the mean of P(event | θ) over the stored draws.

    Parameters
    ----------
    trace : InferenceData, DataTree, Dataset, or dict of (chain, draw, ...) arrays
        Its variables are those of the groups `posterior`, `posterior_predictive` and `predictions`.
    simulate : callable, optional
        Makes one draw for each row. Its parameters are filled by name: the trace's variables,
        batch axis first, and `rng` and `size`. `sweep` and `solve` can set any others.
    event, given : callable or str, optional
        With `simulate`, they see what it returns, as for `from_callable`. Without, each is a
        function of stored variables by name, or the name of a 0/1 variable. With no `event`, the
        model waits for the one that `estimate`, `sweep`, `solve` or `compare` gets.
    weights : array or str, optional
        A weight for each draw, or the name of a stored one, as from nested or importance sampling.
        A draw is picked in proportion to its weight. A Series or DataArray is matched by label,
        and a plain array is in the order of the draws as you pass them. A name such as
        `log_weights` or `logwt` stands for natural logarithms.
    probability : callable, str, or dict of these, optional
        P(event | θ) at each stored draw, in place of `simulate`, `event` and `given`: the name of a
        stored variable, or a function of stored variables by name, batch axis first. More axes, or
        a dict, give many events. A trial is a coin with that chance, and `summary` is exact.
        It is evaluated in this call, so later changes to values that it reads have no effect.

    Returns
    -------
    Simulator
        Pass it to `estimate` or `compare` for a run, or to `summary` or `posterior_odds` for the
        model's own answer.

    Warns
    -----
    TraceErrorWarning
        If the stored draws may not be the posterior, as when a variable never moved.

    See Also
    --------
    from_pymc, from_numpyro : Simulate from the model itself.

    Examples
    --------
    >>> import numpy as np
    >>> import oddsplug as op
    >>> trace = {"mu": np.random.default_rng(1).normal(size=(4, 1000))}
    >>> op.from_trace(trace, lambda mu, rng: rng.normal(mu), event=lambda y: y > 3)
    <oddsplug simulator: stored draws (4 × 1000 draws)
      kept: mu
      P(event | θ): simulated, as no formula for it was given>
    >>> from scipy import stats
    >>> rare = op.from_trace(trace, probability=lambda mu: stats.norm.sf(2, mu))
    >>> op.summary(rare, kind="brief")["probability"].round(2).item()
    0.08
    """
    stored = Trace(trace)
    taken = functools.partial(_inputs_beside, StoredVariables(stored).names)
    if probability is not None:
        if simulate is not None or event is not None or given is not None:
            raise TypeError(
                "`probability` takes the place of `simulate`, `event` and `given`. Leave those out."
            )
        coins = functools.partial(_with_known_probability, stored, weights)
        arguments: dict[str, HasInputs] = {"probability": FunctionInputs(probability, taken)}
        return with_inputs(coins, arguments, "stored probabilities", by_name=True)
    arguments = event_inputs(event, given, by_name=simulate is None)
    arguments["simulate"] = FunctionInputs(simulate, taken)
    make = functools.partial(_with_forward_model, stored, weights)
    return with_inputs(make, arguments, "stored draws", by_name=simulate is None)
