"""A model's data as they were when an adapter was called, for an event that comes later."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator, Mapping

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable

from oddsplug.adapters import Array
from oddsplug_pymc._graph.walking import Model, Variable, is_generator, reached


class Snapshot:
    def __init__(self, model: Model) -> None:
        self._model, self._coords = model, dict(model.coords)
        roots = [*model.named_vars.values(), *model.dim_lengths.values()]
        roots += [model.rvs_to_values[observed] for observed in model.observed_RVs]
        self._values = {
            variable: variable.get_value()
            for variable in reached(roots)
            if isinstance(variable, SharedVariable) and not is_generator(variable)
        }

    def value_of(self, variable: Variable) -> Array:
        return np.asarray(self._values[variable])

    def with_values(self, values: Mapping[Variable, Array]) -> Snapshot:
        changed = copy.copy(self)
        changed._values = {**self._values, **values}
        return changed

    def _apply(self) -> None:
        self._model.coords.update(self._coords)
        for variable, value in self._values.items():
            variable.set_value(value)

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        """Undo any `pm.set_data` since then, for the length of this block."""
        present = Snapshot(self._model)
        try:
            self._apply()
            yield
        finally:
            present._apply()
