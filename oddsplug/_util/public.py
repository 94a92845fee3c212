"""How the public classes present themselves: to `help()`, to the reference and to `pickle`."""

import inspect
import sys
import types
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)
_defined_in: dict[int, str] = {}  # by the id of what was published


def returned_by(function: str) -> Callable[[Class], Class]:
    """Mark a class that users get from `function`, and never build from its private parts."""

    def mark(cls: Any) -> Any:
        cls.__signature__ = inspect.Signature()
        cls.__init__.__signature__ = inspect.signature(object.__init__)
        cls.__init__.__doc__ = f"Private. Get one from `{function}`."
        return cls

    return mark


def publish(module: str, names: Iterable[str]) -> None:
    """Make these classes of a public module go by its name, which pickles can always find."""
    for name in names:
        kind = vars(sys.modules[module]).get(name)
        if not isinstance(kind, type) or not kind.__module__.startswith("oddsplug._"):
            continue
        # Text annotations would be looked up in the public module, which lacks their names.
        kind.__annotations__ = inspect.get_annotations(kind, eval_str=True)
        members = (getattr(member, "__func__", member) for member in vars(kind).values())
        # doctest reads only the methods that have their class's module.
        methods = [
            member
            for member in members
            if isinstance(member, types.FunctionType) and member.__module__ == kind.__module__
        ]
        for thing in kind, *methods:
            _defined_in[id(thing)] = thing.__module__
            thing.__module__ = module


def defining_module(thing: Any) -> Any:
    """The module whose source holds a class or a function."""
    return _defined_in.get(id(thing), thing.__module__)
