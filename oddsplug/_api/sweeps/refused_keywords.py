"""Swept names that a function's **kwargs cannot take at some points, as it branches on another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.probing import Probe, spread
from oddsplug._api.sweeps.trying import subsets, telling_points, tried_withholding
from oddsplug._util.points import Point, key_of

_MOST_SETTINGS = 24


def by_other_values(points: Sequence[Point], names: Sequence[str]) -> list[list[Point]]:
    """Groups of points that differ in these names alone. A large grid gives only some.

    Those then have each value of any other name that has few, as such a name may choose a branch.
    """
    by_rest: dict[str, list[Point]] = {}
    for point in points:
        by_rest.setdefault(key_of(point | dict.fromkeys(names, 0)), []).append(point)
    groups = list(by_rest.values())
    chosen = spread(groups, _MOST_SETTINGS)
    for other in points[0]:
        by_value = {group[0][other]: group for group in groups}
        if other not in names and len(by_value) <= _MOST_SETTINGS:
            covered = {group[0][other] for group in chosen}
            chosen += [group for value, group in by_value.items() if value not in covered]
    return chosen


def _refused_whatever_the_value(
    model: SweptModel, withheld: frozenset[str], names: list[str], group: list[Point]
) -> tuple[frozenset[str], Exception | None]:
    """The fewest names that these points cannot take as keywords at all, and the error.

    An error that changes with their values is the point's own, and the run will raise it.
    """
    error = tried_withholding(model, withheld, group[0])
    if not isinstance(error, TypeError):
        return frozenset(), None
    for more in subsets(names)[1:]:
        no_values: Point = group[0] | dict.fromkeys(more, cast(Any, object()))
        variants = [*telling_points(group, sorted(more)), no_values]
        is_same = all(
            repr(tried_withholding(model, withheld, point)) == repr(error) for point in variants
        )
        if is_same and not isinstance(
            tried_withholding(model, withheld | more, group[0]), TypeError
        ):
            return more, error
    return frozenset(), None


def refused_at_some_points(
    model: SweptModel, withheld: frozenset[str], open_names: list[str], groups: list[list[Point]]
) -> tuple[frozenset[str], Exception | None]:
    """More names to withhold, for a function that passes its **kwargs on in one branch only."""
    refused: frozenset[str] = frozenset()
    first_error = None
    if len(groups) == 1:  # it has been tried already
        return refused, first_error
    for group in groups:
        if names := [name for name in open_names if name not in withheld | refused]:
            more, error = _refused_whatever_the_value(model, withheld | refused, names, group)
            refused, first_error = refused | more, first_error or error
    return refused, first_error


def point_that_uses(
    model: SweptModel, withheld: frozenset[str], names: frozenset[str], groups: list[list[Point]]
) -> Point | None:
    """One whose draws change if these names are withheld too."""
    for group in groups:
        for point in telling_points(group, sorted(names)):
            passed = tried_withholding(model, withheld - names, point)
            if isinstance(passed, Probe):
                kept_out = tried_withholding(model, withheld | names, point)
                if isinstance(kept_out, Probe) and kept_out.batches != passed.batches:
                    return point
    return None
