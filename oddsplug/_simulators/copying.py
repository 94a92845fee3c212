"""A copy of a user's simulator for one thread, so that no two share their scratch state."""

from __future__ import annotations

import copy
import functools
import gc
import types
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from oddsplug._users_code import GENERATORS, LOCKS, closure_of, is_users

_T = TypeVar("_T")
# A copied generator would repeat its draws, and a copied lock would guard nothing.
_SHARED = (*GENERATORS, *LOCKS, types.ModuleType, type)


def _may_be_scratch(value: object) -> bool:
    """A closure's lists and dicts stay shared, as they are how it reports to its caller."""
    if isinstance(value, np.ndarray):
        return value.flags.writeable
    return isinstance(value, types.FunctionType | types.MethodType | functools.partial) or is_users(
        type(value).__module__
    )


def _scratch_cells(function: types.FunctionType) -> Iterator[types.CellType]:
    captured = closure_of(function)
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if name in captured and _may_be_scratch(captured[name]):
            yield cell


def _held_by(root: object) -> list[Any]:
    """All that a copy would reach. Globals are not among it, and so stay shared."""
    found: dict[int, Any] = {}
    waiting = [root]
    while waiting:
        if id(value := waiting.pop()) in found:
            continue
        found[id(value)] = value
        if type(value) is types.FunctionType:
            waiting += [cell.cell_contents for cell in _scratch_cells(value)]
        elif type(value) is np.ndarray and value.dtype.hasobject:
            waiting += value.ravel().tolist()
        elif not issubclass(type(value), (*_SHARED, types.FrameType, types.GeneratorType)):
            waiting += gc.get_referents(value)
    return list(found.values())


def own_copy(root: _T) -> _T:
    found = _held_by(root)
    memo: dict[int, Any] = {id(each): each for each in found if issubclass(type(each), _SHARED)}
    closures = [each for each in found if type(each) is types.FunctionType and each.__closure__]
    cells = {id(cell): cell for each in closures for cell in _scratch_cells(each)}
    fresh = {key: types.CellType() for key in cells}
    for old in closures:  # deepcopy takes a function for a constant, so each is made anew here
        closure = tuple(fresh.get(id(cell), cell) for cell in old.__closure__ or ())
        new = types.FunctionType(
            old.__code__, old.__globals__, old.__name__, old.__defaults__, closure
        )
        new.__kwdefaults__, new.__dict__ = old.__kwdefaults__, old.__dict__
        memo[id(old)] = new
    for key, cell in cells.items():
        fresh[key].cell_contents = copy.deepcopy(cell.cell_contents, memo)
    return copy.deepcopy(root, memo)
