"""Whether a swept name that the event or the condition takes also sets the model's input.

It does. But up to 0.5.0 it did not, so a level that happens to have an input's name may be unfit
for that input, or be in a checkpoint. It then goes to the event alone, and a warning says so.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from oddsplug._api.sweeps.keywords import subsets, telling_points
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.probing import probe
from oddsplug._engine.runner import Runner
from oddsplug._util.notes import Note, Severity
from oddsplug._util.points import Point
from oddsplug._util.warnings import pending

_NOT_SET = (
    "{names} goes to `event` or `given` alone, and the model's input of that name is NOT set, as "
    "{reason} If it is only a level, give it another name, which also ends this warning."
)
_RAISED = "setting it raised {kind}: {error}"
_BEGAN_UNSET = "the checkpoint began so. To set it, use another path."


def _first_error(model: SweptModel, points: Sequence[Point]) -> Exception | None:
    for point in points:
        try:
            probe(model(point, ()), seconds=-math.inf)
        except Exception as error:
            return error
    return None


def _unfit(model: SweptModel, shared: list[str], points: Sequence[Point]) -> tuple[set[str], str]:
    """The fewest names to leave unset for the model to run, and why. A run shows other errors."""
    points = telling_points(points, shared)
    if (error := _first_error(model, points)) is not None:
        for names in subsets(shared)[1:]:
            if _first_error(model.without_setting(names), points) is None:
                text = f"{str(error).rstrip('.')}."
                return set(names), _RAISED.format(kind=type(error).__name__, error=text)
    return set(), ""


def _unset_in_checkpoint(model: SweptModel, shared: list[str], runner: Runner) -> set[str]:
    """A sweep's runs show what they were set to. A search's do only by their fingerprint."""
    saved, unset = runner.saved, model.without_setting(shared)
    if saved is None or not saved.members or not set(shared) <= set(saved.points[0]):
        return set()
    if saved.search is None:
        return set(shared).difference(saved.members[0].setting)
    if _first_error(unset, saved.points[:1]) is not None:
        return set()
    for member in saved.members[:2]:  # at one point, the value may be the input's own
        identity = member.run.streams[0].info.identity
        if runner.fingerprints.like(identity, unset(member.setting, ())) != identity:
            return set()
    return set(shared)


def with_inputs_settled(model: SweptModel, points: Sequence[Point], runner: Runner) -> SweptModel:
    shared = model.shared_inputs(points[0])
    if not shared:
        return model
    unset, reason = _unfit(model, shared, points)
    if not unset:
        unset, reason = _unset_in_checkpoint(model, shared, runner), _BEGAN_UNSET
    if not unset:
        return model
    names = " or ".join(f"`{name}`" for name in sorted(unset))
    note = Note("input not set", Severity.CAUTION, _NOT_SET.format(names=names, reason=reason))
    runner.remark(note)
    runner.warn([pending(note)])
    return model.without_setting(unset)
