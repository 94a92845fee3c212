"""Steps in order, with each value freed after its last use."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._batched.values import Step, Value


def needed(steps: list[Step], outputs: list[Value], known: Collection[Value] = ()) -> list[Step]:
    """The steps that lead from the `known` values to the outputs."""
    wanted, found, known = set(outputs), [], set(known)
    for step in reversed(steps):
        if step.output in wanted and step.output not in known:
            found.append(step)
            wanted.update(step.inputs)
    return found[::-1]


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
            spent = [each for each in dict.fromkeys(step.inputs) if last_reader.get(each) is step]
            reads, frees = ([slots[each] for each in own] for own in (step.inputs, spent))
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
