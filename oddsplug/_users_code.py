"""Which code is the user's own, and not that of an installed library."""

from __future__ import annotations

import dis
import functools
import inspect
import os
import pickle
import random
import site
import sys
import threading
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
GLOBAL_GENERATORS = [getattr(module.random, "__self__", None) for module in (np.random, random)]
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
    sites = (
        folder for folder in folders if os.path.basename(os.path.normpath(folder)) in _SITE_NAMES
    )
    return path.startswith(tuple(os.path.join(os.path.abspath(site), "") for site in sites))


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


def ignores_kwargs(function: object) -> bool:
    """Whether a function's code shows that it never reads its **kwargs."""
    while isinstance(function, functools.partial):
        function = function.func
    if isinstance(function, types.MethodType):
        function = function.__func__
    if not isinstance(function, types.FunctionType):
        return False
    code = function.__code__
    name = inspect.getargs(code).varkw
    if name is None or name in code.co_cellvars or {"locals", "vars", "eval"} & {*code.co_names}:
        return False
    for step in dis.get_instructions(code):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if "LOAD_FAST" in step.opname and name in names:
            return False
    return True


def state_of(generator: Any) -> bytes:
    """What changes when one of the `GENERATORS` is drawn from."""
    if isinstance(generator, random.SystemRandom):
        return b""
    if isinstance(generator, np.random.RandomState):
        return pickle.dumps(generator.get_state(legacy=False))
    if isinstance(generator, random.Random):
        return pickle.dumps(generator.getstate())
    bits = getattr(generator, "bit_generator", generator)
    return pickle.dumps((bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)))
