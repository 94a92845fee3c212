"""Missing values in raw draws, and whether an outcome depends on one.

An event would count `NaN > 2` as a failure. So the gaps are filled in several ways, and a draw
whose outcome then varies is refused, unless the event itself says what a gap means.
"""

from __future__ import annotations

import dis
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.guards.watching import stand_ins, watched_by
from oddsplug._simulators.mentions import Mentions
from oddsplug._simulators.raw import is_polars, is_table
from oddsplug._util.pandas import is_pandas, pd
from oddsplug._util.typing import Array

Judge: TypeAlias = Callable[[Any], Array]
# From a field's values, where they are missing, and a generator, to values for all its cells.
Filler: TypeAlias = Callable[[Array, Array, np.random.Generator], Any]
_RANDOM_FILLS = 4
_FAR = 1e30
# The functions and methods of NumPy, pandas, Polars and xarray that look for missing values.
_GAP_FUNCTIONS = {
    *(name for name in dir(np) if name.startswith("nan") and callable(getattr(np, name))),
    *("isnan", "isnat", "isfinite", "fmax", "fmin", "masked_invalid", "filled"),
    *("isna", "notna", "isnull", "notnull", "fillna", "dropna"),
    *("is_nan", "is_not_nan", "is_null", "is_not_null", "is_finite", "fill_nan", "fill_null"),
    *("drop_nans", "drop_nulls", "nan_max", "nan_min"),
}


def _gaps(values: Any) -> Array | None:
    """Where a field holds NaN, NaT, None, NA or a masked value. None if it has no such place."""
    if type(values) is np.ndarray and values.dtype.kind in "biu":
        return None
    if is_pandas(values, "Series"):
        gaps = values.isna().to_numpy()
    else:
        array = np.asarray(values)
        masked = np.ma.is_masked(values)
        clean = array.dtype.kind not in "cmMOf" or not array.size
        if not masked and (clean or (array.dtype.kind == "f" and not np.isnan(array.max()))):
            return None
        gaps = pd.isna(array) | np.ma.getmaskarray(values) if masked else pd.isna(array)
    return gaps if gaps.any() else None


def has_missing(draws: Any) -> bool:
    return any(_gaps(values) is not None for _, values in raw.fields(draws))


def _with_values(field: Any, gaps: Array, fills: Any) -> Any:
    """A copy of a field, of its own kind, with `fills` in its gaps."""
    array = np.array(field)
    array[gaps] = np.broadcast_to(fills, array.shape)[gaps]
    if is_pandas(field, "Series"):
        filled = pd.Series(array, field.index, name=field.name).infer_objects()
        own_type = (
            isinstance(field.dtype, pd.CategoricalDtype) and filled.isin(field.cat.categories).all()
        )
        return filled.astype(field.dtype) if own_type else filled
    if is_polars(field):
        return type(field)(field.name, array.tolist(), strict=False)
    return field.copy(data=array) if raw.is_xarray(field) else array


def _filled(draws: Any, filler: Filler, rows: Array, only: Collection[int] | None = None) -> Any:
    """Fill the missing values in these rows, in all fields or in those numbered in `only`."""
    rng, numbers = np.random.default_rng(0), iter(range(2**62))

    def fill(values: Any) -> Any:
        if is_pandas(values, "DataFrame"):
            return pd.concat([fill(column) for _, column in values.items()], axis=1)
        if is_table(values):
            return type(values)([fill(column) for column in values])
        if hasattr(values, "data_vars"):
            return values.assign({name: fill(column) for name, column in values.items()})
        if names := getattr(values.dtype, "names", None):
            records = values.copy()
            for name in names:
                records[name] = fill(values[name])
            return records
        number, gaps = next(numbers), _gaps(values)
        if gaps is None or (only is not None and number not in only):
            return values
        chosen = gaps & rows.reshape(-1, *(1,) * (gaps.ndim - 1))
        return _with_values(values, chosen, filler(np.asarray(values), gaps, rng))

    return raw.map_leaves(fill, draws)


def _extremes(values: Array, gaps: Array) -> list[Any]:
    """A low value, a high one and a plain one that the field could hold."""
    known = values[~gaps][:64].tolist() if values.dtype.kind == "O" else []
    if values.dtype.kind in "mM":
        return list(np.array([-(2**31), 2**32, 0], f"{values.dtype.kind}8[s]").astype(values.dtype))
    if values.dtype.kind == "b" or (known and all(isinstance(x, bool | np.bool_) for x in known)):
        return [False, True, False]
    if values.dtype.kind in "iu":
        return [np.iinfo(values.dtype).min, np.iinfo(values.dtype).max, 0]
    if values.dtype.kind in "US" or (known and isinstance(known[0], str)):
        return ["", "\U0010ffff", known[0] if known else "0"]
    if known and not isinstance(known[0], float | int | np.number):
        return [known[0], known[-1], known[0]]
    return [-_FAR, _FAR, 0.0]


def _typical(values: Array, gaps: Array, rng: np.random.Generator) -> Any:
    return values[~gaps][:1].reshape(()) if not gaps.all() else _extremes(values, gaps)[2]


def _at_random(values: Array, gaps: Array, rng: np.random.Generator) -> Any:
    choices = np.empty(3, values.dtype)
    choices[:] = _extremes(values, gaps)
    if not gaps.all():
        choices = np.append(choices, rng.choice(values[~gaps], 3))
    return rng.choice(choices, values.shape)


def _fillers(outcomes: Array) -> list[Filler]:
    def extreme(place: int) -> Filler:
        return lambda values, gaps, rng: _extremes(values, gaps)[place]

    def from_row(row: int) -> Filler:
        return lambda values, gaps, rng: np.where(
            gaps[row], _typical(values, gaps, rng), values[row : row + 1]
        )

    tally = outcomes.sum(axis=1)
    donors = from_row(int(tally.argmax())), from_row(int(tally.argmin()))
    return [extreme(0), extreme(1), *donors, *[_at_random] * _RANDOM_FILLS]


def without_gaps(draws: Any, rows: Array) -> Any:
    """Put plain values in place of the missing ones, in rows that will not be counted."""
    return _filled(draws, _typical, rows)


class GapTests(NamedTuple):
    """How an event's code can look for missing values."""

    calls_a_function: bool  # such as `np.isnan` or `fillna`
    tests_identity: bool  # as in `x is None`, which can find nothing among plain numbers

    @classmethod
    def of(cls, function: object) -> GapTests:
        mentions = Mentions.of(function)
        steps = (step for code in mentions.codes for step in dis.get_instructions(code))
        return cls(
            not _GAP_FUNCTIONS.isdisjoint(mentions.library_names),
            any(step.opname == "IS_OP" or step.opname.endswith("_NONE") for step in steps),
        )

    def can_find_gaps_in(self, draws: Any) -> bool:
        if self.calls_a_function:
            return True
        with_gaps = (values for _, values in raw.fields(draws) if _gaps(values) is not None)
        return self.tests_identity and not any(
            type(values) is np.ndarray and values.dtype != object for values in with_gaps
        )


def compares_no_gap(draws: Any, judge: Judge) -> bool:
    """Whether the outcomes stay the same when each comparison with a gap gives the opposite."""

    def opposite_at_gaps(values: Any, other: Any, compare: Callable[[], Any]) -> Any:
        result, gaps = compare(), pd.isna(np.asarray(values))
        if np.shape(other) == np.shape(result):
            gaps = gaps | pd.isna(np.asarray(other))
        return result ^ gaps

    try:
        with np.errstate(all="ignore"):
            outcomes = judge(draws)
            with watched_by(opposite_at_gaps):
                return np.array_equal(judge(stand_ins(draws)), outcomes)
    except Exception:  # then nothing has been shown, and the full check follows
        return False


def check_outcomes(draws: Any, size: int, judge: Judge, role: str) -> None:
    """Raise if an outcome depends on a missing value. `judge` gives the outcomes of a batch."""
    every_row = np.ones(size, dtype=bool)
    fields = [(path, _gaps(values)) for path, values in raw.fields(draws)]
    gaps = {number: mask for number, (_, mask) in enumerate(fields) if mask is not None}
    if not gaps:
        return
    with np.errstate(all="ignore"):
        plain = judge(without_gaps(draws, every_row))

    def hangs_on(numbers: Collection[int]) -> bool:
        try:
            with np.errstate(all="ignore"):
                tried = (_filled(draws, filler, every_row, numbers) for filler in _fillers(plain))
                if any((judge(without_gaps(filled, every_row)) != plain).any() for filled in tried):
                    return True
                actual = judge(without_gaps_elsewhere(numbers))
        except Exception:  # it reads them, and cannot take a gap or a far value there
            return True
        # The only value of a draw is surely read. It passes if the gap itself is what is asked for.
        lone = len(fields) == 1 and gaps[0].ndim == 1
        return lone and bool((actual == plain)[gaps[0]].all(axis=1).any())

    def without_gaps_elsewhere(numbers: Collection[int]) -> Any:
        return _filled(draws, _typical, every_row, gaps.keys() - numbers)

    if hangs_on(gaps.keys()):
        guilty = [number for number in gaps if hangs_on([number])] or list(gaps)
        paths = [".".join(map(str, fields[number][0])) for number in guilty]
        named = ", ".join(f"`{path}`" for path in paths if path and not path.isdigit())
        raise ValueError(
            f"The draws hold NaN or missing values{f' in {named}' if named else ''}, which can "
            f"change what {role[0].lower()}{role[1:]} gives, and would silently count as failures. "
            "Have the simulator replace them, or say what they mean, as in np.isnan(x) | (x > 2). "
            "Or leave those draws out, as with given=lambda d: d.x.notna() or "
            "given=lambda x: pd.notna(x), which gives the probability among the other draws alone."
        )
