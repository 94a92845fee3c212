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

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.probing import probe
from oddsplug._engine.run import RunAtPoint
from oddsplug._engine.runner import Runner
from oddsplug._util.points import Point
from oddsplug._util.users_code import keywords_read

_GIVEN_TO_BOTH = (
    "`{name}` is a parameter of one function, and goes to the **kwargs of {taker} too. To keep it "
    "out of those, wrap {taker} in a function that names only the parameters it should get. To "
    "confirm that it goes to both, add `{name}` to the parameters of {taker}."
)
_WITHHELD = "`{name}` is kept out of the **kwargs of {taker}, as passing it raised {error!r}."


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


def _error_at_every_point(
    model: SweptModel, withheld: frozenset[str], points: Sequence[Point]
) -> Exception | None:
    """An error at only some points comes from their values, and the run will raise it."""
    errors = []
    for point in points:
        try:
            probe(_withholding(model, withheld, point)(point, ()), seconds=-math.inf)
        except Exception as error:
            errors.append(error)
        else:
            return None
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


def with_keywords_settled(model: SweptModel, points: Sequence[Point], runner: Runner) -> SweptModel:
    """The model under the reading that serves. A note says which, unless its code settles it."""
    takers = model.keyword_takers(points[0])
    if not takers:
        return model.knowing_what_it_takes(points[0])
    unread, open_names = set(), []
    for name, functions in takers.items():
        reads = list(map(keywords_read, functions.values()))
        if any(name in read.keys for read in reads):
            continue
        if any(read.may_read_others for read in reads):
            open_names.append(name)
        else:
            unread.add(name)
    withheld, error = _first_that_runs(model, frozenset(unread), open_names, points)

    if runner.saved is not None and set(runner.saved.points[0]) == set(points[0]):
        readings = [withheld, *subsets(list(takers))]
        withheld = _as_stored(model, readings, runner.saved.members[0], runner)
    for name in open_names:
        taker = next(iter(takers[name]))
        if name not in withheld:
            runner.remark(_GIVEN_TO_BOTH.format(name=name, taker=taker))
        elif error is not None:
            runner.remark(_WITHHELD.format(name=name, taker=taker, error=error))
    return _withholding(model, withheld, points[0])
