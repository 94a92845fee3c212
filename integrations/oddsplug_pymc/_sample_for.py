"""Fitting a model until its trace is long enough for an event."""

from __future__ import annotations

import math
import numbers
import sys
from collections.abc import Iterable
from time import monotonic
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from oddsplug import TraceErrorWarning
from oddsplug.adapters import Seed, Trace, TraceSimulator, by_name, shortfall, warn
from oddsplug_pymc import _bambi
from oddsplug_pymc._adapter import from_pymc, view_of
from oddsplug_pymc._events import Requests

_FIRST_DRAWS = 1000
_MOST_GROWTH = 4.0
_NEAR = 1.4


def _growth(needed: float) -> float:
    """A short trace misjudges what is needed, so only a near target is aimed at in one step."""
    if needed <= _NEAR:
        return max(1.05 * needed, 1.1)
    return min(max(0.6 * needed, _NEAR), _MOST_GROWTH)


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise ValueError(f"`{name}` must be a number above 0, not {value!r}.")
    return float(value)


def _extended(old: Any, new: Any) -> Any:
    """The old trace with the new draws after its own, in every group that has draws."""
    groups, more = Trace(old).groups, Trace(new).groups
    for name, first in groups.items():
        if "draw" in first.dims and not name.startswith("warmup"):
            second = more[name].assign_coords(draw=first.sizes["draw"] + more[name]["draw"])
            groups[name] = xr.concat(
                [first, second], "draw", data_vars="minimal", coords="minimal", compat="override"
            )
            if "sampling_time" in first.attrs and "sampling_time" in second.attrs:
                groups[name].attrs["sampling_time"] += second.attrs["sampling_time"]
    return xr.DataTree.from_dict(groups) if isinstance(old, xr.DataTree) else type(old)(**groups)


class _Fit:
    """The trace so far, and the way to add to it."""

    def __init__(self, model: Any, options: dict[str, Any], rng: np.random.Generator) -> None:
        self._model, self._options, self._rng = model, options, rng
        self.trace: Any = None
        self.chains = self.draws = 0

    def _starts(self) -> dict[str, Any]:
        """Each chain goes on from its last draw, where the sampler lets it."""
        if self.trace is None:
            return {}
        options: dict[str, Any] = {}
        posterior = Trace(self.trace).draws()
        own_sampler = posterior.attrs.get("inference_library") == "pymc"
        if own_sampler and isinstance(self._model, pm.Model):
            names = [each.name for each in self._model.free_RVs if each.name in posterior]
            last = posterior.isel(draw=-1)
            options["initvals"] = [
                {name: last[name].to_numpy()[chain] for name in names}
                for chain in range(self.chains)
            ]
        return options

    def add(self, draws: int) -> None:
        """Raises KeyboardInterrupt if the sampler was interrupted, and keeps what it can."""
        options = self._options | self._starts()
        options |= {"draws": draws, "random_seed": int(self._rng.integers(2**30))}
        try:
            if _bambi.is_bambi_model(self._model):
                new = self._model.fit(**options)
            else:
                new = pm.sample(model=self._model, **options)
        except ValueError as error:  # PyMC's answer to Ctrl-C during tuning
            if "Not enough samples" not in str(error):
                raise
            raise KeyboardInterrupt from None
        sizes = Trace(new).groups["posterior"].sizes
        if self.trace is None:
            self.trace, self.chains, self.draws = new, sizes["chain"], sizes["draw"]
        elif sizes["chain"] == self.chains and sizes["draw"]:
            self.trace, self.draws = _extended(self.trace, new), self.draws + sizes["draw"]
        if sizes["draw"] < draws or sizes["chain"] < options["chains"]:
            raise KeyboardInterrupt


def sample_for(
    model: Any,
    *,
    event: Any,
    given: Any = None,
    resample: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    predict: Any = None,
    mcse: float = 0.025,
    rng: Seed = None,
    max_draws: float | None = 10**6,
    max_time: float | None = None,
    **sample_options: Any,
) -> Any:
    """Fit a model until the trace resolves every event, to a relative error below `mcse`.

    It calls `pm.sample` in rounds and joins their draws. Each round tunes again, from the end of
    the last. A budget or Ctrl-C returns the trace so far, with a `TraceErrorWarning`.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        The model to fit.
    event, given, resample, keep
        As for `from_pymc`.
    predict : pymc.Model, optional
        The model to simulate from, if it is another, as after `pm.do` or with new data.
    mcse : float, default 0.025
        The trace's error to get below, relative to the odds.
    rng : optional
        Whatever `numpy.random.default_rng` takes. `random_seed` means the same.
    max_draws : int, default 10**6
        The most draws to store, in all chains together.
    max_time : float, optional
        Seconds. Later rounds are sized to fit, but the first always runs to its end.
    **sample_options
        For `pm.sample`, such as `nuts_sampler`, `target_accept` and `cores`. `draws` is the length
        of the first round, and there are four `chains` unless you say otherwise.

    Returns
    -------
    InferenceData or DataTree
        As `pm.sample` does.
    """
    mcse, max_draws = (
        _positive("mcse", mcse),
        _positive("max_draws", 2**53 if max_draws is None else max_draws),
    )
    seconds = math.inf if max_time is None else _positive("max_time", max_time)
    stop_at, seed = monotonic() + seconds, sample_options.pop("random_seed", None)
    if seed is not None and rng is not None:
        raise TypeError("`rng` and `random_seed` both seed the fit. Give one of them.")
    if not sample_options.get("return_inferencedata", True):
        raise ValueError("`sample_for` cannot extend a MultiTrace. Leave `return_inferencedata`.")
    generator = np.random.default_rng(seed if rng is None else rng)
    predict = model if predict is None else predict
    if not _bambi.is_bambi_model(predict):
        by_name(event, given, Requests(view_of(predict, None)).find)  # a slip shows before the fit
    sample_options.setdefault("compute_convergence_checks", False)  # `summary` judges the whole
    chains = sample_options.get("chains") or max(sample_options.get("cores") or 0, 4)
    sample_options["chains"] = chains
    more = int(min(sample_options.pop("draws", _FIRST_DRAWS), max(max_draws // chains, 1)))
    fit, needed = _Fit(model, sample_options, generator), math.inf
    try:
        while True:
            began = monotonic()
            fit.add(more)
            per_draw = (monotonic() - began) / more
            simulator = from_pymc(
                predict, fit.trace, event=event, given=given, resample=resample, keep=keep
            )
            assert isinstance(simulator, TraceSimulator)
            needed, stored = shortfall(simulator, mcse, generator), fit.chains * fit.draws
            if sample_options.get("progressbar", True):
                print(f"oddsplug: {stored:,} draws; {_status(needed, stored)}", file=sys.stderr)
            if needed <= 1:
                return fit.trace
            limits = {
                "it reached `max_draws`": (max_draws - stored) / fit.chains,
                "it reached `max_time`": (stop_at - monotonic()) / per_draw,
            }
            why, room = min(limits.items(), key=lambda limit: limit[1])
            if room < max(0.02 * fit.draws, 1):
                break
            more = int(min(math.ceil(fit.draws * (_growth(needed) - 1)), room))
    except KeyboardInterrupt:
        if not fit.draws:
            raise
        why = "it was interrupted"
    warn(
        f"The trace is shorter than mcse={mcse:g} needs: {why}. It holds "
        f"{fit.chains * fit.draws:,} draws. The total interval still allows for its error.",
        TraceErrorWarning,
    )
    return fit.trace


def _status(needed: float, stored: int) -> str:
    if math.isinf(needed):
        return "none carries the event yet"
    return "that is enough" if needed <= 1 else f"about {needed * stored:,.0f} are needed"
