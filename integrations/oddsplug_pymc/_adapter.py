"""The posterior and prior predictive simulators."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import pymc as pm
import xarray as xr

from oddsplug.adapters import Simulator, Stepwise, Trace, TraceSimulator, Vectorised, by_name
from oddsplug_pymc import _bambi
from oddsplug_pymc._events import Requests
from oddsplug_pymc._exact import ExactLogOdds
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import Model
from oddsplug_pymc._labels import expression_axes
from oddsplug_pymc._one_draw import current_shapes, one_draw
from oddsplug_pymc._roles import assign_roles
from oddsplug_pymc._stored import stored_values


def _simulator(
    model: Model,
    trace: Trace | None,
    posterior: xr.Dataset | None,
    event: Any,
    given: Any,
    resample: Iterable[str] | str = (),
) -> Simulator:
    requests = Requests(model)
    events = list(event.values()) if isinstance(event, Mapping) else [event]
    event, given = by_name(event, given, requests.find)
    names = None if posterior is None else set(map(str, posterior))
    roles = assign_roles(model, requests.variables, names, resample)
    stored, count = {}, 1
    if posterior is not None:
        pairs = zip(roles.kept, current_shapes(roles.kept), strict=True)
        stored = {each.name: stored_values(model, posterior, each, shape) for each, shape in pairs}
        count = posterior.sizes["chain"] * posterior.sizes["draw"]
    forward = Forward(one_draw(requests.variables, roles.kept), list(stored.values()), count)
    draws, why = forward.trial(), forward.why_not_batched
    options: dict[str, Any] = {
        "event": event,
        "given": given,
        "name": f"PyMC {'prior' if trace is None else 'posterior'} predictive",
        "model": forward.graph.description(),
        "draw_bytes": forward.draw_bytes,
        "notes": roles.notes,
    }
    if trace is None:
        source = Vectorised(forward) if why is None else Stepwise(forward.bind)
        simulator = Simulator(source, **options)
    else:
        step, settled = None if why is None else forward.step, not forward.graph.generators
        if given is None and not any(map(callable, events)):
            numbers = [requests.find(each, "`event`") for each in events]
            options["exact"] = ExactLogOdds(forward.graph, forward.stored, numbers)
        simulator = TraceSimulator(trace, forward.at, stored, settled=settled, step=step, **options)
    dims = {number: expression_axes(model, each) for number, each in enumerate(requests.variables)}
    axes = simulator.rehearse(draws, dims)
    simulator.details = (
        f"kept: {', '.join(stored) or 'none'}",
        f"simulated: {', '.join(each.name for each in roles.simulated) or 'none'}",
        f"event shape: {tuple(len(axis.labels) for axis in axes)}",
        f"path: {'batched' if why is None else f'draw-by-draw, for {why}'}",
    )
    return simulator


def root_model(model: Any) -> Model:
    if _bambi.is_bambi_model(model):
        return _bambi.underlying_model(model)
    if not isinstance(model, pm.Model):
        raise TypeError(f"The first argument must be a PyMC model, not {type(model).__name__}.")
    return model.root


def from_pymc(
    model: Any, idata: Any, *, event: Any, given: Any = None, resample: Iterable[str] | str = ()
) -> Simulator:
    """Make a simulator from a model's posterior predictive distribution.

    One trial picks a stored draw uniformly, with replacement, and simulates forward from it, so
    trials are exactly i.i.d. The guarantee is about the mean of P(event | θ) over the stored
    draws, and the total interval adds their own Monte Carlo error. The model's data are frozen now.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
    idata : InferenceData, DataTree, a node of one, or Dataset
        Free variables found in it keep their stored values. Deterministics are recomputed, and
        observed variables redrawn.
    event : expression, str, callable, or dict of these
        A PyTensor expression for one draw, the name of a 0/1 variable, or a function whose
        parameters are named after variables and get the batch axis first.
    given : expression, str or callable, optional
        A condition. Only draws that meet it are trials.
    resample : list of str, optional
        Free variables to draw afresh, given their parents.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("mu"), observed=[0.5, 1.5])
    >>> trace = xr.Dataset({"mu": (("chain", "draw"), [[0.9, 1.1]])})
    >>> from_pymc(model, trace, event=y[0] > 3)
    <oddsplug simulator: PyMC posterior predictive (1 × 2 draws)
      kept: mu
      simulated: y
      event shape: ()
      path: batched>
    """
    root, trace = root_model(model), Trace(idata)
    posterior = trace.draws()
    if _bambi.is_bambi_model(model):
        posterior = _bambi.with_centred_intercepts(model, posterior)
    else:
        _bambi.check_not_shifted(root, posterior)
    return _simulator(root, trace, posterior, event, given, resample)


def from_pymc_prior(model: Any, *, event: Any, given: Any = None) -> Simulator:
    """Make a simulator from a model's prior predictive distribution.

    Parameters
    ----------
    model, event, given
        As for `from_pymc`. A Potential or a constraining transform that bears on the event is an
        error, since forward simulation ignores them.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     x = pm.Normal("x", shape=3)
    >>> from_pymc_prior(model, event=lambda x: x > 0)(10, rng=1).shape
    (10, 3)
    """
    return _simulator(root_model(model), None, None, event, given)
