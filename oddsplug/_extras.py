"""Import of what needs an optional dependency."""

import importlib
from types import ModuleType

_PACKAGES = {
    "pymc": {"pymc", "pytensor", "arviz", "xarray"},
    "arviz": {"arviz", "xarray"},
    "plot": {"matplotlib"},
}


def import_with_extra(module: str, extra: str | None, needed_by: str) -> ModuleType:
    """Import `module`. If the cause of a failure is a missing extra, say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        if extra is None or missing not in _PACKAGES[extra]:
            raise
        raise ModuleNotFoundError(
            f"{needed_by} needs {missing}, which is not installed. "
            f'Install it with: pip install "oddsplug[{extra}]"',
            name=missing,
        ) from error
