"""The ordinary runs that a search makes, one at each point that it visits."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

from oddsplug._api.search.search import Search
from oddsplug._api.sweeps.building import PointBuilder
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import Saved
from oddsplug._engine.runner import Runner
from oddsplug._strategies.proportion import Visit
from oddsplug._traces.posterior.pairing import has_posterior
from oddsplug._traces.reading.simulator import TraceSimulator, trace_of
from oddsplug._util.points import Point
from oddsplug._util.warnings import (
    held_back,
)


def _point(name: str, is_whole: bool, x: float) -> Point:
    return {name: int(x) if is_whole else x}


class Points:
    def __init__(self, name: str, search: Search, runner: Runner, model: SweptModel) -> None:
        self.name, self.runner, self._is_whole = name, runner, search.whole
        first, last = search.ends
        examples = first, last, first + (last - first) / math.pi  # seldom a whole number
        self._builder = PointBuilder(model, runner, list(map(self.point, examples)))
        self.runs: dict[float, ActiveRun] = {}

    @property
    def model(self) -> SweptModel:
        return self._builder.model

    @property
    def draws(self) -> int:
        return sum(active.draws_read for active in self.runs.values())

    @property
    def on_trace(self) -> bool:
        return any(active.run.from_trace for active in self.runs.values())

    @property
    def most_visited(self) -> float:
        """The point with the most trials, which lies near the root."""
        return max(sorted(self.runs), key=lambda x: self.runs[x].run.streams[0].trials)

    def point(self, x: float) -> Point:
        return _point(self.name, self._is_whole, x)

    def resume(self, saved: Saved) -> None:
        with self._builder.sharing.watching():
            for member in saved.members:
                x = float(member.setting[self.name])
                self.runs[x] = self._builder.resume(member, member.run)
        self.runner.list_points(saved.points)

    def building(self, places: Sequence[float]) -> contextlib.AbstractContextManager[object]:
        """The block in which to ask for the runs at these places, as some may be new."""
        if all(x in self.runs for x in places):
            return contextlib.nullcontext()
        return self._builder.sharing.watching()

    def run_at(self, x: float, trials: int) -> ActiveRun:
        if x not in self.runs:
            self.runs[x] = self._builder.start(self.point(x), (), (Visit(draws=trials),))
            self.runner.list_points(map(self.point, sorted(self.runs)))
        return self.runs[x]


def simulators_at(
    model: SweptModel, name: str, is_whole: bool, places: list[float]
) -> Iterator[TraceSimulator]:
    """New ones, for the root's posterior: one for each group that can share its draws."""
    points = [_point(name, is_whole, x) for x in places]
    is_shared = not model.stream_names({name: places[0]})
    for group in [points] if is_shared else [[point] for point in points]:
        setting, levels = (group[0], ()) if len(group) == 1 else ({}, group)
        with held_back():  # the search has given its warnings
            simulator = trace_of(model.simulator(setting, levels))
        if simulator is None or not has_posterior([simulator]):
            raise ValueError(
                "`posterior=True` shows how the level varies over the draws of a trace, and "
                "this model has no such spread. Leave it out."
            )
        yield simulator
