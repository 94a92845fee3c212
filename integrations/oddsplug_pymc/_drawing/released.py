"""The ways in which earlier releases drew from a model, so that their saved runs can go on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from oddsplug.adapters import Simulator
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.samplers import has_scalar_signature, is_elementwise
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


def as_released(
    graph: OneDraw, forward: Forward, simulator_on: Callable[[Forward], Simulator]
) -> Iterator[Simulator]:
    """A saved run tries these in turn, until one repeats its draws.

    Format version 1 did not rewrite the graph. Up to version 4, pymc-extras' distributions were not
    batched. Version 5 batched every scalar sampler, even one whose rows then shared their noise.
    All of them drew more cells than some events read.
    """
    ways: list[dict[str, Any]] = [
        {},
        {"rewrite": False},
        {"rewrite": False, "why_not_batched": "a saved run"},
    ]
    if forward.batches_foreign or not forward.is_vectorised:
        ways.insert(0, {"why_not_batched": "a saved run"})
    ops = (node.op for node in all_nodes(graph.outputs))
    unknown = [op.name for op in ops if has_scalar_signature(op) and not is_elementwise(op)]
    if unknown:
        ways.append({"batches_any_sampler": True})
    for way in ways:
        earlier = Forward(graph, forward.stored, forward.count, narrows_fully=False, **way)
        try:
            simulator = simulator_on(earlier)
        except (ValueError, TypeError):  # then it gave no run to go on with
            continue
        is_suspect = "batches_any_sampler" in way and earlier.why_not_batched is None
        if is_suspect and _rows_share_noise(earlier):
            raise ValueError(
                "The simulator does not match the saved run. If oddsplug 0.4.0 began that run, its "
                f"draws are wrong: it drew {unknown[0]} in batches, and this sampler gives all the "
                "rows of a batch some of the same random numbers. Start a new run."
            )
        yield simulator
