"""A one-draw simulator's generator, which starts afresh every few draws.

Any worker can then begin at any stride, so slow draws spread over a large pool. Resetting one
generator costs a tenth of making one, so quick draws lose next to nothing.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from oddsplug._sampling.schedule import restore, seed_sequence


class _StrideSeed(ISpawnableSeedSequence):
    """Gives each stride children of its own, should the simulator spawn generators."""

    def __init__(self, batch: np.random.SeedSequence) -> None:
        self._batch, self.stride, self.n_children_spawned = batch, 0, 0

    def _sequence(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(
            self._batch.entropy,
            spawn_key=(self.stride,),
            n_children_spawned=self.n_children_spawned,
        )

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return self._sequence().generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        children = self._sequence().spawn(n_children)
        self.n_children_spawned += n_children
        return children


class Strides:
    """Positions `rng` for the draws from `begin` on. Within a stride, that takes its `state`."""

    def __init__(
        self,
        key: tuple[int, int, int],
        size: int,
        length: int,
        begin: int,
        state: dict[str, Any] | None,
        watched: bool,
    ) -> None:
        sequence = seed_sequence(*key)
        self._length, self._begin, self._watched = length, begin, watched
        self._words = sequence.generate_state(2 * -(-size // length), np.uint64).tolist()
        self._seed = _StrideSeed(sequence)
        self._bits = np.random.PCG64(cast(Any, self._seed))  # NumPy's annotations omit this kind
        self._state: Any = self._bits.state
        self._used = False
        self.rng = np.random.Generator(self._bits)
        if begin % length:
            assert state is not None
            restore(self._bits, state)
            self._seed.stride, self._seed.n_children_spawned = begin // length, state["spawned"]
        self._untouched = self._bits.state

    @property
    def used(self) -> bool:
        """Whether the simulator has drawn from `rng`, if that is watched."""
        spawned = bool(self._seed.n_children_spawned)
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
            self._seed.stride, self._seed.n_children_spawned = stride, 0
        return self._length - offset
