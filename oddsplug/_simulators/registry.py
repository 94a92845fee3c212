"""Finding the adapter for whatever was passed as a simulator."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from importlib.metadata import entry_points
from typing import Any

from oddsplug._simulators.callables import function_simulator
from oddsplug._simulators.simulator import Simulator, range_of
from oddsplug._simulators.waiting import WaitingModel
from oddsplug._util.typing import Condition, Event
from oddsplug._util.warnings import warn

GROUP = "oddsplug.adapters"


@functools.cache
def _adapters() -> tuple[Callable[..., Any], ...]:
    adapters = []
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
        try:
            adapters.append(entry.load())
        except Exception as error:  # one broken package must not take the others down
            warn(f"The adapter {entry.name!r} ({entry.value}) failed to load: {error!r}")
    return tuple(adapters)


def _hint(thing: object) -> str:
    if hasattr(thing, "free_RVs"):
        return "For a PyMC model, pass from_pymc(model, idata, event=...) or from_pymc_prior."
    if hasattr(getattr(thing, "model", None), "free_RVs"):
        return "For the PyMC model in it, pass from_pymc(fitted.model, fitted.idata, event=...)."
    if hasattr(thing, "posterior") or "chain" in getattr(thing, "dims", ()):
        return "For stored draws, pass from_trace(trace, event=...)."
    if isinstance(thing, Iterable) and not isinstance(thing, str | Mapping):
        return "For recorded outcomes, pass from_outcomes(outcomes)."
    return "Pass a function, a SciPy distribution, or what an adapter such as from_pymc returns."


def adapted(
    thing: object, event: Event | None = None, given: Condition | None = None
) -> Simulator | None:
    """What the first adapter that knows this kind of object makes of it."""
    if not (inspect.isroutine(thing) or isinstance(thing, functools.partial)):
        for adapt in _adapters():
            if (made := adapt(thing, event=event, given=given)) is not None:
                return made if isinstance(made, Simulator) else function_simulator(made, None, None)
    return None


def as_simulator(
    thing: object, event: Event | None = None, given: Condition | None = None
) -> Simulator:
    if isinstance(thing, Simulator) and thing._waiting is not None and event is not None:
        thing = thing._waiting
    if isinstance(thing, WaitingModel):
        return thing.with_event(event, given)
    if isinstance(thing, Simulator):
        if range_of(thing) is not None and (event is not None or given is not None):
            raise TypeError(
                "Shares take no `event`, and their `given` goes to from_shares. For the chance "
                "that a share passes a level, pass the function itself with the `event`."
            )
        if event is not None or given is not None:
            raise TypeError(
                "This simulator already gives outcomes, so `event` and `given` cannot see its "
                "draws. "
                + (
                    "Judge each draw inside the function."
                    if thing.source.counted
                    else "Pass them to the adapter that made it, or leave its `event` out there."
                )
            )
        return thing
    if (simulator := adapted(thing, event, given)) is not None:
        return simulator
    if not callable(thing):
        raise TypeError(f"No adapter takes a {type(thing).__name__}. {_hint(thing)}")
    return function_simulator(thing, event, given)
