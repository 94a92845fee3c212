"""Type aliases."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias, runtime_checkable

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


@runtime_checkable
class DaskClient(Protocol):
    def get_executor(self, **options: Any) -> Executor: ...

    def nthreads(self) -> Mapping[str, int]: ...


AnyExecutor: TypeAlias = Executor | DaskClient
