"""A model and its trace, with what makes its variables read as their user knows them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import xarray as xr

from oddsplug.adapters import Array
from oddsplug_pymc._graph.walking import Model, Variable


class Alias(NamedTuple):
    """What a short name stands for, and whether that has other values than the name suggests."""

    full_name: str
    is_transformed: bool


@dataclass(frozen=True)
class View:
    model: Model
    posterior: xr.Dataset | None
    # What an event gets where it reads one of these variables itself.
    stand_ins: Mapping[Variable, Variable] = field(default_factory=dict)
    aliases: Mapping[str, Alias] = field(default_factory=dict)
    stored_deterministics: Sequence[Variable] = ()
    notes: Sequence[str] = ()
    # For a categorical response, by its name: the label of each code, from 0.
    categories: Mapping[str, Array] = field(default_factory=dict)
    # For one whose column is ordered: its labels, from the least.
    orders: Mapping[str, Sequence[Any]] = field(default_factory=dict)
