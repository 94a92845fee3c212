"""The points of a sweep: their values, their order and their names."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

import numpy as np

from oddsplug._util.checks import brief
from oddsplug._util.notes import as_note
from oddsplug._util.pandas import is_pandas
from oddsplug._util.warnings import PendingWarning

Value: TypeAlias = bool | int | float | str
Point: TypeAlias = dict[str, Value]
MOST_POINTS = 10_000
_NAMED = 5


def plain_value(name: str, value: object) -> Value:
    value = value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value
    if type(value) in (bool, int, str):
        return value  # type: ignore[return-value]
    if isinstance(value, float) and not math.isnan(value):
        return float(value)
    raise TypeError(
        f"The values of `{name}` must be numbers or text, not {brief(value)}. For other objects, "
        "sweep their names and look each one up inside the simulator."
    )


def key_of(point: Mapping[str, Value]) -> str:
    """The same for 1 and 1.0, and for 0.3 and the 0.30000000000000004 of another grid."""

    def canonical(value: Value) -> object:
        if isinstance(value, float) and not value.is_integer():
            value = float(f"{value:.14g}")
        return int(value) if isinstance(value, numbers.Real) and value % 1 == 0 else value

    return json.dumps({name: canonical(value) for name, value in point.items()}, sort_keys=True)


def points_at(setting: Point, levels: Sequence[Point]) -> list[Point]:
    """The points of one run: one for each level, or the setting alone if it has no levels."""
    return [setting | level for level in levels or [{}]]


def seed_of(sweep_seed: int, point: Point) -> int:
    digest = hashlib.sha256(f"{sweep_seed} {key_of(point)}".encode()).digest()
    return int.from_bytes(digest[:8]) >> 1


def describe(point: Point) -> str:
    shown = (
        f"{value:.10g}" if isinstance(value, float) else repr(value) for value in point.values()
    )
    return ", ".join(f"{name}={value}" for name, value in zip(point, shown, strict=True))


def describe_all(points: Sequence[Point]) -> str:
    more = f" and {len(points) - _NAMED:,} more" if len(points) > _NAMED else ""
    return "; ".join(map(describe, points[:_NAMED])) + more


def gathered(located: Iterable[tuple[Point, PendingWarning]], points: int) -> list[PendingWarning]:
    """One warning of each kind, which names its points. There are so many `points` in all."""
    kinds: dict[str, list[tuple[Point, PendingWarning]]] = {}
    for point, warning in located:
        kinds.setdefault(warning.kind, []).append((point, warning))
    merged = []
    for alike in kinds.values():
        first, warning = alike[0]
        places = list({key_of(point): point for point, _ in alike}.values())
        same_text = all(other.text == warning.text for _, other in alike)
        where = "every point" if len(places) == points > 1 else describe_all(places)
        example = "" if same_text else f" (as told of {describe(first)}; the details differ)"
        note = as_note(warning.text)
        if first:
            note = note.about(f"At {where}{example}: ")
        merged.append(warning._replace(text=note))
    return merged


def _too_many() -> ValueError:
    return ValueError(
        f"`over` has more than {MOST_POINTS:,} points, which is the most that a sweep takes. Use a "
        "coarser grid, or `solve` to find one level."
    )


def _listed(values: Any) -> list[Any]:
    listed = list(itertools.islice(values, MOST_POINTS + 1))
    if len(listed) > MOST_POINTS:
        raise _too_many()
    return (
        sorted(listed, key=lambda each: (isinstance(each, str), each))
        if isinstance(values, Set)
        else listed
    )


def _grid(over: Mapping[str, Any]) -> list[dict[str, Any]]:
    def is_one(values: object) -> bool:
        return isinstance(values, str) or not np.iterable(values)

    axes = [[values] if is_one(values) else _listed(values) for values in over.values()]
    if math.prod(map(len, axes)) > MOST_POINTS:
        raise _too_many()
    return [dict(zip(over, values, strict=True)) for values in itertools.product(*axes)]


def points_of(over: Any) -> list[Point]:
    """The points that `over` describes, in order and without repeats."""
    if is_pandas(over, "DataFrame"):
        rows: list[Any] = _listed(over.head(MOST_POINTS + 1).to_dict("records"))
    elif isinstance(over, Mapping):
        rows = _grid(over)
    else:
        rows = _listed(over) if isinstance(over, Iterable) else [over]
    if not all(isinstance(row, Mapping) and all(isinstance(k, str) for k in row) for row in rows):
        raise TypeError(
            '`over` must name its parameters: a dict of values such as {"n": [10, 20]}, or a '
            "DataFrame or list of dicts with a row for each point."
        )
    if not rows or not rows[0]:
        raise ValueError("`over` has no points. Give each parameter at least one value.")
    points: dict[str, Point] = {}
    for row in rows:
        if row.keys() != rows[0].keys():
            raise ValueError(
                f"Every point needs the parameters {list(rows[0])}, but one is {brief(row)}."
            )
        point = {name: plain_value(name, row[name]) for name in rows[0]}
        points.setdefault(key_of(point), point)
    return list(points.values())
