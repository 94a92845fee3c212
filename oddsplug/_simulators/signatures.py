"""Passing the batch size and the randomness where a user's function wants them."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

import numpy as np

from oddsplug._simulators.async_loop import awaited
from oddsplug._simulators.inputs import UnsetInput
from oddsplug._simulators.same_call import Calls, call_in_code
from oddsplug._simulators.sources import random_words
from oddsplug._util.checks import brief
from oddsplug._util.extras import import_with_extra
from oddsplug._util.users_code import never_reads
from oddsplug._util.warnings import warn

AUTO = "auto"
_SIZE_NAMES = ("size", "n")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_SEEDING_WORDS = ("Generator", "supported seed types")


def _seed(rng: np.random.Generator, bits: int = 31) -> int:
    """Draw a seed that fits a C int. It is never 0, which some code takes for no seed."""
    return 1 + (random_words(rng)() * ((1 << bits) - 1) >> 64)


def _key(rng: np.random.Generator) -> Any:
    """Make a JAX key from 64 bits. An integer seed would keep only 32 without x64 mode."""
    jax = import_with_extra("jax", "numpyro", "A simulator that takes a key")
    return jax.random.wrap_key_data(
        rng.integers(2**32, size=2, dtype=np.uint32), impl="threefry2x32"
    )


# In order of preference, each parameter with what makes its value. None is the generator itself.
_RANDOMNESS: dict[str, Callable[[np.random.Generator], Any] | None] = {
    "rng": None,
    "random_state": None,
    "seed": _seed,
    "random_seed": _seed,
    "rng_key": _key,
    "key": _key,
}


def name_of(function: Callable[..., Any]) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


@dataclass(frozen=True)
class Caller:
    function: Callable[..., Any]
    leading: tuple[Parameter, ...]
    size_name: str | None
    rng_name: str | None
    wide_seeds: bool = False  # of 32 bits and not 31

    @property
    def gets_generator(self) -> bool:
        return self.rng_name is not None and _RANDOMNESS[self.rng_name] is None

    def _arguments(self, size: int, rng: np.random.Generator) -> tuple[list[Any], dict[str, Any]]:
        make = _RANDOMNESS.get(self.rng_name or "")
        make = functools.partial(_seed, bits=32) if self.wide_seeds else make
        offered = ((self.size_name, size), (self.rng_name, make(rng) if make else rng))
        by_name = {name: value for name, value in offered if name}
        return [by_name.pop(p.name, p.default) for p in self.leading], by_name

    def __call__(self, size: int, rng: np.random.Generator) -> Any:
        positional, by_name = self._arguments(size, rng)
        return self.function(*positional, **by_name)

    def explaining(self, size: int, rng: np.random.Generator) -> Any:
        """Call the function, awaiting it if need be. An error gains its fix, if one is known."""
        try:
            return awaited(self(size, rng))
        except Exception as error:
            if (explained := self.explained(error)) is error:
                raise
            raise explained from error

    def bind(self, rng: np.random.Generator) -> Callable[[], Any]:
        if self.rng_name is None:
            return self.function
        if not self.gets_generator:
            return functools.partial(self, 1, rng)
        positional, by_name = self._arguments(1, rng)
        if len(positional) == 1 and not by_name:
            function = self.function
            return lambda: function(rng)  # quicker to call than a partial
        return functools.partial(self.function, *positional, **by_name)

    def in_code(self, calls: Calls, coins: int = 0) -> list[str]:
        """The lines that make the last call again. After each, we drew `coins` numbers."""
        lines = []
        for size in calls.sizes:
            lines.append(call_in_code(self.function, *self._arguments(size, calls.rng)))
            calls.rng.random(coins)
        if not self.gets_generator:  # its seed says all
            return lines[-1:]
        if self.size_name is None and len(lines) > 1:
            call = f"{lines[0]}; rng.random({coins})" if coins else lines[0]
            lines = [f"for _ in range({len(lines)}): {call}  # the last one raises"]
        return [f"rng = {calls.rng_code}", *lines]

    def explained(self, error: BaseException) -> BaseException:
        """The error, or one that gives the fix if the function took our generator for a seed."""
        fix = (
            f"`{self.rng_name}` is a numpy.random.Generator. For code that wants an integer or the "
            "legacy interface, name the parameter `seed`, as in "
            "lambda size, seed: np.random.RandomState(seed).randn(size)."
        )
        if not self.gets_generator:
            return error
        if isinstance(error, AttributeError):
            if not isinstance(error.obj, np.random.Generator):
                return error
            fix = f"Write standard_normal for randn, random for rand, integers for randint. {fix}"
        elif not isinstance(error, TypeError | ValueError) or not any(
            word in f"{error} {error.__context__}" for word in _SEEDING_WORDS
        ):
            return error
        kind = next(
            kind for kind in (AttributeError, TypeError, ValueError) if isinstance(error, kind)
        )
        explained = kind(f"{str(error).rstrip('.')}. {fix}")
        explained.__cause__ = error
        return explained


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    fix = f"Wrap it, as in lambda size, rng: {name_of(function)}(...)."
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError) as error:
        raise TypeError(f"The parameters of {brief(function)} cannot be read. {fix}") from error
    if parameters and all(parameter.kind in _VARIADIC for parameter in parameters):
        raise TypeError(
            f"{brief(function)} takes only *args or **kwargs, so oddsplug cannot tell whether it "
            f"wants a size or a generator. {fix}"
        )
    return [parameter for parameter in parameters if parameter.kind not in _VARIADIC]


def _takes_randomness(parameter: Parameter) -> bool:
    """A default tells when `seed` or `key` is a setting of the model, as seed="rye" is."""
    default = parameter.default
    if default is Parameter.empty or _RANDOMNESS[parameter.name] is None:
        return True
    if _RANDOMNESS[parameter.name] is _seed:
        return not isinstance(default, str | float | bool)
    return "jax" in sys.modules and (default is None or type(default).__module__.startswith("jax"))


def _size_name(size: str | None, free: Collection[str]) -> str | None:
    if size == AUTO:
        return next((name for name in _SIZE_NAMES if name in free), None)
    if size is not None and (not isinstance(size, str) or size not in free):
        raise TypeError(
            f"`size` must name one of the parameters {list(free)}, not {size!r}. To limit the "
            "batches, pass `batch_size` to `estimate`."
        )
    return size


def _rng_name(free: Mapping[str, Parameter], size_name: str | None) -> str | None:
    for name in _RANDOMNESS:
        if name in free and name != size_name and _takes_randomness(free[name]):
            return name
    return None


def _leading(
    function: Callable[..., Any], parameters: list[Parameter], filled: Collection[str | None]
) -> tuple[Parameter, ...]:
    """The first parameters, as far as they go by position."""
    leading = []
    is_wrapper = hasattr(function, "__wrapped__")  # it may take keywords only, whatever it shows
    for parameter in parameters:
        may_go = parameter.kind in _POSITIONAL and parameter.name in filled and not is_wrapper
        if not may_go and parameter.kind is not Parameter.POSITIONAL_ONLY:
            break
        leading.append(parameter)
    return tuple(leading)


def _unfilled(caller: Caller, parameter: str, adapter: str) -> UnsetInput:
    name = name_of(caller.function)
    if not name.isidentifier() or name == "partial":
        name = "fn"
    text = f"The simulator has a required parameter `{parameter}` that oddsplug cannot fill. "
    if caller.size_name is None:
        text += f'If it is the number of draws, pass {adapter}({name}, size="{parameter}"). '
    if caller.rng_name is None:
        new_name = "seed" if "seed" in parameter.lower() else "rng"
        text += (
            f"If it is a seed or a generator, rename it `{new_name}`, as a fixed one would make "
            "every draw the same. "
        )
    return UnsetInput(
        f"{text}If it is a setting of the model, give it a value: "
        f"{adapter}(functools.partial({name}, {parameter}=...))."
    )


def caller_for(function: Callable[..., Any], size: str | None, adapter: str) -> Caller:
    if not callable(function):
        raise TypeError(f"`{adapter}` needs a function, not {brief(function)}.")
    parameters = _parameters(function)
    # What the user fixed with functools.partial is a setting of the model, such as a binomial's n.
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    free = {parameter.name: parameter for parameter in parameters if parameter.name not in fixed}
    size_name = _size_name(size, free)
    filled = size_name, _rng_name(free, size_name)
    caller = Caller(function, _leading(function, parameters, filled), *filled)
    for parameter in parameters:
        if parameter.default is Parameter.empty and parameter.name not in filled:
            raise _unfilled(caller, parameter.name, adapter)
    return caller


def unread_randomness(function: object) -> str | None:
    """The parameter through which a function gets its randomness, if its code never reads that."""
    if not callable(function):
        return None
    try:
        parameters = _parameters(function)
    except TypeError:  # an adapter's model, which we do not call
        return None
    fixed = function.keywords if isinstance(function, functools.partial) else {}
    name = _rng_name({each.name: each for each in parameters if each.name not in fixed}, None)
    return name if name and never_reads(function, name) else None


def cautions_about(caller: Caller, size: str | None, adapter: str) -> list[str]:
    """Notes on a guess that may be wrong, which are also given as warnings."""
    if size != AUTO or caller.size_name != "n":
        return []
    default = inspect.signature(caller.function).parameters["n"].default
    if default is Parameter.empty:
        return []
    note = (
        f"The simulator's `n` is taken for the number of draws, in place of its default "
        f"{default!r}. If it is a setting of the model, these odds are wrong: pass "
        f'{adapter}(fn, size=None). To confirm it, pass {adapter}(fn, size="n").'
    )
    return [warn(note)]
