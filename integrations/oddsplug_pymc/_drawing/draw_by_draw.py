"""The path that is right for any model: PyTensor's compiled function, called once for each draw."""

from __future__ import annotations

import functools
import threading
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.random.bit_generator import ISpawnableSeedSequence
from pymc.pytensorf import collect_default_updates
from pytensor.compile.mode import Mode, get_default_mode
from pytensor.raise_op import CheckAndRaise
from pytensor.scan.op import Scan
from pytensor.tensor.random.op import RandomVariable

from oddsplug.adapters import Array
from oddsplug_pymc._batched.random import COUNTS, NOT_WHOLE
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.rewriting import changed
from oddsplug_pymc._graph.samplers import library_name
from oddsplug_pymc._graph.walking import Node, Variable, all_nodes, is_generator

_SEED_WORDS = 4


class _RandomSeed(ISpawnableSeedSequence):
    """A seed from words that are random already, to skip the costly mixing of `SeedSequence`."""

    def __init__(self, words: Array) -> None:
        self._words = words

    @functools.cached_property
    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self._words.tolist())

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == _SEED_WORDS and dtype is np.uint64:
            return self._words
        return self._sequence.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        return self._sequence.spawn(n_children)


def _generator(words: Array) -> np.random.Generator:
    seed: Any = _RandomSeed(words)  # NumPy's annotations omit the interface that its docs allow
    return np.random.Generator(np.random.PCG64(seed))


def _mode(graph: OneDraw) -> Any:
    """NumPy's samplers check their parameters and need no JIT, so Numba gets only the loops."""
    if any(isinstance(node.op, Scan) for node in all_nodes(graph.outputs)):
        return get_default_mode()
    mode = Mode(linker="cvm" if pytensor.config.cxx else "py", optimizer="fast_run")
    return mode.excluding("BlasOpt")  # a pip install links no BLAS; NumPy's own then serves


def _advances_generators(nodes: Sequence[Node]) -> bool:
    """Whether every draw moves the very generator that was passed in, and not a copy of it."""
    users = [node.op for node in nodes if any(map(is_generator, node.inputs))]
    return bool(users) and all(isinstance(op, RandomVariable) and op.inplace for op in users)


def _float_counts(node: Node) -> list[int]:
    """The places of the inputs that are counts held as floats. The parameters start at 2."""
    if not isinstance(node.op, RandomVariable):
        return []
    places = range(2, 2 + COUNTS.get(library_name(node.op), 0))
    return [place for place in places if node.inputs[place].dtype.startswith("float")]


def _with_integer_counts(node: Node, inputs: list[Variable]) -> list[Variable] | None:
    if not _float_counts(node):
        return None
    check = CheckAndRaise(
        ValueError, f"A {node.op.name} distribution got another value {NOT_WHOLE}"
    )
    for place in _float_counts(node):
        counts = inputs[place]
        is_whole = pt.eq(counts, pt.floor(counts)) & (pt.abs(counts) < 2.0**63)
        inputs[place] = check(counts, is_whole.all()).astype("int64")
    return list(node.op.make_node(*inputs).outputs)


class DrawByDraw:
    def __init__(self, graph: OneDraw, stored: Sequence[Array]) -> None:
        self._stored = stored
        # This raises if a scan would reuse its noise at every step.
        with warnings.catch_warnings():  # a second reader of a generator wants only a shape
            warnings.filterwarnings("ignore", "RNG Variable .* has multiple distinct clients")
            collect_default_updates(graph.outputs, must_be_shared=False)
        generators = [pytensor.In(generator, mutable=True) for generator in graph.generators]
        outputs = graph.outputs
        if any(map(_float_counts, all_nodes(outputs))):
            outputs = changed(outputs, _with_integer_counts)
        self._function = pytensor.function(
            [*graph.kept, *generators],
            outputs,
            mode=_mode(graph),
            on_unused_input="ignore",
            trust_input=True,
        )
        # Making a generator is much of a draw's cost, so one variable uses the batch's own.
        self._lends = _advances_generators(self._function.maker.fgraph.toposort())
        self._fresh = len(generators) - self._lends
        self._lock = threading.Lock()  # a compiled function keeps its buffers between calls

    def one(self, index: int, rng: np.random.Generator) -> list[Array]:
        kept = [values[index, ...].copy() for values in self._stored]
        # PyTensor may copy a generator, so one that two variables shared could repeat its draws.
        generators = [rng] if self._lends else []
        if self._fresh:
            generators += map(_generator, rng.bit_generator.random_raw((self._fresh, _SEED_WORDS)))
        with self._lock:
            outputs: list[Array] = self._function(*kept, *generators)
        return outputs

    def __call__(self, indices: Array, rng: np.random.Generator) -> list[Array]:
        draws = [self.one(index, rng) for index in indices]
        return [np.stack(column) for column in zip(*draws, strict=True)]
