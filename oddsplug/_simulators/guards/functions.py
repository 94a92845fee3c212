"""Calling a user's event or condition, with the checks that it judges each draw alone."""

from __future__ import annotations

import contextlib
import dis
import functools
import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.guards import missing
from oddsplug._simulators.guards.outcomes import read_outcomes
from oddsplug._simulators.raw import OBJECT_FIX, TABLE_FIX, Tables
from oddsplug._util.checks import brief
from oddsplug._util.labels import Axes
from oddsplug._util.notes import Note, Severity
from oddsplug._util.typing import Array
from oddsplug._util.users_code import is_users

_TELLING_CHECKS = 3
_MOST_CHECKS = 400
_POOLED_ROWS = 32
_CHECK_BYTES = 2**23
_NAMES_SHOWN = 20
_ROW_FIX = (
    "It gets a whole batch, with one draw in each row, and must treat each row alone: write "
    "x.max(axis=1) for x.max(), x[:, 0] for x[0], and a fixed number for x.mean()."
)
_TRUTH_FIX = (
    "It gets a whole batch, and `and`, `or`, `not`, `if` and 0 < x < 1 take only one value. Write "
    "(x > 0) & (x < 1), with `|` for `or`, `~` for `not` and np.where for `if`."
)
_NONE_FIX = (
    "Where a draw may be None, the batch holds objects, which NumPy's functions do not take. To "
    "leave those draws out, pass given=lambda x: pd.notna(x). Or return np.nan in place of None."
)


GAPS_LEFT_TO_THE_EVENT = Note(
    "missing values",
    Severity.NOTE,
    "Some draws hold NaN or missing values. The event has a test for those, so they count as it "
    "says. Any that it does not test for would count as failures.",
)


def _has_room_for_none(draws: Any) -> bool:
    """Whether a field holds objects for the sake of None, which a number may have replaced."""
    arrays = (np.asarray(values) for _, values in raw.fields(draws))
    return any(
        any(cell is None or isinstance(cell, numbers.Real) for cell in array.flat)
        for array in arrays
        if array.dtype == object
    )


def _asked_for_one_truth(error: Exception) -> bool:
    """Whether the error arose where the user's code took something for true or false."""
    trace = error.__traceback__
    while trace is not None:
        if is_users(trace.tb_frame.f_globals.get("__name__")):
            steps = dis.get_instructions(trace.tb_frame.f_code)
            step = [each for each in steps if each.offset <= trace.tb_lasti][-1]
            is_test = "_IF_" in step.opname or step.opname in ("TO_BOOL", "UNARY_NOT")
            if is_test or step.argrepr.startswith("bool("):  # from 3.13, a comparison may test too
                return True
        trace = trace.tb_next
    return False


def _fields_on_offer(error: Exception, draws: Any) -> str:
    """The names of the draws' fields, if the error may come from asking for another."""
    names = list(dict.fromkeys(path[0] for path, _ in raw.fields(draws) if path))
    is_lookup_error = isinstance(error, KeyError) or type(error).__name__ == "ColumnNotFoundError"
    lacks_attribute = isinstance(error, AttributeError) and type(error.obj) in (
        type(draws),
        type(None),
    )
    if not names or not (is_lookup_error or lacks_attribute):
        return ""
    if not raw.is_table(draws):
        return f"The draws have the fields {names[:_NAMES_SHOWN]}."
    return (
        f"The table has the columns {names[:_NAMES_SHOWN]}. If those are not what you expect of a "
        "CSV file, check its separator (sep=), title rows (skiprows=) and capital letters."
    )


class CheckedFunction:
    """A user's function of a batch. One that `is_lookup` only picks out a variable."""

    def __init__(self, function: Callable[..., Any], role: str, is_lookup: bool) -> None:
        self.decides_on_gaps = False  # whether missing values have been left to its own tests
        if not callable(function):
            raise TypeError(
                f"{role} must be a function of the draws, such as lambda x: x > 3, "
                f"not {brief(function)}."
            )
        self.function, self._role, self._is_lookup = function, role, is_lookup
        # Looking up a variable calls none of the user's code, and so needs no check of its rows.
        self._checks = _MOST_CHECKS if is_lookup else 0
        self._telling_checks = 0
        self._pool: tuple[Any, Array] | None = None

    def __call__(self, draws: Any, size: int, has_gaps: bool) -> tuple[Array, Axes]:
        if has_gaps:
            self._check_gaps(draws, size)
        if self._telling_checks >= _TELLING_CHECKS or self._checks >= _MOST_CHECKS:
            return self._apply(draws, size)
        outcomes, axes = self._apply(draws, size)
        self._check_rows(draws, outcomes)
        return outcomes, axes

    @functools.cached_property
    def _gap_tests(self) -> missing.GapTests:
        return missing.GapTests.of(self.function)

    def _check_gaps(self, draws: Any, size: int) -> None:
        def judge(values: Any) -> Array:
            return self._apply(values, size)[0]

        if self._gap_tests.can_find_gaps_in(draws) and missing.compares_no_gap(draws, judge):
            self.decides_on_gaps = True
        else:
            missing.check_outcomes(draws, size, judge, self._role)

    def _apply(self, draws: Any, size: int) -> tuple[Array, Axes]:
        return read_outcomes(self._values(draws, size), size, self._role)

    def _values(self, draws: Any, size: int) -> Any:
        try:
            if self._is_lookup:
                return self.function(draws)
            values = raw.without_changing(self.function, draws)
        except Exception as error:
            if isinstance(draws, Tables):
                raise TypeError(f"{self._role} raised {error!r}. {TABLE_FIX}") from error
            lacking = error.obj if isinstance(error, AttributeError) else None
            if isinstance(lacking, np.ndarray) and lacking.dtype == object:
                raise TypeError(f"{self._role} raised {error!r}. {OBJECT_FIX}") from error
            if type(error) is TypeError and _has_room_for_none(draws):
                raise TypeError(f"{self._role} raised {error!r}. {_NONE_FIX}") from error
            if _asked_for_one_truth(error):
                fix = _TRUTH_FIX
            else:
                fix = _fields_on_offer(error, draws) or _ROW_FIX
            error.add_note(f"{self._role} raised this. {fix}")
            raise
        if not isinstance(values, Mapping | list | tuple) and hasattr(values, "__bool__"):
            shape = np.shape(values)
            if values is not None and shape[:1] != (size,):
                fix = TABLE_FIX if isinstance(draws, Tables) else _ROW_FIX
                raise ValueError(
                    f"{self._role} gave shape {shape} for a batch of {size} draws, so it "
                    f"collapses the batch axis. {fix}"
                )
        return values

    def _check_rows(self, draws: Any, outcomes: Array) -> None:
        """Evaluate some rows again in a different batch, to see whether rows affect each other."""
        pool = self._pool
        if pool is not None and pool[1].shape[1:] == outcomes.shape[1:]:
            with contextlib.suppress(Exception):  # batches of unlike types cannot be joined
                draws, outcomes = raw.join(pool[0], draws), np.concatenate([pool[1], outcomes])
        size = len(outcomes)
        most_rows = min(max(_CHECK_BYTES * size // max(raw.byte_size(draws), 1), 2), 64)
        small = size < min(_POOLED_ROWS, most_rows)  # a tiny batch has too few rows to compare
        self._pool = (raw.take(draws, np.arange(size)), outcomes.copy()) if small else None
        tally = outcomes.sum(axis=1)
        most, least = int(tally.argmax()), int(tally.argmin())
        samples = [[most, most], [least, least], [least, most, most], range(size)[::-1]]
        # One row among copies of another is a far outlier, as a rare batch-relative event needs.
        samples += [[size - 1] + [0] * 63, [0] + [size - 1] * 63]
        for rows in (np.array(sample[:most_rows]) for sample in samples):
            # An event may read a pandas index, or align on it and so need one with no repeats.
            agrees = functools.partial(self._agrees, expected=outcomes[rows])
            if not (agrees(raw.take(draws, rows)) or agrees(raw.renumbered(raw.take(draws, rows)))):
                raise self._mixes_rows()
        self._checks += 1
        if not small and (outcomes != outcomes[0]).any():
            self._telling_checks += 1

    def _agrees(self, draws: Any, expected: Array) -> bool:
        try:
            with np.errstate(all="ignore"):
                values = self._values(draws, len(expected))
        except (IndexError, ValueError):
            return False
        return np.array_equal(read_outcomes(values, len(expected), self._role)[0], expected)

    def _mixes_rows(self) -> ValueError:
        return ValueError(
            f"{self._role} mixes the rows of a batch, or is itself random: a draw's outcome "
            f"changed with the draws beside it, so the trials are not independent. {_ROW_FIX} "
            "Any randomness belongs in the simulator."
        )
