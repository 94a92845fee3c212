"""`estimate`, `compare` and `resume`: their arguments, and the run that each one starts."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import replace

from oddsplug._api.results import result_of
from oddsplug._engine import targets
from oddsplug._engine.active_run import ActiveRun
from oddsplug._engine.run import RunAtPoint, risk_ratio_advice
from oddsplug._engine.runner import ONE_RUN, Runner
from oddsplug._engine.sampling.assumptions import check_separate_records
from oddsplug._engine.sampling.blocks import Comparison
from oddsplug._engine.settings import Settings, checked_batch_size, checked_settings
from oddsplug._results.analysis.estimate import why_undecided
from oddsplug._results.display import messages
from oddsplug._results.result import Result, check_result, run_of
from oddsplug._simulators.registry import as_simulator
from oddsplug._simulators.simulator import Simulator
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.fixed_comparison import FixedComparison
from oddsplug._strategies.guaranteed import LogOdds, Odds
from oddsplug._strategies.selection import DEFAULT_RMSE, Strategies, as_strategies, select
from oddsplug._traces.reading.simulator import trace_of
from oddsplug._util import checks
from oddsplug._util.progress import time_left_text
from oddsplug._util.typing import AnyExecutor, Condition, Event, Seed
from oddsplug._util.warnings import PendingWarning, TraceErrorWarning, UnfinishedWarning, pending


class _OneRun:
    """The experiment behind `estimate`, `compare` and `resume`."""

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
            "sys.last_value.partial_result). Pass it to `resume` to go on."
        )

    def draws_left(self) -> float:
        return self._active.draws_left()

    def cheaper_call(self, draws: int) -> str:
        if self._active.run.comparison:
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


def _stored_member(runner: Runner, comparison: Comparison | None) -> RunAtPoint | None:
    stored = runner.saved.members[0] if runner.saved else None
    if stored and stored.run.comparison != comparison:
        raise runner.mismatch(f"comparison {stored.run.comparison}, not {comparison}")
    return stored


def _run(
    simulators: tuple[Simulator, ...],
    strategies: tuple[BaseStrategy, ...],
    comparison: Comparison | None,
    rng: Seed,
    batch_size: object,
    settings: Settings,
) -> Result:
    """A new run, or the checkpoint's if there is one."""
    with Runner(settings, ONE_RUN, rng, checked_batch_size(batch_size)) as runner:
        if stored := _stored_member(runner, comparison):
            active = runner.resume(runner.matching(stored, strategies), simulators, stored)
        else:
            active = runner.start(simulators, strategies, comparison)
        if advice := risk_ratio_advice(active.run):
            runner.warn([pending(advice)])
        return runner.run(_OneRun(runner, active))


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
        They all read the same draws. The default is `Odds`, `LogOdds` and `Proportion`.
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
    simulators = (as_simulator(simulator, event, given),)
    return _run(simulators, chosen, None, rng, batch_size, settings)


def _comparing(comparison: Comparison, rmse: float, draws: int | None) -> tuple[BaseStrategy, ...]:
    measure, share = comparison.measure, comparison.share
    if draws is not None:
        if rmse != DEFAULT_RMSE or share != 0.5:
            raise ValueError(
                "`draws` takes that many trials from each simulator, so `rmse` and `share` would "
                "be ignored. Leave them out, or leave out `draws`."
            )
        trials = checks.whole_number("draws", draws)
        kinds = [False] if measure == "risk_difference" else [False, True]
        return tuple(FixedComparison(measure, trials, logarithm) for logarithm in kinds)
    if measure == "risk_difference":
        raise ValueError(
            'The `measure` "risk_difference" has no relative bound, so it needs a set number of '
            "trials. Pass `draws`, as in draws=1000."
        )
    if comparison.of_odds and share != 0.5:
        raise ValueError(
            f"The odds ratio pairs one draw of each simulator, so `share` must be 0.5, not {share}."
            ' To split the draws unevenly, use measure="risk_ratio".'
        )
    return as_strategies([Odds(rmse=rmse), LogOdds(rmse=rmse)])


def compare(
    first: object,
    second: object,
    measure: str = "odds_ratio",
    *,
    rmse: float = DEFAULT_RMSE,
    share: float = 0.5,
    draws: int | None = None,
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
    """Estimate the odds ratio, the risk ratio or the risk difference of two simulators.

    The ratio and its logarithm are unbiased, with errors below `rmse` (relative and absolute) for
    every pair of probabilities, if the draws are i.i.d. and the run finishes. With `draws` there is
    no such bound: it gives the plain estimate, and the melded interval.

    Parameters
    ----------
    first, second : callable, SciPy distribution or Simulator
        As for `estimate`. Their draws are independent, even if they are one object.
    measure : {"odds_ratio", "risk_ratio", "risk_difference"}, default "odds_ratio"
        How to compare the first with the second. The difference needs `draws`.
    rmse : float, default 0.05
        The error bound.
    share : float, default 0.5
        For the risk ratio, the fraction of trials that goes to `first`.
    draws : int, optional
        The trials to take from each simulator, in place of `rmse`. A later call on the same
        checkpoint may ask for more.
    event, given : callable, optional
        As for `estimate`. They apply to both simulators.
    rng : int or numpy.random.Generator, optional
        The seed.
    max_draws : int, default 10**9
        The budget for both simulators together.
    max_time, batch_size, executor, cores, checkpoint, progressbar : optional
        As for `estimate`.

    Returns
    -------
    Result
        An `Estimate` under the name of the measure. A ratio also has its logarithm, as in
        "log_odds_ratio".

    Warns
    -----
    UnfinishedWarning
        If the run stopped early.
    AssumptionWarning
        If the draws do not look i.i.d., or if two records depend on each other.

    See Also
    --------
    estimate : Estimate the odds for one simulator.
    posterior_odds : The posterior of a contrast, for two simulators on a trace.

    Examples
    --------
    >>> from scipy import stats
    >>> import oddsplug as op
    >>> result = op.compare(stats.bernoulli(0.02), stats.bernoulli(0.01), "risk_ratio", rng=1)
    >>> low, high = result["risk_ratio"].interval()
    >>> low < 2 < high
    True
    """
    measure = checks.one_of("measure", measure, ("odds_ratio", "risk_ratio", "risk_difference"))
    comparison = Comparison(measure, checks.fraction("share", share), fixed=draws is not None)
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    simulators = tuple(as_simulator(simulator, event, given) for simulator in (first, second))
    one, other = (simulator.source for simulator in simulators)
    if measure == "risk_difference" and any(map(trace_of, simulators)):
        raise ValueError(
            "On a trace, the risk difference needs no run. posterior_odds((first, second)) gives "
            "its posterior, and summary((first, second)) tabulates that."
        )
    strategies = _comparing(comparison, rmse, draws)
    if not comparison.pairs_trials:
        comparison = comparison._replace(tilt=math.log((one.bound or 1) / (other.bound or 1)))
    check_separate_records(*simulators)
    return _run(simulators, strategies, comparison, rng, batch_size, settings)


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
    things = simulator if run.comparison else (simulator,)
    if not isinstance(things, tuple | list) or len(things) != len(run.streams):
        raise TypeError("A comparison needs both simulators: resume(result, (first, second)).")
    simulators = tuple(as_simulator(thing, event, given) for thing in things)
    if rmse is not None:
        run = targets.tightened(run, rmse)
    run = targets.for_resuming(run)
    if not run.complete:
        targets.check_budget(replace(run, max_draws=settings.max_draws))
        if settings.max_draws <= run.draws_read:
            raise ValueError(
                f"The run has already read {run.draws_read:,} draws, and `max_draws` counts those "
                f"too. Give a larger one than {settings.max_draws:,}."
            )
    with Runner(settings, ONE_RUN, run.seed, run.batch_size) as runner:
        if stored := _stored_member(runner, run.comparison):
            from_file = runner.matching(stored, run.strategies, tighten=True)
            pairs = zip(from_file.streams, run.streams, strict=True)
            if from_file.draws_read > run.draws_read:
                return runner.run(_OneRun(runner, runner.resume(from_file, simulators, stored)))
            if any(old.info.identity != new.info.identity for old, new in pairs):
                runner.confirm(stored, simulators)  # before the file is overwritten
        active = runner.resume(run, simulators, None)
        active.measure_in_full()
        return runner.run(_OneRun(runner, active))
