"""All that differs between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

from __future__ import annotations

from typing import Any

import arviz
import xarray as xr

_USES_DATATREE = not arviz.__version__.startswith("0.")


def container(groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree, or an InferenceData before ArviZ 1."""
    return xr.DataTree.from_dict(groups) if _USES_DATATREE else arviz.InferenceData(**groups)


def group(idata: Any, name: str) -> xr.Dataset | None:
    """A group of either kind of container, whichever generation is installed."""
    if isinstance(idata, xr.DataTree):
        return idata.children[name].to_dataset() if name in idata.children else None
    found = getattr(idata, name, None)
    return found if isinstance(found, xr.Dataset) else None
