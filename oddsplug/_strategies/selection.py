"""From a user's arguments, or from a file, to strategies."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, TypeAlias

from oddsplug._stats.shares.sums import MOST_DRAWS, Range
from oddsplug._strategies.base import BaseStrategy
from oddsplug._strategies.custom import CustomRule, StoredRule, Strategy
from oddsplug._strategies.guaranteed import Guaranteed, LogOdds, Odds
from oddsplug._strategies.proportion import Proportion, Visit
from oddsplug._strategies.rules import Threshold
from oddsplug._strategies.share_tolerance import MeanWithinTolerance
from oddsplug._strategies.shares import MeanOfShares, OfShares, ThresholdOfShares, VisitOfShares
from oddsplug._strategies.storage import BUILT_IN
from oddsplug._util.checks import brief

DEFAULT_RMSE = 0.05
Unbiased: TypeAlias = Guaranteed | Proportion
DEFAULT_KINDS: tuple[type[Unbiased], ...] = (Odds, LogOdds, Proportion)
Strategies: TypeAlias = Guaranteed | Strategy | Iterable[Guaranteed | Strategy]


def _as_strategy(strategy: object) -> BaseStrategy:
    if isinstance(strategy, BaseStrategy):
        return strategy
    if isinstance(strategy, type):
        raise TypeError(
            f"{strategy.__name__} is a class. Pass a strategy made from it, as in Odds(rmse=0.05)."
        )
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"{brief(strategy)} is not a strategy. Pass one such as Odds(rmse=0.05), or an "
            "object with `name`, `quantity`, `should_stop` and `report`. An event goes in `event=`."
        )
    return CustomRule(strategy)


def as_strategies(strategies: object) -> tuple[BaseStrategy, ...]:
    """One strategy or several, in order."""
    if not isinstance(strategies, Iterable) or isinstance(strategies, str | Strategy):
        return (_as_strategy(strategies),)
    if not (several := tuple(map(_as_strategy, strategies))):
        raise ValueError("`strategies` is empty. Give at least one, such as Odds(rmse=0.05).")
    return several


def select(strategies: Strategies | None, rmse: float) -> tuple[BaseStrategy, ...]:
    """The strategies of one run."""
    if strategies is None:
        return tuple(kind(rmse=rmse) for kind in DEFAULT_KINDS)
    if rmse != DEFAULT_RMSE:
        raise ValueError(
            "`rmse` sets the accuracy of the default strategies, so it would be ignored here. "
            f"Give it to each strategy instead, as in Odds(rmse={rmse!r})."
        )
    chosen = as_strategies(strategies)
    names = [strategy.name for strategy in chosen]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"Two strategies are named {name!r}, and a result holds one estimate for each "
                "name. Keep one of them. BayesianStopping and FixedSize also take `name=`."
            )
    return chosen


def restored(stored: dict[str, Any]) -> BaseStrategy:
    """The strategy that a file holds."""
    fields = dict(stored)
    kind = fields.pop("kind")
    its_class: type[BaseStrategy] = StoredRule if kind == "foreign" else BUILT_IN[kind]
    return its_class._restored(**fields)


def is_unbiased_class(kind: object) -> bool:
    return isinstance(kind, type) and issubclass(kind, Unbiased)


def as_unbiased(strategy: object) -> Unbiased:
    """Check that a strategy has a known distribution, which theory and planning need."""
    if not isinstance(strategy, Unbiased):
        raise TypeError(
            "This needs a guaranteed strategy, such as Odds(rmse=0.05), LogOdds, Probability or "
            f"Proportion, not {brief(strategy)}. `calibrate` measures the others by simulation."
        )
    if isinstance(strategy, Proportion):
        strategy._check_has_end()
    return strategy


def for_a_curve() -> Proportion:
    """The default wherever a run has to end whatever p is."""
    return Proportion(rtol=0.1, atol=1e-3)


def needs_trials(what: str) -> ValueError:
    return ValueError(
        f"{what} needs yes/no trials, and from_shares keeps each share as it is. It takes "
        "Proportion, with `draws`, `atol` or `rtol`, and Threshold. For anything else, pass the "
        "function to from_probabilities."
    )


def _for_shares(strategy: BaseStrategy, limits: Range) -> BaseStrategy:
    if type(strategy) is Visit:
        return VisitOfShares(*limits, strategy.draws)
    if type(strategy) is Threshold:
        if strategy.probability >= limits.high:
            raise ValueError(
                f"No draw exceeds bound={limits.high:g}, so their mean cannot be above "
                f"{strategy.probability:g}. Give a lower threshold, or the true bound."
            )
        return ThresholdOfShares(*limits, strategy.probability, strategy.confidence)
    if type(strategy) is not Proportion or (strategy.r and not (strategy.rtol or strategy.atol)):
        raise needs_trials(repr(strategy))
    if (strategy.draws or 0) > MOST_DRAWS:
        raise ValueError(f"At most {MOST_DRAWS:.0e} shares can be added up. Ask for fewer `draws`.")
    if not (strategy.rtol or strategy.atol):
        return MeanOfShares(*limits, strategy.draws)
    tolerances = strategy.rtol or 0, strategy.atol or 0
    return MeanWithinTolerance(*limits, *tolerances, strategy.confidence, strategy.draws)


def suited_to(
    limits: Range | None, strategies: tuple[BaseStrategy, ...]
) -> tuple[BaseStrategy, ...]:
    """What the user's strategies are for draws in this range. None stands for yes/no trials."""
    if limits is None:
        return strategies
    return tuple(
        each if isinstance(each, OfShares) else _for_shares(each, limits) for each in strategies
    )
