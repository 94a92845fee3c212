"""Getting a simulator's exception back from another process."""

from __future__ import annotations

import operator
import pickle
import sys
import traceback

import cloudpickle

from oddsplug._workers import modules


def _rebuilt(shipped: bytes, notes: list[str]) -> BaseException:
    kind, args, attributes = pickle.loads(shipped)
    if isinstance(kind, tuple):
        kind = operator.attrgetter(kind[1])(sys.modules[kind[0]])
    error: BaseException = kind.__new__(kind)  # its __init__ may want other arguments
    error.args = args
    vars(error).update(attributes)
    for note in notes:
        error.add_note(note)
    return error


class _ErrorByValue(RuntimeError):
    """Unpickles as the original error, through cloudpickle."""

    shipped: bytes

    def __reduce__(self) -> tuple[object, tuple[bytes, list[str]]]:
        return _rebuilt, (self.shipped, self.__notes__)


def _stand_in(error: BaseException) -> BaseException:
    """The class may be the parent's own, and known to this worker only by value."""
    kind, wrapper = type(error), _ErrorByValue()
    by_name = kind.__module__ in modules.parents.names and "<" not in kind.__qualname__
    named = (kind.__module__, kind.__qualname__) if by_name else kind
    try:
        wrapper.shipped = cloudpickle.dumps((named, error.args, vars(error)))
    except (Exception, modules.NotSent):
        return RuntimeError(f"The simulator raised {error!r}, which cannot be pickled.")
    return wrapper


def portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, in a form that can be pickled."""
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except (Exception, modules.NotSent):
        error = _stand_in(error)
    error.add_note(f"Traceback on the worker:\n{text}")
    return error
