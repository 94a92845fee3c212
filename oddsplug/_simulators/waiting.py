"""What an adapter returns when it is given no event."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

from oddsplug._simulators.simulator import Simulator


@dataclass(frozen=True, repr=False, eq=False)
class WaitingModel:
    """A model that waits for its question. `build(event, given)` gives the simulator.

    `given` is any condition that the adapter got. `remark` adds to the error for a missing event.
    """

    name: str
    build: Callable[[Any, Any], Simulator]
    given: Any = None
    remark: str = ""
    by_name: bool = True  # whether an event names its variables, or takes the draws first

    def __repr__(self) -> str:
        return f"<oddsplug model: {self.name}, waiting for an event>"

    def refuse(self) -> NoReturn:
        raise _NeedsAnEvent(
            f"{self.remark} This model needs an event. Pass `event=` to its adapter, or to "
            "`estimate`, `compare`, `sweep`, `solve` or `assert_probability`.".strip()
        )

    def __call__(self, *arguments: object, **options: object) -> NoReturn:
        self.refuse()

    def with_event(self, event: Any, given: Any) -> Simulator:
        if event is None:
            self.refuse()
        if given is not None and self.given is not None:
            raise TypeError("`given` is set twice. Pass it to the adapter or to this call.")
        return self.build(event, self.given if given is None else given)


class _NeedsAnEvent(TypeError, ValueError):
    """It is both, as an adapter without an event has raised each of them."""
