"""A copy of a user's simulator for one thread, so that no two share their scratch state."""

from __future__ import annotations

import contextlib
import copy
import threading
import types
from typing import Any, TypeVar

import numpy as np

from oddsplug._simulators.fingerprint import GENERATORS, is_users, reachable

_T = TypeVar("_T")
# A copied generator would repeat its draws, and a copied lock would guard nothing.
_SHARED = (*GENERATORS, types.ModuleType, type(threading.Lock()), type(threading.RLock()))


def _may_be_scratch(value: object) -> bool:
    """A closure's lists and dicts stay shared, as they are how it reports to its caller."""
    if isinstance(value, np.ndarray):
        return value.flags.writeable
    kind = type(value)
    return kind is types.FunctionType or kind.__name__ == "partial" or is_users(kind.__module__)


def own_copy(root: _T) -> _T:
    found = list(reachable(root))
    memo: dict[int, Any] = {id(each): each for each in found if issubclass(type(each), _SHARED)}
    cells = []  # deepcopy takes a function for a constant, so each closure is made anew here
    for old in found:
        if type(old) is types.FunctionType and old.__closure__ and id(old) not in memo:
            closure = []
            for cell in old.__closure__:
                with contextlib.suppress(ValueError):  # a cell may be empty
                    if _may_be_scratch(cell.cell_contents) and id(cell) not in memo:
                        memo[id(cell)] = types.CellType()
                        cells.append(cell)
                closure.append(memo.get(id(cell), cell))
            new = types.FunctionType(
                old.__code__, old.__globals__, old.__name__, old.__defaults__, tuple(closure)
            )
            new.__kwdefaults__, new.__dict__ = old.__kwdefaults__, old.__dict__
            memo[id(old)] = new
    for cell in cells:
        memo[id(cell)].cell_contents = copy.deepcopy(cell.cell_contents, memo)
    return copy.deepcopy(root, memo)
