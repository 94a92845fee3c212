"""Forward simulation from stored draws, on whichever path is right for the graph.

Both paths start from a graph whose symbolic distributions are written out and which PyTensor has
stabilised. To be batched, each step must agree with PyTensor, and the whole graph with `pm.compile`
on the Python backend, for up to 32 stored draws with the same random draws. What depends on the
stored draw alone, such as a Cholesky factor, is tabulated, in at most 256 MiB.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._batched.program import Program
from oddsplug_pymc._batched.values import Unbatchable
from oddsplug_pymc._drawing.draw_by_draw import DrawByDraw
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.rewriting import NAN_MESSAGE
from oddsplug_pymc._graph.walking import Variable, all_nodes, is_generator, is_random, reached

Values = dict[int, Array]
_RATE_WORDS = re.compile("lam value too large|n too large or p too small")
_SHAPE_WORDS = re.compile(r"shape|broadcast|size|dimension|mis-?match", re.IGNORECASE)


def _has_rate(variable: Variable) -> bool:
    """Whether it is a named variable that is drawn as a Poisson count, or is built on one."""
    if not variable.name or not variable.owner or not any(map(is_generator, variable.owner.inputs)):
        return False
    ops = (type(node.op).__name__ for node in all_nodes([variable]))
    op_type = type(variable.owner.op).__name__
    is_plain = not hasattr(variable.owner.op, "inner_outputs")
    return any(
        "Poisson" in name or "NegBinomial" in name for name in ([op_type] if is_plain else ops)
    )


def _values(outputs: Sequence[Array], has_nan: Any) -> Values:
    if has_nan:
        raise ValueError(NAN_MESSAGE)
    return dict(enumerate(outputs[:-1]))


@contextlib.contextmanager
def explaining_shapes() -> Iterator[None]:
    try:
        yield
    except (ValueError, AssertionError, IndexError) as error:
        cause = str(error).partition("\n")[0]
        if not _SHAPE_WORDS.search(cause):
            raise
        raise ValueError(
            f"The model's shapes do not fit together ({cause.strip()}). After pm.set_data, an "
            "observed variable keeps the length of its old observations unless you give it "
            "`shape=`, as in pm.Normal('y', mu, sigma, observed=y, shape=x.shape[0])."
        ) from error


class Forward:
    """Pickles as its graph, which a worker prepares once.

    `tabulate=False` is for a graph that is run once at each stored draw.
    """

    program_class = Program

    def __init__(
        self,
        graph: OneDraw,
        stored: list[Array],
        count: int,
        *,
        check: bool = True,
        tabulate: bool = True,
    ) -> None:
        self.graph, self.stored, self.count = self._graph_to_run(graph), stored, count
        self._unchecked, self._tabulate = check, tabulate
        self.why_not_batched: str | None = None
        self._with_rates = [
            variable.name for variable in reached(graph.outputs) if _has_rate(variable)
        ]

    def _graph_to_run(self, graph: OneDraw) -> OneDraw:
        return graph.rewritten()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    @functools.cached_property
    def _kernel(self) -> Program | DrawByDraw:
        if self.why_not_batched is None:
            try:
                program = self.program_class(
                    self.graph, self.stored, self._unchecked, self._tabulate
                )
                self._unchecked = False
                return program
            except Unbatchable as reason:
                self.why_not_batched = str(reason)
        return DrawByDraw(self.graph, self.stored)

    def dry_run(self) -> Values:
        """Prepare the graph and try it on a draw or a few, so that a fault shows at once."""
        with explaining_shapes():
            return self(4 if isinstance(self._kernel, Program) else 1, np.random.default_rng(0))

    @property
    def path(self) -> str:
        kernel = self._kernel
        return (
            kernel.path
            if isinstance(kernel, Program)
            else f"draw-by-draw, for {self.why_not_batched}"
        )

    @property
    def draw_bytes(self) -> int | None:
        return self._kernel.draw_bytes if isinstance(self._kernel, Program) else None

    @property
    def is_vectorised(self) -> bool:
        """Whether NumPy does a batch's work, with no loop over rows and no unknown code."""
        return isinstance(self._kernel, Program) and not self._kernel.calls_python

    @property
    def batches_foreign(self) -> bool:
        """Whether another package's distribution is drawn in batches."""
        return isinstance(self._kernel, Program) and self._kernel.has_foreign

    @property
    def is_random(self) -> bool:
        kernel = self._kernel
        return kernel.is_random if isinstance(kernel, Program) else is_random(self.graph.outputs)

    def _explain_overflow(self, error: ValueError) -> None:
        if _RATE_WORDS.search(str(error)):
            names = " or ".join(f"`{name}`" for name in self._with_rates) or "a count"
            raise ValueError(
                f"The rate of {names} is too large to draw from, or is NaN. A vague prior on a log "
                "scale does that, as exp(45) is beyond any 64-bit count. Use a narrower prior, or "
                "cap the rate, as with pm.math.minimum(rate, 1e12)."
            ) from error

    def at(self, indices: Array, rng: np.random.Generator) -> Values:
        """One simulation from each of these stored draws."""
        try:
            outputs = self._kernel(indices, rng)
        except ValueError as error:
            self._explain_overflow(error)
            raise
        return _values(outputs, np.count_nonzero(outputs[-1]))

    def __call__(self, size: int, rng: np.random.Generator) -> Values:
        return self.at(rng.integers(self.count, size=size), rng)

    def step(self, index: int, rng: np.random.Generator) -> Values:
        """One simulation, on the draw-by-draw path."""
        kernel = self._kernel
        assert isinstance(kernel, DrawByDraw)
        try:
            outputs = kernel.one(index, rng)
        except ValueError as error:
            self._explain_overflow(error)
            raise
        return _values(outputs, outputs[-1])

    def bind(self, rng: np.random.Generator) -> Callable[[], Values]:
        """Draw from the prior. Each draw skips one random word, as saved runs expect."""

        def draw() -> Values:
            rng.bit_generator.random_raw()
            return self.step(0, rng)

        return draw
