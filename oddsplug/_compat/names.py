"""The names under which released pickles and fingerprints know our classes and functions.

If you move a module, add a row to `_MOVED`. If you rename a class that a pickle or a simulator may
hold, or move it to another module, add one to `_RENAMED`. If the module that you move defines a
public class, it must also call `keep_released_name`.
"""

from __future__ import annotations

import importlib
import importlib.abc
import importlib.machinery
import importlib.util
import sys
import types
from collections.abc import Mapping
from typing import Any

# Each module or package of 0.5.0, and where it is now. The longest match counts.
_MOVED = {
    "oddsplug._analysis": "oddsplug._results.analysis",
    "oddsplug._basic": "oddsplug._stats.basic",
    "oddsplug._bayes": "oddsplug._stats.bayes",
    "oddsplug._block": "oddsplug._stats.block",
    "oddsplug._calls": "oddsplug._api",
    "oddsplug._checks": "oddsplug._util.checks",
    "oddsplug._constructors": "oddsplug._util.public",
    "oddsplug._extras": "oddsplug._util.extras",
    "oddsplug._files": "oddsplug._engine.files",
    "oddsplug._formulas": "oddsplug._stats",
    "oddsplug._guards": "oddsplug._simulators.guards",
    "oddsplug._identity": "oddsplug._simulators.fingerprint",
    "oddsplug._identity.earlier": "oddsplug._compat.fingerprint",
    "oddsplug._labels": "oddsplug._util.labels",
    "oddsplug._mentions": "oddsplug._simulators.mentions",
    "oddsplug._notes": "oddsplug._util.notes",
    "oddsplug._pandas": "oddsplug._util.pandas",
    "oddsplug._points": "oddsplug._util.points",
    "oddsplug._progress": "oddsplug._util.progress",
    "oddsplug._raw": "oddsplug._simulators.raw",
    "oddsplug._report": "oddsplug._results.display",
    "oddsplug._rounding": "oddsplug._util.rounding",
    "oddsplug._run": "oddsplug._engine.run",
    "oddsplug._running": "oddsplug._engine",
    "oddsplug._running.posterior_rounds": "oddsplug._traces.posterior.rounds",
    "oddsplug._running.simulation": "oddsplug._traces.simulation",
    "oddsplug._sampling": "oddsplug._engine.sampling",
    "oddsplug._sampling.seeds": "oddsplug._util.seeds",
    "oddsplug._scales": "oddsplug._stats.scales",
    "oddsplug._study": "oddsplug._api.planning",
    "oddsplug._sweeps": "oddsplug._api.sweeps",
    "oddsplug._sweeps.evidence": "oddsplug._api.search.evidence",
    "oddsplug._sweeps.exact_search": "oddsplug._api.search.exact_search",
    "oddsplug._sweeps.level_posterior": "oddsplug._api.search.level_posterior",
    "oddsplug._sweeps.search": "oddsplug._api.search.search",
    "oddsplug._sweeps.solve": "oddsplug._api.search.solve",
    "oddsplug._sweeps.solver": "oddsplug._api.search.solver",
    "oddsplug._sweeps.trace_check": "oddsplug._api.search.trace_check",
    "oddsplug._typing": "oddsplug._util.typing",
    "oddsplug._users_code": "oddsplug._util.users_code",
    "oddsplug._warnings": "oddsplug._util.warnings",
    "oddsplug._workers": "oddsplug._engine.workers",
    "oddsplug._workers.loky_import": "oddsplug._util.loky_import",
    "oddsplug._workers.private_names": "oddsplug._util.private_names",
}
# Older names that still open, as their classes have kept their members.
_MOVED_BEFORE = {
    "oddsplug._results.frame": "oddsplug._results.display.frame",
}
# As "module:name", in 0.5.0 and now. If the old module has not moved, it must import the name.
_RENAMED = {
    "oddsplug._calls.estimate:compare": "oddsplug._api.compare:compare",
    "oddsplug._results.solution:LevelInterval": "oddsplug._traces.posterior.root:LevelInterval",
    "oddsplug._notes:Weight": "oddsplug._util.notes:Severity",
    "oddsplug._identity.hashing:array_digest": "oddsplug._util.digests:array_digest",
}
# Fingerprints name a class by the module that first held it, which these did before 0.5.0.
_FIRST_HOMES = {
    "oddsplug._sweeps.model": "oddsplug._sweeps.family",
    "oddsplug_pymc._model.categories": "oddsplug_pymc._categories",
    "oddsplug._raw": "oddsplug._simulators.raw",
}
_MOVED_FROM = {new: old for old, new in _MOVED.items()}
_RENAMED_FROM = {new: old for old, new in _RENAMED.items()}
_renamed_specs: dict[str, importlib.machinery.ModuleSpec] = {}  # from `keep_released_name`

TOO_OLD = (
    "If this is a pickle from oddsplug 0.4.0 or earlier, open it under that release, and call "
    "`save` on the result, or on the `sweep` of a solution. Every release can `load` that file."
)


def _translated(module: str, table: Mapping[str, str]) -> str:
    package = module
    while package and package not in table:
        package = package.rpartition(".")[0]
    return table[package] + module.removeprefix(package) if package else module


def fingerprinted_name(thing: Any) -> tuple[str, str]:
    """The module and qualified name that stored fingerprints have for a class or a function."""
    module, name = thing.__module__, thing.__qualname__
    if (old := _RENAMED_FROM.get(f"{module}:{name}")) is not None:
        module, name = old.split(":")
    elif module is not None:
        module = _translated(module, _MOVED_FROM)
    if isinstance(thing, type):
        module = _FIRST_HOMES.get(module, module)
    return module, name


def fingerprinted_class_name(kind: type) -> str:
    return _RENAMED_FROM.get(f"{kind.__module__}:{kind.__name__}", kind.__name__).split(":")[-1]


class _MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Answers for our own private modules alone, once Python has found no such file."""

    def find_spec(self, fullname: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if not fullname.startswith(("oddsplug._", "oddsplug_pymc._", "oddsplug_numpyro._")):
            return None
        if fullname in _renamed_specs:  # as for a reload
            return _renamed_specs[fullname]
        now = _translated(fullname, _MOVED | _MOVED_BEFORE)
        if now == fullname:
            raise ModuleNotFoundError(f"No module named {fullname!r}. {TOO_OLD}", name=fullname)
        return importlib.util.spec_from_loader(fullname, self, is_package=True)

    def exec_module(self, module: types.ModuleType) -> None:
        old = module.__name__

        def member(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            usual = f"{_translated(old, _MOVED | _MOVED_BEFORE)}:{name}"
            home, new_name = _RENAMED.get(f"{old}:{name}", usual).split(":")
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
    module = sys.modules[old] = sys.modules[_translated(old, _MOVED)]
    spec = importlib.util.spec_from_file_location(old, module.__file__)
    if spec is not None:
        _renamed_specs[old] = spec
        vars(module).update(__spec__=spec, __loader__=spec.loader)
    package, _, name = old.rpartition(".")
    setattr(importlib.import_module(package), name, module)  # as an import would
    return old
