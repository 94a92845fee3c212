"""Checks that a stored run can go on under the strategies and settings of a new call."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path

from oddsplug._results.run import Run


def matched(stored: Run, wanted: Run, path: Path, may_tighten: bool) -> Run:
    """The checkpoint's run under the wanted strategies, or an error that names the difference."""
    had, wants = list(stored.strategies), list(wanted.strategies)
    parts = zip(wants, had, stored.counts, strict=False)
    found = (new._continuing(old, counts, may_tighten) for new, old, counts in parts)
    strategies = tuple(filter(None, found))
    differences: dict[str, tuple[object, object]] = {
        "seed": (stored.seed, wanted.seed),
        "batch_size": (stored.batch_size, wanted.batch_size),
        "comparison": (stored.comparison, wanted.comparison),
    }
    differences = {name: pair for name, pair in differences.items() if pair[0] != pair[1]}
    if not len(had) == len(wants) == len(strategies):
        differences["strategies"] = (had, wants)
    for name, (old, new) in differences.items():
        raise ValueError(
            f"The checkpoint {path} does not match this call: it has {name} {old}, not {new}. "
            "Repeat the call that wrote it, or use another path. To tighten it, call "
            "resume(load(path), simulator, rmse=...)."
        )
    return dataclasses.replace(stored, strategies=strategies)


def tightened(run: Run, rmse: float) -> Run:
    """The run with each guaranteed strategy at least as accurate as `rmse`."""
    pairs = [(old, old._at_rmse(rmse)) for old in run.strategies]
    finer = [new if new and new._outlasts(old) else None for old, new in pairs]
    if not any(finer):
        raise ValueError(
            f"rmse={rmse!r} tightens none of {list(run.strategies)}. A run can "
            "only get more accurate, and only in its guaranteed strategies. Give a smaller "
            "`rmse`, or none."
        )
    return dataclasses.replace(
        run, strategies=tuple(new or old for old, new in zip(run.strategies, finer, strict=True))
    )


def check_budget(run: Run, max_draws: int) -> None:
    bounds = [stream.info.bound or 1 for stream in run.streams]
    draws_per_trial = sum(bounds) if run.comparison and run.comparison.of_odds else min(bounds)
    for strategy in run.strategies:
        strategy._check_source(max(bounds), run.streams[0].info.recorded)
        least = math.ceil(strategy._least_trials * draws_per_trial)
        if least > max_draws:
            instead = f" For a probability from just so many, pass Proportion(draws={max_draws})."
            raise ValueError(
                f"{strategy!r} needs at least {least:,} draws whatever p is, so it "
                f"cannot fit max_draws={max_draws:,}. Raise `max_draws`, or ask for less accuracy. "
                f"`plan` tells what a budget buys.{'' if run.comparison else instead}"
            )


def for_resuming(run: Run) -> Run:
    pairs = zip(run.strategies, run.counts, strict=True)
    strategies = tuple(strategy._for_resuming(counts) for strategy, counts in pairs)
    return dataclasses.replace(run, strategies=strategies)
