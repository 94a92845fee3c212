"""The user's modules on a worker of our own: as the caller has them, and not as their files do."""

from __future__ import annotations

import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Collection
from typing import Any

from oddsplug._simulators.fingerprint.hashing import Hasher
from oddsplug._util.users_code import is_users


class NotSent(BaseException):
    """The simulator imports a module that must come from the caller.

    It derives from BaseException, so that the user's code does not swallow it.
    """


def is_compiled(module: object) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__") or ""
    return str(file).endswith(tuple(importlib.machinery.EXTENSION_SUFFIXES))


def _holds_only_compiled(module: types.ModuleType) -> bool:
    """Whether a package holds only compiled modules, as PyTensor's cache does, and so no state."""
    members = [value for name, value in vars(module).items() if not name.startswith("__")]
    return bool(members) and all(map(is_compiled, members))


def users_modules() -> dict[str, types.ModuleType]:
    """The user's modules that have been imported, and are written in Python."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if is_users(name)
        and issubclass(type(module), types.ModuleType)
        and not is_compiled(module)
        and not _holds_only_compiled(module)
        and module is not sys.modules.get("__main__")
    }


class _CallersModules:
    """A finder for `sys.meta_path`, which lets no module of the caller's be read from its file."""

    def __init__(self) -> None:
        self.names: Collection[str] = ()
        self.lacking: list[str] = []
        self.modules: dict[str, types.ModuleType] = {}
        self.from_files: dict[str, types.ModuleType] = {}

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name in self.names:
            self.lacking.append(name)
            raise NotSent(name)


caller = _CallersModules()


def take_from_caller(names: Collection[str]) -> None:
    """Make every later import of these modules ask the caller for them."""
    caller.names = names
    sys.meta_path.insert(0, caller)


def module_named(name: str) -> types.ModuleType:
    return caller.modules.setdefault(name, types.ModuleType(name))


def globals_of(name: str) -> dict[str, Any]:
    """A module's own dict, which its functions must have as their globals."""
    return vars(module_named(name))


def importable(name: str, path: list[str]) -> types.ModuleType:
    """Register an empty module. A package gets its `path` now, to find its compiled modules."""
    sys.modules[name] = module_named(name)
    if path:
        sys.modules[name].__path__ = path
    return sys.modules[name]


def fill(module: types.ModuleType, members: dict[str, Any]) -> None:
    vars(module).update(members)


def from_file(module: str, name: str, file: str, digest: str) -> object:
    """A value that cannot be pickled, as its module's file makes it."""
    if module not in caller.from_files:
        spec = importlib.util.spec_from_file_location(module, file)
        assert spec is not None
        assert spec.loader is not None
        fresh = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(module, fresh)  # as during an import
        try:
            spec.loader.exec_module(fresh)
        finally:
            if sys.modules[module] is fresh:
                del sys.modules[module]
        caller.from_files[module] = fresh
    members = vars(caller.from_files[module])
    if name not in members or Hasher()(members[name]) != digest:
        raise TypeError(
            f"`{module}.{name}` cannot be sent to the workers, and the file of the module "
            f"`{module}` gives another value than this process holds. Make the change in that "
            "file, or build the value inside the simulator, or leave out `cores`."
        )
    return members[name]
