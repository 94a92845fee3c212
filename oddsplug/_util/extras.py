"""Import of what needs an optional dependency."""

import importlib
import importlib.util
import re
from importlib.metadata import requires
from types import ModuleType

_PACKAGES = {
    "pymc": {"pymc", "pytensor", "arviz", "xarray"},
    "numpyro": {"numpyro", "jax", "jaxlib", "arviz", "xarray"},
    "arviz": {"arviz", "xarray"},
    "plot": {"matplotlib"},
}


def _requirements(extra: str) -> list[str]:
    """The extra's own packages, quoted. Those install however oddsplug itself was installed."""
    packages = []
    for line in requires("oddsplug") or ():
        requirement, _, marker = line.partition(";")
        if re.fullmatch(f"extra == ['\"]{extra}['\"]", marker.strip()):
            inner = re.fullmatch(r"oddsplug\[(.*)]", requirement.strip())
            packages += _requirements(inner[1]) if inner else [f'"{requirement.strip()}"']
    return packages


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
            f"Install it with: pip install {' '.join(_requirements(extra))}",
            name=missing,
        ) from error


def is_installed(extra: str | None) -> bool:
    return extra is None or all(map(importlib.util.find_spec, _PACKAGES[extra]))
