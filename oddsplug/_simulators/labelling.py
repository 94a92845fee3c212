"""Naming an event's axes after those of a variable, only where the match is certain."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from oddsplug._simulators.events import Classifier
from oddsplug._util.labels import Axes, Axis, ShownAs, joined_axes, numbered_axes, shape_of
from oddsplug._util.typing import Array, Event

KnownAxes: TypeAlias = Sequence[Axis | None]
Dims: TypeAlias = KnownAxes | Mapping[Any, KnownAxes]
_Changes: TypeAlias = Callable[[Array], Sequence[Any]]
_PROBED_CELLS = 16


def _extremes(column: Array) -> Sequence[Any]:
    if column.dtype.kind == "U":
        return ("", *np.unique(column))
    return (False, True) if column.dtype == bool else (0, 1, -(10**9), 10**9)


def _works_cell_by_cell(
    function: Callable[[dict[Any, Array]], Any],
    values: Mapping[Any, Array],
    key: object,
    changes: _Changes,
) -> bool:
    """Whether changing one cell of a variable changes that cell of the result and no other."""
    rows, responds = values[key].reshape(len(values[key]), -1), False
    for cell in np.unique(np.linspace(0, rows.shape[1] - 1, _PROBED_CELLS).astype(int)):
        answers = []
        for column in (rows[:, cell], *changes(rows[:, cell])):
            probe = rows.copy()
            probe[:, cell] = np.asarray(column).astype(rows.dtype)
            copies = {name: value.copy() for name, value in values.items()}
            answers.append(np.asarray(function(copies | {key: probe.reshape(values[key].shape)})))
        changed = np.flatnonzero((np.array(answers) != answers[0]).any(axis=(0, 1)))
        if (changed != cell).any():
            return False
        responds |= len(changed) > 0
    return responds


def inherited_axes(
    function: Callable[[dict[Any, Array]], Any],
    values: Mapping[Any, Array],
    dims: Mapping[Any, KnownAxes],
    shape: tuple[int, ...],
    changes: _Changes = _extremes,
) -> KnownAxes:
    """The axes of the first variable that `function` maps cell by cell to a result of `shape`."""
    for key, known in dims.items():
        if any(known) and values[key].shape[1:] == shape:
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                try:
                    if _works_cell_by_cell(function, values, key, changes):
                        return known
                except Exception:  # the probe's values may lie outside what the function expects
                    continue
    return [None] * len(shape)


def _best(plain: Axis, axis: Axis | None) -> Axis:
    if axis is not None and not axis.labels:  # a dim with a length and no labels
        return Axis(axis.name, plain.labels)
    return axis if axis is not None and len(axis.labels) == len(plain.labels) else plain


def event_axes(event: Event | None, draws: Any, size: int, dims: Dims) -> Axes:
    if isinstance(event, Mapping):
        return joined_axes({key: event_axes(event[key], draws, size, dims) for key in event})
    plain = Classifier(event)(draws, size).axes
    if hasattr(type(event), "_with_each"):  # a dict of events, at one level of a sweep
        together: Any = event
        shown, (keys, *cells) = event_axes(together.events, draws, size, dims), plain
        return plain if shown == plain else (ShownAs(keys.name, keys.labels, shown), *cells)
    if plain != numbered_axes(shape_of(plain)):
        return plain
    judge = event or np.asarray
    if isinstance(dims, Mapping):
        known = inherited_axes(judge, draws, dims, shape_of(plain))
    else:
        known = inherited_axes(lambda only: judge(only[0]), {0: draws}, {0: dims}, shape_of(plain))
    return tuple(map(_best, plain, known))
