"""`posterior_odds`, and the model's posterior for a simulator, a pair or a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from oddsplug._results.analysis import trace_cautions
from oddsplug._results.reports import notes_on_traces, on_traces
from oddsplug._results.result import Result
from oddsplug._simulators.simulator import notes_of
from oddsplug._traces.posterior import arrays as posterior_arrays
from oddsplug._traces.posterior.pairing import Paired, paired
from oddsplug._traces.probabilities import (
    DEFAULT_SIMULATIONS,
    CountedProbabilities,
    DrawProbabilities,
    affordable_simulations,
)
from oddsplug._traces.reading.exact_check import FORMULA
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.simulation import simulated_evenly
from oddsplug._util import checks
from oddsplug._util.notes import Note, Severity, grave_notes_as_text, joined
from oddsplug._util.typing import Seed
from oddsplug._util.warnings import warn


class _Default(int):
    """A default that can be told from the same number when the user passes it."""


_SIMULATIONS = _Default(DEFAULT_SIMULATIONS)


def _container(
    pairs: Paired, simulators: Sequence[TraceSimulator], expected: int, notes: Sequence[Note]
) -> Any:
    """`notes` are those about the simulators and their traces."""
    from oddsplug._results.display.containers import container, dataset

    members, posterior = pairs.members, pairs.posterior
    counted = [member for member in members if isinstance(member, CountedProbabilities)]
    repeats = int(max((member.repeats for member in counted), default=1))
    variables = posterior_arrays.variables_of(pairs)
    cautions = list(dict.fromkeys(posterior_arrays.cautions_of(pairs, variables, repeats)))
    if cautions:
        warn(joined(cautions))
    effects = [member.design_effects for member in counted]
    in_sight = [note for note in notes if note.severity < Severity.DETAIL]
    said = list(dict.fromkeys([*in_sight, *posterior.notes, *cautions]))
    attrs = {
        "route": "simulated" if posterior.is_simulated else "exact",
        "simulations": repeats if posterior.is_simulated else 0,
        "unresolved_share": max(map(posterior_arrays.unresolved_share, members)),
        "design_effect": float(
            max(np.max(effect) for effect in [1, *effects] if effect is not None)
        ),
        "uncertainty": posterior.uncertainty,
        "notes": " ".join(said) or "none",
        "doubts": grave_notes_as_text(said) or "none",
    }
    groups = {
        "posterior": variables,
        "simulation": posterior_arrays.simulation_of(pairs, expected),
    }
    layout = simulators[-1] if simulators[0]._is_point else simulators[0]
    count = math.prod(layout.shape)

    def labelled(arrays: dict[str, Any]) -> Any:
        by_chain = {
            name: values[:count].reshape(*layout.shape, -1) for name, values in arrays.items()
        }
        return dataset(by_chain, layout.coords, posterior.axes, attrs)

    return container({name: labelled(arrays) for name, arrays in groups.items()})


def _simulated(
    simulators: Sequence[TraceSimulator], repeats: int, rng: np.random.Generator, average: object
) -> tuple[list[DrawProbabilities], list[Note]]:
    seed = int(rng.integers(2**63))
    return simulated_evenly(simulators, repeats, seed, keep_half=average is not False)


def posterior_odds(
    simulator: object,
    *,
    simulations: float = _SIMULATIONS,
    rng: Seed = None,
    average: bool | str | Iterable[str] = False,
) -> Any:
    """Find the probability of the event at each stored posterior draw, or a contrast of two.

    The spread of the result is the uncertainty about the parameters, which no amount of
    simulation reduces. It is exact where the adapter knows P(event | θ), and else simulated.
    Weighted draws are resampled first, so that ArviZ may treat them all alike, and so are those
    at which `given` can hold.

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
        are formed after that, so those of a pair are marginal effects. Their labels on those dims
        need not match.

    Returns
    -------
    InferenceData or DataTree
        The group `posterior` has `probability`, `odds` and `log_odds`, by chain, draw and the
        event's dims. For a pair it has `risk_difference`, `risk_ratio`, `odds_ratio` and
        `first_is_greater`, whose mean is P(first > second). Its attribute `route` is "exact" or
        "simulated". With S simulated successes and F failures the probability is S / (S + F),
        which is unbiased, and the odds are (S + ½) / (F + ½), which are finite even if S is 0.
        The group `simulation` has the counts and the inner standard errors, `probability_se` and
        `log_odds_se`: on the exact route, the expected counts and 0. The attribute `doubts` has
        any about the fit, which `summary` and the plots then show.

    Warns
    -----
    OddsplugWarning
        If many stored draws saw only one outcome, or if the noise of the simulations widens the
        posterior by more than a tenth or decides `first_is_greater`. `summary` removes that noise.
        Also if two traces that are paired at random seem to come from one fit.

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
    model = simulator._model if isinstance(simulator, Result) else None
    if not (simulators := model.on_traces if model else on_traces(simulator)):
        raise TypeError(
            "`posterior_odds` needs stored posterior draws, so pass what from_pymc or from_trace "
            f"returns, or a pair of those, not {type(simulator).__name__}. A result that was saved "
            "no longer has its simulator."
        )
    repeats = checks.whole_number("simulations", simulations)
    checks.within_reach("simulations", repeats, math.prod(simulators[0].shape), "stored draws")
    if not isinstance(simulator, Result) or model is None:
        generator = np.random.default_rng(rng)
        probabilities, notes = _simulated(simulators, repeats, generator, average)
        pairs = paired(simulators, probabilities, generator, average)
        notes += notes_on_traces(simulators, probabilities)
        return _container(pairs.resampled(generator), simulators, repeats, notes)

    generator = np.random.default_rng(simulator.seed if rng is None else rng)
    notes = trace_cautions.about_run(simulator._run)
    notes += [note for member in simulators for note in notes_of(member)]
    notes += simulator._run.notes_of_kind(FORMULA)
    if (known := model.known_probabilities()) is None:
        notes += model.check_unchanged(model.simulators)
        if simulations is _SIMULATIONS and rng is None and average is False:
            repeats = affordable_simulations(simulators)
        known, interruptions = _simulated(simulators, repeats, generator, average)
        model.check_agrees(known)
        notes += interruptions
    pairs = paired(simulators, known, generator, average)
    return _container(pairs.resampled(generator), simulators, repeats, notes)
