"""Finding a comparison that cannot be true, such as text against a number.

NumPy and pandas answer False for every draw. Yet a function's later draws may be of another type,
as when it rarely returns "timeout" for a number, so most such findings are only cautions.
"""

from __future__ import annotations

import enum
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from oddsplug._simulators import raw
from oddsplug._simulators.guards.watching import stand_ins, watched_by
from oddsplug._util.pandas import pd

_TEXT = (str, bytes)
_NUMBER = (numbers.Number, np.bool_)
_MOST_LOOKED_AT = 10**6


class NeverEqual(TypeError):
    """An event compares the draws with something of another kind."""

    def __init__(self, message: str, compared_with: object = None) -> None:
        super().__init__(message)
        self.compared_with = compared_with


class Mismatch(NamedTuple):
    """`other` is what the draws were compared with. `is_certain` if no later draw could help."""

    other: object
    text: str
    is_certain: bool = False


def _as_number(text: str | bytes) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _distinct(values: Any) -> list[Any]:
    """The draws that are not missing: one of each text, and one of each other type."""
    flat = np.asarray(values).ravel()[:_MOST_LOOKED_AT]
    if flat.dtype.kind in "mMV":
        return []
    if flat.dtype.kind in "US":
        return list(dict.fromkeys(flat.tolist()))
    if flat.dtype != object:
        return list(flat[:1].tolist())
    known = flat[~pd.isna(flat)].tolist()
    return list({draw if isinstance(draw, _TEXT) else type(draw): draw for draw in known}.values())


def _against_numbers(draws: list[Any], others: list[Any], where: str) -> Mismatch | None:
    texts = [draw for draw in draws if isinstance(draw, _TEXT)]
    words = [text for text in texts if _as_number(text) is None]
    numerals = [text for text in texts if _as_number(text) is not None]
    meant = [text for text in numerals if _as_number(text) in others]
    if len(texts) < len(draws) and not meant:
        return None  # text may stand among numbers
    if not numerals:
        return Mismatch(
            others[0],
            f"The draws{where} are text such as {words[0]!r}, which never equals the number "
            f"{others[0]!r}. Compare them with text, as in x == {words[0]!r}.",
        )
    cause = f" One cell such as {words[0]!r} makes a whole column text." if words else ""
    return Mismatch(
        others[0],
        f"The draws{where} hold the text {(meant or numerals)[0]!r}, which never equals the number "
        f"{others[0]!r}.{cause} Fix any such cell, and convert the text, as with int(text) or "
        "pd.to_numeric(column).",
        is_certain=bool(meant),
    )


def _against_text(draws: list[Any], other: str | bytes, where: str) -> Mismatch | None:
    if all(isinstance(draw, _NUMBER) for draw in draws):
        return Mismatch(
            other,
            f"The draws{where} are numbers such as {draws[0]!r}, and a number never equals the "
            f"text {other!r}. Compare them with a number.",
        )
    unlike_text = bytes if isinstance(other, str) else str
    if all(isinstance(draw, unlike_text) for draw in draws):
        return _of_another_class(draws, other, is_certain=True)
    return None


def _of_another_class(draws: list[Any], other: object, is_certain: bool) -> Mismatch:
    return Mismatch(
        other,
        f"A draw is a {type(draws[0]).__name__}, which never equals {other!r}. Have the simulator "
        "return the value to compare, as in run(...).returncode or text.decode().",
        is_certain,
    )


def _is_marker(draw: object) -> bool:
    """Whether it may stand in place of a value, as a status or a failure does."""
    return type(draw) is object or isinstance(draw, enum.Enum | BaseException)


def _mismatch(values: Any, compared: Any) -> Mismatch | None:
    name = getattr(values, "name", None)
    where = "" if name is None else f" of `{name}`"
    listed = list(compared) if isinstance(compared, set | frozenset) else compared
    others = np.asarray(listed, dtype=None if hasattr(listed, "dtype") else object)
    draws, others = _distinct(values), others.ravel()[:100].tolist()
    if not draws or not others or not all(isinstance(x, (*_NUMBER, *_TEXT)) for x in others):
        return None
    kinds: set[Any] = set(map(type, draws))
    if all(kind.__eq__ is object.__eq__ for kind in kinds):  # each equals only itself
        return _of_another_class(draws, others[0], is_certain=not any(map(_is_marker, draws)))
    if all(isinstance(other, _NUMBER) for other in others):
        return _against_numbers(draws, others, where)
    if all(isinstance(other, _TEXT) for other in others):
        return _against_text(draws, others[0], where)
    return None


def mismatches(function: Callable[[Any], Any], draws: Any) -> list[Mismatch]:
    """The comparisons that the function makes between these draws and things of another kind."""
    seen: list[Mismatch] = []

    def look(values: Any, other: Any, compare: Callable[[], Any]) -> Any:
        if mismatch := _mismatch(values, other):
            seen.append(mismatch)
        return compare()

    try:
        with np.errstate(all="ignore"), watched_by(look):
            function(stand_ins(draws))
    except Exception:
        # It may take only plain arrays, or the comparison itself may fail, as "1" > 0 does.
        return [
            mismatch._replace(is_certain=True) for mismatch in seen[-1:] if _fails(function, draws)
        ]
    return seen


def _fails(function: Callable[[Any], Any], draws: Any) -> bool:
    try:
        raw.without_changing(function, draws)
    except Exception:
        return True
    return False
