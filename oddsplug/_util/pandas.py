"""pandas, imported on first use.

Importing it takes longer than NumPy and oddsplug together, and most worker processes never need it.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

__all__ = ["is_pandas", "pd"]


class _LazyPandas:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("pandas"), name)


if TYPE_CHECKING:
    import pandas as pd
else:
    pd = _LazyPandas()


def is_pandas(value: object, *classes: str) -> bool:
    """`isinstance` for the pandas classes with these names. It never imports pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, k, ()) for k in classes))
