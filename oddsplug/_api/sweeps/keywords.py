"""Whether a swept name that one function spells out also goes to another's **kwargs.

Both readings have right programs: `**settings` may want the `n` that the event takes, and `**loads`
may not want its `limit`. So code that may read the name gets it, unless that raises, and a note
says so.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.parameters import fillable
from oddsplug._api.sweeps.probing import Probe
from oddsplug._api.sweeps.refused_keywords import (
    by_other_values,
    point_that_uses,
    refused_at_some_points,
)
from oddsplug._api.sweeps.trying import subsets, telling_points, tried_withholding
from oddsplug._compat.sweeps import withheld_as_stored
from oddsplug._engine.runner import Runner
from oddsplug._util.notes import Note, Severity
from oddsplug._util.points import Point, describe
from oddsplug._util.users_code import keywords_read
from oddsplug._util.warnings import pending

_GIVEN_TO_BOTH = (
    "`{name}` is a parameter of one function, and goes to the **kwargs of {taker} too. To keep it "
    "out of those, wrap {taker} in a function that names only the parameters it should get. To "
    "confirm that it goes to both, add `{name}` to the parameters of {taker}."
)
_WITHHELD = "`{name}` is kept out of the **kwargs of {taker}, as passing it raised {error!r}."
_WITHHELD_WHERE_IT_MATTERS = (
    "{names} is kept out of **kwargs at every point, as some points cannot take it. But passing it "
    "changes the draws at {point}. If it should go there, add it to the function's parameters."
)


def _error_at_every_point(
    model: SweptModel, withheld: frozenset[str], points: Sequence[Point]
) -> Exception | None:
    errors = []
    for point in points:
        outcome = tried_withholding(model, withheld, point)
        if isinstance(outcome, Probe):
            return None
        errors.append(outcome)
    return errors[0]


def _first_that_runs(
    model: SweptModel, unread: frozenset[str], open_names: list[str], points: Sequence[Point]
) -> tuple[frozenset[str], Exception | None]:
    """The fewest names to withhold, and the error that passing them all raises."""
    points = telling_points(points, open_names)
    error = _error_at_every_point(model, unread, points) if open_names else None
    if error is None:
        return unread, None
    for more in subsets(open_names)[1:]:
        if _error_at_every_point(model, unread | more, points) is None:
            return unread | more, error
    raise error


def _keyword_takers(model: SweptModel, point: Point) -> dict[str, dict[str, Any]]:
    """For each swept name that a function spells out, the others whose **kwargs can take it."""
    functions = {"the simulator": model.function, "`given`": model.given}
    if isinstance(model.event, Mapping):
        functions |= {f"the event {key!r}": event for key, event in model.event.items()}
    else:
        functions["`event`"] = model.event

    spelt = model.spelt_names()
    takers: dict[str, dict[str, Any]] = {}
    for role, function in functions.items():
        parameters = fillable(function, takes_draws=function is not model.function)
        for name in point:
            if parameters.takes_keywords and name in spelt - parameters.names:
                takers.setdefault(name, {})[role] = function
    return takers


def _unread_and_open(takers: dict[str, dict[str, Any]]) -> tuple[frozenset[str], list[str]]:
    """The names that no taker's code can read, and those that it may read without naming them."""
    unread, open_names = set(), []
    for name, functions in takers.items():
        reads = list(map(keywords_read, functions.values()))
        if any(name in read.keys for read in reads):
            continue
        if any(read.may_read_others for read in reads):
            open_names.append(name)
        else:
            unread.add(name)
    return frozenset(unread), open_names


def with_keywords_assigned(
    model: SweptModel, points: Sequence[Point], runner: Runner
) -> SweptModel:
    """The model under the reading that runs. A note says which, unless its code shows that."""
    with runner.at(points[:1]):
        takers = _keyword_takers(model, points[0])
        if not takers:
            return model.knowing_what_it_takes(points[0])
        unread, open_names = _unread_and_open(takers)
        withheld, error = _first_that_runs(model, unread, open_names, points)
        groups = by_other_values(points, open_names) if open_names else []
        refused, later_error = refused_at_some_points(model, withheld, open_names, groups)
        withheld, error = withheld | refused, error or later_error
        withheld = withheld_as_stored(model, withheld, list(takers), points[0], runner)
        refused &= withheld
        affected = point_that_uses(model, withheld, refused, groups) if refused else None
        model = model.withholding(withheld, points[0])

    for name in open_names:
        taker = next(iter(takers[name]))
        if name not in withheld:
            runner.remark(_GIVEN_TO_BOTH.format(name=name, taker=taker))
        elif error is not None:
            runner.remark(_WITHHELD.format(name=name, taker=taker, error=error))
    if affected is not None:
        names = " or ".join(f"`{name}`" for name in sorted(refused))
        text = _WITHHELD_WHERE_IT_MATTERS.format(names=names, point=describe(affected))
        note = Note("keyword withheld", Severity.CAUTION, text)
        runner.remark(note)
        runner.warn([pending(note)])
    return model
