"""Checks that a stored run and the call that would continue it belong together."""

from __future__ import annotations

import dataclasses
import itertools
from pathlib import Path

from oddsplug._results.run import Run
from oddsplug._results.stored_strategy import ForeignStrategy, describe_strategy
from oddsplug._running.replay import Replay, replay
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.leg_procedure import LegProcedure
from oddsplug._warnings import warn

_CONVINCING_SURPRISES = 5
_DOUBT = (
    "The simulator's code or values differ from those that the run began with, or may do, and "
    "a replay cannot confirm that the model is the same. If it has changed, the result is the old "
    "model's or mixes two models: start a new run."
)
_PROVED = (
    "The simulator's code or values changed during the run, but it gives every draw as counted."
)
_NOT_REPLAYED = (
    "The simulator's draws do not repeat, so only its code and values were checked against the "
    "checkpoint."
)


class _Check:
    """Neither the fingerprint nor a replay is proof alone, so either one may raise the doubt."""

    def __init__(self, run: Run, index: int, simulator: Simulator, checkpoint: Path | None) -> None:
        self._run, self._index, self._checkpoint = run, index, checkpoint
        self._info, self._identity = run.streams[index].info, simulator.identity()
        self._same = self._identity == self._info.identity
        self._comparable = ":" in self._info.identity  # version 1 had another kind of digest
        self._whose = "this run" if checkpoint is None else f"the checkpoint {checkpoint}"
        self.simulator = simulator

    def _replay(self, simulator: Simulator, doubted: bool) -> Replay:
        effort = "doubted" if self._checkpoint and self._comparable else "whole if cheap"
        effort = "whole" if self._info.recorded else effort if doubted else "routine"
        return replay(self._run, self._index, simulator, effort)

    def _matching_replay(self) -> Replay | None:
        """None if the simulator turns out not to repeat even its own draws."""
        first = None
        for form in itertools.chain([self.simulator], self.simulator.earlier()):
            found = self._replay(form, doubted=not self._same)
            if found.matches and self._same and not found.same_raw_draws:
                found = self._replay(form, doubted=True)
            if found.matches:
                self.simulator = form
                return found
            first = first or found
        fix = "Pass the simulator, `event` and `given` that the run began with, or start anew."
        if self._info.recorded:
            fix = "Pass the whole record: the outcomes read so far, followed by the new ones."
        elif self._same or not self._comparable:
            again = self._replay(self.simulator, doubted=not self._same)
            if first != again:
                return None
        raise ValueError(
            f"The simulator does not match {self._whose}: it gives other outcomes for draws that "
            f"were already counted. {fix}"
        )

    def _unreplayed(self) -> str:
        if self._same:
            return _NOT_REPLAYED if self._checkpoint else ""
        if self._checkpoint is not None and self._comparable:
            raise ValueError(
                f"The simulator's code or values do not match those of {self._whose}, and it takes "
                "no `rng`, so its draws cannot be compared. If it is the same model, continue with "
                "resume(load(path), simulator). Otherwise use another path."
            )
        return _DOUBT

    def _note(self) -> str:
        if self._same and not self.simulator.source.rewinds:
            return ""  # the very iterator that the run was reading
        found = self._matching_replay() if self._info.reproducible else None
        if found is None:
            return self._unreplayed()
        if self._info.recorded or (self._same and found.same_raw_draws):
            return ""
        convincing = found.surprises >= _CONVINCING_SURPRISES
        if not self._comparable:
            return "" if found.whole or convincing else _DOUBT
        return _PROVED if found.whole and convincing and self._checkpoint is None else _DOUBT

    def stream(self) -> Stream:
        stream = self._run.streams[self._index]
        if not stream.cursor.position:
            return Stream.start(self.simulator)
        note = self._note()
        if note == _DOUBT:
            warn(self._run.whose(self._index) + note)
        notes = tuple(dict.fromkeys(filter(None, [*self._info.notes, note])))
        return stream._replace(info=self._info._replace(identity=self._identity, notes=notes))


def confirmed(
    run: Run, simulators: tuple[Simulator, ...], checkpoint: Path | None
) -> tuple[Run, tuple[Simulator, ...]]:
    """The run, if these simulators are its own, and the forms of them that began it."""
    checks = [_Check(run, *pair, checkpoint) for pair in enumerate(simulators)]
    run = dataclasses.replace(run, streams=tuple(check.stream() for check in checks))
    return run, tuple(check.simulator for check in checks)


def _can_grow_into(stored: object, wanted: object) -> bool:
    if isinstance(stored, Guaranteed) and isinstance(wanted, Guaranteed):
        return type(stored) is type(wanted) and stored.r <= wanted.r
    return False


def matched(stored: Run, wanted: Run, path: Path, may_tighten: bool) -> Run:
    """The checkpoint's run under the wanted strategies, or an error that names the difference."""
    had, wants = ([p.strategy for p in run.procedures] for run in (stored, wanted))
    same_strategies = len(had) == len(wants) and all(
        describe_strategy(old) == describe_strategy(new)
        or (may_tighten and _can_grow_into(old, new))
        for old, new in zip(had, wants, strict=True)
    )
    differences: dict[str, tuple[object, object]] = {
        "seed": (stored.seed, wanted.seed),
        "batch_size": (stored.batch_size, wanted.batch_size),
        "comparison": (stored.comparison, wanted.comparison),
    }
    differences = {name: pair for name, pair in differences.items() if pair[0] != pair[1]}
    if not same_strategies:
        differences["strategies"] = (had, wants)
    for name, (old, new) in differences.items():
        raise ValueError(
            f"The checkpoint {path} does not match this call: it has {name} {old}, not {new}. "
            "Repeat the call that wrote it, or use another path. To tighten it, call "
            "resume(load(path), simulator, rmse=...)."
        )
    return dataclasses.replace(stored, procedures=wanted.procedures)


def tightened(run: Run, rmse: float) -> Run:
    """The run with each guaranteed strategy at least as accurate as `rmse`."""
    procedures, reachable = [], False
    for procedure in run.procedures:
        if isinstance(procedure, LegProcedure):
            finer = type(procedure.strategy)(rmse=rmse)
            if finer.r >= procedure.strategy.r:
                procedure, reachable = LegProcedure(finer), True
        procedures.append(procedure)
    if not reachable:
        raise ValueError(
            f"rmse={rmse!r} tightens none of {[p.strategy for p in run.procedures]}. A run can "
            "only get more accurate, and only in its guaranteed strategies. Give a smaller "
            "`rmse`, or none."
        )
    return dataclasses.replace(run, procedures=tuple(procedures))


def check_strategies_at_hand(run: Run) -> None:
    for procedure, counts in zip(run.procedures, run.counts, strict=True):
        if isinstance(procedure.strategy, ForeignStrategy) and not procedure.complete(counts).all():
            raise ValueError(
                f"The code of your strategy {procedure.name!r} is not stored in a file. Continue "
                "with estimate(simulator, strategies, checkpoint=path), which supplies it."
            )
