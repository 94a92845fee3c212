"""From the `strategies` and `rmse` arguments to procedures."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TypeAlias

from oddsplug import _checks
from oddsplug._scales import SCALES
from oddsplug._strategies.guaranteed import Guaranteed, LogOdds, Odds
from oddsplug._strategies.leg_procedure import LegProcedure
from oddsplug._strategies.procedure import Procedure
from oddsplug._strategies.proportion import Proportion
from oddsplug._strategies.proportion_procedure import ProportionProcedure
from oddsplug._strategies.rule_procedure import RuleProcedure
from oddsplug._strategies.rules import Strategy

DEFAULT_RMSE = 0.05
Unbiased: TypeAlias = Guaranteed | Proportion
DEFAULT_KINDS: tuple[type[Unbiased], ...] = (Odds, LogOdds, Proportion)
Strategies: TypeAlias = Guaranteed | Strategy | Iterable[Guaranteed | Strategy]


def as_procedure(strategy: object) -> Procedure:
    if isinstance(strategy, Guaranteed):
        return LegProcedure(strategy)
    if isinstance(strategy, Proportion):
        return ProportionProcedure(strategy)
    if isinstance(strategy, type):
        raise TypeError(
            f"{strategy.__name__} is a class. Pass a strategy made from it, as in Odds(rmse=0.05)."
        )
    if not isinstance(strategy, Strategy):
        raise TypeError(
            f"{strategy!r} is not a strategy. Pass one such as Odds(rmse=0.05), or an object with "
            "`name`, `quantity`, `should_stop` and `report`. An event goes in `event=`."
        )
    if not isinstance(strategy.name, str) or not strategy.name:
        raise TypeError(f"The `name` of a strategy must be some text, not {strategy.name!r}.")
    _checks.one_of("quantity", strategy.quantity, tuple(SCALES))
    return RuleProcedure(strategy)


def as_procedures(strategies: object) -> tuple[Procedure, ...]:
    """One strategy or several, in order."""
    if not isinstance(strategies, Iterable) or isinstance(strategies, str | Strategy):
        return (as_procedure(strategies),)
    procedures = tuple(map(as_procedure, strategies))
    if not procedures:
        raise ValueError("`strategies` is empty. Give at least one, such as Odds(rmse=0.05).")
    return procedures


def select(strategies: Strategies | None, rmse: float) -> tuple[Procedure, ...]:
    """The procedures of one run."""
    if strategies is None:
        return as_procedures([kind(rmse=rmse) for kind in DEFAULT_KINDS])
    if rmse != DEFAULT_RMSE:
        raise ValueError(
            "`rmse` sets the accuracy of the default strategies, so it would be ignored here. "
            f"Give it to each strategy instead, as in Odds(rmse={rmse!r})."
        )
    procedures = as_procedures(strategies)
    names = [procedure.name for procedure in procedures]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(
                f"Two strategies are named {name!r}, and a result holds one estimate for each "
                "name. Keep one of them, or run them apart."
            )
    return procedures
