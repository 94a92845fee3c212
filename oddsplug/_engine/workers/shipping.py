"""Pickling a simulator for another process."""

from __future__ import annotations

import contextlib
import functools
import importlib
import io
import pickle
import random
import sys
import threading
import types
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from oddsplug._engine.workers import modules
from oddsplug._simulators.fingerprint.hashing import PLAIN, Hasher
from oddsplug._util.users_code import GENERATORS, LOCKS, closure_of, is_users

_CACHED_FUNCTION = type(functools.cache(len))
_Place = tuple[str, str]  # a module's name, and a name within it
# A SciPy distribution holds NumPy's global generator. It must be the worker's global one there,
# or `np.random.seed` in the simulator would not reach it.
_GLOBAL_GENERATORS = {
    id(getattr(module.random, "__self__", None)): (module.__name__,)
    for module in (np.random, random)
}


def _global_generator(module: str) -> object:
    return importlib.import_module(module).random.__self__


class _GlobalsOf(NamedTuple):
    module: str

    def __reduce__(self) -> tuple[Any, ...]:
        return modules.globals_of, (self.module,)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _lock(reentrant: bool) -> Any:
    return threading.RLock() if reentrant else threading.Lock()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A worker gets locks and caches of its own. The modules `by_value` go as they are now."""

    def __init__(self, by_value: Mapping[str, types.ModuleType], left_out: Mapping[int, Any]):
        self.file = io.BytesIO()
        if left_out:  # it is asked about every object, which is slow
            self.persistent_id = lambda value: left_out.get(id(value))
        super().__init__(self.file)
        self._by_value = by_value
        self.globals_ref.update({id(vars(module)): _GlobalsOf(k) for k, module in by_value.items()})
        self.touched: set[str] = set()
        self.generators: list[object] = []
        self._holders: list[object] = []

    def _reduced_module(self, module: types.ModuleType) -> Any:
        if modules.is_compiled(module):
            return importlib.import_module, (module.__name__,)
        if self._by_value.get(module.__name__) is not module:
            return NotImplemented
        self.touched.add(module.__name__)
        left = ("__builtins__", "__loader__", "__spec__", "__warningregistry__")
        members = {name: value for name, value in vars(module).items() if name not in left}
        path = list(members.get("__path__", ()))
        return modules.importable, (module.__name__, path), members, None, None, modules.fill

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if id(value) in _GLOBAL_GENERATORS:
            return _global_generator, _GLOBAL_GENERATORS[id(value)]
        if kind in LOCKS:
            return _lock, (kind is LOCKS[1],)
        if kind is threading.local:
            return threading.local, (), dict(vars(value))
        if kind is functools.cached_property:
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        if issubclass(kind, types.ModuleType):
            return self._reduced_module(value)
        if kind is _CACHED_FUNCTION:
            unreachable = value.__module__ == "__main__" or "<" in value.__qualname__
            if unreachable or value.__module__ in self._by_value:
                return _cached, (value.__wrapped__, value.cache_parameters())
        elif issubclass(kind, type) and modules.is_compiled(sys.modules.get(value.__module__)):
            return NotImplemented
        elif issubclass(kind, GENERATORS):
            self.generators.append(value)
        elif kind is types.FunctionType or is_users(kind.__module__):
            self._holders.append(value)
            is_function = kind is types.FunctionType
            self.touched.add(value.__globals__.get("__name__") if is_function else kind.__module__)
        return super().reducer_override(value)

    def named_generators(self) -> list[tuple[str, object]]:
        """The generators that were pickled, each with the name that the user's code has for it."""
        scopes = [vars(self._by_value[name]) for name in self.touched & self._by_value.keys()]
        for holder in self._holders if self.generators else ():
            scopes.append(getattr(holder, "__dict__", {}))
            if isinstance(holder, types.FunctionType):
                scopes += [holder.__globals__, closure_of(holder)]
        names = {id(value): f"`{name}`" for scope in scopes for name, value in scope.items()}
        named = sorted(self.generators, key=lambda each: id(each) not in names)
        return [
            (names.get(id(variable), f"a {type(variable).__name__}"), variable)
            for variable in named
        ]


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, place: tuple[str, str, str, str]) -> object:
        return modules.from_file(*place)


@contextlib.contextmanager
def _registered(by_value: Collection[types.ModuleType]) -> Iterator[None]:
    with contextlib.ExitStack() as registered:
        for module in by_value:
            name = module.__name__
            if name in sys.modules and name not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(module)
                registered.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


def _unpicklable(by_value: Mapping[str, types.ModuleType], names: set[str]) -> dict[_Place, str]:
    """The values of these modules that fail on their own account, each with the reason."""
    values = {
        (module, name): value
        for module in names
        for name, value in vars(by_value[module]).items()
        if type(value) not in PLAIN and not name.startswith("__")
    }
    others, reasons = dict.fromkeys(map(id, [*values.values(), *by_value.values()]), "other"), {}
    for place, value in values.items():
        if not isinstance(value, types.ModuleType):
            try:
                _Pickler(by_value, {**others, id(value): None}).dump(value)
            except Exception as error:
                reasons[place] = str(error)
    return reasons


class Pickled(NamedTuple):
    """`cautions` tell the user of whatever the workers must make for themselves."""

    content: bytes
    cautions: tuple[str, ...]

    def load(self) -> tuple[Any, list[tuple[str, object]]]:
        """The object, and its copies of the user's generators by name."""
        unpickler = _Unpickler(io.BytesIO(self.content))
        return unpickler.load()[-1], unpickler.load()


def pickled(
    value: object, by_value: Mapping[str, types.ModuleType], imported: Collection[str] = ()
) -> Pickled:
    """`imported` names the modules that go whole, though `value` may not refer to them."""
    left_out: dict[int, tuple[str, str, str, str]] = {}
    searched: set[str] = set()
    cautions: list[str] = []
    with _registered(by_value.values()):
        while True:
            pickler = _Pickler(by_value, left_out)
            try:
                pickler.dump([*(by_value[name] for name in imported), value])
                pickler.dump(pickler.named_generators())
            except Exception as error:
                suspects = (pickler.touched & by_value.keys()) - searched
                if not suspects:
                    where = f" (it uses {sorted(searched)})" if searched else ""
                    raise TypeError(
                        f"The simulator cannot be sent to the workers{where}: {error}. Open files "
                        "and connections inside the simulator."
                    ) from error
            else:
                return Pickled(pickler.file.getvalue(), tuple(cautions))
            searched |= suspects
            for (module, name), why in _unpicklable(by_value, suspects).items():
                members = vars(by_value[module])
                if (file := members.get("__file__")) and id(members[name]) not in left_out:
                    left_out[id(members[name])] = module, name, file, Hasher()(members[name])
                    cautions.append(
                        f"`{module}.{name}` cannot be sent to the workers ({why}), so each runs "
                        f"the file of `{module}` to make its own. If it has changed since that "
                        "import, these are not the odds of the model as it is now."
                    )
