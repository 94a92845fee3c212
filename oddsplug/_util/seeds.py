"""The generator of each batch. It derives from the run's seed and the batch's index alone.

A one-draw simulator's generator also restarts every few draws, at the start of each stride. Any
worker can then begin at any stride, so slow draws spread over a large pool.
"""

from __future__ import annotations

import functools
import numbers
from typing import Any

import numpy as np

from oddsplug._util.checks import brief
from oddsplug._util.typing import Seed


def run_seed(rng: Seed) -> int:
    """An int that, passed as `rng`, repeats the run."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"`rng` must be a seed of 0 or above, a NumPy generator or None, not {brief(rng)}."
        ) from error
    return int(rng) if isinstance(rng, numbers.Integral) else int(generator.integers(2**63))


def _restore(bits: np.random.PCG64, state: dict[str, Any]) -> None:
    bits.state = {
        "bit_generator": "PCG64",
        "state": {"state": int(state["state"]), "inc": int(state["inc"])},
        "has_uint32": state["has_uint32"],
        "uinteger": state["uinteger"],
    }


def batch_generator(
    seed: int, stream: int, batch: int, state: dict[str, Any] | None = None
) -> np.random.Generator:
    """`state` is what `generator_state` gave, to go on within the batch."""
    spawned = state["spawned"] if state else 0
    seeds = np.random.SeedSequence(seed, spawn_key=(stream, batch), n_children_spawned=spawned)
    bits = np.random.PCG64(seeds)
    if state:
        _restore(bits, state)
    return np.random.Generator(bits)


def generator_state(rng: np.random.Generator) -> dict[str, Any]:
    """The state in a form that any JSON reader keeps whole: 128-bit numbers as text."""
    bits: Any = rng.bit_generator
    state = bits.state
    return {
        "state": str(state["state"]["state"]),
        "inc": str(state["state"]["inc"]),
        "has_uint32": state["has_uint32"],
        "uinteger": state["uinteger"],
        "spawned": bits.seed_seq.n_children_spawned,
    }


class _StrideSeed(np.random.SeedSequence):
    """The seed sequence of whichever stride is being drawn, should the simulator spawn generators.

    NumPy's own cannot be changed in place, and a new generator for each stride would be slow.
    """

    def __init__(self, batch: np.random.SeedSequence) -> None:
        super().__init__(batch.entropy, spawn_key=batch.spawn_key)
        self._batch_key, self.stride, self.spawned = batch.spawn_key, 0, 0

    @property
    def spawn_key(self) -> tuple[int, ...]:  # type: ignore[override]
        return (*self._batch_key, self.stride)

    @property
    def n_children_spawned(self) -> int:  # type: ignore[override]
        return self.spawned

    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(
            self.entropy, spawn_key=self.spawn_key, n_children_spawned=self.spawned
        )

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        children = self._sequence().spawn(n_children)
        self.spawned += n_children
        return children

    # `pm.sample` spawns from a copy of the generator, and would get the same seeds all through a
    # stride. So each copy, however it is made, has a new child for its seed sequence.

    @property
    def state(self) -> Any:
        return self.spawn(1)[0].state

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(np.random.SeedSequence, **self.state), ()


class Strides:
    """Positions `rng` for the draws from `begin` on. Within a stride, that takes its `state`.

    It resets one generator, which costs a tenth of making one, so quick draws lose next to nothing.
    """

    def __init__(
        self,
        key: tuple[int, int, int],
        size: int,
        length: int,
        begin: int,
        state: dict[str, Any] | None,
        watched: bool,
    ) -> None:
        sequence = np.random.SeedSequence(key[0], spawn_key=key[1:])
        self._length, self._begin, self._watched = length, begin, watched
        self._words = sequence.generate_state(2 * -(-size // length), np.uint64).tolist()
        self._seed = _StrideSeed(sequence)
        self._bits = np.random.PCG64(self._seed)
        self._state: Any = self._bits.state
        self._used = False
        self.rng = np.random.Generator(self._bits)
        if begin % length:
            assert state is not None
            _restore(self._bits, state)
            self._seed.stride, self._seed.spawned = begin // length, state["spawned"]
        self._untouched = self._bits.state

    @property
    def used(self) -> bool:
        """Whether the simulator has drawn from `rng`, if that is watched."""
        spawned = bool(self._seed.spawned)
        return self._used or spawned or self._bits.state != self._untouched

    def restart(self, made: int) -> int:
        """Called before a draw. Returns how many may be made before the next call."""
        stride, offset = divmod(self._begin + made, self._length)
        if not offset:
            if self._watched and not self._used:
                self._used = self.used
            self._state["state"]["state"] = (
                self._words[2 * stride] << 64 | self._words[2 * stride + 1]
            )
            self._bits.state = self._untouched = self._state
            self._seed.stride, self._seed.spawned = stride, 0
        return self._length - offset


def generator_at(
    seed: int, stream: int, batch: int, stride: int | None = None
) -> np.random.Generator:
    """Make the generator that a run gave its simulator at one place, to see a draw again.

    When a simulator raises, its error shows the call to make, with these numbers filled in.

    Parameters
    ----------
    seed : int
        The seed of the run, or of the point in a sweep.
    stream : int
        0, or 1 for the second simulator of a comparison.
    batch : int
        The number of the batch.
    stride : int, optional
        For a function that makes one draw a call, the number of the stretch within the batch.

    Returns
    -------
    numpy.random.Generator
        As it was at the start of that batch or stretch.

    See Also
    --------
    resume : Go on with the run, once the simulator is mended.

    Examples
    --------
    >>> import oddsplug as op
    >>> op.generator_at(1, 0, 24, 16).random() == op.generator_at(1, 0, 24, 16).random()
    True
    """
    if stride is None:
        return batch_generator(seed, stream, batch)
    strides = Strides((seed, stream, batch), stride + 1, 1, stride, None, watched=False)
    strides.restart(0)
    return strides.rng
