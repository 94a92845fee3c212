"""Raw draws: an array or a table, or a dict or tuple of them, with the batch axis first."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from oddsplug._typing import Array


def is_xarray(values: object) -> bool:
    return hasattr(values, "isel") and hasattr(values, "dims")


def _is_record(draws: object) -> bool:
    """Whether the draws are a tuple of batches rather than one batch written as a tuple."""
    return isinstance(draws, tuple) and bool(draws) and all(np.ndim(part) for part in draws)


def map_leaves(function: Callable[..., Any], draws: Any, *others: Any) -> Any:
    """Apply a function to each array of the draws, and of `others` built the same way."""
    if isinstance(draws, Mapping):
        if is_xarray(draws):
            return function(draws, *others)
        return {key: map_leaves(function, draws[key], *(o[key] for o in others)) for key in draws}
    if _is_record(draws):
        parts = [map_leaves(function, *group) for group in zip(draws, *others, strict=True)]
        return draws._make(parts) if hasattr(draws, "_make") else tuple(parts)
    return function(draws, *others)


def leaves(draws: Any) -> Iterator[Any]:
    if isinstance(draws, Mapping) or _is_record(draws):
        for part in draws.values() if isinstance(draws, Mapping) else draws:
            yield from leaves(part)
    else:
        yield draws


def as_arrays(draws: Any) -> Any:
    """Turn lists and the like into arrays, and leave labelled containers as they are."""

    def as_array(values: Any) -> Any:
        if isinstance(values, np.ndarray | pd.Series | pd.DataFrame) or is_xarray(values):
            return values
        if isinstance(values, Iterator):
            values = list(values)
        if isinstance(values, list | tuple):
            return stack(list(values))
        return np.asarray(values)

    return map_leaves(as_array, draws)


def stack(rows: list[Any]) -> Any:
    """One batch from single draws."""
    first = rows[0] if rows else None
    if isinstance(first, Mapping):
        if any(not isinstance(row, Mapping) or row.keys() != first.keys() for row in rows):
            raise ValueError("The draws are dicts whose keys change. Give each the same keys.")
        return {key: stack([row[key] for row in rows]) for key in first}
    if isinstance(first, tuple) and hasattr(first, "_make"):
        return first._make(stack(list(column)) for column in zip(*rows, strict=True))
    try:
        # np.array would drop the masks, and read what lies under them as data.
        if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, rows))):
            return np.ma.stack(rows)
        return np.array(rows)
    except ValueError as error:
        raise ValueError(
            "The draws do not all have the same shape. Reduce each to a fixed shape, such as its "
            "maximum, inside the simulator."
        ) from error


def take(draws: Any, rows: Array | slice) -> Any:
    def take_rows(values: Any) -> Any:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[rows]
        if is_xarray(values):
            return values.isel({next(leaves(values)).dims[0]: rows})
        return values[rows]

    return map_leaves(take_rows, draws)


def join(first: Any, second: Any) -> Any:
    def join_rows(top: Any, bottom: Any) -> Any:
        if isinstance(top, pd.Series | pd.DataFrame):
            return pd.concat([top, bottom], ignore_index=True)
        if is_xarray(top):
            import xarray  # installed, since the draws are its objects

            return xarray.concat([top, bottom], next(leaves(top)).dims[0], data_vars="all")
        return np.concatenate([top, bottom])

    return map_leaves(join_rows, first, second)


def has_missing(values: Any) -> bool:
    """Whether an array or table holds NaN, NaT, None, NA or a masked value."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return bool(np.any(values.isna().to_numpy()))
    if np.ma.is_masked(values):
        return True
    array = np.asarray(values)
    if array.dtype.names:
        return any(has_missing(array[name]) for name in array.dtype.names)
    if array.dtype.kind == "f":
        return bool(array.size and np.isnan(array.max()))
    return array.dtype.kind in "cmMO" and bool(np.any(pd.isna(array)))


def byte_size(draws: Any) -> int:
    """Roughly, and the same on every platform, since batch sizes derive from it."""
    return sum(8 * int(np.size(v)) if np.asarray(v).itemsize > 1 else v.size for v in leaves(draws))


def check_length(values: Any, size: int, source: str) -> None:
    shape = np.shape(values)
    if shape[:1] != (size,):
        raise ValueError(
            f"{source} gave shape {shape} for a batch of {size} draws. It must give one row for "
            "each draw, with the batch axis first."
        )


def check_draws(draws: Any, size: int) -> None:
    for values in leaves(draws):
        check_length(values, size, "The simulator")
        if has_missing(values):
            raise ValueError(
                "The draws hold NaN or missing values, which an event would silently count as "
                "failures. Fix the simulator, or have it replace them with a value that says what "
                "they mean."
            )
