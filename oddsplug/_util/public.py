"""How the public classes present themselves: to `help()` and to the reference."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def returned_by(function: str) -> Callable[[Class], Class]:
    """Mark a class that users get from `function`, and never build from its private parts."""

    def mark(cls: Any) -> Any:
        cls.__signature__ = inspect.Signature()
        cls.__init__.__signature__ = inspect.signature(object.__init__)
        cls.__init__.__doc__ = f"Private. Get one from `{function}`."
        return cls

    return mark
