"""Finding a swept input that changes no draw, so that its flat curve says nothing about it."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict

from oddsplug._api.sweeps.probing import (
    BRIEF_SECONDS,
    THOROUGH_SECONDS,
    Probe,
    probe,
    probe_like,
    spread,
)
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.runner import Runner
from oddsplug._util.notes import Note, Severity
from oddsplug._util.points import key_of
from oddsplug._util.warnings import pending

_TELLING_OUTCOMES = 30  # of each kind; with fewer, two models may agree by chance
_BRIEF_RUNS, _BRIEF_CURVES = 64, 8  # the most that are compared
_THOROUGH_RUNS, _THOROUGH_CURVES = 16, 4
_NO_EFFECT = (
    "`{name}` seems to change nothing: from one seed, {trials:,} trials were the same at each of "
    "its values that was compared."
)
_IF_CENTRED = (
    "It gets one value in every cell, so a model that centres it, as in {name} - {name}.mean(), "
    "cancels it: use the fitted mean there."
)
_IF_FITTED = (
    "If it acts only through the fit, as observations and priors do, fit the model again at each "
    "value."
)

Curve = list[ActiveRun]  # runs that differ in one input alone, in the order of its values


def _curves(name: str, active_runs: list[ActiveRun]) -> list[Curve]:
    by_rest: dict[tuple[str, ...], Curve] = defaultdict(list)
    for active in active_runs:
        if active.simulators[0].source.seeded:
            by_rest[tuple(key_of(point | {name: 0}) for point in active.points)].append(active)

    def value_of(active: ActiveRun) -> tuple[bool, object]:
        return isinstance(active.setting[name], str), active.setting[name]

    return [sorted(curve, key=value_of) for curve in by_rest.values() if len(curve) > 1]


def _probe_of_first(curve: Curve, seconds: float, runner: Runner) -> Probe:
    with runner.at(curve[0].points):
        return probe(curve[0].simulators[0], seconds)


def _is_flat(curve: Curve, first: Probe, most_runs: int, runner: Runner) -> bool:
    for active in reversed(spread(curve, most_runs)[1:]):  # the far end is likeliest to differ
        with runner.at(active.points):
            if probe_like(first, active.simulators[0]).batches != first.batches:
                return False
    return True


def _trials_that_agree(curves: list[Curve], runner: Runner) -> int:
    """0 if any compared run differs, or if the outcomes are too few to tell."""
    chosen = spread(curves, _BRIEF_CURVES)
    for seconds, curve in itertools.product([-math.inf, BRIEF_SECONDS], chosen):
        first = _probe_of_first(curve, seconds, runner)  # two draws are mostly enough
        if not _is_flat(curve, first, _BRIEF_RUNS // len(chosen), runner):
            return 0

    chosen = spread(curves, _THOROUGH_CURVES)
    firsts = [_probe_of_first(curve, THOROUGH_SECONDS / len(chosen), runner) for curve in chosen]
    if sum(first.counts.min(axis=0).max() for first in firsts) < _TELLING_OUTCOMES:
        return 0
    for curve, first in zip(chosen, firsts, strict=True):
        if not _is_flat(curve, first, _THOROUGH_RUNS // _THOROUGH_CURVES, runner):
            return 0
    return sum(int(first.counts[:, 0].sum()) for first in firsts)


def warn_if_it_changes_nothing(name: str, runner: Runner) -> None:
    trials = _trials_that_agree(_curves(name, runner.active_runs), runner)
    if not trials:
        return
    sentences = [_NO_EFFECT, _IF_CENTRED, _IF_FITTED]
    if any(isinstance(active.setting[name], str) for active in runner.active_runs):
        sentences.remove(_IF_CENTRED)
    text = " ".join(sentences).format(name=name, trials=trials)
    note = Note(f"no effect of {name}", Severity.CAUTION, text)
    runner.remark(note)
    runner.warn([pending(note)])
