"""The steps that the outputs need, ready to run on a batch of any size."""

from __future__ import annotations

import math
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._batched.checking import check_against_pymc
from oddsplug_pymc._batched.narrowing import Narrower
from oddsplug_pymc._batched.tracer import Tracer
from oddsplug_pymc._batched.values import Step, StepSequence, Unbatchable, Value, needed, row_bytes
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.samplers import is_of_pymc_extras

TABLE_BYTES = 2**28
_FILL_BYTES = 2**23
_DRY_RUN_DRAWS = 3
_CHECKED_ROWS = 32


def _tabled(steps: list[Step], kept: list[Value], outputs: list[Value], count: int) -> list[Value]:
    """The last values that depend on the stored draw alone, or earlier ones if those do not fit."""
    makers: dict[Value, Step] = {}
    fixed = set(kept)
    for step in steps:
        if step.generator is None and all(
            operand in fixed or not operand.varies for operand in step.inputs
        ):
            fixed.add(step.output)
            makers[step.output] = step
    read = [*outputs, *(operand for s in steps if s.output not in makers for operand in s.inputs)]
    wanted, chosen, room = {variable for variable in read if variable in makers}, [], TABLE_BYTES
    for value, step in reversed(makers.items()):
        if value not in wanted:
            continue
        # A table of a larger view would only take longer to read than what it views.
        repeats = (
            row_bytes(value) > 0 and 0 in value.sample.strides[1:] and value.sample[0].size > 1
        )
        if count * row_bytes(value) <= room and not repeats:
            chosen.append(value)
            room -= count * row_bytes(value)
        else:
            wanted.update(step.inputs)
    return chosen


class _Tables:
    """What depends on the stored draw alone, worked out once, in blocks, when first needed."""

    def __init__(
        self, sequence: StepSequence, stored: list[Array], values: list[Value], count: int
    ) -> None:
        self._sequence, self._stored, self._count = sequence, stored, count
        self._arrays = [np.empty((count, *value.shape), value.sample.dtype) for value in values]
        self._block = max(_FILL_BYTES // max(sequence.draw_bytes, 1), 1)
        self._missing = np.full(math.ceil(count / self._block), bool(values))
        self._complete, self._lock = not values, threading.Lock()

    def having(self, rows: Array) -> list[Array]:
        if not self._complete:
            with self._lock:
                blocks = np.unique(rows // self._block)
                for block in blocks[self._missing[blocks]].tolist():
                    in_block = slice(
                        block * self._block, min((block + 1) * self._block, self._count)
                    )
                    inputs = [values[in_block] for values in self._stored]
                    outputs = self._sequence(inputs, in_block.stop - in_block.start, None)
                    for array, values in zip(self._arrays, outputs, strict=True):
                        array[in_block] = values
                    self._missing[block] = False
                self._complete = not self._missing.any()
        return self._arrays


def _inputs(graph: OneDraw, stored: Sequence[Array], rows: int) -> dict[Any, Value]:
    picked = np.linspace(0, len(stored[0]) - 1 if stored else 0, rows).astype(int)
    values = {generator: Value(None) for generator in graph.generators}
    for variable, stored_values in zip(graph.kept, stored, strict=True):
        values[variable] = Value(stored_values[picked], varies=True)
    return values


class Program:
    """A graph as NumPy steps. Threads may share it, as all would fill its tables alike."""

    tracer_class = Tracer
    narrower_class = Narrower

    def __init__(
        self, graph: OneDraw, stored: Sequence[Array], check: bool = True, tabulate: bool = True
    ) -> None:
        tracer = self.tracer_class(_DRY_RUN_DRAWS)
        values = _inputs(graph, stored, _DRY_RUN_DRAWS)
        with np.errstate(all="ignore"):
            outputs = tracer.run(values, graph.outputs)
            if check:
                self._check(graph, stored, tracer, values)
            steps = self.narrower_class(tracer, needed(tracer.steps, outputs), outputs).narrowed()
            steps = needed(steps, outputs)
        generators = [step.generator for step in steps if step.generator is not None]
        if len(set(generators)) < len(generators):
            raise Unbatchable("two random variables that share a generator")

        kept, count = [values[variable] for variable in graph.kept], len(stored[0]) if stored else 1
        tabled = _tabled(steps, kept, outputs, count) if tabulate else []
        once, each_trial = needed(steps, tabled), needed(steps, outputs, tabled)
        read = {*outputs, *(value for step in each_trial for value in step.inputs)}
        self._tables = _Tables(StepSequence(once, kept, tabled), list(stored), tabled, count)
        self._stored = [
            stored_values
            for stored_values, value in zip(stored, kept, strict=True)
            if value in read
        ]
        self._sequence = StepSequence(
            each_trial, [*filter(read.__contains__, kept), *tabled], outputs
        )
        self.is_random, self.draw_bytes = bool(generators), self._sequence.draw_bytes
        self.has_foreign = bool(tracer.foreign)
        has_unknown = not all(map(is_of_pymc_extras, tracer.foreign))
        self.calls_python = has_unknown or any(step.loops for step in each_trial)
        self.path = "batched"
        for group, over in (each_trial, "the rows of each batch"), (once, "the stored draws, once"):
            if loops := sorted({step.loops for step in group if step.loops}):
                self.path += f", but {' and '.join(loops)} loops over {over}"

    def _check(
        self, graph: OneDraw, stored: Sequence[Array], tracer: Tracer, values: dict[Any, Value]
    ) -> None:
        """Compare the program with PyMC's own function, on as many rows as are cheap."""
        footprint = sum(row_bytes(step.output) for step in tracer.steps) + 2**10 * len(tracer.steps)
        rows = max(min(_FILL_BYTES // max(footprint, 1), _CHECKED_ROWS), _DRY_RUN_DRAWS)
        if rows > _DRY_RUN_DRAWS:
            values = _inputs(graph, stored, rows)
            self.tracer_class(rows).run(values, graph.outputs)
        check_against_pymc(graph.written, graph.outputs[:-1], graph.kept, values, rows)

    def __call__(self, rows: Array, rng: np.random.Generator) -> list[Array]:
        inputs = [
            values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]
            for values in (*self._stored, *self._tables.having(rows))
        ]
        return self._sequence(inputs, len(rows), rng)
