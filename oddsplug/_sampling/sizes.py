"""Whether a function that counts successes has the same rate however many trials it is asked for.

One that sends whole frames, or that needs to warm up, has hardly any in a small call. A run's own
batches may all be small, or may hide that among larger ones, so a few further calls look for it.
"""

from __future__ import annotations

import math
from time import monotonic
from typing import NamedTuple

import numpy as np
from scipy import special

from oddsplug._formulas.intervals import anytime_interval
from oddsplug._sampling.seeds import batch_generator
from oddsplug._sampling.stream import Stream
from oddsplug._simulators.sources import Source

_PROBE_STREAM = 4
_ALPHA = 1e-5
_ENOUGH_SUCCESSES = 10  # to say how many a small call should have
# Frames that hold fewer successes than this bias a run by under 2%.
_SUCCESSES_IN_A_SMALL_CALL = 0.15
_LARGE_CALLS = (2**12, 2**15, 2**18)
_AFFORDABLE_SECONDS = 0.5


class SizeCheck(NamedTuple):
    """`fault` says how the rate moves. `unchecked` says why that is unknown."""

    fault: str = ""
    unchecked: str = ""


class _Probe:
    def __init__(self, source: Source, seed: int, index: int) -> None:
        self._source, self._key, self._calls = source, (seed, _PROBE_STREAM + index), 0

    def successes(self, size: int) -> int:
        self._calls += 1
        drawn = self._source.draw(size, batch_generator(*self._key, self._calls), math.inf)
        return int(drawn.draws.successes[0])


def _small_calls(probe: _Probe, successes: int, trials: int, largest: int) -> SizeCheck:
    """They stop at the first success, which takes about seven."""
    size = min(max(int(_SUCCESSES_IN_A_SMALL_CALL * trials / successes), 1), largest)
    low, _ = anytime_interval(np.array(successes), np.array(trials - successes), _ALPHA)
    calls = math.ceil(math.log(_ALPHA) / (size * special.log_expit(-low)))
    if any(probe.successes(size) for _ in range(calls)):
        return SizeCheck()
    return SizeCheck(f"{successes / trials:.3g} in the run, but 0 in {calls} calls of {size:,}")


def _large_calls(
    probe: _Probe, successes: int, trials: int, largest: int, seconds: float
) -> SizeCheck:
    checked, per_trial = trials // 10, 0.0
    for size in (min(each, largest) for each in _LARGE_CALLS):
        if size <= max(checked, trials // 4) or size * per_trial > max(
            seconds, _AFFORDABLE_SECONDS
        ):
            continue
        began, found = monotonic(), probe.successes(size)
        checked, per_trial = size, (monotonic() - began) / size
        # Of all these successes, the chance that the run would have had so few.
        if found and special.bdtr(successes, successes + found, trials / (trials + size)) < _ALPHA:
            rates = f"{successes / trials:.3g} in the run, but {found / size:.3g}"
            return SizeCheck(f"{rates} in one call of {size:,}")
    short = checked < _LARGE_CALLS[0]
    return SizeCheck(unchecked="`batch_size` or the budget allows no large call" * short)


def check_sizes(
    source: Source, stream: Stream, key: tuple[int, int], largest: int, seconds: float
) -> SizeCheck:
    """No call is for more than `largest` trials. `seconds` is how long the run took."""
    successes, probe = int(stream.counts(1)[0, 0]), _Probe(source, *key)
    if largest < 1:
        return SizeCheck(unchecked="the budget left no room for further calls")
    if successes >= _ENOUGH_SUCCESSES:
        return _small_calls(probe, successes, stream.trials, largest)
    return _large_calls(probe, successes, stream.trials, largest, seconds)
