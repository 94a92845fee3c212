"""Reading a PyTensor expression as comparisons of cells with thresholds, joined by logic."""

from __future__ import annotations

import functools
import math

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant

from oddsplug.adapters import Array
from oddsplug_pymc._exact import logic
from oddsplug_pymc._exact.logic import Event, Range
from oddsplug_pymc._exact.tails import (
    Below,
    Cells,
    FormulaSetAside,
    NotExact,
    OneOf,
    StoredDraws,
    cdf_fits_draws,
)
from oddsplug_pymc._graph.one_draw import current_shapes, current_value
from oddsplug_pymc._graph.samplers import has_independent_cells
from oddsplug_pymc._graph.walking import Node, Variable, is_random, op_name, reached, rebuilt

_MIRRORED = {"GT": "LT", "GE": "LE", "LT": "GT", "LE": "GE", "EQ": "EQ", "NEQ": "NEQ"}
_SELECTIONS = {"Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "DimShuffle", "ViewOp"}
_SELECTIONS |= {"Reshape", "SpecifyShape", "Identity"}
# PyTensor takes a tenth of a second or more to prepare each.
MOST_FORMULAS = 32


def _axes(node: Node) -> tuple[int, ...]:
    ndim = node.inputs[0].ndim
    return (
        tuple(range(ndim))
        if node.op.axis is None
        else tuple(sorted(k % ndim for k in node.op.axis))
    )


def _is_fixed(variable: Variable) -> bool:
    """Whether it is the same at every stored draw."""
    return all(root.owner or isinstance(root, Constant) for root in reached([variable]))


def _chained(event: Variable) -> list[Variable]:
    """The parts of a | b | c, or of a & b & c."""
    name, parts, waiting = op_name(event.owner), [], [event]
    while waiting:
        part = waiting.pop()
        if op_name(part.owner) == name:
            waiting += reversed(part.owner.inputs)
        else:
            parts.append(part)
    return parts


def _stacked(thresholds: list[Variable], shape: tuple[int, ...]) -> Variable:
    """Along a last axis. Equal numbers become one, whose formula serves a whole sweep."""
    stacked = pt.stack([pt.broadcast_to(each, shape) for each in thresholds], axis=-1)
    if not _is_fixed(stacked):
        return stacked
    values = np.asarray(current_value(stacked))
    return pt.constant(values.flat[0] if np.all(values == values.flat[0]) else values)


class Reader:
    """Each method raises `NotExact` for what has no closed form here."""

    def __init__(
        self,
        stored: StoredDraws,
        most_formulas: float = MOST_FORMULAS,
        assumes_independence: bool = False,
    ) -> None:
        self._stored, self._most_formulas = stored, most_formulas
        self._assumes_independence = assumes_independence
        pairs = zip(stored.kept, stored.values, strict=True)
        self._first_draw = {kept: kept.type.make_constant(values[0]) for kept, values in pairs}
        self._shapes: dict[Variable, tuple[int, ...]] = {}
        self._offsets: dict[Variable, int] = {}  # so that each cell has a number of its own
        self._ordered: set[Variable] = set()
        self._formulas = 0
        self._formulas_with_a_number: set[object] = set()  # each serves every such threshold

    def _shape(self, variable: Variable) -> tuple[int, ...]:
        if None not in variable.type.shape:
            return tuple(variable.type.shape)
        if variable not in self._shapes:
            (self._shapes[variable],) = current_shapes(rebuilt([variable], self._first_draw))
        return self._shapes[variable]

    def _size(self, variable: Variable) -> int:
        return math.prod(self._shape(variable))

    def _numbered(self, variable: Variable) -> Array:
        shape = self._shape(variable)
        return np.arange(math.prod(shape)).reshape(shape)

    def _selection(self, variable: Variable) -> tuple[Variable, Array]:
        """What a variable's cells are picked from, and their flat numbers there."""
        source, selections = variable, []
        while op_name(source.owner) in _SELECTIONS:
            selections.append(source.owner)
            source = source.owner.inputs[0]
        if not selections:
            return source, self._numbered(source)
        picked = pt.constant(self._numbered(source))
        for node in reversed(selections):
            picked = node.op(picked, *node.inputs[1:])
        if not _is_fixed(picked):
            raise NotExact("the cell that it reads varies between draws")
        return source, np.asarray(current_value(picked))

    def _cells(self, side: Variable, shape: tuple[int, ...]) -> tuple[Cells, Array]:
        """The cells of a random variable that `side` picks, and what each of them reads."""
        variable, numbers = self._selection(side)
        op = variable.owner and variable.owner.op
        if not isinstance(op, MeasurableOp) or op.ndim_supp:
            raise NotExact("it compares something other than a univariate random variable")
        numbers = np.broadcast_to(numbers, shape)
        taken = sum(math.prod(self._shape(known)) for known in self._offsets)
        reads = self._offsets.setdefault(variable, taken) + numbers[..., None]
        is_in_question = self._size(variable) > 1 and not self._assumes_independence
        if is_in_question and not has_independent_cells(variable, self._size):
            # Its cells may share noise, so each is also said to read the first.
            reads = np.concatenate(
                [reads, np.full_like(reads, -1 - self._offsets[variable])], axis=-1
            )
        return Cells(variable, self._shape(variable), numbers), reads

    def _count_formulas(self, more: int) -> None:
        self._formulas += more
        if self._formulas > self._most_formulas:
            raise FormulaSetAside(f"it needs more than {self._most_formulas} formulas")

    def _equal(self, side: Variable, thresholds: list[Variable], shape: tuple[int, ...]) -> Event:
        self._count_formulas(len(thresholds))
        cells, reads = self._cells(side, shape)
        return Event(reads, OneOf(self._stored, cells, thresholds).log_odds)

    def _of_extreme(
        self, side: Variable, relation: str, threshold: Variable, shape: tuple[int, ...]
    ) -> Event:
        """The largest cell is above a threshold if any cell is, and below it if all are."""
        source, numbers = self._selection(side)
        (inner,), axes = source.owner.inputs, _axes(source.owner)
        numbers = np.broadcast_to(numbers, shape)
        rows = np.moveaxis(self._numbered(inner), axes, range(-len(axes), 0))
        rows = rows.reshape(math.prod(self._shape(source)), -1)[numbers]
        each = self._compare(_picked(inner, rows), relation, threshold[..., None], rows.shape)
        needs_one = (op_name(source.owner) == "Max") == (relation in ("GT", "GE"))
        return (logic.some if needs_one else logic.every)(each, (len(shape),))

    def _compare(
        self, side: Variable, relation: str, threshold: Variable, shape: tuple[int, ...]
    ) -> Event:
        if relation in ("EQ", "NEQ"):
            equal = self._equal(side, [threshold], shape)
            return equal if relation == "EQ" else equal.opposite()
        source, numbers = self._selection(side)
        name, is_above = op_name(source.owner), relation in ("GT", "GE")
        if name in ("Max", "Min"):
            return self._of_extreme(side, relation, threshold, shape)
        if name in ("Neg", "Abs"):
            inner = _picked(source.owner.inputs[0], numbers)
            mirrored = self._compare(inner, _MIRRORED[relation], -threshold, shape)
            if name == "Neg":
                return mirrored
            join = logic.either if is_above else logic.both
            return join(self._compare(inner, relation, threshold, shape), mirrored)
        cells, reads = self._cells(side, shape)
        self._ordered.add(cells.variable)
        is_number = all(threshold.type.broadcastable) and _is_fixed(threshold)
        if is_number:
            threshold = pt.constant(np.ravel(current_value(threshold))[0], dtype="float64")
        below = Below(
            self._stored, cells, threshold, relation in ("GE", "LT"), upper_first=is_above
        )
        self._count_formulas(below.formula not in self._formulas_with_a_number)
        if is_number:
            self._formulas_with_a_number.add(below.formula)
        cut = [Event(reads, below.log_odds)]
        return Range.of(cut, []) if is_above else Range.of([], cut)

    def _sides(self, comparison: Variable) -> tuple[Variable, str, Variable]:
        relation, (side, threshold) = op_name(comparison.owner), comparison.owner.inputs
        if is_random([threshold]):
            relation, side, threshold = _MIRRORED[relation], threshold, side
        if is_random([threshold]):
            raise NotExact("it compares two simulated values")
        return side, relation, threshold.astype("float64")

    def _one_of(self, event: Variable) -> Event | None:
        """Of (y == a) | (y == b), for distinct numbers a and b. None for anything else."""
        parts = _chained(event)
        if any(op_name(part.owner) != "EQ" for part in parts):
            return None
        sides, _, thresholds = zip(*map(self._sides, parts), strict=True)
        first, *others = (self._cells(side, self._shape(event))[1] for side in sides)
        if not all(np.array_equal(first, other) for other in others):
            return None
        values = [
            np.unique(current_value(threshold)) if _is_fixed(threshold) else ()
            for threshold in thresholds
        ]
        if any(len(value) != 1 for value in values):
            raise NotExact("it tests for several values that are not plain numbers")
        distinct = [pt.constant(value, dtype="float64") for value in np.unique(values)]
        return self._equal(sides[0], distinct, self._shape(event))

    def _long_chain(self, event: Variable) -> Event | None:
        """Of (y[0] > a) | (y[1] > b) | ..., as one array of comparisons for each variable.

        None unless it has too many parts for a formula each, and they read distinct cells.
        """
        parts, shape = _chained(event), self._shape(event)
        if len(parts) <= MOST_FORMULAS or any(op_name(p.owner) not in _MIRRORED for p in parts):
            return None
        alike: dict[tuple[Variable, bool, str], list[tuple[Array, Variable]]] = {}
        read = set()
        for side, relation, threshold in map(self._sides, parts):
            source, numbers = self._selection(side)
            if is_absolute := op_name(source.owner) == "Abs":
                source, within = self._selection(source.owner.inputs[0])
                numbers = within.ravel()[numbers]
            numbers = np.broadcast_to(numbers, shape)
            alike.setdefault((source, is_absolute, relation), []).append((numbers, threshold))
            read.add((source, numbers.tobytes()))
        if len(read) < len(parts):
            return None
        is_or, events = op_name(event.owner) == "OR", []
        for (source, is_absolute, relation), pairs in alike.items():
            numbers = np.stack([numbers for numbers, _ in pairs], axis=-1)
            side = abs(_picked(source, numbers)) if is_absolute else _picked(source, numbers)
            thresholds = _stacked([threshold for _, threshold in pairs], shape)
            each = self._compare(side, relation, thresholds, numbers.shape)
            events.append((logic.some if is_or else logic.every)(each, (len(shape),)))
        return functools.reduce(logic.either if is_or else logic.both, events)

    def _broadcast(self, operand: Variable, shape: tuple[int, ...]) -> Event:
        event = self.event(operand)
        if event.shape == shape:
            return event
        return event.picked(np.broadcast_to(self._numbered(operand), shape))

    def event(self, event: Variable) -> Event:
        name, shape = op_name(event.owner), self._shape(event)
        if name in _MIRRORED:
            return self._compare(*self._sides(event), shape)
        if event.dtype != "bool" or isinstance(event.owner and event.owner.op, MeasurableOp):
            return self._compare(event, "GT", pt.constant(0.0, dtype="float64"), shape)  # 0 or 1
        if name in _SELECTIONS:
            source, numbers = self._selection(event)
            return self.event(source).picked(numbers)
        if name == "Invert":
            return self.event(event.owner.inputs[0]).opposite()
        if name == "OR" and (one_of := self._one_of(event)) is not None:
            return one_of
        if name in ("AND", "OR"):
            if (chain := self._long_chain(event)) is not None:
                return chain
            first, second = (self._broadcast(operand, shape) for operand in event.owner.inputs)
            return (logic.both if name == "AND" else logic.either)(first, second)
        if name in ("All", "Min", "Any", "Max"):
            join = logic.every if name in ("All", "Min") else logic.some
            return join(self.event(event.owner.inputs[0]), _axes(event.owner))
        raise NotExact(f"the operation {name} has no formula")

    @property
    def cells(self) -> int:
        """How many the variables that were read have in all."""
        return sum(math.prod(self._shape(variable)) for variable in self._offsets)

    def try_distributions(self) -> None:
        """Work out one cell of each variable that was read, which raises if it has no formula."""
        threshold, first_draw = pt.constant(0.0, dtype="float64"), np.arange(1)
        for variable in self._offsets:
            cell = Cells(variable, self._shape(variable), np.zeros((), dtype=np.int64))
            if variable in self._ordered:
                below = Below(self._stored, cell, threshold, is_strict=False, upper_first=True)
                below.log_odds(first_draw)
            else:
                OneOf(self._stored, cell, [threshold]).log_odds(first_draw)

    def cdfs_fit_draws(self) -> bool:
        sizes = {variable: math.prod(self._shape(variable)) for variable in self._ordered}
        return all(
            self._stored.once(
                variable, functools.partial(cdf_fits_draws, self._stored, variable, size)
            )
            for variable, size in sizes.items()
        )


def _picked(variable: Variable, numbers: Array) -> Variable:
    flat = variable.reshape((-1,))[pt.constant(numbers.ravel())]
    return flat.reshape(numbers.shape)
