"""What an adapter returns when it is given no event, or no value for one of its inputs."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from oddsplug._simulators.inputs import HasInputs, Inputs, UnsetInput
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
    inputs: Inputs | None = None

    def __repr__(self) -> str:
        if self.build is None:
            return f"<oddsplug model: {self.name}, waiting for a swept input\n  {self.remark}>"
        return f"<oddsplug model: {self.name}, waiting for an event>"

    def __deepcopy__(self, memo: object) -> WaitingModel:
        """It never changes, and a deep copy would part a PyMC model from its own data."""
        return self

    def _as_fingerprinted(self) -> WaitingModel:
        """Released fingerprints had no `inputs`, which hold nothing that `build` does not."""
        released = copy.copy(self)
        if self.build is not None:
            vars(released).pop("inputs", None)
        return released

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
    inputs = Inputs(make, arguments)
    try:
        made = inputs.at({})
    except UnsetInput as error:
        remark = f"{error} To vary it, name it in `sweep` or `solve`."
        return WaitingModel(name, None, remark=remark, by_name=by_name, inputs=inputs)
    if isinstance(made, WaitingModel):
        return replace(made, inputs=inputs)
    made._inputs = inputs
    return made


def inputs_of(thing: object) -> Inputs | None:
    if isinstance(thing, WaitingModel):
        return thing.inputs
    return thing._inputs if isinstance(thing, Simulator) else None
