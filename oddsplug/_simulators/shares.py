"""The adapter for draws that are shares, which a run reads at their own variance."""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, cast

import numpy as np

from oddsplug._simulators import guards
from oddsplug._simulators.callables import source_of
from oddsplug._simulators.events import Classifier, Trials
from oddsplug._simulators.inputs import FunctionInputs, event_inputs
from oddsplug._simulators.recorded import record_of
from oddsplug._simulators.registry import adapted
from oddsplug._simulators.signatures import AUTO, caller_for, cautions_about, name_of
from oddsplug._simulators.simulator import Simulator, definition_of
from oddsplug._simulators.sources import BadDraw, Source
from oddsplug._simulators.waiting import WaitingModel, with_inputs
from oddsplug._stats.shares.sums import Range
from oddsplug._util import checks
from oddsplug._util.labels import Axes, event_names
from oddsplug._util.typing import Array, Condition

_ROUNDING = 16  # units in the last place, by which a share may pass an end that it should meet


def _as_numbers(values: Any, source: str) -> Array:
    """A missing value becomes NaN, which is refused only in a draw that counts."""
    if np.ma.isMaskedArray(values):
        return np.asarray(np.ma.filled(values.astype(float), np.nan))
    array = np.asarray(values)
    if array.dtype.kind in "biuf":
        return array
    cells = [math.nan if guards.has_missing(np.array([x], object)) else x for x in array.flat]
    for cell in cells:
        if not isinstance(cell, numbers.Real | np.bool_):
            shown = cell.item() if isinstance(cell, np.generic) else cell
            raise TypeError(
                f"{source} gave {shown!r}, but a share must be a number or a boolean. Leave out "
                "whatever is not a measure, such as a column of names."
            )
    return np.array(cells, dtype=float).reshape(array.shape)


class _ShareClassifier(Classifier):
    """Reads the draws that meet `given` as numbers, and checks that they are in range."""

    def __init__(self, given: Condition | None, bound: float) -> None:
        super().__init__(None, given)
        self._bound = bound

    def _in_range(self, values: Any, source: str) -> Array:
        array = _as_numbers(values, source)
        if array.dtype.kind != "f" or (
            array.min(initial=0) >= 0 and array.max(initial=0) <= self._bound
        ):
            return array.astype(float)
        margin = _ROUNDING * float(np.finfo(array.dtype).eps) * self._bound
        array = array.astype(float)
        is_near = (array >= -margin) & (array <= self._bound + margin)
        return np.where(is_near, array.clip(0, self._bound), array)

    def _refusal(self, value: float, measure: str) -> str:
        if math.isnan(value):
            return (
                f"gave NaN or a missing value{measure}. Give it the value that it stands for, or "
                "leave such draws out with `given`."
            )
        return (
            f"gave {value!r}{measure}, which is not from 0 to bound={self._bound:g}. Return only "
            "shares and booleans, and divide any other measure by the most that it can be."
        )

    def _check(self, values: Array, kept: Array | None, axes: Axes) -> None:
        if values.min(initial=0) >= 0 and values.max(initial=0) <= self._bound:
            return
        row, event = np.argwhere(~((values >= 0) & (values <= self._bound)))[0]
        measure = f" for [{event_names(axes)[event]}]" if axes else ""
        problem = self._refusal(float(values[row, event]), measure)
        raise BadDraw(int(row if kept is None else kept[row]), problem)

    def __call__(self, draws: Any, size: int) -> Trials:
        values, axes = guards.read_outcomes(draws, size, "The simulator", self._in_range)
        kept = None
        if self._given is not None:
            kept = self._holds(self._given, draws, size, guards.has_missing(draws)).nonzero()[0]
            values = values[kept]
        self._check(values, kept, axes)
        return Trials(values, kept, axes)


class _ShareSimulator(Simulator):
    def __init__(self, source: Source, bound: float, given: Any, **options: Any) -> None:
        super().__init__(source, given=given, **options)
        self._classifier = _ShareClassifier(given, bound)
        self._range_of_shares = Range(0.0, bound)


def _of_function(fn: Callable[..., Any], given: Any, bound: float, size: str | None) -> Simulator:
    caller = caller_for(fn, size, "from_shares")
    notes = cautions_about(caller, size, "from_shares")
    return _ShareSimulator(source_of(caller), bound, given, name=name_of(fn), model=fn, notes=notes)


def _of_record(record: Iterable[Any], given: Any, bound: float) -> Simulator:
    source, name = record_of(record, "from_shares")
    simulator = _ShareSimulator(source, bound, given, name=name)
    start = 0
    for stretch in source.in_full():  # an error now, and not partway through a run
        try:
            simulator.classify(stretch.draws, stretch.size)
        except BadDraw as error:
            raise ValueError(
                f"The record's row {start + error.place:,}, counting from 0, {error.problem}"
            ) from None
        start += stretch.size
    return simulator


def from_shares(
    source: Callable[..., Any] | Iterable[Any],
    *,
    bound: float = 1.0,
    size: str | None = AUTO,
    given: Condition | None = None,
) -> Simulator:
    """Make a simulator from replications that each give a share, or several.

    The estimate is the plain mean, under the key "probability". Its interval uses the draws' own
    variance, and holds for i.i.d. draws even if a rare replication carries the mean.

    Parameters
    ----------
    source : callable, SciPy distribution or record
        A function, as for `from_callable`, or recorded draws, as for `from_outcomes`. A draw is a
        number from 0 to `bound`, a boolean, or an array or a dict of them.
    bound : float, default 1
        The most that any draw can be, and at most 1. A smaller one narrows the interval. No run can
        check that it holds for the draws that it has not seen.
    size : str or None, optional
        As for `from_callable`.
    given : callable, optional
        A condition on the draws. Only those that meet it count, and the others may hold NaN.

    Returns
    -------
    Simulator
        It takes the strategies `Proportion` and `Threshold`. The default is
        `Proportion(rtol=0.1, atol=1e-3)` for a function or in a sweep, and else the whole record.

    See Also
    --------
    from_probabilities : For odds, ratios and importance sampling.
    compare : With `paired=True`, two policies on the same random numbers.

    Examples
    --------
    >>> import oddsplug as op
    >>> def day(rng):
    ...     waits = rng.exponential(2, 200)
    ...     return {"late": (waits > 5).mean(), "any very late": waits.max() > 12}
    >>> result = op.estimate(op.from_shares(day), op.Proportion(draws=400), rng=1)
    >>> result["probability"].value.round(2)
    array([0.08, 0.39])
    """
    bound = checks.positive_number("bound", bound)
    if bound > 1:
        raise ValueError(
            f"`bound` must be at most 1, not {bound!r}, as the mean is reported as a probability. "
            f"Divide the draws by {bound:g}, and multiply the answer and its interval by it."
        )
    if isinstance(source, Simulator | WaitingModel):
        raise TypeError(
            "`from_shares` takes a function, a distribution or a record. What an adapter returns "
            "gives yes/no outcomes, so pass it to `estimate` as it is."
        )
    if (distribution := adapted(source)) is not None:
        model, _ = definition_of(distribution)
        return _ShareSimulator(
            distribution.source, bound, given, name=distribution.name, model=model
        )
    if not callable(source):
        return _of_record(source, given, bound)
    make = functools.partial(_of_function, bound=bound, size=size)
    inputs = {"fn": FunctionInputs(source), "given": event_inputs(None, given, False)["given"]}
    return cast(Simulator, with_inputs(make, inputs, name_of(source), by_name=False))
