"""Two simulators as one, whose draw is the first's less the second's.

The differences are i.i.d. whether or not the two sides share their random numbers.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.async_loop import awaited
from oddsplug._simulators.events import Classifier, Trials
from oddsplug._simulators.same_call import Calls
from oddsplug._simulators.simulator import Simulator, classifier_of, definition_of, range_of
from oddsplug._simulators.sources import (
    BadDraw,
    Drawn,
    Restart,
    Source,
    Stepwise,
    draw_one_by_one,
)
from oddsplug._stats.shares.sums import Range
from oddsplug._util.labels import check_same_events, notes_on_pairing
from oddsplug._util.seeds import generator_state

_SIDES = ("first", "second")


class _Functions(Source):
    """Each draw or batch gets new generators, so no side can fall out of step with the other."""

    def __init__(self, sources: tuple[Source, ...], paired: bool) -> None:
        self._sources, self._paired = sources, paired
        self.seeded = all(source.seeded for source in sources)

    @property
    def gets_generator(self) -> bool:
        return all(source.gets_generator for source in self._sources)

    def _seeds(self, rng: np.random.Generator) -> tuple[list[int], list[int]]:
        first, second = rng.integers(2**63, size=(2, 2)).tolist()
        return first, first if self._paired else second

    def _generators(self, rng: np.random.Generator) -> list[np.random.Generator]:
        return [np.random.default_rng(seed) for seed in self._seeds(rng)]

    def _in_code(self, calls: Calls) -> list[str]:
        *_, seeds = (self._seeds(calls.rng) for _ in calls.sizes)
        lines = []
        for side, source, seed in zip(_SIDES, self._sources, seeds, strict=True):
            code = f"np.random.default_rng({seed})"
            own = Calls(calls.sizes[-1:], np.random.default_rng(seed), code)
            lines += [f"# the {side} simulator", *source._in_code(own)]
        return lines

    def _both(self, size: int, rng: np.random.Generator) -> Drawn:
        draws, used, single_precision = {}, True, False
        for side, source, own in zip(_SIDES, self._sources, self._generators(rng), strict=True):
            untouched = generator_state(own)
            drawn = source.draw(size, own, math.inf)
            if drawn.error is not None:
                raise drawn.error
            draws[side] = drawn.draws.wins[:, 0] if source.counted else drawn.draws
            used &= drawn.may_have_used_rng and generator_state(own) != untouched
            single_precision |= drawn.single_precision
        return Drawn(draws, size, single_precision=single_precision, may_have_used_rng=used)


class _Batches(_Functions):
    pace = "pairs, vectorised"

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        return self._both(size, rng)


def _one_draw(source: Source, rng: np.random.Generator) -> Any:
    if isinstance(source, Stepwise) and not source.counted:
        return awaited(source.bind(rng)())
    draws = source.draw(1, rng, math.inf)
    if draws.error is not None:
        raise draws.error
    return draws.draws.wins[0, 0] if source.counted else raw.only_draw(draws.draws)


class _SingleDraws(_Functions, Stepwise):
    pace = "one pair a call"

    def _step(self, rng: np.random.Generator, used: list[bool]) -> dict[str, Any]:
        """`used` gains whether each side of the first pair drew from its generator."""
        pair = {}
        for side, source, own in zip(_SIDES, self._sources, self._generators(rng), strict=True):
            untouched = generator_state(own) if len(used) < len(_SIDES) else None
            pair[side] = raw.snapshot(_one_draw(source, own))  # the other may fill the same array
            if untouched is not None:
                used.append(generator_state(own) != untouched)
        return pair

    def draw(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart | None = None
    ) -> Drawn:
        used: list[bool] = []
        drawn = draw_one_by_one(functools.partial(self._step, rng, used), size, deadline, restart)
        return drawn._replace(may_have_used_rng=all(used))


class _Records(Source):
    """Two records, row by row."""

    recorded = True
    pace = "pairs, recorded"
    seeded = False

    def __init__(self, sources: tuple[Source, ...], paired: bool) -> None:
        self._sources, self._paired, self._position = sources, paired, 0
        vars(self)["rewinds"] = all(source.rewinds for source in sources)

    @property
    def contents(self) -> object:
        return [source.contents for source in self._sources]

    def _joined(self, first: Drawn, second: Drawn) -> Drawn:
        size = min(first.size, second.size)
        if self._paired and not size and first.size != second.size:
            raise ValueError(
                "One record is longer than the other, so their rows cannot be pairs. Keep only the "
                "scenarios that both have, in the same order."
            )
        draws = [raw.take(drawn.draws, slice(size)) if size else None for drawn in (first, second)]
        return Drawn(dict(zip(_SIDES, draws, strict=True)), size, first.error or second.error)

    def in_full(self) -> Iterator[Drawn]:
        first, second = (list(source.in_full()) for source in self._sources)
        if [drawn.size for drawn in first] == [drawn.size for drawn in second]:
            yield from map(self._joined, first, second)

    def begin_run(self) -> None:
        self._position = 0
        for source in self._sources:
            source.begin_run()

    def seek(self, position: int) -> None:
        self._position = position

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        sides = []
        for source in self._sources:  # which may be one and the same
            source.seek(self._position)
            sides.append(source.draw(size, rng, deadline))
        drawn = self._joined(*sides)
        self._position += drawn.size
        return drawn


class _Subtraction(Classifier):
    def __init__(self, sides: tuple[Simulator, ...], paired: bool) -> None:
        super().__init__()
        self._sides, self._paired = sides, paired
        each = list(map(classifier_of, sides))
        self.users_functions = [function for one in each for function in one.users_functions]
        self.has_condition = any(one.has_condition for one in each)

    def _of_side(self, index: int, draws: Any, size: int) -> Trials:
        side, own = self._sides[index], draws[_SIDES[index]]
        try:
            return (
                classifier_of(side)(own, size) if side.source.counted else side.classify(own, size)
            )
        except BadDraw as error:
            raise BadDraw(
                error.place, f"of the {_SIDES[index]} simulator {error.problem}"
            ) from None

    def __call__(self, draws: Any, size: int) -> Trials:
        first, second = (self._of_side(index, draws, size) for index in (0, 1))
        check_same_events(first.axes, second.axes)
        of_sides = (note for side in self._sides for note in classifier_of(side).notes)
        self.notes = (*of_sides, *notes_on_pairing(first.axes, second.axes))
        if not self.has_condition:
            return Trials(first.outcomes.astype(float) - second.outcomes, None, first.axes)
        one, other = (
            np.arange(size) if side.kept is None else side.kept for side in (first, second)
        )
        both, in_first, in_second = np.intersect1d(one, other, True, return_indices=True)
        if self._paired and len(differing := np.setxor1d(one, other, True)):
            raise BadDraw(
                int(differing[0]),
                "met `given` on one side only. Keeping just the pairs that meet it on both would "
                "answer another question. Put the condition on what both share, such as the "
                "arrivals, or leave out `paired`.",
            )
        differences = first.outcomes[in_first].astype(float) - second.outcomes[in_second]
        return Trials(differences, both, first.axes)


class Difference(Simulator):
    """`paired` says whether both sides get the same random numbers, or records pair by row."""

    def __init__(self, first: Simulator, second: Simulator, paired: bool) -> None:
        self._sides, self.paired = (first, second), paired
        sources = first.source, second.source
        kind: type[_Functions | _Records] = _Batches
        if first.source.recorded:
            kind = _Records
        elif first.source.stepwise or second.source.stepwise:
            kind = _SingleDraws
        super().__init__(
            kind(sources, paired),
            name=f"{first.name} less {second.name}",
            stateless=first.stateless and second.stateless,
        )
        self._notes = (*first._notes, *second._notes)
        self._classifier = _Subtraction(self._sides, paired)
        self._classifier.functions = tuple(definition_of(side)[1] for side in self._sides)  # type: ignore[assignment]
        self.has_event = first.has_event or second.has_event
        bound = max((range_of(side) or Range(0, 1)).high for side in self._sides)
        self._range_of_shares = Range(-float(bound), float(bound))
        if not first.source.recorded:  # an iterator's contents change as each run begins
            self._model = [definition_of(side)[0] for side in self._sides]

    def classify(self, draws: Any, size: int) -> Trials:
        trials = self._classifier(draws, size)
        self._mismatches = [each for side in self._sides for each in side._mismatches or ()]
        return trials

    def for_thread(self) -> Simulator:
        return Difference(self._sides[0].for_thread(), self._sides[1].for_thread(), self.paired)


def sides_of(simulator: Simulator) -> dict[str, Simulator]:
    """By the names under which their raw draws come. Empty unless it is a difference."""
    if not isinstance(simulator, Difference):
        return {}
    return dict(zip(_SIDES, simulator._sides, strict=True))
