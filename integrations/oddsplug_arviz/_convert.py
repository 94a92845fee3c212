"""From a result to an ArviZ container."""

from __future__ import annotations

from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._bayes.priors import as_prior
from oddsplug._results.posteriors import Posteriors
from oddsplug._results.result import Result, check_result
from oddsplug._results.summary import trace_error_of
from oddsplug._results.table import estimate_columns
from oddsplug._traces.containers import container, dataset
from oddsplug._typing import Array, Seed

_CHAINS = 4


def _estimates(result: Result) -> dict[str, Array]:
    rows = []
    for estimate in result.values():
        flat = estimate._flat()
        row = estimate_columns(flat, 0.95)
        row |= {"successes": flat.successes, "failures": flat.failures, "complete": flat.complete}
        if result._run.from_trace:
            row["mcse_trace"] = trace_error_of(result, estimate)
        if any(hasattr(other, "decision") for other in result.values()):
            row["decision"] = getattr(flat, "decision", np.full(len(flat.draws), ""))
        rows.append(row)
    return {column: np.stack([row[column] for row in rows]) for column in rows[0]}


def to_arviz(
    result: Result, *, prior: Any = "jeffreys", draws: int = 1000, rng: Seed = None
) -> Any:
    """Convert a result to the installed ArviZ's container: InferenceData or DataTree.

    The group `posterior` has four chains of independent draws from each quantity's Bayesian
    posterior. Events are drawn apart, so it says nothing of how they vary together. The group
    `sequential` has the guaranteed estimates, their 95% intervals and the counts.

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
    posteriors = Posteriors(result, prior)
    samples = {
        name: posteriors.of(estimate).quantile(estimate._procedure.scale, levels)
        for name, estimate in result.items()
    }
    # netCDF attributes cannot be None, bool or a large int.
    attrs = {
        "seed": str(result.seed),
        "complete": int(result.complete),
        "draws_simulated": result.draws_simulated,
        "draws_discarded": result.draws_discarded,
        "notes": "\n".join(result.notes) or "none",
    }
    sample_coords = {"chain": np.arange(_CHAINS), "draw": np.arange(draws)}
    return container(
        {
            "posterior": dataset(samples, sample_coords, run.axes, {"prior": prior_name}),
            "sequential": dataset(_estimates(result), {"quantity": list(result)}, run.axes, attrs),
        }
    )
