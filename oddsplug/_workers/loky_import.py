"""Importing loky without displacing the copy of it that joblib holds."""

from __future__ import annotations

import importlib
import multiprocessing.context
from typing import Any


def import_loky() -> Any:
    """Each copy registers itself with `multiprocessing` under the same names, as it is imported.

    joblib finds its own through those names, so any that were there are put back.
    """
    contexts = vars(multiprocessing.context)["_concrete_contexts"]
    before = dict(contexts)
    lock = importlib.import_module("multiprocessing.synchronize").SemLock
    name_semaphore = vars(lock)["_make_name"]  # loky replaces this too
    try:
        return importlib.import_module("loky")
    finally:
        contexts.update(before)
        lock._make_name = name_semaphore
