"""Whether a swept name that one function spells out also goes to another's **kwargs.

Both readings have right programs: `**settings` may want the `n` that the event takes, and `**loads`
may not want its `limit`. So code that may read the name gets it, unless that raises, and a note
says so. Older checkpoints may use either reading.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.probing import Probe, probe, spread
from oddsplug._engine.run import RunAtPoint
from oddsplug._engine.runner import Runner
from oddsplug._util.notes import Note, Severity
from oddsplug._util.points import Point, describe, key_of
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
_MOST_SETTINGS = 24


def telling_points(points: Sequence[Point], names: Sequence[str]) -> list[Point]:
    """The first point, those at the extremes of these names, and one where each is a fraction.

    One value may be a default, and whole numbers may fit where others do not.
    """
    found = [points[0]]
    for name in names:
        ordered = sorted(points, key=lambda point: (isinstance(point[name], str), point[name]))
        fractions = [point for point in points if isinstance(x := point[name], float) and x % 1]
        found += [ordered[0], ordered[-1], *fractions[:1]]
    return [point for place, point in enumerate(found) if point not in found[:place]]


def subsets(names: Sequence[str]) -> list[frozenset[str]]:
    """From the smallest to the largest."""
    return [
        frozenset(subset)
        for count in range(len(names) + 1)
        for subset in itertools.combinations(names, count)
    ]


def _withholding(model: SweptModel, withheld: frozenset[str], point: Point) -> SweptModel:
    return replace(model, withheld=withheld).knowing_what_it_takes(point)


def _tried(model: SweptModel, withheld: frozenset[str], point: Point) -> Probe | Exception:
    try:
        return probe(_withholding(model, withheld, point)(point, ()), seconds=-math.inf)
    except Exception as error:
        return error


def _error_at_every_point(
    model: SweptModel, withheld: frozenset[str], points: Sequence[Point]
) -> Exception | None:
    errors = []
    for point in points:
        outcome = _tried(model, withheld, point)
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


def _by_other_values(points: Sequence[Point], names: Sequence[str]) -> list[list[Point]]:
    """Groups of points that differ in these names alone. A large grid gives only some.

    Those then have each value of any other name that has few, as such a name may choose a branch.
    """
    by_rest: dict[str, list[Point]] = {}
    for point in points:
        by_rest.setdefault(key_of(point | dict.fromkeys(names, 0)), []).append(point)
    groups = list(by_rest.values())
    chosen = spread(groups, _MOST_SETTINGS)
    for other in points[0]:
        by_value = {group[0][other]: group for group in groups}
        if other not in names and len(by_value) <= _MOST_SETTINGS:
            covered = {group[0][other] for group in chosen}
            chosen += [group for value, group in by_value.items() if value not in covered]
    return chosen


def _refused_whatever_the_value(
    model: SweptModel, withheld: frozenset[str], names: list[str], group: list[Point]
) -> tuple[frozenset[str], Exception | None]:
    """The fewest names that these points cannot take as keywords at all, and the error.

    An error that changes with their values is the point's own, and the run will raise it.
    """
    error = _tried(model, withheld, group[0])
    if not isinstance(error, TypeError):
        return frozenset(), None
    for more in subsets(names)[1:]:
        no_values: Point = group[0] | dict.fromkeys(more, cast(Any, object()))
        variants = [*telling_points(group, sorted(more)), no_values]
        is_same = all(repr(_tried(model, withheld, point)) == repr(error) for point in variants)
        if is_same and not isinstance(_tried(model, withheld | more, group[0]), TypeError):
            return more, error
    return frozenset(), None


def _refused_at_some_points(
    model: SweptModel, withheld: frozenset[str], open_names: list[str], groups: list[list[Point]]
) -> tuple[frozenset[str], Exception | None]:
    """More names to withhold, for a function that passes its **kwargs on in one branch only."""
    refused: frozenset[str] = frozenset()
    first_error = None
    if len(groups) == 1:  # it has been tried already
        return refused, first_error
    for group in groups:
        if names := [name for name in open_names if name not in withheld | refused]:
            more, error = _refused_whatever_the_value(model, withheld | refused, names, group)
            refused, first_error = refused | more, first_error or error
    return refused, first_error


def _point_that_uses(
    model: SweptModel, withheld: frozenset[str], names: frozenset[str], groups: list[list[Point]]
) -> Point | None:
    """One whose draws change if these names are withheld too."""
    for group in groups:
        for point in telling_points(group, sorted(names)):
            passed = _tried(model, withheld - names, point)
            if isinstance(passed, Probe):
                kept_out = _tried(model, withheld | names, point)
                if isinstance(kept_out, Probe) and kept_out.batches != passed.batches:
                    return point
    return None


def _as_stored(
    model: SweptModel, readings: list[frozenset[str]], stored: RunAtPoint, runner: Runner
) -> frozenset[str]:
    """The reading under which a checkpoint began: by its streams, and then by its fingerprint."""
    point, identity = stored.points[0], stored.run.streams[0].info.identity
    is_search = runner.saved is not None and runner.saved.search is not None
    fitting = []
    for withheld in readings:
        try:
            read_so = _withholding(model, withheld, point)
            if not is_search and set(read_so.stream_names(point)) != set(stored.setting):
                continue
            simulator = read_so(stored.setting, stored.levels)
        except Exception:  # no checkpoint began under a reading that cannot be built
            continue
        if runner.fingerprints.like(identity, simulator) == identity:
            return withheld
        fitting.append(withheld)
    return fitting[0] if fitting else readings[0]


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


def with_keywords_settled(model: SweptModel, points: Sequence[Point], runner: Runner) -> SweptModel:
    """The model under the reading that runs. A note says which, unless its code shows that."""
    with runner.at(points[:1]):
        takers = model.keyword_takers(points[0])
        if not takers:
            return model.knowing_what_it_takes(points[0])
        unread, open_names = _unread_and_open(takers)
        withheld, error = _first_that_runs(model, unread, open_names, points)
        groups = _by_other_values(points, open_names) if open_names else []
        refused, later_error = _refused_at_some_points(model, withheld, open_names, groups)
        withheld, error = withheld | refused, error or later_error
        if runner.saved is not None and set(runner.saved.points[0]) == set(points[0]):
            readings = [withheld, *subsets(list(takers))]
            withheld = _as_stored(model, readings, runner.saved.members[0], runner)
        refused &= withheld
        affected = _point_that_uses(model, withheld, refused, groups) if refused else None
        model = _withholding(model, withheld, points[0])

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
