"""A model with parameters, and the simulator at each of their values."""

from __future__ import annotations

import functools
import inspect
import types
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from oddsplug._api.sweeps.parameters import fillable, gives_draws_first, of_each_function
from oddsplug._simulators import raw
from oddsplug._simulators.inputs import names_taken
from oddsplug._simulators.named import SWEEP_A_LEVEL, check_distinct
from oddsplug._simulators.registry import adapted, as_simulator
from oddsplug._simulators.simulator import Simulator, classifier_of
from oddsplug._simulators.waiting import WaitingModel, inputs_of
from oddsplug._util.notes import Note, Severity, as_note
from oddsplug._util.points import Point, points_at
from oddsplug._util.typing import Condition, Event
from oddsplug._util.warnings import OddsplugWarning

_RANDOM = {"rng", "random_state"}
_MAY_BE_OURS = {"size", "n", "seed", "random_seed", "key", "rng_key"}
_INPUTS = (
    "A sweep can also set a parameter of the adapter's function, a pm.Data that the event depends "
    "on, an argument of a NumPyro model or a column in Bambi's formula, but no stored variable."
)
_GOES_TO_BOTH = (
    "`{name}` sets the model's input of that name, and goes to `event` or `given` too. If it is "
    "meant for those alone, give it another name there."
)
_KEPT_OUT = (
    "`{name}` goes to `event` or `given`, and not to the **kwargs of the model's function. To set "
    "it there too, add it to the parameters of that function."
)


def _is_plain_function(thing: object) -> bool:
    if isinstance(thing, Simulator | WaitingModel):
        return False
    return callable(thing) and adapted(thing) is None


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

    `inputs` has the names of the inputs of an adapter's model, or of what a builder returns. Those
    in `unset_inputs` go to the event alone. So do those in `kept_out_of_keywords`, which that
    model could take only as **kwargs.
    """

    function: Any
    event: Event | None
    given: Condition | None
    withheld: frozenset[str] = frozenset()
    builds: bool = False
    inputs: frozenset[str] = frozenset()
    unset_inputs: frozenset[str] = frozenset()
    kept_out_of_keywords: frozenset[str] = frozenset()

    @classmethod
    def of(cls, function: object, event: Event | None, given: Condition | None) -> SweptModel:
        if isinstance(event, Mapping):
            check_distinct(event)
        return cls(function, event, given)

    def spelt_names(self) -> set[str]:
        """The names that the function, the event and the condition spell out as parameters."""
        every = of_each_function(self.function, self.event, self.given)
        return {name for parameters in every for name in parameters.names}

    def check_all_are_taken(self, names: Collection[str]) -> None:
        every = of_each_function(self.function, self.event, self.given)
        if any(parameters.takes_keywords for parameters in every):
            return
        known = self.spelt_names() | self.inputs
        if spare := sorted(set(names) - known):
            fix = f"Their parameters are {sorted(known)}. " if known else ""
            if isinstance(self.function, Simulator | WaitingModel):
                fix += f"{_INPUTS} {SWEEP_A_LEVEL} Or pass a function that builds the simulator."
            if isinstance(self.function, Simulator) and not self.inputs:
                fix += " A copy or a pickle of a simulator has no inputs, so pass the original."
            raise TypeError(
                f"`over` names {spare}, which is no parameter of the simulator, `event` or "
                f"`given`. {fix}".strip()
            )

    def _taken(self, function: object, takes_draws: bool, point: Point) -> Point:
        parameters = fillable(function, takes_draws and gives_draws_first(self.function))
        names = parameters.names
        if parameters.takes_keywords:
            names |= point.keys() - self.withheld
        return {name: value for name, value in point.items() if name in names}

    def _filled(self, function: Any, takes_draws: bool, point: Point) -> Any:
        taken = self._taken(function, takes_draws, point)
        return functools.partial(function, **taken) if taken else function

    def stream_names(self, point: Point) -> list[str]:
        """The swept names that affect the trials. The rest are levels of the event."""
        taken = self._taken(self.function, False, point) | self._taken(self.given, True, point)
        return [name for name in point if name in taken or name in self.inputs]

    def _inputs_of(self, thing: object, point: Point, spare: Collection[str]) -> frozenset[str]:
        """The inputs of an adapter's model or of a built one. A builder sets those it takes."""
        event, given = self._event_at(point), self._filled(self.given, True, point)
        if (inputs := inputs_of(thing)) is not None:
            names = inputs.names(event, given, spare)
        elif self.builds and _is_plain_function(thing):
            names = names_taken(thing, spare) - _RANDOM - _MAY_BE_OURS
        else:
            names = set()
        set_by_the_builder = self._taken(self.function, False, point)
        return frozenset(names.difference(set_by_the_builder, self.unset_inputs))

    def _knowing_the_inputs_of(self, thing: object, point: Point) -> SweptModel:
        inputs = self._inputs_of(thing, point, point.keys() - self.spelt_names())
        kept_out = self._inputs_of(thing, point, point.keys()) - inputs
        return replace(self, inputs=inputs, kept_out_of_keywords=kept_out)

    def shared_inputs(self, point: Point) -> list[str]:
        """The model's inputs that the event or the condition gets too."""
        events = self.event.values() if isinstance(self.event, Mapping) else [self.event]
        taken = (self._taken(function, True, point) for function in (*events, self.given))
        return sorted(self.inputs.intersection(name for names in taken for name in names))

    def inputs_of_the_model_alone(self, point: Point) -> list[str]:
        return sorted((point.keys() & self.inputs) - self.spelt_names())

    def withholding(self, names: frozenset[str], point: Point) -> SweptModel:
        return replace(self, withheld=names).knowing_what_it_takes(point)

    def without_setting(self, names: Collection[str]) -> SweptModel:
        return replace(self, inputs=self.inputs.difference(names), unset_inputs=frozenset(names))

    def remarks(self, point: Point) -> Iterator[Note]:
        """What was done with each name that the question takes, and the model may want too."""
        for name in self.shared_inputs(point):
            yield as_note(_GOES_TO_BOTH.format(name=name))
        for name in sorted(point.keys() & self.spelt_names() & self.kept_out_of_keywords):
            call = inputs_of(self.function)
            may_want_it = call is not None and call.looks_up(name)
            severity = Severity.CAUTION if may_want_it else Severity.NOTE
            yield Note(f"{name} kept out", severity, _KEPT_OUT.format(name=name))

    def knowing_what_it_takes(self, point: Point) -> SweptModel:
        """Learn its inputs. A function with nothing left to fill is called, as it may build."""
        if isinstance(self.function, Simulator | WaitingModel):
            return self._knowing_the_inputs_of(self.function, point)
        function = self._filled(self.function, False, point)
        if not isinstance(function, functools.partial | types.FunctionType):
            return self
        parameters = fillable(function)
        left = parameters.names.difference(point)
        if left & (parameters.required | _RANDOM):
            return self
        try:
            made = function()
        except Exception:
            if _MAY_BE_OURS.isdisjoint(left):
                raise
            return self  # it wants the size or the seed, and a run will show any other fault
        if inspect.iscoroutine(made):
            made.close()
        model = replace(self, builds=callable(made) or adapted(made) is not None)
        return model._knowing_the_inputs_of(made, point)

    def _event_at(self, point: Point) -> Any:
        if isinstance(self.event, Mapping):
            return {key: self._filled(event, True, point) for key, event in self.event.items()}
        return self._filled(self.event, True, point)

    def _with_inputs_set(self, thing: Any, setting: Point, point: Point) -> Any:
        """`point` is the setting with one of its levels."""
        inputs = self.inputs
        if self.builds:
            inputs = self._inputs_of(thing, point, point.keys() - self.spelt_names())
        if shared := sorted(inputs & (point.keys() - setting.keys())):
            raise TypeError(
                f"{shared} is an input of this point's model but not of the first point's. Add it "
                "to the parameters of the function that builds them, and set it there."
            )
        values = {name: value for name, value in setting.items() if name in inputs}
        if not values:
            return thing
        adapters_call = inputs_of(thing)
        return adapters_call.at(values) if adapters_call else functools.partial(thing, **values)

    def simulator(self, setting: Point, levels: Sequence[Point]) -> Simulator:
        """Build the simulator at a point. With `levels`, it has each level's events in turn."""
        thing = self._filled(self.function, False, setting)
        points = points_at(setting, levels)
        thing = self._with_inputs_set(thing() if self.builds else thing, setting, points[0])
        events = [self._event_at(point) for point in points]
        event = events[0]
        if levels:
            event = dict(enumerate(_Together(e) if isinstance(e, Mapping) else e for e in events))
        given = self._filled(self.given, True, setting)
        simulator = as_simulator(thing, event, given)
        classifier_of(simulator).levels = len(events)
        return simulator

    def __call__(self, setting: Point, levels: Sequence[Point]) -> Simulator:
        """Build a worker's simulator silently, as the caller has given its warnings already."""
        with warnings.catch_warnings(action="ignore", category=OddsplugWarning):
            return self.simulator(setting, levels)
