"""Simulating only the cells that an event reads: for `y[0] > 60`, one score and not all of them.

An index moves above a step that treats each cell on its own, if nothing else reads that step. It
also moves above another index, as in `z[group]`.
"""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._batched.indexing import numbered
from oddsplug_pymc._batched.tracer import Tracer
from oddsplug_pymc._batched.values import Step, Value, padded

_DEEPEST = 50


class Narrower:
    def __init__(self, tracer: Tracer, steps: list[Step], outputs: list[Value]) -> None:
        self._tracer, self._steps = tracer, steps
        readers = Counter([*outputs, *(value for step in steps for value in step.inputs)])
        self._makers = {
            step.output: step
            for step in steps
            if self._can_pass(step) and readers[step.output] == 1
        }

    def narrowed(self) -> list[Step]:
        """The steps with each fixed index moved as far up as it goes. Some are then unused."""
        self._tracer.steps = []
        for step in self._steps:
            if step.picks and step.inputs[0] in self._makers:
                step = Step(np.asarray, (self.cells_of(step.inputs[0], step.picks()),), step.output)
            self._tracer.steps.append(step)
        return self._tracer.steps

    def _can_pass(self, step: Step) -> bool:
        return bool(step.for_shape or step.for_cells or step.picks)

    def cells_of(self, value: Value, cells: Array, depth: int = 0) -> Value:
        """The value's cells with these flat numbers, in the shape of `cells`."""
        maker, (distinct, places) = self._makers.get(value), np.unique(cells, return_inverse=True)
        if maker is None or not 0 < len(distinct) < math.prod(value.shape) or depth > _DEEPEST:
            return self._gathered(value, cells)
        if len(distinct) < np.size(cells):  # a cell that is read twice must be drawn once
            once = self.cells_of(value, distinct, depth + 1)
            return self._gathered(once, places.reshape(np.shape(cells)))
        if maker.picks is not None:
            return self.cells_of(maker.inputs[0], np.asarray(maker.picks().flat[cells]), depth + 1)
        if maker.for_cells is not None:
            return maker.for_cells(np.asarray(cells))
        assert maker.for_shape is not None
        inputs = [
            self.cells_of(
                operand,
                np.broadcast_to(numbered(operand.shape), value.shape).flat[cells],
                depth + 1,
            )
            for operand in maker.inputs
        ]
        return self._tracer.step(maker.for_shape(cells.shape), inputs, maker.generator)

    def _gathered(self, value: Value, cells: Array) -> Value:
        cells = np.asarray(cells)
        if not value.varies:
            return Value(np.asarray(np.asarray(value.sample).flat[cells]))
        ndim = max(len(value.shape), 1)
        index = (slice(None), *np.unravel_index(cells, value.shape or (1,)))
        return self._tracer.step(lambda array: padded(array, ndim)[index], [value])
