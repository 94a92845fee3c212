"""Finding a comparison that can never be true, such as text against a number.

NumPy and pandas answer False for every draw. So an event is also tried on stand-ins for the draws,
which look at what they are compared with. The outcomes of that trial are never used.
"""

from __future__ import annotations

import copy
import functools
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from oddsplug._pandas import is_pandas, pd
from oddsplug._simulators import raw

_RELATIONS = ("eq", "ne", "lt", "le", "gt", "ge")
_TEXT = (str, bytes)
_NUMBER = (numbers.Number, np.bool_)
_MOST_LOOKED_AT = 10**6


class NeverEqual(TypeError):
    """`other` is what the draws were compared with. `is_certain` if no later draw could help."""

    def __init__(self, message: str, other: object = None, is_certain: bool = True) -> None:
        super().__init__(message)
        self.other, self.is_certain = other, is_certain


def _is_numeral(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _check_against_number(draws: list[Any], other: object, where: str) -> None:
    texts = [each for each in draws if isinstance(each, _TEXT)]
    words = [each for each in texts if not _is_numeral(each)]
    if len(words) < len(texts):
        cause = f" One cell such as {words[0]!r} makes a whole column text." if words else ""
        raise NeverEqual(
            f"The draws{where} hold the text {next(filter(_is_numeral, texts))!r}, which never "
            f"equals the number {other!r}.{cause} Fix any such cell, and convert the text, as "
            "with int(text) or pd.to_numeric(column).",
            other,
        )
    if len(words) == len(draws):  # words such as "timeout" may also stand among numbers
        raise NeverEqual(
            f"The draws{where} are text such as {words[0]!r}, which never equals the number "
            f"{other!r}. Compare them with text, as in x == {words[0]!r}.",
            other,
            is_certain=False,
        )


def _check(values: Any, others: Any) -> None:
    name = getattr(values, "name", None)
    where = "" if name is None else f" of `{name}`"
    flat = np.asarray(values).ravel()[:_MOST_LOOKED_AT]
    draws = (flat[~pd.isna(flat)] if flat.dtype == object else flat).tolist()
    listed = list(others) if isinstance(others, set | frozenset) else others
    others = np.asarray(listed, dtype=object).ravel()[:100].tolist()
    if not draws or not others or flat.dtype.kind in "mMV":
        return
    if all(isinstance(each, _NUMBER) for each in others):
        _check_against_number(draws, others[0], where)
    elif not all(isinstance(each, _TEXT) for each in others):
        return
    elif all(isinstance(each, _NUMBER) for each in draws):
        raise NeverEqual(
            f"The draws{where} are numbers such as {draws[0]!r}, and a number never equals the "
            f"text {others[0]!r}. Compare them with a number.",
            others[0],
        )
    other_kind_of_text = bytes if isinstance(others[0], str) else str
    kinds: set[Any] = set(map(type, draws))
    if all(issubclass(kind, other_kind_of_text) or kind.__eq__ is object.__eq__ for kind in kinds):
        raise NeverEqual(
            f"A draw is a {type(draws[0]).__name__}, which never equals {others[0]!r}. Have the "
            "simulator return the value to compare, as in run(...).returncode or text.decode().",
            others[0],
        )


def _checking(base: Any, method: str) -> Callable[..., Any]:
    def checked(self: Any, other: Any, *rest: Any, **options: Any) -> Any:
        _check(self, other)
        return getattr(base, method)(self, other, *rest, **options)

    return checked


class _WatchedArray(np.ndarray[Any, Any]):
    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        if function is np.isin and args[0] is self:
            _check(*args[:2])
        return super().__array_function__(function, types, args, options)


for _relation in _RELATIONS:
    setattr(_WatchedArray, f"__{_relation}__", _checking(np.ndarray, f"__{_relation}__"))


@functools.cache
def _watched_pandas() -> tuple[Any, Any]:
    """Subclasses of Series and DataFrame, made on first use as they need pandas."""
    methods = ["isin", *_RELATIONS, *(f"__{each}__" for each in _RELATIONS)]

    def subclass(base: Any) -> Any:
        def to_numpy(self: Any, *args: Any, **options: Any) -> Any:
            return base.to_numpy(self, *args, **options).view(_WatchedArray)

        members = {name: _checking(base, name) for name in methods} | {"to_numpy": to_numpy}
        own: Any = type(base.__name__, (base,), members)
        own._constructor = property(lambda self: own)
        return own

    series, frame = subclass(pd.Series), subclass(pd.DataFrame)
    frame._constructor_sliced = property(lambda self: series)
    return series, frame


def _watched(values: Any) -> Any:
    values = copy.deepcopy(values)
    if is_pandas(values, "Series", "DataFrame"):
        return _watched_pandas()[values.ndim - 1](values)
    return values.view(_WatchedArray) if type(values) is np.ndarray else values


def check_comparisons(function: Callable[[Any], Any], draws: Any) -> None:
    """Raise `NeverEqual` if the function compares the draws with something of another kind."""
    try:
        with np.errstate(all="ignore"):
            function(raw.map_leaves(_watched, draws))
    except NeverEqual:
        raise
    except Exception:  # it may take only plain arrays, and any real fault shows on the real draws
        return
