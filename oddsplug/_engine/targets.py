"""Whether a run can reach its strategies' targets, from nothing or from a stored run."""

from __future__ import annotations

import dataclasses
import math

from oddsplug._compat.strategies import was_the_default
from oddsplug._engine.run import Run, risk_ratio_advice
from oddsplug._strategies.base import BaseStrategy


def continued(
    run: Run, wanted: tuple[BaseStrategy, ...], tighten: bool, keep_finer: bool
) -> Run | None:
    """The stored run under the wanted strategies, or None if they cannot go on from its counts.

    `tighten` lets a strategy be finer than the stored one, and `keep_finer` lets it be coarser.
    """
    if len(wanted) != len(run.strategies):
        return None
    strategies, all_counts = [], []
    for new, old, counts in zip(wanted, run.strategies, run.counts, strict=True):
        if (continuing := new._continuing(old, counts, tighten)) is not None:
            strategies.append(continuing)
        elif (keep_finer and old._outlasts(new)) or was_the_default(old, new):
            strategies.append(old)
        else:
            return None
        all_counts.append(strategies[-1]._counts_from(old, counts))
    return dataclasses.replace(run, strategies=tuple(strategies), counts=tuple(all_counts))


def tightened(run: Run, rmse: float) -> Run:
    """The run with each guaranteed strategy at least as accurate as `rmse`."""
    pairs = [(old, old._at_rmse(rmse)) for old in run.strategies]
    if not any(new and new._outlasts(old) for old, new in pairs):
        raise ValueError(
            f"rmse={rmse!r} tightens none of {list(run.strategies)}. A run can only get more "
            "accurate, and only in its guaranteed strategies. Give a smaller `rmse`, or none."
        )
    strategies = tuple(new if new and new._outlasts(old) else old for old, new in pairs)
    return dataclasses.replace(run, strategies=strategies)


def check_sources(run: Run) -> None:
    bound = max(stream.info.bound or 1 for stream in run.streams)
    for strategy in run.strategies:
        strategy._check_source(bound, run.streams[0].info.recorded)


def check_budget(run: Run) -> None:
    check_sources(run)
    max_draws = run.max_draws
    bounds = [stream.info.bound or 1 for stream in run.streams]
    draws_per_trial = sum(bounds) if run.comparison and run.comparison.pairs_trials else min(bounds)
    for strategy in run.strategies:
        least = math.ceil(strategy._least_trials * draws_per_trial) * run.calls_in_a_draw
        if least > max_draws:
            instead = f" For a probability from just so many, pass Proportion(draws={max_draws})."
            instead = f" {risk_ratio_advice(run)}".rstrip() if run.compares else instead
            raise ValueError(
                f"{strategy!r} needs at least {least:,} draws whatever p is, so it "
                f"cannot fit max_draws={max_draws:,}. Raise `max_draws`, or ask for less accuracy. "
                f"`plan` tells what a budget buys.{instead}"
            )


def for_resuming(run: Run) -> Run:
    pairs = zip(run.strategies, run.counts, strict=True)
    strategies = tuple(strategy._for_resuming(counts) for strategy, counts in pairs)
    return dataclasses.replace(run, strategies=strategies)
