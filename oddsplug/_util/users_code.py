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
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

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
    "oddsplug_pytest",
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
    namespace = getattr(sys.modules.get(package), "__dict__", {})
    return str(namespace.get("__file__") or next(iter(namespace.get("__path__") or ()), ""))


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


@functools.lru_cache(maxsize=4096)
def is_third_party(module: str | None) -> bool:
    """Whether a module is of an installed library, other than the standard one and ours."""
    package = (module or "").partition(".")[0]
    return not (is_users(package) or is_standard(package) or package in _OUR_PACKAGES)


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
    contents = {}
    for name, cell in cells:
        try:
            contents[name] = cell.cell_contents
        except ValueError:
            continue
    return contents


class KeywordsRead(NamedTuple):
    """The keys that code looks up in its **kwargs, and whether it may read any others."""

    keys: frozenset[str] = frozenset()
    may_read_others: bool = True


def _key_looked_up(steps: Sequence[dis.Instruction]) -> str | None:
    """The key, if the steps after a dict is loaded are those of d["key"] or d.get("key", x)."""
    names = [step.opname for step in steps]
    if names[0] == "LOAD_CONST" and (names[1] == "BINARY_SUBSCR" or steps[1].argrepr == "[]"):
        return str(steps[0].argval)
    if names[0] in ("LOAD_METHOD", "LOAD_ATTR") and steps[0].argval in ("get", "pop"):
        has_default = names[2].startswith("LOAD_")
        call, arguments = steps[2 + has_default], 1 + has_default
        if (
            names[1] == "LOAD_CONST"
            and call.opname in ("PRECALL", "CALL")
            and call.arg == arguments
        ):
            return str(steps[1].argval)
    return None


def keywords_read(function: object) -> KeywordsRead:
    while isinstance(function, functools.partial):
        function = function.func
    if isinstance(function, types.MethodType):
        function = function.__func__
    if not isinstance(function, types.FunctionType):
        return KeywordsRead()
    name, keys = inspect.getargs(function.__code__).varkw, []
    for code in codes_in(function.__code__):
        if name is None or {"locals", "vars", "eval"} & {*code.co_names}:
            return KeywordsRead()
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            loaded = step.argval if isinstance(step.argval, tuple) else (step.argval,)
            if ("LOAD_FAST" in step.opname or step.opname == "LOAD_DEREF") and name in loaded:
                following = [*steps[place + 1 : place + 5], *steps[-1:] * 4]
                keys.append(
                    _key_looked_up(following) if loaded.index(name) == len(loaded) - 1 else None
                )
    return KeywordsRead(frozenset(filter(None, keys)), None in keys)


def never_reads(function: object, parameter: str) -> bool:
    """Whether a function's code shows that it makes no use of this parameter."""
    while isinstance(function, functools.partial):
        function = function.func
    if not isinstance(function, types.FunctionType | types.MethodType) and callable(function):
        function = type(function).__call__
    if isinstance(function, types.MethodType):
        function = function.__func__
    if not isinstance(function, types.FunctionType):
        return False
    code = function.__code__
    if parameter not in inspect.getargs(code).args or {"locals", "vars", "eval"} & {*code.co_names}:
        return False
    has_branched = False
    for step in dis.get_instructions(code):
        has_branched |= step.opcode in dis.hasjrel
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if step.opcode not in (*dis.haslocal, *dis.hasfree) or parameter not in names:
            continue
        if step.opname.startswith("STORE") and names[0] == parameter and not has_branched:
            return True  # it is overwritten first, as by rng = default_rng(3)
        if "LOAD" in step.opname:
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


def looks_up(function: object, key: str) -> bool:
    """Whether a function's own code reads this key of anything, as d["key"] or d.get("key") do."""
    while isinstance(function, functools.partial):
        function = function.func
    code = getattr(function, "__code__", None)
    for each in codes_in(code) if code is not None else ():
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for place in range(len(steps)):
            if _key_looked_up([*steps[place : place + 4], *steps[-1:] * 4]) == key:
                return True
    return False
