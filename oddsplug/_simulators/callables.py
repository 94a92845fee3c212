"""The adapters for plain functions, and for functions that count their successes."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from oddsplug._compat.simulators import earlier_callers
from oddsplug._simulators.inputs import FunctionInputs, event_inputs
from oddsplug._simulators.same_call import Calls
from oddsplug._simulators.signatures import AUTO, Caller, caller_for, cautions_about, name_of
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import Drawn, Restart, Source, Stepwise, Vectorised
from oddsplug._simulators.waiting import WaitingModel, with_inputs
from oddsplug._stats.block import SparseBlock
from oddsplug._util.typing import Condition, Event


class _Batches(Vectorised):
    def __init__(self, caller: Caller) -> None:
        names = tuple(parameter.name for parameter in caller.leading)
        direct = caller.gets_generator and names == (caller.size_name, caller.rng_name)
        super().__init__(caller.function if direct else caller, caller.rng_name is not None)
        self._caller = caller

    @property
    def gets_generator(self) -> bool:
        return self._caller.gets_generator

    def _in_code(self, calls: Calls) -> list[str]:
        return self._caller.in_code(calls)

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        try:
            drawn = super().draw(size, rng, deadline)
        except Exception as error:
            if (explained := self._caller.explained(error)) is error:
                raise
            raise explained from error
        draws = drawn.draws
        if isinstance(draws, np.ndarray) and not draws.ndim and draws.dtype.kind in "biuf":
            name = self._caller.size_name
            raise ValueError(
                f"The simulator gave one number for a batch of {size} draws, and not one row for "
                f"each draw. If that counts the successes of independent trials, pass "
                f'from_counts(fn, size="{name}"). If they depend on each other, as the calls in a '
                "queue do, return one replication's share and pass it to from_shares. If "
                f"it is one draw, and `{name}` a setting of the model, pass "
                f"from_callable(functools.partial(fn, {name}=...))."
            )
        return drawn


class _SingleDraws(Stepwise):
    def __init__(self, caller: Caller) -> None:
        super().__init__(caller.bind, caller.rng_name is not None)
        self._caller = caller

    @property
    def gets_generator(self) -> bool:
        return self._caller.gets_generator

    def _in_code(self, calls: Calls) -> list[str]:
        return self._caller.in_code(calls)

    def draw(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart | None = None
    ) -> Drawn:
        drawn = super().draw(size, rng, deadline, restart)
        return drawn._replace(error=self._caller.explained(drawn.error)) if drawn.error else drawn


def source_of(caller: Caller) -> Source:
    return _SingleDraws(caller) if caller.size_name is None else _Batches(caller)


def function_simulator(
    fn: Callable[..., Any], event: Event | None, given: Condition | None, size: str | None = AUTO
) -> Simulator:
    caller = caller_for(fn, size, "from_callable")
    notes = cautions_about(caller, size, "from_callable")
    options: dict[str, Any] = {"event": event, "given": given, "name": name_of(fn), "model": fn}

    def earlier() -> list[Simulator]:
        return [Simulator(source_of(released), **options) for released in earlier_callers(caller)]

    return Simulator(source_of(caller), notes=notes, earlier=earlier, **options)


def _open_to_an_event(
    fn: Callable[..., Any], event: Event | None, given: Condition | None, size: str | None
) -> Simulator:
    """With no event, it takes that of the call to which it is passed."""
    simulator = function_simulator(fn, event, given, size)
    if event is None:
        build = functools.partial(function_simulator, fn, size=size)
        simulator._waiting = WaitingModel(simulator.name, build, given, by_name=False)
    return simulator


def from_callable(
    fn: Callable[..., Any],
    *,
    event: Event | None = None,
    given: Condition | None = None,
    size: str | None = AUTO,
) -> Simulator:
    """Make a simulator from a function.

    Parameters
    ----------
    fn : callable
        Its parameters are filled by name. With `size` (or `n`) it returns that many draws, batch
        axis first; without, it makes one draw a call. `rng` (or `random_state`) gets a
        `numpy.random.Generator`, which should be its only source of randomness. Without those,
        `seed` (or `random_seed`) gets a fresh integer for each call, and `key` (or `rng_key`) a
        fresh JAX key. It may be an `async def`. `sweep` and `solve` can set any others.
    event : callable or dict of callables, optional
        Maps a batch of draws to booleans. Without it the draws must be booleans or 0/1.
    given : callable, optional
        Maps a batch of draws to one boolean each. Only draws that meet it are trials.
    size : str or None, optional
        The parameter that takes the number of draws, or None to say that there is none.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    Warns
    -----
    OddsplugWarning
        If a parameter `n` has a default, so that it may not be the number of draws.

    See Also
    --------
    from_counts : For a function that counts its successes.
    from_shares : For a function that returns shares.

    Examples
    --------
    >>> import oddsplug as op
    >>> sim = op.from_callable(lambda rng: rng.integers(1, 7, size=2), event=lambda dice: dice == 6)
    >>> sim(100, rng=1).shape
    (100, 2)
    """
    arguments = {"fn": FunctionInputs(fn), **event_inputs(event, given, by_name=False)}
    make = functools.partial(_open_to_an_event, size=size)
    return cast(Simulator, with_inputs(make, arguments, name_of(fn), by_name=False))


def _checked_count(value: Any, size: int) -> int:
    count = np.asarray(value)
    if count.shape or count.dtype.kind not in "iuf":
        shown = f"shape {count.shape}" if count.shape else repr(value)
        raise TypeError(
            f"The function gave {shown}, but `from_counts` needs one number: how many of the "
            f"{size:,} trials succeeded. Return outcomes.sum(), or pass outcomes to from_callable."
        )
    if not (0 <= count <= size and count == np.floor(count)):
        raise ValueError(
            f"The function counted {count} successes in {size:,} trials. A count must be a whole "
            "number from 0 to the size: not a rate, and not the errors among several bits a "
            "trial. For a share of trials that depend on each other, use from_shares."
        )
    return int(count)


@dataclass
class _Counts(Source):
    caller: Caller
    seeded: bool
    counted = True
    pace = "counted"

    def _in_code(self, calls: Calls) -> list[str]:
        return self.caller.in_code(calls)

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        count = _checked_count(self.caller.explaining(size, rng), size)
        # A generator apart, so that a function which ignores `rng` is still seen to.
        bits: Any = rng.bit_generator
        placer = np.random.default_rng(
            bits.jumped() if self.seeded and hasattr(bits, "jumped") else None
        )
        rarer = min(count, size - count)
        places = np.sort(placer.choice(size, rarer, replace=False, shuffle=False))
        return Drawn(SparseBlock(size, places, of_successes=rarer == count), size)


def _counting_simulator(fn: Callable[..., Any], size: str) -> Simulator:
    caller = caller_for(fn, size, "from_counts")
    if caller.size_name is None:
        raise TypeError(
            "`from_counts` must tell the function how many trials to run. Name that parameter, as "
            'in from_counts(fn, size="shots").'
        )

    def around(each: Caller, **options: Any) -> Simulator:
        source = _Counts(each, each.rng_name is not None)
        return Simulator(source, name=name_of(fn), model=fn, **options)

    return around(caller, earlier=lambda: map(around, earlier_callers(caller)))


def from_counts(fn: Callable[..., Any], *, size: str = AUTO) -> Simulator:
    """Make a simulator from a function that returns how many of `size` i.i.d. trials succeeded.

    The successes are placed at random in the batch, which makes an exactly i.i.d. stream. The time
    and memory that oddsplug takes grow with the count of the rarer outcome, not with the trials.

    Parameters
    ----------
    fn : callable
        Its parameters are filled by name, as for `from_callable`. Its trials must be independent:
        count the frames that failed, and not the bits within a frame. It must run just as many as
        it is asked for. A few further calls at the end of a run check that the rate does not move
        with the size. For a replication's share of dependent trials, use `from_shares`.
    size : str, optional
        The parameter that takes the number of trials, if it is not `size` or `n`.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    See Also
    --------
    from_callable : For a function that returns each outcome.

    Examples
    --------
    >>> import oddsplug as op
    >>> errors = op.from_counts(lambda shots, rng: rng.binomial(shots, 1e-7), size="shots")
    >>> low, high = op.estimate(errors, rng=1, max_draws=None)["probability"].interval(0.999)
    >>> low < 1e-7 < high
    True
    """
    make = functools.partial(_counting_simulator, size=size)
    return cast(
        Simulator, with_inputs(make, {"fn": FunctionInputs(fn)}, name_of(fn), by_name=False)
    )
