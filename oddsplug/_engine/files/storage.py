"""Reading and atomically writing files."""

from __future__ import annotations

import errno
import hashlib
import json
import os
import shutil
import time
import uuid
import zlib
from pathlib import Path
from typing import Any

from oddsplug._compat.files import from_version_1
from oddsplug._engine.files.encoding import decode, encode, with_whole_floats_as_ints
from oddsplug._engine.run import Saved

FORMAT = "oddsplug-result"
VERSION = 7
_SMALL_FILE = 2**16
_PAUSES_FOR_A_READER = (0.01, 0.05, 0.2, 0.5)
_LONGEST_NAME = 200  # in bytes, which leaves room for an ending within the usual 255


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f'Expected the path of a file, such as "run.json", not {path!r}.')
    # Resolved now, as a simulator may change the working directory while it runs.
    return Path(path).expanduser().resolve()


def companion(path: Path, ending: str) -> Path:
    """A hidden file that belongs to this one.

    It holds the name itself, so that the file system says whether `Run.json` is `run.json`.
    """
    name = path.name
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(name.casefold())).hexdigest()[:16]
    return path.with_name(f".{name}.oddsplug.{ending}")


def _digest(run: Any) -> str:
    """Hash a run's content, so that re-indenting or re-encoding its file does no harm."""
    return hashlib.sha256(json.dumps(run, sort_keys=True).encode()).hexdigest()


def _verified(document: dict[str, Any], kind: str) -> Any:
    """The run in the present format, or None if it is not what was written."""
    written, digest = document.get(kind, {}), document.get("sha256")
    version, run = document.get("version"), with_whole_floats_as_ints(written)
    if version == 1:
        return from_version_1(written, run, lambda form: _digest(form) == digest)
    # Each later version only adds to version 2.
    return run if version in range(2, VERSION + 1) and digest == _digest(run) else None


def _may_be_ours(path: Path) -> bool:
    """A large file is read only if it names our format, which lies before or after the run."""
    with path.open("rb") as file:
        head = file.read(_SMALL_FILE)
        file.seek(max(path.stat().st_size - _SMALL_FILE, 0))
        ends = head + file.read(_SMALL_FILE)
    return len(head) < _SMALL_FILE or FORMAT.encode() in ends.replace(b"\0", b"")


def _replace(path: Path, temporary: Path) -> None:
    """Windows refuses for as long as a reader has the file open, which is seldom long."""
    for pause in _PAUSES_FOR_A_READER:
        try:
            temporary.replace(path)
        except PermissionError:
            time.sleep(pause)
        else:
            return
    temporary.replace(path)


def write(saved: Saved, path: Path) -> None:
    content, kind = encode(saved), "sweep" if saved.points else "run"
    digest = hashlib.sha256(content.encode()).hexdigest()
    head = f'"format": "{FORMAT}", "version": {VERSION}, "sha256": "{digest}"'
    text = f'{{{head}, "{kind}": {content}}}\n'
    temporary = companion(path, f"{uuid.uuid4().hex[:12]}.tmp")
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
            _replace(path, temporary)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Cannot write {path}: {error.strerror}. Give the path of a file in a folder that "
            "exists and is writable.",
        ) from error


def read(path: Path, expected: str | None = None) -> Saved:
    """`expected` is "run" or "sweep", if only that kind of content will do."""
    untouched = "It was left as it is. Restore it from a copy, or use another path."
    try:
        document = json.loads(path.read_bytes()) if _may_be_ours(path) else None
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
    kind = "sweep" if "sweep" in document else "run"
    if expected not in (None, kind):
        raise ValueError(
            f"The checkpoint {path} does not match this call: it holds a {kind}. Repeat the call "
            "that wrote it, or use another path."
        )
    try:
        if (content := _verified(document, kind)) is not None:
            return decode(kind, content)
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {error!r}. {untouched}") from error
    raise ValueError(f"{path} is damaged: it has changed since it was written. {untouched}")
