"""`sweep`: an ordinary run at each point of a grid."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from oddsplug._points import Point, key_of, points_of
from oddsplug._results import sweep_messages
from oddsplug._results.sweep import Sweep
from oddsplug._running import single, targets
from oddsplug._running.settings import checked_settings
from oddsplug._running.sitting import Sitting
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.selection import DEFAULT_RMSE, Strategies, select
from oddsplug._sweeps.campaign import Campaign, Entry
from oddsplug._sweeps.family import Family
from oddsplug._typing import Condition, Event, Seed, Workers

# Batches must not shrink with the number of levels, or a point's draws would depend on the grid.
_BATCH_FOR_LEVELS = 25_000


def _going_on(
    campaign: Campaign, entry: Entry, wanted: tuple[BaseStrategy, ...]
) -> tuple[BaseStrategy, ...]:
    """The wanted strategies, or the stored ones where those are finer."""
    stored = entry.run.strategies
    found = [
        new._continuing(old, counts, tighten=True) or (old if old._outlasts(new) else None)
        for old, new, counts in zip(stored, wanted, entry.run.counts, strict=False)
    ]
    if len(stored) != len(wanted) or not all(found):
        had, wants = list(stored), list(wanted)
        raise campaign.mismatch(f"the strategies {had}, which cannot become {wants}")
    return tuple(filter(None, found))


def _stored_entries(
    campaign: Campaign, points: Sequence[Point], batch_size: int | None
) -> list[Entry]:
    """Those that serve any of these points."""
    if campaign.stored is None:
        return []
    if campaign.stored.search is not None:
        raise campaign.mismatch("the search of `solve`")
    if (names := campaign.stored.points[0].keys()) != points[0].keys():
        raise campaign.mismatch(f"the parameters {list(names)}, not {list(points[0])}")
    if any(entry.run.batch_size != batch_size for entry in campaign.entries):
        raise campaign.mismatch("another `batch_size`, or other parameters for the event")
    keys = set(map(key_of, points))
    return [each for each in campaign.entries if not keys.isdisjoint(map(key_of, each.points))]


def _streams(
    points: Sequence[Point], names: Sequence[str]
) -> list[tuple[Point, tuple[Point, ...]]]:
    """Each value of these parameters, with the values of the rest, which only the event takes."""
    found: dict[str, tuple[Point, list[Point]]] = {}
    for point in points:
        setting = {name: point[name] for name in names}
        level = {name: value for name, value in point.items() if name not in names}
        found.setdefault(key_of(setting), (setting, []))[1].extend([level] if level else [])
    return [(setting, tuple(levels)) for setting, levels in found.values()]


def _progress(entries: Sequence[Entry]) -> tuple[float, str]:
    sessions = [(each.session, len(each.levels) or 1) for each in entries if each.session]
    points = sum(count for _, count in sessions)
    done = sum(count for session, count in sessions if session.stop is not None)
    draws = sum(session.draws_read for session, _ in sessions)
    return done / points, f"{done:,}/{points:,} points done in {draws:,} draws"


def sweep(
    simulator: object,
    over: Any,
    strategies: Strategies | None = None,
    *,
    event: Event | None = None,
    given: Condition | None = None,
    rng: Seed = None,
    max_draws: float | None = 10**9,
    max_time: float | None = None,
    batch_size: int | None = None,
    executor: Workers | None = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Sweep:
    """Estimate an event's probability or odds at each value of a model's parameters.

    Each point is an ordinary run, with its strategy's guarantee if its draws are i.i.d. and it
    finishes. Intervals hold for each point alone, and not for all at once. Points take turns, so a
    sweep that stops early has an interval at each.

    Parameters
    ----------
    simulator : callable or SciPy distribution
        As for `estimate`, with the swept names among its parameters. Or a function of those alone
        that builds a point's simulator and returns it; each worker then builds its own.
    over : dict, DataFrame or list of dicts
        A dict of values gives their full grid, and the others a row for each point. Values are
        numbers or text. There may be up to 10,000 points.
    strategies : strategy or list of strategies, optional
        The default is `Proportion(rtol=0.1, atol=1e-3)`, under which every point ends.
    event, given : callable, optional
        They may take swept names too, after the draws. Points that differ only in what `event`
        takes read one stream, so their errors are correlated. All others are independent.
    rng : optional
        A seed gives a point the same estimates whatever the other points or the workers.
    max_draws : int, default 10**9
        The budget of each point.
    max_time : float, optional
        The seconds that the whole sweep may take.
    checkpoint : path, optional
        One file for all points. A later call may add points, or ask for a finer target.
    batch_size, executor, cores, progressbar
        As for `estimate`.

    Examples
    --------
    >>> from scipy import stats
    >>> tails = sweep(stats.norm(), {"level": [0, 1, 2]}, event=lambda x, level: x > level, rng=1)
    >>> low, high = tails.sel(level=2)["probability"].interval(0.999)
    >>> low < 0.02275 < high
    True
    """
    points = points_of(over)
    chosen = select(
        Proportion(rtol=0.1, atol=1e-3) if strategies is None else strategies, DEFAULT_RMSE
    )
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    family = Family.of(simulator, event, given, points[0].keys())
    names, size = family.stream_names(points[0]), single.checked_batch_size(batch_size)
    if len(names) < len(points[0]):
        size = min(size or _BATCH_FOR_LEVELS, _BATCH_FOR_LEVELS)
    with Sitting(settings) as sitting:
        campaign = Campaign(family, sitting, rng, size, lambda: _progress(entries))
        entries: list[Entry] = _stored_entries(campaign, points, size)
        aims = [_going_on(campaign, entry, chosen) for entry in entries]
        for entry in entries:
            campaign.confirm(entry)
        if entries:
            campaign.tell_of_checkpoint(entries)
            sitting.start_clock()
        known = {key_of(point) for entry in entries for point in entry.points}
        for stream in _streams([each for each in points if key_of(each) not in known], names):
            entries.append(campaign.add(*stream, chosen))
            aims.append(chosen)
            targets.check_budget(entries[-1].run, settings.max_draws)
        for entry, aim in zip(entries, aims, strict=True):
            campaign.aim(entry, aim, settings.max_draws)
        campaign.include(points)
        sitting.as_upkeep(campaign.write)  # a path that cannot be written shows before any work
        with campaign.losing_nothing(lambda: campaign.sweep(points, entries)):
            campaign.advance(entries)
            result = campaign.sweep(points, entries)
            campaign.conclude(result, entries)
            runs = [(point, own._run) for point, own in result._items()]
            sitting.warn_once(sweep_messages.unfinished(runs))
        return result
