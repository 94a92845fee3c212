"""The exact route: each event's log odds at each stored draw, if all of them have a closed form."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oddsplug.adapters import Array
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._exact.reading import Reader
from oddsplug_pymc._exact.stand_ins import expression_of
from oddsplug_pymc._exact.tails import NotExact, StoredDraws
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.walking import Variable

_CELLS_AT_ONCE = 2**17
# What PyMC and PyTensor raise for a distribution or a shape that has no such formula.
_NO_FORMULA = (NotExact, NotImplementedError, ValueError, TypeError, IndexError, AttributeError)


@dataclass(frozen=True)
class ExactLogOdds:
    """Each of `events` is a function of a dict of the graph's outputs, by number.

    They are read afresh at each call, as a function may depend on a global that has changed.
    """

    graph: OneDraw
    forward: Forward
    events: list[Any]
    labels: Mapping[int, Array]

    def _expressions(self) -> list[Variable]:
        variables, found = self.graph.outputs[:-1], []
        draws = self.forward.trial()
        for event in self.events:
            expression = expression_of(event, variables, self.labels, draws)
            if expression is None:
                raise NotExact
            found.append(expression)
        return found

    def _log_odds(self) -> Array:
        reader, count = (
            Reader(StoredDraws(self.graph.kept, self.forward.stored)),
            self.forward.count,
        )
        events = [reader.event(expression) for expression in self._expressions()]
        log_odds = np.empty((count, sum(math.prod(event.shape) for event in events)))
        at_once = max(_CELLS_AT_ONCE // max(reader.cells, log_odds.shape[1]), 1)
        for start in range(0, count, at_once):
            rows = np.arange(start, min(start + at_once, count))
            found = np.hstack([event.log_odds(rows).reshape(len(rows), -1) for event in events])
            if np.isnan(found).any():
                raise NotExact
            log_odds[rows] = found
        if not reader.cdfs_fit_draws():
            raise NotExact
        return log_odds

    def __call__(self) -> Array | None:
        if not self.forward.stored:
            return None
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                return self._log_odds()
        except _NO_FORMULA:
            return None  # simulation serves any model, and says that it was used
