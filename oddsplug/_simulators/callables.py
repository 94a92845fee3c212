"""The adapter for plain functions."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

import numpy as np

from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Source, Stepwise, Vectorised
from oddsplug._typing import Condition, Event

_SIZE_NAMES = ("size", "n")
_RNG_NAMES = ("rng", "random_state")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


@dataclass(frozen=True)
class _Caller:
    """Passes the size and the generator where a function wants them."""

    function: Callable[..., Any]
    leading: tuple[Parameter, ...]
    size_name: str | None
    rng_name: str | None

    def _arguments(self, size: int, rng: np.random.Generator) -> tuple[list[Any], dict[str, Any]]:
        offered = ((self.size_name, size), (self.rng_name, rng))
        by_name = {name: value for name, value in offered if name}
        return [by_name.pop(p.name, p.default) for p in self.leading], by_name

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        positional, by_name = self._arguments(size, rng)
        return self.function(*positional, **by_name)

    def bind(self, rng: np.random.Generator) -> Callable[[], Any]:
        if self.rng_name is None:
            return self.function
        positional, by_name = self._arguments(1, rng)
        if len(positional) == 1 and not by_name:
            function = self.function
            return lambda: function(rng)  # quicker to call than a partial
        return functools.partial(self.function, *positional, **by_name)


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"The parameters of {function!r} cannot be read. Wrap it, as in lambda size, rng: ..."
        ) from error
    if parameters and all(parameter.kind in _VARIADIC for parameter in parameters):
        raise TypeError(
            f"{function!r} takes only *args or **kwargs, so there is no telling whether it wants "
            "a size or a generator. Wrap it, as in lambda size, rng: ..."
        )
    return [parameter for parameter in parameters if parameter.kind not in _VARIADIC]


def _source(function: Callable[..., Any]) -> Source:
    parameters = _parameters(function)
    # What the user fixed with functools.partial is a setting of the model, such as a binomial's n.
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    free = {parameter.name: parameter for parameter in parameters if parameter.name not in fixed}
    size_name = next((name for name in _SIZE_NAMES if name in free), None)
    rng_name = next((name for name in _RNG_NAMES if name in free), None)
    filled = (size_name, rng_name)
    for parameter in parameters:
        if parameter.default is Parameter.empty and parameter.name not in filled:
            raise TypeError(
                f"The simulator has a required parameter `{parameter.name}` that oddsplug cannot "
                "fill. It fills `size` (or `n`) and `rng` (or `random_state`) by name. Give the "
                "others a value with functools.partial or a lambda."
            )
    leading = []
    for parameter in parameters:
        by_position = parameter.kind in _POSITIONAL and parameter.name in filled
        # A wrapper may take keywords only, whatever signature it shows.
        if parameter.kind is not Parameter.POSITIONAL_ONLY and (
            not by_position or hasattr(function, "__wrapped__")
        ):
            break
        leading.append(parameter)
    caller = _Caller(function, tuple(leading), size_name, rng_name)
    if size_name is None:
        return Stepwise(caller.bind, seeded=rng_name is not None)
    if rng_name is not None and tuple(parameter.name for parameter in leading) == filled:
        return Vectorised(function)
    return Vectorised(caller, seeded=rng_name is not None)


def from_callable(
    fn: Callable[..., Any], *, event: Event | None = None, given: Condition | None = None
) -> Simulator:
    """Make a simulator from a function.

    Parameters
    ----------
    fn : callable
        Its parameters are filled by name. With `size` (or `n`) it returns that many draws, batch
        axis first; without, it makes one draw a call. `rng` (or `random_state`) gets a
        `numpy.random.Generator`, which should be its only source of randomness.
    event : callable or dict of callables, optional
        Maps a batch of draws to booleans. Without it the draws must be booleans or 0/1.
    given : callable, optional
        Maps a batch of draws to one boolean each. Only draws that meet it are trials.

    Examples
    --------
    >>> sim = from_callable(lambda rng: rng.integers(1, 7, size=2), event=lambda dice: dice == 6)
    >>> sim(100, rng=1).shape
    (100, 2)
    """
    if not callable(fn):
        raise TypeError(f"`from_callable` needs a function, not {fn!r}.")
    name = getattr(fn, "__name__", type(fn).__name__)
    return Simulator(_source(fn), event=event, given=given, name=name, model=fn)
