"""What simulated counts show for sure: bounds on a credible interval, and on the order of a pair.

Each holds with about 99% confidence, and rests on no fit. The plain quantiles are usually outer
bounds too, and tighter ones, but only a fit can vouch for that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from oddsplug._traces.posterior.credible import Draws, Order, Side, in_order, interval_of, unscaled
from oddsplug._util.typing import Array

_DRAW_SCORE, _DRAW_CONFIDENCE = 1.645, 0.9  # of each stored draw's own bounds, for a pair too
_BOUND_ALPHA = 0.005
_DECIDING_SCORE = 3.5
_MOST_UNDECIDED, _MOST_TIES = 0.02, 0.03
_NEAR_SCORE = 1.5


def _wilson_bounds(side: Side, score: float) -> Array:
    """Each draw's lower and upper log odds, with a correction for continuity."""
    if side.counts is None:
        return np.array([side.log_odds] * 2)
    trials = np.maximum(side.counts.sum(axis=0), 1e-300)

    def lower(count: Array) -> Array:
        count = np.maximum(count - 0.5, 0)
        spread = score * np.sqrt(count * (1 - count / trials) + score**2 / 4)
        share = (count + score**2 / 2 - spread) / (trials + score**2)
        return np.asarray(special.logit(np.where(count > 0, share, 0)))

    return np.array([lower(side.counts[0]), -lower(side.counts[1])])


@np.errstate(all="ignore")
def plain_ends(draws: Draws, quantity: str, prob: float) -> Array:
    """The quantiles of the noisy values. A draw that lacks an outcome counts by its own bounds."""
    each = []
    for side in draws.sides:
        bounds = _wilson_bounds(side, _DRAW_SCORE)
        if side.counts is not None:
            has_both = side.counts.min(axis=0) > 0
            bounds = np.where(has_both, np.log(side.counts[0] / side.counts[1]), bounds)
        each.append(bounds)
    lower, upper = _in_order_by_bound(each, quantity, draws.weights)
    return np.array([interval_of(lower, prob, "eti")[0], interval_of(upper, prob, "eti")[1]])


def _in_order_by_bound(
    bounds: Sequence[Array], quantity: str, weights: Array | None
) -> tuple[Array, Array]:
    """The draws' lower bounds on the quantity and their upper ones, from those of each side."""
    first, *second = bounds
    lower = unscaled(quantity, [first[0], *(other[1] for other in second)])
    upper = unscaled(quantity, [first[1], *(other[0] for other in second)])
    return in_order(lower, weights), in_order(upper, weights)


def _markov_bounds(draws: Draws, tail: float) -> Array:
    """No more than a share `tail` of the draws can lie above the mean over `tail`."""
    (counts,) = draws.counts
    trials = counts.sum(axis=0)
    weights = np.ones(len(trials)) if draws.weights is None else draws.weights
    worth = (weights / weights.sum())[:, None] / trials  # of one outcome, in the mean
    most = worth.max(axis=0)
    means = most * special.gammainccinv((worth * counts).sum(axis=1) / most + 1, _BOUND_ALPHA)
    successes, failures = special.logit(np.fmin(means / tail, 1))
    return np.array([-failures, successes])


def outer_bounds(draws: Draws, quantity: str, prob: float) -> Array:
    """Most of the draws in a tail have their own bound in that tail too, which bounds its end."""
    tail, size = (1 - prob) / 2, draws.effective_size
    in_tail = max(math.floor(tail * size), 1)
    below = special.bdtr(np.arange(in_tail + 1), in_tail, _DRAW_CONFIDENCE)
    surely_in_tail = max(int(below.searchsorted(_BOUND_ALPHA)), 1)

    each = [_wilson_bounds(side, _DRAW_SCORE) for side in draws.sides]
    lower, upper = _in_order_by_bound(each, quantity, draws.weights)
    place = max(math.floor(surely_in_tail / size * lower.shape[1]) - 1, 0)
    low, high = lower[:, place], upper[:, -1 - place]
    if len(draws.sides) == 1:
        least, most = _markov_bounds(draws, tail)
        low, high = np.maximum(low, least), np.minimum(high, most)
    return np.array([np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)])


def _apart(draws: Draws, score: float) -> Array:
    """At each draw, whether the first is above the second by so many standard errors, or below."""
    if draws.both is not None:  # McNemar's test
        only_first, only_second = (counts[0] - draws.both for counts in draws.counts)
        margin = score * np.sqrt(only_first + only_second)
        return np.array([only_first - only_second > margin, only_second - only_first > margin])
    # Equal sides fall outside each other's bounds about as often as one score exceeds this.
    each = score / math.sqrt(len(draws.counts))
    first, second = (_wilson_bounds(side, each) for side in draws.sides)
    return np.array([first[0] > second[1], first[1] < second[0]])


def _share_of_ties(draws: Draws) -> Array:
    """Ties crowd the scores near 0. Otherwise as many lie in the next band of the same width."""
    near, far = (1 - draws.mean(_apart(draws, k * _NEAR_SCORE).max(axis=0)) for k in (1, 2))
    of_ties = 2 * special.erf(_NEAR_SCORE / math.sqrt(2)) - 1
    return np.asarray((near - (far - near)) / of_ties)


@np.errstate(all="ignore")
def order_of(draws: Draws) -> Order:
    """P(first > second). It is a figure only if ties, which noise would split, are few."""
    above, below = map(draws.mean, _apart(draws, _DECIDING_SCORE))
    size = draws.effective_size
    mistakes = special.pdtr(np.arange(size + 1), size * special.ndtr(-_DECIDING_SCORE))
    allowance = mistakes.searchsorted(1 - _BOUND_ALPHA) / size
    least, most = np.clip([above - allowance, 1 - below + allowance], 0, 1)
    first, second = (side.share for side in draws.sides)
    counted = draws.mean((first > second) + (first == second) / 2)
    has_both_signs = (least > 0) & (most < 1)
    probability = np.where(has_both_signs, counted, above / (above + below))
    is_measured = most - least <= _MOST_UNDECIDED
    ties = np.maximum(_share_of_ties(draws), draws.mean(first == second))
    is_measured |= has_both_signs & (ties <= _MOST_TIES)
    return Order(np.where(is_measured, probability, np.nan), least, most, is_simulated=True)
