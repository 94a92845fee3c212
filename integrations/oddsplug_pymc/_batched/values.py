"""The values and steps of a batched program, and running the steps in order."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from oddsplug.adapters import Array

Function: TypeAlias = Callable[..., Any]
Shape: TypeAlias = tuple[int, ...]


class Unbatchable(Exception):
    """The graph has a part whose batched form is not known to be right. The text names it."""


@dataclass(frozen=True, eq=False)
class Value:
    """A variable's value in the trial. If it `varies` between draws, the batch axis comes first."""

    sample: Any
    varies: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape in one draw."""
        return tuple(np.shape(self.sample)[self.varies :])

    def row(self, index: int) -> Any:
        return self.sample[index, ...] if self.varies else self.sample


@dataclass(frozen=True, eq=False)
class Step:
    """`function(*inputs)`. A step with a `generator` gets the batch's generator and size first.

    A step that treats each cell on its own has `for_shape`, which gives its function for inputs of
    that shape. A step that reads fixed cells of its first input has `picks`, which gives their
    flat numbers. One that can give some of its cells alone has `for_cells`. One that runs PyTensor
    on each row in turn names that operation in `loops`.
    """

    function: Function
    inputs: tuple[Value, ...]
    output: Value
    generator: Value | None = None
    for_shape: Callable[[Shape], Function] | None = None
    picks: Callable[[], Any] | None = None
    for_cells: Callable[[Any], Value] | None = None
    loops: str = ""


class StepMaker(Protocol):
    """The tracer, as the rules that need several steps see it."""

    def run(self, values: dict[Any, Value], out: list[Any]) -> list[Value]: ...

    def step(
        self, function: Function, inputs: list[Value], generator: Value | None = None, **traits: Any
    ) -> Value: ...

    def derived(self, function: Function, value: Value) -> Value: ...


def agrees(actual: Any, expected: Any) -> bool:
    """Whether two batches differ by no more than rounding, at the scale of each row."""
    if actual.shape != expected.shape:
        return False
    if expected.dtype.kind != "f":
        return bool(np.array_equal(actual, expected))
    tolerance = float(np.finfo(expected.dtype).eps) ** 0.5
    sizes = np.where(np.isfinite(expected), np.abs(expected), 0)
    scale = sizes.max(axis=tuple(range(1, sizes.ndim)), initial=1e-3, keepdims=True)
    return bool(np.allclose(actual, expected, tolerance, tolerance * scale, equal_nan=True))


def with_batch_axis(arrays: tuple[Any, ...], varies: list[bool]) -> list[Any]:
    """Repeat the constant arrays for each row of the others, without copying."""
    size = len(arrays[varies.index(True)])
    return [
        array if batched else np.broadcast_to(array, (size, *np.shape(array)))
        for array, batched in zip(arrays, varies, strict=True)
    ]


def padded(array: Any, ndim: int) -> Any:
    """Insert axes after the batch axis, so that one draw has `ndim` of them."""
    return array.reshape(len(array), *(1,) * (ndim + 1 - array.ndim), *array.shape[1:])


def needed(steps: list[Step], outputs: list[Value], known: Collection[Value] = ()) -> list[Step]:
    """The steps that lead from the `known` values to the outputs."""
    wanted, kept, known = set(outputs), [], set(known)
    for step in reversed(steps):
        if step.output in wanted and step.output not in known:
            kept.append(step)
            wanted.update(step.inputs)
    return kept[::-1]


def row_bytes(value: Value) -> int:
    return int(value.sample.nbytes) // len(value.sample) if value.varies else 0


class StepSequence:
    def __init__(self, steps: list[Step], inputs: list[Value], outputs: list[Value]) -> None:
        used = [value for step in steps for value in (*step.inputs, step.output)]
        slots = {value: k for k, value in enumerate(dict.fromkeys([*inputs, *used, *outputs]))}
        returned = set(outputs)
        last_reader = {v: step for step in steps for v in step.inputs if v not in returned}
        self._constants = [None if value.varies else value.sample for value in slots]
        self._outputs = [(slots[value], value.varies) for value in outputs]
        self._steps = []
        live = self.draw_bytes = sum(map(row_bytes, inputs))
        for step in steps:
            spent = [
                operand
                for operand in dict.fromkeys(step.inputs)
                if last_reader.get(operand) is step
            ]
            reads, frees = (
                [slots[variable] for variable in group] for group in (step.inputs, spent)
            )
            is_random = step.generator is not None
            self._steps.append((step.function, is_random, reads, slots[step.output], frees))
            live += row_bytes(step.output)
            self.draw_bytes = max(self.draw_bytes, live)
            live -= sum(map(row_bytes, spent))

    def __call__(
        self, inputs: Sequence[Array], size: int, rng: np.random.Generator | None
    ) -> list[Array]:
        values: list[Any] = [*inputs, *self._constants[len(inputs) :]]
        with np.errstate(all="ignore"):  # NaN is caught where it would do harm
            for function, is_random, reads, output, frees in self._steps:
                arrays = [values[slot] for slot in reads]
                values[output] = function(rng, size, *arrays) if is_random else function(*arrays)
                for slot in frees:
                    values[slot] = None
        return [
            values[slot]
            if varies
            else np.broadcast_to(values[slot], (size, *np.shape(values[slot])))
            for slot, varies in self._outputs
        ]
