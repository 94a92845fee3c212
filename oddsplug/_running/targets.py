"""Checks that a stored run can go on under the strategies and settings of a new call."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

from oddsplug._checks import LARGEST_COUNT
from oddsplug._results.run import Run
from oddsplug._results.stored_strategy import ForeignStrategy, describe_strategy
from oddsplug._strategies.guaranteed import Guaranteed, Probability
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.rules import BuiltInRule
from oddsplug._strategies.selection import as_procedure

_LEAST_BOUND_FOR_OWN_RULES = 1e-5


def can_grow_into(stored: object, wanted: object) -> bool:
    if isinstance(stored, Proportion) and isinstance(wanted, Proportion):
        return wanted._covers(stored)
    if isinstance(stored, Guaranteed) and isinstance(wanted, Guaranteed):
        return type(stored) is type(wanted) and stored.r <= wanted.r
    return False


def successor(stored: Procedure, wanted: Procedure, may_tighten: bool) -> Procedure | None:
    """The procedure that goes on from the stored one's counts, if any can."""
    old, new = stored.strategy, wanted.strategy
    if describe_strategy(old) == describe_strategy(new):
        return wanted
    if isinstance(old, Probability) and new == Proportion(r=old.r):
        return stored  # it was the default
    # `resume` takes no tolerance, so a new call is the way to a finer one.
    may_tighten |= isinstance(new, Proportion) and math.isnan(new.rmse_bound)
    return wanted if may_tighten and can_grow_into(old, new) else None


def matched(stored: Run, wanted: Run, path: Path, may_tighten: bool) -> Run:
    """The checkpoint's run under the wanted strategies, or an error that names the difference."""
    had, wants = ([p.strategy for p in run.procedures] for run in (stored, wanted))
    pairs = zip(stored.procedures, wanted.procedures, strict=False)
    procedures = tuple(filter(None, (successor(*pair, may_tighten) for pair in pairs)))
    differences: dict[str, tuple[object, object]] = {
        "seed": (stored.seed, wanted.seed),
        "batch_size": (stored.batch_size, wanted.batch_size),
        "comparison": (stored.comparison, wanted.comparison),
    }
    differences = {name: pair for name, pair in differences.items() if pair[0] != pair[1]}
    if not len(had) == len(wants) == len(procedures):
        differences["strategies"] = (had, wants)
    for name, (old, new) in differences.items():
        raise ValueError(
            f"The checkpoint {path} does not match this call: it has {name} {old}, not {new}. "
            "Repeat the call that wrote it, or use another path. To tighten it, call "
            "resume(load(path), simulator, rmse=...)."
        )
    return dataclasses.replace(stored, procedures=procedures)


def tightened(run: Run, rmse: float) -> Run:
    """The run with each guaranteed strategy at least as accurate as `rmse`."""
    procedures, reachable = [], False
    for procedure in run.procedures:
        old = procedure.strategy
        finer: object = None
        if isinstance(old, Guaranteed):
            finer = type(old)(rmse=rmse)
        elif isinstance(old, Proportion):
            finer = Proportion(rmse=rmse, draws=old.draws if old.r else None)
        if can_grow_into(old, finer):
            procedure, reachable = as_procedure(finer), True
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


def _check_countable(procedure: Procedure, bound: float) -> None:
    """With draws of at most `bound`, p is no larger, and each success takes 1 / bound trials."""
    strategy = procedure.strategy
    if not isinstance(strategy, Guaranteed | BuiltInRule) and bound < _LEAST_BOUND_FOR_OWN_RULES:
        raise ValueError(
            f"A strategy of your own looks at every trial, and with bound={bound:.3g} they are far "
            "too many. Use a built-in strategy."
        )
    successes = 0 if getattr(strategy, "most_draws", None) else getattr(strategy, "r", None) or 0
    if isinstance(strategy, Guaranteed | Proportion) and successes / bound > LARGEST_COUNT:
        raise ValueError(
            f"With bound={bound:.3g}, {strategy!r} needs more trials than the {LARGEST_COUNT:.0e} "
            "that can be counted. Ask for less accuracy. Or divide the draws and the bound by a "
            "constant, and multiply the probability by it."
        )


def check_budget(run: Run, max_draws: int) -> None:
    bounds = [stream.info.bound or 1 for stream in run.streams]
    draws_per_trial = sum(bounds) if run.comparison and run.comparison.of_odds else min(bounds)
    for procedure in run.procedures:
        _check_countable(procedure, max(bounds))
        least = math.ceil(procedure.least_draws * draws_per_trial)
        if least > max_draws:
            instead = f" For a probability from just so many, pass Proportion(draws={max_draws})."
            raise ValueError(
                f"{procedure.strategy!r} needs at least {least:,} draws whatever p is, so it "
                f"cannot fit max_draws={max_draws:,}. Raise `max_draws`, or ask for less accuracy. "
                f"`plan` tells what a budget buys.{'' if run.comparison else instead}"
            )
        strategy = procedure.strategy
        endless = isinstance(strategy, Proportion) and strategy._reads_a_record
        if endless and not run.streams[0].info.recorded:
            raise ValueError(
                "Proportion() reads the whole of a record, but this simulator has no end. Say when "
                "to stop, as in Proportion(draws=1000) or Proportion(atol=0.01)."
            )
