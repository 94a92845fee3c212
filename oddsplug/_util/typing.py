"""Type aliases."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A scalar for one event, and an array for many.
Floats: TypeAlias = float | NDArray[np.float64]
Integers: TypeAlias = int | NDArray[np.int64]
Booleans: TypeAlias = bool | NDArray[np.bool_]
Texts: TypeAlias = str | NDArray[np.str_]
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


@runtime_checkable
class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


AnyExecutor: TypeAlias = Executor | DaskClient
