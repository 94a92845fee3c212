"""A model's arguments, as the inputs that a sweep sets."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Collection
from inspect import Parameter
from typing import Any, TypeAlias

import numpy as np

from oddsplug.adapters import Inputs, Simulator
from oddsplug_numpyro._model import Model

_Build: TypeAlias = Callable[[Any, Any], Simulator]  # from an event and a condition


def _parameters(model: Model) -> list[Parameter]:
    try:
        return list(inspect.signature(model.function).parameters.values())
    except (TypeError, ValueError):  # a built-in may show none
        return []


def _positional_names(model: Model) -> list[str]:
    """The parameters that `args` fills."""
    return [
        each.name
        for each in _parameters(model)[: len(model.args)]
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)
    ]


def _lacks_an_argument(model: Model) -> bool:
    filled = {*_positional_names(model), *model.kwargs}
    return any(
        each.name not in filled and each.default is each.empty
        for each in _parameters(model)
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    )


def _like(old: Any, value: Any) -> Any:
    """An array or a list keeps its shape, with the value in every cell."""
    if type(old) in (list, tuple):
        return type(old)(_like(item, value) for item in old)
    if not getattr(old, "shape", ()):
        return value
    return np.full(old.shape, value, np.result_type(np.asarray(old), np.asarray(value)))


class Arguments(Inputs):
    """`prepare` takes the model at a point, and the model before a sweep set any argument."""

    def __init__(self, prepare: Callable[[Model, Model], _Build], model: Model) -> None:
        self._prepare, self._model = prepare, model
        self._unswept: Model | None = None  # if it lacks an argument, the first point stands for it

    def names(self, event: Any, given: Any, spare: Collection[str]) -> set[str]:
        model = self._model
        return {*self.taken_by(model.function, spare), *_positional_names(model), *model.kwargs}

    def at(self, values: dict[str, Any]) -> _Build:
        model = self._model_at(values)
        try:
            build = self._prepare(model, self._unswept or model)
        except TypeError as error:
            if not _lacks_an_argument(model):
                raise
            raise self.unset(f"{error}. Pass it in `args` or `kwargs`.") from error
        self._unswept = self._unswept or model
        return build

    def _model_at(self, values: dict[str, Any]) -> Model:
        function, positional = self._model.function, _positional_names(self._model)
        args, kwargs = list(self._model.args), dict(self._model.kwargs)
        defaults = {each.name: each.default for each in _parameters(self._model)}
        for name in sorted(self.names(None, None, values) & values.keys()):
            if name in positional:
                place = positional.index(name)
                args[place] = _like(args[place], values[name])
            else:
                kwargs[name] = _like(kwargs.get(name, defaults.get(name)), values[name])
        return Model(function, tuple(args), kwargs)
