"""Stand-ins for the draws, which report each comparison that an event makes with them.

An event is tried on these only to check it. Such outcomes are never counted.
"""

from __future__ import annotations

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np

from oddsplug._simulators import raw
from oddsplug._util.pandas import is_pandas, pd

# It gets the values, what they are compared with, and a function that gives the usual result.
Watcher: TypeAlias = Callable[[Any, Any, Callable[[], Any]], Any]
_RELATIONS = ("eq", "ne", "lt", "le", "gt", "ge")
_COMPARISONS = (np.equal, np.not_equal, np.less, np.less_equal, np.greater, np.greater_equal)
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def _reported(values: Any, other: Any, compare: Callable[[], Any]) -> Any:
    watcher = _watcher.get()
    if watcher is None:
        return compare()
    with watched_by(None):  # one comparison may be built from others
        return watcher(values, other, compare)


def _reporting(base: Any, method: str) -> Callable[..., Any]:
    def compare(self: Any, other: Any, *rest: Any, **options: Any) -> Any:
        return _reported(self, other, lambda: getattr(base, method)(self, other, *rest, **options))

    return compare


def _reporting_ufuncs(base: Any) -> Callable[..., Any]:
    """So that np.greater(x, 1) is seen, as x > 1 is."""

    def apply(self: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        call = functools.partial(base, self, ufunc, method, *inputs, **options)
        if ufunc in _COMPARISONS and method == "__call__":
            return _reported(self, inputs[1] if inputs[0] is self else inputs[0], call)
        return call()

    return apply


def _unwatched(value: Any) -> Any:
    return value.view(np.ndarray) if isinstance(value, _WatchedArray) else value


def _apply_to_arrays(self: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    if "out" in options:
        options["out"] = tuple(map(_unwatched, options["out"]))
    options = {name: _unwatched(value) for name, value in options.items()}
    result = getattr(ufunc, method)(*map(_unwatched, inputs), **options)
    return result.view(_WatchedArray) if type(result) is np.ndarray else result


class _WatchedArray(np.ndarray[Any, Any]):
    __array_ufunc__ = _reporting_ufuncs(_apply_to_arrays)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        call = functools.partial(super().__array_function__, function, types, args, options)
        if function is np.isin and args[0] is self:
            return _reported(self, args[1], call)
        if function.__name__.startswith("nan"):  # it has dealt with any NaN in its own way
            with watched_by(None):
                return np.asarray(call())
        return call()


for _relation in _RELATIONS:
    setattr(_WatchedArray, f"__{_relation}__", _reporting(np.ndarray, f"__{_relation}__"))


@functools.cache
def _watched_pandas() -> tuple[Any, Any]:
    """Subclasses of Series and DataFrame, made on first use as they need pandas."""
    methods = ["isin", *_RELATIONS, *(f"__{relation}__" for relation in _RELATIONS)]

    def subclass(base: Any) -> Any:
        def to_numpy(self: Any, *args: Any, **options: Any) -> Any:
            return base.to_numpy(self, *args, **options).view(_WatchedArray)

        members = {name: _reporting(base, name) for name in methods} | {"to_numpy": to_numpy}
        members["__array_ufunc__"] = _reporting_ufuncs(base.__array_ufunc__)
        watched_type: Any = type(base.__name__, (base,), members)
        watched_type._constructor = property(lambda self: watched_type)
        return watched_type

    series, frame = subclass(pd.Series), subclass(pd.DataFrame)
    frame._constructor_sliced = property(lambda self: series)
    return series, frame


def _stand_in(values: Any) -> Any:
    if is_pandas(values, "Series", "DataFrame"):
        return _watched_pandas()[values.ndim - 1](values.copy())
    return (
        values.copy().view(_WatchedArray) if type(values) is np.ndarray else copy.deepcopy(values)
    )


def stand_ins(draws: Any) -> Any:
    return raw.map_leaves(_stand_in, draws)
