"""A model with parameters, and the simulator at each of their values."""

from __future__ import annotations

import functools
import inspect
import types
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from oddsplug import _raw as raw
from oddsplug._points import Point, points_at
from oddsplug._simulators.named import SWEEP_A_LEVEL, check_distinct
from oddsplug._simulators.registry import adapted, as_simulator
from oddsplug._simulators.simulator import Simulator, classifier_of
from oddsplug._simulators.waiting import WaitingModel
from oddsplug._typing import Condition, Event
from oddsplug._warnings import OddsplugWarning

_RANDOM = {"rng", "random_state"}
_MAY_BE_OURS = {"size", "n", "seed", "random_seed", "key", "rng_key"}


def _parameters(function: object, of_draws: bool) -> list[inspect.Parameter]:
    """The parameters that a swept name can fill. An event's first one is for the draws."""
    if not callable(function) or isinstance(function, Simulator | WaitingModel):
        return []
    try:
        parameters = list(inspect.signature(function).parameters.values())[of_draws:]
    except (TypeError, ValueError):  # a built-in may show none
        return []
    return [
        parameter
        for parameter in parameters
        if parameter.kind not in (parameter.POSITIONAL_ONLY, parameter.VAR_POSITIONAL)
    ]


def _gives_draws_first(model: object) -> bool:
    """Whether an event's first parameter is for the draws, or all are filled by name."""
    return not (isinstance(model, WaitingModel) and model.by_name)


def _events(event: Event | None) -> list[Any]:
    return list(event.values()) if isinstance(event, Mapping) else [event]


def _every_parameter(
    function: object, event: Event | None, given: Condition | None
) -> list[inspect.Parameter]:
    first = _gives_draws_first(function)
    takers = [(function, False), (given, first), *((reader, first) for reader in _events(event))]
    return [parameter for taker in takers for parameter in _parameters(*taker)]


@dataclass(frozen=True)
class _Together:
    """A dict of events as one event."""

    events: Mapping[Any, Callable[..., Any]]

    def __call__(self, draws: Any) -> dict[Any, Any]:
        return {key: raw.without_changing(event, draws) for key, event in self.events.items()}

    def _with_each(self, change: Callable[[Any], Any]) -> _Together:
        return _Together({key: change(event) for key, event in self.events.items()})


@dataclass(frozen=True)
class SweptModel:
    """The user's function, event and condition, with the swept names still to be filled in.

    A function that takes **kwargs gets every swept name, but for those in `withheld`.
    """

    function: Any
    event: Event | None
    given: Condition | None
    withheld: frozenset[str] = frozenset()
    builds: bool = False

    @classmethod
    def of(
        cls, function: object, event: Event | None, given: Condition | None, names: Collection[str]
    ) -> SweptModel:
        every = _every_parameter(function, event, given)
        spelt = {
            parameter.name for parameter in every if parameter.kind is not parameter.VAR_KEYWORD
        }
        spare = frozenset(names) - spelt
        if spare and not any(parameter.kind is parameter.VAR_KEYWORD for parameter in every):
            fix = f"Their parameters are {sorted(spelt)}." if spelt else ""
            if isinstance(function, Simulator) and event is None:
                fix = f"{SWEEP_A_LEVEL} Or pass a function that takes it, and builds the simulator."
            raise TypeError(
                f"`over` names {sorted(spare)}, which is no parameter of the simulator, `event` or "
                f"`given`. {fix}"
            )
        if isinstance(event, Mapping):
            check_distinct(event)
        return cls(function, event, given)

    def _taken(self, function: object, of_draws: bool, point: Point) -> Point:
        parameters = _parameters(function, of_draws and _gives_draws_first(self.function))
        names = {
            parameter.name
            for parameter in parameters
            if parameter.kind is not parameter.VAR_KEYWORD
        }
        if len(names) < len(parameters):
            names |= point.keys() - self.withheld
        return {name: value for name, value in point.items() if name in names}

    def _filled(self, function: Any, of_draws: bool, point: Point) -> Any:
        taken = self._taken(function, of_draws, point)
        return functools.partial(function, **taken) if taken else function

    def stream_names(self, point: Point) -> list[str]:
        """The parameters that affect the trials, and not on the event alone."""
        taken = self._taken(self.function, False, point) | self._taken(self.given, True, point)
        return [name for name in point if name in taken]

    def keyword_takers(self, point: Point) -> dict[str, dict[str, Any]]:
        """For each swept name that a function spells out, the others whose **kwargs can take it."""
        every = _every_parameter(self.function, self.event, self.given)
        spelt = {
            parameter.name for parameter in every if parameter.kind is not parameter.VAR_KEYWORD
        }
        functions = {"the simulator": self.function, "`given`": self.given}
        if isinstance(self.event, Mapping):
            functions |= {f"the event {key!r}": event for key, event in self.event.items()}
        else:
            functions["`event`"] = self.event

        found: dict[str, dict[str, Any]] = {}
        for role, function in functions.items():
            parameters = _parameters(function, of_draws=function is not self.function)
            arguments_read = {
                parameter.name
                for parameter in parameters
                if parameter.kind is not parameter.VAR_KEYWORD
            }
            for name in point:
                if len(arguments_read) < len(parameters) and name in spelt - arguments_read:
                    found.setdefault(name, {})[role] = function
        return found

    def knowing_if_it_builds(self, point: Point) -> SweptModel:
        """Call a function with nothing left to fill, to learn whether it builds or draws."""
        function = self._filled(self.function, False, point)
        left = [
            parameter for parameter in _parameters(function, False) if parameter.name not in point
        ]
        left = [parameter for parameter in left if parameter.kind is not parameter.VAR_KEYWORD]
        if not isinstance(function, functools.partial | types.FunctionType):
            return self
        if any(
            parameter.default is parameter.empty or parameter.name in _RANDOM for parameter in left
        ):
            return self
        try:
            made = function()
        except Exception:
            if _MAY_BE_OURS.isdisjoint(parameter.name for parameter in left):
                raise
            return self  # it wants the size or the seed, and a run will show any other fault
        if inspect.iscoroutine(made):
            made.close()
        return replace(self, builds=callable(made) or adapted(made) is not None)

    def _event_at(self, point: Point) -> Any:
        if isinstance(self.event, Mapping):
            return {key: self._filled(event, True, point) for key, event in self.event.items()}
        return self._filled(self.event, True, point)

    def simulator(self, setting: Point, levels: Sequence[Point]) -> Simulator:
        """Build the simulator at a point. With `levels`, it has each level's events in turn."""
        thing = self._filled(self.function, False, setting)
        events = [self._event_at(point) for point in points_at(setting, levels)]
        event = events[0]
        if levels:
            event = dict(enumerate(_Together(e) if isinstance(e, Mapping) else e for e in events))
        given = self._filled(self.given, True, setting)
        simulator = as_simulator(thing() if self.builds else thing, event, given)
        classifier_of(simulator).levels = len(events)
        return simulator

    def __call__(self, setting: Point, levels: Sequence[Point]) -> Simulator:
        """Build a worker's simulator silently, as the caller has given its warnings already."""
        with warnings.catch_warnings(action="ignore", category=OddsplugWarning):
            return self.simulator(setting, levels)
