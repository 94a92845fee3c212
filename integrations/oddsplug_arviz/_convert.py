"""From a result to an ArviZ container."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from oddsplug import _checks
from oddsplug._bayes.discrete import QuantileTable, read_tables
from oddsplug._bayes.priors import as_prior
from oddsplug._results import trace_messages
from oddsplug._results.estimate import Estimate
from oddsplug._results.posteriors import Posteriors
from oddsplug._results.result import Result, check_result
from oddsplug._results.table import estimate_columns
from oddsplug._scales import LOG_ODDS
from oddsplug._traces.containers import container, dataset
from oddsplug._typing import Array, Seed
from oddsplug._warnings import TraceErrorWarning, warn

_CHAINS = 4
_SCORES = np.linspace(0.14, 5.04, 36)
_FAR = 100  # log odds that stand for an open end, as ArviZ cannot summarise inf


def _estimates(result: Result) -> dict[str, Array]:
    rows = []
    for estimate in result.values():
        flat = estimate._flat()
        row = estimate_columns(flat, 0.95)
        row |= {"successes": flat.successes, "failures": flat.failures, "complete": flat.complete}
        if any(hasattr(other, "decision") for other in result.values()):
            row["decision"] = getattr(flat, "decision", np.full(len(flat.draws), ""))
        rows.append(row)
    return {column: np.stack([row[column] for row in rows]) for column in rows[0]}


def _spread(posteriors: Posteriors, estimate: Estimate, levels: Array) -> Array:
    """Draws in log odds whose central intervals are the total intervals, at every probability."""
    posterior, events = posteriors.of(estimate), slice(None)
    centre = posterior.quantile(LOG_ODDS, [0.5])
    curve = np.empty((2 * len(_SCORES) + 1, len(centre)))
    curve[len(_SCORES)] = centre
    for step, tail in enumerate(special.ndtr(-_SCORES), start=1):
        own = posterior.quantile(LOG_ODDS, np.array([[tail], [1 - tail]]))
        total = estimate._totals.widened(own, centre, 1 - 2 * tail, events)
        curve[[len(_SCORES) - step, len(_SCORES) + step]] = np.clip(total, -_FAR, _FAR)
    scores = np.concatenate([-_SCORES[::-1], [0], _SCORES])
    return read_tables([QuantileTable(scores, column) for column in curve.T], levels)


def to_arviz(
    result: Result, *, prior: Any = "jeffreys", draws: int = 1000, rng: Seed = None
) -> Any:
    """Convert a result to the installed ArviZ's container: InferenceData or DataTree.

    The group `posterior` has four chains of independent draws from each quantity's Bayesian
    posterior. Events are drawn apart, so it says nothing of how they vary together. The group
    `sequential` has the guaranteed estimates, their 95% intervals and the counts.

    For draws from a trace, `sequential` also has the total interval, and the draws in `posterior`
    are spread to match it. The group `stored_posterior` then has them without the trace's error.

    Parameters
    ----------
    result : Result
    prior : default "jeffreys"
        One prior, as for `summary`.
    draws : int, default 1000
        The draws in each chain.
    rng : optional
        The default is the run's seed.

    Examples
    --------
    >>> import oddsplug as op
    >>> idata = to_arviz(op.estimate(lambda size, rng: rng.random(size) < 0.1, rng=1))
    >>> idata["posterior"]["odds"].shape
    (4, 1000)
    """
    run, (prior_name, prior) = check_result(result)._run, as_prior(prior)
    draws = _checks.whole_number("draws", draws)
    generator = np.random.default_rng(result.seed if rng is None else rng)
    levels = generator.random((_CHAINS, draws, run.counts[0].shape[1]))
    if run.from_trace and not result._totals.measured_run().readings:
        warn(trace_messages.UNKNOWN, TraceErrorWarning)
    posteriors = Posteriors(result, prior)
    groups: dict[str, dict[str, Array]] = defaultdict(dict)
    for name, estimate in result.items():
        scale = estimate._procedure.scale
        own = posteriors.of(estimate).quantile(scale, levels)
        groups["posterior"][name] = own
        if run.from_trace:
            groups["stored_posterior"][name] = own
            groups["posterior"][name] = scale.from_log_odds(_spread(posteriors, estimate, levels))
    # netCDF attributes cannot be None, bool or a large int.
    attrs = {
        "seed": str(result.seed),
        "complete": int(result.complete),
        "draws_simulated": result.draws_simulated,
        "draws_discarded": result.draws_discarded,
        "notes": "\n".join([trace_messages.LEGEND] * run.from_trace + [*result.notes]) or "none",
    }
    sample_coords = {"chain": np.arange(_CHAINS), "draw": np.arange(draws)}
    datasets = {
        group: dataset(samples, sample_coords, run.axes, {"prior": prior_name})
        for group, samples in groups.items()
    }
    datasets["sequential"] = dataset(
        _estimates(result), {"quantity": list(result)}, run.axes, attrs
    )
    return container(datasets)
