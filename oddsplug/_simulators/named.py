"""Events that read a model's variables by name."""

from __future__ import annotations

import inspect
import types
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from oddsplug._simulators.mentions import Mentions
from oddsplug._util.typing import Array, Condition, Event

Find: TypeAlias = Callable[[Any, str], Hashable]
SWEEP_A_LEVEL = (
    "If it is a level to vary, leave `event` out of the adapter and pass it to `sweep` or `solve`, "
    'as in sweep(model, {"level": levels}, event=lambda y, level: y > level).'
)


@dataclass(frozen=True)
class _ByName:
    function: Callable[..., Any] | None
    positional: tuple[Hashable, ...]
    keywords: Mapping[str, Hashable]

    @property
    def variables(self) -> list[Hashable]:
        """Those of the variables that it reads."""
        return [*self.positional, *self.keywords.values()]

    def __call__(self, values: Mapping[Hashable, Array]) -> Any:
        positional = [values[key] for key in self.positional]
        if self.function is None:
            return positional[0]
        return self.function(*positional, **{name: values[k] for name, k in self.keywords.items()})


def check_distinct(events: Mapping[Any, Any]) -> None:
    """Lambdas made in a loop read its variable when called, and so all see its last value."""
    alike: dict[tuple[object, ...], list[Any]] = {}
    for key, event in events.items():
        if isinstance(event, types.FunctionType):
            defaults = *(event.__defaults__ or ()), *(event.__kwdefaults__ or {}).values()
            held = event.__code__, event.__globals__, *(event.__closure__ or ()), *defaults
            alike.setdefault(tuple(map(id, held)), []).append(key)
    for first, *others in alike.values():
        if all(events[key] is events[first] for key in others):
            continue
        captured = inspect.getclosurevars(events[first])
        read = {**captured.nonlocals, **captured.globals}
        if shared := [name for name, value in read.items() if not inspect.ismodule(value)]:
            name = next((k for k in shared if any(read[k] is key for key in events)), shared[0])
            raise ValueError(
                f"The events {[first, *others][:5]} are all the same, as lambdas made in a loop "
                f"share its variable `{name}`. For a curve, use sweep(simulator, "
                f"{{'{name}': values}}, event=lambda x, {name}: ...). Or bind each value, as in "
                f"lambda x, {name}={name}: ..."
            )


def is_lookup(event: object) -> bool:
    """Whether it only picks out a variable, and so calls no function of the user's."""
    return isinstance(event, _ByName) and event.function is None


def parameter_names(event: object) -> dict[Hashable, str]:
    """The name by which an event reads each variable."""
    keywords = event.keywords if isinstance(event, _ByName) else {}
    return {key: name for name, key in keywords.items()}


def spelt_out(function: Callable[..., Any], names: Collection[str], required: bool) -> list[str]:
    """The names to give a function as **kwargs: those in its text or else, if `required`, all."""
    accepted = inspect.signature(function).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in accepted.values()):
        return []
    texts = Mentions.of(function).texts
    spelt = [name for name in names if name in texts and name not in accepted]
    return spelt or (list(names) if required else [])


def reader(event: Any, role: str, find: Find, names: Collection[str]) -> _ByName:
    if not callable(event):
        return _ByName(None, (find(event, role),), {})
    mid_sentence = role[0].lower() + role[1:]
    positional: list[Hashable] = []
    keywords: dict[str, Hashable] = {}
    for name, parameter in inspect.signature(event).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.default is not parameter.empty:
            continue  # as in lambda y, level=level: ..., even if the model has a `level`
        try:
            key = find(name, f"A parameter of {mid_sentence}")
        except ValueError as error:
            if positional or keywords:  # it reads a variable already
                raise ValueError(f"{error} {SWEEP_A_LEVEL}") from None
            raise
        if parameter.kind is parameter.POSITIONAL_ONLY:
            positional.append(key)
        else:
            keywords[name] = key
    for name in spelt_out(event, names, required=not positional and not keywords):
        keywords[name] = find(name, role)
    if not positional and not keywords:
        raise TypeError(
            f"Name the parameters of {mid_sentence} after variables, as in lambda y: y > 0."
        )
    return _ByName(event, tuple(positional), keywords)


def by_name(
    event: Any, given: Any, find: Find, names: Collection[str] = ()
) -> tuple[Event, Condition | None]:
    """Turn an `event` and a `given` that name variables into functions of a dict of draws.

    Parameters
    ----------
    event, given : callable or str
        A function whose parameters are named after variables, or one variable that is 0 or 1.
        `event` may be a dict of these, and `given` may be None.
    find : callable
        `find(name, role)` gives a variable's key in the dict, or raises an error that begins with
        `role`. It also gets, as `name`, whatever was passed that is no function.
    names : list of str, optional
        All the variables. A function such as `lambda **sites: sites["a/y"] > 3` gets those that
        its code or its captured values spell out, or all of them if it spells out none.

    Returns
    -------
    event : callable or dict of callables
        The event, as a function of a dict of draws.
    given : callable or None
        The condition, likewise.

    See Also
    --------
    Simulator : It takes the two functions.

    Examples
    --------
    >>> from oddsplug import adapters
    >>> event, _ = adapters.by_name(lambda y: y > 0, None, lambda name, role: name.upper())
    >>> event({"Y": 3})
    True
    """

    def read(function: Any, role: str) -> Any:
        if hasattr(type(function), "_with_each"):  # a dict of events, at one level of a sweep
            return function._with_each(lambda part: reader(part, role, find, names))
        return reader(function, role, find, names)

    events: Event
    if isinstance(event, Mapping):
        check_distinct(event)
        events = {key: read(event[key], f"The event {key!r}") for key in event}
    else:
        events = reader(event, "`event`", find, names)
    return events, None if given is None else reader(given, "`given`", find, names)
