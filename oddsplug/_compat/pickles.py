"""Pickles that name the class of a public object as users import it, wherever it is defined.

Setting `__module__` would do the same, but would hide the class from `inspect.getsource`. And a
`__reduce_ex__` method would change fingerprints, and pass on to users' subclasses.
"""

from __future__ import annotations

import copyreg
import importlib
from collections.abc import Iterable
from typing import Any

# A user's test may patch the public name itself.
_CLASSES: dict[tuple[str, str], Any] = {}


def _unpickle(module: str, name: str, calls_init: bool, *arguments: Any) -> Any:
    """Pickles call this as `oddsplug._unpickle`, so its name and arguments must never change."""
    if (module, name) not in _CLASSES:
        getattr(importlib.import_module(module), name)  # which loads its integration
    kind = _CLASSES[module, name]
    if calls_init:
        return kind(*arguments)
    return kind.__new__(kind, *arguments)


_unpickle.__module__ = "oddsplug"


def pickle_under(module: str, members: Iterable[Any]) -> None:
    """Have the instances of each class among `members` pickle as `module`'s."""

    def reduce(instance: Any) -> tuple[Any, ...]:
        kind = type(instance)
        make, arguments, *state = instance.__reduce_ex__(4)
        calls_init = make is kind
        if not calls_init:  # it is pickle's default, whose first argument is the class
            arguments = arguments[1:]
        return _unpickle, (module, kind.__name__, calls_init, *arguments), *state

    for member in members:
        is_our_class = isinstance(member, type) and member.__module__.startswith("oddsplug")
        if is_our_class and member not in _CLASSES.values():
            _CLASSES[module, member.__name__] = member
            copyreg.pickle(member, reduce)
