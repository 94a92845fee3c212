"""What a run from stored draws has to tell its user."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from oddsplug._labels import Axes, event_names
from oddsplug._notes import Note, Weight, joined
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

CURE = "Sample a longer trace: for PyMC, use sample_for(model, event=...)."
UNKNOWN = Note(
    "unknown trace error",
    Weight.DOUBT,
    "The trace's own error is unknown, so there is no total interval. To measure it, call "
    "summary(resume(result, simulator)), which adds no draw to a finished run.",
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


def _doubt(kind: str, text: str) -> Note:
    return Note(kind, Weight.DOUBT, text)


def _unresolved(reading: TraceSummary, axes: Axes) -> Note:
    worst = int(reading.carriers.argmin())
    event = _which(axes, reading.unresolved, worst)
    if reading.side[worst] <= 0:
        event = f"the opposite of {event}"
    if reading.seen[worst] < LEAST_CARRIERS:
        return _doubt(
            "few cases",
            f"The simulation had too few cases to tell how many posterior draws produce {event}, "
            "so the interval is wider. More draws from the simulator may narrow it.",
        )
    few = f"in effect only {reading.carriers[worst]:.0f}"
    if reading.carriers[worst] < 0.5:
        few = "none" if np.isinf(reading.log_odds[worst]) else "hardly any"
    return _doubt(
        "few draws",
        f"Too few posterior draws produce {event}: {few} of the {reading.stored:,} stored draws, "
        f"so the interval is wider, to allow for regions that the chains never visited. {CURE}",
    )


def objections(reading: TraceSummary, axes: Axes) -> list[Note]:
    """Why the total interval's own assumptions may fail."""
    found = [_doubt(reading.flaw, reading.flaw)] if reading.flaw else []
    r_hats = []
    if (flagged := reading.r_hat > SERIES_R_HAT).any():
        worst = int(np.nanargmax(reading.r_hat))
        r_hats.append(f"{reading.r_hat[worst]:.3f} for {_which(axes, flagged, worst)}")
    if reading.variable_r_hat > VARIABLE_R_HAT:
        r_hats.append(f"{reading.variable_r_hat:.3f} for `{reading.variable}`")
    if r_hats:
        text = (
            f"The chains disagree: R-hat is {' and '.join(r_hats)}. The intervals assume that they "
            "have converged, so sample longer, or reparametrise."
        )
        found.append(_doubt("r-hat", text))
    return found


def doubts(run: Run) -> list[Note]:
    return doubts_about(run.readings, run.axes) if run.readings else [UNKNOWN]


def doubts_about(readings: Sequence[TraceSummary | None], axes: Axes) -> list[Note]:
    """Why the trace may not speak for the model, the gravest first."""
    found: list[Note] = []
    for index, reading in enumerate(readings):
        if reading is None:
            continue
        own = objections(reading, axes)
        if reading.unresolved.any():
            own.append(_unresolved(reading, axes))
        if reading.divergences:
            text = (
                f"The trace has {reading.divergences:,} divergences, so the sampler may have "
                "missed a part of the posterior. Raise `target_accept`, or reparametrise."
            )
            own.append(_doubt("divergences", text))
        if len(readings) == 2:
            own = [note.about(f"{('First', 'Second')[index]} simulator: ") for note in own]
        found += own
    return found


def beyond_guarantee(name: str, mcse: float, bound: float) -> Note:
    return _doubt(
        "beyond the guarantee",
        f"The trace's own Monte Carlo error for {name} is {significant(mcse)}, above the guarantee "
        f"of {significant(bound)}, which takes about {(mcse / bound) ** 2:,.3g} times as many "
        f"stored draws. {CURE}",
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
        f"Without simulation, the probability{name} is {p}, or {low} to {high} with the trace's "
        "error: see the `direct` row of summary(simulator)."
    )


def undecided(run: Run, level: float) -> Note:
    opening = (
        f"The trace cannot settle whether the model's probability is below or above {level:g}."
    )
    reasons = doubts(run) or [_doubt("near", "That level lies within its own Monte Carlo error.")]
    is_flawed = any(reading and reading.flaw for reading in run.readings)
    if (
        run.readings
        and not is_flawed
        and not any(note.kind.endswith("few draws") for note in reasons)
    ):
        reasons.append(_doubt("cure", CURE))
    return joined([_doubt("undecided", opening), *reasons])


def method(run: Run) -> list[Note]:
    found = []
    for index, reading in enumerate(run.readings):
        if reading is not None:
            text = f"The trace's error comes from {_ROUTES[reading.route]}."
            found.append(Note(reading.route, Weight.ROUTINE, text).about(run.whose(index)))
    return found
