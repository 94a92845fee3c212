"""Checks that a stored run can go on under the strategies and settings of a new call."""

from __future__ import annotations

import dataclasses
from pathlib import Path

from oddsplug._results.run import Run
from oddsplug._results.stored_strategy import ForeignStrategy, describe_strategy
from oddsplug._strategies.guaranteed import Guaranteed
from oddsplug._strategies.leg_procedure import LegProcedure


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


def check_budget(run: Run, max_draws: int) -> None:
    draws_per_trial = 2 if run.comparison and run.comparison.of_odds else 1
    for procedure in run.procedures:
        least = procedure.least_draws * draws_per_trial
        if least > max_draws:
            raise ValueError(
                f"{procedure.strategy!r} needs at least {least:,} draws whatever p is, so it "
                f"cannot fit max_draws={max_draws:,}. Raise `max_draws`, or ask for less accuracy "
                "with a larger `rmse`. `plan` tells what a budget buys."
            )
