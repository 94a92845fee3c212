"""A sitting of one run, from its arguments to its result."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator

from oddsplug import _checks
from oddsplug._results import messages, storage
from oddsplug._results.result import Result
from oddsplug._results.run import Run
from oddsplug._running import continuity, targets
from oddsplug._running.progress import time_left_text
from oddsplug._running.session import Session
from oddsplug._running.settings import Settings
from oddsplug._running.sitting import Sitting
from oddsplug._sampling.blocks import Comparison
from oddsplug._sampling.seeds import run_seed
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._typing import Seed
from oddsplug._warnings import OddsplugWarning, Remark, TraceErrorWarning, UnfinishedWarning


def checked_batch_size(batch_size: object) -> int | None:
    return None if batch_size is None else _checks.whole_number("batch_size", batch_size)


def new_run(
    simulators: tuple[Simulator, ...],
    strategies: tuple[BaseStrategy, ...],
    seed: int,
    batch_size: int | None,
    max_draws: int,
    comparison: Comparison | None = None,
) -> Run:
    counts = tuple(strategy._start(1) for strategy in strategies)
    streams = tuple(map(Stream.start, simulators))
    return Run(seed, batch_size, comparison, strategies, counts, streams, max_draws)


def stored_run(settings: Settings) -> Run | None:
    path = settings.checkpoint
    return storage.read(path) if path is not None and path.is_file() else None


def seeding_remarks(run: Run, settings: Settings, seeded: bool) -> list[Remark]:
    if all(stream.info.reproducible for stream in run.streams):
        return []
    on_workers = f" {messages.NO_RNG_ON_WORKERS}" * settings.asks_for_workers
    remark = Remark("no rng", messages.NO_RNG + on_workers, OddsplugWarning)
    return [remark] if on_workers or seeded else []


def ending_remarks(result: Result) -> list[Remark]:
    if not result.complete:
        run = result._totals.measured_run() if result._run.stop == "hopeless" else result._run
        return [Remark("unfinished", messages.unfinished(run), UnfinishedWarning)]
    undecided = result._why_undecided()
    return [Remark("undecided", undecided, TraceErrorWarning)] if undecided else []


def attach(error: BaseException, partial: object, note: str | None) -> None:
    vars(error)["partial_result"] = partial
    if note:
        error.add_note(note)


@dataclasses.dataclass
class _Overseer:
    sitting: Sitting
    session: Session

    def progress(self) -> tuple[float | None, str]:
        (share, left, text), run = self.session.outlook(), self.session.snapshot()
        time_left = time_left_text(None if left is None else left * run.seconds)
        return share, f"{text} in {run.draws_read:,} draws, {time_left}"

    def upkeep(self) -> None:
        self.session.check_assumptions()
        self.save()
        self.sitting.warn_once(self.session.doubts())

    def save(self) -> None:
        if (path := self.sitting.settings.checkpoint) is not None:
            self.sitting.save(lambda: storage.write(self.session.snapshot(), path))

    @contextlib.contextmanager
    def losing_nothing(self) -> Iterator[None]:
        """An exception carries the run so far. So does a warning that the user has made one."""
        try:
            yield
        except BaseException as error:
            result = self.session.result()
            attach(error, result, messages.PARTIAL_RESULT if result.draws_simulated else None)
            self.save()
            raise


def finish(
    sitting: Sitting, run: Run, simulators: tuple[Simulator, ...], from_file: bool
) -> Result:
    """Run to the end, or to the first reason to stop."""
    path, remarks = sitting.settings.checkpoint, []
    if from_file and path is not None and run.draws_read:
        what = "This finished result" if run.complete else f"The first {run.draws_read:,} draws"
        remarks.append(f"{what} came from the checkpoint {path.name}.")
        sitting.tell(remarks[0])
    run = dataclasses.replace(run, max_draws=sitting.settings.max_draws)
    session = Session(run, simulators, sitting.pool, tuple(remarks))
    if path is not None and not run.complete:
        storage.write(session.snapshot(), path)
    overseer = _Overseer(sitting, session)
    with overseer.losing_nothing():
        sitting.start_clock()
        sitting.advance([session], overseer)
        result = session.result()
        overseer.save()
        sitting.warn_once(session.doubts() + sitting.remarks(run.batch_size))
        sitting.warn_once(ending_remarks(result))
    return result


def start(
    simulators: tuple[Simulator, ...],
    strategies: tuple[BaseStrategy, ...],
    comparison: Comparison | None,
    rng: Seed,
    batch_size: object,
    settings: Settings,
) -> Result:
    """A new run, or the checkpoint's if there is one."""
    with Sitting(settings) as sitting:
        stored = stored_run(settings)
        if stored is None:
            for simulator in simulators:
                simulator.source.begin_run()
        seed = stored.seed if stored is not None and rng is None else run_seed(rng)
        run = new_run(
            simulators,
            strategies,
            seed,
            checked_batch_size(batch_size),
            settings.max_draws,
            comparison,
        )
        targets.check_budget(run, settings.max_draws)
        if stored is not None and settings.checkpoint is not None:
            run = targets.matched(stored, run, settings.checkpoint, may_tighten=False)
            run, simulators, doubts = continuity.confirmed(run, simulators, settings.checkpoint)
            sitting.warn_once(doubts)
        sitting.warn_once(seeding_remarks(run, settings, rng is not None))
        return finish(sitting, run, simulators, from_file=stored is not None)
