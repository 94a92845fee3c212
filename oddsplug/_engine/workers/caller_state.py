"""The settings of the calling thread that can change a draw, and applying them on a worker."""

from __future__ import annotations

import contextlib
import decimal
import functools
import os
import pickle
import re
import sys
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from oddsplug._engine.workers.modules import NotSent

_Name = tuple[str, str]  # of a class and its module. The class itself might be slow to import
_IMPORT_ID = uuid.uuid4().hex
_guard = threading.Lock()
_caught_by_thread: dict[int, dict[object, CaughtWarning]] = {}
_undo = contextlib.ExitStack()


def _name(kind: type) -> _Name:
    return kind.__module__, kind.__name__


def _this_process() -> tuple[str, int]:
    return _IMPORT_ID, os.getpid()


def _warning_classes(base: type[Warning] = Warning) -> Iterator[type[Warning]]:
    yield base
    for kind in base.__subclasses__():
        yield from _warning_classes(kind)


def _pickled_fields(message: object) -> bytes | None:
    try:
        return pickle.dumps((getattr(message, "args", ()), vars(message)))
    except (Exception, NotSent):  # its text and its class still get through
        return None


class CaughtWarning(NamedTuple):
    """A warning that passed the caller's filters on a worker. `kinds` is its class and bases."""

    text: str
    kinds: tuple[_Name, ...]
    file: str
    line: int
    fields: bytes | None

    @property
    def key(self) -> object:
        return self.text, self.kinds, self.file, self.line

    def _message(self, category: type[Warning]) -> Warning:
        """The warning with its fields or, if they did not travel, a plain one with its text."""
        message = Warning.__new__(category)  # its own constructor may want other arguments
        message.args = (self.text,)
        with contextlib.suppress(Exception):
            if self.fields is not None:
                message.args, attributes = pickle.loads(self.fields)
                vars(message).update(attributes)
            if str(message) == self.text:
                return message
        return Warning(self.text)

    def show(self) -> None:
        known = {_name(kind): kind for kind in _warning_classes()}
        category = next(known[name] for name in self.kinds if name in known)
        warnings.showwarning(self._message(category), category, self.file, self.line)


class _MatchesByName(type):
    def __subclasscheck__(cls, other: type) -> bool:
        return _name(cls) in map(_name, other.__mro__)


@functools.cache
def _category(name: _Name) -> Any:
    """A class that matches a warning's class by name, so that a filter need not import it."""
    return _MatchesByName(name[1], (Warning,), {"__module__": name[0]})


def _pattern(matcher: re.Pattern[str] | str | None) -> str:
    """Python's default filters hold plain text, which must match whole."""
    return f"{re.escape(matcher)}$" if isinstance(matcher, str) else getattr(matcher, "pattern", "")


class CallerState(NamedTuple):
    process: tuple[str, int]
    float_errors: Mapping[str, Any]
    decimal_context: decimal.Context
    recursion_limit: int
    filters: tuple[tuple[Any, str, _Name, str, int], ...]

    @classmethod
    def present(cls) -> CallerState:
        filters = tuple(
            (action, _pattern(message), _name(category_class), _pattern(module), line)
            for action, message, category, module, line in warnings.filters
            for category_class in (category if isinstance(category, tuple) else (category,))
        )
        context = decimal.getcontext().copy()
        return cls(_this_process(), np.geterr(), context, sys.getrecursionlimit(), filters)

    @contextlib.contextmanager
    def applied(self) -> Iterator[dict[object, CaughtWarning]]:
        """Gives a dict, which collects the warnings that the caller has yet to show."""
        with np.errstate(**self.float_errors), decimal.localcontext(self.decimal_context):
            if self.process == _this_process():
                yield {}
                return
            # The rest holds for a whole process, so the first of its threads sets it for all.
            with _guard:
                if not _caught_by_thread:
                    self._set_for_the_process()
                caught = _caught_by_thread.setdefault(threading.get_ident(), {})
            try:
                yield caught
            finally:
                with _guard:
                    del _caught_by_thread[threading.get_ident()]
                    if not _caught_by_thread:
                        _undo.close()

    def _set_for_the_process(self) -> None:
        _undo.callback(sys.setrecursionlimit, sys.getrecursionlimit())
        sys.setrecursionlimit(self.recursion_limit)
        _undo.enter_context(warnings.catch_warnings())
        warnings.resetwarnings()
        for action, message, name, module, line in self.filters:
            warnings.filterwarnings(action, message, _category(name), module, line, append=True)
        warnings.showwarning = functools.partial(_catch, warnings.showwarning)


def _catch(show: Any, message: object, category: type, file: str, line: int, *rest: Any) -> None:
    if (caught := _caught_by_thread.get(threading.get_ident())) is None:
        show(message, category, file, line, *rest)
    else:
        kinds = tuple(map(_name, category.__mro__))
        warning = CaughtWarning(str(message), kinds, file, line, _pickled_fields(message))
        caught.setdefault(warning.key, warning)
