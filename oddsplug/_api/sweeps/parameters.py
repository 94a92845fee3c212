"""The parameters of a user's functions that swept names can fill."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import NamedTuple

from oddsplug._simulators.inputs import parameters_of
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.waiting import WaitingModel


class Parameters(NamedTuple):
    names: frozenset[str]
    required: frozenset[str]  # those with no default
    takes_keywords: bool  # whether it has **kwargs too


def fillable(function: object, takes_draws: bool = False) -> Parameters:
    """With `takes_draws`, the first parameter is left out, as it is for the draws."""
    if isinstance(function, Simulator | WaitingModel):
        return Parameters(frozenset(), frozenset(), False)
    every = parameters_of(function)[takes_draws:]
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    named = [each for each in every if each.kind in by_name]
    return Parameters(
        frozenset(each.name for each in named),
        frozenset(each.name for each in named if each.default is each.empty),
        any(each.kind is each.VAR_KEYWORD for each in every),
    )


def gives_draws_first(model: object) -> bool:
    """Whether an event's first parameter is for the draws, or all are filled by name."""
    return not (isinstance(model, WaitingModel) and model.by_name)


def of_each_function(model: object, event: object, given: object) -> list[Parameters]:
    events = list(event.values()) if isinstance(event, Mapping) else [event]
    first = gives_draws_first(model)
    return [fillable(model), *(fillable(reader, first) for reader in (given, *events))]
