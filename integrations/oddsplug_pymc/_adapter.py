"""The posterior and prior predictive simulators."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import pymc as pm
import xarray as xr

from oddsplug.adapters import Simulator, Stepwise, Trace, TraceSimulator, Vectorised, by_name
from oddsplug_pymc import _bambi
from oddsplug_pymc._categories import Coding, check_categories
from oddsplug_pymc._changes import check_no_runtime_broadcast, check_unchanged, stored_values
from oddsplug_pymc._events import Requests, expression_axes
from oddsplug_pymc._exact import ExactLogOdds
from oddsplug_pymc._forward import Forward, explaining_shapes
from oddsplug_pymc._one_draw import OneDraw, current_shapes, one_draw
from oddsplug_pymc._roles import as_names, assign_roles, data_of
from oddsplug_pymc._view import View


def _around(
    forward: Forward,
    trace: Trace | None,
    names: list[str],
    dims: Mapping[int, Any],
    coding: Coding,
    options: dict[str, Any],
) -> Simulator:
    draws, batched = coding.decoding(forward.trial)(), forward.why_not_batched is None
    options = options | {"draw_bytes": forward.draw_bytes, "stateless": forward.is_vectorised}
    if trace is None:
        kind, function = (Vectorised, forward) if batched else (Stepwise, forward.bind)
        simulator = Simulator(kind(coding.decoding(function)), **options)
    else:
        stored, at = dict(zip(names, forward.stored, strict=True)), coding.decoding(forward.at)
        step, settled = None if batched else coding.decoding(forward.step), not forward.is_random
        simulator = TraceSimulator(trace, at, stored, settled=settled, step=step, **options)
    with coding.offering_labels():
        shape = tuple(len(axis.labels) for axis in simulator.rehearse(draws, dims))
    simulator.details += (f"event shape: {shape}", f"path: {forward.path}")
    return simulator


def _as_released(graph: OneDraw, forward: Forward, *parts: Any) -> Iterator[Simulator]:
    """The two ways in which a run of format version 1 may have drawn from this model."""
    for why in None, "a saved run":
        earlier = Forward(graph, forward.stored, forward.count, rewrite=False, why_not_batched=why)
        try:
            yield _around(earlier, *parts)
        except ValueError:  # then it gave no run to go on with
            continue


def _simulator(
    view: View,
    trace: Trace | None,
    event: Any,
    given: Any,
    resample: Collection[str] = (),
    keep: Collection[str] = (),
    categories: str | None = None,
) -> Simulator:
    check_categories(categories)
    model, posterior, requests = view.model, view.posterior, Requests(view)
    events = list(event.values()) if isinstance(event, Mapping) else [event]
    event, given = by_name(event, given, requests.find, list(model.named_vars))
    roles = assign_roles(view, requests.variables, resample, keep)
    coding = Coding(view, requests, categories)
    names, stored, count = [each.name for each in roles.kept], [], 1
    notes = [*roles.notes, *coding.notes]
    if trace is not None and posterior is not None:
        notes += check_unchanged(model, trace, posterior, roles.kept, keep)
        pairs = zip(roles.kept, current_shapes(roles.kept), strict=True)
        stored = [stored_values(model, posterior, *pair) for pair in pairs]
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
    with explaining_shapes():
        check_no_runtime_broadcast(requests.variables, {*roles.kept, *roles.held})
    graph = one_draw(requests.variables, roles.kept, {v: data_of(model, v) for v in roles.held})
    options: dict[str, Any] = {
        "event": event,
        "given": given,
        "name": f"PyMC {'prior' if trace is None else 'posterior'} predictive",
        "model": graph.description() + list(coding.labels.values()),
        "notes": notes,
        "details": [
            f"kept: {', '.join(each.name for each in [*roles.kept, *roles.held]) or 'none'}",
            f"simulated: {', '.join(each.name for each in roles.simulated) or 'none'}",
        ],
    }
    if trace is not None and given is None and not any(map(callable, events)) and not coding.labels:
        options["exact"] = ExactLogOdds(graph, stored, [requests.find(e, "") for e in events])
    dims = {number: expression_axes(model, each) for number, each in enumerate(requests.variables)}
    forward = Forward(graph, stored, count)
    earlier = functools.partial(_as_released, graph, forward, trace, names, dims, coding, options)
    own: dict[str, Any] = {"earlier": earlier}
    if trace is not None:
        free = [each.name for each in model.free_RVs if each.name in trace.draws()]
        own["free"] = [name for name in free if name not in (*keep, *resample)]
    return _around(forward, trace, names, dims, coding, options | own)


def view_of(
    model: Any, posterior: xr.Dataset | None, data: Any = None, resample: Collection[str] = ()
) -> View:
    if _bambi.is_bambi_model(model):
        return _bambi.view(model, posterior, data, resample)
    if not isinstance(model, pm.Model):
        raise TypeError(f"The first argument must be a PyMC model, not {type(model).__name__}.")
    if data is not None:
        raise TypeError("`data` is for Bambi models. For a PyMC model, call pm.set_data first.")
    if posterior is not None:
        _bambi.check_not_shifted(model.root, posterior)
    return View(model.root, posterior)


def from_pymc(
    model: Any,
    idata: Any,
    *,
    event: Any,
    given: Any = None,
    resample: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    data: Any = None,
    categories: str | None = None,
) -> Simulator:
    """Make a simulator from a model's posterior predictive distribution.

    One trial picks a stored draw uniformly, with replacement, and simulates forward from it, so
    trials are exactly i.i.d. The guarantee is about the mean of P(event | θ) over the stored
    draws, and the total interval adds their own Monte Carlo error. The model's data are frozen now.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        The fitted model, or a version of it after `pm.do` or `pm.set_data`.
    idata : InferenceData, DataTree, a node of one, or Dataset
        Free variables found in it keep their stored values. Deterministics are recomputed, and
        observed variables redrawn.
    event : expression, str, callable, or dict of these
        A PyTensor expression for one draw, the name of a 0/1 variable, or a function whose
        parameters are named after variables and get the batch axis first.
    given : expression, str or callable, optional
        A condition. Only draws that meet it are trials.
    resample : list of str, optional
        Free variables to draw afresh, given their parents. Naming an observed variable confirms
        that it is to be redrawn.
    keep : list of str, optional
        Observed variables to hold at their data, as a forecast from them needs. Also kept
        variables whose stored values still hold, though pm.do or pm.set_data has changed something
        above them. Without this or `resample`, such a change is an error.
    data : pandas.DataFrame, optional
        For a Bambi model, new rows to predict for, as in `Model.predict`.
    categories : {"labels", "codes"}, optional
        How a function sees a categorical Bambi response: as the labels in your data, or as their
        codes from 0. The default is the codes, with a warning if numeric labels differ from them.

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
        If a forecast would start from redrawn data, or if Bambi's codes differ from its labels.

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
    trace, fresh = Trace(idata), as_names(resample)
    view = view_of(model, trace.draws(), data, fresh)
    return _simulator(view, trace, event, given, fresh, as_names(keep), categories)


def from_pymc_prior(
    model: Any, *, event: Any, given: Any = None, categories: str | None = None
) -> Simulator:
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
    return _simulator(view_of(model, None), None, event, given, categories=categories)
