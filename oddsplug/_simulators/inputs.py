"""The inputs of an adapter's model, which `sweep` and `solve` set by name."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from inspect import Parameter
from typing import Any, Protocol

from oddsplug._simulators.named import check_distinct
from oddsplug._util.points import Point
from oddsplug._util.users_code import KeywordsRead, keywords_read, looks_up

_BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


class UnsetInput(TypeError, ValueError):
    """A model has an input with no value. Adapters have raised each of its bases for that."""


class HasInputs(Protocol):
    """An argument of an adapter: a model, or one of the user's functions."""

    def names(self, event: Any, given: Any, spare: Collection[str]) -> Collection[str]:
        """Its inputs, under the sweep's own event and condition, which may be None.

        `spare` holds the swept names that no function of the sweep spells out.
        """

    def at(self, values: Point) -> Any:
        """The argument with these inputs set. The user's own object stays as it is."""


def parameters_of(function: object) -> list[Parameter]:
    if not callable(function):
        return []
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # a built-in may show none
        return []


def required_of(function: object) -> list[str]:
    """The parameters that have no default, and can be given one by name."""
    parameters = parameters_of(function)
    return [
        each.name for each in parameters if each.kind in _BY_NAME and each.default is each.empty
    ]


def _keywords_read(function: object) -> KeywordsRead:
    if any(parameter.kind is Parameter.VAR_KEYWORD for parameter in parameters_of(function)):
        return keywords_read(function)
    return KeywordsRead(may_read_others=False)


def names_taken(function: object, spare: Collection[str]) -> set[str]:
    """Its parameters, and what it looks up in its **kwargs. If it passes those on, `spare` too."""
    names = {parameter.name for parameter in parameters_of(function) if parameter.kind in _BY_NAME}
    read = _keywords_read(function)
    return {*names, *read.keys, *(spare if read.may_read_others else ())}


@dataclass(frozen=True)
class FunctionInputs:
    """A function or a dict of them. `taken(function, spare)` gives the inputs of one.

    Anything else, such as None or a variable's name, has no inputs.
    """

    functions: Any
    taken: Callable[[Any, Collection[str]], set[str]] = names_taken

    def names(self, event: Any, given: Any, spare: Collection[str]) -> set[str]:
        each = self.functions.values() if isinstance(self.functions, Mapping) else [self.functions]
        return {name for function in each for name in self.taken(function, spare)}

    def _filled(self, function: Any, values: Point) -> Any:
        names = self.taken(function, values)
        taken = {name: value for name, value in values.items() if name in names}
        return functools.partial(function, **taken) if taken else function

    def at(self, values: Point) -> Any:
        if not values:
            return self.functions
        if not isinstance(self.functions, Mapping):
            return self._filled(self.functions, values)
        check_distinct(self.functions)
        return {key: self._filled(function, values) for key, function in self.functions.items()}


def _after_the_draws(function: object, spare: Collection[str]) -> set[str]:
    first = [parameter.name for parameter in parameters_of(function)[:1]]
    return names_taken(function, spare).difference(first)


def _with_defaults(function: object, spare: Collection[str]) -> set[str]:
    """Where an event reads variables by name, its other parameters are those."""
    with_default = {each.name for each in parameters_of(function) if each.default is not each.empty}
    return names_taken(function, ()) & with_default


def check_events_inputs_are_set(event: Any, given: Any) -> None:
    """For an event and a condition that take the draws first."""
    events = event.values() if isinstance(event, Mapping) else [event]
    for role, function in [*(("`event`", each) for each in events), ("`given`", given)]:
        for name in required_of(function):
            if name in _after_the_draws(function, ()):
                raise UnsetInput(
                    f"{role} gets the draws as its first parameter, and nothing gives `{name}` a "
                    "value. Give it a default."
                )


def event_inputs(event: Any, given: Any, by_name: bool) -> dict[str, HasInputs]:
    """`by_name` says whether these name their variables, or take the draws first."""
    taken = _with_defaults if by_name else _after_the_draws
    return {"event": FunctionInputs(event, taken), "given": FunctionInputs(given, taken)}


@dataclass(frozen=True)
class AdapterCall:
    """An adapter's call, to be made again at each point. `make` takes `arguments` by name."""

    make: Callable[..., Any]
    arguments: Mapping[str, HasInputs]

    def names(self, event: Any, given: Any, spare: Collection[str]) -> set[str]:
        return {
            name for each in self.arguments.values() for name in each.names(event, given, spare)
        }

    def looks_up(self, name: str) -> bool:
        """Whether the code of one of the user's functions reads this name as a key."""
        arguments = self.arguments.values()
        return any(
            looks_up(each.functions, name) for each in arguments if isinstance(each, FunctionInputs)
        )

    def at(self, values: Point) -> Any:
        """What the adapter gives with these inputs set."""
        return self.make(**{role: each.at(values) for role, each in self.arguments.items()})
