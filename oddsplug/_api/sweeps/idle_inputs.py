"""Finding a swept input that changes no draw, so that its flat curve says nothing about it."""

from __future__ import annotations

from oddsplug._api.sweeps.probing import BRIEF_SECONDS, THOROUGH_SECONDS, probe, probe_like
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.runner import Runner
from oddsplug._util.notes import Note, Severity
from oddsplug._util.points import describe, key_of
from oddsplug._util.warnings import pending

_TELLING_OUTCOMES = 30  # of each kind; with fewer, two models may agree by chance
_NO_EFFECT = (
    "`{name}` seems to change nothing: from one seed, {trials:,} trials were the same at {first} "
    "and at {last}. It gets one value in every cell, so a model that centres it, as in "
    "{name} - {name}.mean(), cancels it: use the fitted mean there. If it acts only through the "
    "fit, as observations and priors do, fit the model again at each value."
)


def _extremes(name: str, active_runs: list[ActiveRun]) -> tuple[ActiveRun, ActiveRun]:
    """Of the runs that differ from the first in this input alone."""

    def rest_of(active: ActiveRun) -> list[str]:
        return [key_of(point | {name: 0}) for point in active.points]

    alike = [active for active in active_runs if rest_of(active) == rest_of(active_runs[0])]
    alike.sort(key=lambda active: (isinstance(active.setting[name], str), active.setting[name]))
    return alike[0], alike[-1]


def warn_if_it_changes_nothing(name: str, runner: Runner) -> None:
    first, last = _extremes(name, runner.active_runs)
    if first is last or not first.simulators[0].source.seeded:
        return
    for seconds in BRIEF_SECONDS, THOROUGH_SECONDS:
        with runner.at(first.points):
            drawn = probe(first.simulators[0], seconds)
        with runner.at(last.points):
            if probe_like(drawn, last.simulators[0]).batches != drawn.batches:
                return
    if drawn.counts.min(axis=0).max() >= _TELLING_OUTCOMES:
        ends = [describe({name: active.setting[name]}) for active in (first, last)]
        trials = int(drawn.counts[:, 0].sum())
        text = _NO_EFFECT.format(name=name, trials=trials, first=ends[0], last=ends[1])
        note = Note(f"no effect of {name}", Severity.CAUTION, text)
        runner.remark(note)
        runner.warn([pending(note)])
