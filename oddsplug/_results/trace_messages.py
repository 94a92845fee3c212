"""What a run from stored draws has to tell its user."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from oddsplug._labels import Axes, event_names
from oddsplug._results.rounding import significant
from oddsplug._results.run import Run
from oddsplug._traces.reading import (
    LEAST_CARRIERS,
    SERIES_R_HAT,
    VARIABLE_R_HAT,
    TraceSummary,
    total_of_one,
)
from oddsplug._typing import Array

LEGEND = (
    "Every interval is Monte Carlo error, and none is uncertainty about the parameters. total: for "
    "the model, with the trace's error (asymptotic). sd, ci and rmse_bound of a simulated row: for "
    "the stored draws alone."
)
POSTERIOR_LEGEND = (
    "posterior: uncertainty about the parameters, which only more data reduce. All other rows: "
    "Monte Carlo error. total: for the model, with the trace's error (asymptotic)."
)
CURE = "Sample a longer trace: for PyMC, use sample_for(model, event=...)."
UNKNOWN = (
    "The trace's own error is unknown, so there is no total interval. Measuring it needs some "
    "trials, and the simulator as it was in the run: call summary(resume(result, simulator)), "
    "which adds no draw to a finished run."
)
_ROUTES = {
    "exact": "exact values of P(event | θ)",
    "stored": "the event's value at each stored draw",
    "simulated": "a second, simulated pass over the stored draws",
}


def _which(axes: Axes, flagged: Array, worst: int) -> str:
    others = int(flagged.sum()) - 1
    name = f" [{event_names(axes)[worst]}]" if axes else ""
    return f"the event{name}{f' (and {others:,} more)' if others else ''}"


def _unresolved(reading: TraceSummary, axes: Axes) -> str:
    worst = int(reading.carriers.argmin())
    event = _which(axes, reading.unresolved, worst)
    if reading.side[worst] <= 0:
        event = f"the opposite of {event}"
    widened = "The total interval is wider to allow for that."
    if reading.seen[worst] < LEAST_CARRIERS:
        return (
            f"The simulation had too few cases to tell how many posterior draws produce {event}. "
            f"{widened} More draws from the simulator may narrow it."
        )
    few = f"in effect only {reading.carriers[worst]:.0f}"
    if reading.carriers[worst] < 0.5:
        few = "none" if np.isinf(reading.log_odds[worst]) else "hardly any"
    return (
        f"Too few posterior draws produce {event}: {few} of the {reading.stored:,} stored draws. A "
        f"region that the chains never visited may hold most of its probability. {widened} {CURE}"
    )


def objections(reading: TraceSummary, axes: Axes) -> list[str]:
    """Why the total interval's own assumptions may fail."""
    found = []
    if (flagged := reading.r_hat > SERIES_R_HAT).any():
        worst = int(np.nanargmax(reading.r_hat))
        found.append(f"{reading.r_hat[worst]:.3f} for {_which(axes, flagged, worst)}")
    if reading.variable_r_hat > VARIABLE_R_HAT:
        found.append(f"{reading.variable_r_hat:.3f} for `{reading.variable}`")
    advice = "The total interval assumes that they have converged. Sample longer, or reparametrise."
    chains = [f"The chains disagree: R-hat is {' and '.join(found)}. {advice}"] if found else []
    return [reading.flaw, *chains] if reading.flaw else chains


def doubts(run: Run) -> list[str]:
    return doubts_about(run.readings, run.axes) if run.readings else [UNKNOWN]


def doubts_about(readings: Sequence[TraceSummary | None], axes: Axes) -> list[str]:
    """Why the trace may not speak for the model, the gravest first."""
    found: list[str] = []
    for index, reading in enumerate(readings):
        if reading is None:
            continue
        own = objections(reading, axes)
        if reading.unresolved.any():
            own.append(_unresolved(reading, axes))
        if reading.divergences:
            own.append(
                f"The trace has {reading.divergences:,} divergences, so the sampler may have "
                "missed a part of the posterior, which no interval here allows for. Raise "
                "`target_accept`, or reparametrise."
            )
        whose = f"{('First', 'Second')[index]} simulator: " * (len(readings) == 2)
        found += [whose + text for text in own]
    return found


def beyond_guarantee(name: str, mcse: float, bound: float) -> str:
    return (
        f"The trace's own Monte Carlo error for {name} is {significant(mcse)}, above the guarantee "
        f"of {significant(bound)}. More simulation cannot reduce it; that takes about "
        f"{(mcse / bound) ** 2:,.3g} times as many stored draws. {CURE}"
    )


def worked_out(run: Run) -> str:
    """The rarest event's probability, where the adapter knows it without simulation."""
    reading = run.readings[0] if len(run.readings) == 1 else None
    if reading is None or reading.route != "exact":
        return ""
    event = int(np.abs(reading.log_odds).argmax())
    total = total_of_one(reading, np.array([reading.log_odds] * 2), reading.log_odds, 0.05)
    p, low, high = map(significant, special.expit([reading.log_odds[event], *total[:, event]]))
    name = f" of [{event_names(run.axes)[event]}]" if run.axes else ""
    return (
        f"The model's distribution functions give the probability{name} without simulation: {p}, "
        f"or {low} to {high} with the trace's error (95%, asymptotic). It is the table's `direct` "
        "row, which summary(simulator) gives with no run."
    )


def undecided(run: Run, level: float) -> str:
    reasons, flawed = " ".join(doubts(run)), any(each and each.flaw for each in run.readings)
    return (
        f"The trace cannot settle whether the model's probability is below or above {level:g}. "
        f"{reasons or 'That level lies within its own Monte Carlo error.'}"
        f"{'' if CURE in reasons or not run.readings or flawed else f' {CURE}'}"
    )


def method(run: Run) -> list[str]:
    return [
        f"{run.whose(index)}The trace's error comes from {_ROUTES[reading.route]}."
        for index, reading in enumerate(run.readings)
        if reading
    ]
