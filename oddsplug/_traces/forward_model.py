"""A user's NumPy forward model, and the checks that it treats each row on its own."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._typing import Array


@dataclass(frozen=True)
class ForwardModel:
    simulate: Callable[..., Any] | None
    parameters: tuple[inspect.Parameter, ...]
    stored: Mapping[str, Array]

    def __call__(self, rows: Array, rng: np.random.Generator) -> Any:
        return self.of(self.values_at(rows), len(rows), rng)

    def values_at(self, rows: Array) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.stored.items()}

    def of(self, values: dict[str, Array], size: int, rng: np.random.Generator) -> Any:
        if self.simulate is None:
            return values
        offered = {**values, "rng": rng, "size": size}
        positional = [
            offered.pop(each.name, each.default)
            for each in self.parameters
            if each.kind is each.POSITIONAL_ONLY
        ]
        keywords = {
            each.name: offered[each.name] for each in self.parameters if each.name in offered
        }
        return raw.as_arrays(self.simulate(*positional, **keywords))


def _same(first: Any, second: Any) -> bool:
    return all(map(np.array_equal, raw.leaves(first), raw.leaves(second)))


def is_deterministic(model: ForwardModel, rows: Array) -> bool:
    if any(each.name == "rng" for each in model.parameters):
        return False
    before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    same = _same(*(model(rows, np.random.default_rng(0)) for _ in range(2)))
    return same and _same(before, np.random.get_state(legacy=False)["state"])  # noqa: NPY002


def check_rows(model: ForwardModel, rows: Array, draws: Any) -> None:
    """Each row needs noise of its own, or the trials of a batch depend on each other."""
    for part in raw.leaves(draws):
        raw.check_length(part, len(rows), "`simulate`")
    unused, few, more = (np.random.default_rng(0) for _ in range(3))
    first, second = model(rows, few), model(np.append(rows, rows), more)
    repeated = _same(first, raw.take(second, slice(len(rows), None)))
    varied = any(np.asarray(part).dtype.kind == "f" for part in raw.leaves(first))
    if repeated and varied and few.random() == more.random() != unused.random():
        raise ValueError(
            "`simulate` draws the same amount of noise for any number of rows, so the rows share "
            "it. Draw for each row, as in rng.normal(mu) or mu + rng.normal(size=size)."
        )
