"""Draws that an event compares with something that they can never equal."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np


class NeverEqual(TypeError):
    """The event would be the same for every draw."""


def _is_numeral(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _never_equals(draw: object, other: object) -> bool:
    if draw is None or not isinstance(other, numbers.Number | str | bytes):
        return False
    if isinstance(draw, str | bytes) and isinstance(other, numbers.Number):
        return _is_numeral(draw)  # other text, such as "timeout", may well stand among numbers
    if isinstance(draw, str | bytes):
        return isinstance(draw, str) != isinstance(other, str)
    return type(draw).__eq__ is object.__eq__


class _Watched(np.ndarray[Any, Any]):
    def _check(self, other: object) -> None:
        draws = np.asarray(self).ravel().tolist()
        if draws and all(_never_equals(each, other) for each in draws):
            raise NeverEqual(
                f"A draw is a {type(draws[0]).__name__}, which never equals {other!r}. Have the "
                "simulator return the value to compare, as in run(...).returncode or int(text)."
            )

    def __eq__(self, other: object) -> Any:
        self._check(other)
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Any:
        self._check(other)
        return np.asarray(self) != other


def watched(values: Any) -> Any:
    """Objects or text as an array that refuses such a comparison. Any other values as they are."""
    plain = type(values) is np.ndarray and values.dtype.kind in "OUS"
    return values.view(_Watched) if plain else values
