"""`sweep`: an ordinary run at each point of a grid."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import Any

from oddsplug._api.results import result_of
from oddsplug._api.sweeps.building import PointBuilder
from oddsplug._api.sweeps.experiment import AtManyPoints
from oddsplug._api.sweeps.idle_inputs import warn_if_it_changes_nothing
from oddsplug._api.sweeps.model import SweptModel
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import RunAtPoint
from oddsplug._engine.runner import MANY_RUNS, Runner
from oddsplug._engine.settings import checked_batch_size, checked_settings
from oddsplug._results.analysis.estimate import why_undecided
from oddsplug._results.display.messages import unfinished_points
from oddsplug._results.result import run_of
from oddsplug._results.sweep import Sweep
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.selection import DEFAULT_RMSE, Strategies, for_a_curve, select
from oddsplug._util import checks
from oddsplug._util.points import Point, gathered, key_of, points_of
from oddsplug._util.typing import AnyExecutor, Condition, Event, Seed
from oddsplug._util.warnings import PendingWarning, TraceErrorWarning, pending

# Batches must not shrink with the number of levels, or a point's draws would depend on the grid.
_BATCH_FOR_LEVELS = 25_000
_PAIRED = (
    "Every point was handed the same random numbers, so the errors may move together. The "
    "intervals are each for one point, and not for a difference between two."
)


def _streams(
    points: Sequence[Point], names: Sequence[str]
) -> list[tuple[Point, tuple[Point, ...]]]:
    """Each value of these parameters, with the values of the rest, which only the event takes."""
    by_setting: dict[str, tuple[Point, list[Point]]] = {}
    for point in points:
        setting = {name: point[name] for name in names}
        level = {name: value for name, value in point.items() if name not in names}
        by_setting.setdefault(key_of(setting), (setting, []))[1].extend([level] if level else [])
    return [(setting, tuple(levels)) for setting, levels in by_setting.values()]


class _Grid(AtManyPoints):
    """The experiment behind `sweep`: a run for each stream, all in one round."""

    def __init__(
        self,
        runner: Runner,
        model: SweptModel,
        points: list[Point],
        strategies: tuple[BaseStrategy, ...],
    ) -> None:
        self._runner, self._points = runner, points
        builder = PointBuilder(model, runner, points)
        names = builder.model.stream_names(points[0])
        if len(names) < len(points[0]):
            runner.batch_size = min(runner.batch_size or _BATCH_FOR_LEVELS, _BATCH_FOR_LEVELS)
        stored, wanted = self._stored_members(), set(map(key_of, points))
        known = {key_of(point) for member in stored for point in member.points}
        fresh = [point for point in points if key_of(point) not in known]
        with builder.sharing.watching():
            for member in stored:
                if not wanted.isdisjoint(map(key_of, member.points)):
                    builder.resume(member, runner.matching(member, strategies, tighten=True))
                elif fresh:  # or the file would hold one curve from two models
                    builder.confirm(member)
            for setting, levels in _streams(fresh, names):
                builder.start(setting, levels, strategies)
        runner.list_points(points)
        if runner.paired:
            runner.remark(_PAIRED)
        for name in builder.model.inputs_of_the_model_alone(points[0]):
            warn_if_it_changes_nothing(name, runner)

    def _stored_members(self) -> list[RunAtPoint]:
        runner, wanted = self._runner, list(self._points[0])
        if runner.saved is None:
            return []
        if runner.saved.search is not None:
            raise runner.mismatch("the search of `solve`")
        if set(names := list(runner.saved.points[0])) != set(wanted):
            raise runner.mismatch(f"the parameters {names}, not {wanted}")
        if any(member.run.batch_size != runner.batch_size for member in runner.saved.members):
            raise runner.mismatch("another `batch_size`, or other parameters for the event")
        return runner.saved.members

    def rounds(self) -> Iterator[list[ActiveRun]]:
        yield self._runner.active_runs

    def progress(self) -> tuple[float, str]:
        active_runs = self._runner.active_runs
        points = sum(len(active.levels) or 1 for active in active_runs)
        done = sum(len(active.levels) or 1 for active in active_runs if active.stop is not None)
        draws = sum(active.draws_read for active in active_runs)
        return done / points, f"{done:,}/{points:,} points done in {draws:,} draws"

    def draws_left(self) -> float:
        return sum(active.draws_left() for active in self._runner.active_runs)

    def cheaper_call(self, draws: int) -> str:
        active_runs = self._runner.active_runs
        return f"pass the strategy {active_runs[0].affordable(max(draws // len(active_runs), 1))!r}"

    def search_state(self) -> None:
        return None

    def result(self) -> Sweep:
        members = [
            (active.setting, active.levels, result_of(active))
            for active in self._runner.active_runs
        ]
        return Sweep(self._runner.seed, self._points, members, self._runner.notes)

    def closing_warnings(self, result: Sweep) -> list[PendingWarning]:
        runs = [(point, run_of(at_point)) for point, at_point in result]
        reasons = [(point, why_undecided(run)) for point, run in runs]
        undecided = [(p, pending(why, TraceErrorWarning)) for p, why in reasons if why]
        return gathered(undecided, len(result)) + unfinished_points(runs)


def sweep(
    simulator: object,
    over: Any,
    strategies: Strategies | None = None,
    *,
    event: Event | None = None,
    given: Condition | None = None,
    paired: bool = False,
    rng: Seed = None,
    max_draws: float | None = 10**9,
    max_time: float | None = None,
    batch_size: int | None = None,
    executor: AnyExecutor | None = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Sweep:
    """Estimate an event's probability or odds at each value of a model's parameters.

    Each point is an ordinary run, with its strategy's guarantee if its draws are i.i.d. and it
    finishes. Intervals hold for each point alone, and not for all at once. Points take turns, so a
    sweep that stops early has an interval at each.

    Parameters
    ----------
    simulator : callable, SciPy distribution, or what an adapter returns
        As for `estimate`, with the swept names among its parameters. For what an adapter returns,
        they set a parameter of its function, a `pm.Data`, an argument of a NumPyro model or a
        column of Bambi's `data`. Or a function of the swept names alone that builds a point's
        simulator and returns it; each worker then builds its own.
    over : dict, DataFrame or list of dicts
        A dict of values gives their full grid, and the others a row for each point. Values are
        numbers or text. There may be up to 10,000 points.
    strategies : strategy or list of strategies, optional
        The default is `Proportion(rtol=0.1, atol=1e-3)`, under which every point ends.
    event, given : callable, optional
        They may take swept names too, after the draws. Points that differ only in what `event`
        takes share their draws, so their errors are correlated. All others are independent.
    paired : bool, default False
        Give every point the same random numbers. Each interval holds as before, but the errors
        move together, so the curve is smoother.
    rng : int or numpy.random.Generator, optional
        A seed gives a point the same estimates whatever the other points or the workers.
    max_draws : int, default 10**9
        The budget of each point.
    max_time : float, optional
        The seconds that the whole sweep may take.
    batch_size, executor, cores : optional
        As for `estimate`.
    checkpoint : path, optional
        One file for all points. A later call may add points, or ask for a finer target.
    progressbar : bool, default True
        As for `estimate`.

    Returns
    -------
    Sweep
        A `Result` for each point.

    Warns
    -----
    UnfinishedWarning, AssumptionWarning
        As for `estimate`. Each comes once, and names its points.

    See Also
    --------
    solve : Find the value at which the probability meets a target.
    plot_sweep : Draw the curves.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> over = {"level": [0, 1, 2]}
    >>> tails = op.sweep(stats.norm(), over, event=lambda x, level: x > level, rng=1)
    >>> low, high = tails.sel(level=2)["probability"].interval(0.999)
    >>> low < 0.02275 < high
    True
    """
    points = points_of(over)
    chosen = select(for_a_curve() if strategies is None else strategies, DEFAULT_RMSE)
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    model, size = SweptModel.of(simulator, event, given), checked_batch_size(batch_size)
    with Runner(settings, MANY_RUNS, rng, size, checks.boolean("paired", paired)) as runner:
        return runner.run(_Grid(runner, model, points, chosen))
