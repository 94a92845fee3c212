"""A mixture of normal laws on a grid, fitted to noisy observations by maximum likelihood.

Each component has its own place and width, so a narrow mode stays narrow beside distant draws.
The parameters are an array of (log share, mean, log SD) by component.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._util.typing import Array

_MOST_COMPONENTS, _GAIN_OF_A_COMPONENT = 6, 3.0
_MOST_STEPS, _LEAST_GAIN = 30, 0.05
_STRAY_DRAWS = 0.1  # spread over the whole grid, so that a lone outlier needs no component
_NEW_PLACES, _NEW_WIDTHS, _NEW_SHARES = 16, (0.1, 0.4, 1.5), (0.02, 0.2)


class Placed(NamedTuple):
    """Each row's weight, spread over the grid by its posterior, as (row, point).

    `variances` has two of the total weight up to each point: from chance, and from the fit's error.
    """

    weights: Array
    variances: Array


class _State(NamedTuple):
    parameters: Array
    objective: float
    mass: Array  # at each point
    evidence: Array  # of each row


@dataclass(frozen=True)
class _Problem:
    grid: Array
    likelihood: Array  # as (row, point)
    weights: Array
    spread: float  # of the observations, which is the scale of the first guesses

    def _cell_masses(self, means: Array, sds: Array) -> tuple[Array, Array]:
        """Each normal's mass at each point, and the scores of the edges between the points."""
        scores = ((self.grid[1:] + self.grid[:-1])[:, None] / 2 - means) / sds
        return _in_cells(special.ndtr(scores), 1), scores

    def state(self, parameters: Array) -> _State:
        log_shares, means, log_sds = parameters
        shares = np.exp(log_shares - log_shares.max())
        shares /= shares.sum()
        mass = self._cell_masses(means, np.exp(log_sds))[0] @ shares
        mass += _STRAY_DRAWS / self.weights.sum() / len(mass)
        evidence = self.likelihood @ mass
        # A weak prior keeps each width off 0, where its error could not be read from a slope.
        prior = (log_sds - np.exp(log_sds) / self.spread).sum() / 2
        return _State(parameters, self.weights @ np.log(evidence) + prior, mass, evidence)

    def slopes(self, parameters: Array) -> Array:
        """Of the mass, as (point, parameter)."""
        log_shares, means, log_sds = parameters
        shares, sds = np.exp(log_shares - log_shares.max()), np.exp(log_sds)
        shares /= shares.sum()
        masses, scores = self._cell_masses(means, sds)
        densities = shares * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        by_share = shares * (masses - (masses @ shares)[:, None])
        return np.hstack(
            [by_share, -_in_cells(np.hstack([densities / sds, densities * scores]), 0)]
        )

    def gradient_and_information(self, state: _State) -> tuple[Array, Array]:
        """The information is the outer product of the scores, and a little for each parameter."""
        scores = self.likelihood @ self.slopes(state.parameters) / state.evidence[:, None]
        gradient, count = self.weights @ scores, state.parameters.shape[1]
        gradient[-count:] += (1 - np.exp(state.parameters[2]) / self.spread) / 2
        least = np.repeat([0.2, 0.05 / self.spread**2, 0.5], count)
        return gradient, scores.T @ (self.weights[:, None] * scores) + np.diag(least)

    def maximised(self, parameters: Array) -> _State:
        """Newton's method, with each step halved until it gains."""
        best = self.state(parameters)
        for _ in range(_MOST_STEPS):
            gradient, information = self.gradient_and_information(best)
            step = np.linalg.solve(information, gradient).reshape(parameters.shape)
            step /= max(np.abs(step[::2]).max(), 1)
            tried = self.state(best.parameters + step)
            while tried.objective < best.objective and np.abs(step).max() > 1e-4:
                step /= 2
                tried = self.state(best.parameters + step)
            gain, best = tried.objective - best.objective, tried
            if gain < _LEAST_GAIN:
                break
        return best

    def log_likelihood(self, state: _State) -> float:
        return float(self.weights @ np.log(state.evidence))

    def with_another_component(self, state: _State) -> Array:
        """Of many new components, the one that gains most while the others stay as they are."""
        places = self.grid[np.linspace(0, len(self.grid) - 1, _NEW_PLACES).astype(int)]
        # The point that the fit explains worst.
        worst = self.grid[((self.weights / state.evidence) @ self.likelihood).argmax()]
        means, sds = np.meshgrid([*places, worst], self.spread * np.array(_NEW_WIDTHS))
        means, sds = means.ravel(), sds.ravel()
        ratios = self.likelihood @ self._cell_masses(means, sds)[0] / state.evidence[:, None]
        gains = np.array([self.weights @ np.log1p(share * (ratios - 1)) for share in _NEW_SHARES])
        share, best = np.unravel_index(gains.argmax(), gains.shape)
        log_share = np.logaddexp.reduce(state.parameters[0]) + special.logit(_NEW_SHARES[share])
        return np.column_stack([state.parameters, [log_share, means[best], math.log(sds[best])]])

    def placed(self, state: _State) -> Placed:
        posteriors = self.likelihood * state.mass / state.evidence[:, None]
        below = posteriors.cumsum(axis=1)
        by_chance = self.weights @ (below * (1 - below))
        # How the weight up to each point moves with the parameters, whose own error adds to it.
        slopes, worth = self.slopes(state.parameters), self.weights / state.evidence
        moves = ((worth @ self.likelihood)[:, None] * slopes).cumsum(axis=0)
        moves -= below.T @ (worth[:, None] * (self.likelihood @ slopes))
        _, information = self.gradient_and_information(state)
        by_fit = (moves.T * np.linalg.solve(information, moves.T)).sum(axis=0)
        return Placed(posteriors * self.weights[:, None], np.maximum([by_chance, by_fit], 0))


def _in_cells(at_edges: Array, at_infinity: float) -> Array:
    """The differences of a cumulative figure. The outer cells reach to infinity."""
    cells = np.empty((len(at_edges) + 1, at_edges.shape[1]))
    cells[:-1], cells[-1] = at_edges, at_infinity
    cells[1:] -= at_edges
    return cells


def placed_by_fit(
    grid: Array, log_likelihood: Array, weights: Array, seen: Array, noise: Array
) -> Placed:
    """Each row was `seen` at one value, with `noise` of that variance.

    Components are added for as long as they gain. Where the noise is small, the result follows the
    data and not the mixture.
    """
    relative = log_likelihood - log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(np.maximum(relative, -200))  # smaller numbers are slow to multiply
    mean = weights @ seen / weights.sum()
    spread = math.sqrt(max(weights @ (seen - mean) ** 2 / weights.sum(), noise.min()))
    problem = _Problem(grid, likelihood, weights, spread)
    best = problem.maximised(np.array([[0], [mean], [math.log(spread)]]))
    for _ in range(_MOST_COMPONENTS - 1):
        tried = problem.maximised(problem.with_another_component(best))
        if problem.log_likelihood(tried) - problem.log_likelihood(best) < _GAIN_OF_A_COMPONENT:
            break
        best = tried
    return problem.placed(best)
