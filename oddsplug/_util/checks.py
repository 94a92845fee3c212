"""Checks of users' arguments."""

import math
import numbers
import reprlib

import numpy as np
from numpy.typing import ArrayLike

from oddsplug._util.typing import Array

# Counts stay exact as floats up to here.
LARGEST_COUNT = 2**53


def _real(name: str, value: object, wanted: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"`{name}` must be {wanted}, not {brief(value)}.")
    return float(value)


def whole_number(name: str, value: object, minimum: int = 1, maximum: int = LARGEST_COUNT) -> int:
    """Return `value` as an int. Whole floats such as 1e6 pass."""
    wanted = f"a whole number from {minimum} to {maximum:.4g}"
    number = _real(name, value, wanted)
    if not (minimum <= number <= maximum and number.is_integer()):
        raise ValueError(f"`{name}` must be {wanted}, not {brief(value)}.")
    return int(number)


def within_reach(name: str, count: int, cases: int, what: str, most: float = 1e12) -> None:
    """Refuse work that has no checkpoint and would take hours even at NumPy's best speed."""
    if count * cases > most:
        raise ValueError(
            f"{name}={count:,} for each of {cases:,} {what} is {count * cases:.1e} in all, which "
            f"would take many hours. Pass {name}={int(most / 1000 / cases) + 1:,} or fewer."
        )


def draw_budget(value: object) -> int:
    """`max_draws` as an int. A budget too large to count to, inf or None never binds."""
    if value is None:
        return LARGEST_COUNT
    number = _real("max_draws", value, "a whole number")
    return whole_number("max_draws", LARGEST_COUNT if number > LARGEST_COUNT else value)


def positive_number(name: str, value: object) -> float:
    wanted = "a finite number above 0"
    number = _real(name, value, wanted)
    if not 0 < number < math.inf:
        raise ValueError(f"`{name}` must be {wanted}, not {brief(value)}.")
    return number


def non_negative_number(name: str, value: object) -> float:
    wanted = "a finite number, 0 or above"
    number = _real(name, value, wanted)
    if not 0 <= number < math.inf:
        raise ValueError(f"`{name}` must be {wanted}, not {brief(value)}.")
    return number


def fraction(name: str, value: object) -> float:
    wanted = "a number strictly between 0 and 1"
    number = _real(name, value, wanted)
    if not 0 < number < 1:
        raise ValueError(f"`{name}` must be {wanted}, not {brief(value)}.")
    return number


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"`{name}` must be one of {listed}, not {brief(value)}.")
    return value


def probabilities(p: ArrayLike) -> Array:
    values = np.asarray(p)
    if values.dtype.kind not in "fiu":
        raise TypeError(f"`p` must be a probability or an array of them, not {brief(p)}.")
    outside = values[~((values > 0) & (values < 1))]
    if outside.size:
        raise ValueError(f"`p` must be strictly between 0 and 1, but holds {outside[0]}.")
    return values.astype(float)


def brief(value: object) -> str:
    """A value's repr, cut short enough for a message."""
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 120
    return shortener.repr(value)


def boolean(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"`{name}` must be True or False, not {brief(value)}.")
    return bool(value)
