"""The steps that the outputs need, ready to run on a batch of any size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._batched.narrowing import narrowed
from oddsplug_pymc._batched.tracer import TRIAL_ROWS, Tracer
from oddsplug_pymc._batched.values import Step, Unbatchable, Value
from oddsplug_pymc._one_draw import OneDraw


def _needed(steps: list[Step], outputs: list[Value]) -> list[tuple[Step, list[Value]]]:
    """The steps that lead to the outputs, each with the values that it is the last to use."""
    wanted, needed = set(outputs), []
    for step in reversed(steps):
        if step.output in wanted:
            needed.append((step, [v for v in dict.fromkeys(step.inputs) if v not in wanted]))
            wanted.update(step.inputs)
    return needed[::-1]


def _row_bytes(value: Value) -> int:
    return int(value.sample.nbytes) // TRIAL_ROWS if value.varies else 0


class Program:
    """Holds no state between calls, so threads may share it."""

    def __init__(self, graph: OneDraw, stored: Sequence[Array]) -> None:
        tracer = Tracer()
        rows = np.linspace(0, len(stored[0]) - 1 if stored else 0, TRIAL_ROWS).astype(int)
        kept = [Value(values[rows], varies=True) for values in stored]
        given = [*kept, *(Value(None) for _ in graph.generators)]
        with np.errstate(all="ignore"):
            outputs = tracer.run([*graph.kept, *graph.generators], given, graph.outputs)
            whole = [step for step, _ in _needed(tracer.steps, outputs)]
            steps = _needed(narrowed(tracer, whole, outputs), outputs)
        generators = [step.generator for step, _ in steps if step.generator is not None]
        self.is_random = bool(generators)
        if len(set(generators)) < len(generators):
            raise Unbatchable("two random variables that share a generator")

        used = [value for step, _ in steps for value in (*step.inputs, step.output)]
        slots = {value: slot for slot, value in enumerate(dict.fromkeys([*kept, *used, *outputs]))}
        self._constants = [None if value.varies else value.sample for value in slots]
        self._outputs = [(slots[value], value.varies) for value in outputs]
        self._steps = [
            (
                step.function,
                step.generator is not None,
                [slots[value] for value in step.inputs],
                slots[step.output],
                [slots[value] for value in spent],
            )
            for step, spent in steps
        ]
        live = self.draw_bytes = sum(map(_row_bytes, kept))
        for step, spent in steps:
            live += _row_bytes(step.output)
            self.draw_bytes = max(self.draw_bytes, live)
            live -= sum(map(_row_bytes, spent))

    def __call__(self, kept: Sequence[Array], size: int, rng: np.random.Generator) -> list[Array]:
        values: list[Any] = [*kept, *self._constants[len(kept) :]]
        with np.errstate(all="ignore"):  # NaN is caught where it would do harm
            for function, is_random, inputs, output, spent in self._steps:
                arrays = [values[slot] for slot in inputs]
                values[output] = function(rng, size, *arrays) if is_random else function(*arrays)
                for slot in spent:
                    values[slot] = None
        return [
            values[slot]
            if varies
            else np.broadcast_to(values[slot], (size, *np.shape(values[slot])))
            for slot, varies in self._outputs
        ]
