"""How long to simulate for a posterior: in rounds, until its credible ends are measured."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from oddsplug._traces.posterior.arrays import CONTRASTS
from oddsplug._traces.posterior.model import ModelPosterior
from oddsplug._traces.posterior.pairing import axes_of, has_posterior, paired
from oddsplug._traces.posterior.simulated import Shortfall, SimulatedDraws
from oddsplug._traces.probabilities import (
    CountedProbabilities,
    DrawProbabilities,
    affordable_simulations,
)
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.simulation import Simulation
from oddsplug._util.labels import check_same_events
from oddsplug._util.notes import Note, Severity
from oddsplug._util.seeds import batch_generator
from oddsplug._util.typing import Array
from oddsplug._util.warnings import held_back

_POSTERIOR_STREAM = 6
_LEAST_IN_A_ROUND, _USUAL_DRAWS = 20, 4000
_EARLY_SHORTFALL = 0.25  # to stop early, as more is cheap and makes the ends more precise
_EXTRA_SECONDS, _EXTRA_CELLS = 6.0, 3 * 10**8
_MOST_EVENTS_PURSUED = 100  # each further round fits them all again
_FAINTEST_SPREAD = 3  # a shortfall above this may be of no spread at all
_AMPLE_OUTCOMES = 7  # at a stored draw, which then needs no more
_OUT_OF_TIME = Note(
    "posterior out of time",
    Severity.NOTE,
    "The clock cut the simulation short, so with the same seed a faster machine may measure an end "
    "that is only a bound here. For figures that repeat on any machine, fix the number, as in "
    "posterior_odds(simulator, simulations=10_000, rng=1).",
)


def posterior_generator(seed: int) -> np.random.Generator:
    """The random numbers for the posterior of the run with this seed."""
    return batch_generator(seed, _POSTERIOR_STREAM, 0)


class Measured(NamedTuple):
    """`probabilities` has the same number of simulations at every draw, so its mean is unbiased."""

    probabilities: tuple[DrawProbabilities, ...]
    posterior: ModelPosterior | None


def _shortfalls(posterior: ModelPosterior, prob: float) -> Iterator[tuple[int, Shortfall]]:
    draws = posterior.draws
    assert isinstance(draws, SimulatedDraws)
    for event in draws.events:
        for quantity in CONTRASTS if posterior.is_pair else ["log_odds"]:
            yield event, draws.fit(event, quantity).shortfall_of_ends(prob)


def _within_reach(shortfall: Shortfall, most: float) -> bool:
    """Whether some end is unmeasured, and `most` times the simulation would measure it."""
    if 1 < shortfall.of_spread < min(_FAINTEST_SPREAD, most):
        return True
    return bool(((shortfall.at_ends > 1) & (shortfall.at_ends < most)).any())


def _draws_in_need(group: list[CountedProbabilities], events: list[int], tail: float) -> Array:
    """The stored draws with few outcomes. If hardly any are short of them, then all draws."""
    values = [counted.by_draw for counted in group]
    fewest = np.min([counts[..., events] for counts in values], axis=(0, 1, 3))
    if (both := group[0].both) is not None:
        discordant = sum(counts[0] - both.reshape(counts[0].shape) for counts in values)
        fewest = np.minimum(fewest, np.min(np.asarray(discordant)[:, events], axis=1))
    needy = np.flatnonzero(fewest < _AMPLE_OUTCOMES)
    return needy if len(needy) > tail / 2 * len(fewest) else np.arange(len(fewest))


class _Rounds:
    def __init__(self, simulators: Sequence[TraceSimulator], seed: int, prob: float) -> None:
        self._simulators, self._seed, self._prob = simulators, seed, prob
        self._simulation = Simulation(simulators, seed, may_share=True)
        self._last: tuple[int, ModelPosterior] | None = None

    def _posterior(self) -> ModelPosterior:
        if self._last is None or self._last[0] != self._simulation.made:
            rng = np.random.default_rng(self._seed)
            with held_back():  # the posterior carries them as notes
                pairs = paired(self._simulators, self._simulation.probabilities(), rng)
            self._last = self._simulation.made, pairs.posterior
        return self._last[1]

    def _is_amply_measured(self) -> bool:
        if not all(group.counted[0].counts.any() for group in self._simulation.groups):
            return False  # `given` has not held yet
        posterior = self._posterior()
        # An end is read from the draws near it, so with fewer of them each must be more precise.
        most = _EARLY_SHORTFALL * min(posterior.size / _USUAL_DRAWS, 1) ** 0.5
        shortfalls = _shortfalls(posterior, self._prob)
        return all(shortfall.each.max() <= most for _, shortfall in shortfalls)

    def _evenly(self) -> None:
        most = affordable_simulations(self._simulators)
        self._simulation.plan(most)
        for repeats in most // 16, most // 4:
            if repeats >= _LEAST_IN_A_ROUND and has_posterior(self._simulators):
                self._simulation.extend_to(repeats)
                if self._is_amply_measured():
                    return
        self._simulation.extend_to(most)

    def _draws_for_a_pass(self, repeats: int, left: float) -> list[Array]:
        """Each group's stored draws in need. Empty unless `left` simulations may measure an end."""
        groups, tail = self._simulation.groups, (1 - self._prob) / 2
        most = left / (repeats * tail * groups[0].stored)
        shortfalls = _shortfalls(self._posterior(), self._prob)
        events = [event for event, shortfall in shortfalls if _within_reach(shortfall, most / 4)]
        if not events:
            return []
        needy = [_draws_in_need(group.counted, events, tail) for group in groups]
        return needy if repeats * sum(map(len, needy)) <= left else []

    def _where_outcomes_are_few(self) -> None:
        """Double the simulations of those draws, for a few seconds at the most."""
        simulation = self._simulation
        pace, deadline = simulation.seconds / simulation.made, simulation.seconds + _EXTRA_SECONDS
        cells = max(max((each.draw_bytes or 8) // 8, 1) for each in self._simulators)
        last = simulation.made + _EXTRA_CELLS // cells
        while simulation.groups[0].events <= _MOST_EVENTS_PURSUED:
            repeats = max(group.most_repeats for group in simulation.groups)
            left, in_time = last - simulation.made, (deadline - simulation.seconds) / pace
            needy = unhurried = self._draws_for_a_pass(repeats, left)
            if in_time < left:
                needy = self._draws_for_a_pass(repeats, in_time)
            is_hurried = list(map(len, needy)) != list(map(len, unhurried))
            if is_hurried and _OUT_OF_TIME not in simulation.notes:
                simulation.notes.append(_OUT_OF_TIME)
            if not needy:
                return
            began, made = simulation.seconds, simulation.made
            for group, in_need in zip(simulation.groups, needy, strict=True):
                simulation.one_pass(group, in_need, repeats)
            pace = (simulation.seconds - began) / (simulation.made - made)

    def measured(self) -> Measured:
        simulators, even = self._simulators, None
        with self._simulation as simulation:
            first, last = simulation.probabilities()[0], simulation.probabilities()[-1]
            check_same_events(axes_of(simulators[0], first), axes_of(simulators[-1], last))
            if simulation.groups:
                self._evenly()
                even = simulation.probabilities()
                if has_posterior(simulators):
                    self._where_outcomes_are_few()
        probabilities = tuple(even or simulation.probabilities())
        if not has_posterior(simulators):
            return Measured(probabilities, None)
        posterior = self._posterior()
        return Measured(
            probabilities, replace(posterior, notes=(*posterior.notes, *simulation.notes))
        )


def measure_posterior(simulators: Sequence[TraceSimulator], seed: int, prob: float) -> Measured:
    """P(event | θ) of a simulator or a pair, with a posterior whose ends are due at `prob`."""
    return _Rounds(simulators, seed, max(prob, 0.95)).measured()
