"""The posterior and prior predictive simulators."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from numpyro.infer import MCMC

from oddsplug.adapters import Array, Axis, Simulator, Trace, TraceSimulator, Vectorised, by_name
from oddsplug_numpyro import _redrawn
from oddsplug_numpyro._arguments import Arguments
from oddsplug_numpyro._compat.counts import as_released
from oddsplug_numpyro._forward import Forward
from oddsplug_numpyro._model import Model, Site, noise_shape, widened
from oddsplug_numpyro._precision import in_float64
from oddsplug_numpyro._private import arguments_of
from oddsplug_numpyro._roles import (
    Choices,
    assign_roles,
    check_unchanged,
    forecasts_among,
    unchecked_changes,
)
from oddsplug_numpyro._sites import Sites
from oddsplug_numpyro._trial import trial_sites

_DRY_RUN_DRAWS = 4


def _names(wanted: Iterable[str] | str) -> list[str]:
    return [wanted] if isinstance(wanted, str) else list(wanted)


def _model(function: Any, args: Any, kwargs: Mapping[str, Any] | None) -> Model:
    if not callable(function):
        raise TypeError(
            f"The first argument must be a NumPyro model, not {type(function).__name__}."
        )
    if not isinstance(args, tuple | list):
        raise TypeError(
            "`args` must be a tuple of the model's arguments. For one, write args=(x,)."
        )
    frozen = jax.tree.map(
        lambda v: v.copy() if isinstance(v, np.ndarray) else v, (tuple(args), dict(kwargs or {}))
    )
    return Model(function, *frozen)


def _trace(fit: Any, model: Model) -> Trace:
    """A dict's values have a site's own axes, after none, a draw's, or a chain's and a draw's."""
    if not isinstance(fit, dict) or any(hasattr(values, "dims") for values in fit.values()):
        return Trace(fit)
    sites = trial_sites(model)
    named = [name for name in fit if name in sites]
    leading = {np.ndim(fit[name]) - np.ndim(sites[name]["value"]) for name in named}
    if leading == {0}:
        return Trace([fit])
    if leading == {1}:  # as `get_samples()` gives them
        return Trace({name: np.asarray(values)[None] for name, values in fit.items()})
    return Trace(fit)


def _stored(posterior: xr.Dataset, name: str, site: Site) -> Array:
    values, shape = Trace.rows(posterior[name]), np.shape(site["value"])
    if values.shape[1:] != shape:
        raise ValueError(
            f"`{name}` has shape {values.shape[1:]} in the trace but {shape} in the model, as "
            "after a change to a plate. Fit the model as it is now, or name the site in `resample`."
        )
    if np.asarray(site["value"]).dtype.kind == "f":
        return values.astype(np.float64, copy=False)
    if (values != np.round(values)).any():
        raise ValueError(
            f"`{name}` is discrete in the model but not in the trace. Check the trace."
        )
    return values.astype(np.int64, copy=False)


def _check_not_stretched(model: Model, sites: Sites, simulated: list[str]) -> None:
    """One new row must not be repeated to the length of the old observations."""
    lengths = {np.shape(leaf)[:1] for leaf in jax.tree.leaves((model.args, dict(model.kwargs)))}
    for name in simulated if (1,) in lengths else ():
        site = sites.all[name]
        drawn_shape, whole = site["fn"].shape(), np.shape(site["value"])
        if any(
            short == 1 < long for short, long in zip(drawn_shape[::-1], whole[::-1], strict=False)
        ):
            raise ValueError(
                f"`{name}` has shape {drawn_shape}, but its observations have {whole}, so one "
                "row would be repeated. For new data, pass None in place of the observations."
            )


def _axes(trace: Trace | None, name: str, site: Site) -> list[Axis | None]:
    """The trace's dims and coords for a site, or else the names of its plates."""
    shape = np.shape(site["value"])
    for group in ("posterior", "observed_data") if trace else ():
        if trace and name in trace.groups.get(group, ()):
            axes = Trace.axes(trace.groups[group][name])
            named = not any(axis.name.startswith(f"{name}_dim_") for axis in axes)
            if named and tuple(len(axis.labels) for axis in axes) == shape:
                return list(axes)
    events = site["fn"].event_dim if site["type"] == "sample" else 0
    plates = {frame.dim - events: frame.name for frame in site.get("cond_indep_stack", ())}
    return [Axis(plates[k], ()) if k in plates else None for k in range(-len(shape), 0)]


class _Predictive:
    """A model with its fit. Call it with an event and a condition.

    `unswept` is the model before a sweep set any of its arguments.
    """

    _unswept: Model | None = None  # a pickle from 0.5.0 has none

    def __init__(
        self, model: Model, unswept: Model, fit: Any, resample: list[str], keep: list[str]
    ) -> None:
        self._model, self._unswept = model, unswept
        self._fit, self._choices = fit, (resample, keep)
        with in_float64():
            self._trace, self._sites = None if fit is None else _trace(fit, model), Sites(model)
        self._prepared: dict[tuple[str, ...], Callable[[Any, Any], Simulator]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_prepared": {}}  # which holds local functions

    def __call__(self, event: Any, given: Any) -> Simulator:
        event, given, read = _by_site(self._sites, event, given)
        with in_float64():
            if (key := tuple(read)) not in self._prepared:
                unswept = self._unswept or self._model
                parts = self._model, unswept, self._fit, self._trace, self._sites
                self._prepared[key] = _prepared(*parts, read, *self._choices)
            return self._prepared[key](event, given)


def _name(fit: Any) -> str:
    return f"NumPyro {'prior' if fit is None else 'posterior'} predictive"


def _simulator(
    model: Model, fit: Any, event: Any, given: Any, resample: list[str], keep: list[str]
) -> Any:
    prepare = functools.partial(_Predictive, fit=fit, resample=resample, keep=keep)
    return Arguments(prepare, model).simulator(_name(fit), event, given)


def _by_site(sites: Sites, event: Any, given: Any) -> tuple[Any, Any, list[str]]:
    """The event and the condition as functions of a dict of draws, and the sites that they read."""
    read: list[str] = []

    def find(name: object, role: str) -> str:
        if not isinstance(name, str) or name not in sites.all:
            raise ValueError(
                f"{role} must name a site, or be a function of sites, but names {name!r}. The "
                f"sites are {list(sites.all)}."
            )
        if name not in read:
            read.append(name)
        return name

    return *by_name(event, given, find, list(sites.all)), read


def _prepared(
    model: Model,
    unswept: Model,
    fit: Any,
    trace: Trace | None,
    sites: Sites,
    read: list[str],
    resample: list[str],
    keep: list[str],
) -> Callable[[Any, Any], Simulator]:
    """Check and compile the model once, for every event that reads these sites."""
    posterior = xr.Dataset() if trace is None else trace.draws()
    names = None if trace is None else list(map(str, posterior))
    observed = [] if trace is None else list(map(str, trace.groups.get("observed_data", ())))
    choices = Choices(resample, keep).checked(sites, names or ())
    is_point = trace is not None and posterior.sizes["chain"] * posterior.sizes["draw"] == 1
    modes = forecasts_among(sites, names or (), choices) if is_point else []
    with_modes = choices._replace(resample=[*resample, *modes])
    kept, held, simulated = roles = assign_roles(sites, read, names, with_modes, observed)
    notes = [
        *_redrawn.notes_on_factors(sites, roles),
        *_redrawn.notes_on_modes(roles, modes),
        *_redrawn.notes_on_held_data(sites, roles, read, choices),
        *_redrawn.notes_on_params(
            sites, roles, read, fit is not None and not isinstance(fit, MCMC)
        ),
        *_redrawn.notes_on_resampled(sites, roles, choices),
    ]
    _check_not_stretched(model, sites, simulated)
    every = sites.all | sites.params
    stored = {name: _stored(posterior, name, every[name]) for name in kept}
    first = {k: widened(Trace.rows(posterior[k])[0]) for k in sites.behind(kept) if k in posterior}
    if isinstance(fit, MCMC) and callable(fitted := getattr(fit.sampler, "model", None)):
        check_unchanged(sites, model, _model(fitted, *arguments_of(fit)), first, kept, keep)
    else:
        if model is not unswept:
            check_unchanged(sites, model, unswept, first, kept, keep)
        notes += unchecked_changes(sites, names or (), kept, keep)

    draw_bytes = 8 * sum(np.size(every[name]["value"]) for name in {*kept, *simulated, *read})
    noise = {name: noise_shape(every[name]) for name in simulated}
    forward_of = functools.partial(
        Forward, stored=stored, simulated=noise, read=read, draw_bytes=max(draw_bytes, 1)
    )
    forward = forward_of(model)
    notes += forward.notes(sites.all)
    options: dict[str, Any] = {
        "name": _name(fit),
        "model": (model, simulated, read),
        "draw_bytes": draw_bytes,
        "notes": notes,
        "stateless": True,
        "details": [
            f"kept: {', '.join(kept + held) or 'none'}",
            f"simulated: {', '.join(simulated) or 'none'}",
        ],
    }
    draws = forward.from_prior(_DRY_RUN_DRAWS, np.random.default_rng(0))
    axes = {name: _axes(trace, name, sites.all[name]) for name in read}
    if trace is not None:
        options["free"] = [k for k in sites.latent if k in posterior and k not in keep + resample]
        options["settled"] = not forward.is_random
        notes += _redrawn.notes_on_history(sites, roles, read, choices)

    def around(forward: Forward, **more: Any) -> Simulator:
        if trace is None:
            simulator = Simulator(Vectorised(forward.from_prior), **options | more)
        else:
            simulator = TraceSimulator(trace, forward, stored, **options | more)
        simulator.rehearse(copy.deepcopy(draws), axes)
        return simulator

    def with_event(event: Any, given: Any) -> Simulator:
        asked = functools.partial(around, event=event, given=given)
        earlier = functools.partial(as_released, forward_of, model, asked, notes)
        return asked(forward, earlier=earlier)

    return with_event


def from_numpyro(
    model: Callable[..., Any],
    trace: Any,
    *,
    event: Any = None,
    given: Any = None,
    resample: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
) -> Any:
    """Make a simulator from a NumPyro model's posterior predictive distribution.

    One trial picks a stored draw uniformly, with replacement, and simulates forward from it in
    float64, whatever JAX's own setting. The guarantee is about the stored draws, and the total
    interval adds their Monte Carlo error.

    Parameters
    ----------
    model : callable
        The NumPyro model.
    trace : MCMC, the dict from its `get_samples`, or anything that `from_trace` takes
        Latent sites found in it keep their stored values. Deterministic sites are recomputed. An
        observed site is redrawn if the event is on it, and else held at its data.
    event : callable, str, or dict of these, optional
        A function whose parameters are named after sites and get NumPy arrays with the batch axis
        first, or the name of a 0/1 site. Without it, the model waits for the one that `estimate`,
        `sweep`, `solve` or `compare` gets, and is compiled once.
    given : callable or str, optional
        A condition. Only draws that meet it are trials.
    resample : list of str, optional
        Latent or observed sites to draw afresh, given their parents.
    keep : list of str, optional
        Observed sites to hold at their data, though the event reads them. Also kept sites whose
        stored values still hold, though something above them has changed.
    args, kwargs : optional
        The model's arguments. `sweep` and `solve` can set any of them by its name.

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
        If the event reads both an observed site and a prediction from it.

    See Also
    --------
    from_numpyro_prior : Simulate from the prior predictive distribution.

    Examples
    --------
    >>> import numpyro, numpyro.distributions as dist
    >>> import oddsplug as op
    >>> def model(y):
    ...     numpyro.sample("y", dist.Normal(numpyro.sample("mu", dist.Normal())), obs=y)
    >>> op.from_numpyro(model, {"mu": [[0.9, 1.1]]}, event=lambda y: y > 3, args=(1.0,))
    <oddsplug simulator: NumPyro posterior predictive (1 × 2 draws)
      kept: mu
      simulated: y
      P(event | θ): simulated, as no formula for it was given>
    """
    if trace is None:
        raise TypeError("`trace` is None. For the prior predictive, use from_numpyro_prior.")
    with in_float64():
        return _simulator(
            _model(model, args, kwargs), trace, event, given, _names(resample), _names(keep)
        )


def from_numpyro_prior(
    model: Callable[..., Any],
    *,
    event: Any = None,
    given: Any = None,
    args: tuple[Any, ...] = (),
    kwargs: Mapping[str, Any] | None = None,
) -> Any:
    """Make a simulator from a NumPyro model's prior predictive distribution.

    Parameters
    ----------
    model : callable
        The NumPyro model. A `factor` that affects the event is an error, since forward simulation
        ignores it.
    event, given : callable or str
        As for `from_numpyro`.
    args, kwargs : optional
        The model's arguments.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    See Also
    --------
    from_numpyro : Simulate from the posterior predictive distribution.

    Examples
    --------
    >>> import numpyro, numpyro.distributions as dist
    >>> import oddsplug as op
    >>> def model():
    ...     numpyro.sample("x", dist.Normal())
    >>> op.from_numpyro_prior(model, event=lambda x: x > 1)(10, rng=1).shape
    (10,)
    """
    with in_float64():
        return _simulator(_model(model, args, kwargs), None, event, given, [], [])
