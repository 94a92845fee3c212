"""`estimate`, `compare` and `resume`: their arguments, and the run that each one starts."""

from __future__ import annotations

import dataclasses
import math
import os
import sys

from oddsplug import _checks
from oddsplug._identity.identity import identity_of
from oddsplug._results import messages, storage
from oddsplug._results.result import Result, check_result
from oddsplug._results.run import Run
from oddsplug._running import continuity, targets
from oddsplug._running.lock import sole_use
from oddsplug._running.session import Session, Settings
from oddsplug._sampling.blocks import Comparison
from oddsplug._sampling.schedule import run_seed
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.registry import as_simulator
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.guaranteed import LogOdds, Odds
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.selection import DEFAULT_RMSE, Strategies, as_procedures, select
from oddsplug._typing import Condition, Event, Seed, Workers
from oddsplug._warnings import warn


def _settings(
    max_draws: object,
    max_time: object,
    executor: Workers | None,
    cores: object,
    checkpoint: object,
    progressbar: bool,
) -> Settings:
    if cores is not None and executor is not None:
        raise ValueError("`cores` and `executor` both say where to simulate. Give one of them.")
    unlimited = max_time is None or max_time == math.inf
    return Settings(
        max_draws=_checks.draw_budget(max_draws),
        max_time=None if unlimited else _checks.positive_number("max_time", max_time),
        executor=executor,
        cores=None if cores is None else _checks.whole_number("cores", cores, maximum=4096),
        checkpoint=None if checkpoint is None else storage.as_path(checkpoint),
        progressbar=bool(progressbar),
    )


def _check_budget(run: Run, max_draws: int) -> None:
    draws_per_trial = 2 if run.comparison and run.comparison.of_odds else 1
    for procedure in run.procedures:
        least = procedure.least_draws * draws_per_trial
        if least > max_draws:
            raise ValueError(
                f"{procedure.strategy!r} needs at least {least:,} draws whatever p is, so it "
                f"cannot fit max_draws={max_draws:,}. Raise `max_draws`, or ask for less accuracy "
                "with a larger `rmse`. `plan` tells what a budget buys."
            )


def _stored_run(settings: Settings) -> Run | None:
    path = settings.checkpoint
    return storage.read(path) if path is not None and path.is_file() else None


def _start(
    simulators: tuple[Simulator, ...],
    procedures: tuple[Procedure, ...],
    comparison: Comparison | None,
    rng: Seed,
    batch_size: object,
    settings: Settings,
) -> Result:
    stored = _stored_run(settings)
    if stored is None:
        for simulator in simulators:
            simulator.source.begin_run()
    run = Run(
        seed=stored.seed if stored is not None and rng is None else run_seed(rng),
        batch_size=None if batch_size is None else _checks.whole_number("batch_size", batch_size),
        comparison=comparison,
        procedures=procedures,
        counts=tuple(procedure.start(1) for procedure in procedures),
        streams=tuple(map(Stream.start, simulators)),
        max_draws=settings.max_draws,
    )
    _check_budget(run, settings.max_draws)
    if stored is not None and settings.checkpoint is not None:
        run = targets.matched(stored, run, settings.checkpoint, may_tighten=False)
        run, simulators = continuity.confirmed(run, simulators, settings.checkpoint)
    if not all(stream.info.reproducible for stream in run.streams):
        if settings.executor is not None or (settings.cores or 1) > 1:
            warn(f"{messages.NO_RNG} {messages.NO_RNG_ON_WORKERS}")
        elif rng is not None:
            warn(messages.NO_RNG)
    return _continue(run, simulators, settings, from_file=stored is not None)


def _continue(
    run: Run, simulators: tuple[Simulator, ...], settings: Settings, from_file: bool
) -> Result:
    remarks = []
    if from_file and settings.checkpoint is not None and run.draws_read:
        what = "This finished result" if run.complete else f"The first {run.draws_read:,} draws"
        remarks.append(f"{what} came from the checkpoint {settings.checkpoint.name}.")
        if settings.progressbar:
            print(f"oddsplug: {remarks[0]}", file=sys.stderr)
    if not run.complete:
        run = dataclasses.replace(run, trace_error=None)
    return Session(run, simulators, settings, tuple(remarks)).finish()


def estimate(
    simulator: object,
    strategies: Strategies | None = None,
    *,
    rmse: float = DEFAULT_RMSE,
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
) -> Result:
    """Estimate the odds of an event, with an error that is bounded whatever its probability.

    The guarantee needs i.i.d. draws and a run that finishes. One that is stopped by a budget,
    Ctrl-C or the end of a record returns bounds and warns; `resume` continues it. If the simulator
    raises, the exception carries the draws so far as `partial_result`.

    Parameters
    ----------
    simulator : callable, SciPy distribution, or the result of an adapter
    strategies : strategy or list of strategies, optional
        They all read the same draws. The default is `Odds`, `LogOdds` and `Probability`.
    rmse : float, default 0.05
        The error bound of the default strategies.
    event, given : callable, optional
        Passed to the adapter of a bare callable or distribution. See `from_callable`.
    rng : optional
        Whatever `numpy.random.default_rng` takes.
    max_draws : int, default 10**9
        The budget of the whole run, counting the draws that `given` discards. None is no limit.
    max_time : float, optional
        The seconds that this call may take.
    batch_size : int, optional
        The most draws to ask for at once. Changing it changes which draws a seed gives.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to simulate. The estimates are those of a serial run with the same seed.
    cores : int, optional
        How many of this machine's cores to use, with the same estimates. By default a batched PyMC
        model or a SciPy distribution takes them all once a run is long enough to gain, and any
        other simulator takes one. Given a number, a function runs in that many processes.
    checkpoint : path, optional
        A file that is rewritten about once a second. If it exists, the run continues from it.
    progressbar : bool, default True
        Show progress on a run that lasts about a second or more.

    Examples
    --------
    >>> result = estimate(lambda size, rng: rng.normal(size=size) > 3, rmse=0.05, rng=1)
    >>> low, high = result["probability"].interval(0.95)
    >>> low < 0.00135 < high, result["odds"].rmse_bound
    (True, 0.05)
    """
    procedures = select(strategies, rmse)
    settings = _settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    simulators = (as_simulator(simulator, event, given),)
    with sole_use(settings.checkpoint):
        return _start(simulators, procedures, None, rng, batch_size, settings)


def compare(
    first: object,
    second: object,
    measure: str = "odds_ratio",
    *,
    rmse: float = DEFAULT_RMSE,
    share: float = 0.5,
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
) -> Result:
    """Estimate the odds ratio or the risk ratio of two simulators, first over second.

    The ratio and its logarithm are unbiased, with errors below `rmse` (relative and absolute) for
    every pair of probabilities, if the draws are i.i.d. and the run finishes.

    Parameters
    ----------
    first, second : simulators
        As for `estimate`. They get independent streams, even if they are one object.
    measure : {"odds_ratio", "risk_ratio"}, default "odds_ratio"
        The result holds this name, and the same with "log_" before it.
    share : float, default 0.5
        For the risk ratio, the fraction of trials that goes to `first`.
    max_draws : int, default 10**9
        The budget for both simulators together.
    rmse, event, given, rng, max_time, batch_size, executor, cores, checkpoint, progressbar
        As for `estimate`. `event` and `given` apply to both simulators.

    Examples
    --------
    >>> from scipy import stats
    >>> result = compare(stats.bernoulli(0.02), stats.bernoulli(0.01), "risk_ratio", rng=1)
    >>> low, high = result["risk_ratio"].interval()
    >>> low < 2 < high
    True
    """
    measure = _checks.one_of("measure", measure, ("odds_ratio", "risk_ratio"))
    comparison = Comparison(measure, _checks.fraction("share", share))
    if comparison.of_odds and comparison.share != 0.5:
        raise ValueError(
            f"The odds ratio pairs one draw of each simulator, so `share` must be 0.5, not {share}."
            ' To split the draws unevenly, use measure="risk_ratio".'
        )
    procedures = as_procedures([Odds(rmse=rmse), LogOdds(rmse=rmse)])
    settings = _settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    simulators = tuple(as_simulator(each, event, given) for each in (first, second))
    one, other = (simulator.source for simulator in simulators)
    if one.recorded and identity_of(one.contents) == identity_of(other.contents):
        raise ValueError(
            "Both simulators read the same record, so their draws are not independent. Give each "
            "its own outcomes."
        )
    with sole_use(settings.checkpoint):
        return _start(simulators, procedures, comparison, rng, batch_size, settings)


def resume(
    result: Result,
    simulator: object,
    *,
    rmse: float | None = None,
    event: Event | None = None,
    given: Condition | None = None,
    max_draws: float | None = 10**9,
    max_time: float | None = None,
    executor: Workers | None = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Result:
    """Finish an unfinished run, or make a run more accurate, keeping all its draws.

    A finished run has exactly the estimates that it would have had with no interruption.

    Parameters
    ----------
    result : Result
        It is left unchanged.
    simulator : simulator, or a pair of them for a comparison
        The one that the run began with, with the same `event` and `given`.
    rmse : float, optional
        A smaller bound for the guaranteed strategies. It holds only if your choice to go on did
        not depend on the estimate.
    max_draws : int, default 10**9
        The budget of the whole run, including the draws already made.
    event, given, max_time, executor, cores, checkpoint, progressbar
        As for `estimate`.

    Examples
    --------
    >>> def coin(size, rng):
    ...     return rng.random(size) < 0.3
    >>> rough = estimate(coin, rmse=0.2, rng=1)
    >>> resume(rough, coin, rmse=0.1)["odds"].rmse_bound
    0.1
    """
    run = check_result(result)._run
    settings = _settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    things = simulator if run.comparison else (simulator,)
    if not isinstance(things, tuple | list) or len(things) != len(run.streams):
        raise TypeError("A comparison needs both simulators: resume(result, (first, second)).")
    simulators = tuple(as_simulator(each, event, given) for each in things)
    if rmse is not None:
        run = targets.tightened(run, rmse)
    targets.check_strategies_at_hand(run)
    if not run.complete:
        _check_budget(run, settings.max_draws)
        if settings.max_draws <= run.draws_read:
            raise ValueError(
                f"The run has already read {run.draws_read:,} draws, and `max_draws` counts those "
                f"too. Give a larger one than {settings.max_draws:,}."
            )
    with sole_use(settings.checkpoint):
        stored, path = _stored_run(settings), None
        if stored is not None and settings.checkpoint is not None:
            stored = targets.matched(stored, run, settings.checkpoint, may_tighten=True)
            pairs = zip(stored.streams, run.streams, strict=True)
            if stored.draws_read > run.draws_read:
                run, path = stored, settings.checkpoint
            elif any(old.info.identity != new.info.identity for old, new in pairs):
                continuity.confirmed(stored, simulators, settings.checkpoint)  # before it is lost
        run, simulators = continuity.confirmed(run, simulators, path)
        return _continue(run, simulators, settings, from_file=path is not None)
