"""Raw draws: an array or a table, or a record of them, with the batch axis first.

A record is a dict, a tuple, a dataclass or a namespace. Its arrays and tables are its leaves.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from oddsplug._pandas import is_pandas, pd
from oddsplug._simulators.fields import (
    Columns,
    attributes,
    is_container,
    is_polars,
    is_table,
    stack,
    with_attributes,
)
from oddsplug._typing import Array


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
    if isinstance(draws, Mapping):
        return draws
    if isinstance(draws, Columns) and draws.parts:
        return dict(zip(draws.labels or range(len(draws.parts)), draws.parts, strict=True))
    # A tuple of batches, and not one batch written as a tuple.
    if isinstance(draws, tuple) and draws and all(map(_is_batch, draws)):
        return dict(zip(getattr(draws, "_fields", range(len(draws))), draws, strict=True))
    own = attributes(draws)  # beside its batches, it may hold settings
    return own and ({name: part for name, part in own.items() if _is_batch(part)} or None)


def map_leaves(function: Callable[..., Any], draws: Any, *others: Any) -> Any:
    """Apply a function to each leaf of the draws, and of `others` built the same way."""
    parts = _parts(draws)
    if parts is None or is_xarray(draws):
        return function(draws, *others)
    theirs = [_parts(other) or dict(enumerate(other.T)) for other in others]
    new = {key: map_leaves(function, parts[key], *(own[key] for own in theirs)) for key in parts}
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
    """With a fresh pandas index, as rows that were repeated share theirs."""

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
    """Roughly, and the same on every platform, since batch sizes derive from it."""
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
