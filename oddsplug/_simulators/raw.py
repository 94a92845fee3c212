"""Raw draws: an array or a table, or a record of them, with the batch axis first.

A record is a dict, a tuple, a dataclass or a namespace. Its arrays and tables are its leaves.
Single draws are stacked into such a batch, which keeps their fields and types.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import enum
import itertools
import math
import reprlib
import types
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from oddsplug._util.pandas import is_pandas, pd
from oddsplug._util.typing import Array

_FIELDS_DESCRIBED, _VALUES_DESCRIBED, _DISTINCT_SHOWN = 4, 10_000, 5
_SCALARS = (float, int, str, np.generic)
TABLE_FIX = (
    "One draw is a table. Have the simulator return True or False, and leave out `event`, as in "
    "estimate(lambda seed: run(seed).wealth.max() > 10), with the simulator's own parameters."
)
OBJECT_FIX = (
    "One draw is an object whose fields cannot be stacked. Have the simulator return True or "
    "False, and leave out `event`, as in estimate(lambda seed: Model(seed).loss > 1). Or return a "
    "dataclass."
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
    if any(isinstance(member, enum.Enum) for member in members):
        return np.array(value, dtype=object)
    return value.view(np.ndarray) if isinstance(value, Members) else value


class Members(np.ndarray[Any, Any]):
    """Members of a `(str, Enum)`. NumPy would turn them, and what they meet, into wrong text."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        return getattr(ufunc, method)(*map(_as_objects, inputs), **options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        result = super().__array_function__(function, types, tuple(map(_as_objects, args)), options)
        return (
            result.view(Members) if getattr(result, "dtype", None) == np.dtype(object) else result
        )


class Columns(np.ndarray[Any, Any]):
    """A plain (draw, field) array, whose `[:, k]`, `["name"]` and `.name` keep a field's type."""

    parts: Sequence[Any] = ()
    labels: Sequence[Any] = ()

    @classmethod
    def of(cls, parts: Sequence[Any], labels: Sequence[Any] = ()) -> Columns:
        plain = all(isinstance(part, np.ndarray) and part.ndim == 1 for part in parts)
        if plain and all(part.dtype.kind in "biuf" for part in parts):
            array = np.stack(parts, axis=1)
        else:
            array = np.full((len(parts[0]) if plain else 0, len(parts)), None)
            for place, part in enumerate(parts if plain else ()):
                array[:, place] = part
        batch = array.view(cls)
        batch.parts, batch.labels = parts, labels
        return batch

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if return_scalar or context is None or array.shape != self.shape or not self.labels:
            return array[()] if return_scalar else np.asarray(array)
        elementwise = np.asarray(array).view(Columns)  # each column keeps its label
        elementwise.labels = self.labels
        return elementwise

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key in self.labels:
            return pd.Series(self[:, list(self.labels).index(key)], name=key)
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
    """Copy a draw, since a simulator may fill the same array, dict or object on every call."""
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
    if (its_attributes := attributes(draw)) is not None:
        return with_attributes(draw, snapshot(its_attributes))
    return copy.copy(draw)


def is_xarray(values: object) -> bool:
    return hasattr(values, "isel") and hasattr(values, "dims")


def _is_batch(value: object) -> bool:
    return (
        isinstance(value, list | tuple) or bool(_parts(value)) or bool(getattr(value, "shape", ()))
    )


def _parts(draws: Any) -> Mapping[Any, Any] | None:
    """A record's parts by name, and None for a leaf."""
    if type(draws) is np.ndarray:
        return None
    if isinstance(draws, dict | Mapping):  # a plain class is much quicker to test for
        return draws
    if isinstance(draws, Columns) and draws.parts:
        return dict(zip(draws.labels or range(len(draws.parts)), draws.parts, strict=True))
    # A tuple of batches, and not one batch written as a tuple.
    if isinstance(draws, tuple) and draws and all(map(_is_batch, draws)):
        return dict(zip(getattr(draws, "_fields", range(len(draws))), draws, strict=True))
    its_attributes = attributes(draws)  # beside its batches, it may hold settings
    return its_attributes and (
        {name: part for name, part in its_attributes.items() if _is_batch(part)} or None
    )


def map_leaves(function: Callable[..., Any], draws: Any, *others: Any) -> Any:
    """Apply a function to each leaf of the draws, and of `others` built the same way."""
    parts = _parts(draws)
    if parts is None or is_xarray(draws):
        return function(draws, *others)
    theirs = [_parts(other) or dict(enumerate(other.T)) for other in others]
    new = {
        key: map_leaves(function, parts[key], *(other_parts[key] for other_parts in theirs))
        for key in parts
    }
    if isinstance(draws, Mapping):
        return new
    if isinstance(draws, Columns):
        return Columns.of(list(new.values()), draws.labels)
    if isinstance(draws, tuple):
        return getattr(draws, "_make", tuple)(new.values())
    return with_attributes(draws, new)


def fields(draws: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each leaf, or each column of a table, with the names that lead to it."""
    if type(draws) is np.ndarray and not draws.dtype.names:
        yield path, draws
    elif is_pandas(draws, "DataFrame"):
        yield from (((*path, name), column) for name, column in draws.items())
    elif is_table(draws):
        yield from (((*path, column.name), column) for column in draws)
    elif names := getattr(getattr(draws, "dtype", None), "names", None):
        yield from (((*path, name), draws[name]) for name in names)
    elif (parts := _parts(draws)) is not None:
        for name, part in parts.items():
            yield from fields(part, (*path, name))
    else:
        yield path, draws


def leaves(draws: Any) -> Iterator[Any]:
    if (parts := _parts(draws)) is None:
        yield draws
    else:
        for part in parts.values():
            yield from leaves(part)


def as_arrays(draws: Any) -> Any:
    """Turn lists and the like into arrays, and leave labelled containers as they are."""

    def as_array(values: Any) -> Any:
        if is_container(values) or is_polars(values) or is_xarray(values):
            return values
        if isinstance(values, Iterator):
            values = list(values)
        if isinstance(values, list | tuple):
            return stack(list(values))
        return np.asarray(values)

    return map_leaves(as_array, draws)


def take(draws: Any, rows: Array | slice) -> Any:
    def take_rows(values: Any) -> Any:
        if is_pandas(values, "Series", "DataFrame"):
            return values.iloc[rows]
        if is_xarray(values):
            return values.isel({next(leaves(values)).dims[0]: rows})
        return values[rows]

    return map_leaves(take_rows, draws)


def renumbered(draws: Any) -> Any:
    """Give the draws a fresh pandas index, since repeated rows share their labels."""

    def renumber(values: Any) -> Any:
        return values.reset_index(drop=True) if is_pandas(values, "Series", "DataFrame") else values

    return map_leaves(renumber, draws)


def join(first: Any, second: Any) -> Any:
    def join_rows(top: Any, bottom: Any) -> Any:
        if is_pandas(top, "Series", "DataFrame"):
            return pd.concat([top, bottom])
        if is_xarray(top):
            import xarray  # installed, since the draws are its objects

            return xarray.concat([top, bottom], next(leaves(top)).dims[0], data_vars="all")
        if is_polars(top):
            import polars

            return polars.concat(
                [top, bottom], how="vertical_relaxed" if is_table(top) else "vertical"
            )
        masked = np.ma.isMaskedArray(top) or np.ma.isMaskedArray(bottom)
        return (np.ma.concatenate if masked else np.concatenate)([top, bottom])

    return map_leaves(join_rows, first, second)


def byte_size(draws: Any) -> int:
    """The draws' rough size. It is the same on every platform, as batch sizes derive from it."""
    return sum(
        math.prod(np.shape(v)) * (8 if np.asarray(v).itemsize > 1 else 1) for v in leaves(draws)
    )


def sketch(draws: Any, size: int) -> Array:
    """One number for each draw, the same for equal draws: the sum of its finite numbers."""
    total = np.zeros(size)
    for _, values in fields(draws):
        array = np.asarray(values)
        if array.dtype.kind in "biuf" and array.shape[:1] == (size,):
            rows = array.reshape(size, array.size // size)
            with np.errstate(all="ignore"):
                total += np.nan_to_num(rows.sum(axis=1, dtype=float), posinf=0, neginf=0)
    return total


def has_single_precision(draws: Any) -> bool:
    return any(np.asarray(values).dtype in (np.float32, np.float16) for _, values in fields(draws))


def check_length(values: Any, size: int, source: str) -> None:
    shape = np.shape(values)
    if shape[:1] != (size,):
        raise ValueError(
            f"{source} gave shape {shape} for a batch of {size} draws. It must give one row for "
            "each draw, with the batch axis first."
        )


def _read_only(values: Any) -> Any:
    if isinstance(values, np.ndarray) and not values.dtype.hasobject and not np.ma.isMA(values):
        view = values.view()
        view.flags.writeable = False
        return view
    return copy.deepcopy(values)


def without_changing(function: Callable[[Any], Any], draws: Any) -> Any:
    """Call a function of the draws, and leave them as they were for whatever reads them next.

    Arrays are lent read-only, which costs nothing. If that fails, the function gets a copy.
    """
    with contextlib.suppress(Exception):
        return function(map_leaves(_read_only, draws))
    return function(map_leaves(copy.deepcopy, draws))


def _values_seen(values: Any, verb: str) -> str:
    flat = np.asarray(values).ravel()[:_VALUES_DESCRIBED]
    if flat.dtype.kind in "iuf" and len(np.unique(flat)) > _DISTINCT_SHOWN:
        return f"ranged from {np.fmin.reduce(flat):.3g} to {np.fmax.reduce(flat):.3g}"
    distinct = list(dict.fromkeys(map(_brief, flat[:100].tolist())))
    if len(distinct) > _DISTINCT_SHOWN:
        distinct[_DISTINCT_SHOWN:] = ["…"]
    return f"{verb} [{', '.join(distinct)}]"


def described(draws: Any, names: Mapping[Any, str]) -> str:
    """Each field's range or its distinct values. `names` has those of fields that are numbered."""
    parts = []
    for path, values in itertools.islice(fields(draws), _FIELDS_DESCRIBED):
        subject = f"`{names.get(path[-1], path[-1])}`" if path else "the values"
        parts.append(f"{subject} {_values_seen(values, 'took the values' if path else 'were')}")
    return ", and ".join(parts)


def _brief(value: object) -> str:
    if isinstance(value, str | bytes | float | int) or value is None:
        return reprlib.repr(value)
    return f"a {type(value).__name__}"


def only_draw(draws: Any) -> Any:
    """Of a batch of one."""

    def first(values: Any) -> Any:
        return values.iloc[0] if is_pandas(values, "Series", "DataFrame") else values[0]

    return map_leaves(first, draws)
