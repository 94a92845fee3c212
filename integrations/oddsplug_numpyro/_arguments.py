"""A model's arguments, as the inputs that a sweep sets."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug._simulators.inputs import names_taken, parameters_of, required_of
from oddsplug_numpyro._model import Model


def _positional_names(model: Model) -> list[str]:
    """The parameters that `args` fills."""
    parameters = parameters_of(model.function)[: len(model.args)]
    return [
        each.name
        for each in parameters
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]


def unset_arguments(model: Model) -> list[str]:
    given = {*_positional_names(model), *model.kwargs}
    return [name for name in required_of(model.function) if name not in given]


def _like(old: Any, value: Any) -> Any:
    """An array or a list keeps its shape, with the value in every cell."""
    if type(old) in (list, tuple):
        return type(old)(_like(item, value) for item in old)
    if not getattr(old, "shape", ()):
        return value
    return np.full(old.shape, value, np.result_type(np.asarray(old), np.asarray(value)))


@dataclass(frozen=True)
class Arguments:
    model: Model

    def names(self, event: Any, given: Any, spare: Collection[str]) -> set[str]:
        model = self.model
        return {*names_taken(model.function, spare), *_positional_names(model), *model.kwargs}

    def at(self, values: dict[str, Any]) -> Model:
        function, positional = self.model.function, _positional_names(self.model)
        args, kwargs = list(self.model.args), dict(self.model.kwargs)
        defaults = {each.name: each.default for each in parameters_of(function)}
        for name in sorted(self.names(None, None, values) & values.keys()):
            if name in positional:
                place = positional.index(name)
                args[place] = _like(args[place], values[name])
            else:
                kwargs[name] = _like(kwargs.get(name, defaults.get(name)), values[name])
        return Model(function, tuple(args), kwargs)
