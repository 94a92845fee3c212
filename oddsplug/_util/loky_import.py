"""Importing loky without displacing the copy of it that joblib holds."""

from __future__ import annotations

import importlib
from typing import Any

from oddsplug._util.private_names import multiprocessing_restorer


def import_loky() -> Any:
    """Each copy registers itself with `multiprocessing` under the same names, as it is imported.

    joblib finds its own through those names, so any that were there are put back.
    """
    restore = multiprocessing_restorer()
    try:
        return importlib.import_module("loky")
    finally:
        restore()
