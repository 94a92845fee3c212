"""The exact route: each event's log odds at each stored draw, if all of them have a closed form."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import equal_computations

from oddsplug.adapters import Array, warn
from oddsplug_pymc._drawing.forward import Forward
from oddsplug_pymc._exact.reading import Reader
from oddsplug_pymc._exact.stand_ins import expression_of
from oddsplug_pymc._exact.tails import FormulaSetAside, NotExact, StoredDraws
from oddsplug_pymc._graph.one_draw import OneDraw
from oddsplug_pymc._graph.walking import Variable

_CELLS_AT_ONCE = 2**17
# What PyMC and PyTensor raise for a distribution or a shape that has no such formula.
_NO_FORMULA = (NotImplementedError, ValueError, TypeError, IndexError, AttributeError)
_ASSUMED_INDEPENDENT = (
    "These log odds hold only if your sampler draws its cells independently, which its graph does "
    "not show. posterior_odds(simulator) simulates them, with no such assumption."
)


class _Answer(NamedTuple):
    """The log odds or why they are simulated, and any formula that runs set aside.

    `TraceSimulator` reads these three fields in this order.
    """

    log_odds: Array | None
    reason: str = ""
    formula: Callable[[], Array | None] | None = None


@dataclass
class ExactLogOdds:
    """Each of `events` is a function of a dict of the graph's outputs, by number.

    They are traced afresh at each call, as a function may depend on a global that has changed.
    """

    graph: OneDraw
    forward: Forward
    stored: StoredDraws
    events: list[Any]
    labels: Mapping[int, Array]
    _last: tuple[list[Variable], _Answer] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": None}

    def _log_odds(self, expressions: list[Variable], reader: Reader) -> Array:
        events, count = [reader.event(expression) for expression in expressions], self.forward.count
        log_odds = np.empty((count, sum(math.prod(event.shape) for event in events)))
        at_once = max(_CELLS_AT_ONCE // max(reader.cells, log_odds.shape[1]), 1)
        for start in range(0, count, at_once):
            indices = np.arange(start, min(start + at_once, count))
            part = np.hstack(
                [event.log_odds(indices).reshape(len(indices), -1) for event in events]
            )
            if np.isnan(part).any():
                raise NotExact("its formula loses its digits at some stored draws")
            log_odds[indices] = part
        if not reader.cdfs_fit_draws():
            raise NotExact("a distribution's cdf disagrees with its own draws")
        log_odds.flags.writeable = False
        return log_odds

    def _has_formulas(self, expressions: list[Variable]) -> bool:
        """Whether all the events have formulas, however long, were their cells independent."""
        reader = Reader(self.stored, math.inf, assumes_independence=True)
        try:
            for expression in expressions:
                reader.event(expression)
            reader.try_distributions()
        except (NotExact, *_NO_FORMULA):
            return False
        return True

    def _on_request(self, expressions: list[Variable]) -> Array | None:
        """The log odds that runs set aside, however long they take."""
        with warnings.catch_warnings(action="ignore"):
            answer = self._answer(expressions, Reader(self.stored, math.inf))
            is_assumed = answer.formula is not None
            if is_assumed:
                reader = Reader(self.stored, math.inf, assumes_independence=True)
                answer = self._answer(expressions, reader)
        if is_assumed and answer.log_odds is not None:
            warn(_ASSUMED_INDEPENDENT)
        return answer.log_odds

    @np.errstate(all="ignore")
    def _answer(self, expressions: list[Variable], reader: Reader) -> _Answer:
        try:
            return _Answer(self._log_odds(expressions, reader))
        except FormulaSetAside as reason:
            if not self._has_formulas(expressions):
                return _Answer(None, str(reason))
            return _Answer(None, str(reason), functools.partial(self._on_request, expressions))
        except NotExact as reason:
            return _Answer(None, str(reason))
        except _NO_FORMULA as error:
            first_line = str(error).partition("\n")[0]
            why = f"PyMC has no formula for it ({type(error).__name__}: {first_line[:100]})"
            return _Answer(None, why)

    def __call__(self) -> _Answer:
        if not self.forward.stored:
            return _Answer(None, "it reads no stored variable")
        variables, draws = self.graph.outputs[:-1], self.forward.dry_run()
        with warnings.catch_warnings(action="ignore"):
            traced = [expression_of(event, variables, self.labels, draws) for event in self.events]
        expressions = [expression for expression in traced if expression is not None]
        if len(expressions) < len(traced):
            why = "the event's function does more than compare, pick and combine values"
            return _Answer(None, why)
        if self._last is None or not equal_computations(self._last[0], expressions):
            with warnings.catch_warnings(action="ignore"):
                self._last = expressions, self._answer(expressions, Reader(self.stored))
        return self._last[1]
