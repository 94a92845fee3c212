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
from oddsplug._util.notes import Note


def _check_unchanged(run: Run, simulators: tuple[Simulator, ...]) -> list[Note]:
    try:
        _, _, cautions = confirmed(run, simulators, None, Fingerprints(whole=False))
    except SimulatorChanged as error:
        raise ValueError(CHANGED) from error
    return [caution.text for caution in cautions if isinstance(caution.text, Note)]


def model_of(active: ActiveRun) -> RunModel | None:
    """None if there will be nothing to ask, so that a result keeps no simulator alive."""
    run = active.run
    if not run.from_trace and not run.has_unread_data:
        return None
    check = functools.partial(_check_unchanged, run)
    return RunModel(run, active.simulators, active.traces.known_so_far, check)


def result_of(active: ActiveRun, call_notes: tuple[Note, ...] = ()) -> Result:
    return Result(active.run, call_notes, model_of(active))
