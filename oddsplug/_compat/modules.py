"""Importing a module by the name that a release gave it, as `pickle` does."""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import types
from typing import Any

from oddsplug._compat.names import present_member, present_module

_renamed_specs: dict[str, importlib.machinery.ModuleSpec] = {}  # from `keep_released_name`

TOO_OLD = (
    "If this is a pickle from oddsplug 0.4.0 or earlier, open it under that release, and call "
    "`save` on the result, or on the `sweep` of a solution. Every release can `load` that file."
)


class _LoaderByOldName(importlib.abc.ExecutionLoader):
    """A moved module's own loader answers only to its present name."""

    def __init__(self, present: Any) -> None:
        self._present = present  # the module's spec

    def get_filename(self, fullname: str) -> str:
        return str(self._present.origin)

    def get_source(self, fullname: str) -> Any:
        return self._present.loader.get_source(self._present.name)

    def get_code(self, fullname: str) -> Any:
        return self._present.loader.get_code(self._present.name)

    def get_data(self, path: str) -> Any:
        return self._present.loader.get_data(path)

    def is_package(self, fullname: str) -> bool:
        return False


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers for our own private modules alone, once Python has found no such file."""

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if not fullname.startswith(("oddsplug._", "oddsplug_pymc._", "oddsplug_numpyro._")):
            return None
        if fullname in _renamed_specs:  # as for a reload
            return _renamed_specs[fullname]
        if present_module(fullname) == fullname:
            raise ModuleNotFoundError(f"No module named {fullname!r}. {TOO_OLD}", name=fullname)
        return importlib.util.spec_from_loader(fullname, self, is_package=True)

    def exec_module(self, module: types.ModuleType) -> None:
        old = module.__name__

        def member(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            home, new_name = present_member(old, name)
            return getattr(importlib.import_module(home), new_name)

        vars(module).update(__getattr__=member, __file__=__file__)


def serve_moved_modules() -> None:
    """`pickle` imports each module that it reads of, and has no other hook."""
    if not any(isinstance(finder, _MovedModules) for finder in sys.meta_path):
        sys.meta_path.append(_MovedModules())


def keep_released_name(old: str) -> str:
    """Let a moved module be imported by its old name, which it then takes as its `__name__`.

    All that it defines gets that `__module__`, so a public class's name in pickles never changes.
    """
    serve_moved_modules()
    module = sys.modules[old] = sys.modules[present_module(old)]
    if old not in _renamed_specs:  # else this is a reload
        spec = importlib.util.spec_from_loader(old, _LoaderByOldName(module.__spec__))
        assert spec is not None
        _renamed_specs[old] = spec
    spec = _renamed_specs[old]
    vars(module).update(__spec__=spec, __loader__=spec.loader, __package__=spec.parent)
    package, _, name = old.rpartition(".")
    setattr(importlib.import_module(package), name, module)  # as an import would
    return old
