"""The adapter for functions that count their successes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug._block import SparseBlock
from oddsplug._simulators.signatures import AUTO, Caller, caller_for, name_of
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, Source


def _checked(value: Any, size: int) -> int:
    count = np.asarray(value)
    if count.shape or count.dtype.kind not in "iuf":
        shown = f"shape {count.shape}" if count.shape else repr(value)
        raise TypeError(
            f"The function gave {shown}, but `from_counts` needs one number: how many of the "
            f"{size:,} trials succeeded. Return outcomes.sum(), or pass outcomes to from_callable."
        )
    if not (0 <= count <= size and count == np.floor(count)):
        raise ValueError(
            f"The function counted {count} successes in {size:,} trials. A count must be a whole "
            "number from 0 to the size: not a rate, and not the errors among several bits a "
            "trial. For a share of trials that depend on each other, use from_probabilities."
        )
    return int(count)


@dataclass
class _Counts(Source):
    caller: Caller
    seeded: bool
    counted = True
    pace = "counted"

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        count = _checked(self.caller.explaining(size, rng), size)
        # A generator apart, so that a function which ignores `rng` is still seen to.
        bits: Any = rng.bit_generator
        placer = np.random.default_rng(
            bits.jumped() if self.seeded and hasattr(bits, "jumped") else None
        )
        rarer = min(count, size - count)
        places = np.sort(placer.choice(size, rarer, replace=False, shuffle=False))
        return Drawn(SparseBlock(size, places, of_successes=rarer == count), size)


def from_counts(fn: Callable[..., Any], *, size: str = AUTO) -> Simulator:
    """Make a simulator from a function that returns how many of `size` i.i.d. trials succeeded.

    The successes are placed at random in the batch, which makes an exactly i.i.d. stream. The time
    and memory that oddsplug itself takes follow the rarer outcome, and not the trials.

    Parameters
    ----------
    fn : callable
        Its parameters are filled by name, as for `from_callable`. Its trials must be independent:
        count the frames that failed, and not the bits within a frame. It must run just as many as
        it is asked for. A few further calls at the end of a run check that the rate does not move
        with the size. For a replication's share of dependent trials, use `from_probabilities`.
    size : str, optional
        The parameter that takes the number of trials, if it is not `size` or `n`.

    Examples
    --------
    >>> import oddsplug as op
    >>> errors = from_counts(lambda shots, rng: rng.binomial(shots, 1e-7), size="shots")
    >>> low, high = op.estimate(errors, rng=1, max_draws=None)["probability"].interval(0.999)
    >>> low < 1e-7 < high
    True
    """
    caller = caller_for(fn, size, "from_counts")
    if caller.size_name is None:
        raise TypeError(
            "`from_counts` must tell the function how many trials to run. Name that parameter, as "
            'in from_counts(fn, size="shots").'
        )

    def around(each: Caller, **options: Any) -> Simulator:
        source = _Counts(each, each.rng_name is not None)
        return Simulator(source, name=name_of(fn), model=fn, **options)

    return around(caller, earlier=lambda: map(around, caller.earlier()))
