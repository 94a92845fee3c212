"""A call of the user's function, as code that makes it again."""

from __future__ import annotations

import functools
import inspect
import sys
import types
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Calls(NamedTuple):
    """The calls that one generator served, by their sizes. The last is the one that raised.

    `rng` is that generator as it was before them, and `rng_code` makes another like it.
    """

    sizes: Sequence[int]
    rng: np.random.Generator
    rng_code: str


def _value_in_code(value: Any) -> str:
    if isinstance(value, np.random.Generator):
        return "rng"
    if isinstance(value, np.generic):
        return repr(value.item())
    jax = sys.modules.get("jax")
    if (
        jax
        and isinstance(value, jax.Array)
        and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
    ):
        return f"jax.random.wrap_key_data(np.uint32({jax.random.key_data(value).tolist()}))"
    if value is None or isinstance(value, bool | int | float | str):
        return repr(value)
    return f"<your {type(value).__name__}>"  # its repr may be rounded or cut short


def _name_in_code(function: Callable[..., Any]) -> str:
    """Its name, if that leads to it. A method, a closure or a wrapper may go by another's."""
    if isinstance(function, types.FunctionType):
        name = function.__code__.co_name
        if name.isidentifier() and name == function.__qualname__:
            return name
    return "simulator"


def call_in_code(
    function: Callable[..., Any], positional: Sequence[Any], by_name: Mapping[str, Any]
) -> str:
    """With the arguments that a sweep or `functools.partial` has fixed."""
    while isinstance(function, functools.partial):
        positional, by_name = [*function.args, *positional], {**function.keywords, **by_name}
        function = function.func
    arguments = [
        *map(_value_in_code, positional),
        *(f"{key}={_value_in_code(value)}" for key, value in by_name.items()),
    ]
    call = f"{_name_in_code(function)}({', '.join(arguments)})"
    return f"asyncio.run({call})" if inspect.iscoroutinefunction(function) else call
