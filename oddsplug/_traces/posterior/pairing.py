"""Averaging P(event | θ) over events, and matching up the stored draws of a pair."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from oddsplug._traces.posterior.credible import Draws, Side
from oddsplug._traces.posterior.model import PARAMETERS, PREDICTION, ModelPosterior, without_noise
from oddsplug._traces.probabilities import (
    CountedProbabilities,
    DrawProbabilities,
    ExactProbabilities,
    is_simulated,
)
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._util.labels import Axes, check_same_events, notes_on_pairing, numbered_axes, shape_of
from oddsplug._util.notes import Note, Severity
from oddsplug._util.typing import Array
from oddsplug._util.warnings import warn

_RARELY_MET, _MOST_RARELY_MET = 3, 0.01
_RELATED_SCORE, _OUTCOMES_FOR_AN_EFFECT = 6, 1000
_ON_ONE_TRACE = (
    "If they come from one fit, pass its whole trace to both, as in "
    "from_trace(trace, probability=...)."
)
_SEPARATE_FITS = Note(
    "separate fits",
    Severity.NOTE,
    "The two simulators do not read the same stored draws, so theirs are paired at random, as "
    f"those of independent fits. {_ON_ONE_TRACE}",
)
_RELATED_FITS = Note(
    "related fits",
    Severity.CAUTION,
    "The two traces move together, but share no variable, so their draws are paired at random and "
    f"the contrast is too wide. {_ON_ONE_TRACE}",
)
_OTHER_DRAWS = Note(
    "other draws",
    Severity.CAUTION,
    "The two simulators read different draws of one fit, so those are paired at random and the "
    f"contrast may be far too wide. {_ON_ONE_TRACE}",
)
_OTHER_WEIGHTS = Note(
    "other weights",
    Severity.CAUTION,
    "The two simulators weight the same stored draws differently, and so have two posteriors. "
    "Their draws are paired at random, so the contrast's credible interval has the spread of both. "
    "To see what the weights change, compare the summary of each.",
)
_PREDICTED = Note(
    "prediction",
    Severity.CAUTION,
    "Each stored draw holds one outcome for each row, so this is a prediction for these rows, with "
    "their noise. For the effect itself, pass their probabilities as "
    "from_trace(trace, probability=...).",
)
_TELLING_SPREAD, _TELLING_SCORE = 0.2, 4  # of P(given | θ): over its mean, and over its error
_NOT_UPDATED = Note(
    "telling condition",
    Severity.NOTE,
    "`given` is likelier at some stored draws than at others, but the credible interval does "
    "not learn from it: it is over the posterior as fitted, as if `given` had not been observed.",
)


def is_point_estimate(simulators: Sequence[TraceSimulator]) -> bool:
    return all(simulator._is_point for simulator in simulators)


def has_posterior(simulators: Sequence[TraceSimulator]) -> bool:
    """Whether P(event | θ) has a spread: not for a deterministic event, or a point estimate."""
    is_deterministic = any(simulator.settled for simulator in simulators)
    return not is_deterministic and not is_point_estimate(simulators)


def axes_of(simulator: TraceSimulator, probabilities: DrawProbabilities) -> Axes:
    return simulator.axes or numbered_axes(
        (probabilities.events,) if probabilities.events > 1 else ()
    )


def _places_averaged(axes: Axes, average: object) -> tuple[int, ...]:
    names = [axis.name for axis in axes]
    if isinstance(average, bool | np.bool_):
        return tuple(range(len(axes))) if average else ()
    wanted = [average] if isinstance(average, str) else average
    if not isinstance(wanted, list | tuple | set) or not set(wanted) <= set(names):
        raise ValueError(f"`average` must be True, or some of the dims {names}, not {average!r}.")
    return tuple(place for place, name in enumerate(names) if name in wanted)


def _summed(values: Array, axes: Axes, places: tuple[int, ...]) -> Array:
    """Add up an (outcome, chain, draw, event) array over some of the events' axes."""
    shaped = values.reshape(*values.shape[:3], *shape_of(axes))
    total = shaped.sum(axis=tuple(3 + place for place in places))
    return np.asarray(total.reshape(*values.shape[:3], -1))


def _design_effects(whole: Array, first_half: Array) -> Array:
    """How many times noisier each sum over cells is than if they were alike and independent."""
    halves = first_half, whole - first_half
    with np.errstate(all="ignore"):
        first, second = (half[0] / half.sum(axis=0) for half in halves)
        share = whole[0] / whole.sum(axis=0)
        expected = share * (1 - share) * sum(1 / half.sum(axis=0) for half in halves)
        ratios = np.nansum((first - second) ** 2, axis=(0, 1)) / np.nansum(expected, axis=(0, 1))
    is_measured = whole.sum(axis=(1, 2)).min(axis=0) >= _OUTCOMES_FOR_AN_EFFECT
    return np.asarray(np.fmax(np.nan_to_num(ratios, nan=1), np.where(is_measured, 0.01, 1)))


def _averaged(
    probabilities: DrawProbabilities, axes: Axes, average: object
) -> tuple[DrawProbabilities, Axes]:
    """P(event | θ) after any averaging, and the axes that are left."""
    if not (places := _places_averaged(axes, average)):
        return probabilities, axes
    kept = tuple(axis for place, axis in enumerate(axes) if place not in places)
    if not isinstance(probabilities, CountedProbabilities):
        with np.errstate(divide="ignore"):
            logs = np.log(_summed(probabilities.shares, axes, places))
        return ExactProbabilities(logs[0] - logs[1], probabilities.weights), kept
    counts, effects = _summed(probabilities.counts, axes, places), None
    if probabilities.first_half is not None:
        effects = _design_effects(counts, _summed(probabilities.first_half, axes, places))
    return replace(probabilities, counts=counts, first_half=None, design_effects=effects), kept


def side_of(probabilities: DrawProbabilities) -> Side:
    if isinstance(probabilities, ExactProbabilities):
        return Side(probabilities.log_odds.reshape(-1, probabilities.events))
    assert isinstance(probabilities, CountedProbabilities)
    counts = probabilities.by_draw
    if probabilities.route == "stored":
        with np.errstate(divide="ignore"):
            return Side(np.log(counts[0]) - np.log(counts[1]))
    if probabilities.design_effects is not None:
        counts = counts / probabilities.design_effects
    return Side.of_counts(counts, probabilities.repeats_by_draw)


def _can_meet_condition(probabilities: DrawProbabilities) -> Array:
    """At which stored draws `given` can hold. If many barely met it, it may hold at any."""
    if not isinstance(probabilities, CountedProbabilities):
        return np.ones(probabilities.stored, dtype=bool)
    trials = probabilities.by_draw[..., 0].sum(axis=0)
    rarely = np.mean((trials > 0) & (trials <= _RARELY_MET))
    if is_simulated(probabilities) and rarely > _MOST_RARELY_MET:
        return np.ones(len(trials), dtype=bool)
    return np.asarray(trials > 0)


def _resampled(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick stored draws in proportion to their weights, so that every pick counts the same."""
    places = (rng.random() + rng.permutation(count)) / count
    total = weights.cumsum()
    return np.asarray((total / total[-1]).searchsorted(places, "right"))


def _weights(
    simulators: Sequence[TraceSimulator], members: Sequence[DrawProbabilities]
) -> Array | None:
    """The weights of the stored draws that these share: 0 where `given` cannot hold."""
    possible = np.all(list(map(_can_meet_condition, members)), axis=0)
    weights = simulators[0]._weights
    if possible.all():
        return weights
    weights = possible * (1.0 if weights is None else weights)
    if not weights.any():
        raise ValueError(
            "`given` never held at any stored draw, so there is no conditional probability. Check "
            "it, or make a run with `estimate`, which can simulate for longer."
        )
    return np.asarray(weights)


def _even_draws(
    simulator: TraceSimulator, member: DrawProbabilities, rng: np.random.Generator
) -> Array:
    weights = _weights([simulator], [member])
    return np.arange(member.stored) if weights is None else _resampled(weights, len(weights), rng)


def _move_together(first: DrawProbabilities, second: DrawProbabilities) -> bool:
    """Whether two traces are related draw by draw. Their steps have little autocorrelation."""
    if type(first) is not type(second) or first.shape != second.shape or first.stored < 3:
        return False
    steps = [
        np.diff(special.expit(side_of(member.of_events(slice(1))).log_odds[:, 0]))
        for member in (first, second)
    ]
    products = np.nan_to_num(steps[0] * steps[1])
    return bool(abs(products.sum()) > _RELATED_SCORE * np.sqrt(products @ products))


@dataclass(frozen=True)
class Paired:
    """One simulator or a pair, whose draws match. `weights` is None if all count the same."""

    members: tuple[DrawProbabilities, ...]
    weights: Array | None
    axes: Axes
    simulations: int  # in all, before any draws were picked
    uncertainty: str
    notes: tuple[Note, ...]

    def _only(self, picked: Array, weights: Array | None) -> Paired:
        members = tuple(member.at(picked) for member in self.members)
        return replace(self, members=members, weights=weights)

    def resampled(self, rng: np.random.Generator) -> Paired:
        if self.weights is None:
            return self
        return self._only(_resampled(self.weights, len(self.weights), rng), None)

    @property
    def draws(self) -> Draws:
        """Those with any weight."""
        counted = self
        if self.weights is not None:
            picked = np.flatnonzero(self.weights)
            counted = self._only(
                picked, self.weights[picked] if np.ptp(self.weights[picked]) else None
            )
        first, both = counted.members[0], None
        if is_simulated(first) and first.both is not None:
            both = first.both.reshape(-1, first.events)
        sides = list(map(side_of, counted.members))
        return Draws(sides, counted.weights, both=both)

    @functools.cached_property
    def posterior(self) -> ModelPosterior:
        draws = self.draws
        return ModelPosterior(
            draws=without_noise(draws),
            size=len(draws.sides[0].log_odds),
            axes=self.axes,
            is_pair=len(self.members) == 2,
            simulations=self.simulations,
            uncertainty=self.uncertainty,
            notes=self.notes,
        )


def _has_telling_condition(probabilities: DrawProbabilities) -> bool:
    """Whether P(given | θ) varies much over the stored draws, beyond the simulation's noise."""
    if not is_simulated(probabilities):
        return False
    repeats = probabilities.repeats_by_draw
    rates = probabilities.by_draw[..., 0].sum(axis=0) / repeats
    weights = np.resize(probabilities.weights, len(rates))
    mean = np.average(rates, weights=weights)
    excesses = (rates - mean) ** 2 - rates * (1 - rates) / np.maximum(repeats - 1, 1)
    variance = np.average(excesses, weights=weights)
    error = np.linalg.norm(weights * mean * (1 - mean) / repeats) * math.sqrt(2) / weights.sum()
    return bool(variance > max((_TELLING_SPREAD * mean) ** 2, _TELLING_SCORE * error))


def _paired_at_random(
    simulators: Sequence[TraceSimulator],
    members: Sequence[DrawProbabilities],
    rng: np.random.Generator,
) -> tuple[DrawProbabilities, DrawProbabilities]:
    """The shorter trace is repeated, so that every draw of the longer one counts."""
    picked = _even_draws(simulators[0], members[0], rng)
    other = rng.permutation(_even_draws(simulators[1], members[1], rng))
    count = max(len(picked), len(other))
    return members[0].at(np.resize(picked, count)), members[1].at(np.resize(other, count))


def _about_random_pairing(
    simulators: Sequence[TraceSimulator], members: Sequence[DrawProbabilities]
) -> Note:
    first, second = simulators
    if first._has_the_draws_of(second):
        return _OTHER_WEIGHTS
    has_point = first._is_point or second._is_point
    if not has_point and first._origin.is_of_the_fit_of(second._origin):
        return _OTHER_DRAWS
    return _RELATED_FITS if _move_together(*members) else _SEPARATE_FITS


def paired(
    simulators: Sequence[TraceSimulator],
    probabilities: Sequence[DrawProbabilities],
    rng: np.random.Generator,
    average: object = False,
) -> Paired:
    """Average each simulator's probabilities as asked, and match up the stored draws of a pair."""
    averages = [
        _averaged(each, axes_of(simulator, each), average)
        for simulator, each in zip(simulators, probabilities, strict=True)
    ]
    members = tuple(member for member, _ in averages)
    axes, other_axes = averages[0][1], averages[-1][1]
    check_same_events(axes, other_axes)
    simulations = sum(member.simulations for member in members)
    uncertainty, notes = PARAMETERS, notes_on_pairing(axes, other_axes)
    if any(simulator.settled for simulator in simulators):
        if all(member is each for member, each in zip(members, probabilities, strict=True)):
            raise ValueError(
                "Each stored draw settles this event, so its probability given the parameters is 0 "
                "or 1 and has no odds. For its posterior probability, use summary(simulator)."
            )
        uncertainty = PREDICTION
        notes.append(_PREDICTED)
    if any(map(_has_telling_condition, probabilities)):
        notes.append(_NOT_UPDATED)

    if len(simulators) == 2 and not simulators[0]._pairs_in_order_with(simulators[1]):
        notes.append(pairing := _about_random_pairing(simulators, members))
        if pairing.severity == Severity.CAUTION:
            warn(pairing)
        members = _paired_at_random(simulators, members, rng)
        return Paired(members, None, axes, simulations, uncertainty, tuple(notes))
    weights = _weights(simulators, members)
    if weights is not simulators[0]._weights and weights is not None:
        text = (
            f"The posterior is over the {np.mean(weights > 0):.0%} of stored draws that met "
            "`given`."
        )
        notes.append(Note("given", Severity.NOTE, text))
    return Paired(members, weights, axes, simulations, uncertainty, tuple(notes))
