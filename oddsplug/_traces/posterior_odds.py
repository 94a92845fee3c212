"""The posterior distribution of P(event | θ)."""

from __future__ import annotations

from typing import Any

import numpy as np

from oddsplug import _checks
from oddsplug._labels import numbered_axes
from oddsplug._scales import ODDS
from oddsplug._traces.chances import exact_chances
from oddsplug._traces.simulator import TraceSimulator
from oddsplug._typing import Array, Seed
from oddsplug._warnings import warn

_TOLERATED_SHARE = 0.025
# The variables of the groups `posterior` and `simulation`, and their attributes.
_Parts = tuple[dict[str, Array], dict[str, Array], dict[str, Any]]


def _exact(
    simulator: TraceSimulator, rows: Array, repeats: int, rng: np.random.Generator
) -> _Parts | None:
    log_odds = simulator.exact_log_odds()
    if log_odds is None:
        return None
    log_odds = log_odds[rows]
    chances = exact_chances(log_odds, simulator.shape)
    if chances.contradicts(simulator.count(rows, 1, rng).sum(axis=1)):
        return None
    log_odds, (probability, complement) = log_odds.reshape(*simulator.shape, -1), chances.shares
    certain = float(np.isinf(log_odds).mean(axis=(0, 1)).max())
    if certain:
        warn(
            f"At {100 * certain:.3g}% of the stored draws the event is impossible, certain or "
            "beyond floating point, so their log odds are infinite."
        )
    posterior = {
        "probability": probability,
        "odds": ODDS.from_log_odds(log_odds),
        "log_odds": log_odds,
    }
    inner = {"successes": repeats * probability, "failures": repeats * complement}
    inner |= {name: np.zeros_like(log_odds) for name in ("probability_se", "log_odds_se")}
    return posterior, inner, {"route": "exact", "simulations": 0, "unresolved_share": certain}


def _simulated(
    simulator: TraceSimulator, rows: Array, repeats: int, rng: np.random.Generator
) -> _Parts:
    counts = simulator.count(rows, repeats, rng)
    successes, failures = (each.reshape(*simulator.shape, -1) for each in counts)
    trials = successes + failures
    if not trials.all():
        raise ValueError(
            f"`given` never held for {np.mean(trials == 0):.1%} of the stored draws, so their "
            f"conditional probability is unknown. Raise `simulations` from {repeats:,}."
        )
    unresolved = float(((successes == 0) | (failures == 0)).mean(axis=(0, 1)).max())
    if unresolved > _TOLERATED_SHARE:
        warn(
            f"{unresolved:.0%} of the stored draws saw only one outcome in {repeats:,} "
            "simulations. Their odds are at the limit of what that can resolve, so that tail of "
            "the posterior is cut short. Raise `simulations` to see further."
        )
    odds = (successes + 0.5) / (failures + 0.5)
    posterior = {"probability": successes / trials, "odds": odds, "log_odds": np.log(odds)}
    inner = {
        "successes": successes,
        "failures": failures,
        "probability_se": np.sqrt(odds / trials) / (1 + odds),
        "log_odds_se": np.sqrt(1 / (successes + 0.5) + 1 / (failures + 0.5)),
    }
    attrs = {"route": "simulated", "simulations": repeats, "unresolved_share": unresolved}
    return posterior, inner, attrs


def posterior_odds(simulator: object, *, simulations: float = 2000, rng: Seed = None) -> Any:
    """The probability of the event at each stored posterior draw.

    The spread of the result is the uncertainty about the parameters, which no amount of
    simulation reduces. It is exact where the adapter knows P(event | θ), and else simulated.
    Weighted draws are resampled first, so that ArviZ may treat them all alike.

    Parameters
    ----------
    simulator
        What `from_pymc` or `from_trace` returned.
    simulations : int, default 2000
        The forward simulations for each stored draw, if they are needed.
    rng : optional
        Whatever `numpy.random.default_rng` takes.

    Returns
    -------
    InferenceData or DataTree
        The group `posterior` has `probability`, `odds` and `log_odds`, by chain, draw and the
        event's dims. Its attribute `route` is "exact" or "simulated". With S simulated successes
        and F failures the probability is S / (S + F), which is unbiased, and the odds are
        (S + ½) / (F + ½), which are finite even if S is 0. A warning says when many draws saw only
        one outcome. The group `simulation` has the counts and the inner standard errors,
        `probability_se` and `log_odds_se`: on the exact route, the expected counts and 0.

    Examples
    --------
    >>> import oddsplug as op
    >>> simulator = op.from_trace({"p": [[0.2, 0.8]]}, lambda p, rng: rng.binomial(1, p))
    >>> idata = posterior_odds(simulator, rng=1)
    >>> idata["posterior"]["probability"].round(1).values
    array([[0.2, 0.8]])
    """
    if not isinstance(simulator, TraceSimulator):
        raise TypeError(
            "`posterior_odds` needs stored posterior draws, so pass what from_pymc or from_trace "
            f"returns, not {simulator!r}."
        )
    from oddsplug._traces.containers import container, dataset

    repeats = _checks.whole_number("simulations", simulations)
    if simulator.settled:
        raise ValueError(
            "Each stored draw settles this event, so its probability given the parameters is 0 or "
            "1 and has no odds. For its posterior probability, use estimate(simulator)."
        )
    generator = np.random.default_rng(rng)
    arguments = simulator, simulator._even_rows(generator), repeats, generator
    posterior, inner, attrs = _exact(*arguments) or _simulated(*arguments)
    events = posterior["odds"].shape[2]
    axes = simulator.axes or numbered_axes((events,) if events > 1 else ())
    groups = {"posterior": posterior, "simulation": inner}
    return container({k: dataset(v, simulator.coords, axes, attrs) for k, v in groups.items()})
