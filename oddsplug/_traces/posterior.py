"""The model's own posterior: how P(event | θ), or a contrast of two, varies over the draws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from oddsplug._labels import Axes, check_same_events, numbered_axes, shape_of
from oddsplug._scales import ODDS
from oddsplug._traces.chances import DrawProbabilities, all_rows, known_chances, row_weights
from oddsplug._traces.simulator import TraceSimulator
from oddsplug._typing import Array
from oddsplug._warnings import warn

DEFAULT_SIMULATIONS = 2000
PARAMETERS = "uncertainty about the parameters"
_TOLERATED_SHARE = 0.025
_TOLERATED_NOISE = 1.1**2 - 1  # over the true variance, which widens an interval by a tenth
_AFFORDABLE_CELLS, _AFFORDABLE_SINGLE_DRAWS, _LEAST_SIMULATIONS = 2 * 10**8, 2 * 10**5, 20
_SEPARATE_FITS = (
    "The two simulators do not read the same stored draws, so theirs are paired at random, as "
    "those of independent fits. If they come from one fit, pass its whole trace to both."
)


class ModelPosterior(NamedTuple):
    """Arrays are (chain, draw, event). `inner` describes the simulation at each stored draw."""

    variables: dict[str, Array]
    inner: dict[str, Array]
    attrs: dict[str, Any]
    coords: dict[str, Array]
    axes: Axes


class Probabilities(NamedTuple):
    """One simulator's, at every stored draw. Simulated ones come from two independent `halves`."""

    whole: DrawProbabilities
    halves: tuple[DrawProbabilities, ...] = ()


def affordable_simulations(simulators: Sequence[TraceSimulator]) -> int:
    """The default number of simulations, or fewer if that would take minutes."""
    found = DEFAULT_SIMULATIONS
    for each in simulators:
        cells = max((each.draw_bytes or 8) // 8, 1)
        budget = _AFFORDABLE_SINGLE_DRAWS if each.source.stepwise else _AFFORDABLE_CELLS // cells
        found = min(found, budget // math.prod(each.shape))
    return max(found, _LEAST_SIMULATIONS)


def probabilities_of(
    simulator: TraceSimulator, repeats: int, rng: np.random.Generator
) -> Probabilities:
    rows = all_rows(simulator).ravel()
    known = known_chances(simulator)
    if known is not None and known.route == "stored":
        return Probabilities(known)
    if known is not None:  # a distribution function must agree with one draw at each stored one
        unweighted = known._replace(weights=1.0)
        if not unweighted.contradicts(simulator.count(rows, 1, rng).sum(axis=1)):
            return Probabilities(known)

    def simulated(counts: Array, size: int) -> DrawProbabilities:
        shares = counts.reshape(2, *simulator.shape, -1) / size
        return DrawProbabilities(shares, size, "simulated", row_weights(simulator))

    sizes = [size for size in (repeats - repeats // 2, repeats // 2) if size]
    counts = [simulator.count(rows, size, rng) for size in sizes]
    halves = tuple(map(simulated, counts, sizes)) if len(sizes) == 2 else ()
    return Probabilities(simulated(np.sum(counts, axis=0), repeats), halves)


class _Selection(NamedTuple):
    """The stored draws to report, as (chain, draw), and the axes to average over."""

    rows: Array
    axes: Axes
    averaged: tuple[int, ...]

    def of(self, values: Array) -> Array:
        return np.asarray(values.reshape(-1, values.shape[-1])[self.rows])

    def counts(self, chances: DrawProbabilities) -> tuple[Array, Array]:
        """The successes and the failures, or their probabilities if none were simulated."""
        found = []
        for shares in chances.shares:
            own = self.of(shares).reshape(*self.rows.shape, *shape_of(self.axes))
            total = (
                own.sum(axis=tuple(2 + each for each in self.averaged)) if self.averaged else own
            )
            found.append(total.reshape(*self.rows.shape, -1))
        scale = chances.repeats if chances.route == "simulated" else 1
        return found[0] * scale, found[1] * scale

    def estimates(self, chances: DrawProbabilities) -> tuple[Array, Array]:
        """The probability and the log odds. Simulated odds are kept finite by half a count."""
        successes, failures = self.counts(chances)
        half = 0.5 * (chances.route == "simulated")
        with np.errstate(divide="ignore", invalid="ignore"):
            probability = successes / (successes + failures)
            if chances.log_odds is not None and not self.averaged:
                return probability, self.of(chances.log_odds)
            return probability, np.log(successes + half) - np.log(failures + half)


def _averaged_axes(axes: Axes, average: object) -> tuple[int, ...]:
    names = [axis.name for axis in axes]
    if isinstance(average, bool | np.bool_):
        return tuple(range(len(axes))) if average else ()
    wanted = [average] if isinstance(average, str) else average
    if not isinstance(wanted, list | tuple | set) or not set(wanted) <= set(names):
        raise ValueError(f"`average` must be True, or some of the dims {names}, not {average!r}.")
    return tuple(place for place, name in enumerate(names) if name in wanted)


def _variables(estimates: Sequence[tuple[Array, Array]]) -> dict[str, Array]:
    if len(estimates) == 1:
        ((probability, log_odds),) = estimates
        odds = ODDS.from_log_odds(log_odds)
        return {"probability": probability, "odds": odds, "log_odds": log_odds}
    (first, first_log_odds), (second, second_log_odds) = estimates
    with np.errstate(invalid="ignore", over="ignore"):
        log_risk_ratio = special.log_expit(first_log_odds) - special.log_expit(second_log_odds)
        return {
            "risk_difference": first - second,
            "risk_ratio": np.exp(log_risk_ratio),
            "odds_ratio": np.exp(first_log_odds - second_log_odds),
            "first_is_greater": 1.0 * (first_log_odds > second_log_odds),
        }


def _simulations_needed(
    whole: dict[str, Array], halves: Sequence[dict[str, Array]], repeats: int
) -> int | None:
    """The simulations that would do, or None if their noise widens no interval by over a tenth."""
    worst = 0.0
    for name in whole.keys() - {"odds", "first_is_greater"}:
        scale: Any = np.log if name.endswith("ratio") else np.asarray
        with np.errstate(all="ignore"):
            values, first, second = (scale(each[name]) for each in (whole, *halves))
            noise = np.nan_to_num((first - second) ** 2).mean(axis=(0, 1)) / 4
            variance = values.var(axis=(0, 1))
            # A true variance below this cannot be told from none.
            least = 2 * variance / math.sqrt(values[..., 0].size)
            worst = np.fmax.reduce(noise / np.maximum(variance - noise, least), initial=worst)
    if worst <= _TOLERATED_NOISE:
        return None
    return int(float(f"{1.5 * repeats * worst / _TOLERATED_NOISE:.2g}"))


def _inner(chances: DrawProbabilities, selection: _Selection, repeats: int) -> dict[str, Array]:
    successes, failures = selection.counts(chances)
    if chances.route != "simulated":
        scale = repeats / (successes + failures)
        errors = {name: np.zeros_like(successes) for name in ("probability_se", "log_odds_se")}
        return {"successes": scale * successes, "failures": scale * failures} | errors
    odds = (successes + 0.5) / (failures + 0.5)
    return {
        "successes": np.round(successes).astype(np.int64),
        "failures": np.round(failures).astype(np.int64),
        "probability_se": np.sqrt(odds / (successes + failures)) / (1 + odds),
        "log_odds_se": np.sqrt(1 / (successes + 0.5) + 1 / (failures + 0.5)),
    }


def _unresolved_share(chances: DrawProbabilities, selection: _Selection) -> tuple[float, str]:
    """The share of the stored draws whose odds are out of reach, and a warning if it matters."""
    successes, failures = selection.counts(chances)
    if not (trials := successes + failures).all():
        fix = f"Raise `simulations` from {chances.repeats:,}." * (chances.route == "simulated")
        raise ValueError(
            f"`given` never held for {np.mean(trials == 0):.1%} of the stored draws, so their "
            f"conditional probability is unknown. {fix}"
        )
    if chances.route != "simulated":
        share = float(np.isinf(selection.estimates(chances)[1]).mean(axis=(0, 1)).max())
        return share, bool(share) * (
            f"At {100 * share:.3g}% of the stored draws the event is impossible, certain or "
            "beyond floating point, so their log odds are infinite."
        )
    share = float(((successes == 0) | (failures == 0)).mean(axis=(0, 1)).max())
    return share, (share > _TOLERATED_SHARE) * (
        f"{share:.0%} of the stored draws saw only one outcome in {chances.repeats:,} "
        "simulations. Their odds are at the limit of what that can measure, so that tail of "
        "the posterior is cut short. Raise `simulations` to see further."
    )


def event_axes(simulators: Sequence[TraceSimulator], events: Sequence[int]) -> Axes:
    pairs = zip(simulators, events, strict=True)
    axes = [each.axes or numbered_axes((count,) if count > 1 else ()) for each, count in pairs]
    check_same_events(axes[0], axes[-1])
    return axes[0]


def model_posterior(
    simulators: Sequence[TraceSimulator],
    found: Sequence[Probabilities],
    repeats: int,
    rng: np.random.Generator,
    average: object = False,
) -> ModelPosterior:
    """The posterior for one simulator or a pair, from what `probabilities_of` gave for each."""
    first, last = simulators[0], simulators[-1]
    axes = event_axes(simulators, [each.whole.shares.shape[-1] for each in found])
    averaged = _averaged_axes(axes, average)
    if any(each.settled for each in simulators) and not averaged:
        raise ValueError(
            "Each stored draw settles this event, so its probability given the parameters is 0 or "
            "1 and has no odds. For its posterior probability, use summary(simulator)."
        )
    rows = first._even_rows(rng)
    separate = len(simulators) == 2 and not first._shares_its_fit_with(last)
    other = np.resize(rng.permutation(last._even_rows(rng)), len(rows)) if separate else rows
    selections = [_Selection(each.reshape(first.shape), axes, averaged) for each in (rows, other)]
    parts = list(zip(found, selections, strict=False))

    def variables(half: int | None) -> dict[str, Array]:
        chosen = (
            own.whole if half is None or not own.halves else own.halves[half] for own in found
        )
        return _variables(list(map(_Selection.estimates, selections, chosen)))

    shares, cautions = zip(*(_unresolved_share(own.whole, s) for own, s in parts), strict=True)
    whole, simulated = variables(None), any(own.whole.route == "simulated" for own in found)
    needed = DEFAULT_SIMULATIONS if simulated and repeats < 2 else None
    if simulated and repeats > 1:
        needed = _simulations_needed(whole, [variables(0), variables(1)], repeats)
    if needed:
        cautions += (
            f"With {repeats:,} simulations for each stored draw, their noise widens the posterior "
            "by more than a tenth, and would pass for uncertainty about the parameters. About "
            f"{needed:,} would do: posterior_odds(simulator, simulations={needed}).",
        )
    if text := " ".join(dict.fromkeys(filter(None, cautions))):
        warn(text)
    inner = [_inner(own.whole, selection, repeats) for own, selection in parts]
    named = zip(("first_", "second_") if len(inner) == 2 else ("",), inner, strict=True)
    attrs = {
        "route": "simulated" if simulated else "exact",
        "simulations": repeats * simulated,
        "unresolved_share": max(shares),
        "uncertainty": PARAMETERS,
        "notes": " ".join(filter(None, [_SEPARATE_FITS * separate, text])) or "none",
    }
    return ModelPosterior(
        whole,
        {prefix + name: each for prefix, own in named for name, each in own.items()},
        attrs,
        first.coords,
        tuple(axis for place, axis in enumerate(axes) if place not in averaged),
    )
