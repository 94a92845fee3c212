"""Turning shares into outcomes on which the i.i.d. checks have power, whatever their scale."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from oddsplug._engine.sampling.dependence import History
from oddsplug._stats.block import Block
from oddsplug._stats.shares.block import ShareBlock, above_median
from oddsplug._util.typing import Array

_OPENING = 15


class AroundMedian(NamedTuple):
    """The history of which shares lie above the median of the `opening` ones.

    It is None until those have all come. `varies` says whether any two shares have differed.
    """

    opening: Array
    history: History | None = None
    varies: bool = False

    @classmethod
    def extended(
        cls, before: AroundMedian | None, block: ShareBlock, of_one_call: bool
    ) -> AroundMedian:
        opening, history, varies = before or cls(block.values[:0])
        values = block.values
        if history is None:
            values = np.concatenate([opening, values])
            opening = values[:_OPENING].copy()
        varies = varies or bool((values != opening[0]).any())
        if len(opening) < _OPENING:
            return cls(opening, None, varies)
        outcomes = Block(above_median(values, opening, block.limits))
        history = History.extended(history, [(outcomes.rows, outcomes.summary)], of_one_call)
        return cls(opening, history, varies)
