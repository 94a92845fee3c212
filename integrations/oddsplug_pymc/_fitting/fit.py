"""A trace that grows by rounds of `pm.sample`, with the tuning of NUTS carried between them."""

from __future__ import annotations

import difflib
import inspect
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.hmc.base_hmc import BaseHMC
from pymc.step_methods.hmc.quadpotential import QuadPotentialDiag, QuadPotentialFull

from oddsplug.adapters import Array, Trace, TraceSimulator, warn
from oddsplug_pymc import _bambi
from oddsplug_pymc._fitting.forecasts import model_to_fit
from oddsplug_pymc._graph.one_draw import current_shapes
from oddsplug_pymc._graph.walking import Model
from oddsplug_pymc._model.changes import changed_data, stored_values

_DRAWS_READ = 2000
_LEAST_DRAWS = 100
NUTS_OPTIONS = {
    name for kind in (pm.NUTS, BaseHMC) for name in inspect.signature(kind.__init__).parameters
} - {"self", "vars", "kwargs", "step_kwargs", "model", "rng", "initial_point", "compile_kwargs"}
_DEFAULT_TUNE = 1000
_RETUNED_SHARE = 0.25  # for the step size alone, once the mass matrix is fixed
_NOT_OF_THE_CHAINS = ("warmup", "prior", "sample_stats_prior")


def stored_rows(model: Model, posterior: xr.Dataset) -> list[Array]:
    """The stored values of each free variable, with a row for each draw."""
    pairs = zip(model.free_RVs, current_shapes(model.free_RVs), strict=True)
    return [stored_values(model, posterior, *pair) for pair in pairs]


def _unconstrained(model: Model, posterior: xr.Dataset) -> Array:
    """An even sample of the draws as the sampler sees them, as (chain, draw, coordinate)."""
    step = max(posterior.sizes["chain"] * posterior.sizes["draw"] // _DRAWS_READ, 1)
    rows = stored_rows(model, posterior.isel(draw=slice(None, None, step)))
    outputs = [
        variable
        if (transform := model.rvs_to_transforms[variable]) is None
        else transform.forward(variable, *variable.owner.inputs)
        for variable in model.free_RVs
    ]
    # Observed variables may bound a free one, and then count at their data.
    data = {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
    function = pytensor.function(
        model.free_RVs, outputs, givens=data, mode="FAST_COMPILE", on_unused_input="ignore"
    )
    with np.errstate(all="ignore"):
        points = [np.concatenate(function(*row), axis=None) for row in zip(*rows, strict=True)]
    return np.reshape(points, (posterior.sizes["chain"], -1, len(points[0])))


class Tuning:
    """A mass matrix from the draws so far, which stays, and the step size that suits it."""

    def __init__(self, model: Model, scales: Array, options: dict[str, Any]) -> None:
        self._model, self._scales, self._options = model, scales, options

    @classmethod
    def of(cls, model: Model, posterior: xr.Dataset, options: dict[str, Any]) -> Tuning | None:
        """Tune from the draws so far. None if they are too few, or too stuck, to give scales."""
        points = _unconstrained(model, posterior)
        centred = (points - points.mean(axis=1, keepdims=True)).reshape(-1, points.shape[2])
        scales = centred.var(axis=0)
        if len(centred) < _LEAST_DRAWS or not (np.isfinite(scales).all() and scales.min() > 0):
            return None
        if "full" in options.get("init", ""):
            scales = centred.T @ centred / len(centred) + np.diag(scales) / len(centred)
        for_nuts = {name: value for name, value in options.items() if name in NUTS_OPTIONS}
        for name in "nuts", "nuts_sampler_kwargs":
            for_nuts |= options.get(name) or {}
        compiling = options.get("compile_kwargs")
        if backend := options.get("backend"):  # PyMC 6 applies it only to a step that it makes
            compiling = pm.pytensorf.resolve_backend_compile_kwargs(backend, compiling)
        return cls(model, scales, for_nuts | {"compile_kwargs": compiling})

    def step(self, step_size: float) -> Any:
        kind = QuadPotentialDiag if self._scales.ndim == 1 else QuadPotentialFull
        # PyMC divides `step_scale` by this root.
        tuning = {
            "potential": kind(self._scales),
            "step_scale": step_size * len(self._scales) ** 0.25,
        }
        variables = [self._model.rvs_to_values[variable] for variable in self._model.free_RVs]
        with self._model:
            return pm.NUTS(variables, **self._options | tuning)


def check_options(model: Any, options: dict[str, Any]) -> None:
    """Refuse an unknown option, which `pm.sample` would silently ignore."""
    takers = [pm.sampling.mcmc.sample, *([model.fit] if _bambi.is_bambi_model(model) else [])]
    known = {name for taker in takers for name in inspect.signature(taker).parameters}
    known |= {*NUTS_OPTIONS, *(method.name for method in STEP_METHODS), "start"}
    known -= {"kwargs", "model"}
    for name in sorted(options.keys() - known):
        close = difflib.get_close_matches(name, [*known, "idata", "data", "mcse", "max_draws"], 1)
        raise TypeError(
            f"Neither `sample_for` nor the sampler has an option `{name}`."
            + "".join(f" Did you mean `{option}`?" for option in close)
        )


def _joined(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    shared = [name for name in first if name in second]
    labels = np.arange(second.sizes["draw"]) + int(first["draw"].max()) + 1
    second = second[shared].assign_coords(draw=labels, chain=first["chain"])
    both = xr.concat(
        [first[shared], second], "draw", data_vars="minimal", coords="minimal", compat="override"
    )
    both.attrs = dict(first.attrs)
    if "sampling_time" in first.attrs and "sampling_time" in second.attrs:
        both.attrs["sampling_time"] += second.attrs["sampling_time"]
    return both


def _like(trace: Any, groups: dict[str, xr.Dataset]) -> Any:
    return (
        xr.DataTree.from_dict(groups) if isinstance(trace, xr.DataTree) else type(trace)(**groups)
    )


def _extended(old: Any, new: Any) -> Any:
    """The old trace with the new draws after its own, in every group that both have."""
    trace, more = Trace(old), Trace(new).groups
    groups = {
        name: group for name, group in more.items() if "draw" not in group.dims
    } | trace.groups
    if lost := [name for name in trace.draws() if name not in more["posterior"]]:
        warn(f"The new draws lack {lost}, so the longer trace does too. Yours is unchanged.")
    for name, group in more.items():
        if "draw" in group.dims and name in groups and not name.startswith(_NOT_OF_THE_CHAINS):
            groups[name] = _joined(trace.draws(name), group)
    return _like(new, groups)


class Fit:
    """The trace so far, and the way to add to it. `chains` and `draws` are its sizes."""

    def __init__(
        self, model: Any, trace: Any, options: dict[str, Any], rng: np.random.Generator
    ) -> None:
        self._is_bambi = _bambi.is_bambi_model(model)
        if not self._is_bambi:
            stored = None if trace is None else list(map(str, Trace(trace).draws()))
            model = model_to_fit(model, stored)
        self._model, self._options, self._rng = model, dict(options), rng
        self._tuning: Tuning | None = None
        self.trace, self.draws = trace, 0
        self.chains = options.get("chains") or max(options.get("cores") or 0, 4)
        # Bambi drops them, but no chain can go on without them.
        self._hides_offsets = self._is_bambi and trace is None and options.get("omit_offsets", True)
        if self._hides_offsets:
            self._options["omit_offsets"] = False
        if trace is not None:
            self._take_over(Trace(trace))
        self._options["chains"] = self.chains

    @property
    def _graph(self) -> Any:
        return _bambi.graph_of(self._model) if self._is_bambi else self._model

    def _take_over(self, trace: Trace) -> None:
        sizes = trace.draws().sizes
        self.chains, self.draws = sizes["chain"], sizes["draw"]
        if (self._options.get("chains") or self.chains) != self.chains:
            raise ValueError(f"`idata` has {self.chains} chains to go on from. Leave out `chains`.")
        with warnings.catch_warnings(action="ignore"):
            probe = TraceSimulator(trace, lambda rows, rng: rows, {"rows": np.empty(0)})
        if probe.flaws:
            raise ValueError(f"MCMC cannot go on from `idata`. {' '.join(probe.flaws)}")
        if self._is_bambi:
            if self._model.backend is None:
                self._model.build()
            offsets = any(str(name).endswith("_offset") for name in trace.draws())
            self._options.setdefault("omit_offsets", not offsets)
        if changed := changed_data(self._graph, trace):
            raise ValueError(
                f"`idata` was fitted to other values of {changed}, so new draws would come from "
                "another posterior. Restore them, with the new data in `predict`, or fit afresh."
            )

    def _carried_over(self) -> dict[str, Any]:
        """Each chain goes on from its last draw, and with its tuning, where the sampler lets it."""
        trace, model, options = Trace(self.trace), self._graph, self._options
        posterior, stats = trace.draws(), trace.groups.get("sample_stats", xr.Dataset())
        own_sampler = options.get("nuts_sampler", options.get("inference_method")) in (None, "pymc")
        whole = all(variable.name in posterior for variable in model.free_RVs)
        if not (whole and own_sampler and posterior.attrs.get("inference_library") == "pymc"):
            return options
        posterior = _bambi.as_sampled(self._model, posterior) if self._is_bambi else posterior
        last = zip(*stored_rows(model, posterior.isel(draw=[-1])), strict=True)
        names = [variable.name for variable in model.free_RVs]
        options = {name: value for name, value in options.items() if name != "start"}
        options["initvals"] = [dict(zip(names, row, strict=True)) for row in last]
        if (
            options.get("step") is not None
            or model.discrete_value_vars
            or "tree_depth" not in stats
        ):
            return options
        tune = 0
        if self._tuning is None:
            self._tuning = Tuning.of(model, posterior, options)
            tune = _DEFAULT_TUNE if options.get("tune") is None else options["tune"]
        if self._tuning is None:
            return options
        step_size = float(stats["step_size_bar"].isel(draw=-1).median())
        taken = {*NUTS_OPTIONS, "nuts", "nuts_sampler_kwargs"}
        options = {name: value for name, value in options.items() if name not in taken}
        return options | {"step": self._tuning.step(step_size), "tune": int(tune * _RETUNED_SHARE)}

    def add(self, draws: int) -> None:
        """Raises KeyboardInterrupt if the sampler was interrupted, and keeps what it can."""
        options = self._options if self.trace is None else self._carried_over()
        # With the draws so far, so that going on from a trace with its own seed repeats nothing.
        seed = int(self._rng.integers(2**30)) + self.draws
        options = options | {"draws": draws, "random_seed": seed}
        try:
            if self._is_bambi:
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

    def finished(self) -> Any:
        if not self._hides_offsets:
            return self.trace
        groups = Trace(self.trace).groups
        offsets = [name for name in groups["posterior"] if str(name).endswith("_offset")]
        return _like(self.trace, groups | {"posterior": groups["posterior"].drop_vars(offsets)})
