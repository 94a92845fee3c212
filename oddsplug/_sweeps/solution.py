"""The result of `solve`."""

from __future__ import annotations

import html
import math
from dataclasses import dataclass

from oddsplug._results.sweep import Sweep


@dataclass(frozen=True, repr=False)
class Solution:
    """The value of a parameter at which the probability meets a target.

    Attributes
    ----------
    low, high : float or int
        If the probability is monotone on the range, every solution lies between them, with at
        least `confidence`. That holds whenever the search stopped. For a trace it is asymptotic.
    value, sd : float
        The best guess and its standard error, from a local fit. Both are approximate.
    complete : bool
        Whether `low` and `high` are at most twice the tolerance apart.
    draws : int
        The draws made, at all points together.
    sweep : Sweep
        The points that were visited.
    probability, confidence : float
        As they were asked for.
    notes : tuple of str
        Whatever qualifies the numbers. For whole numbers, one says which end is the safe choice.
    """

    value: float
    sd: float
    low: float
    high: float
    complete: bool
    draws: int
    sweep: Sweep
    probability: float
    confidence: float
    notes: tuple[str, ...]

    def _lines(self) -> list[str]:
        (name,), state = self.sweep.points[0], "complete" if self.complete else "unfinished"
        digits = max(1 - math.floor(math.log10(self.sd)), 0) if self.sd > 0 else 1
        cost = f"{self.draws:,} draws at {len(self.sweep)} points"
        return [
            f"Solution: {state}, {cost}, seed {self.sweep.seed}",
            f"p = {self.probability:g} for {name} between {self.low:.10g} and {self.high:.10g}, "
            f"with {100 * self.confidence:.10g}% confidence if p is monotone",
            f"Best guess (approximate): {self.value:.{digits}f}, with sd {self.sd:.{digits}f}",
            *(f"Note: {note}" for note in self.notes),
        ]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        title, *rest = map(html.escape, self._lines())
        lines = "<br>".join([f"<b>{title}</b>", *rest])
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p></div>'
