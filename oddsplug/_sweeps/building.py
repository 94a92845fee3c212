"""Building the simulator at each point, and handing its run to the runner."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from time import monotonic

import numpy as np

from oddsplug._checks import LARGEST_COUNT
from oddsplug._identity.identity import Hasher, sharing, values_by_name
from oddsplug._points import Point, points_at
from oddsplug._results.run import Member, Run
from oddsplug._running.runner import Runner
from oddsplug._running.sampler import Sampler
from oddsplug._sampling.batch import Request, fetch
from oddsplug._sampling.schedule import Cursor, Schedule, schedule_for
from oddsplug._sampling.stream import checksum
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._sweeps.model import SweptModel
from oddsplug._warnings import OddsplugWarning, PendingWarning, warn
from oddsplug._workers.copies import Blueprint

_RANDOM_BUILD = (
    "Two calls of the function built different simulators, and each worker builds its own, so the "
    "draws may mix several models. Seed whatever is random in the building."
)
_MOST_COMPARED_POINTS = 50
_PROBE_SECONDS, _MOST_PROBED_BATCHES = 0.2, 16


def _probe(simulator: Simulator, batches: int | None = None) -> list[object]:
    """What a few batches give from a fixed seed: so many, or a fraction of a second's."""
    found: list[object] = []
    stop, cap, draw_bytes = monotonic() + _PROBE_SECONDS, 2, None
    while len(found) < (batches or _MOST_PROBED_BATCHES) and (batches or monotonic() < stop):
        request = Request(0, 0, Schedule(cap), LARGEST_COUNT, sketch=True)
        batch, error = fetch(simulator, request, Cursor(len(found), start=10**12), math.inf)
        if error is not None:
            raise error
        assert batch is not None
        found.append((checksum(batch.block), np.asarray(batch.sketch, float).tobytes()))
        draw_bytes = draw_bytes or batch.draw_bytes
        cap = min(2 * cap, schedule_for(simulator, draw_bytes).cap)
    return found


def _last_name(path: str) -> str:
    """The end of a path, from its last variable on. A space comes before each variable's name."""
    return re.split(r" (?=[^]]*(?:\[|$))", path)[-1]


class PointBuilder:
    def __init__(self, model: SweptModel, runner: Runner, point: Point) -> None:
        """`point` is any that will be run, at which to learn how the model takes its values."""
        with runner.at([point]):
            self.model = model.probed(point)
        self._runner, self._hasher = runner, Hasher()
        self._is_first, self._may_share = True, self.model.builds
        self._identities: dict[Sampler, str] = {}

    def _simulator(self, setting: Point, levels: tuple[Point, ...]) -> Simulator:
        first, self._is_first = self._is_first, False
        simulator = self.model.simulator(setting, levels)
        rebuilt = first and self.model.builds and self._runner.settings.asks_for_workers
        if rebuilt and self.model.simulator(setting, levels).identity() != simulator.identity():
            self._runner.warn([PendingWarning("build", _RANDOM_BUILD, OddsplugWarning)])
        return simulator

    def _hashing(self) -> contextlib.AbstractContextManager[None]:
        """Points that fill in one function share its data, which need then be read only once."""
        return contextlib.nullcontext() if self.model.builds else sharing(self._hasher)

    def start(
        self, setting: Point, levels: tuple[Point, ...], strategies: tuple[BaseStrategy, ...]
    ) -> Sampler:
        with self._runner.at(points_at(setting, levels)):
            simulator = self._simulator(setting, levels)
            blueprint = Blueprint(self.model, setting, levels)
            with self._hashing():
                sampler = self._runner.start((simulator,), strategies, blueprint=blueprint)
        self._identities[sampler] = sampler.run.streams[0].info.identity
        return sampler

    def resume(self, stored: Member, run: Run) -> Sampler:
        with self._runner.at(stored.points):
            simulator = self._simulator(stored.setting, stored.levels)
            blueprint = Blueprint(self.model, stored.setting, stored.levels)
            with self._hashing():
                sampler = self._runner.resume(run, (simulator,), stored, blueprint)
        self._identities[sampler] = sampler.run.streams[0].info.identity
        return sampler

    def confirm(self, stored: Member) -> None:
        """Raise unless the model at a stored point is the one with which its run began."""
        with self._runner.at(stored.points):
            simulator = self._simulator(stored.setting, stored.levels)
            with self._hashing():
                self._runner.confirm(stored, (simulator,))

    @contextlib.contextmanager
    def keeping_points_apart(self) -> Iterator[None]:
        """Raise if a build within this changes the model of a point that was built before it."""
        if not self._may_share:
            yield
            return
        with sharing(Hasher()):  # running may have changed them too, which is no fault of a build
            self._identities = {each: each.simulators[0].identity() for each in self._identities}
        environment = dict(os.environ)
        yield
        samplers = [each for each in self._identities if not each.simulators[0].source.recorded]
        with sharing(Hasher()):
            changed = (s for s in samplers if s.simulators[0].identity() != self._identities[s])
            suspect = next(changed, samplers[0] if samplers and os.environ != environment else None)
        if suspect is not None and len(samplers) > 1:
            self._may_share = False  # one look is enough, as it builds every point again
            with self._runner.at(suspect.points):
                self._examine(suspect, [each for each in samplers if each is not suspect])

    def _examine(self, suspect: Sampler, others: list[Sampler]) -> None:
        """The change may be harmless, as to a cache or a count of calls, so it is made again."""
        simulator = self.model(suspect.setting, suspect.levels)
        first = values_by_name(simulator._definition)
        self.model(suspect.setting, suspect.levels)
        drawn = _probe(simulator) if simulator.source.seeded else []
        repeats = bool(drawn) and _probe(simulator, len(drawn)) == drawn
        before = values_by_name(simulator._definition)
        steady = [name for name in before if first.get(name) == before[name]]
        overwritten: set[str] = set()
        for other in others:
            self.model(other.setting, other.levels)
            if other is others[-1] or len(others) <= _MOST_COMPARED_POINTS:
                after = values_by_name(simulator._definition)
                overwritten |= {name for name in steady if after.get(name) != before[name]}
        names = ", ".join(sorted({f"`{_last_name(name)}`" for name in overwritten})[:3])
        shared = f"The points share {names or 'a value'}, which each call of the function changes"
        fix = (
            "Give each point its own, as with dict(config, mu=mu) or copy.deepcopy(model), or "
            "make the object inside the function."
        )
        if _probe(simulator, len(drawn)) != drawn if repeats else overwritten:
            raise ValueError(f"{shared}, so all would get the last point's model. {fix}")
        if overwritten:
            warn(f"{shared}. If the draws depend on it, all have the last point's model. {fix}")
