"""From a result to an ArviZ container."""

from __future__ import annotations

import os
import sys
from collections import defaultdict
from typing import Any

import arviz
import numpy as np
import xarray as xr
from scipy import special

from oddsplug import Result, TraceErrorWarning
from oddsplug._rows import prior_of, priors_and_posteriors
from oddsplug.adapters import Array, Seed, warn

_CHAINS = 4
_MOST_MEMORY = 2**40  # where the system does not say
# Quantiles are close to a line in normal scores, and so interpolate well.
_SCORES, _SCORE_STEP = np.linspace(-5.04, 5.04, 73, retstep=True)
# Logarithms that stand for an open end, as ArviZ cannot summarise inf.
_FAR = {"posterior": 100, "stored_posterior": 700, "prior": 100}


class _Default(str):
    """A default that can be told from the same text when the user passes it."""

    __slots__ = ()


_JEFFREYS = _Default("jeffreys")


def _samples(quantiles: Array, scale: str, far: float, scores: Array) -> Array:
    """Turn normal scores into draws, as (chain, draw, event), by the quantiles at `_SCORES`."""
    there, back = {"odds": (np.log, np.exp), "probability": (special.logit, special.expit)}.get(
        scale, (np.asarray, np.asarray)
    )
    with np.errstate(divide="ignore"):
        logs = np.clip(there(quantiles), -far, far)
    samples = np.empty(scores.shape)
    for event, event_logs in enumerate(logs.T):
        # The scores are evenly spaced, so the search that `np.interp` makes is not needed.
        places = (np.clip(scores[event], _SCORES[0], _SCORES[-1]) - _SCORES[0]) / _SCORE_STEP
        below = np.minimum(places.astype(int), len(_SCORES) - 2)
        samples[event] = back(event_logs[below] + (places - below) * np.diff(event_logs)[below])
    return samples.T


def _check_memory(result: Result, draws: int) -> None:
    # Two arrays of normal scores, and at least one of samples for each quantity.
    bytes_for_a_draw = 8 * _CHAINS * len(result.labels) * (2 + len(list(result)))
    memory = _MOST_MEMORY
    if sys.platform != "win32":
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if draws * bytes_for_a_draw > memory:
        raise ValueError(
            f"draws={draws:,} would take over {draws * bytes_for_a_draw // 10**9:,} GB, which is "
            f"more than this machine's memory. Pass draws={memory // bytes_for_a_draw // 10:,} or "
            "fewer. The estimates, in the group `sequential`, do not depend on it."
        )


def to_arviz(result: Result, *, prior: Any = _JEFFREYS, draws: int = 1000, rng: Seed = None) -> Any:
    """Convert a result to the installed ArviZ's container: InferenceData or DataTree.

    The group `posterior` has four chains of independent draws from the Bayesian account of each
    quantity's Monte Carlo error. It is not the model's posterior, which `posterior_odds` gives, and
    its attribute `uncertainty` says so. Events are drawn apart, so it says nothing of how they vary
    together. The group `sequential` has the guaranteed estimates, their 95% intervals and counts.
    The group `prior` has draws from each prior that is known to be proper. That leaves out a beta
    with a 0, a PyMC model with a flat variable or a potential, and a `SampledPrior` of your own.

    For draws from a trace, `sequential` also has the total interval, and the draws in `posterior`
    are spread to match it. The group `stored_posterior` then has them without the trace's error.

    Parameters
    ----------
    result : Result
        What `estimate` or `compare` returned.
    prior : prior, default "jeffreys"
        One prior, as for `summary`. Unless one is passed, `BayesianStopping` keeps its own.
    draws : int, default 1000
        The draws in each chain.
    rng : int or numpy.random.Generator, optional
        The seed. The default is the run's seed.

    Returns
    -------
    InferenceData or DataTree
        The first under ArviZ 0.23, and the second under ArviZ 1.

    See Also
    --------
    posterior_odds : The model's posterior, in the same container.
    Result.to_xarray : The estimates alone.

    Examples
    --------
    >>> import oddsplug as op
    >>> idata = op.to_arviz(op.estimate(lambda size, rng: rng.random(size) < 0.1, rng=1))
    >>> idata["posterior"]["odds"].shape
    (4, 1000)
    """
    if not isinstance(result, Result):
        raise TypeError(f"`to_arviz` needs the Result of a run, not {type(result).__name__}.")
    if not isinstance(draws, int | float | np.number) or draws % 1 or draws < 1:
        raise ValueError(f"`draws` must be a whole number from 1, not {draws!r}.")
    _check_memory(result, int(draws))
    generator = np.random.default_rng(result.seed if rng is None else rng)
    scores = generator.standard_normal((len(result.labels), int(draws), _CHAINS))
    sequential = result.to_xarray()
    if result.from_trace and sequential["total95_lb"].isnull().all():
        warn(" ".join(result.notes), TraceErrorWarning)
    events = sequential["estimate"].isel(quantity=0, drop=True)
    # An event's dim may have one of the names that the samples need.
    events = events.rename(
        {dim: f"{dim}_" for dim in events.dims if dim in ("chain", "draw", *result)}
    )
    coords = {"chain": np.arange(_CHAINS), "draw": np.arange(int(draws)), **events.coords}
    attrs = {key: value for key, value in sequential.attrs.items() if key.startswith("inference_")}
    attrs["uncertainty"] = "Monte Carlo error. For the model's posterior, see posterior_odds."
    groups: dict[str, xr.Dataset] = defaultdict(lambda: xr.Dataset(coords=coords, attrs=attrs))
    prior_scores, probabilities = generator.standard_normal(scores.shape), special.ndtr(_SCORES)
    priors = dict.fromkeys(result, prior)
    if prior is _JEFFREYS:
        priors = {name: prior_of(result, name) or prior for name in result}
    for name, (prior_name, before, after) in priors_and_posteriors(
        result, priors, probabilities
    ).items():
        by_group = {"posterior": after.total}
        if result.from_trace:
            by_group["stored_posterior"] = after.stored
        if before is not None:
            by_group["prior"] = np.broadcast_to(before, after.total.shape)
        for group, quantiles in by_group.items():
            random = prior_scores if group == "prior" else scores
            samples = _samples(quantiles, result[name].scale, _FAR[group], random)
            shape = samples.shape[:2] + events.shape
            groups[group][name] = ("chain", "draw", *events.dims), samples.reshape(shape)
            groups[group][name].attrs = {
                "long_name": f"{name} (Monte Carlo error)",
                "prior": str(prior_name),
            }
    for dataset in groups.values():
        names = dict.fromkeys(variable.attrs["prior"] for variable in dataset.values())
        dataset.attrs["prior"] = "; ".join(names)
    datasets = {**groups, "sequential": sequential}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xr.DataTree.from_dict(datasets)
