"""`posterior_odds`, and the model's posterior for a simulator, a pair or a result."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._labels import Axis
from oddsplug._results.result import Result
from oddsplug._sampling.seeds import batch_generator
from oddsplug._traces import posterior
from oddsplug._traces.posterior import DEFAULT_SIMULATIONS, ModelPosterior
from oddsplug._traces.simulator import TraceSimulator
from oddsplug._typing import Seed

_POSTERIOR_STREAM = 6


def on_traces(simulator: object) -> tuple[TraceSimulator, ...]:
    """The simulators behind the argument, or none unless all of them have stored draws."""
    if isinstance(simulator, Result):
        found = simulator._totals.simulators
    else:
        things = simulator if isinstance(simulator, tuple | list) else [simulator]
        found = tuple(getattr(each, "_on_trace", None) for each in things)
    return tuple(filter(None, found)) if all(found) and len(found) <= 2 else ()


def of_result(result: Result) -> ModelPosterior:
    """The model's posterior for a result. It is kept, so every call gives the same."""
    totals, simulators = result._totals, on_traces(result)
    if totals.posterior is None:
        rng = batch_generator(result.seed, _POSTERIOR_STREAM, 0)
        repeats = posterior.affordable_simulations(simulators)
        found = [posterior.probabilities_of(each, repeats, rng) for each in simulators]
        _check_unchanged(result, found)
        totals.posterior = posterior.model_posterior(simulators, found, repeats, rng)
    return totals.posterior


def _check_unchanged(result: Result, found: Iterable[posterior.Probabilities]) -> None:
    for own, stream in zip(found, result._run.streams, strict=True):
        if stream.trials and own.whole.contradicts(stream.counts(result._run.events)):
            raise ValueError(
                "The simulator no longer gives what it gave in this run, as when its event reads a "
                "variable that has changed since. Restore that, or make the run again."
            )


def from_container(container: Any) -> ModelPosterior | None:
    """What `posterior_odds` returned, or a selection from it. None for anything else."""
    draws = getattr(container, "posterior", container)
    names = [k for k in ("log_odds", "risk_difference") if k in getattr(draws, "data_vars", ())]
    if not names or not {"chain", "draw"} <= set(draws.dims):
        return None
    dims = [dim for dim in draws[names[0]].dims if dim not in ("chain", "draw")]
    shape = draws.sizes["chain"], draws.sizes["draw"], -1
    variables = {
        str(name): own.transpose("chain", "draw", *dims).to_numpy().reshape(shape)
        for name, own in draws.data_vars.items()
    }
    axes = tuple(Axis.of(dim, draws[dim].to_numpy()) for dim in dims)
    return ModelPosterior(variables, {}, dict(draws.attrs), {}, axes)


def posterior_odds(
    simulator: object,
    *,
    simulations: float = DEFAULT_SIMULATIONS,
    rng: Seed = None,
    average: bool | str | Iterable[str] = False,
) -> Any:
    """Find the probability of the event at each stored posterior draw, or a contrast of two.

    The spread of the result is the uncertainty about the parameters, which no amount of
    simulation reduces. It is exact where the adapter knows P(event | θ), and else simulated.
    Weighted draws are resampled first, so that ArviZ may treat them all alike.

    Parameters
    ----------
    simulator : simulator, pair of simulators, or Result
        What `from_pymc`, `from_numpyro` or `from_trace` returned, or a run of that. Two that read
        one trace are compared draw by draw. Two separate fits are paired at random.
    simulations : int, default 2000
        The forward simulations for each stored draw, if they are needed.
    rng : int or numpy.random.Generator, optional
        The seed: anything that `numpy.random.default_rng` takes.
    average : bool, str or list of str, default False
        The dims of the event to average the probability over, or True for all. Odds and contrasts
        are formed after that, so those of a pair are marginal effects.

    Returns
    -------
    InferenceData or DataTree
        The group `posterior` has `probability`, `odds` and `log_odds`, by chain, draw and the
        event's dims. For a pair it has `risk_difference`, `risk_ratio`, `odds_ratio` and
        `first_is_greater`, whose mean is P(first > second). Its attribute `route` is "exact" or
        "simulated". With S simulated successes and F failures the probability is S / (S + F),
        which is unbiased, and the odds are (S + ½) / (F + ½), which are finite even if S is 0.
        The group `simulation` has the counts and the inner standard errors, `probability_se` and
        `log_odds_se`: on the exact route, the expected counts and 0.

    Warns
    -----
    OddsplugWarning
        If many stored draws saw only one outcome, or if the noise of the simulations widens the
        posterior by more than a tenth. It says how many `simulations` would do.

    See Also
    --------
    summary : Tabulate it, beside the estimate.

    Examples
    --------
    >>> import oddsplug as op
    >>> simulator = op.from_trace({"p": [[0.2, 0.8]]}, lambda p, rng: rng.binomial(1, p))
    >>> idata = op.posterior_odds(simulator, rng=1)
    >>> idata["posterior"]["probability"].round(1).values
    array([[0.2, 0.8]])
    """
    if not (simulators := on_traces(simulator)):
        raise TypeError(
            "`posterior_odds` needs stored posterior draws, so pass what from_pymc or from_trace "
            f"returns, or a pair of those, not {type(simulator).__name__}. A result that was saved "
            "no longer has its simulator."
        )
    from oddsplug._traces.containers import container, dataset

    repeats = _checks.whole_number("simulations", simulations)
    as_summary_has_it = rng is None and average is False and repeats == DEFAULT_SIMULATIONS
    if isinstance(simulator, Result) and as_summary_has_it:
        found = of_result(simulator)
    else:
        generator = np.random.default_rng(rng)
        parts = [posterior.probabilities_of(each, repeats, generator) for each in simulators]
        found = posterior.model_posterior(simulators, parts, repeats, generator, average)
    groups = {"posterior": found.variables, "simulation": found.inner}
    return container(
        {k: dataset(v, found.coords, found.axes, found.attrs) for k, v in groups.items()}
    )
