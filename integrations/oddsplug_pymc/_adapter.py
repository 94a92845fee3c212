"""The posterior and prior predictive simulators."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from oddsplug.adapters import (
    Array,
    Inputs,
    Simulator,
    Stepwise,
    Trace,
    TraceSimulator,
    Vectorised,
    by_name,
)
from oddsplug_pymc import _bambi
from oddsplug_pymc._compat.drawing import as_released
from oddsplug_pymc._compat.pickles import with_snapshot
from oddsplug_pymc._drawing.forward import Forward, explaining_shapes
from oddsplug_pymc._exact.route import ExactLogOdds
from oddsplug_pymc._exact.stand_ins import expression_of
from oddsplug_pymc._exact.tails import StoredDraws
from oddsplug_pymc._graph.one_draw import current_shapes, one_draw
from oddsplug_pymc._graph.walking import Model, Variable
from oddsplug_pymc._model.categories import Coding, check_categories
from oddsplug_pymc._model.changes import check_no_runtime_broadcast, check_unchanged, stored_values
from oddsplug_pymc._model.events import Requests, expression_axes
from oddsplug_pymc._model.inputs import ColumnInputs, DataInputs, ModelAtPoint
from oddsplug_pymc._model.redrawn import notes_on_fields, notes_on_potentials, notes_on_redraws
from oddsplug_pymc._model.roles import Roles, as_names, assign_roles, data_of
from oddsplug_pymc._model.view import View

_with_snapshot = with_snapshot  # pickles from 0.5.0 look for it here


class _Choices(NamedTuple):
    resample: Collection[str]
    keep: Collection[str]
    categories: str | None


def _name(trace: Trace | None) -> str:
    return f"PyMC {'prior' if trace is None else 'posterior'} predictive"


def _around(
    trace: Trace | None,
    names: list[str],
    dims: Mapping[int, Any],
    coding: Coding,
    options: dict[str, Any],
    forward: Forward,
    **more: Any,
) -> Simulator:
    draws, batched = coding.decoding(forward.dry_run)(), forward.why_not_batched is None
    options = (
        options | more | {"draw_bytes": forward.draw_bytes, "stateless": forward.is_vectorised}
    )
    if trace is None:
        kind, function = (Vectorised, forward) if batched else (Stepwise, forward.bind)
        simulator = Simulator(kind(coding.decoding(function)), **options)
    else:
        stored, at = dict(zip(names, forward.stored, strict=True)), coding.decoding(forward.at)
        step = None if batched else coding.decoding(forward.step)
        options["settled"] = not forward.is_random
        simulator = TraceSimulator(trace, at, stored, step=step, **options)
    with coding.offering_labels():
        shape = tuple(len(axis.labels) for axis in simulator.rehearse(draws, dims))
    simulator.details += (f"event shape: {shape}", f"path: {forward.path}")
    return simulator


def _label_picked_cells(
    simulator: Simulator,
    event: Any,
    model: Model,
    variables: list[Variable],
    coding: Coding,
    forward: Forward,
    dims: Mapping[int, Any],
) -> None:
    """Give a function's events the labels that the same expression would get."""
    codes, draws = forward.dry_run(), coding.decoding(forward.dry_run)()
    functions = dict(event) if isinstance(event, Mapping) else {None: event}
    known, lookups = dict(dims), {}
    for key, function in functions.items():
        expression = expression_of(function, variables, coding.ordered_labels, codes)
        if expression is None or expression in variables:
            continue
        if any(axes := expression_axes(model, expression)):
            number = len(known)
            draws[number] = np.array(function(copy.deepcopy(draws)))
            known[number], lookups[key] = axes, operator.itemgetter(number)
    if lookups:
        stand_in = functions | lookups if isinstance(event, Mapping) else lookups[None]
        simulator.axes = Simulator(simulator.source, event=stand_in).rehearse(draws, known)


def _why_given_is_simulated() -> str:
    return "`given` has no formula"


def _functions(event: Any) -> list[Any]:
    """In the order of their columns. In a sweep, each level may have a dict of its own."""
    events = getattr(event, "events", event)
    if not isinstance(events, Mapping):
        return [event]
    return [function for part in events.values() for function in _functions(part)]


def _stored(view: View, roles: Roles) -> tuple[list[Array], int]:
    """The kept variables' values, and the number of stored draws."""
    if view.posterior is None:
        return [], 1
    pairs = zip(roles.kept, current_shapes(roles.kept), strict=True)
    stored = [stored_values(view.model, view.posterior, *pair) for pair in pairs]
    return stored, view.posterior.sizes["chain"] * view.posterior.sizes["draw"]


class _Prepared:
    """The model, traced and checked once for every event that reads these variables."""

    def __init__(
        self,
        view: View,
        trace: Trace | None,
        requests: Requests,
        choices: _Choices,
        swept: Collection[Variable],
    ) -> None:
        self._model, self._trace, self._variables = view.model, trace, requests.variables
        model, variables, (resample, keep, categories) = view.model, requests.variables, choices
        self._roles = roles = assign_roles(view, variables, resample, keep)
        self._coding = Coding(view, requests, categories)
        notes = [*view.notes, *notes_on_fields(roles), *self._coding.notes]
        notes += notes_on_potentials(model, roles, variables)
        notes += requests.warn_of_transformed()
        if trace is not None and view.posterior is not None:
            notes += check_unchanged(model, trace, view.posterior, roles.kept, keep, swept)
        stored, count = _stored(view, roles)
        with explaining_shapes():
            check_no_runtime_broadcast(variables, roles.fixed)
        data = {held: data_of(model, held) for held in roles.held}
        self._graph = one_draw(variables, roles.kept, data)
        self._forward = Forward(self._graph, stored, count)
        self._stored_draws = StoredDraws(self._graph.kept, stored)
        self._dims = {number: expression_axes(model, read) for number, read in enumerate(variables)}
        self._options: dict[str, Any] = {
            "name": _name(trace),
            "model": self._graph.description() + list(self._coding.labels.values()),
            "notes": notes,
            "details": [
                f"kept: {', '.join(kept.name for kept in [*roles.kept, *roles.held]) or 'none'}",
                f"simulated: {', '.join(drawn.name for drawn in roles.simulated) or 'none'}",
            ],
        }
        free = [
            variable.name for variable in model.free_RVs if variable.name not in (*keep, *resample)
        ]
        self._free = [name for name in free if trace is not None and name in trace.draws()]

    @functools.cached_property
    def _notes_on_redraws(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(notes_on_redraws(self._model, self._roles, self._variables)))

    def simulator(self, event: Any, given: Any) -> Simulator:
        graph, forward, coding, trace = self._graph, self._forward, self._coding, self._trace
        event, given = coding.in_order(event), coding.in_order(given)
        options = self._options | {"event": event, "given": given}
        if trace is not None and given is None:
            events, labels = _functions(event), coding.ordered_labels
            options["exact"] = ExactLogOdds(graph, forward, self._stored_draws, events, labels)
        elif trace is not None:
            options["exact"] = _why_given_is_simulated
        kept = [variable.name for variable in self._roles.kept]
        around = functools.partial(_around, trace, kept, self._dims, coding, options)
        earlier = functools.partial(as_released, graph, forward, around)
        if trace is None:
            simulator = around(forward, earlier=earlier)
        else:
            simulator = around(forward, earlier=earlier, free=self._free)
        _label_picked_cells(
            simulator, event, self._model, self._variables, coding, forward, self._dims
        )
        if trace is not None:
            simulator.notes += self._notes_on_redraws
        return simulator


class _Predictive:
    """A model with its trace, and its data as in the snapshot. Call it with `event` and `given`."""

    def __init__(self, model: ModelAtPoint, trace: Trace | None, choices: _Choices) -> None:
        check_categories(choices.categories)
        self._model, self._trace, self._choices = model, trace, choices
        self._prepared: dict[tuple[Variable | str, ...], _Prepared] = {}

    def __call__(self, event: Any, given: Any) -> Simulator:
        view, snapshot, swept = self._model
        with snapshot.restored():
            requests = Requests(view)
            event, given = by_name(event, given, requests.find, list(view.model.named_vars))
            read = (*requests.as_written, *requests.transformed)
            if read not in self._prepared:
                self._prepared[read] = _Prepared(view, self._trace, requests, self._choices, swept)
            return self._prepared[read].simulator(event, given)


def _as_trace(model: Any, idata: Any) -> Trace:
    """A dict whose values have no axes for chain and draw is a point estimate."""
    if isinstance(idata, dict):
        graph = _bambi.graph_of(model) if _bambi.is_bambi_model(model) else model
        named = [variable for variable in graph.free_RVs if variable.name in idata]
        if named and all(np.ndim(idata[variable.name]) == variable.ndim for variable in named):
            return Trace([idata])
    return Trace(idata)


def check_is_model(model: Any) -> None:
    if isinstance(model, pm.Model) or _bambi.is_bambi_model(model):
        return
    text = f"The first argument must be a PyMC model, not {type(model).__name__}."
    if isinstance(getattr(model, "model", None), pm.Model):
        text += (
            " Pass the model and the trace inside it, as in from_pymc(fitted.model, fitted.idata, "
            "event=...). Its variables are then on the scale to which it has put your data."
        )
    raise TypeError(text)


def view_of(model: Any, posterior: xr.Dataset | None, data: Any = None) -> View:
    if _bambi.is_bambi_model(model):
        return _bambi.view(model, posterior, data, resample=())
    check_is_model(model)
    if data is not None:
        raise TypeError("`data` is for Bambi models. For a PyMC model, call pm.set_data first.")
    if posterior is not None:
        _bambi.check_not_shifted(model.root, posterior)
    return View(model.root, posterior)


def from_pymc(
    model: Any,
    idata: Any,
    *,
    event: Any = None,
    given: Any = None,
    resample: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    data: Any = None,
    categories: str | None = None,
) -> Any:
    """Make a simulator from a model's posterior predictive distribution.

    One trial picks a stored draw uniformly, with replacement, and simulates forward from it, so
    trials are exactly i.i.d. The guarantee is about the mean of P(event | θ) over the stored
    draws, and the total interval adds their own Monte Carlo error. The model's data are frozen now,
    but `sweep` and `solve` can set a `pm.Data`, or a column of `data`, by its name.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        The fitted model, or a version of it after `pm.do` or `pm.set_data`.
    idata : InferenceData, DataTree, a node of one, Dataset, or dict
        Free variables found in it keep their stored values. Deterministics are recomputed, and
        observed variables redrawn. What `pm.find_MAP` returns, alone or in a list, gives the odds
        at those values, and any forecast in it is simulated.
    event : expression, str, callable, or dict of these, optional
        A PyTensor expression for one draw, the name of a 0/1 variable, or a function whose
        parameters are named after variables and get the batch axis first. Without it, the model
        waits for the one that `estimate`, `sweep`, `solve` or `compare` gets, and is prepared once.
    given : expression, str or callable, optional
        A condition. Only draws that meet it are trials.
    resample : list of str, optional
        Free variables to draw afresh, given their parents. Naming an observed variable or a
        marginalised one confirms that it is to be redrawn.
    keep : list of str, optional
        Observed variables to hold at their data, as a forecast from them needs. Also kept
        variables whose stored values still hold, though pm.do or pm.set_data has changed something
        above them. Without this or `resample`, such a change is an error.
    data : pandas.DataFrame, optional
        For a Bambi model, new rows to predict for, as in `Model.predict`.
    categories : {"labels", "codes"}, optional
        How a function sees a categorical Bambi response: as the labels in your data, or as their
        codes from 0. The default is the codes, with a warning if numeric labels differ from them.
        Ordered labels compare in their own order.

    Returns
    -------
    Simulator
        Pass it to `estimate` or `compare` for a run, or to `summary` or `posterior_odds` for the
        model's own answer.

    Warns
    -----
    TraceErrorWarning
        If the stored draws may not be the posterior, as when a variable never moved.
    OddsplugWarning
        If what is redrawn may not be meant: the history of a forecast, or a marginalised variable.
        Also if Bambi's codes differ from its labels.

    See Also
    --------
    sample_for : Fit the model for as long as the event needs.
    from_pymc_prior : Simulate from the prior predictive distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> import xarray as xr
    >>> import oddsplug as op
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("mu"), observed=[0.5, 1.5])
    >>> trace = xr.Dataset({"mu": (("chain", "draw"), [[0.9, 1.1]])})
    >>> op.from_pymc(model, trace, event=y[0] > 3)
    <oddsplug simulator: PyMC posterior predictive (1 × 2 draws)
      kept: mu
      simulated: y
      event shape: ()
      path: batched>
    """
    check_is_model(model)
    trace = _as_trace(model, idata)
    choices = _Choices(as_names(resample), as_names(keep), categories)
    prepare = functools.partial(_Predictive, trace=trace, choices=choices)
    inputs: Inputs
    if _bambi.is_bambi_model(model):
        view_at = functools.partial(_bambi.view, model, trace.draws(), resample=choices.resample)
        columns, fitted_rows = _bambi.input_columns(model), _bambi.fitted_rows(model)
        inputs = ColumnInputs(prepare, view_at, columns, data, fitted_rows)
    else:
        inputs = DataInputs(
            prepare, view_of(model, trace.draws(), data), choices.keep, event, given
        )
    return inputs.simulator(_name(trace), event, given)


def from_pymc_prior(
    model: Any, *, event: Any = None, given: Any = None, categories: str | None = None
) -> Any:
    """Make a simulator from a model's prior predictive distribution.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        A Potential or a constraining transform that affects the event is an error, since forward
        simulation ignores them.
    event, given : expression, str or callable
        As for `from_pymc`.
    categories : {"labels", "codes"}, optional
        As for `from_pymc`.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    See Also
    --------
    from_pymc : Simulate from the posterior predictive distribution.

    Examples
    --------
    >>> import pymc as pm
    >>> import oddsplug as op
    >>> with pm.Model() as model:
    ...     x = pm.Normal("x", shape=3)
    >>> op.from_pymc_prior(model, event=lambda x: x > 0)(10, rng=1).shape
    (10, 3)
    """
    prepare = functools.partial(_Predictive, trace=None, choices=_Choices((), (), categories))
    inputs = DataInputs(prepare, view_of(model, None), (), event, given)
    return inputs.simulator(_name(None), event, given)
