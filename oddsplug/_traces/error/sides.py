"""On which side of a threshold a model's probability lies, and whether more trials could tell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._stats.intervals import anytime_interval, binomial_interval
from oddsplug._traces.error.total_interval import TraceSummary
from oddsplug._util.typing import Array

# The simulation's share of the total interval's width. The second adds under 10% to it.
_NEGLIGIBLE_IN_A_DECISION, _NEGLIGIBLE_IN_A_SEARCH = 0.05, 0.4


def _simulation_matters(stored_only: Array, total: Array, share: float) -> Array:
    """Where the simulation's own interval is over this share of the total one's width."""
    own_width, total_width = (np.ptp(special.expit(ends), axis=0) for ends in (stored_only, total))
    return np.asarray(own_width > share * total_width)


def _centre(successes: Array, failures: Array) -> Array:
    return np.asarray(np.log((successes + 0.5) / (failures + 0.5)))


def more_would_decide(
    summary: TraceSummary | None, successes: Array, failures: Array, threshold: float, alpha: float
) -> Array:
    """The events that are still undecided, and that further trials could decide."""
    target = special.logit(threshold)
    stored_only = np.array(anytime_interval(successes, failures, alpha))
    if summary is None:
        return np.asarray((stored_only[0] < target) & (target < stored_only[1]))
    total = summary.widened(stored_only, _centre(successes, failures), alpha)
    lowest, highest = (summary.widened(np.array([end, end]), end, alpha) for end in stored_only)
    within_reach = (lowest[1] < target) | (highest[0] > target)
    helps = within_reach & _simulation_matters(stored_only, total, _NEGLIGIBLE_IN_A_DECISION)
    helps |= summary.needs_more_trials
    return np.asarray((total[0] < target) & (target < total[1]) & helps & ~summary.untrusted)


class SideAtPoint(NamedTuple):
    """What one point of a search shows of the model."""

    trials: int
    side: int  # of the target, on which the total interval lies; 0 if it holds the target
    limited: bool  # whether more trials could no longer move it off the target
    unresolved: bool = False  # whether too few stored draws produce the event there

    @classmethod
    def of(
        cls, summary: TraceSummary | None, counts: Array, probability: float, alpha: float
    ) -> SideAtPoint:
        """`counts` has one event's successes and failures, and `probability` is the target."""
        (successes, failures), target = counts, special.logit(probability)
        stored_only = total = np.array(binomial_interval(successes, failures, alpha))
        if summary is not None:
            total = summary.widened(stored_only, _centre(successes, failures), alpha)
        side = int(total[0, 0] > target) - int(total[1, 0] < target)
        may_help = _simulation_matters(stored_only, total, _NEGLIGIBLE_IN_A_SEARCH).any()
        may_help |= summary is not None and summary.needs_more_trials.any()
        unresolved = summary is not None and bool(summary.unresolved.any())
        return cls(int(counts.sum()), side, not (side or may_help), unresolved)
