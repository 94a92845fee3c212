"""The walk through a user's code and values, which ends in a digest of all that it reached.

Files, the environment and the insides of libraries are always out of sight. Checkpoints hold these
digests, so what `Hasher` makes of an object must never change.
"""

from __future__ import annotations

import dis
import functools
import hashlib
import importlib.util
import io
import itertools
import marshal
import math
import sys
import threading
import types
import weakref
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from oddsplug._compat.added_fields import with_released_fields
from oddsplug._compat.names import fingerprinted_class_name, fingerprinted_name
from oddsplug._util.digests import array_digest
from oddsplug._util.pandas import is_pandas
from oddsplug._util.typing import Array
from oddsplug._util.users_code import (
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
SAMPLED = "large data, of which it read a sample"
_DEEPEST = 200  # at four frames each, within Python's limit on recursion
# Their state is no part of a model.
_STATELESS = (*GENERATORS, *LOCKS, types.MemberDescriptorType, types.GetSetDescriptorType)
_DYNAMIC_LOOKUPS = {"getattr", "vars", "__dict__"}
_BYTES_LIKE_AN_OBJECT = 1000  # they take about as long to hash
_LARGE_COST = 500  # in objects
_ITEMS_SAMPLED, _CELLS_SAMPLED = 16, 1024
_OBJECTS_IN_AN_ITEM = 6  # as for a small dataclass


class _LargeValue(NamedTuple):
    """What hashing a large value gave and cost. `value` is held, so that its id is not reused."""

    value: object
    text: str
    objects: int
    bytes: int
    unseen: frozenset[str]


# Hashers of one class that share such a dict read each large value once.
LargeValues: TypeAlias = dict[Hashable, _LargeValue]


def _key(value: object) -> Hashable:
    """The same for two views of the same memory, as each build of a simulator makes its own."""
    if type(value) is np.ndarray:
        return value.__array_interface__["data"][0], value.shape, value.strides, value.dtype
    return id(value)


@functools.lru_cache(maxsize=4096)
def _mentions(code: types.CodeType) -> tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]]:
    """The globals that it reads, all its names, and the modules that it imports."""
    every = (step for inner in codes_in(code) for step in dis.get_instructions(inner))
    steps = [step for step in every if step.opname != "EXTENDED_ARG"]
    read = (step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"))
    names = (name for inner in codes_in(code) for name in inner.co_names)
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

    # Each limit is about a second's work.
    most_objects = 300_000
    most_bytes = 2**30

    def __init__(self, follows_globals: bool = True, large: LargeValues | None = None) -> None:
        self.unseen: set[str] = set()
        self.reads: dict[tuple[str, str], object] = {}
        self.texts: set[str] = set()
        self.imports: dict[str, tuple[str, ...]] = {}
        self._follows_globals = follows_globals
        self._known: dict[int, tuple[object, str]] = {}  # each is held, so that no id is reused
        self._large = {} if large is None else large
        self._objects = self._bytes = 0
        self._cost_of_large = 0.0  # the work, in objects, that went on what `_large` now holds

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

    def _over_limit(self, what: str) -> str:
        return self._not_seen(what)

    def of_stored(self, array: Array) -> str:
        """The digest of a trace's variable, which counts towards no limit."""
        key = "stored", _key(array)
        if key not in self._large:
            self._large[key] = _LargeValue(array, array_digest(array), 0, 0, frozenset())
        return self._large[key].text

    def _text(self, value: Any, depth: int = 0) -> str:
        if type(value) is str:
            self.texts.add(value)
        if type(value) in PLAIN:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._known:
            if self._objects > self.most_objects:
                return self._over_limit("values that are too many")
            if depth > _DEEPEST:
                return self._not_seen("values that are too deeply nested")
            self._known[id(value)] = value, "a cycle"
            self._known[id(value)] = value, self._recalled_or_hashed(value, depth)
        return self._known[id(value)][1]

    def _recalled_or_hashed(self, value: Any, depth: int) -> str:
        key = _key(value)
        if (large := self._large.get(key)) is not None:
            self._objects += large.objects
            self._bytes += large.bytes
            self._cost_of_large += large.objects + large.bytes / _BYTES_LIKE_AN_OBJECT
            self.unseen |= large.unseen
            return large.text

        objects, size, cost_of_large = self._objects, self._bytes, self._cost_of_large
        imports = len(self.imports)
        text = self._hashed(value, depth)
        objects, size = self._objects - objects, self._bytes - size
        # A small dict that holds a large array is not large itself, and may well change.
        own_cost = objects + size / _BYTES_LIKE_AN_OBJECT - (self._cost_of_large - cost_of_large)
        if hasattr(type(value), "shape"):  # a table makes the arrays of its columns anew each time
            own_cost = objects + size / _BYTES_LIKE_AN_OBJECT
            self._cost_of_large = cost_of_large
        if own_cost > _LARGE_COST and len(self.imports) == imports and not callable(value):
            self._large[key] = _LargeValue(value, text, objects, size, frozenset(self.unseen))
            self._cost_of_large += own_cost
        return text

    def _hashed(self, value: Any, depth: int) -> str:
        self._objects += 1
        try:
            parts = self._parts(value)
        except Exception:  # an object may refuse in any way that it likes
            parts = [self._not_seen(f"the inside of a {type(value).__name__}")]
        name = fingerprinted_class_name(type(value))
        text = "\0".join([name, *[self._text(part, depth + 1) for part in parts]])
        return hashlib.sha256(text.encode(errors="replace")).hexdigest()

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
        if self._bytes > self.most_bytes:
            return self._over_limit("data beyond the first GiB")
        return hashlib.sha256(data).hexdigest()

    def _of_array(self, array: Array) -> object:
        if array.dtype.hasobject:
            return array.ravel().tolist()
        if array.nbytes > self.most_bytes:
            return self._over_limit("an array of over a GiB")
        return self._of_bytes(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        captured = closure_of(function)
        if not is_users_function(function):
            return [*fingerprinted_name(function), captured]
        read, names, imported = _mentions(function.__code__)
        home, code = function.__globals__, function.__code__
        globals_read = {name: home[name] for name in read if name in home and self._follows_globals}
        self.reads |= {
            (home.get("__name__", ""), name): value for name, value in globals_read.items()
        }
        self.reads[function.__module__, function.__qualname__] = function
        for name in imported if self._follows_globals else ():
            name = importlib.util.resolve_name(name, home.get("__package__"))
            if not _is_library(name):
                self.imports[name] = (*self.imports.get(name, ()), *names)
        if {"globals", "eval", "import_module", "__import__"}.intersection(names):
            self._not_seen(f"what `{function.__name__}` looks up by name")
        reached = [
            self._read_from(held, names) if _is_module(held) else held
            for held in (*globals_read.values(), *captured.values())
        ]
        defaults = function.__defaults__, function.__kwdefaults__
        return [code, *defaults, _members(vars(function)), reached]

    def _read_from(
        self, module: types.ModuleType, names: tuple[str, ...] | None, within: tuple[str, ...] = ()
    ) -> list[Any]:
        """What code with these names may read from a module. None stands for any name."""
        title, members = module.__name__, vars(module)
        if is_standard(title) or title in within or not self._follows_globals:
            return [title]
        if not is_users(title):  # of a library, only the settings that the code names
            members_read = {
                k: members[k] for k in names or () if k in members and type(members[k]) in PLAIN
            }
        elif names is None or _DYNAMIC_LOOKUPS.intersection(names):
            members_read = _members(members)
        else:
            members_read = {name: members[name] for name in names if name in members}
        self.reads |= {(title, name): value for name, value in members_read.items()}
        return [title] + [
            self._read_from(held, names, (*within, title)) if _is_module(held) else held
            for held in members_read.values()
        ]

    def _of_class(self, kind: type) -> list[Any]:
        if not is_users(kind.__module__):
            return list(fingerprinted_name(kind))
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
        listed = with_released_fields(value, listed)
        return [kind, attributes if is_users(kind.__module__) else None, listed]


class SamplingHasher(Hasher):
    """Takes some milliseconds at most, as it reads only a sample of whatever is large.

    `unseen` then holds `SAMPLED`. Where nothing is large, its digest is that of a `Hasher`.
    """

    most_objects = 5000
    most_bytes = 2**22

    def _over_limit(self, what: str) -> str:
        return self._not_seen(SAMPLED)

    def _fits(self, objects: int = 0, size: int = 0) -> bool:
        too_many = self._objects + objects > self.most_objects
        return not too_many and self._bytes + size <= self.most_bytes

    def _text(self, value: Any, depth: int = 0) -> str:
        if type(value) in (str, bytes) and len(value) > self.most_bytes:
            self._not_seen(SAMPLED)
            value = value[:: len(value) // _CELLS_SAMPLED]
        return super()._text(value, depth)

    def _parts(self, value: Any) -> Iterable[Any]:
        sample = self._sample_if_large(value)
        if sample is None:
            return super()._parts(value)
        return [self._not_seen(SAMPLED), *sample]

    def _sample_if_large(self, value: Any) -> list[Any] | None:
        kind = type(value)
        if kind in (list, tuple):
            if len(value) <= 2 * _ITEMS_SAMPLED or self._fits(len(value) * _OBJECTS_IN_AN_ITEM):
                return None
            if self._fits(size=100 * len(value)) and PLAIN.issuperset(map(type, value)):
                return None
            return [len(value), *value[:: len(value) // _ITEMS_SAMPLED]]
        if kind in (np.ndarray, np.memmap):
            if value.size <= _CELLS_SAMPLED or self._fits(size=value.nbytes):
                return None
            return [value.shape, value.flat[:: value.size // _CELLS_SAMPLED]]
        if is_pandas(value, "Series", "DataFrame"):
            if len(value) <= _CELLS_SAMPLED or self._fits(size=32 * value.size):
                return None
            return [value.shape, value.iloc[:: len(value) // _ITEMS_SAMPLED]]
        if not issubclass(kind, Collection) and not hasattr(kind, "shape"):
            return None
        return self._sample_of_container(value)

    def _sample_of_container(self, value: Any) -> list[Any] | None:
        """Sample a dict. Of any other large container, only the size can be had quickly."""
        kind = type(value)
        if kind in (dict, types.MappingProxyType):
            if len(value) <= 2 * _ITEMS_SAMPLED or self._fits(len(value) * _OBJECTS_IN_AN_ITEM):
                return None
            if self._fits(size=200 * len(value)) and PLAIN.issuperset(map(type, value.values())):
                return None
            return [len(value), *itertools.islice(value.items(), _ITEMS_SAMPLED)]
        try:
            shape = tuple(map(int, value.shape)) if hasattr(kind, "shape") else (len(value),)
        except (TypeError, ValueError, AttributeError):  # as for a symbolic shape
            return None
        if self._fits(size=32 * math.prod(shape)):
            return None
        attributes_held = getattr(value, "__dict__", None) if is_users(kind.__module__) else None
        return [kind, shape, attributes_held]

    def of_stored(self, array: Array) -> str:
        if not self._fits(size=array.nbytes):
            self._not_seen(SAMPLED)
            return array_digest(array.flat[:: max(array.size // _CELLS_SAMPLED, 1)])
        self._bytes += array.nbytes
        return super().of_stored(array)
