"""The one driver behind `estimate`, `compare`, `resume`, `sweep` and `solve`.

It alone opens the checkpoint, confirms simulators, shares out the time and the workers, saves, and
gives warnings. An `Experiment` tells it which runs to make.
"""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from time import monotonic
from typing import Any, NamedTuple, Protocol, TypeVar

from oddsplug._engine import targets, trace_limits
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.confirmation import Confirmed, confirmed
from oddsplug._engine.cost import Costed, CostNotice, Work
from oddsplug._engine.files import storage
from oddsplug._engine.lock import sole_use
from oddsplug._engine.run import Run, RunAtPoint, Saved
from oddsplug._engine.sampling.blocks import Comparison
from oddsplug._engine.sampling.failed_draw import pop_failed_call
from oddsplug._engine.sampling.stream import NO_RNG, Stream
from oddsplug._engine.settings import Settings
from oddsplug._engine.workers.copies import Blueprint
from oddsplug._engine.workers.pool import Pool
from oddsplug._simulators.fingerprint.identity import Fingerprints
from oddsplug._simulators.simulator import Simulator, range_of
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.selection import suited_to
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.points import Point, describe_all, gathered, key_of, seed_of
from oddsplug._util.progress import ProgressDisplay
from oddsplug._util.seeds import run_seed
from oddsplug._util.typing import Seed
from oddsplug._util.warnings import OddsplugWarning, PendingWarning, held_back, warn

_Outcome = TypeVar("_Outcome")
_TICK_SECONDS = 0.1
_SHORTEST_TURN_SECONDS = 0.005  # a turn costs about a tenth of a millisecond
# The checks and the checkpoint take this share of the time, but come within these gaps.
_UPKEEP_SHARE = 0.03
_UPKEEP_SECONDS, _LONGEST_UPKEEP_SECONDS = 0.9, 4.0
_PATIENCE_SECONDS = 5.0
_CANNOT_PAIR = (
    "`paired=True` hands out the same random numbers, but the simulator takes no `rng` or `seed`. "
    "Give it such a parameter, and draw from that alone."
)


class Content(NamedTuple):
    """What a checkpoint holds. The runner needs this before it has an `Experiment`."""

    kind: str  # as the file names it
    keeps_finer: bool  # whether a stored run that is finer than was asked for may stand
    advice: str = ""  # for a checkpoint of trials that does not match


ONE_RUN = Content("run", False, " To tighten it, call resume(load(path), simulator, rmse=...).")
MANY_RUNS = Content("sweep", True)


class Experiment(Costed, Protocol[_Outcome]):
    """What differs between a lone run, a sweep and a search."""

    def warnings_so_far(self) -> list[PendingWarning]:
        """What must not wait for the end of the call."""

    def way_to_go_on(self) -> str:
        """How to use the `partial_result` of an exception. Empty if it holds nothing."""

    def rounds(self) -> Iterator[Sequence[ActiveRun]]:
        """The runs to advance together. Each list has ended before the next is asked for."""

    def progress(self) -> tuple[float | None, str]:
        """The share of the work that is done, and a line about it."""

    def search_state(self) -> dict[str, Any] | None:
        """What the checkpoint must hold beside the runs, as JSON values."""

    def result(self) -> _Outcome:
        """What the call returns, from the runs as they stand."""

    def closing_warnings(self, result: _Outcome) -> list[PendingWarning]:
        """Why the result falls short of what was asked, if it does."""


class Runner:
    """A context that holds the checkpoint's lock and the workers, for one call.

    `saved` is what the checkpoint holds, if it exists.
    `halted` is why no run may go on, once there is a reason.
    """

    def __init__(
        self,
        settings: Settings,
        content: Content,
        rng: Seed,
        batch_size: int | None,
        paired: bool = False,
    ) -> None:
        self.settings, self.batch_size, self.paired = settings, batch_size, paired
        self._content, self._rng = content, rng
        self.halted: str | None = None
        self.active_runs: list[ActiveRun] = []
        self._pool, self._display = Pool(settings.executor, settings.cores), ProgressDisplay()
        self._cost = CostNotice(batch_size)
        self.fingerprints = Fingerprints(whole=settings.checkpoint is not None)
        self._points: dict[str, Point] = {}
        self._idle: dict[int, RunAtPoint] = {}  # stored runs that this call has not taken up
        self._from_file: list[Run] = []
        self._held: list[tuple[Point, PendingWarning]] = []
        self._warned: set[str] = set()
        self._remarks: list[Note] = []
        self._has_told_cautions = self._has_told_trace_limit = False
        self._began = self._deadline = self._upkeep_due = self._longest_turn = 0.0

    def __enter__(self) -> Runner:
        path = self.settings.checkpoint
        with contextlib.ExitStack() as opened:
            opened.enter_context(sole_use(path))
            saved = storage.read(path, self._content.kind) if path and path.is_file() else None
            self.saved = saved
            self.seed = saved.seed if saved and self._rng is None else run_seed(self._rng)
            if saved:
                self._idle = {id(member): member for member in saved.members}
                if saved.seed != self.seed:
                    raise self.mismatch(f"seed {saved.seed}, not {self.seed}")
            opened.callback(self._pool.close)
            opened.callback(self._display.close)
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    def mismatch(self, difference: str) -> ValueError:
        members = self.saved.members if self.saved else ()
        has_shares = any(member.run.streams[0].info.limits for member in members)
        return ValueError(
            f"The checkpoint {self.settings.checkpoint} does not match this call: it has "
            f"{difference}. Repeat the call that wrote it, or use another "
            f"path.{'' if has_shares else self._content.advice}"
        )

    # Adding runs

    def start(
        self,
        simulators: tuple[Simulator, ...],
        strategies: tuple[BaseStrategy, ...],
        comparison: Comparison | None = None,
        blueprint: Blueprint | None = None,
    ) -> ActiveRun:
        """Add a new run. In a sweep, `blueprint` says at which point."""
        for simulator in simulators:
            if self.paired and not (simulator.source.seeded or simulator.source.recorded):
                raise ValueError(_CANNOT_PAIR)
            simulator.source.begin_run()
        strategies = suited_to(range_of(simulators[0]), strategies)
        setting, levels = (blueprint.setting, blueprint.levels) if blueprint else ({}, ())
        run = Run(
            seed=seed_of(self.seed, {} if self.paired else setting) if blueprint else self.seed,
            paired=self.paired,
            batch_size=self.batch_size,
            comparison=comparison,
            strategies=strategies,
            counts=tuple(strategy._start(1) for strategy in strategies),
            streams=tuple(
                Stream.start(simulator, self.fingerprints.of(simulator)) for simulator in simulators
            ),
            max_draws=self.settings.max_draws,
        )
        targets.check_budget(run)
        self._warn_if_unseeded(member := RunAtPoint(setting, levels, run))
        return self._add(member, simulators, blueprint)

    def matching(
        self, member: RunAtPoint, strategies: tuple[BaseStrategy, ...], tighten: bool = False
    ) -> Run:
        """A stored run under this call's strategies, or an error that says how they differ."""
        run = member.run
        if run.batch_size != self.batch_size:
            raise self.mismatch(f"batch_size {run.batch_size}, not {self.batch_size}")
        if run.paired != self.paired:
            raise self.mismatch(f"paired={run.paired}, not {self.paired}")
        strategies = suited_to(run.streams[0].info.limits, strategies)
        continued = targets.continued(run, strategies, tighten, self._content.keeps_finer)
        if continued is None:
            had, wanted = list(run.strategies), list(strategies)
            alike = len(had) == len(wanted) and all(map(BaseStrategy._is_same_as, wanted, had))
            unlike = "which stop elsewhere than" if alike else "not"
            raise self.mismatch(f"strategies {had}, {unlike} {wanted}")
        return continued

    def confirm(
        self, member: RunAtPoint, simulators: tuple[Simulator, ...], stored: bool = True
    ) -> Confirmed:
        """Raise unless the simulators are those with which the run began. See `confirmed`."""
        path = self.settings.checkpoint if stored else None
        checked = confirmed(member.run, simulators, path, self.fingerprints)
        self.warn(checked.cautions, member.points)
        return checked

    def resume(
        self,
        run: Run,
        simulators: tuple[Simulator, ...],
        stored: RunAtPoint | None,
        blueprint: Blueprint | None = None,
    ) -> ActiveRun:
        """Add a run that has begun. `stored` is the checkpoint's member, if it came from there."""
        member = (stored or RunAtPoint({}, (), run))._replace(run=run)
        checked = self.confirm(member, simulators, stored is not None)
        run = replace(checked.run, max_draws=self.settings.max_draws)
        targets.check_sources(run)
        if stored is None:
            self._idle.clear()  # a run that was passed in takes the place of the file's
        else:
            self._idle.pop(id(stored))
            self._from_file.append(run)
            self._warn_if_unseeded(member)
        active = self._add(member._replace(run=run), checked.simulators, blueprint)
        if checked.model_may_differ:
            active.follow_changed_model()
        return active

    def _add(
        self, member: RunAtPoint, simulators: tuple[Simulator, ...], blueprint: Blueprint | None
    ) -> ActiveRun:
        self.active_runs.append(ActiveRun(member, simulators, self._pool, blueprint))
        return self.active_runs[-1]

    def _warn_if_unseeded(self, member: RunAtPoint) -> None:
        on_workers = self.settings.asks_for_workers
        unseeded = not all(stream.info.reproducible for stream in member.run.streams)
        if unseeded and (on_workers or self._rng is not None):
            text = NO_RNG
            if on_workers:
                text += " Workers may also share copies of a global generator and repeat its draws."
            self.warn([PendingWarning("no rng", text, OddsplugWarning)], member.points)

    def list_points(self, points: Iterable[Point]) -> None:
        """These come first in the checkpoint, which also keeps any others that it had."""
        self._points = {key_of(point): point for point in points}
        for point in self.saved.points if self.saved else ():
            self._points.setdefault(key_of(point), point)

    # Running

    def run(self, experiment: Experiment[_Outcome]) -> _Outcome:
        """Run to the end, or to the first reason to stop. An exception carries the draws so far."""
        if self.settings.progressbar and (origin := self._origin()):
            self._display.log(origin)
        # `max_time` leaves out the checks of a checkpoint, or a short call would never get on.
        self._began = monotonic()
        self._deadline = self._began + (self.settings.max_time or math.inf)
        try:
            self._run_rounds(experiment)
            result = self._concluded(experiment)
            self._give_warnings(experiment.closing_warnings(result))
        except BaseException as error:  # which may be a warning that the user has made an error
            if self._upkeep_due:
                for active in self.active_runs:
                    active.traces.deadline = 0  # the error may have come from a further trial
                vars(error)["partial_result"] = self._concluded(experiment)
                self._explain(error, experiment)
            raise
        return result

    def _explain(self, error: BaseException, experiment: Experiment[Any]) -> None:
        failed_call, way = pop_failed_call(error), experiment.way_to_go_on()
        if way:
            error.add_note(f"{failed_call}\n{way}".lstrip())
        elif failed_call and self.settings.progressbar:
            # Tests match the whole text of an error at the first call, and pytest adds its notes.
            self._display.log(failed_call)

    def _run_rounds(self, experiment: Experiment[Any]) -> None:
        reason = "error"
        try:
            for active_runs in experiment.rounds():
                for active in active_runs:
                    active.traces.deadline = self._deadline
                if not self._upkeep_due:
                    if any(active.stop is None for active in active_runs):
                        self._write(experiment)  # a path that cannot be written shows at once
                    self._upkeep_due = monotonic() + _UPKEEP_SECONDS
                self._take_turns(active_runs, experiment)
                if self.halted:
                    break
            reason = self.halted or "max_draws"
        except KeyboardInterrupt:
            if not self.active_runs:
                raise
            reason = self.halted = "interrupt"
        finally:
            for active in self.active_runs:
                active.halt(reason)

    def _take_turns(self, active_runs: Sequence[ActiveRun], experiment: Experiment[Any]) -> None:
        """Step the runs in turn until each has ended, or time is up."""
        ready = deque(active for active in active_runs if active.stop is None)
        waiting: dict[object, ActiveRun] = {}  # for a worker
        while ready or waiting:
            if (now := monotonic()) >= self._deadline:
                for active in *ready, *waiting.values():
                    with _naming(active.points):
                        active.raise_pending()
                self.halted = "max_time"
                return
            if self.settings.progressbar and self._display.is_due:
                self._display.show(*experiment.progress())
            if now >= self._cost.due:
                self._tell_cost(experiment, now)
            if now >= self._upkeep_due:
                self._upkeep(experiment)
            patience = 0 if ready else min(_TICK_SECONDS, self._deadline - now)
            replied = (owner for owner in self._pool.replies(patience) if owner in waiting)
            ready.extend(waiting.pop(owner) for owner in replied)
            if ready:
                self._pool.sharers = len(ready) + len(waiting)
                active = ready.popleft()
                can_go_on = self._give_turn(active)
                if active.stop is None and can_go_on:
                    ready.append(active)
                elif active.stop is None:
                    waiting[active] = active

    def _give_turn(self, active: ActiveRun) -> bool:
        """Advance one run. Among many, a first turn is one batch, so all soon have an interval."""
        turn = max(_TICK_SECONDS / self._pool.sharers, _SHORTEST_TURN_SECONDS)
        turn = turn if active.draws_read or self._pool.sharers == 1 else 0
        began = monotonic()
        with _naming(active.points):
            can_go_on = active.step(min(began + turn, self._deadline))
        if not all(simulator.source.stepwise for simulator in active.simulators):
            self._longest_turn = max(self._longest_turn, monotonic() - began)
        return can_go_on

    # Checking and saving

    def _upkeep(self, experiment: Experiment[Any]) -> None:
        """Check the draws so far and save them. The longer that takes, the later it comes again."""
        began = monotonic()
        if self.settings.checkpoint is not None:
            for active in self.active_runs:
                active.check_assumptions()
            self._save(experiment)
        self.warn(experiment.warnings_so_far())
        self._tell_trace_limit()
        if began - self._began > _PATIENCE_SECONDS:
            self._tell_cautions()
        gap = max(_UPKEEP_SECONDS, (monotonic() - began) / _UPKEEP_SHARE)
        self._upkeep_due = monotonic() + min(gap, _LONGEST_UPKEEP_SECONDS)

    def _concluded(self, experiment: Experiment[_Outcome]) -> _Outcome:
        for active in self.active_runs:
            active.check_assumptions(ended=True)
        try:
            for active in self.active_runs:
                active.conclude(self.fingerprints)
        finally:
            self._save(experiment)
        return experiment.result()

    def _write(self, experiment: Experiment[Any]) -> None:
        if (path := self.settings.checkpoint) is not None:
            members = [active.member for active in self.active_runs]
            members += self._idle.values()
            points = list(self._points.values())
            storage.write(
                Saved(self.seed, points, members, experiment.search_state(), self.notes), path
            )

    def _save(self, experiment: Experiment[Any]) -> None:
        try:
            self._write(experiment)
        except OSError as error:  # a full disk must not cost the draws that are still in memory
            text = f"The checkpoint is out of date; keep the result with `save`. {error}"
            self.warn([PendingWarning("checkpoint", text, OddsplugWarning)])

    # Notes and warnings

    def _tell_cost(self, experiment: Experiment[Any], now: float) -> None:
        """Print the notice of cost. It is not a warning, as a program may make those errors."""
        self._cost.due = now + _TICK_SECONDS
        draws = sum(active.draws_read for active in self.active_runs)
        batches = sum(active.batches_read for active in self.active_runs)
        if notice := self._cost.look(experiment, Work(now, draws, batches), self._deadline):
            self._display.log(notice)

    def _tell_cautions(self) -> None:
        """Print why a long run may be waiting in vain. It becomes a warning only at the end."""
        cautions = (text for active in self.active_runs for text in active.unmet_comparisons)
        if not self._has_told_cautions and (text := next(cautions, None)):
            self._has_told_cautions = True
            self._display.log(text)

    def _tell_trace_limit(self) -> None:
        """Print it once. It is not a warning, as a rare event may yet come and the run end well."""
        for active in self.active_runs:
            if self._has_told_trace_limit or active.stop or not any(active.traces.simulators):
                continue
            if text := trace_limits.notice_of_limit(active.run):
                where = f"At {describe_all(active.points)}: " if active.points[0] else ""
                self._has_told_trace_limit = True
                self._display.log(where + text)

    def _origin(self) -> str:
        path, draws = self.settings.checkpoint, sum(run.draws_read for run in self._from_file)
        if path is None or not draws:
            return ""
        finished = not self._points and self._from_file[0].complete
        what = "This finished result" if finished else f"The first {draws:,} draws"
        return f"{what} came from the checkpoint {path.name}."

    @property
    def notes(self) -> tuple[Note, ...]:
        """The notes about this call. A later call on its checkpoint makes its own."""
        origin = Note("checkpoint", Severity.DETAIL, self._origin())
        one_core = Note("one core", Severity.NOTE, self._pool.note)
        turns = Note("shared object", Severity.NOTE, self._pool.note_on_shared_object)
        return tuple(filter(None, [*self._remarks, origin, one_core, turns]))

    def remark(self, text: str) -> None:
        """Add a note about the whole call."""
        self._remarks.append(as_note(text))

    def warn(self, pending: Iterable[PendingWarning], points: Sequence[Point] = ({},)) -> None:
        """Give each kind of warning once: now, or at the end if it is about points of a sweep."""
        for warning in pending:
            if points[0]:
                self._held += [(point, warning) for point in points]
            elif warning.kind not in self._warned:
                self._warned.add(warning.kind)
                warn(warning.text, warning.category)

    @contextlib.contextmanager
    def at(self, points: Sequence[Point]) -> Iterator[None]:
        """A context in which errors name these points, and our warnings are held until the end."""
        with _naming(points), held_back() as held:
            yield
        self.warn(held, points)

    def _give_warnings(self, closing: list[PendingWarning]) -> None:
        for active in self.active_runs:
            self.warn(active.warnings(), active.points)
        points = sum(len(active.points) for active in self.active_runs)
        self.warn([*gathered(self._held, points), *self._about_speed(), *closing])

    def _about_speed(self) -> Iterator[PendingWarning]:
        """What made the call slower than it was meant to be."""
        seconds, allowed = monotonic() - self._began, self.settings.max_time or math.inf
        overrun = min(self._longest_turn, seconds - allowed) > max(allowed / 2, 0.5)
        if overrun and self.batch_size != 1:
            text = (
                f"The run took {seconds:.3g} s for max_time={allowed:g}, as a vectorised simulator "
                "cannot be stopped within a batch. For slow draws, use a small `batch_size`."
            )
            yield PendingWarning("overrun", text, OddsplugWarning)
        if (why := self._pool.why_threads_took_turns) and seconds > 1:
            text = (
                "The threads took turns, as the simulator cannot be copied for each of them "
                f"({why}). Make what cannot be copied inside the simulator."
            )
            yield PendingWarning("turns", text, OddsplugWarning)


@contextlib.contextmanager
def _naming(points: Sequence[Point]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if points[0]:
            error.add_note(f"This was at {describe_all(points)}.")
        raise
