"""Type aliases."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Event: TypeAlias = Callable[..., Any] | Mapping[Any, Callable[..., Any]]
Condition: TypeAlias = Callable[..., Any]
Seed: TypeAlias = (
    int
    | np.integer[Any]
    | Sequence[int]
    | Array
    | np.random.SeedSequence
    | np.random.BitGenerator
    | np.random.Generator
    | np.random.RandomState
    | None
)
