"""What a user's function names in its code, and in that of the user's functions that it reaches."""

from __future__ import annotations

import dis
import functools
import itertools
import types
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from oddsplug._util.users_code import GENERATORS, closure_of, codes_in, is_users, is_users_function

_MOST_OBJECTS, _MOST_ITEMS = 5000, 1000
_COMPILED = (
    "builtin_function_or_method",
    "cython_function_or_method",
    "ufunc",
    type(np.mean).__name__,
)


@dataclass
class Mentions:
    """`library_names` holds the attributes that the code reads, and the true names of the library
    functions that it can call. A parameter or a variable of the user's is neither.
    """

    codes: list[types.CodeType] = field(default_factory=list)
    texts: set[str] = field(default_factory=set)
    library_names: set[str] = field(default_factory=set)
    generators: list[object] = field(default_factory=list)

    @classmethod
    def of(cls, root: object) -> Self:
        mentions, waiting = cls(), [root]
        seen: dict[int, object] = {}  # each is held, so that no id is reused
        while waiting and len(seen) < _MOST_OBJECTS:
            value = waiting.pop()
            if type(value) is str:
                mentions.texts.add(value)
            elif type(value) not in (int, float) and id(value) not in seen:
                seen[id(value)] = value
                waiting += itertools.islice(mentions._parts(value), _MOST_ITEMS)
        return mentions

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        parts: list[Any] = list(closure_of(function).values())
        if not is_users_function(function):
            self.library_names.add(function.__name__)
            return parts
        names: list[str] = []
        for code in codes_in(function.__code__):
            self.codes.append(code)
            names += code.co_names
            parts += code.co_consts
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                    self.library_names.add(step.argval)
                elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                    parts.append(function.__globals__.get(step.argval))
        modules = [part for part in parts if type(part) is types.ModuleType]
        for module in modules:
            if is_users(module.__name__):
                parts += [vars(module).get(name) for name in names]
        return [*parts, function.__defaults__, function.__kwdefaults__]

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)  # a proxy may refuse `isinstance`
        if kind is types.FunctionType:
            return self._of_function(value)
        if kind is types.MethodType:
            return value.__func__, value.__self__
        if issubclass(kind, functools.partial):
            return value.func, value.args, value.keywords
        if issubclass(kind, (list, tuple, set, frozenset)):
            return itertools.chain(value)
        if issubclass(kind, (dict, types.MappingProxyType)):
            return itertools.chain.from_iterable(value.items())
        if issubclass(kind, (staticmethod, classmethod, property)):
            return [value.fget if kind is property else value.__func__]
        if issubclass(kind, GENERATORS):
            self.generators.append(value)
            return ()
        if issubclass(kind, type):
            if not is_users(value.__module__):
                self.library_names.add(value.__name__)
            return [vars(base) for base in value.__mro__ if is_users(base.__module__)]
        if issubclass(kind, types.ModuleType):
            self.library_names.add(value.__name__)
            return ()
        if kind.__name__ in _COMPILED:
            self.library_names.add(value.__name__)
            return [getattr(value, "__self__", None)]
        return kind, attributes_of(value)


def attributes_of(value: object) -> Mapping[str, Any] | None:
    try:
        members: Mapping[str, Any] = object.__getattribute__(value, "__dict__")
    except AttributeError:
        return None
    return members
