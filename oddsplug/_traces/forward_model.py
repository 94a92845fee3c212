"""A user's NumPy forward model, and the checks that it treats each row on its own."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._typing import Array

_NUDGE = 1e-3
_LEAST_COUPLING = 0.25  # an ODE solver with one step size for the whole batch can reach 0.1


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
        taken = {*values, *(each.name for each in self.parameters)}
        keywords = {name: value for name, value in offered.items() if name in taken}
        return raw.as_arrays(self.simulate(*positional, **keywords))


def _same(first: Any, second: Any) -> bool:
    return all(map(np.array_equal, raw.leaves(first), raw.leaves(second)))


def is_deterministic(model: ForwardModel, rows: Array) -> bool:
    if any(each.name == "rng" for each in model.parameters):
        return False
    before = np.random.get_state(legacy=False)["state"]  # noqa: NPY002
    same = _same(*(model(rows, np.random.default_rng(0)) for _ in range(2)))
    return same and _same(before, np.random.get_state(legacy=False)["state"])  # noqa: NPY002


def _nudged(model: ForwardModel, rows: Array, shares: Array) -> list[Array]:
    """The float outputs, with each row moved by its share of the way to the stored draw before."""
    values = model.values_at(rows)
    for own in values.values():
        if own.dtype.kind == "f":
            own += (shares * (np.roll(own, 1, axis=0) - own).T).T
    draws = model.of(values, len(rows), np.random.default_rng(0))
    fields = (np.array(each) for _, each in raw.fields(draws))
    return [each for each in fields if each.dtype.kind == "f"]


def _follows(held: Array, before: Array, little: Array, more: Array) -> bool:
    """Whether held rows moved in proportion to the nudge. Noise that changed hands would jump."""
    slight, full = (np.nan_to_num(each - before, posinf=0, neginf=0) for each in (little, more))
    rounding = 1000 * np.finfo(before.dtype).eps * np.linalg.norm(np.nan_to_num(before[held]))
    moved = np.linalg.norm(full[held])
    noticeable = moved > max(_LEAST_COUPLING * np.linalg.norm(full), rounding)
    return bool(noticeable and np.linalg.norm((full - 10 * slight)[held]) < 0.05 * moved)


def _mixes_rows(model: ForwardModel, rows: Array) -> bool:
    odd = np.arange(len(rows)) % 2 == 1
    try:
        with warnings.catch_warnings(action="ignore"):
            before = _nudged(model, rows, 0 * odd)
            for held in odd, ~odd:
                after = (_nudged(model, rows, share * ~held) for share in (_NUDGE / 10, _NUDGE))
                if any(_follows(held, *field) for field in zip(before, *after, strict=True)):
                    return True
    except Exception:  # it may take none but stored values, as for counts that are kept as floats
        return False
    return False


def check_rows(model: ForwardModel, rows: Array, draws: Any) -> None:
    """Each row needs its own noise and its own parameters, or it is no trial of the model."""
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
    if _mixes_rows(model, rows):
        raise ValueError(
            "`simulate` mixes the rows of a batch: one row's draw moved with the others' stored "
            "values. Each variable has the batch axis first, so write theta.mean(axis=1) for "
            "theta.mean(), and theta[:, 0] for theta[0]."
        )
