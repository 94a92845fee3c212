"""The posterior and prior predictive simulators."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from oddsplug._labels import Axes, joined_axes, shape_of
from oddsplug._sampling.schedule import draws_that_fit
from oddsplug._simulators import raw
from oddsplug._simulators.events import Classifier
from oddsplug._simulators.fingerprint import array_digest, fingerprint
from oddsplug._simulators.simulator import Simulator, Trials
from oddsplug._simulators.sources import Drawn, Stepwise, Vectorised
from oddsplug_pymc import _bambi
from oddsplug_pymc._events import Reader, Requests
from oddsplug_pymc._forward import Forward
from oddsplug_pymc._graphs import Model
from oddsplug_pymc._labels import event_axes
from oddsplug_pymc._one_draw import current_shapes, one_draw
from oddsplug_pymc._roles import assign_roles
from oddsplug_pymc._stored import posterior_of, stored_values
from oddsplug_pymc._trace import StoredDraws


class PyMCSimulator(Simulator):
    _trace: StoredDraws | None = None

    def __init__(
        self,
        model: Model,
        posterior: xr.Dataset | None,
        event: Any,
        given: Any,
        resample: Iterable[str] | str = (),
    ) -> None:
        requests = Requests(model)
        events: Reader | dict[object, Reader]
        if isinstance(event, Mapping):
            events = {key: requests.reader(event[key], f"The event {key!r}") for key in event}
        else:
            events = requests.reader(event, "`event`")
        classifier = Classifier(
            events, None if given is None else requests.reader(given, "`given`")
        )
        names = None if posterior is None else set(map(str, posterior))
        roles = assign_roles(model, requests.variables, names, resample)
        stored, count = [], 1
        if posterior is not None:
            pairs = zip(roles.kept, current_shapes(roles.kept), strict=True)
            stored = [stored_values(model, posterior, *pair) for pair in pairs]
            count = posterior.sizes["chain"] * posterior.sizes["draw"]
        forward = self._forward = Forward(one_draw(requests.variables, roles.kept), stored, count)

        values = forward.trial()
        size = len(values[0])
        events_in_all = classifier(values, size)[0].shape[1]

        def axes_of(reader: Reader) -> Axes:
            plain = Classifier(reader)(values, size)[2]
            return event_axes(model, reader, requests.variables, values, plain)

        if isinstance(events, dict):
            self._axes = joined_axes({key: axes_of(reader) for key, reader in events.items()})
        else:
            self._axes = axes_of(events)
        batched = forward.why_not_batched is None
        name = "PyMC prior predictive" if posterior is None else "PyMC posterior predictive"
        source = Vectorised(forward) if batched else Stepwise(forward.bind)
        super().__init__(source, classifier, name, model=None)
        self._draw_bytes = max(
            forward.draw_bytes or 0, raw.byte_size(values) // size, events_in_all
        )
        self._rows_at_once = min(draws_that_fit(self._draw_bytes), 10**6 if batched else 2500)
        self._notes = roles.notes
        self._kept, self._simulated = (
            [v.name for v in each] for each in (roles.kept, roles.simulated)
        )
        if posterior is not None:
            self._trace = StoredDraws(
                forward,
                classifier,
                posterior["chain"].to_numpy(),
                posterior["draw"].to_numpy(),
                frozenset(map(array_digest, stored)),
                events_in_all,
                self._rows_at_once,
            )

    def _refill(self, missing: int, barren: int) -> int:
        return min(super()._refill(missing, barren), self._rows_at_once)

    def _classify(self, drawn: Drawn) -> Trials:
        outcomes, kept, axes = super()._classify(drawn)
        # A change of shape is left for the loop to report.
        same = outcomes.shape[1] == np.prod(shape_of(self._axes))
        return Trials(outcomes, kept, self._axes if same else axes)

    @functools.cached_property
    def _model_digest(self) -> str:
        marks = self._trace and self._trace.marks
        return fingerprint([marks, self._forward.graph.description()])

    def _identity(self) -> str:
        return fingerprint([self._model_digest, self._classifier.functions])

    def __repr__(self) -> str:
        why = self._forward.why_not_batched
        trace = f" ({self._trace.shape[0]} × {self._trace.shape[1]} draws)" if self._trace else ""
        lines = [
            f"<oddsplug simulator: {self._name}{trace}",
            f"kept: {', '.join(self._kept) or 'none'}",
            f"simulated: {', '.join(self._simulated) or 'none'}",
            f"event shape: {shape_of(self._axes)}",
            f"path: {'batched' if why is None else f'draw-by-draw, for {why}'}",
            *(f"note: {note}" for note in self._notes),
        ]
        return "\n  ".join(lines) + ">"


def _root_model(model: Any) -> Model:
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
    draws; `summary` shows their own Monte Carlo error beside it. The model's data are frozen now.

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
    root, posterior = _root_model(model), posterior_of(idata)
    if _bambi.is_bambi_model(model):
        posterior = _bambi.with_centred_intercepts(model, posterior)
    else:
        _bambi.check_not_shifted(root, posterior)
    return PyMCSimulator(root, posterior, event, given, resample)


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
    return PyMCSimulator(_root_model(model), None, event, given)
