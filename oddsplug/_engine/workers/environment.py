"""What a simulator reads that does not travel with it, and whether a worker has the same.

The workers of the user's executor are not ours to change, so a difference is reported.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
import os
import socket
import sys
from collections.abc import Collection
from typing import NamedTuple

from oddsplug._simulators.fingerprint.hashing import SAMPLED, SamplingHasher
from oddsplug._util.users_code import is_users

_LONGEST_PATH = 255


def _digest(name: str, value: object) -> str | None:
    """A value's digest. None if it may be a cache, or a slot that each worker fills for itself."""
    if isinstance(value, dict | list | set) and (name.startswith("_") or not value):
        return None
    hasher = SamplingHasher(follows_globals=False)
    digest = hasher(value)
    return None if value is None or hasher.unseen - {SAMPLED} else digest


def _present(module: str, name: str) -> str | None:
    loaded = sys.modules.get(module)
    return _digest(
        name, functools.reduce(lambda a, b: getattr(a, b, None), name.split("."), loaded)
    )


def _variable(name: str, salt: bytes) -> bytes | None:
    """An environment variable's digest. Its value may be a secret, and so must not travel."""
    value = os.environ.get(name)
    return None if value is None else hashlib.sha256(salt + os.fsencode(value)).digest()


class Environment(NamedTuple):
    values: dict[tuple[str, str], str]
    variables: dict[str, bytes | None]
    salt: bytes
    paths: dict[str, str]
    host: str
    optimize: int

    @classmethod
    def of(cls, definition: object, sent: Collection[str]) -> Environment:
        """`sent` names the modules that do travel."""
        hasher = SamplingHasher()
        hasher(definition)
        hasher.of_imports()
        places = (place for place in hasher.reads if place[0] not in ("__main__", *sent))
        values = {place: digest for place in places if (digest := _present(*place))}
        names = [text for text in hasher.texts if 0 < len(text) <= _LONGEST_PATH]
        salt = os.urandom(16)
        return cls(
            values,
            {name: _variable(name, salt) for name in names if name.isidentifier()},
            salt,
            {name: os.path.abspath(name) for name in names if os.path.isfile(name)},
            socket.gethostname(),
            sys.flags.optimize,
        )

    def differences(self) -> list[str]:
        """List what differs on this worker, once the simulator has been unpickled."""
        for module in {module for module, _ in self.values if is_users(module)} - {*sys.modules}:
            try:
                importlib.import_module(module)
            except ImportError:  # then it came by value, or the simulator itself will say so
                continue
        differences = [
            f"another `{module}.{name}`"
            for (module, name), digest in self.values.items()
            if _present(module, name) not in (digest, None)
        ]
        differences += [
            f"another value of the environment variable {name}"
            for name, digest in self.variables.items()
            if _variable(name, self.salt) != digest
        ]
        if sys.flags.optimize != self.optimize:
            differences.append("another setting of Python's -O")
        moved = [name for name, path in self.paths.items() if os.path.abspath(name) != path]
        if moved and self.host == socket.gethostname():
            differences.append(f"another working folder in which to find {moved[0]!r}")
        return differences
