"""Checking an adapter's exact probabilities against its own draws.

Every stored draw is simulated at least once, which finds an outcome that was called impossible.
Those that carry most of the answer are then simulated many times.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from oddsplug._traces.counts import chunks_in_turn, count_at
from oddsplug._util.notes import Note, Severity
from oddsplug._util.typing import Array

if TYPE_CHECKING:
    from oddsplug._traces.reading.simulator import TraceSimulator

_CELLS, _SINGLE_DRAWS = 2**19, 2000  # the budget of each pass
_MOST_REPEATS = 2000
_HEAVY_DRAWS, _EVENTS_RANKED = 32, 64
# A count has this much evidence against its true p with a probability below e⁻³⁵.
_NATS = 35
FORMULA = "formula"  # the kind of a caution about one


class Exact(NamedTuple):
    """An adapter's `log_odds` of P(event | θ), or else the `reason` why they are simulated.

    `formula` works out log odds that runs set aside, or gives None if it cannot. `cautions` are
    what the check had to say of log odds that it let stand.
    """

    log_odds: Array | None
    reason: str = ""
    formula: Callable[[], Array | None] | None = None
    cautions: tuple[Note, ...] = ()

    @classmethod
    def of(cls, answer: Any) -> Exact:
        """From what `exact` returns. PyMC's adapter gives all three fields."""
        if answer is None:
            return cls(None, "no formula for it was given")
        if isinstance(answer, str):
            return cls(None, answer)
        return cls(*answer) if isinstance(answer, tuple) else cls(answer)


def _is_refuted(successes: Array, trials: Array, p: Array) -> bool:
    """Chernoff's bound. Pearson's statistic is cheap and never smaller, so it goes first."""
    trials = np.broadcast_to(trials, p.shape)
    expected = trials * p
    far = (successes - expected) ** 2 > _NATS * expected * (1 - p)
    successes, trials, expected = successes[far], trials[far], expected[far]
    nats = special.rel_entr(successes, expected)
    nats += special.rel_entr(trials - successes, np.maximum(trials - expected, 0))
    return bool((nats > _NATS).any())


def _agrees_at(
    simulator: TraceSimulator, log_odds: Array, stored_draws: Array, budget: int
) -> bool:
    rng = np.random.default_rng(0)
    repeats = min(max(budget // len(stored_draws), 1), _MOST_REPEATS)
    at_once = max(budget // repeats // 4, 1)
    seen, expected, total = np.zeros(log_odds.shape[1]), np.zeros(log_odds.shape[1]), 0
    for start in range(0, len(stored_draws), at_once):
        batch = stored_draws[start : start + at_once]
        chunks = chunks_in_turn(len(batch), repeats, len(batch) * repeats, rng)  # one call
        successes, failures = count_at([simulator._trials_at], batch, chunks)[0]
        trials = successes[:, 0] + failures[:, 0]
        p = special.expit(log_odds[batch])
        if successes.shape != p.shape or _is_refuted(successes, trials[:, None], p):
            return False
        seen += successes.sum(axis=0)
        expected += trials @ p
        total += int(trials.sum())
    return not _is_refuted(seen, np.array(total), expected / max(total, 1))


def _heaviest_draws(log_odds: Array, weights: Array | None) -> Array:
    """The stored draws that hold the largest shares of some event's rarer outcome."""
    some = log_odds[:, :: -(-log_odds.shape[1] // _EVENTS_RANKED)]
    rarer = special.expit(np.where(np.mean(some > 0, axis=0) > 0.5, -some, some))
    if weights is not None:
        rarer *= weights[:, None]
    shares = rarer / np.maximum(rarer.sum(axis=0), 1e-300)
    return np.argsort(shares.max(axis=1))[-_HEAVY_DRAWS:]


def _budget(simulator: TraceSimulator, events: int) -> int:
    if simulator.source.stepwise:
        return _SINGLE_DRAWS
    return max(_CELLS // max((simulator.draw_bytes or 8) // 8, events), 1)


def agrees_with_draws(simulator: TraceSimulator, log_odds: Array) -> bool:
    """`log_odds` has a row for each stored draw, and a column for each event."""
    budget = _budget(simulator, log_odds.shape[1])
    if not _agrees_at(simulator, log_odds, np.arange(len(log_odds)), budget):
        return False
    return _agrees_at(simulator, log_odds, _heaviest_draws(log_odds, simulator._weights), budget)


def _condition_goes_with_event(simulator: TraceSimulator, log_odds: Array) -> bool:
    """Whether `given` is met more or less often at the stored draws that favour some event."""
    stored, events = log_odds.shape
    repeats = min(max(_budget(simulator, events) // stored, 1), _MOST_REPEATS)
    counts = simulator.count(np.arange(stored), repeats, np.random.default_rng(0))
    trials, p = counts[..., 0].sum(axis=0), special.expit(log_odds)
    favours = p > p.mean(axis=0)
    return _is_refuted(trials @ favours, trials.sum(), favours.mean(axis=0))


def cautions_about_formula(simulator: TraceSimulator, log_odds: Array) -> tuple[Note, ...]:
    """What may be wrong with log odds that the draws did not refute. They are as it gave them."""
    stored, shape, texts = math.prod(simulator.shape), np.shape(log_odds), []
    by_draw = np.asarray(log_odds).reshape(stored, -1)
    if stored > 1 and stored in np.cumprod(shape[::-1]) and stored not in np.cumprod(shape):
        texts.append(
            f"The exact log odds have shape {shape}, but are read as a row for each of the "
            f"{stored:,} stored draws. If the draws are last, `direct` is wrong: transpose them."
        )
    if len(unknown := np.flatnonzero(np.isnan(by_draw).any(axis=1))):
        texts.append(
            f"The exact log odds are NaN at stored draw {unknown[0]}, and at {len(unknown):,} in "
            "all. Such an event's `direct` is unknown, and no figure of its posterior holds. Mend "
            "the formula, or leave it out."
        )
    if simulator._classifier.has_condition and _condition_goes_with_event(simulator, by_draw):
        texts.append(
            "`given` is likelier at some stored draws than at others, but `direct` is the plain "
            "mean of the exact probabilities. So it may be far off, as may any decision or root. "
            "Give the simulator no formula, and it will allow for that."
        )
    return tuple(Note(FORMULA, Severity.CAUTION, text) for text in texts)
