"""The digest that files of format versions 1 and 2 hold. It must never change.

It passes in silence over whatever lies beyond its limits, so equal digests prove nothing.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from oddsplug._util.digests import array_digest
from oddsplug._util.pandas import is_pandas
from oddsplug._util.users_code import GENERATORS, is_users

_DEEPEST = 12
_MOST_PARTS = 20_000
_MOST_VALUES = 2**20
_LEAVES = (type(None), bool, int, float, complex, str, bytes, range, np.generic)
_NAMED = (types.ModuleType, type, types.BuiltinFunctionType, np.ufunc)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _function_parts(function: types.FunctionType) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a cell may be empty
            cells.append(cell.cell_contents)
    names = list(_names(function.__code__)) if is_users(function.__module__) else []
    reached = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in cells + reached:
        if isinstance(module, types.ModuleType) and is_users(module.__name__):
            reached += [vars(module)[name] for name in names if name in vars(module)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, reached]


def _class_parts(kind: type) -> list[Any]:
    namespaces = (vars(base) for base in kind.__mro__ if is_users(base.__module__))
    members = [(name, value) for namespace in namespaces for name, value in namespace.items()]
    return [
        pair for pair in members if not pair[0].startswith(("__", "_abc")) or pair[0] == "__init__"
    ]


def _children(value: Any, classes: bool) -> list[Any]:
    if isinstance(value, (*_LEAVES, *GENERATORS, types.ModuleType)):
        return []
    if isinstance(value, type):
        return _class_parts(value) if classes else []
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if is_pandas(value, "Series", "DataFrame"):
        return [value.to_numpy()]
    if isinstance(value, Mapping):
        return list(itertools.chain.from_iterable(itertools.islice(value.items(), _MOST_PARTS)))
    if isinstance(value, list | tuple):
        return list(value[:_MOST_PARTS])
    if isinstance(value, set | frozenset):
        return sorted(repr(item) for item in value if isinstance(item, _LEAVES))
    if isinstance(value, np.ndarray):
        return list(value.flat[:_MOST_PARTS]) if value.dtype.hasobject else []
    if isinstance(value, _NAMED):
        return []
    if type(value).__module__.startswith(("jax", "torch", "polars")) and hasattr(
        value, "__array__"
    ):
        return [np.asarray(value)]
    slots = [getattr(value, slot, None) for slot in getattr(type(value), "__slots__", ())]
    call = vars(type(value)).get("__call__") if callable(value) else None
    parts = [getattr(value, "__dict__", None), *slots, call]
    return [*parts, type(value)] if classes else parts


def _reachable(root: object, classes: bool = True) -> Iterator[Any]:
    """Walk an object's parts, depth first and within limits. One that refuses has no parts."""
    seen: dict[int, Any] = {}  # held, so that no id is reused

    def walk(value: Any, depth: int) -> Iterator[Any]:
        yield value
        if depth < _DEEPEST and id(value) not in seen:
            seen[id(value)] = value
            try:
                children = _children(value, classes)
            except Exception:
                return
            for child in children:
                yield from walk(child, depth + 1)

    return itertools.islice(walk(root, 0), _MOST_PARTS)


def _token(value: Any) -> str:
    with contextlib.suppress(Exception):
        if isinstance(value, _LEAVES):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            stride = 1 + value.size // _MOST_VALUES
            return array_digest(value if stride == 1 else value.flat[::stride])
        if isinstance(value, _NAMED):
            return value.__name__
    return type(value).__name__


def fingerprint(value: object, classes: bool = True) -> str:
    """`classes` says whether the methods and attributes of the user's classes count."""
    text = "\0".join(map(_token, _reachable(value, classes)))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:32]


def is_same_in_an_older_file(
    description: dict[str, Any], stored: dict[str, Any], users_strategy: object
) -> bool:
    """Files of format versions 1 to 4 describe a user's strategy by this digest, with no tag."""
    if "settings" not in stored or ":" in stored["settings"]:
        return False
    return description | {"settings": fingerprint(users_strategy, classes=False)} == stored
