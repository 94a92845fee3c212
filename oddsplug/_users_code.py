"""Which code is the user's own, and not that of an installed library."""

from __future__ import annotations

import functools
import os
import random
import site
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
LOCKS = (type(threading.Lock()), type(threading.RLock()))
_SITE_NAMES = ("site-packages", "dist-packages")
_STANDARD_LIBRARY = os.path.join(os.path.dirname(os.__file__), "")
_OUR_PACKAGES = {
    "oddsplug",
    "oddsplug_arviz",
    "oddsplug_matplotlib",
    "oddsplug_numpyro",
    "oddsplug_pymc",
    "oddsplug_scipy",
}


@functools.lru_cache(maxsize=4096)
def is_installed(path: str) -> bool:
    """Whether a file or folder lies in one of the folders into which libraries are installed."""
    folders = {*sys.path, *site.getsitepackages(), site.getusersitepackages()}
    sites = (each for each in folders if os.path.basename(os.path.normpath(each)) in _SITE_NAMES)
    return path.startswith(tuple(os.path.join(os.path.abspath(each), "") for each in sites))


def _location(package: str) -> str:
    own = getattr(sys.modules.get(package), "__dict__", {})
    return str(own.get("__file__") or next(iter(own.get("__path__") or ()), ""))


def is_standard(module: str) -> bool:
    """Whether a module is of the standard library, and not a file that only has such a name."""
    package = module.partition(".")[0]
    if package not in sys.stdlib_module_names:
        return False
    location = _location(package)
    if not location.endswith(".py"):  # built in, compiled or not yet imported
        return True
    return location.startswith(_STANDARD_LIBRARY) or is_installed(location)


def is_users(module: str | None) -> bool:
    """Whether the module of this name is a script, a notebook or the user's own."""
    package = (module or "").partition(".")[0]
    if package in ("__main__", "__mp_main__"):
        return True
    if is_standard(package) or package in _OUR_PACKAGES:
        return False
    return not is_installed(_location(package))


def is_users_function(function: types.FunctionType) -> bool:
    """Whether a function is the user's. Its file decides, as a wrapper borrows a module's name."""
    module, file = function.__globals__.get("__name__"), function.__code__.co_filename
    return is_users(module) and not is_installed(file) and not file.startswith(_STANDARD_LIBRARY)


def codes_in(code: types.CodeType) -> Iterator[types.CodeType]:
    """A code object, and those of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes_in(constant)


def closure_of(function: types.FunctionType) -> dict[str, Any]:
    """The variables that it has captured, but for any that has no value yet."""
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    found = {}
    for name, cell in cells:
        try:
            found[name] = cell.cell_contents
        except ValueError:
            continue
    return found
