"""`estimate` and `resume`."""

from __future__ import annotations

import os
from dataclasses import replace

from oddsplug._api.compare import difference_of
from oddsplug._api.one_run import OneRun, one_run, stored_member
from oddsplug._engine import targets
from oddsplug._engine.runner import ONE_RUN, Runner
from oddsplug._engine.settings import checked_settings
from oddsplug._results.result import Result, check_result, run_of
from oddsplug._simulators.registry import as_simulator
from oddsplug._simulators.simulator import range_of
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.selection import (
    DEFAULT_RMSE,
    Strategies,
    for_a_curve,
    needs_trials,
    select,
)
from oddsplug._util.typing import AnyExecutor, Condition, Event, Seed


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
    executor: AnyExecutor | None = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Result:
    """Estimate the odds of an event, with an error that is bounded whatever its probability.

    The guarantee of Mendo [1]_ needs independent, identically distributed (i.i.d.) draws, and a run
    that finishes. If the simulator raises an exception, its attribute `partial_result` holds the
    run so far.

    Parameters
    ----------
    simulator : callable, SciPy distribution or Simulator
        What makes the draws. A `Simulator` is what an adapter such as `from_pymc` returns.
    strategies : strategy or list of strategies, optional
        They all read the same draws. The default is `Odds`, `LogOdds` and `Proportion`, but
        see `from_shares` for shares.
    rmse : float, default 0.05
        The error bound of the default strategies.
    event, given : callable, optional
        For a plain function or distribution: what counts as a success, and which draws to keep.
        See `from_callable`.
    rng : int or numpy.random.Generator, optional
        The seed: anything that `numpy.random.default_rng` takes.
    max_draws : int, default 10**9
        The budget of the whole run, counting the draws that `given` discards. None is no limit.
    max_time : float, optional
        The seconds that this call may take.
    batch_size : int, optional
        The most draws to ask for at once. Changing it changes which draws a seed gives.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to simulate. The estimates are those of a serial run with the same seed.
    cores : int, optional
        How many of this machine's cores to use. The estimates do not depend on it. A function runs
        in that many processes. By default, your own Python code runs on this thread alone. A
        simulator that calls none of your code, such as a PyMC model with an expression for its
        event, uses every core in a long run.
    checkpoint : path, optional
        A file that is rewritten about once a second. If it exists, the run continues from it.
    progressbar : bool, default True
        Show progress on a run that lasts about a second or more.

    Returns
    -------
    Result
        An `Estimate` for each strategy: by default "odds", "log_odds" and "probability".

    Warns
    -----
    UnfinishedWarning
        If a budget, Ctrl-C or the end of a record stopped the run. The result then has intervals
        and no estimates, and `resume` continues it.
    AssumptionWarning
        If the draws do not look i.i.d. The guarantee is then withdrawn.

    See Also
    --------
    summary : Tabulate the result, beside Bayesian estimates.
    compare : Estimate a ratio between two simulators.
    sweep : Make a run at each value of a parameter.
    plan : Work out the cost before you run.

    References
    ----------
    .. [1] L. Mendo, "Estimating odds and log odds with guaranteed accuracy",
       https://arxiv.org/abs/2404.17705.

    Examples
    --------
    >>> import oddsplug as op
    >>> result = op.estimate(lambda size, rng: rng.normal(size=size) > 3, rmse=0.05, rng=1)
    >>> low, high = result["probability"].interval(0.95)
    >>> low < 0.00135 < high, result["odds"].rmse_bound
    (True, 0.05)
    """
    chosen = select(strategies, rmse)
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    simulator = as_simulator(simulator, event, given)
    if strategies is None and range_of(simulator) is not None:
        if rmse is not DEFAULT_RMSE:
            raise needs_trials("`rmse`")
        chosen = (Proportion() if simulator.source.recorded else for_a_curve(),)
    return one_run((simulator,), chosen, None, rng, batch_size, settings)


def resume(
    result: Result,
    simulator: object,
    *,
    rmse: float | None = None,
    event: Event | None = None,
    given: Condition | None = None,
    max_draws: float | None = 10**9,
    max_time: float | None = None,
    executor: AnyExecutor | None = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Result:
    """Finish an unfinished run, or make a run more accurate, keeping all its draws.

    A finished run has exactly the estimates that it would have had with no interruption.

    Parameters
    ----------
    result : Result
        The run so far. It is left unchanged.
    simulator : callable, SciPy distribution or Simulator
        The one that the run began with. For a comparison, the pair `(first, second)`.
    rmse : float, optional
        A smaller bound for the guaranteed strategies. It holds only if your choice to go on did
        not depend on the estimate.
    event, given : callable, optional
        The ones that the run began with.
    max_draws : int, default 10**9
        The budget of the whole run, including the draws already made.
    max_time, executor, cores, checkpoint, progressbar : optional
        As for `estimate`.

    Returns
    -------
    Result
        The old draws and the new together.

    Warns
    -----
    UnfinishedWarning, AssumptionWarning
        As for `estimate`.

    See Also
    --------
    load : Read a saved result or a checkpoint.

    Examples
    --------
    >>> import oddsplug as op
    >>> def coin(size, rng):
    ...     return rng.random(size) < 0.3
    >>> rough = op.estimate(coin, rmse=0.2, rng=1)
    >>> op.resume(rough, coin, rmse=0.1)["odds"].rmse_bound
    0.1
    """
    run = run_of(check_result(result))
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    things = simulator if run.compares else (simulator,)
    if not isinstance(things, tuple | list) or len(things) != 1 + run.compares:
        raise TypeError("A comparison needs both simulators: resume(result, (first, second)).")
    simulators = tuple(as_simulator(thing, event, given) for thing in things)
    if run.is_difference:
        simulators = (difference_of(simulators[0], simulators[1], run.paired),)
    if rmse is not None:
        if run.streams[0].info.limits is not None:
            raise needs_trials("`rmse`")
        run = targets.tightened(run, rmse)
    run = targets.for_resuming(run)
    if not run.complete:
        targets.check_budget(replace(run, max_draws=settings.max_draws))
        if settings.max_draws <= run.draws_read:
            raise ValueError(
                f"The run has already read {run.draws_read:,} draws, and `max_draws` counts those "
                f"too. Give a larger one than {settings.max_draws:,}."
            )
    with Runner(settings, ONE_RUN, run.seed, run.batch_size, run.paired) as runner:
        if stored := stored_member(runner, run.comparison):
            from_file = runner.matching(stored, run.strategies, tighten=True)
            pairs = zip(from_file.streams, run.streams, strict=True)
            if from_file.draws_read > run.draws_read:
                return runner.run(OneRun(runner, runner.resume(from_file, simulators, stored)))
            if any(old.info.identity != new.info.identity for old, new in pairs):
                runner.confirm(stored, simulators)  # before the file is overwritten
        active = runner.resume(run, simulators, None)
        active.measure_in_full()
        return runner.run(OneRun(runner, active))
