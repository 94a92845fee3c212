"""Trying a model at a few points, to learn which swept names it can take."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

from oddsplug._api.sweeps.model import SweptModel
from oddsplug._api.sweeps.probing import Probe, probe
from oddsplug._util.points import Point


def telling_points(points: Sequence[Point], names: Sequence[str]) -> list[Point]:
    """The first point, those at the extremes of these names, and one where each is a fraction.

    One value may be a default, and whole numbers may fit where others do not.
    """
    chosen = [points[0]]
    for name in names:
        ordered = sorted(points, key=lambda point: (isinstance(point[name], str), point[name]))
        fractions = [point for point in points if isinstance(x := point[name], float) and x % 1]
        chosen += [ordered[0], ordered[-1], *fractions[:1]]
    return [point for place, point in enumerate(chosen) if point not in chosen[:place]]


def subsets(names: Sequence[str]) -> list[frozenset[str]]:
    """From the smallest to the largest."""
    return [
        frozenset(subset)
        for count in range(len(names) + 1)
        for subset in itertools.combinations(names, count)
    ]


def tried(model: SweptModel, point: Point) -> Probe | Exception:
    """Two draws at a point, or the error that building or drawing raises."""
    try:
        return probe(model(point, ()), seconds=-math.inf)
    except Exception as error:
        return error


def tried_withholding(model: SweptModel, names: frozenset[str], point: Point) -> Probe | Exception:
    """The same, with these names kept out of every function's **kwargs."""
    try:
        model = model.withholding(names, point)
    except Exception as error:  # it calls a builder
        return error
    return tried(model, point)
