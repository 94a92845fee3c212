"""Building the simulator at each point, and handing its run to the runner."""

from __future__ import annotations

import contextlib

from oddsplug._identity.identity import Hasher, sharing
from oddsplug._points import Point, points_at
from oddsplug._results.run import Member, Run
from oddsplug._running.runner import Runner
from oddsplug._running.sampler import Sampler
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._sweeps.model import SweptModel
from oddsplug._warnings import OddsplugWarning, PendingWarning
from oddsplug._workers.copies import Blueprint

_RANDOM_BUILD = (
    "Two calls of the function built different simulators, and each worker builds its own, so the "
    "draws may mix several models. Seed whatever is random in the building."
)


class PointBuilder:
    def __init__(self, model: SweptModel, runner: Runner) -> None:
        self._model, self._runner = model, runner
        self._probed, self._hasher = False, Hasher()

    def _simulator(self, setting: Point, levels: tuple[Point, ...]) -> Simulator:
        first, self._probed = not self._probed, True
        if first:
            self._model = self._model.probed(setting)
        simulator = self._model.simulator(setting, levels)
        rebuilt = first and self._model.builds and self._runner.settings.asks_for_workers
        if rebuilt and self._model.simulator(setting, levels).identity() != simulator.identity():
            self._runner.warn([PendingWarning("build", _RANDOM_BUILD, OddsplugWarning)])
        return simulator

    def _hashing(self) -> contextlib.AbstractContextManager[None]:
        """Points that fill in one function share its data, which need then be read only once."""
        return contextlib.nullcontext() if self._model.builds else sharing(self._hasher)

    def start(
        self, setting: Point, levels: tuple[Point, ...], strategies: tuple[BaseStrategy, ...]
    ) -> Sampler:
        with self._runner.at(points_at(setting, levels)):
            simulator = self._simulator(setting, levels)
            blueprint = Blueprint(self._model, setting, levels)
            with self._hashing():
                return self._runner.start((simulator,), strategies, blueprint=blueprint)

    def resume(self, stored: Member, run: Run) -> Sampler:
        with self._runner.at(stored.points):
            simulator = self._simulator(stored.setting, stored.levels)
            blueprint = Blueprint(self._model, stored.setting, stored.levels)
            with self._hashing():
                return self._runner.resume(run, (simulator,), stored, blueprint)

    def confirm(self, stored: Member) -> None:
        """Raise unless the model at a stored point is the one with which its run began."""
        with self._runner.at(stored.points):
            simulator = self._simulator(stored.setting, stored.levels)
            with self._hashing():
                self._runner.confirm(stored, (simulator,))
