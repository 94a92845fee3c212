"""Reading values as booleans, or saying why they are not."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.guards.missing import has_missing
from oddsplug._simulators.raw import attributes, is_table
from oddsplug._util.labels import Axes, Axis, joined_axes, numbered_axes
from oddsplug._util.pandas import is_pandas
from oddsplug._util.typing import Array


def _as_booleans(values: Any, source: str) -> Array:
    if has_missing(values):
        named = [
            f" in `{path[-1]}`" for path, leaf in raw.fields(values) if path and has_missing(leaf)
        ]
        raise ValueError(
            f"{source} gave NaN, None or missing values{''.join(named[:1])}, "
            "which are neither successes nor "
            "failures. Decide what they mean, and give True or False for them."
        )
    array = np.asarray(values)
    if array.dtype == bool:
        return array
    if array.dtype == object and all(isinstance(x, numbers.Real | np.bool_) for x in array.flat):
        array = array.astype(float)
    if array.dtype.kind not in "iuf" and array.size:
        odd = next((x for x in array.flat if not isinstance(x, numbers.Real | np.bool_)), None)
        shown = odd.item() if isinstance(odd, np.generic) else odd
        raise TypeError(
            f"{source} gave {shown!r}, but outcomes must be booleans or 0/1. Turn the values into "
            "booleans with an event, as in event=lambda x: x == 'yes'."
        )
    outcomes: Array = array == 1
    others = array[~outcomes & (array != 0)]
    if others.size:
        fix = "Say what counts as a success with an event, as in event=lambda x: x > 3."
        if array.min() >= 0 and array.dtype.kind == "f":
            fix += (
                " If their mean is the answer, pass shares to from_shares, or a function of "
                "importance weights to from_probabilities."
            )
        raise ValueError(f"{source} gave {others[0]}, but outcomes must be booleans or 0/1. {fix}")
    return outcomes


def _axes(values: Any) -> Axes:
    if is_pandas(values, "DataFrame"):
        return (Axis.of(values.columns.name or "event", values.columns),)
    if is_table(values):
        return (Axis.of("event", values.columns),)
    if isinstance(values, raw.Columns) and values.labels:
        return (Axis.of("event", values.labels),)
    if raw.is_xarray(values):
        return tuple(Axis.of(dim, values[dim].to_numpy()) for dim in values.dims[1:])
    return numbered_axes(values.shape[1:])


def join_events(parts: dict[object, tuple[Array, Axes]]) -> tuple[Array, Axes]:
    if not parts:
        raise ValueError("The dict of events is empty. Give at least one event.")
    outcomes = np.concatenate([outcomes for outcomes, _ in parts.values()], axis=1)
    return outcomes, joined_axes({key: axes for key, (_, axes) in parts.items()})


def read_outcomes(
    values: Any, size: int, source: str, read: Callable[[Any, str], Array] = _as_booleans
) -> tuple[Array, Axes]:
    """A matrix with a row for each draw and a column for each event, and its axes.

    `read` turns each array among the values into booleans, or into numbers.
    """
    plain = type(values) is np.ndarray and values.dtype == bool and values.shape[:1] == (size,)
    if plain and values.size:
        return values.reshape(size, -1), numbered_axes(values.shape[1:])
    if isinstance(values, Mapping):
        return join_events(
            {
                key: read_outcomes(values[key], size, f"{source}, for `{key}`,", read)
                for key in values
            }
        )
    if isinstance(values, tuple):
        values = list(values)
    values = raw.as_arrays(values)
    if isinstance(values, Mapping):
        return read_outcomes(values, size, source, read)
    if hasattr(type(values), "_asdict"):
        return read_outcomes(values._asdict(), size, source, read)
    if (fields := attributes(values)) is not None:
        return read_outcomes(fields, size, source, read)
    outcomes = read(values, source)
    raw.check_length(outcomes, size, source)
    events = math.prod(outcomes.shape[1:])
    if not events:
        raise ValueError(f"{source} gave shape {outcomes.shape}, which holds no event.")
    return outcomes.reshape(size, events), _axes(values)
