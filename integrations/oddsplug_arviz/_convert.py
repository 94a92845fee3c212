"""From a result to an ArviZ container."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import special

from oddsplug import _checks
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
_SCORES = np.linspace(-5.04, 5.04, 73)  # quantiles are close to a line in these, and so interpolate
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


def _quantiles(posteriors: Posteriors, estimate: Estimate) -> dict[str, Array]:
    """For each group, the quantiles in log odds at `_SCORES`, as (score, event)."""
    levels = special.ndtr(_SCORES)
    own = np.clip(posteriors.of(estimate).quantile(LOG_ODDS, levels[:, None]), -745, 745)
    if not estimate._from_trace:
        return {"posterior": own}
    total, middle = own.copy(), len(own) // 2
    for low in range(middle):  # so that each central interval is the total interval
        pair = [low, -1 - low]
        ends = estimate._totals.widened(own[pair], own[middle], 1 - 2 * levels[low], slice(None))
        total[pair] = np.clip(ends, -_FAR, _FAR)
    return {"posterior": total, "stored_posterior": own}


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
    scores = generator.standard_normal((run.events, draws, _CHAINS))
    if run.from_trace and not result._totals.measured_run().readings:
        warn(trace_messages.UNKNOWN, TraceErrorWarning)
    posteriors = Posteriors(result, prior)
    groups: dict[str, dict[str, Array]] = defaultdict(dict)
    for name, estimate in result.items():
        for group, quantiles in _quantiles(posteriors, estimate).items():
            log_odds = np.empty_like(scores)
            for event, own in enumerate(quantiles.T):
                log_odds[event] = np.interp(scores[event], _SCORES, own)
            groups[group][name] = estimate._procedure.scale.from_log_odds(log_odds).T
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
