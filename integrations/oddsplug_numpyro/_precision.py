"""Running a user's model in float64, with no effect on what JAX does for them before or after."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from oddsplug_numpyro._private import jax_dtypes

_LOCK = threading.RLock()


@contextlib.contextmanager
def in_float64() -> Iterator[None]:
    """A context in which to call the model.

    JAX remembers how it converted a NumPy array, and reuses that under the other precision. A
    model's global array would come to us as the fit's float32, or go back to the user as our
    float64, and either is a crash. So JAX sees only new views of arrays meanwhile. It has no public
    way to that, and the views change nothing for another thread.
    """
    dtypes = jax_dtypes()
    with _LOCK, jax.enable_x64(True):
        convert = dtypes.canonicalize_value

        def convert_a_view(value: Any) -> Any:
            return convert(value.view() if type(value) is np.ndarray else value)

        dtypes.canonicalize_value = convert_a_view
        try:
            yield
        finally:
            dtypes.canonicalize_value = convert
