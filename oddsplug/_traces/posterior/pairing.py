"""Averaging P(event | θ) over events, and matching up the stored draws of a pair."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from oddsplug._traces.chances import DrawProbabilities
from oddsplug._traces.posterior.credible import Draws, Side
from oddsplug._traces.posterior.model import PARAMETERS, PREDICTION, ModelPosterior, without_noise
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
_PREDICTED = Note(
    "prediction",
    Severity.CAUTION,
    "Each stored draw holds one outcome for each row, so this is a prediction for these rows, with "
    "their noise. For the effect itself, pass their chances as from_trace(trace, probability=...).",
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
    """Whether P(event | θ) has a spread to show. A settled event and a point estimate have none."""
    is_settled = any(simulator.settled for simulator in simulators)
    return not is_settled and not is_point_estimate(simulators)


def axes_of(simulator: TraceSimulator, chances: DrawProbabilities) -> Axes:
    return simulator.axes or numbered_axes((chances.events,) if chances.events > 1 else ())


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


@dataclass(frozen=True)
class AveragedChances:
    """One simulator's chances after any averaging, and the stored draws at which to read them."""

    chances: DrawProbabilities
    axes: Axes
    rows: Array
    design_effects: Array | None = None  # of each event, if it is an average

    @classmethod
    def of(
        cls, simulator: TraceSimulator, chances: DrawProbabilities, average: object
    ) -> AveragedChances:
        axes, rows = axes_of(simulator, chances), np.arange(math.prod(simulator.shape))
        places = _places_averaged(axes, average)
        if not places:
            return cls(chances, axes, rows)
        kept = tuple(axis for place, axis in enumerate(axes) if place not in places)
        if chances.route == "exact":
            with np.errstate(divide="ignore"):
                logs = np.log(_summed(chances.shares, axes, places))
            return cls(replace(chances, values=logs[0] - logs[1]), kept, rows)
        counts, effect = _summed(chances.values, axes, places), None
        if chances.first_round is not None:
            effect = _design_effects(counts, _summed(chances.first_round, axes, places))
        return cls(replace(chances, values=counts), kept, rows, effect)

    def values(self, events: slice = slice(None)) -> Array:
        """Its log odds as (draw, event), or its counts as (outcome, draw, event)."""
        values = self.chances.values[..., events]
        flat = values.reshape(*values.shape[:-3], -1, values.shape[-1])
        is_whole = np.array_equal(self.rows, np.arange(flat.shape[-2]))  # then no copy is needed
        return flat if is_whole else flat.take(self.rows, axis=-2)

    def side(self, events: slice) -> Side:
        values = self.values(events)
        if self.chances.route == "exact":
            return Side(values)
        if self.chances.is_simulated:
            if self.design_effects is not None:
                values = values / self.design_effects[events]
            uneven = self.chances.uneven
            return Side.of_counts(
                values, self.chances.repeats if uneven is None else uneven[self.rows]
            )
        with np.errstate(divide="ignore"):
            return Side(np.log(values[0]) - np.log(values[1]))

    def can_meet_condition(self) -> Array:
        """At which stored draws `given` can hold. If many barely met it, it may hold at any."""
        if self.chances.route == "exact":
            return np.ones(len(self.rows), dtype=bool)
        trials = self.values(slice(1)).sum(axis=0)[:, 0]
        rarely = np.mean((trials > 0) & (trials <= _RARELY_MET))
        if self.chances.is_simulated and rarely > _MOST_RARELY_MET:
            return np.ones(len(trials), dtype=bool)
        return np.asarray(trials > 0)


def resampled_rows(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick rows in proportion to their weights, so that every pick counts the same."""
    places = (rng.random() + rng.permutation(count)) / count
    total = weights.cumsum()
    return np.asarray((total / total[-1]).searchsorted(places, "right"))


def _weights(
    simulators: Sequence[TraceSimulator], members: Sequence[AveragedChances]
) -> Array | None:
    """The weights of the stored draws that these share: 0 where `given` cannot hold."""
    possible = np.all([member.can_meet_condition() for member in members], axis=0)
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


def _even_rows(
    simulator: TraceSimulator, member: AveragedChances, rng: np.random.Generator
) -> Array:
    weights = _weights([simulator], [member])
    return member.rows if weights is None else resampled_rows(weights, len(weights), rng)


def _move_together(first: AveragedChances, second: AveragedChances) -> bool:
    """Whether two traces are related draw by draw. Their steps have little autocorrelation."""
    if first.chances.values.shape != second.chances.values.shape or len(first.rows) < 3:
        return False
    steps = [
        np.diff(special.expit(member.side(slice(1)).log_odds[:, 0])) for member in (first, second)
    ]
    products = np.nan_to_num(steps[0] * steps[1])
    return bool(abs(products.sum()) > _RELATED_SCORE * np.sqrt(products @ products))


@dataclass(frozen=True)
class PairedChances:
    """One simulator or a pair, whose rows match. `weights` is None if all count the same."""

    members: tuple[AveragedChances, ...]
    weights: Array | None
    uncertainty: str
    notes: tuple[Note, ...]

    def _only(self, rows: Array, weights: Array | None) -> PairedChances:
        members = tuple(replace(member, rows=member.rows[rows]) for member in self.members)
        return replace(self, members=members, weights=weights)

    def resampled(self, rng: np.random.Generator) -> PairedChances:
        if self.weights is None:
            return self
        return self._only(resampled_rows(self.weights, len(self.weights), rng), None)

    @property
    def draws(self) -> Draws:
        """Those with any weight."""
        counted = self
        if self.weights is not None:
            rows = np.flatnonzero(self.weights)
            counted = self._only(rows, self.weights[rows] if np.ptp(self.weights[rows]) else None)
        first, both = counted.members[0], None
        if first.chances.both is not None:
            both = first.chances.both.reshape(-1, first.chances.events)[first.rows]
        sides = [member.side(slice(None)) for member in counted.members]
        return Draws(sides, counted.weights, both=both)

    @functools.cached_property
    def posterior(self) -> ModelPosterior:
        draws = self.draws
        return ModelPosterior(
            draws=without_noise(draws),
            size=len(draws.sides[0].log_odds),
            axes=self.members[0].axes,
            is_pair=len(self.members) == 2,
            simulations=sum(member.chances.simulations for member in self.members),
            uncertainty=self.uncertainty,
            notes=self.notes,
        )


def _has_telling_condition(chances: DrawProbabilities) -> bool:
    """Whether P(given | θ) varies much over the stored draws, beyond the simulation's noise."""
    if not chances.is_simulated:
        return False
    repeats = chances.repeats if chances.uneven is None else chances.uneven
    rates = chances.values[..., 0].sum(axis=0).ravel() / repeats
    weights = np.resize(chances.weights, len(rates))
    mean = np.average(rates, weights=weights)
    excesses = (rates - mean) ** 2 - rates * (1 - rates) / np.maximum(repeats - 1, 1)
    variance = np.average(excesses, weights=weights)
    error = np.linalg.norm(weights * mean * (1 - mean) / repeats) * math.sqrt(2) / weights.sum()
    return bool(variance > max((_TELLING_SPREAD * mean) ** 2, _TELLING_SCORE * error))


def _paired_at_random(
    simulators: Sequence[TraceSimulator],
    members: Sequence[AveragedChances],
    rng: np.random.Generator,
) -> tuple[AveragedChances, AveragedChances]:
    """The shorter trace is repeated, so that every draw of the longer one counts."""
    rows = _even_rows(simulators[0], members[0], rng)
    other = rng.permutation(_even_rows(simulators[1], members[1], rng))
    count = max(len(rows), len(other))
    return (
        replace(members[0], rows=np.resize(rows, count)),
        replace(members[1], rows=np.resize(other, count)),
    )


def _about_random_pairing(
    simulators: Sequence[TraceSimulator], members: Sequence[AveragedChances]
) -> Note:
    first, second = simulators
    has_point = first._is_point or second._is_point
    if not has_point and first._origin.is_of_the_fit_of(second._origin):
        return _OTHER_DRAWS
    return _RELATED_FITS if _move_together(*members) else _SEPARATE_FITS


def paired(
    simulators: Sequence[TraceSimulator],
    chances: Sequence[DrawProbabilities],
    rng: np.random.Generator,
    average: object = False,
) -> PairedChances:
    """Average each simulator's chances as asked, and match up the stored draws of a pair."""
    pairs = list(zip(simulators, chances, strict=True))
    members = tuple(AveragedChances.of(simulator, found, average) for simulator, found in pairs)
    check_same_events(members[0].axes, members[-1].axes)
    uncertainty, notes = PARAMETERS, notes_on_pairing(members[0].axes, members[-1].axes)
    if any(simulator.settled for simulator in simulators):
        if all(member.chances is found for member, found in zip(members, chances, strict=True)):
            raise ValueError(
                "Each stored draw settles this event, so its probability given the parameters is 0 "
                "or 1 and has no odds. For its posterior probability, use summary(simulator)."
            )
        uncertainty = PREDICTION
        notes.append(_PREDICTED)
    if any(map(_has_telling_condition, chances)):
        notes.append(_NOT_UPDATED)

    if len(simulators) == 2 and not simulators[0]._shares_its_fit_with(simulators[1]):
        notes.append(pairing := _about_random_pairing(simulators, members))
        if pairing.severity == Severity.CAUTION:
            warn(pairing)
        return PairedChances(
            _paired_at_random(simulators, members, rng), None, uncertainty, tuple(notes)
        )
    weights = _weights(simulators, members)
    if weights is not simulators[0]._weights and weights is not None:
        text = (
            f"The posterior is over the {np.mean(weights > 0):.0%} of stored draws that met "
            "`given`."
        )
        notes.append(Note("given", Severity.NOTE, text))
    return PairedChances(members, weights, uncertainty, tuple(notes))
