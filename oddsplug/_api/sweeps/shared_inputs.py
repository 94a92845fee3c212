"""Whether a swept name that the event or the condition takes also sets the model's input.

It does, unless the model cannot run with it set, or a checkpoint began without that. A level may
just happen to have an input's name, so it then goes to the event alone, and a warning says so.
"""

from __future__ import annotations

from collections.abc import Sequence

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.trying import subsets, telling_points, tried
from oddsplug._compat.sweeps import unset_in_checkpoint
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
        if isinstance(outcome := tried(model, point), Exception):
            return outcome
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


def with_inputs_assigned(model: SweptModel, points: Sequence[Point], runner: Runner) -> SweptModel:
    shared = model.shared_inputs(points[0])
    if not shared:
        return model
    unset, reason = _unfit(model, shared, points)
    if not (as_begun := unset_in_checkpoint(model, shared, runner)) <= unset:
        unset, reason = unset | as_begun, _BEGAN_UNSET
    if not unset:
        return model
    names = " or ".join(f"`{name}`" for name in sorted(unset))
    note = Note("input not set", Severity.CAUTION, _NOT_SET.format(names=names, reason=reason))
    runner.remark(note)
    runner.warn([pending(note)])
    return model.without_setting(unset)
