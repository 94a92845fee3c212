"""What an adapter returns when it is given no event, or no value for one of its inputs."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from oddsplug._simulators.inputs import (
    AdapterCall,
    HasInputs,
    UnsetInput,
    event_inputs,
    names_taken,
)
from oddsplug._simulators.simulator import Simulator


@dataclass(frozen=True, repr=False, eq=False)
class WaitingModel:
    """A model that waits for its question. `build(event, given)` gives the simulator.

    `given` is any condition that the adapter got. `remark` adds to the error for a missing event.
    `build` is None while an input has no value, and `remark` is then the whole error.
    """

    name: str
    build: Callable[[Any, Any], Simulator] | None
    given: Any = None
    remark: str = ""
    by_name: bool = True  # whether an event names its variables, or takes the draws first
    inputs: AdapterCall | None = None

    def __repr__(self) -> str:
        if self.build is None:
            return f"<oddsplug model: {self.name}, waiting for a swept input\n  {self.remark}>"
        return f"<oddsplug model: {self.name}, waiting for an event>"

    def __deepcopy__(self, memo: object) -> WaitingModel:
        """It never changes, and a deep copy would part a PyMC model from its own data."""
        return self

    def refuse(self) -> NoReturn:
        if self.build is None:
            raise UnsetInput(self.remark)
        raise _NeedsAnEvent(
            f"{self.remark} This model needs an event. Pass `event=` to its adapter, or to "
            "`estimate`, `compare`, `sweep`, `solve` or `assert_probability`.".strip()
        )

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        self.refuse()

    def with_event(self, event: Any, given: Any) -> Simulator:
        if event is None or self.build is None:
            self.refuse()
        if given is not None and self.given is not None:
            raise TypeError("`given` is set twice. Pass it to the adapter or to this call.")
        return self.build(event, self.given if given is None else given)


class _NeedsAnEvent(TypeError, ValueError):
    """It is both, as an adapter without an event has raised each of them."""


def with_inputs(
    make: Callable[..., Any], arguments: dict[str, HasInputs], name: str, by_name: bool
) -> Any:
    """What `make` gives for an adapter's arguments, in a form whose inputs a sweep can set."""
    inputs = AdapterCall(make, arguments)
    try:
        made = inputs.at({})
    except UnsetInput as error:
        remark = f"{error} To vary it, name it in `sweep` or `solve`."
        return WaitingModel(name, None, remark=remark, by_name=by_name, inputs=inputs)
    if isinstance(made, WaitingModel):
        return replace(made, inputs=inputs)
    made._inputs = inputs
    return made


def inputs_of(thing: object) -> AdapterCall | None:
    if isinstance(thing, WaitingModel):
        return thing.inputs
    return thing._inputs if isinstance(thing, Simulator) else None


def _asked(name: str, build: Callable[[Any, Any], Simulator], event: Any, given: Any) -> Any:
    return WaitingModel(name, build, given) if event is None else build(event, given)


class Inputs(abc.ABC):
    """A model that can wait for its event, and whose inputs `sweep` and `solve` can set.

    An adapter derives a class from this, with `names` and `at`, and returns its `simulator`.
    Its events name their variables, as for `by_name`.

    See Also
    --------
    by_name : Turn such events into functions of a dict of draws.

    Examples
    --------
    >>> import oddsplug as op
    >>> from oddsplug import adapters
    >>> class Die(adapters.Inputs):
    ...     def names(self, event, given, spare):
    ...         return ["sides"]
    ...
    ...     def at(self, values):
    ...         def roll(size, rng):
    ...             return {"x": rng.integers(1, values.get("sides", 6) + 1, size)}
    ...
    ...         def build(event, given):
    ...             event, given = adapters.by_name(event, given, lambda name, role: name)
    ...             return adapters.Simulator(adapters.Vectorised(roll), event=event, given=given)
    ...
    ...         return build
    >>> len(op.sweep(Die().simulator("a die"), {"sides": [4, 6]}, event=lambda x: x == 1, rng=1))
    2
    """

    @abc.abstractmethod
    def names(self, event: Any, given: Any, spare: Collection[str]) -> Collection[str]:
        """List the inputs that a sweep can set.

        Parameters
        ----------
        event, given : object or None
            The sweep's own event and condition, if it has them.
        spare : collection of str
            The swept names that no function of the sweep spells out.

        Returns
        -------
        collection of str
            The names of the inputs.
        """

    @abc.abstractmethod
    def at(self, values: dict[str, Any]) -> Callable[[Any, Any], Simulator]:
        """Prepare the model with some inputs set. The user's own model must stay as it is.

        Parameters
        ----------
        values : dict
            The swept values by name, which is empty outside a sweep. It may hold the event's too.

        Returns
        -------
        callable
            It takes an event and a condition, and gives the simulator.
        """

    def simulator(self, name: str, event: Any = None, given: Any = None) -> Any:
        """Make what the adapter returns.

        Parameters
        ----------
        name : str
            What to call the model while it waits.
        event, given : optional
            Those that the adapter got.

        Returns
        -------
        Simulator, or a model that waits
            It waits if there is no event, or if an input has no value.
        """
        arguments = {"build": self, **event_inputs(event, given, by_name=True)}
        return with_inputs(functools.partial(_asked, name), arguments, name, by_name=True)

    @staticmethod
    def unset(message: str) -> Exception:
        """Make the error for `at` to raise if an input has no value, which a sweep may yet set.

        Parameters
        ----------
        message : str
            Which input it is, and how to give it a value.

        Returns
        -------
        Exception
            Both a TypeError and a ValueError.
        """
        return UnsetInput(message)

    @staticmethod
    def taken_by(function: Callable[..., Any], spare: Collection[str]) -> set[str]:
        """List the inputs of a model that is a function.

        Parameters
        ----------
        function : callable
            The user's function.
        spare : collection of str
            As `names` got it.

        Returns
        -------
        set of str
            Its parameters and the keywords that it looks up. If it passes keywords on, `spare` too.
        """
        return names_taken(function, spare)
