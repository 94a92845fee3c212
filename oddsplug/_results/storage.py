"""Reading and atomically writing result files."""

from __future__ import annotations

import errno
import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from oddsplug._results.encoding import decode, encode
from oddsplug._results.migration import from_version_1
from oddsplug._results.run import Run

FORMAT = "oddsplug-result"
VERSION = 2


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f'Expected the path of a file, such as "run.json", not {path!r}.')
    # Resolved now, as a simulator may change the working directory while it runs.
    return Path(path).expanduser().resolve()


def _digest(run: Any) -> str:
    """Of the content, so that re-indenting or re-encoding a file does not damage it."""
    return hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()


def write(run: Run, path: Path) -> None:
    content = encode(run)
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "run": content}
    text = json.dumps(document, allow_nan=False) + "\n"
    temporary = path.with_name(f".oddsplug-{uuid.uuid4().hex[:12]}.tmp")
    try:
        if path.exists() and not (path.is_file() and os.access(path, os.W_OK)):
            raise OSError(errno.EISDIR if path.is_dir() else errno.EACCES, "not a writable file")
        try:
            with temporary.open("x", encoding="ascii") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                shutil.copymode(path, temporary)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror}. Give the path of a file in a folder that "
            "exists and is writable.",
        ) from error


def read(path: Path) -> Run:
    untouched = "It was left as it is. Restore it from a copy, or use another path."
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged or is not an oddsplug result: it is not whole JSON. {untouched}"
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f"{path} is not an oddsplug result. It was left as it is; check the path.")
    version = document.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this oddsplug can read "
            f"({VERSION}). Upgrade oddsplug to open it."
        )
    if version not in (1, VERSION) or document.get("sha256") != _digest(document.get("run")):
        raise ValueError(f"{path} is damaged: it has changed since it was written. {untouched}")
    try:
        return decode(from_version_1(document["run"]) if version == 1 else document["run"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {error!r}. {untouched}") from error
