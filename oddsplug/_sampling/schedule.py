"""Batch sizes and batch generators. Both depend on the seed and the settings alone.

Saved runs point into this schedule, so changing it needs a new format version.
"""

from __future__ import annotations

import functools
import numbers
from typing import Any, NamedTuple

import numpy as np

from oddsplug._checks import LARGEST_COUNT
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import draws_that_fit
from oddsplug._typing import Seed

SMALLEST_BATCH = 50
# Batches stay at the smallest size up to here, so they can be planned before any draw is seen.
WARM_UP_DRAWS = 1000
_LARGEST_STEPWISE_BATCH = 2500
_GROWTH = 500


class Cursor(NamedTuple):
    """A place in a simulator's stream: `offset` draws into a batch that begins at draw `start`.

    For a one-draw simulator, `state` is the batch's generator as it was `anchor` draws in.
    """

    batch: int = 0
    start: int = 0
    offset: int = 0
    anchor: int = 0
    state: dict[str, Any] | None = None

    @property
    def position(self) -> int:
        return self.start + self.offset


class Schedule(NamedTuple):
    """`cap` is the largest batch. It may grow with the run, but not beyond `ceiling`."""

    cap: int
    ceiling: int = 0

    def size_at(self, start: int) -> int:
        """About 1/18 of the draws so far, in steps that land on round numbers.

        A round budget thus ends with a batch, and no draw is simulated beyond it.
        """
        if start < WARM_UP_DRAWS:
            step = SMALLEST_BATCH
        else:
            unit: int = 10 ** (len(str(start)) - 3)
            lead = start // unit
            step = unit * (5 if lead < 130 else 10 if lead < 300 else 25 if lead < 650 else 50)
        return min(step - start % step, max(self.cap, min(start // _GROWTH, self.ceiling)))


def schedule_for(
    simulator: Simulator, draw_bytes: int | None, batch_size: int | None, paired: bool = False
) -> Schedule:
    """Until a draw's size in bytes is known, batches are of the smallest size."""
    source = simulator.source
    if source.stepwise:
        cap = _LARGEST_STEPWISE_BATCH
    elif draw_bytes is None:
        cap = SMALLEST_BATCH
    elif simulator.draw_bytes is None:  # measured, perhaps after the warm-up was planned
        cap = max(draws_that_fit(draw_bytes), SMALLEST_BATCH)
    else:
        cap = draws_that_fit(draw_bytes)
    # Counts take no memory here, unless a comparison must pair their trials.
    ceiling = (batch_size or LARGEST_COUNT) if source.counted and not paired else 0
    return Schedule(min(cap, batch_size or cap), ceiling)


def run_seed(rng: Seed) -> int:
    """An int that, passed as `rng`, repeats the run."""
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"`rng` must be a seed of 0 or above, a NumPy generator or None, not {rng!r}."
        ) from error
    return int(rng) if isinstance(rng, numbers.Integral) else int(generator.integers(2**63))


@functools.lru_cache(maxsize=8)
def _seed_words(seed: int) -> tuple[int, ...]:
    return tuple((seed >> bit) % 2**32 for bit in range(0, max(seed.bit_length(), 128), 32))


def batch_generator(
    seed: int, stream: int, batch: int, state: dict[str, Any] | None = None
) -> np.random.Generator:
    spawned = state["spawned"] if state else 0
    key = (batch,) if batch < 2**32 else divmod(batch, 2**32)[::-1]
    # The same sequence as SeedSequence(seed, spawn_key=(stream, batch)), made in half the time.
    entropy = np.array((*_seed_words(seed), stream, *key), dtype=np.uint32)
    bits = np.random.PCG64(np.random.SeedSequence(entropy, n_children_spawned=spawned))
    if state:
        bits.state = {
            "bit_generator": "PCG64",
            "state": {"state": int(state["state"]), "inc": int(state["inc"])},
            "has_uint32": state["has_uint32"],
            "uinteger": state["uinteger"],
        }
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
