"""`compare`: a ratio of two streams, or the mean of one stream of differences."""

from __future__ import annotations

import math
import os

from oddsplug._api.one_run import one_run
from oddsplug._engine.sampling.assumptions import check_separate_records
from oddsplug._engine.sampling.blocks import Comparison
from oddsplug._engine.settings import checked_settings
from oddsplug._results.result import Result
from oddsplug._simulators.differences import Difference
from oddsplug._simulators.registry import as_simulator
from oddsplug._simulators.simulator import Simulator, classifier_of, range_of
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.fixed_comparison import FixedComparison
from oddsplug._strategies.guaranteed import LogOdds, Odds
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.selection import (
    DEFAULT_RMSE,
    as_strategies,
    needs_trials,
)
from oddsplug._traces.reading.simulator import trace_of
from oddsplug._util import checks
from oddsplug._util.typing import AnyExecutor, Condition, Event, Seed

_NEEDS_AN_END = (
    'The `measure` "risk_difference" has no relative bound, so it needs a set number of trials or '
    "a tolerance. Pass `draws`, as in draws=1000, or `atol`, as in atol=0.01."
)
_ON_A_TRACE = (
    "On a trace, {what} needs no run. posterior_odds((first, second)) gives the posterior of each "
    "contrast, paired by stored draw, and summary((first, second)) tabulates that."
)


def _length_of(record: Simulator) -> int:
    """0 if it is not at hand."""
    return sum(stretch.size for stretch in record.source.in_full())


def difference_of(first: Simulator, second: Simulator, paired: bool) -> Simulator:
    sides, sources = (first, second), (first.source, second.source)
    if first.source.recorded != second.source.recorded:
        raise ValueError(
            "One side is a record and the other a simulator, so their draws cannot be taken in "
            "pairs. Record the simulator's draws too, and pass those."
        )
    if any((source.bound or 1) < 1 or (paired and source.counted) for source in sources):
        raise ValueError(
            "The difference is taken draw by draw, which from_counts and from_probabilities do not "
            "keep. Pass a function that gives each draw to from_shares."
        )
    if first.source.recorded and not paired and any(classifier_of(s).has_condition for s in sides):
        raise ValueError(
            "The difference reads two records row by row, so `given` would drop rows of the other. "
            'Select the rows of each first, as in table[table.arm == "A"].'
        )
    if first.source.recorded and paired:
        lengths = list(map(_length_of, sides))
        if all(lengths) and lengths[0] != lengths[1]:
            raise ValueError(
                f"The records have {lengths[0]:,} and {lengths[1]:,} rows, so those cannot be "
                "pairs. Keep only the scenarios that both have, in the same order."
            )
    return Difference(first, second, paired)


def _check_is_a_difference(measure: str, atol: object, paired: bool) -> None:
    if measure == "risk_difference":
        return
    if paired:
        raise ValueError(
            f'`paired=True` serves only the `measure` "risk_difference". The estimators of the '
            f"{measure.replace('_', ' ')} need independent draws, and on pairs would estimate "
            "another quantity. Ask for the difference, or leave out `paired`."
        )
    if atol is not None:
        raise ValueError(
            '`atol` is for the `measure` "risk_difference". A ratio takes `rmse` or `draws`.'
        )
    raise needs_trials(f'Unlike "risk_difference", the `measure` "{measure}"')


def _for_a_difference(draws: int | None, atol: float | None, is_whole_record: bool) -> Proportion:
    if draws is None and atol is None and not is_whole_record:
        raise ValueError(_NEEDS_AN_END)
    return Proportion(draws=draws, atol=atol)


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
        raise ValueError(_NEEDS_AN_END)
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
    atol: float | None = None,
    paired: bool = False,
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

    For shares, for `paired` draws and to `atol`, the difference is the plain mean of the draws'
    differences, with the interval that `from_shares` gives.

    Parameters
    ----------
    first, second : callable, SciPy distribution or Simulator
        As for `estimate`. Unless `paired`, their draws are independent, even from one object.
    measure : {"odds_ratio", "risk_ratio", "risk_difference"}, default "odds_ratio"
        How to compare the first with the second. The difference needs `draws` or `atol`, but
        two paired records are read whole.
    rmse : float, default 0.05
        The error bound.
    share : float, default 0.5
        For the risk ratio, the fraction of trials that goes to `first`.
    draws : int, optional
        The trials to take from each simulator, in place of `rmse`. A later call on the same
        checkpoint may ask for more.
    atol : float, optional
        For the difference: go on until it is within this, with 95% confidence. `draws` is then a
        cap.
    paired : bool, default False
        For the difference: both sides get the same random numbers at each draw, and two records
        pair by row. That narrows the interval as far as their outcomes then move together.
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
    paired = checks.boolean("paired", paired)
    measure = checks.one_of("measure", measure, ("odds_ratio", "risk_ratio", "risk_difference"))
    comparison = Comparison(measure, checks.fraction("share", share), fixed=draws is not None)
    settings = checked_settings(max_draws, max_time, executor, cores, checkpoint, progressbar)
    simulators = tuple(as_simulator(simulator, event, given) for simulator in (first, second))
    one, other = (simulator.source for simulator in simulators)
    if any(map(trace_of, simulators)) and (paired or measure == "risk_difference"):
        raise ValueError(_ON_A_TRACE.format(what="pairing" if paired else "the risk difference"))
    if paired or atol is not None or any(map(range_of, simulators)):
        _check_is_a_difference(measure, atol, paired)
        if rmse != DEFAULT_RMSE or share != 0.5:
            raise ValueError("The difference takes no `rmse` or `share`. Pass `draws` or `atol`.")
        difference = difference_of(simulators[0], simulators[1], paired)
        strategy = _for_a_difference(draws, atol, paired and one.recorded)
        return one_run((difference,), (strategy,), None, rng, batch_size, settings, paired)
    strategies = _comparing(comparison, rmse, draws)
    if not comparison.pairs_trials:
        comparison = comparison._replace(tilt=math.log((one.bound or 1) / (other.bound or 1)))
    check_separate_records(*simulators)
    return one_run(simulators, strategies, comparison, rng, batch_size, settings)
