"""The inputs that a sweep sets: a model's `pm.Data`, or the columns of Bambi's rows."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from pytensor.compile.sharedvalue import SharedVariable

from oddsplug.adapters import Array, Inputs, Simulator, by_name
from oddsplug_pymc._graph.walking import Variable, reached, value_ancestors
from oddsplug_pymc._model.events import Requests
from oddsplug_pymc._model.snapshot import Snapshot
from oddsplug_pymc._model.view import View


class ModelAtPoint(NamedTuple):
    """`swept` has the data to which a sweep has given other values than the model had."""

    view: View
    snapshot: Snapshot
    swept: Collection[Variable] = ()


Build: TypeAlias = Callable[[Any, Any], Simulator]  # from an event and a condition
Prepare: TypeAlias = Callable[[ModelAtPoint], Build]


def _filled(name: str, old: Array, value: Any) -> Array:
    """The data keep their shape and type, with the value in every cell."""
    if isinstance(value, str):
        raise TypeError(f"`{name}` is a pm.Data, so its values must be numbers, not {value!r}.")
    new = np.full(old.shape, value).astype(old.dtype)
    if old.dtype.kind != "f" and (new != value).any():
        raise TypeError(
            f"`{name}` is a pm.Data of type {old.dtype}, which cannot hold {value!r}. Make it from "
            f'floats, as in pm.Data("{name}", 1.0). For `solve` over whole numbers, write the '
            "range as integers."
        )
    return new


class DataInputs(Inputs):
    """The data that the event depends on. `event` and `given` are any that the adapter got."""

    def __init__(
        self, prepare: Prepare, view: View, keep: Collection[str], event: Any, given: Any
    ) -> None:
        self._prepare = prepare
        self._view, self._keep, self._event, self._given = view, keep, event, given
        self._snapshot = Snapshot(view.model)
        self._data: dict[str, Variable] = {}
        shared = [v for v in view.model.named_vars.values() if isinstance(v, SharedVariable)]
        last_parts = [variable.name.split("::")[-1] for variable in shared]
        for variable, last in zip(shared, last_parts, strict=True):
            self._data |= {variable.name: variable, variable.name.replace("::", "__"): variable}
            if last_parts.count(last) == 1 and last not in view.model.named_vars:
                self._data[last] = variable

    def _needed(self, event: Any, given: Any) -> set[Variable]:
        """Observations that only lend their shape to a redrawn variable are not needed."""
        model, requests = self._view.model, Requests(self._view)
        by_name(event, given, requests.find, list(model.named_vars))
        above = set(reached(requests.variables))
        observed = {variable: model.rvs_to_values[variable] for variable in model.observed_RVs}
        held = [
            values
            for variable, values in observed.items()
            if variable in above and variable.name in self._keep
        ]
        above -= set(reached(observed.values()))
        return above | value_ancestors([*requests.variables, *held])

    def names(self, event: Any, given: Any, spare: Collection[str]) -> Collection[str]:
        event = self._event if event is None else event
        if event is None or not self._data:
            return self._data.keys()
        needed = self._needed(event, self._given if given is None else given)
        return [name for name, variable in self._data.items() if variable in needed]

    def at(self, values: dict[str, Any]) -> Build:
        changed = {}
        for name in values.keys() & self._data.keys():
            old = self._snapshot.value_of(self._data[name])
            new = _filled(name, old, values[name])
            if not np.array_equal(new, old):
                changed[self._data[name]] = new
        snapshot = self._snapshot.with_values(changed)
        return self._prepare(ModelAtPoint(self._view, snapshot, list(changed)))


class ColumnInputs(Inputs):
    """The columns that a Bambi formula reads.

    `view_of(rows, swept=columns)` takes None for the fitted rows.
    """

    def __init__(
        self,
        prepare: Prepare,
        view_of: Callable[..., View],
        columns: list[str],
        rows: Any,
        fitted_rows: pd.DataFrame,
    ) -> None:
        self._prepare = prepare
        self._view_of, self._columns, self._fitted_rows = view_of, columns, fitted_rows
        self._rows = rows.copy() if isinstance(rows, pd.DataFrame) else rows

    def names(self, event: Any, given: Any, spare: Collection[str]) -> Collection[str]:
        return self._columns

    def at(self, values: dict[str, Any]) -> Build:
        rows = self._rows
        if swept := {name: value for name, value in values.items() if name in self._columns}:
            rows = pd.DataFrame(self._fitted_rows if rows is None else rows).assign(**swept)
        try:
            view = self._view_of(rows, swept=list(swept))
        except Exception as error:
            if not isinstance(rows, pd.DataFrame) or set(self._columns) <= set(rows):
                raise
            lacking = [name for name in self._columns if name not in rows]
            text = f"`data` lacks {lacking}, which the formula reads ({error}). Add each column."
            raise self.unset(text) from error
        return self._prepare(ModelAtPoint(view, Snapshot(view.model)))
