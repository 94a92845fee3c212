"""The names under which released pickles and fingerprints know our classes and functions.

If you move a module, add a row to `_MOVED`. If you rename a class that a pickle or a simulator may
hold, or move it to another module, add one to `_RENAMED`. If the module that you move defines a
public class, it must also call `modules.keep_released_name`.
"""

from __future__ import annotations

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


def _translated(module: str, table: Mapping[str, str]) -> str:
    package = module
    while package and package not in table:
        package = package.rpartition(".")[0]
    return table[package] + module.removeprefix(package) if package else module


def present_module(old: str) -> str:
    return _translated(old, _MOVED | _MOVED_BEFORE)


def present_member(old_module: str, name: str) -> tuple[str, str]:
    """The module and the name that a class or a function has now."""
    usual = f"{present_module(old_module)}:{name}"
    module, new_name = _RENAMED.get(f"{old_module}:{name}", usual).split(":")
    return module, new_name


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
