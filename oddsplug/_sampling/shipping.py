"""Getting a simulator to a worker, and its errors back."""

from __future__ import annotations

import contextlib
import pickle
import sys
import traceback
import types

import cloudpickle

from oddsplug._identity.earlier import _reachable as reachable
from oddsplug._simulators.simulator import Simulator
from oddsplug._users_code import is_users


def _users_modules(simulator: Simulator) -> list[types.ModuleType]:
    names = set()
    for each in reachable(simulator):
        if issubclass(type(each), types.ModuleType):
            names.add(each.__name__)
        elif issubclass(type(each), type | types.FunctionType):
            names.add(each.__module__)
    names -= {"__main__", *cloudpickle.list_registry_pickle_by_value()}
    return [sys.modules[name] for name in names if name in sys.modules and is_users(name)]


def pickled(simulator: Simulator, with_modules: bool) -> bytes:
    """`with_modules` sends the user's modules as they are now, for workers that outlive an edit."""
    if with_modules:
        with contextlib.suppress(Exception), contextlib.ExitStack() as registered:
            for module in _users_modules(simulator):
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
            return bytes(cloudpickle.dumps(simulator))
    try:
        return bytes(cloudpickle.dumps(simulator))
    except Exception as error:
        raise TypeError(
            f"The simulator cannot be sent to the workers: {error}. Open files, locks and "
            "connections inside the simulator."
        ) from error


def portable(error: BaseException) -> BaseException:
    """The error with its traceback as a note, or a stand-in if it cannot be pickled."""
    text = "".join(traceback.format_exception(error))
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        # The class may be defined in a notebook, and known to this worker only by value.
        error = _ErrorByValue.of(error)
    error.add_note(f"Traceback on the worker:\n{text}")
    return error


class _ErrorByValue(RuntimeError):
    """Unpickles as the original error, through cloudpickle."""

    shipped: bytes

    @classmethod
    def of(cls, error: BaseException) -> BaseException:
        try:
            shipped = cloudpickle.dumps((type(error), error.args, vars(error)))
        except Exception:
            return RuntimeError(f"The simulator raised {error!r}, which cannot be pickled.")
        wrapper = cls()
        wrapper.shipped = shipped
        return wrapper

    def __reduce__(self) -> tuple[object, tuple[bytes, list[str]]]:
        return _rebuild_error, (self.shipped, self.__notes__)


def _rebuild_error(shipped: bytes, notes: list[str]) -> BaseException:
    kind, args, attributes = pickle.loads(shipped)
    error: BaseException = kind.__new__(kind)  # its __init__ may want other arguments
    error.args = args
    vars(error).update(attributes)
    for note in notes:
        error.add_note(note)
    return error
