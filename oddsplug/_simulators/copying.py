"""A copy of a user's simulator for one thread, so that no two share their scratch state.

It is made by pickling, which, unlike `copy.deepcopy`, can be told what to do with a closure.
"""

from __future__ import annotations

import functools
import io
import pickle
import types
import weakref
from typing import Any, TypeVar

import numpy as np

from oddsplug._util.users_code import GENERATORS, LOCKS, closure_of, is_users

_T = TypeVar("_T")
# A copied generator would repeat its draws, and a copied lock would guard nothing.
_SHARED = (*GENERATORS, *LOCKS, types.ModuleType, type)
_CONSTANT = (
    types.BuiltinFunctionType,
    types.CodeType,
    type(functools.cache(len)),
    np.ufunc,
    property,
    weakref.ref,
)


def _may_be_scratch(value: object) -> bool:
    """A closure's lists and dicts stay shared, as they are how it reports to its caller."""
    if isinstance(value, np.ndarray):
        return value.flags.writeable
    if isinstance(value, types.FunctionType | types.MethodType | functools.partial):
        return True
    return is_users(type(value).__module__)


def _with_closure(function: types.FunctionType, closure: tuple[types.CellType, ...]) -> Any:
    code, defaults = function.__code__, function.__defaults__
    new = types.FunctionType(code, function.__globals__, function.__name__, defaults, closure)
    new.__kwdefaults__, new.__dict__ = function.__kwdefaults__, function.__dict__
    return new


def _fill(cell: types.CellType, contents: list[object]) -> None:
    (cell.cell_contents,) = contents


class _Shared:
    """Wraps a value that the copy gets as it is."""

    def __init__(self, value: object) -> None:
        self.value = value


class _Copier(pickle.Pickler):
    """`shared` gains whatever is not to be copied. Globals are never reached, so stay shared."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.shared: list[object] = []

    def persistent_id(self, value: Any) -> int | None:
        kind = type(value)
        is_plain_function = kind is types.FunctionType and not value.__closure__
        if not (kind is _Shared or is_plain_function or issubclass(kind, (*_SHARED, *_CONSTANT))):
            return None
        self.shared.append(value.value if kind is _Shared else value)
        return len(self.shared) - 1

    def reducer_override(self, value: Any) -> Any:
        if type(value) is types.CellType:
            return types.CellType, (), [value.cell_contents], None, None, _fill
        if type(value) is types.MethodType:
            return types.MethodType, (value.__func__, value.__self__)
        if type(value) is not types.FunctionType:
            return NotImplemented
        captured = closure_of(value)
        cells = [
            cell if name in captured and _may_be_scratch(captured[name]) else _Shared(cell)
            for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        ]
        return _with_closure, (_Shared(value), tuple(cells))


class _Restorer(pickle.Unpickler):
    shared: list[object]

    def persistent_load(self, place: int) -> object:
        return self.shared[place]


def own_copy(root: _T) -> _T:
    file = io.BytesIO()
    copier = _Copier(file)
    copier.dump(root)
    file.seek(0)
    restorer = _Restorer(file)
    restorer.shared = copier.shared
    copy: _T = restorer.load()
    return copy
