"""Whether a swept name that one function spells out also goes to another's **kwargs.

Both readings have right programs: `**settings` may want the `n` that the event takes, and `**loads`
may not want its `limit`. Release 66358f2 withheld such names, and ec421de passed them on.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

from oddsplug._identity.hashing import survey
from oddsplug._points import Point
from oddsplug._run import RunAtPoint
from oddsplug._running.runner import Runner
from oddsplug._sweeps.model import SweptModel
from oddsplug._sweeps.probing import BRIEF_SECONDS, Probe, probe, probe_like
from oddsplug._users_code import ignores_kwargs

_BOTH_READINGS = (
    "`{name}` is a parameter of one function, and the **kwargs of {taker} can take it too. The "
    "draws may differ between the two readings, and this call gives it to both. To keep it out of "
    "the **kwargs, wrap {taker} in a function that names only the parameters it should get. To "
    "confirm that it goes to both, add `{name}` to the parameters of {taker}."
)


def _telling_points(points: Sequence[Point], names: Sequence[str]) -> list[Point]:
    """The first point, and those at the extremes of these names, as one value may be a default."""
    found = [points[0]]
    for name in names:
        ordered = sorted(points, key=lambda point: (isinstance(point[name], str), point[name]))
        found += [ordered[0], ordered[-1]]
    return [point for place, point in enumerate(found) if point not in found[:place]]


class _Readings:
    """Tries the model with some names withheld from every **kwargs."""

    def __init__(self, model: SweptModel, points: Sequence[Point], names: list[str]) -> None:
        self._model, self._points = model, _telling_points(points, names)
        self._probes: dict[frozenset[str], list[Probe | Exception]] = {}
        self._yardsticks: dict[int, Probe] = {}  # so that each point's probes are equally long
        self.every = [
            frozenset(withheld)
            for count in range(len(names) + 1)
            for withheld in itertools.combinations(names, count)
        ]

    def model(self, withheld: frozenset[str], point: Point) -> SweptModel:
        return replace(self._model, withheld=withheld).knowing_if_it_builds(point)

    def _probe(self, withheld: frozenset[str], place: int) -> Probe | Exception:
        point = self._points[place]
        try:
            simulator = self.model(withheld, point)(point, ())
            if place in self._yardsticks:
                return probe_like(self._yardsticks[place], simulator)
            return self._yardsticks.setdefault(place, probe(simulator, BRIEF_SECONDS))
        except Exception as error:  # this reading does not run, which is what is being asked
            return error

    def probes(self, withheld: frozenset[str]) -> list[Probe | Exception]:
        if withheld not in self._probes:
            self._probes[withheld] = [self._probe(withheld, k) for k in range(len(self._points))]
        return self._probes[withheld]

    def failures(self, withheld: frozenset[str]) -> int:
        return sum(isinstance(outcome, Exception) for outcome in self.probes(withheld))

    def first_that_runs(self) -> frozenset[str]:
        """The reading that passes on the most names, among those that fail at the fewest points."""
        for withheld in self.every:
            if not self.failures(withheld):
                return withheld
        best = min(self.every, key=self.failures)
        error = self.probes(best)[0]
        if isinstance(error, Exception):
            raise error
        return best

    def draw_alike(self, first: frozenset[str], second: frozenset[str]) -> bool:
        for one, other in zip(self.probes(first), self.probes(second), strict=True):
            if isinstance(one, Probe) and isinstance(other, Probe) and one.batches != other.batches:
                return False
        return True


def _as_stored(
    readings: _Readings, preferred: frozenset[str], stored: RunAtPoint, runner: Runner
) -> frozenset[str]:
    """The reading under which a checkpoint began: by its streams, and then by its fingerprint."""
    point, identity = stored.points[0], stored.run.streams[0].info.identity
    is_search = runner.saved is not None and runner.saved.search is not None
    fitting = []
    for withheld in sorted(readings.every, key=lambda withheld: withheld != preferred):
        try:
            model = readings.model(withheld, point)
            if not is_search and set(model.stream_names(point)) != set(stored.setting):
                continue
            simulator = model(stored.setting, stored.levels)
        except Exception:  # no checkpoint began under a reading that cannot be built
            continue
        if runner.fingerprints.like(identity, simulator) == identity:
            return withheld
        fitting.append(withheld)
    return fitting[0] if fitting else preferred


def with_keywords_settled(model: SweptModel, points: Sequence[Point], runner: Runner) -> SweptModel:
    """The model under the reading that serves. It warns if two readings run and may differ."""
    takers = model.keyword_takers(points[0])
    if not takers:
        return model.knowing_if_it_builds(points[0])
    readings = _Readings(model, points, list(takers))
    unread = {name for name in takers if all(map(ignores_kwargs, takers[name].values()))}
    withheld, ambiguous = frozenset(unread), []
    if len(unread) < len(takers):
        withheld |= readings.first_that_runs()
    for name in [name for name in takers if name not in withheld]:
        without = withheld | {name}
        if readings.failures(without) > readings.failures(withheld):
            continue
        if not readings.draw_alike(withheld, without):
            ambiguous.append(name)
            continue
        # Code that spells the name out may read it in a branch that so few draws never took.
        seen = survey(list(takers[name].values()))
        if name not in seen.texts | seen.names:
            withheld = without

    if runner.saved is not None and set(runner.saved.points[0]) == set(points[0]):
        withheld = _as_stored(readings, withheld, runner.saved.members[0], runner)
    for name in ambiguous:
        if name not in withheld:
            runner.caution(_BOTH_READINGS.format(name=name, taker=next(iter(takers[name]))))
    return readings.model(withheld, points[0])
