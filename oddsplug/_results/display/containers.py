"""ArviZ containers with an event's dims and coords. Importing this needs the `arviz` extra."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import arviz
import numpy as np
import pandas as pd
import xarray as xr

from oddsplug._util.labels import Axes, Axis, label_text, shape_of
from oddsplug._util.typing import Array


def _fits_datetime64(label: object) -> bool:
    """Whether a label fits netCDF's nanosecond dates, which reach from 1678 to 2261."""
    return isinstance(label, pd.Timestamp) and label.tz is None and 1678 <= label.year <= 2261


def coordinate(axis: Axis) -> Array:
    """Labels of one type that netCDF can hold."""
    kinds = set(map(type, axis.labels))
    if kinds <= {int, float}:
        return np.array(axis.labels)
    if all(map(_fits_datetime64, axis.labels)):
        return np.array(axis.labels, dtype="datetime64[ns]")
    return np.array([label_text(label) for label in axis.labels])


def dataset(
    variables: Mapping[str, Array],
    leading: Mapping[str, Any],
    axes: Axes,
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Each variable has the `leading` coords first, and then a flat axis of events."""
    coords = dict(leading)
    for axis in axes:
        name = axis.name.replace("/", "_per_")  # a slash would begin a group
        while name in coords or name in variables:
            name += "_"
        coords[name] = coordinate(axis)
    shaped = {
        name: (list(coords), values.reshape(values.shape[:-1] + shape_of(axes)))
        for name, values in variables.items()
    }
    library = {"inference_library": "oddsplug", "inference_library_version": version("oddsplug")}
    return xr.Dataset(shaped, coords, attrs={**library, **attrs})


def container(groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree, or an InferenceData before ArviZ 1."""
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)
