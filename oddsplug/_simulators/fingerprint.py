"""A digest of a function or object and of the values that it can reach.

It is a quick way to tell that a simulator has not changed since a checkpoint. Files, the
environment and attributes of modules are out of its sight.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import itertools
import random
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

_DEEPEST = 12
_MOST_PARTS = 20_000
_MOST_VALUES = 2**20
_LEAVES = (type(None), bool, int, float, complex, str, bytes, range, np.generic)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def array_digest(array: np.ndarray[Any, Any]) -> str:
    digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


def _global_names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _global_names(constant)


def _children(value: Any, home: str | None) -> list[Any]:
    if isinstance(value, types.FunctionType):
        cells = []
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # a cell may be empty
                cells.append(cell.cell_contents)
        names = _global_names(value.__code__) if value.__module__ == home else ()
        reached = [value.__globals__[name] for name in names if name in value.__globals__]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, reached]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, *value.co_consts]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_numpy()]
    if isinstance(value, Mapping):
        return list(itertools.chain.from_iterable(itertools.islice(value.items(), _MOST_PARTS)))
    if isinstance(value, list | tuple):
        return list(value[:_MOST_PARTS])
    if isinstance(value, set | frozenset):
        return sorted(repr(item) for item in value if isinstance(item, _LEAVES))
    if isinstance(value, np.ndarray):
        return list(value.flat[:_MOST_PARTS])
    slots = [getattr(value, slot, None) for slot in getattr(type(value), "__slots__", ())]
    call = vars(type(value)).get("__call__") if callable(value) else None
    return [getattr(value, "__dict__", None), *slots, call]


def _parts(value: Any, depth: int, seen: dict[int, Any], home: str | None) -> Iterator[str]:
    if isinstance(value, _LEAVES):
        yield repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
        stride = 1 + value.size // _MOST_VALUES
        yield array_digest(value if stride == 1 else value.flat[::stride])
    elif isinstance(value, types.ModuleType | type | types.BuiltinFunctionType | np.ufunc):
        yield value.__name__
    else:
        yield type(value).__name__
        if depth < _DEEPEST and id(value) not in seen and not isinstance(value, _GENERATORS):
            seen[id(value)] = value  # held, so that its id is not reused
            if home is None and isinstance(value, types.FunctionType):
                home = value.__module__  # globals are followed in the user's own module only
            with contextlib.suppress(Exception):  # an object may refuse to be looked into
                for child in _children(value, home):
                    yield from _parts(child, depth + 1, seen, home)


def fingerprint(value: object) -> str:
    parts = itertools.islice(_parts(value, 0, {}, None), _MOST_PARTS)
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:32]
