"""Fitting a model until its trace is long enough for an event."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from collections.abc import Iterable
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from oddsplug import OddsplugWarning, TraceErrorWarning
from oddsplug.adapters import Seed, TraceSimulator, by_name, shortfall, warn
from oddsplug_pymc import _bambi
from oddsplug_pymc._adapter import from_pymc, view_of
from oddsplug_pymc._fitting.fit import Fit, check_options
from oddsplug_pymc._model.categories import check_categories
from oddsplug_pymc._model.events import Requests

_FIRST_DRAWS = 1000
_MOST_GROWTH = 4.0
_NEAR = 1.4
_APART_R_HAT = 1.2
_SLOW_FALL = 0.7  # in chains that mix, R-hat's excess over 1 halves as they double
_FAR_BEYOND = 4
_WELL_MEASURED = 1 / 40  # the relative variance below which a trace resolves an event


def _growth(needed: float) -> float:
    """How much to lengthen the trace. A far target takes steps, as a short trace misjudges it."""
    if needed <= _NEAR:
        return max(1.05 * needed, 1.1)
    return min(max(0.6 * needed, _NEAR), _MOST_GROWTH)


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise ValueError(f"`{name}` must be a number above 0, not {value!r}.")
    return float(value)


class _Round(NamedTuple):
    """`needed` is how many times longer the trace must be."""

    stored: int
    needed: float
    r_hat: float
    variable: str
    flawed: bool


def _why_hopeless(rounds: list[_Round], mcse: float, max_draws: float) -> str | None:
    """Why more draws cannot help, if so. Most signs must outlast a doubling of the trace."""
    now = rounds[-1]
    before = next(
        (earlier for earlier in reversed(rounds) if 2 * earlier.stored <= now.stored), None
    )
    if before and now.flawed and before.flawed:
        return "more draws have not cured its flaw"
    if before and now.r_hat > _APART_R_HAT and now.r_hat - 1 > _SLOW_FALL * (before.r_hat - 1):
        return (
            f"the chains stay apart, with an R-hat of {now.r_hat:.2f} for `{now.variable}`, as in "
            "separate modes. Reparametrise, or use a sampler that crosses between them, such as SMC"
        )

    def far_beyond(each: _Round | None) -> bool:
        return each is not None and _FAR_BEYOND * max_draws < each.needed * each.stored < math.inf

    well_measured = now.needed * mcse**2 < _WELL_MEASURED
    if far_beyond(now) and now.r_hat <= _APART_R_HAT and (well_measured or far_beyond(before)):
        return (
            f"it would take about {now.needed * now.stored:,.0f} draws, far beyond "
            f"max_draws={max_draws:,.0f}. Raise that, or `mcse`"
        )
    return None


def sample_for(
    model: Any,
    *,
    event: Any,
    given: Any = None,
    resample: Iterable[str] | str = (),
    keep: Iterable[str] | str = (),
    predict: Any = None,
    idata: Any = None,
    data: Any = None,
    categories: str | None = None,
    mcse: float = 0.025,
    rng: Seed = None,
    max_draws: float | None = 10**6,
    max_time: float | None = None,
    **sample_options: Any,
) -> Any:
    """Fit a model until its trace is long enough for the event.

    It calls `pm.sample` in rounds and joins their draws. It stops once enough draws produce every
    event, and the trace's relative error is below `mcse`.

    Parameters
    ----------
    model : pymc.Model or bambi.Model
        The model to fit. A forecast in it is left out if `idata` lacks it, or if it has no density.
    event, given : expression, str or callable
        As for `from_pymc`.
    resample, keep : list of str, optional
        As for `from_pymc`.
    predict : pymc.Model, optional
        The model to simulate from, if it is another, as after `pm.do` or with new data.
    idata : InferenceData or DataTree, optional
        A fit of this model to go on from. It is left unchanged, and its draws come first.
    data, categories : optional
        As for `from_pymc`.
    mcse : float, default 0.025
        The trace's error to get below, relative to the odds.
    rng : int or numpy.random.Generator, optional
        The seed. `random_seed` means the same.
    max_draws : int, default 10**6
        The most draws to store, in all chains together.
    max_time : float, optional
        Seconds. Later rounds are sized to fit, but the first always runs to its end.
    **sample_options
        For `pm.sample`, such as `nuts_sampler`, `target_accept` and `cores`. `draws` is the length
        of the first round, and there are four `chains` unless you say otherwise. An unknown option
        is an error.

    Returns
    -------
    InferenceData or DataTree
        As `pm.sample` does.

    Warns
    -----
    TraceErrorWarning
        If it returns the trace early: at a budget, at Ctrl-C, or on a sign that more draws cannot
        help. Those signs are an R-hat over 1.2 or a stuck variable that outlasts a doubling of the
        trace, and a need for over four times `max_draws`.

    See Also
    --------
    from_pymc : Make a simulator from the model and this trace.

    Notes
    -----
    With PyMC's own NUTS, each chain goes on from its last draw. The second round takes its mass
    matrix from the draws so far and tunes only the step size, for a quarter of `tune`. Each round
    tunes in full under another sampler or `step`, with discrete variables, and from a Bambi trace
    that has lost its offsets. Ctrl-C loses the current round if some chains had not begun.

    Examples
    --------
    >>> import pymc as pm
    >>> import oddsplug as op
    >>> with pm.Model() as model:
    ...     y = pm.Normal("y", pm.Normal("mu"), observed=[0.5, 1.5])
    >>> idata = op.sample_for(model, event=y[0] > 3, rng=1, chains=2, cores=1, quiet=True)
    >>> idata["posterior"].sizes["draw"] >= 1000
    True
    """
    mcse = _positive("mcse", mcse)
    max_draws = _positive("max_draws", 2**53 if max_draws is None else max_draws)
    seconds = math.inf if max_time is None else _positive("max_time", max_time)
    stop_at, seed = monotonic() + seconds, sample_options.pop("random_seed", None)
    if seed is not None and rng is not None:
        raise TypeError("`rng` and `random_seed` both seed the fit. Give one of them.")
    if not sample_options.get("return_inferencedata", True):
        raise ValueError("`sample_for` cannot extend a MultiTrace. Leave `return_inferencedata`.")
    generator = np.random.default_rng(seed if rng is None else rng)
    predict = model if predict is None else predict
    if not _bambi.is_bambi_model(predict):  # a slip shows before the fit
        view = view_of(predict, None, data)
        by_name(event, given, Requests(view).find, list(view.model.named_vars))
    check_options(model, sample_options)
    check_categories(categories)
    sample_options.setdefault("compute_convergence_checks", False)  # `summary` judges the whole
    first_draws = sample_options.pop("draws", _FIRST_DRAWS)
    fit = Fit(model, idata, sample_options, generator)
    more = 0 if fit.draws else int(min(first_draws, max(max_draws // fit.chains, 1)))
    question = {"event": event, "given": given, "resample": resample, "keep": keep, "data": data}
    question["categories"] = categories
    rounds: list[_Round] = []
    cautions: list[warnings.WarningMessage] = []
    per_draw, why = 0.0, None
    try:
        while True:
            if more:
                began = monotonic()
                fit.add(more)
                per_draw = (monotonic() - began) / more
            with warnings.catch_warnings(record=True) as cautions:  # only the last round's count
                warnings.simplefilter("always", OddsplugWarning)
                simulator = from_pymc(predict, fit.trace, **question)
            assert isinstance(simulator, TraceSimulator)
            needed, stored = shortfall(simulator, mcse, generator), fit.chains * fit.draws
            if sample_options.get("progressbar", True):
                print(f"oddsplug: {stored:,} draws; {_status(needed, stored)}", file=sys.stderr)
            if needed <= 1:
                break
            rounds.append(_Round(stored, needed, *simulator.r_hat(), bool(simulator.flaws)))
            if why := _why_hopeless(rounds, mcse, max_draws):
                break
            limits = {
                "max_draws": (max_draws - stored) / fit.chains,
                "max_time": (stop_at - monotonic()) / max(per_draw, 1e-9),
            }
            limit = min(limits, key=limits.__getitem__)
            room = limits[limit]
            if room < max(0.02 * fit.draws, 1):
                why = _reached(limit, rounds[-1])
                break
            more = int(min(math.ceil(fit.draws * (_growth(needed) - 1)), room))
    except KeyboardInterrupt:
        if not fit.draws:
            raise
        why = "it was interrupted"
    _pass_on(cautions)
    if why:
        warn(
            f"The trace is shorter than mcse={mcse:g} needs: {why}. It holds "
            f"{fit.chains * fit.draws:,} draws, and `idata=` goes on from them.",
            TraceErrorWarning,
        )
    return fit.finished()


def _reached(limit: str, last: _Round) -> str:
    if last.r_hat > 1.05:
        return f"it reached `{limit}`, with an R-hat of {last.r_hat:.2f}"
    return f"it reached `{limit}`"


def _pass_on(cautions: list[warnings.WarningMessage]) -> None:
    for caution in cautions:
        if issubclass(caution.category, OddsplugWarning):
            warn(str(caution.message), caution.category)
        else:  # it has passed the user's filters already
            warnings.showwarning(
                caution.message, caution.category, caution.filename, caution.lineno
            )


def _status(needed: float, stored: int) -> str:
    if math.isinf(needed):
        return "none carries the event yet"
    return "that is enough" if needed <= 1 else f"about {needed * stored:,.0f} are needed"
