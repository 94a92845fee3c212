"""The arrays that `posterior_odds` returns, with their cautions, and reading them back."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from oddsplug._traces.posterior.bounds import order_of
from oddsplug._traces.posterior.credible import (
    LEAST_OUTCOMES,
    Draws,
    Side,
    values_of,
)
from oddsplug._traces.posterior.model import PARAMETERS, ModelPosterior, without_noise
from oddsplug._traces.posterior.pairing import Paired, side_of
from oddsplug._traces.probabilities import DrawProbabilities, is_simulated
from oddsplug._util.labels import Axis
from oddsplug._util.notes import Note, Severity, as_note, notes_from_text
from oddsplug._util.typing import Array

SCALES = ("probability", "odds", "log_odds")
CONTRASTS = ("risk_difference", "risk_ratio", "odds_ratio")
EXACT_ROUTE = "For exact values, pass P(event | θ) as from_trace(trace, probability=...)."
_TOLERATED_SHARE, _TOLERATED_UNDECIDED = 0.025, 0.05
_TOLERATED_NOISE = 1.1**2 - 1  # over the true variance, which widens an interval by a tenth
_MOST_ADVISED = 10**10  # simulations in all


def _estimates(member: DrawProbabilities) -> tuple[Array, Array]:
    """The probability and the log odds. Simulated odds are kept finite by half a count."""
    if not is_simulated(member):
        side = side_of(member)
        return side.share, side.log_odds
    successes, failures = member.by_draw
    with np.errstate(invalid="ignore"):
        probability = successes / (successes + failures)
    log_odds = np.log(successes + 0.5) - np.log(failures + 0.5)
    return probability, np.where(np.isnan(probability), np.nan, log_odds)


def variables_of(pairs: Paired) -> dict[str, Array]:
    """The group `posterior`, as (draw, event)."""
    probabilities, log_odds = zip(*map(_estimates, pairs.members), strict=True)
    if len(log_odds) == 1:
        return {name: values_of(name, log_odds) for name in SCALES} | {
            "probability": probabilities[0]
        }
    return {name: values_of(name, log_odds) for name in CONTRASTS} | {
        "risk_difference": probabilities[0] - probabilities[1],
        "first_is_greater": 1.0 * (log_odds[0] > log_odds[1]),
    }


def _simulation_of(member: DrawProbabilities, repeats: int) -> dict[str, Array]:
    if not is_simulated(member):
        log_odds = side_of(member).log_odds
        successes, failures = repeats * special.expit([log_odds, -log_odds])
        errors = {name: np.zeros_like(successes) for name in ("probability_se", "log_odds_se")}
        return {"successes": successes, "failures": failures} | errors
    successes, failures = member.by_draw
    odds = (successes + 0.5) / (failures + 0.5)
    inflation = 1 if member.design_effects is None else np.sqrt(member.design_effects)
    with np.errstate(divide="ignore"):
        return {
            "successes": successes,
            "failures": failures,
            "probability_se": inflation * np.sqrt(odds / (successes + failures)) / (1 + odds),
            "log_odds_se": inflation * np.sqrt(1 / (successes + 0.5) + 1 / (failures + 0.5)),
        }


def simulation_of(pairs: Paired, repeats: int) -> dict[str, Array]:
    """The group `simulation`, as (draw, event)."""
    prefixes = ("first_", "second_") if len(pairs.members) == 2 else ("",)
    return {
        prefix + name: values
        for prefix, member in zip(prefixes, pairs.members, strict=True)
        for name, values in _simulation_of(member, repeats).items()
    }


def unresolved_share(member: DrawProbabilities) -> float:
    """The share of the stored draws whose odds are out of reach, for the event with the most."""
    if is_simulated(member):
        return float((member.by_draw == 0).any(axis=0).mean(axis=0).max())
    return float(np.isinf(side_of(member).log_odds).mean(axis=0).max())


@np.errstate(all="ignore")
def _noise_ratio(draws: Draws, variables: Mapping[str, Array]) -> float:
    """The variance that simulation adds over the true one, for the worst measured event."""
    noises = {"probability": 0.0, "risk_ratio": 0.0, "log_odds": 0.0}
    for counts in draws.counts:
        successes, failures = counts + 0.5
        trials = successes + failures
        noises["probability"] += (successes * failures / trials**3).mean(axis=0)
        noises["risk_ratio"] += (1 / successes - 1 / trials).mean(axis=0)
        noises["log_odds"] += (1 / successes + 1 / failures).mean(axis=0)
    noises |= {"risk_difference": noises["probability"], "odds_ratio": noises["log_odds"]}
    seen = np.min([counts.mean(axis=1) for counts in draws.counts], axis=(0, 1))
    worst = 0.0
    for name in noises.keys() & variables.keys():
        values = np.log(variables[name]) if name.endswith("ratio") else variables[name]
        variance = values.var(axis=0)
        least = 2 * variance / math.sqrt(len(values))  # less than this cannot be told from none
        ratios = noises[name] / np.maximum(variance - noises[name], least)
        worst = np.fmax.reduce(ratios[seen >= LEAST_OUTCOMES], initial=worst)
    return worst


def _noise_caution(draws: Draws, variables: Mapping[str, Array], repeats: int) -> Iterator[Note]:
    ratio = _noise_ratio(draws, variables)
    if ratio <= _TOLERATED_NOISE:
        return
    needed, advice = 1.5 * repeats * ratio / _TOLERATED_NOISE, EXACT_ROUTE
    if needed * len(draws.sides[0].log_odds) <= _MOST_ADVISED:
        rounded = int(float(f"{needed:.2g}"))
        advice = f"About {rounded:,} would do: posterior_odds(simulator, simulations={rounded})."
    text = (
        f"With {repeats:,} simulations for each stored draw, their noise widens the posterior by "
        f"more than a tenth, and would pass for uncertainty about the parameters. `summary` "
        f"removes it. To read the draws themselves, make more. {advice}"
    )
    yield Note("noise", Severity.CAUTION, text)


def cautions_of(pairs: Paired, variables: Mapping[str, Array], repeats: int) -> Iterator[Note]:
    """Why these draws should not be read as they stand."""
    for member in pairs.members:
        share = unresolved_share(member)
        if is_simulated(member) and share > _TOLERATED_SHARE:
            text = (
                f"{share:.0%} of the stored draws saw only one outcome in {repeats:,} simulations, "
                f"so that tail of the posterior is cut short. Raise `simulations`. {EXACT_ROUTE}"
            )
            yield Note("one outcome", Severity.CAUTION, text)
        elif share and not is_simulated(member):
            text = (
                f"At {100 * share:.3g}% of the stored draws the event is impossible, certain or "
                "beyond floating point, so their log odds are infinite."
            )
            yield Note("infinite", Severity.CAUTION, text)
    draws = pairs.draws
    if not draws.counts:
        return
    yield from _noise_caution(draws, variables, repeats)
    if len(draws.sides) == 2:
        _, least, most, _ = order_of(draws)
        if (most - least)[worst := (most - least).argmax()] > _TOLERATED_UNDECIDED:
            text = (
                "At many stored draws noise decides `first_is_greater`, so P(first > second) is "
                f"only known to be from {least[worst]:.2f} to {most[worst]:.2f}. {EXACT_ROUTE}"
            )
            yield Note("undecided", Severity.CAUTION, text)


def _counts_behind(probability: Array, log_odds: Array, simulations: int) -> Array:
    """Solve p = S / n and odds = (S + ½) / (F + ½) for the counts. At p = ½ any n would do."""
    odds = np.exp(log_odds)
    with np.errstate(all="ignore"):
        trials = 0.5 * (1 - odds) / (odds * (1 - probability) - probability)
    trials = np.where(np.abs(probability - 0.5) < 1e-6, simulations, trials)
    return np.asarray(np.nan_to_num(np.round([probability * trials, (1 - probability) * trials])))


def _stored_side(simulation: Mapping[str, Array], prefix: str, repeats: int) -> Side:
    counts = np.array([simulation[f"{prefix}successes"], simulation[f"{prefix}failures"]])
    if (errors := simulation[f"{prefix}log_odds_se"]).any():
        design_effects = errors[0] ** 2 / (1 / (counts[:, 0] + 0.5)).sum(axis=0)
        return Side.of_counts(counts / design_effects.round(9), repeats)
    with np.errstate(divide="ignore"):
        return Side(np.log(counts[0]) - np.log(counts[1]))


def _stored_sides(
    variables: Mapping[str, Array], simulation: Mapping[str, Array], attrs: Mapping[str, Any]
) -> list[Side]:
    """What a container still shows of each simulator. A selection may have lost its counts."""
    was_simulated, effect = attrs.get("route") == "simulated", attrs.get("design_effect", 1.0)
    repeats = int(attrs.get("simulations", 1))
    if "log_odds" not in variables:
        prefixes = ("first_", "second_") if was_simulated and simulation else ()
        return [_stored_side(simulation, prefix, repeats) for prefix in prefixes]
    if was_simulated and simulation:
        return [_stored_side(simulation, "", repeats)]
    if was_simulated and "probability" in variables:
        counts = _counts_behind(
            variables["probability"], variables["log_odds"], attrs["simulations"]
        )
        return [Side.of_counts(counts / effect, repeats)]
    return [Side(variables["log_odds"])]


def from_container(container: Any) -> ModelPosterior | None:
    """What `posterior_odds` returned, or a selection from it. None for anything else."""
    group = getattr(container, "posterior", container)
    names = [
        name for name in ("log_odds", "risk_difference") if name in getattr(group, "data_vars", ())
    ]
    if not names or not {"chain", "draw"} <= set(group.dims):
        return None
    first = group[names[0]]
    dims = [dim for dim in first.dims if dim not in ("chain", "draw")]
    size = group.sizes["chain"] * group.sizes["draw"]

    def arrays(dataset: Any) -> dict[str, Array]:
        return {
            str(name): values.transpose("chain", "draw", *dims).to_numpy().reshape(size, -1)
            for name, values in getattr(dataset, "data_vars", {}).items()
            if values.sizes == first.sizes
        }

    variables, attrs = arrays(group), group.attrs
    sides = _stored_sides(variables, arrays(getattr(container, "simulation", None)), attrs)
    cautions, text = notes_from_text(attrs.get("doubts", "")), attrs.get("notes", "none")
    for caution in cautions:
        text = text.replace(caution, "").strip()
    was_simulated = attrs.get("route") == "simulated"
    return ModelPosterior(
        draws=without_noise(Draws(sides, None, {} if sides else variables)),
        size=size,
        axes=tuple(Axis.of(dim, group[dim].to_numpy()) for dim in dims),
        is_pair="log_odds" not in variables,
        simulations=size * max(len(sides), 1) * int(attrs.get("simulations", 1))
        if was_simulated
        else 0,
        uncertainty=attrs.get("uncertainty", PARAMETERS),
        notes=(*cautions, *([] if text in ("", "none") else [as_note(text)])),
    )
