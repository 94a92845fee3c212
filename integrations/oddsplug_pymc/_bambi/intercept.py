"""Bambi fits with centred predictors, and `Model.fit` then shifts the intercept in its trace.

A trace from anywhere else has the intercept as PyMC sampled it. That includes the draws of a
variational fit and of `Model.prior_predictive`, though Bambi gives both.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Constant
from scipy import stats

from oddsplug.adapters import Trace
from oddsplug_pymc._bambi import fitted
from oddsplug_pymc._bambi.internals import ROWS, centrings_of, graph_of, parameters_of
from oddsplug_pymc._bambi.labels import in_models_order, stored
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import one_draw
from oddsplug_pymc._graph.walking import Model, Variable, op_name, reached

_FAR_WORSE = 10  # in log likelihood
_PRIOR_DRAWS = 2000
_UNLIKE_THE_PRIOR = 1e-6  # as a p-value
_SAY_WHICH = (
    'Say which by setting the attrs of its draws: to {"modeling_interface": "bambi"} if '
    '`Model.fit` returned them, or to {"inference_library": "pymc"} if they are from a variational '
    "fit, from `prior_predictive`, or from a sampler that was run on `model.backend.model`."
)


def shifted(model: Any, posterior: xr.Dataset, share: float) -> xr.Dataset:
    """A share of 1 turns Bambi's intercepts into PyMC's, and -1 turns them back."""
    backend = graph_of(model)
    for centring in centrings_of(model):
        intercept = stored(backend, posterior, centring.intercept)
        values = [
            stored(backend, posterior, slope)
            .transpose(*intercept.dims, ...)
            .to_numpy()
            .reshape(*intercept.shape, -1)
            for slope in centring.slopes
        ]
        moved = intercept + share * np.concatenate(values, -1) @ centring.means
        posterior = posterior.assign({centring.intercept: moved})
    return posterior


def intercepts_as_reported(model: Any) -> dict[Variable, Variable]:
    backend, reported = graph_of(model), {}
    for centring in centrings_of(model):
        intercept = backend[centring.intercept]
        rows = [backend[slope].reshape((-1, *intercept.shape)) for slope in centring.slopes]
        reported[intercept] = intercept - pt.dot(centring.means, pt.concatenate(rows))
    return reported


def _shares_that_give_stored_parameters(model: Any, draws: xr.Dataset) -> set[int]:
    """Of the shifts 0 and 1, those under which the PyMC model gives a stored `mu` again."""
    intercepts = {centring.intercept for centring in centrings_of(model)}
    for parameter in parameters_of(model):
        is_centred = parameter.intercept is not None and parameter.intercept.name in intercepts
        if is_centred and parameter.name in draws:
            values = draws[parameter.name]
            shares = {k for k in (0, 1) if fitted.gives(model, values, shifted(model, draws, k))}
            if shares:
                return shares
    return set()


def _data_fit_only(model: Any, draws: xr.Dataset, share: int) -> bool:
    """Whether the data's likelihood peaks at this shift, 0 or 1, and is far lower at the other."""
    backend = graph_of(model)
    terms = [
        pm.logp(observed, backend.rvs_to_values[observed], warn_rvs=False).sum()
        for observed in backend.observed_RVs
    ]
    total = pt.add(*terms)
    inputs = fitted.stored_inputs(model, total, draws)
    if inputs is None:
        return False

    def log_likelihood(share: float) -> float:
        values = fitted.evaluated(model, total, inputs, shifted(model, draws, share))
        return -np.inf if values is None else float(values.mean())

    below, there, above, other = map(log_likelihood, (share - 0.5, share, share + 0.5, 1 - share))
    return there > max(below, above, other + _FAR_WORSE)


def _may_be_the_prior(model: Any, posterior: xr.Dataset) -> bool:
    """Whether the stored intercepts and slopes could all be draws from their priors."""
    backend = graph_of(model)
    if any("Flat" in op_name(variable.owner) for variable in backend.free_RVs):
        return False
    names = [name for each in centrings_of(model) for name in (each.intercept, *each.slopes)]
    forward = Forward(one_draw([backend[name] for name in names], []), [], 1, check=False)
    from_prior = forward(_PRIOR_DRAWS, np.random.default_rng(0))
    for number, name in enumerate(names):
        values = Trace.rows(stored(backend, posterior, name))
        test = stats.ks_2samp(values, from_prior[number], method="asymp")
        if np.min(test.pvalue) < _UNLIKE_THE_PRIOR:
            return False
    return True


def _shift_is_nil(model: Any, draws: xr.Dataset) -> bool:
    """As it is, but for rounding, if the predictors were centred already."""
    moved, names = shifted(model, draws, 1), [each.intercept for each in centrings_of(model)]
    return all(np.allclose(moved[name], draws[name], rtol=1e-9, atol=0) for name in names)


def _is_shifted_if_signed(model: Any, posterior: xr.Dataset, draws: xr.Dataset) -> bool:
    """Bambi signs its prior draws as it does its fits, and only MCMC says how long it took."""
    if "sampling_time" in posterior.attrs or _shift_is_nil(model, draws):
        return True
    shares = _shares_that_give_stored_parameters(model, draws)
    if 0 in shares:
        return 1 in shares
    is_bambis_own = "modeling_interface_version" in posterior.attrs  # and not the user's word
    if is_bambis_own and _may_be_the_prior(model, posterior):
        raise ValueError(
            "Are these draws from `prior_predictive`? They look like the prior's, whose intercept "
            f"Bambi does not shift as it does a fit's. {_SAY_WHICH}"
        )
    return True


def is_shifted(model: Any, posterior: xr.Dataset) -> tuple[bool, list[str]]:
    """Whether the trace's intercept is as `Model.fit` reports it, and a note if that is in doubt.

    A stored `mu` can show that it is not, but never that it is: `Model.predict` takes every
    intercept as shifted, and stores the `mu` that follows.
    """
    if not centrings_of(model):
        return True, []
    draws, attrs = fitted.first_draws(posterior), posterior.attrs
    if attrs.get("modeling_interface") == "bambi":
        return _is_shifted_if_signed(model, posterior, draws), []
    shares = _shares_that_give_stored_parameters(model, draws)
    if 0 in shares:
        return False, []
    if "inference_library" in attrs:  # the attributes are whole, and Bambi has not signed them
        if shares and _data_fit_only(model, draws, 1):
            return True, [
                "The intercept is read as shifted, as `Model.fit` reports it. The trace is not "
                "Bambi's own, but its stored parameters and the data both say so."
            ]
        return False, []
    # Nothing but Bambi drops the offsets of group effects.
    has_offsets = all(variable.name in posterior for variable in graph_of(model).free_RVs)
    if has_offsets and _data_fit_only(model, draws, 0):
        raise ValueError(
            "How was this trace fitted? It does not say whether Bambi has shifted its intercept, "
            f"as `Model.fit` does, and the data fit it only if Bambi has not. {_SAY_WHICH}"
        )
    text = "The trace does not say how it was fitted, and is read as Bambi's own."
    return True, [f"{text} {_SAY_WHICH}"]


def as_sampled(model: Any, posterior: xr.Dataset) -> xr.Dataset:
    """The posterior as PyMC sampled it, before Bambi shifted the intercept."""
    posterior, _ = in_models_order(graph_of(model), posterior)
    was_shifted, _ = is_shifted(model, posterior)
    return shifted(model, posterior, 1) if was_shifted else posterior


def _is_centred_design(variable: Variable) -> bool:
    data = variable.data if isinstance(variable, Constant) else None
    if not isinstance(data, np.ndarray) or data.ndim != 2 or data.dtype.kind != "f":
        return False
    return bool(data.any() and (np.abs(data.mean(axis=0)) <= 1e-6 * data.std(axis=0)).all())


def check_not_shifted(model: Model, posterior: xr.Dataset) -> None:
    by_bambi = ROWS in model.coords or "modeling_interface" in posterior.attrs
    centred = by_bambi and any(map(_is_centred_design, reached(model.observed_RVs)))
    attrs = posterior.attrs
    if centred and (attrs.get("modeling_interface") == "bambi" or "inference_library" not in attrs):
        raise ValueError(
            "Bambi centred this model's predictors and then shifted the intercept in the trace, "
            "so the trace does not fit the underlying PyMC model. Pass the Bambi model itself, as "
            "in from_pymc(bambi_model, idata, event=...), which undoes the shift."
        )
