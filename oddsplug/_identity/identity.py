"""A simulator's identity: a digest of all the user's code and values that it can reach.

Files, the environment and the insides of libraries are always out of sight. An identity is a tag
and some digests, with colons between. A digest that did not see everything ends in a question mark,
and one that could not be made at all is that mark alone.
"""

from __future__ import annotations

import collections
import contextlib
import dis
import enum
import functools
import hashlib
import importlib.util
import io
import itertools
import marshal
import os
import sys
import threading
import types
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import numpy as np

from oddsplug._pandas import is_pandas
from oddsplug._users_code import (
    GENERATORS,
    LOCKS,
    closure_of,
    codes_in,
    is_installed,
    is_standard,
    is_users,
    is_users_function,
)

PLAIN = frozenset({type(None), bool, int, float, complex, str, bytes})
# Each limit is about a second's work, which every run would pay.
_MOST_OBJECTS = 300_000
_MOST_BYTES = 2**30
_DEEPEST = 200  # well within Python's limit on recursion
# Their state is no part of a model.
_STATELESS = (*GENERATORS, *LOCKS, types.MemberDescriptorType, types.GetSetDescriptorType)
# Stored digests name our own classes by the modules that held them in format version 3.
_RELEASED_MODULES = {"oddsplug._sweeps.model": "oddsplug._sweeps.family"}
_MOST_NAMED = 10_000
_DYNAMIC_LOOKUPS = {"getattr", "vars", "__dict__"}
_TAG = "3"  # the format version that brought these digests
_shared: ContextVar[Hasher | None] = ContextVar("hasher", default=None)


@functools.lru_cache(maxsize=4096)
def _mentions(code: types.CodeType) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The globals that it reads, all its names, and the modules that it imports."""
    every = (step for each in codes_in(code) for step in dis.get_instructions(each))
    steps = [step for step in every if step.opname != "EXTENDED_ARG"]
    read = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    names = (name for each in codes_in(code) for name in each.co_names)
    imported = (
        "." * steps[place - 2].argval + step.argval  # the level of a relative import comes first
        for place, step in enumerate(steps)
        if step.opname == "IMPORT_NAME"
    )
    return tuple(dict.fromkeys(read)), tuple(dict.fromkeys(names)), tuple(imported)


def _members(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """A namespace's members, without the entries that pickling and importing change."""
    return {
        name: value
        for name, value in namespace.items()
        if type(value) is types.FunctionType or not name.startswith(("__", "_abc_"))
    }


def _is_module(value: object) -> bool:
    return issubclass(type(value), types.ModuleType)  # a proxy may refuse `isinstance`


def _is_library(name: str) -> bool:
    """Whether a module is an installed library, even if it has not been imported yet."""
    package = name.partition(".")[0]
    if package in sys.modules or not is_users(package):
        return not is_users(package)
    spec = importlib.util.find_spec(package)
    return spec is None or is_installed(
        spec.origin or next(iter(spec.submodule_search_locations or ()), "")
    )


class Hasher:
    """Call it on any number of objects, for the digest of each.

    Attributes
    ----------
    unseen : set of str
        What it met and could not look into.
    reads : dict
        The values that the code reads from modules, by module and name.
    texts : set of str
        The strings that it met, some of which may name a file or an environment variable.
    imports : dict
        The user's modules that functions import as they run, with the names that those use.
    """

    def __init__(self, follows_globals: bool = True) -> None:
        self.unseen: set[str] = set()
        self.reads: dict[tuple[str, str], object] = {}
        self.texts: set[str] = set()
        self.imports: dict[str, tuple[str, ...]] = {}
        self._follows_globals, self._bytes = follows_globals, 0
        self._known: dict[int, tuple[object, str]] = {}  # each is held, so that no id is reused

    def __call__(self, value: object) -> str:
        return hashlib.sha256(self._text(value).encode(errors="replace")).hexdigest()[:32]

    def of_imports(self) -> str | None:
        """The digest of `imports`, or None if one of them has not been imported yet."""
        parts: dict[str, str] = {}
        while waiting := sorted(self.imports.keys() - parts.keys()):
            for name in waiting:
                if name not in sys.modules:
                    return None
                parts[name] = self(self._read_from(sys.modules[name], self.imports[name]))
        return self(parts)

    def _not_seen(self, what: str) -> str:
        self.unseen.add(what)
        return "?"

    def _text(self, value: Any, depth: int = 0) -> str:
        if type(value) is str:
            self.texts.add(value)
        if type(value) in PLAIN:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._known:
            if len(self._known) > _MOST_OBJECTS or depth > _DEEPEST:
                return self._not_seen("values that are too many or too deeply nested")
            self._known[id(value)] = value, "a cycle"
            try:
                parts = self._parts(value)
            except Exception:  # an object may refuse in any way that it likes
                parts = [self._not_seen(f"the inside of a {type(value).__name__}")]
            text = "\0".join([type(value).__name__, *[self._text(p, depth + 1) for p in parts]])
            self._known[id(value)] = (
                value,
                hashlib.sha256(text.encode(errors="replace")).hexdigest(),
            )
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[Any]:
        kind = type(value)
        if kind in (list, tuple):
            long_and_flat = len(value) > 32 and PLAIN.issuperset(map(type, value))
            # Version 2 does not tell an interned string from an equal one.
            return [self._of_bytes(marshal.dumps(value, 2))] if long_and_flat else value
        if kind in (dict, types.MappingProxyType):
            return list(value), list(value.values())
        if kind in (set, frozenset):
            return sorted(map(self._text, value))
        if kind in (np.ndarray, np.memmap):
            return str(value.dtype), value.shape, self._of_array(value)
        if kind is types.CodeType:
            return value.co_code, value.co_names, value.co_consts, value.co_argcount
        if kind is types.FunctionType:
            return self._of_function(value)
        if issubclass(kind, type):
            return self._of_class(value)
        if issubclass(kind, types.ModuleType):
            return [self._read_from(value, None)]
        return () if issubclass(kind, _STATELESS) else self._of_instance(value)

    def _of_bytes(self, data: Any) -> str:
        self._bytes += len(data)
        if self._bytes > _MOST_BYTES:
            return self._not_seen("data beyond the first GiB")
        return hashlib.sha256(data).hexdigest()

    def _of_array(self, array: np.ndarray[Any, Any]) -> object:
        if array.dtype.hasobject:
            return array.ravel().tolist()
        if array.nbytes > _MOST_BYTES:
            return self._not_seen("an array of over a GiB")
        return self._of_bytes(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        captured = closure_of(function)
        if not is_users_function(function):
            return [function.__module__, function.__qualname__, captured]
        read, names, imported = _mentions(function.__code__)
        home = function.__globals__
        own = {name: home[name] for name in read if name in home and self._follows_globals}
        self.reads |= {(home.get("__name__", ""), name): value for name, value in own.items()}
        self.reads[function.__module__, function.__qualname__] = function
        for name in imported if self._follows_globals else ():
            name = importlib.util.resolve_name(name, home.get("__package__"))
            if not _is_library(name):
                self.imports[name] = (*self.imports.get(name, ()), *names)
        if {"globals", "eval", "import_module", "__import__"}.intersection(names):
            self._not_seen(f"what `{function.__name__}` looks up by name")
        reached = [
            self._read_from(each, names) if _is_module(each) else each
            for each in (*own.values(), *captured.values())
        ]
        defaults = function.__defaults__, function.__kwdefaults__
        return [function.__code__, *defaults, _members(vars(function)), reached]

    def _read_from(
        self, module: types.ModuleType, names: tuple[str, ...] | None, within: tuple[str, ...] = ()
    ) -> list[Any]:
        """What code with these names may read from a module. None stands for any name."""
        title, members = module.__name__, vars(module)
        if is_standard(title) or title in within or not self._follows_globals:
            return [title]
        if not is_users(title):  # of a library, only the settings that the code names
            own = {k: members[k] for k in names or () if k in members and type(members[k]) in PLAIN}
        elif names is None or _DYNAMIC_LOOKUPS.intersection(names):
            own = _members(members)
        else:
            own = {name: members[name] for name in names if name in members}
        self.reads |= {(title, name): value for name, value in own.items()}
        return [title] + [
            self._read_from(each, names, (*within, title)) if _is_module(each) else each
            for each in own.values()
        ]

    def _of_class(self, kind: type) -> list[Any]:
        if not is_users(kind.__module__):
            return [_RELEASED_MODULES.get(kind.__module__, kind.__module__), kind.__qualname__]
        self.reads[kind.__module__, kind.__qualname__] = kind
        return [kind.__name__, kind.__bases__, sorted(_members(vars(kind)).items())]

    def _of_instance(self, value: Any) -> Iterable[Any]:
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if is_pandas(value, "DataFrame"):
            return value.columns, value.index, [column.to_numpy() for _, column in value.items()]
        if is_pandas(value, "Series"):
            return value.name, value.index, value.to_numpy()
        if is_pandas(value, "Index"):
            return list(value.names), value.to_numpy()
        if isinstance(value, weakref.ref):
            return [value()]
        if isinstance(value, threading.local):
            return [vars(value)]
        if isinstance(value, io.IOBase) and value in (sys.stdout, sys.stderr):
            return ()
        return self._of_state(value)

    def _of_state(self, value: Any) -> list[Any]:
        """What pickle would store, and all the attributes of the user's own objects."""
        kind, attributes = type(value), None
        try:
            attributes = getattr(value, "__dict__", None)
            if isinstance(value, staticmethod | classmethod) or "__wrapped__" in (attributes or ()):
                return [kind, value.__wrapped__, attributes if is_users(kind.__module__) else None]
            if isinstance(value, Iterator):  # it moves on as it is used, and so has no one state
                return [kind, self._not_seen(f"a {kind.__name__} iterator")]
            stored = value.__reduce_ex__(4)
        except Exception:  # its attributes still tell something
            return [kind, attributes, self._not_seen(f"the inside of a {kind.__name__}")]
        parts = [stored] if isinstance(stored, str) else stored
        listed = [list(part) if isinstance(part, Iterator) else part for part in parts]
        return [kind, attributes if is_users(kind.__module__) else None, listed]


class Likeness(enum.Enum):
    SAME = enum.auto()
    DIFFERENT = enum.auto()
    UNKNOWN = enum.auto()  # equal as far as they were seen
    INCOMPARABLE = enum.auto()  # format version 1 had a digest that is no longer made


def array_digest(array: np.ndarray[Any, Any]) -> str:
    digest = hashlib.sha256(f"{array.dtype}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:32]


@contextlib.contextmanager
def sharing(hasher: Hasher) -> Iterator[None]:
    """Share one hasher among many forms of a function, so that its data are read only once."""
    token = _shared.set(hasher)
    try:
        yield
    finally:
        _shared.reset(token)


def identity_of(value: object) -> str:
    """What a function imports as it runs has its own digest, as it may not be loaded yet."""
    hasher = _shared.get() or Hasher()
    own, imported = hasher(value), hasher.of_imports()
    return f"{_TAG}:{own}{'?' * bool(hasher.unseen)}:{imported or '?'}"


def likeness(stored: str, present: str, earlier: Callable[[], str]) -> Likeness:
    """`earlier` gives the present identity as format version 2 had it, blind spots and all."""
    old, new = stored.split(":"), present.split(":")
    if len(old) == 1:
        return Likeness.INCOMPARABLE
    if old[0] != _TAG:
        return Likeness.UNKNOWN if stored in (earlier(), present) else Likeness.DIFFERENT
    pairs = [(a, b) for a, b in zip(old, new, strict=False) if "?" not in (a, b)]
    if len(old) != len(new) or any(a.rstrip("?") != b.rstrip("?") for a, b in pairs):
        return Likeness.DIFFERENT
    return Likeness.UNKNOWN if "?" in stored + present else Likeness.SAME


def _held_by(value: Any) -> dict[str, Any]:
    """What the user's code can reach from it in one step, by the text that leads there."""
    if isinstance(value, functools.partial):
        return {"": value.func, " args": list(value.args)} | {
            f" {k}": v for k, v in value.keywords.items()
        }
    if isinstance(value, types.MethodType):
        return {"": value.__func__, f" {type(value.__self__).__name__}": value.__self__}
    if isinstance(value, types.FunctionType) and is_users_function(value):
        home = value.__globals__
        own = {name: home[name] for name in _mentions(value.__code__)[0] if name in home}
        return {f" {name}": each for name, each in (own | closure_of(value)).items()}
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {f"[{key!r}]": each for key, each in itertools.islice(items, _MOST_NAMED)}
    owner = value.__name__ if _is_module(value) else getattr(value, "__module__", None)
    if not isinstance(owner, str) or not is_users(owner):
        return {}
    members = {**vars(type(value)), **getattr(value, "__dict__", {})}
    return {f".{name}": each for name, each in _members(members).items()}


def values_by_name(root: object) -> dict[str, str]:
    """A digest of each value that it can reach, under a name such as `config['mu']`.

    Two of these tell which value has changed, where two identities tell only that one has.
    """
    found: dict[str, str] = {}
    hasher, seen = Hasher(), set()
    waiting = collections.deque([("", root)])
    while waiting and len(found) < _MOST_NAMED:
        path, value = waiting.popleft()
        if not (held := _held_by(value)) and not isinstance(value, dict | list):
            found[path] = hasher(value)
        elif id(value) not in seen:
            seen.add(id(value))
            waiting.extend((path + step, each) for step, each in held.items())
    hasher(root)
    return found | {f" os.environ[{k!r}]": v for k, v in os.environ.items() if k in hasher.texts}
