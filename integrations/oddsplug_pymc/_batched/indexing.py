"""Batched reading and writing by index."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from pytensor.tensor.subtensor import indices_from_subtensor

from oddsplug.adapters import Array
from oddsplug_pymc._batched.values import (
    Function,
    Shape,
    Unbatchable,
    Value,
    padded,
    with_batch_axis,
)
from oddsplug_pymc._graph.walking import Node


class _Index:
    """One draw's index, extended over the batch."""

    def __init__(self, node: Node, parts: list[Value]) -> None:
        flat = [_Varying(n, part) if part.varies else part.sample for n, part in enumerate(parts)]
        idx_list = getattr(node.op, "idx_list", None)
        entries = indices_from_subtensor(flat, idx_list) if idx_list else flat
        self._entries = [_as_entry(entry) for entry in entries]
        self._varies = any(part.varies for part in parts)
        arrays = [entry for entry in self._entries if isinstance(entry, np.ndarray | _Varying)]
        self._array_ndim = max(map(_indexed_ndim, arrays), default=0)
        places = [n for n, entry in enumerate(self._entries) if not isinstance(entry, slice | None)]
        together = not places or places[-1] - places[0] == len(places) - 1
        self._plain = not self._varies and (together or not arrays)
        # NumPy puts the indexed axes first if a slice parts them, as our row index always does.
        self._place = places[0] if places and together else 0

    def of(self, size: int, parts: tuple[Any, ...]) -> tuple[Any, ...]:
        if self._plain:
            return slice(None), *self._entries
        rows = np.arange(size).reshape(size, *(1,) * self._array_ndim)
        return rows, *(
            padded(parts[entry.number], self._array_ndim) if isinstance(entry, _Varying) else entry
            for entry in self._entries
        )

    def moved(self, array: Any, back: bool = False) -> Any:
        """Move the indexed axes to where they are in one draw, or back."""
        if self._plain:
            return array
        first = list(range(1, 1 + self._array_ndim))
        proper = [axis + self._place for axis in first]
        return np.moveaxis(array, *((proper, first) if back else (first, proper)))


class _Varying:
    def __init__(self, number: int, value: Value) -> None:
        if value.sample.dtype == bool:
            raise Unbatchable("a random mask")
        self.number, self.ndim = number, len(value.shape)


def _indexed_ndim(entry: Any) -> int:
    return 1 if isinstance(entry, np.ndarray) and entry.dtype == bool else int(entry.ndim)


def _as_entry(entry: Any) -> Any:
    if isinstance(entry, slice):
        bounds = (entry.start, entry.stop, entry.step)
        if any(isinstance(bound, _Varying) for bound in bounds):
            raise Unbatchable("a random slice")
        return slice(*(None if bound is None else int(bound) for bound in bounds))
    return int(entry) if isinstance(entry, np.ndarray | np.integer) and not entry.ndim else entry


def read(node: Node, inputs: list[Value], shape: Shape) -> Function:
    index, varies = _Index(node, inputs[1:]), [value.varies for value in inputs]

    def function(*arrays: Any) -> Any:
        source = arrays[0] if varies[0] else with_batch_axis(arrays, varies)[0]
        return index.moved(source[index.of(len(source), arrays[1:])])

    return function


def numbered(shape: Shape) -> Array:
    return np.arange(math.prod(shape)).reshape(shape)


def cells_read(node: Node, inputs: list[Value]) -> Any:
    """The flat numbers of the cells that a fixed index reads."""
    index = (value.sample for value in inputs[1:])
    return read(node, inputs, ())(numbered(inputs[0].shape)[None], *index)[0, ...]


def write(node: Node, inputs: list[Value], shape: Shape) -> Function:
    index, varies = _Index(node, inputs[2:]), [value.varies for value in inputs]
    sets = node.op.set_instead_of_inc
    accumulates = "Advanced" in type(node.op).__name__
    accumulates &= not getattr(node.op, "ignore_duplicates", False)
    trial = with_batch_axis(tuple(value.sample for value in inputs), varies)
    ndim = trial[0][index.of(len(trial[0]), tuple(trial[2:]))].ndim - 1

    def function(*arrays: Any) -> Any:
        target, update, *parts = with_batch_axis(arrays, varies)
        target, update = target.copy(), index.moved(padded(update, ndim), back=True)
        where = index.of(len(target), tuple(parts))
        if sets:
            target[where] = update
        elif accumulates:
            np.add.at(target, where, update)
        else:
            target[where] += update
        return target

    return function
