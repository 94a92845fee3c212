"""What the intervals are called. Each name says which kind of uncertainty it shows."""

from __future__ import annotations

MONTE_CARLO, PARAMETERS = "(Monte Carlo error)", "(uncertainty about the parameters)"
NOT_VALID = "interval not valid: draws not i.i.d."
_KINDS = {"anytime": "anytime-valid", "eti": "credible", "gaffke": "Gaffke"}


def percent(prob: float) -> str:
    return f"{100 * prob:.10g}%"


def interval(kind: str, prob: float, stored_only: bool = False) -> str:
    """A Monte Carlo interval. `kind` is an estimate's `interval_kind`, or "total"."""
    scope = ", stored draws only" if stored_only else ""
    return f"{percent(prob)} {_KINDS.get(kind, kind)} interval{scope} {MONTE_CARLO}"


def direct(prob: float) -> str:
    return f"{percent(prob)} interval {MONTE_CARLO}"


def posterior(prob: float, uncertainty: str) -> str:
    return f"median, {percent(prob)} credible ({uncertainty})"


def posterior_bounds(prob: float, uncertainty: str) -> str:
    return f"bounds on {percent(prob)} credible ({uncertainty})"


def under_prior(prior: str, stored_only: bool = False, alarmed: bool = False) -> str:
    if alarmed:
        return f"{prior} prior, not valid: draws not i.i.d."
    scope = ", stored draws only" if stored_only else ""
    return f"{prior} prior{scope} {MONTE_CARLO}"
