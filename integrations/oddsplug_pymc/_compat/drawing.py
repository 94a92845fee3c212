"""The ways in which earlier releases drew from a model, so that their saved runs can go on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from oddsplug.adapters import Array, Simulator
from oddsplug_pymc._batched.narrowing import Narrower
from oddsplug_pymc._batched.program import Program
from oddsplug_pymc._batched.tracer import Tracer
from oddsplug_pymc._batched.values import Step, Value
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.rewriting import nan_flag, stabilised, tested_for_nan
from oddsplug_pymc._graph.samplers import has_scalar_signature, is_elementwise, library_name
from oddsplug_pymc._graph.walking import all_nodes

_ROWS_COUNTED = (8, 16, 24)


class _CountingGenerator(np.random.Generator):
    """Counts the random numbers that its methods return."""

    count = 0

    def __getattribute__(self, name: str) -> Any:
        member = super().__getattribute__(name)
        if name.startswith("_") or not callable(member):
            return member

        def counted(*arguments: Any, **options: Any) -> Any:
            drawn = member(*arguments, **options)
            self.count += np.size(drawn)
            return drawn

        return counted


def _rows_share_noise(forward: Forward) -> bool:
    """Whether a batch takes the same few random numbers beyond so many for each row."""
    counts = []
    for rows in _ROWS_COUNTED:
        rng = _CountingGenerator(np.random.PCG64(0))
        forward.at(np.zeros(rows, dtype=np.int64), rng)
        counts.append(rng.count)
    first, second, third = counts
    return second - first == third - second < first


class _NearNarrower(Narrower):
    """It passes no other index, and so draws every group's effect where the event reads one."""

    def _can_pass(self, step: Step) -> bool:
        return bool(step.for_shape or step.for_cells)

    def cells_of(self, value: Value, cells: Array, depth: int = 0) -> Value:
        if len(np.unique(cells)) < np.size(cells):
            return self._gathered(value, cells)
        return super().cells_of(value, cells, depth)


class _AnySamplerTracer(Tracer):
    """It batches even the scalar samplers whose code is unknown."""

    def _check_sampler(self, op: Any) -> None:
        if library_name(op) or not has_scalar_signature(op):
            super()._check_sampler(op)


class _NearProgram(Program):
    narrower_class = _NearNarrower


class _AnySamplerProgram(_NearProgram):
    tracer_class = _AnySamplerTracer


class _Way(NamedTuple):
    """One way to draw. All of them drew more cells than some events read."""

    rewrites: bool = True
    batches: bool = True
    batches_any_sampler: bool = False


class _EarlierForward(Forward):
    def __init__(self, graph: OneDraw, present: Forward, way: _Way) -> None:
        self._way = way
        self.program_class = _AnySamplerProgram if way.batches_any_sampler else _NearProgram
        super().__init__(graph, present.stored, present.count)
        if not way.batches:
            self.why_not_batched = "a saved run"

    def _graph_to_run(self, graph: OneDraw) -> OneDraw:
        if not self._way.rewrites:
            return graph
        outputs = stabilised(graph.written)
        return replace(graph, outputs=[*outputs, nan_flag(outputs, tested_for_nan(outputs), ())])


def as_released(
    graph: OneDraw, forward: Forward, simulator_on: Callable[[Forward], Simulator]
) -> Iterator[Simulator]:
    """A saved run tries these in turn, until one repeats its draws.

    Format version 1 did not rewrite the graph. Up to version 4, pymc-extras' distributions were not
    batched. Version 5 batched every scalar sampler, even one whose rows then shared their noise.
    """
    ways = [_Way(), _Way(rewrites=False), _Way(rewrites=False, batches=False)]
    if forward.batches_foreign or not forward.is_vectorised:
        ways.insert(0, _Way(batches=False))
    ops = (node.op for node in all_nodes(graph.outputs))
    unknown = [op.name for op in ops if has_scalar_signature(op) and not is_elementwise(op)]
    if unknown:
        ways.append(_Way(batches_any_sampler=True))
    for way in ways:
        earlier = _EarlierForward(graph, forward, way)
        try:
            simulator = simulator_on(earlier)
        except (ValueError, TypeError):  # then it gave no run to go on with
            continue
        is_suspect = way.batches_any_sampler and earlier.why_not_batched is None
        if is_suspect and _rows_share_noise(earlier):
            raise ValueError(
                "The simulator does not match the saved run. If oddsplug 0.4.0 began that run, its "
                f"draws are wrong: it drew {unknown[0]} in batches, and this sampler gives all the "
                "rows of a batch some of the same random numbers. Start a new run."
            )
        yield simulator
