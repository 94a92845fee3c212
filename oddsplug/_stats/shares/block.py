"""Consecutive draws that are numbers in a known range, as the loop passes them on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from oddsplug._stats.block import Block
from oddsplug._stats.shares.sums import Range
from oddsplug._util.typing import Array


class ShareBlock(Block):
    """`values` has a row for each trial. To the checks, one in the range's upper half is a success.

    So a measure that is yes or no gets just the checks that an event would.
    """

    __slots__ = ("limits", "values")

    def __init__(self, values: Array, limits: Range) -> None:
        super().__init__(values > limits.middle)
        self.values, self.limits = values, limits

    def __reduce__(self) -> tuple[Any, ...]:
        return ShareBlock, (self.values, self.limits)

    @property
    def packed(self) -> Array:
        """In single precision, as the last bits may depend on the processor."""
        return self.values.astype("<f4")

    @property
    def rarer(self) -> int:
        """Half the changes of value, which tell two simulators apart as rare outcomes do."""
        changes = np.count_nonzero(self.values[1:] != self.values[:-1])
        return int(changes // (2 * self.values.shape[1]))

    def part(self, start: int, stop: int) -> Block:
        return ShareBlock(self.values[start:stop], self.limits)

    def followed_by(self, others: Sequence[Block]) -> Block:
        return ShareBlock(np.concatenate(list(map(values_of, [self, *others]))), self.limits)


def values_of(block: Block) -> Array:
    assert isinstance(block, ShareBlock)
    return block.values


def above_median(values: Array, sample: Array, limits: Range) -> Array:
    """A tie goes with the nearer end of the range, at which many draws may lie."""
    median = np.median(sample, axis=0)
    return np.asarray(values > np.where(median > limits.middle, np.nextafter(median, 0), median))
