"""Checks that a stored run and the call that would continue it belong together."""

from __future__ import annotations

import dataclasses
import itertools
import math
from pathlib import Path

import numpy as np

from oddsplug._results.run import Run
from oddsplug._results.stored_strategy import ForeignStrategy, describe_strategy
from oddsplug._sampling.batch import Request, fetch
from oddsplug._sampling.schedule import schedule_for
from oddsplug._sampling.stream import Stream, checksum
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.block import Block
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.leg_procedure import LegProcedure
from oddsplug._warnings import warn

_CONVINCING_SURPRISES = 5


def _reproduces_replay_check(run: Run, index: int, simulator: Simulator) -> bool:
    stream = run.streams[index]
    assert stream.replay_check is not None
    cursor, parts = stream.replay_check.begin, []
    end = cursor.position + stream.replay_check.draws
    schedule = schedule_for(simulator, stream.info.draw_bytes, run.batch_size, bool(run.comparison))
    request = Request(run.seed, index, schedule, end)
    while cursor.position < end:
        batch, error = fetch(simulator, request, cursor, math.inf)
        if error is not None:
            raise error
        if batch is None or batch.axes != stream.info.axes:
            return False
        parts.append(batch.block)
        cursor = batch.end
    whole = parts[0] if len(parts) == 1 else Block(np.concatenate([part.wins for part in parts]))
    return checksum(whole) == stream.replay_check.checksum


def _checked_stream(run: Run, index: int, simulator: Simulator, checkpoint: Path | None) -> Stream:
    stream = run.streams[index]
    fresh = Stream.start(simulator)
    if stream.replay_check is None:
        return fresh
    if fresh.info.identity == stream.info.identity:
        return stream
    whose = "this run" if checkpoint is None else f"the checkpoint {checkpoint}"
    if not stream.info.reproducible:
        if checkpoint is not None:
            raise ValueError(
                f"The simulator's code or values do not match those of {whose}, and it takes no "
                "`rng`, so its draws cannot be compared. If it is the same model, continue with "
                "resume(load(path), simulator). Otherwise use another path."
            )
    elif not _reproduces_replay_check(run, index, simulator):
        fix = "Pass the simulator, `event` and `given` that the run began with, or start anew."
        if stream.info.recorded:
            fix = "Pass the whole record: the outcomes read so far, followed by the new ones."
        raise ValueError(
            f"The simulator does not match {whose}: it gives other outcomes for draws that were "
            f"already counted. {fix}"
        )
    convincing = stream.info.reproducible and stream.replay_check.surprises >= _CONVINCING_SURPRISES
    if not convincing and not stream.info.recorded:
        warn(
            f"The simulator's code or values differ from those of {whose}, and its draws cannot "
            "confirm that the model is the same. If the model has changed, the result mixes two "
            "models: start a new run."
        )
    return stream._replace(info=stream.info._replace(identity=fresh.info.identity))


def as_begun(run: Run, simulators: tuple[Simulator, ...]) -> tuple[Simulator, ...]:
    """Each simulator, or the earlier form of it that draws as the run did."""

    def form(index: int, simulator: Simulator) -> Simulator:
        if run.streams[index].replay_check is None or simulator.earlier is tuple:
            return simulator
        forms = itertools.chain([simulator], simulator.earlier())
        return next(
            (each for each in forms if _reproduces_replay_check(run, index, each)), simulator
        )

    return tuple(itertools.starmap(form, enumerate(simulators)))


def with_simulators(run: Run, simulators: tuple[Simulator, ...], checkpoint: Path | None) -> Run:
    """The run, once these simulators are found to be its own."""
    streams = tuple(_checked_stream(run, *pair, checkpoint) for pair in enumerate(simulators))
    return dataclasses.replace(run, streams=streams)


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
