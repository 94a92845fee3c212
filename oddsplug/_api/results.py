"""From a run in progress to its result, which knows nothing of the runner."""

from __future__ import annotations

import functools

from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.confirmation import SimulatorChanged, confirmed
from oddsplug._engine.run import Run
from oddsplug._results.model import CHANGED, RunModel
from oddsplug._results.result import Result
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._simulators.simulator import Simulator
from oddsplug._util.notes import Note, Severity

_CHANGED_SINCE = Note(
    "changed since the run",
    Severity.NOTE,
    "The simulator's code or values have changed since the run. It gives the same trials, but this "
    "posterior is that of the model as it is now.",
)


def _check_unchanged(run: Run, simulators: tuple[Simulator, ...]) -> list[Note]:
    try:
        checked = confirmed(run, simulators, None, Fingerprints(whole=False))
    except SimulatorChanged as error:
        raise ValueError(CHANGED) from error
    notes = [caution.text for caution in checked.cautions if isinstance(caution.text, Note)]
    if checked.model_may_differ:
        notes.append(_CHANGED_SINCE)
    return notes


def model_of(active: ActiveRun) -> RunModel | None:
    """None if there will be nothing to ask, so that a result keeps no simulator alive."""
    run = active.run
    if not run.from_trace and not run.has_unread_data:
        return None
    check = functools.partial(_check_unchanged, run)
    return RunModel(run, active.simulators, active.traces.known_so_far, check)


def result_of(active: ActiveRun, call_notes: tuple[Note, ...] = ()) -> Result:
    return Result(active.run, call_notes, model_of(active))
