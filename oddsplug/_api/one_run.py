"""The experiment behind `estimate`, `compare` and `resume`."""

from __future__ import annotations

from collections.abc import Iterator

from oddsplug._api.results import result_of
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import RunAtPoint, risk_ratio_advice
from oddsplug._engine.runner import ONE_RUN, Runner
from oddsplug._engine.sampling.blocks import Comparison
from oddsplug._engine.settings import Settings, checked_batch_size
from oddsplug._results.analysis.estimate import why_undecided
from oddsplug._results.display import messages
from oddsplug._results.result import Result, run_of
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._util.progress import time_left_text
from oddsplug._util.typing import Seed
from oddsplug._util.warnings import PendingWarning, TraceErrorWarning, UnfinishedWarning, pending


class OneRun:
    def __init__(self, runner: Runner, active: ActiveRun) -> None:
        self._runner, self._active = runner, active

    def rounds(self) -> Iterator[list[ActiveRun]]:
        yield [self._active]

    def progress(self) -> tuple[float | None, str]:
        (share, left, text), run = self._active.forecast(), self._active.run
        time_left = time_left_text(None if left is None else left * run.seconds)
        return share, f"{text} in {run.draws_read:,} draws, {time_left}"

    def warnings_so_far(self) -> list[PendingWarning]:
        self._active.check_assumptions()
        return self._active.warnings()

    def way_to_go_on(self) -> str:
        if not self._active.draws_read:
            return ""
        return (
            "oddsplug kept the draws so far in this exception's `partial_result` (at a prompt: "
            "sys.last_value.partial_result). A seeded simulator would meet the same draw again, so "
            "first mend the cause, and leave the earlier draws as they were. Then pass it to "
            "`resume`, or repeat the call."
        )

    def draws_left(self) -> float:
        return self._active.draws_left()

    def cheaper_call(self, draws: int) -> str:
        if self._active.run.compares:
            return f"pass draws={max(draws // 2, 1)}"
        return f"pass the strategy {self._active.affordable(draws)!r}"

    def search_state(self) -> None:
        return None

    def result(self) -> Result:
        return result_of(self._active, self._runner.notes)

    def closing_warnings(self, result: Result) -> list[PendingWarning]:
        run = run_of(result)
        if not run.complete:
            return [PendingWarning("unfinished", messages.unfinished(run), UnfinishedWarning)]
        undecided = why_undecided(run)
        return [PendingWarning("undecided", undecided, TraceErrorWarning)] if undecided else []


def stored_member(runner: Runner, comparison: Comparison | None) -> RunAtPoint | None:
    stored = runner.saved.members[0] if runner.saved else None
    if stored and stored.run.comparison != comparison:
        raise runner.mismatch(f"comparison {stored.run.comparison}, not {comparison}")
    return stored


def one_run(
    simulators: tuple[Simulator, ...],
    strategies: tuple[BaseStrategy, ...],
    comparison: Comparison | None,
    rng: Seed,
    batch_size: object,
    settings: Settings,
    paired: bool = False,
) -> Result:
    """A new run, or the checkpoint's if there is one."""
    with Runner(settings, ONE_RUN, rng, checked_batch_size(batch_size), paired) as runner:
        if stored := stored_member(runner, comparison):
            active = runner.resume(runner.matching(stored, strategies), simulators, stored)
        else:
            active = runner.start(simulators, strategies, comparison)
        if advice := risk_ratio_advice(active.run):
            runner.warn([pending(advice)])
        return runner.run(OneRun(runner, active))
