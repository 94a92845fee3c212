"""Single draws stacked into a batch that keeps their fields and types."""

from __future__ import annotations

import copy
import dataclasses
import enum
import types
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from oddsplug._pandas import is_pandas, pd

_SCALARS = (float, int, str, np.generic)
TABLE_FIX = (
    "One draw is a table, so judge it inside the simulator and leave out `event`, as in "
    "estimate(lambda seed: run(seed).wealth.max() > 10), with the simulator's own parameters."
)
OBJECT_FIX = (
    "One draw is an object whose fields cannot be stacked, so judge it inside the simulator and "
    "leave out `event`, as in estimate(lambda seed: Model(seed).loss > 1), or return a dataclass."
)


def is_container(values: object) -> bool:
    return isinstance(values, np.ndarray) or is_pandas(values, "Series", "DataFrame")


def is_polars(values: object) -> bool:
    return type(values).__module__.startswith("polars.")


def is_table(values: object) -> bool:
    return is_pandas(values, "DataFrame") or (is_polars(values) and hasattr(values, "columns"))


def attributes(draw: Any) -> dict[str, Any] | None:
    """The fields of a dataclass or a namespace, and None for anything else."""
    if isinstance(draw, types.SimpleNamespace) or type(draw).__name__ == "Namespace":
        return dict(vars(draw))
    if dataclasses.is_dataclass(draw) and not isinstance(draw, type):
        declared = {
            field.name: getattr(draw, field.name, None) for field in dataclasses.fields(draw)
        }
        return declared | getattr(draw, "__dict__", {})
    return None


def with_attributes(draw: Any, values: Mapping[str, Any]) -> Any:
    """A copy with its methods and properties. Its own checks expect one draw, and are not run."""
    new = copy.copy(draw)
    for name, value in values.items():
        object.__setattr__(new, name, value)
    return new


class Tables(np.ndarray[Any, Any]):
    """Tables of one shape, as a plain array that an error message can recognise."""


def _as_objects(value: Any) -> Any:
    members = value if isinstance(value, list | tuple) else [value]
    if any(isinstance(each, enum.Enum) for each in members):
        return np.array(value, dtype=object)
    return value.view(np.ndarray) if isinstance(value, Members) else value


class Members(np.ndarray[Any, Any]):
    """Members of a `(str, Enum)`. NumPy would turn them, and what they meet, into wrong text."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*map(_as_objects, inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        found = super().__array_function__(function, types, tuple(map(_as_objects, args)), options)
        return found.view(Members) if getattr(found, "dtype", None) == np.dtype(object) else found


class Columns(np.ndarray[Any, Any]):
    """A plain (draw, field) array, whose `[:, k]`, `["name"]` and `.name` keep a field's type."""

    parts: Sequence[Any] = ()
    labels: Sequence[Any] = ()

    @classmethod
    def of(cls, parts: Sequence[Any], labels: Sequence[Any] = ()) -> Columns:
        plain = all(isinstance(each, np.ndarray) and each.ndim == 1 for each in parts)
        if plain and all(each.dtype.kind in "biuf" for each in parts):
            array = np.stack(parts, axis=1)
        else:
            array = np.full((len(parts[0]) if plain else 0, len(parts)), None)
            for place, part in enumerate(parts if plain else ()):
                array[:, place] = part
        batch = array.view(cls)
        batch.parts, batch.labels = parts, labels
        return batch

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key in self.labels:
            return pd.Series(self.parts[list(self.labels).index(key)], name=key)
        whole = isinstance(key, tuple) and len(key) == 2 and isinstance(key[0], slice)
        if whole and self.parts and key[0] == slice(None) and isinstance(key[1], int):
            return self.parts[key[1]]
        return np.asarray(self)[key]

    def __getattr__(self, name: str) -> Any:
        if name in self.labels:
            return self[name]
        raise AttributeError(f"The draws have no field {name!r}, only {list(self.labels)}.")


def _column(values: Sequence[Any]) -> Any:
    """A field that has no fixed shape is kept as objects, for the event may never read it."""
    try:
        return stack(list(values))
    except ValueError:
        return np.fromiter(values, object, len(values))


def _fields(rows: Sequence[Any]) -> dict[Any, Any]:
    if any(not hasattr(row, "keys") or row.keys() != rows[0].keys() for row in rows):
        raise ValueError("The draws are records whose fields change. Give each the same ones.")
    return {key: _column([row[key] for row in rows]) for key in rows[0]}


def _array(rows: list[Any]) -> Any:
    try:
        # np.array would drop the masks, and read what lies under them as data.
        if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, rows))):
            return np.ma.stack(rows)
        array = np.array(rows)
    except ValueError as error:
        fix = "Reduce each to a fixed shape, such as its maximum, inside the simulator."
        raise ValueError(
            f"The draws do not all have the same shape. {TABLE_FIX if is_table(rows[0]) else fix}"
        ) from error
    if array.dtype.kind not in "USO":
        return array
    objects = array if array.dtype == object else np.array(rows, dtype=object)
    kinds = set(map(type, objects.flat))
    if any(issubclass(kind, str) and issubclass(kind, enum.Enum) for kind in kinds):
        return objects.view(Members)
    # A number among text must not become text.
    return array if all(issubclass(kind, str | bytes) for kind in kinds) else objects


def _is_mixed(rows: list[Any]) -> bool:
    first = rows[0]
    if not isinstance(first, list | tuple):
        return False
    if any(not isinstance(row, list | tuple) or len(row) != len(first) for row in rows):
        return False
    kinds = set(map(type, first))
    return len(kinds) > 1 or bool(kinds & {str, type(None)})


def stack(rows: list[Any]) -> Any:
    """One batch from single draws."""
    first: Any = rows[0] if rows else None
    if not rows or isinstance(first, float | int | np.generic):
        return _array(rows)
    if isinstance(first, Mapping):
        return _fields(rows)
    if attributes(first) is not None:
        return with_attributes(first, _fields(list(map(attributes, rows))))
    if isinstance(first, tuple) and hasattr(first, "_make"):
        return first._make(map(_column, zip(*rows, strict=True)))
    if is_pandas(first, "Series") and not isinstance(first.index, pd.RangeIndex):
        if not all(is_pandas(row, "Series") and row.index.equals(first.index) for row in rows):
            raise ValueError(f"The draws are Series whose labels change. {TABLE_FIX}")
        columns = zip(*(row.tolist() for row in rows), strict=True)
        return Columns.of(list(map(_column, columns)), list(first.index))
    if _is_mixed(rows):
        return Columns.of(list(map(_column, zip(*rows, strict=True))))
    return _array(rows).view(Tables) if is_table(first) else _array(rows)


def snapshot(draw: Any) -> Any:
    """A simulator may fill the same array, dict or object on every call."""
    if isinstance(draw, dict):
        return {key: snapshot(value) for key, value in draw.items()}
    if is_container(draw):
        return draw.copy()
    if isinstance(draw, _SCALARS):
        return draw
    if type(draw) in (list, tuple):
        return [snapshot(value) for value in draw]
    if isinstance(draw, tuple) and hasattr(draw, "_make"):
        return draw._make(map(snapshot, draw))
    if isinstance(draw, types.GeneratorType):
        raise TypeError(
            "The simulator returns a generator. If that yields one draw after another, pass it as "
            "from_outcomes(simulator(np.random.default_rng(1))), with the arguments that it takes."
        )
    if (own := attributes(draw)) is not None:
        return with_attributes(draw, snapshot(own))
    return copy.copy(draw)
