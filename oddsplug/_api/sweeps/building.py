"""Building the simulator at each point, and handing its run to the runner."""

from __future__ import annotations

from collections.abc import Sequence

from oddsplug._api.sweeps.keywords import with_keywords_assigned
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.shared_inputs import with_inputs_assigned
from oddsplug._api.sweeps.sharing import SharingCheck
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import Run, RunAtPoint
from oddsplug._engine.runner import Runner
from oddsplug._engine.workers.copies import Blueprint, Ready
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.waiting import WaitingModel
from oddsplug._strategies.base import BaseStrategy
from oddsplug._util.notes import Severity
from oddsplug._util.points import Point, points_at
from oddsplug._util.warnings import OddsplugWarning, PendingWarning, pending

_RANDOM_BUILD = (
    "Two calls of the function built different simulators, and each worker builds its own, so the "
    "draws may mix several models. Seed whatever is random in the building."
)


class PointBuilder:
    """Build points within `sharing.watching()`, which raises if one changes another."""

    def __init__(self, model: SweptModel, runner: Runner, points: Sequence[Point]) -> None:
        """`points` are some that will be run, at which to learn how the model takes its values."""
        model = with_keywords_assigned(model, points, runner)
        model.check_all_are_taken(points[0])
        self.model = with_inputs_assigned(model, points, runner)
        for remark in self.model.remarks(points[0]):
            runner.remark(remark)
            if remark.severity is Severity.CAUTION:
                runner.warn([pending(remark)])
        self.sharing = SharingCheck(self.model, runner)
        self._runner, self._is_first = runner, True

    def _simulator(self, setting: Point, levels: tuple[Point, ...]) -> Simulator:
        simulator = self.model.simulator(setting, levels)
        if self._is_first and self.model.builds and self._runner.settings.asks_for_workers:
            again, fingerprints = self.model.simulator(setting, levels), Fingerprints(whole=False)
            if fingerprints.of(again) != fingerprints.of(simulator):
                self._runner.warn([PendingWarning("build", _RANDOM_BUILD, OddsplugWarning)])
        self._is_first = False
        return simulator

    def _blueprint(
        self, simulator: Simulator, setting: Point, levels: tuple[Point, ...]
    ) -> Blueprint:
        """A worker gets an adapter's simulator as it is, and need not prepare it again."""
        is_adapted = isinstance(self.model.function, WaitingModel | Simulator)
        return Blueprint(Ready(simulator) if is_adapted else self.model, setting, levels)

    def start(
        self, setting: Point, levels: tuple[Point, ...], strategies: tuple[BaseStrategy, ...]
    ) -> ActiveRun:
        with self._runner.at(points_at(setting, levels)):
            simulator = self._simulator(setting, levels)
            blueprint = self._blueprint(simulator, setting, levels)
            active = self._runner.start((simulator,), strategies, blueprint=blueprint)
            self.sharing.add(active)
        return active

    def resume(self, stored: RunAtPoint, run: Run) -> ActiveRun:
        with self._runner.at(stored.points):
            simulator = self._simulator(stored.setting, stored.levels)
            blueprint = self._blueprint(simulator, stored.setting, stored.levels)
            active = self._runner.resume(run, (simulator,), stored, blueprint)
            self.sharing.add(active)
        return active

    def confirm(self, stored: RunAtPoint) -> None:
        """Raise unless the model at a stored point is the one with which its run began."""
        with self._runner.at(stored.points):
            self._runner.confirm(stored, (self._simulator(stored.setting, stored.levels),))
