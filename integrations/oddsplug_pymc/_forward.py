"""Forward simulation from stored draws, on whichever path is right for the graph."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._batched.program import Program
from oddsplug_pymc._batched.values import Unbatchable
from oddsplug_pymc._draw_by_draw import DrawByDraw
from oddsplug_pymc._one_draw import OneDraw

Values = dict[int, Array]
_SHAPE_WORDS = re.compile(r"shape|broadcast|size|dimension|mis-?match", re.IGNORECASE)


def _values(outputs: Sequence[Array], has_nan: Any) -> Values:
    if has_nan:
        raise ValueError(
            "The simulation gave NaN, which a comparison would silently count as a failure. Look "
            "for a log or root of a negative number, an invalid parameter, or NaN in the data."
        )
    return dict(enumerate(outputs[:-1]))


class Forward:
    """Pickles as its graph, which a worker prepares once."""

    def __init__(self, graph: OneDraw, stored: list[Array], count: int) -> None:
        self.graph, self.stored, self.count = graph, stored, count
        self.why_not_batched: str | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    @functools.cached_property
    def _kernel(self) -> Program | DrawByDraw:
        if self.why_not_batched is None:
            try:
                return Program(self.graph, self.stored)
            except Unbatchable as reason:
                self.why_not_batched = str(reason)
        return DrawByDraw(self.graph)

    def trial(self) -> Values:
        """Prepare the graph and try it on a draw or a few, so that a fault shows at once."""
        try:
            size = 4 if isinstance(self._kernel, Program) else 1
            return self(size, np.random.default_rng(0))
        except (ValueError, AssertionError, IndexError) as error:
            cause = str(error).partition("\n")[0]
            if not _SHAPE_WORDS.search(cause):
                raise
            raise ValueError(
                f"The model's shapes do not fit together ({cause.strip()}). After pm.set_data, an "
                "observed variable keeps the length of its old observations unless you give it "
                "`shape=`, as in pm.Normal('y', mu, sigma, observed=y, shape=x.shape[0])."
            ) from error

    @property
    def draw_bytes(self) -> int | None:
        return self._kernel.draw_bytes if isinstance(self._kernel, Program) else None

    @property
    def is_random(self) -> bool:
        kernel = self._kernel
        return kernel.is_random if isinstance(kernel, Program) else bool(self.graph.generators)

    def at(self, rows: Array, rng: np.random.Generator) -> Values:
        """One simulation from each of these stored draws."""
        kept = [
            values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]
            for values in self.stored
        ]
        outputs = self._kernel(kept, len(rows), rng)
        return _values(outputs, np.count_nonzero(outputs[-1]))

    def __call__(self, size: int, rng: np.random.Generator) -> Values:
        return self.at(rng.integers(self.count, size=size), rng)

    def step(self, row: int, rng: np.random.Generator) -> Values:
        """One simulation, on the draw-by-draw path."""
        kernel = self._kernel
        assert isinstance(kernel, DrawByDraw)
        outputs = kernel.one([values[row, ...].copy() for values in self.stored], rng)
        return _values(outputs, outputs[-1])

    def bind(self, rng: np.random.Generator) -> Callable[[], Values]:
        """For the prior, which spends a word on picking its one empty row, as saved runs expect."""
        return lambda: self.step(0 * rng.bit_generator.random_raw(), rng)
