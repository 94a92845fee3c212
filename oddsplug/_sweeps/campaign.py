"""Many ordinary runs in one sitting, with one checkpoint. Its caller says where, and how far."""

from __future__ import annotations

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from oddsplug._identity.identity import sharing
from oddsplug._identity.survey import Survey
from oddsplug._points import Point, describe_all, key_of, points_at, seed_of
from oddsplug._results import sweep_file, sweep_messages
from oddsplug._results.result import Result
from oddsplug._results.run import Run
from oddsplug._results.sweep import Sweep
from oddsplug._results.sweep_file import Member, StoredSweep
from oddsplug._running import continuity, single
from oddsplug._running.session import Session
from oddsplug._running.sitting import Sitting
from oddsplug._sampling.seeds import run_seed
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._sweeps.family import Family
from oddsplug._typing import Seed
from oddsplug._warnings import OddsplugWarning, Remark, TraceErrorWarning

_PARTIAL = (
    "oddsplug kept the draws at every point in this exception's `partial_result`. To go on, run "
    "the call again on its `checkpoint`; `partial_result.save(path)` writes one."
)
_RANDOM_BUILD = (
    "Two calls of the function built different simulators, and each worker builds its own, so the "
    "draws may mix several models. Seed whatever is random in the building."
)


@dataclasses.dataclass(eq=False)
class Entry:
    """A member of the sweep. One from the checkpoint has no simulator until it is wanted."""

    setting: Point
    levels: tuple[Point, ...]
    run: Run
    simulator: Simulator | None = None
    session: Session | None = None

    @property
    def member(self) -> Member:
        return Member(
            self.setting, self.levels, self.session.snapshot() if self.session else self.run
        )

    @property
    def points(self) -> list[Point]:
        return points_at(self.setting, self.levels)

    def result(self) -> Result:
        return self.session.result() if self.session else Result(self.run)


class Campaign:
    """`search` is what the caller wants kept in the checkpoint, and is None for a plain sweep."""

    def __init__(
        self,
        family: Family,
        sitting: Sitting,
        rng: Seed,
        batch_size: int | None,
        progress: Callable[[], tuple[float | None, str]],
    ) -> None:
        self._family, self._sitting, self._batch_size = family, sitting, batch_size
        self.progress, self._seeded = progress, rng is not None
        path = sitting.settings.checkpoint
        self.stored = stored = sweep_file.read(path) if path and path.is_file() else None
        self.seed = stored.seed if stored and rng is None else run_seed(rng)
        if stored and stored.seed != self.seed:
            raise self.mismatch(f"seed {stored.seed}, not {self.seed}")
        self.search: dict[str, Any] | None = None
        self.entries = [Entry(*each) for each in stored.members] if stored else []
        self._points = {key_of(point): point for point in stored.points} if stored else {}
        self._located: list[sweep_messages.Located] = []
        self._remarks: tuple[str, ...] = ()
        self._probed, self._survey = False, Survey()

    def mismatch(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._sitting.settings.checkpoint} does not match this call: it has "
            f"{difference}. Repeat the call that wrote it, or use another path."
        )

    def tell_of_checkpoint(self, entries: Sequence[Entry]) -> None:
        path, draws = self._sitting.settings.checkpoint, sum(e.run.draws_read for e in entries)
        if path is not None and draws:
            self._remarks = (f"The first {draws:,} draws came from the checkpoint {path.name}.",)
            self._sitting.tell(self._remarks[0])

    @contextlib.contextmanager
    def _at(self, points: list[Point]) -> Iterator[None]:
        """Errors name these points, and our warnings wait to be given once for the sweep."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", OddsplugWarning)
                yield
        except Exception as error:
            error.add_note(f"This was at {describe_all(points)}.")
            raise
        for each in caught:
            if issubclass(each.category, OddsplugWarning):
                self._note(points, [sweep_messages.as_remark(str(each.message), each.category)])
            else:  # it has passed the user's filters already
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)

    def _note(self, points: list[Point], remarks: Sequence[Remark]) -> None:
        self._located += [(point, remark) for remark in remarks for point in points]

    def _built(self, setting: Point, levels: tuple[Point, ...]) -> Simulator:
        first, self._probed = not self._probed, True
        if first:
            self._family = self._family.probed(setting)
        simulator = self._family.simulator(setting, levels)
        rebuilt = first and self._family.builds and self._sitting.settings.asks_for_workers
        if rebuilt and self._family.simulator(setting, levels).identity() != simulator.identity():
            self._sitting.warn_once([Remark("build", _RANDOM_BUILD, OddsplugWarning)])
        return simulator

    def add(
        self, setting: Point, levels: tuple[Point, ...], strategies: tuple[BaseStrategy, ...]
    ) -> Entry:
        with self._at(points_at(setting, levels)):
            simulator = self._built(setting, levels)
            simulator.source.begin_run()
            seed, budget = seed_of(self.seed, setting), self._sitting.settings.max_draws
            with contextlib.nullcontext() if self._family.builds else sharing(self._survey):
                run = single.new_run((simulator,), strategies, seed, self._batch_size, budget)
        self.entries.append(Entry(setting, levels, run, simulator))
        return self.entries[-1]

    def confirm(self, entry: Entry) -> None:
        """Check that the model is the one with which a stored run began."""
        if entry.simulator is None:
            with self._at(entry.points):
                simulators = (self._built(entry.setting, entry.levels),)
                path = self._sitting.settings.checkpoint
                entry.run, (entry.simulator,), doubts = continuity.confirmed(
                    entry.run, simulators, path
                )
            self._note(entry.points, doubts)

    def aim(self, entry: Entry, strategies: tuple[BaseStrategy, ...], max_draws: int) -> None:
        """Make it ready to go on under these strategies."""
        self.confirm(entry)
        assert entry.simulator is not None
        run = dataclasses.replace(entry.member.run, strategies=strategies, max_draws=max_draws)
        made_by = self._family, Family.key(entry.setting, entry.levels)
        self._note(entry.points, single.seeding_remarks(run, self._sitting.settings, self._seeded))
        with self._at(entry.points):
            pool, meter = self._sitting.pool, entry.session.meter if entry.session else None
            entry.session = Session(run, (entry.simulator,), pool, (), made_by, meter)

    def include(self, points: Sequence[Point]) -> None:
        """These come first in the checkpoint, which also keeps any others that it had."""
        own = {key_of(point): point for point in points}
        self._points = own | {key: each for key, each in self._points.items() if key not in own}

    def write(self) -> None:
        if (path := self._sitting.settings.checkpoint) is not None:
            members = [entry.member for entry in self.entries]
            sweep_file.write(
                StoredSweep(self.seed, list(self._points.values()), members, self.search), path
            )

    def upkeep(self) -> None:
        self._sitting.save(self.write)

    def advance(self, entries: Sequence[Entry]) -> None:
        try:
            self._sitting.advance([each.session for each in entries if each.session], self)
        except Exception as error:
            for entry in entries:
                if entry.session is self._sitting.current:
                    error.add_note(f"This was at {describe_all(entry.points)}.")
            raise

    def sweep(self, points: Sequence[Point], entries: Sequence[Entry]) -> Sweep:
        members = [(each.setting, each.levels, each.result()) for each in entries]
        return Sweep(self.seed, points, members, self._remarks)

    @contextlib.contextmanager
    def losing_nothing(self, partial: Callable[[], object]) -> Iterator[None]:
        """An exception carries the draws so far. So does a warning that the user has made one."""
        try:
            yield
        except BaseException as error:
            if self.entries:
                single.attach(error, partial(), _PARTIAL)
                self.upkeep()
            raise

    def conclude(self, sweep: Sweep, entries: Sequence[Entry]) -> None:
        """Write the checkpoint, and give each warning once."""
        self.upkeep()
        for entry in entries:
            self._note(entry.points, entry.session.doubts() if entry.session else [])
        for point, result in sweep._items():
            if undecided := result._why_undecided():
                self._note([point], [sweep_messages.as_remark(undecided, TraceErrorWarning)])
        self._sitting.warn_once(sweep_messages.gathered(self._located, len(sweep)))
        self._sitting.warn_once(self._sitting.remarks(self._batch_size))
