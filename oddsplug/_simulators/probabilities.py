"""The adapter for draws that are numbers from 0 to a bound W, with mean p.

Toss a coin of chance W. On tails the trial fails, and no number is drawn. On heads, draw X and
succeed with chance X / W. Such trials are exactly i.i.d. with probability p. So each draw stands
for a geometric number of trials, of which only the last can succeed.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from oddsplug._simulators.inputs import FunctionInputs
from oddsplug._simulators.same_call import Calls
from oddsplug._simulators.signatures import AUTO, Caller, caller_for, cautions_about, name_of
from oddsplug._simulators.simulator import Simulator
from oddsplug._simulators.sources import (
    Drawn,
    Restart,
    Source,
    Stepwise,
    draw_one_by_one,
    from_single_precision_jax,
)
from oddsplug._simulators.waiting import with_inputs
from oddsplug._stats.block import SparseBlock
from oddsplug._util import checks
from oddsplug._util.typing import Array, Seed

_SMALLEST_BOUND = 1e-15
_ROUNDING = 4 * math.ulp(1.0)  # by which a weight may pass a bound that it should just meet


def _checked(draws: Any, shape: tuple[int, ...], bound: float) -> Array:
    values = np.asarray(draws)
    if values.shape != shape or values.dtype.kind not in "biuf" or np.ma.is_masked(draws):
        raise TypeError(
            f"`from_probabilities` needs one number for each draw, shape {shape}, but the function "
            f"gave {f'{values.dtype} of shape {values.shape}' if values.shape else repr(draws)}."
        )
    values = values.astype(float)
    if len(outside := values[~((values >= 0) & (values <= bound * (1 + _ROUNDING)))]):
        fix = "The guarantee needs a bound that holds for every draw. Raise it, and start anew."
        raise ValueError(
            f"The function gave {float(outside[0])!r}, which is not from 0 to bound={bound!r}. "
            + (fix if outside[0] > bound else "Each draw must be a share, a chance or a weight.")
        )
    return values


def _as_trials(drawn: Drawn, uniforms: Array, bound: float) -> Drawn:
    """`uniforms` has two for each draw: for the tails before it, and for its own outcome."""
    values = drawn.draws
    tails = np.log1p(-uniforms[:, 0]) / math.log1p(-bound) if bound < 1 else np.zeros(len(values))
    ends = (tails.astype(np.int64) + 1).cumsum()
    block = SparseBlock(int(ends[-1]), ends[uniforms[:, 1] * bound < values] - 1, True)
    return drawn._replace(draws=block, ends=ends, values=values)


class _Numbers(Source):
    counted = True

    def __init__(self, caller: Caller, bound: float) -> None:
        self._caller, self._bound, self.seeded = caller, bound, caller.rng_name is not None

    @property
    def bound(self) -> float:
        """A larger bound is just as true, and with a tinier one the trials could not be counted."""
        return max(self._bound, _SMALLEST_BOUND)

    @property
    def gets_generator(self) -> bool:
        return self._caller.gets_generator

    def _in_code(self, calls: Calls) -> list[str]:
        return self._caller.in_code(calls, coins=2)

    def _numbers(self, size: int, shape: tuple[int, ...], rng: np.random.Generator) -> Drawn:
        """One call of the function. Our coins use `rng` too, so its own use is watched here."""
        bits: Any = rng.bit_generator
        before = repr(bits.state), getattr(bits.seed_seq, "n_children_spawned", 0)
        draws = self._caller.explaining(size, rng)
        used = before != (repr(bits.state), getattr(bits.seed_seq, "n_children_spawned", 0))
        values, single = _checked(draws, shape, self._bound), from_single_precision_jax(draws)
        return Drawn(values, size, single_precision=single, may_have_used_rng=used)

    def _coins(self, rng: np.random.Generator) -> np.random.Generator:
        """Our coins' generator. With no `rng` it is fresh, or a resumed batch would repeat."""
        return rng if self.seeded else np.random.default_rng()


class _Batches(_Numbers):
    pace = "numbers, vectorised"

    def draw(self, size: int, rng: np.random.Generator, deadline: float) -> Drawn:
        drawn = self._numbers(size, (size,), rng)
        return _as_trials(drawn, self._coins(rng).random((size, 2)), self.bound)


class _SingleDraws(_Numbers, Stepwise):
    pace = "one number a call"

    def _step(self, rng: np.random.Generator, coins: np.random.Generator) -> Array:
        first_numbers = self._numbers(1, (), rng)
        flags = first_numbers.single_precision, first_numbers.may_have_used_rng
        return np.array([first_numbers.draws, coins.random(), coins.random(), *flags])

    def draw(
        self, size: int, rng: np.random.Generator, deadline: float, restart: Restart | None = None
    ) -> Drawn:
        step = functools.partial(self._step, rng, self._coins(rng))
        drawn = draw_one_by_one(step, size, deadline, restart)
        if not drawn.size:
            return drawn
        numbers, *uniforms, single, used = drawn.draws.T
        drawn = Drawn(numbers, drawn.size, drawn.error, bool(single.any()))
        drawn = drawn._replace(may_have_used_rng=bool(used.any()))
        return _as_trials(drawn, np.transpose(uniforms), self.bound)


class _BoundedSimulator(Simulator):
    def __call__(self, size: int, rng: Seed = None) -> Array:
        size, generator = checks.whole_number("size", size), np.random.default_rng(rng)
        outcomes, done = np.zeros(size, dtype=bool), 0
        while done < size:
            count = math.ceil((size - done) * (self.source.bound or 1))
            drawn = self.source.draw(count, generator, math.inf)
            if drawn.error is not None:
                raise drawn.error
            places = done + drawn.draws.success_rows
            outcomes[places[places < size]], done = True, done + drawn.draws.rows
        return outcomes


def _bounded_simulator(fn: Callable[..., Any], bound: float, size: str | None) -> Simulator:
    caller = caller_for(fn, size, "from_probabilities")
    source = (_SingleDraws if caller.size_name is None else _Batches)(caller, bound)
    notes = cautions_about(caller, size, "from_probabilities")
    return _BoundedSimulator(source, name=name_of(fn), model=(fn, bound), notes=notes)


def from_probabilities(
    fn: Callable[..., Any], *, bound: float = 1.0, size: str | None = AUTO
) -> Simulator:
    """Make a simulator from a function whose draws are numbers from 0 to `bound`, with mean p.

    A draw may be a share, a conditional probability, or an indicator times an importance weight.
    The draws become exactly i.i.d. trials of probability p, so every strategy keeps its guarantee.
    An error of 5% takes about 400 * bound / p of them, and `max_draws` counts those.

    No run can check the two conditions: that `bound` holds for every possible draw, and that the
    mean is p, for which an importance sampler must be able to reach all of the event.

    Parameters
    ----------
    fn : callable
        Its parameters are filled by name, as for `from_callable`. Its draws must be i.i.d.
    bound : float, default 1.0
        The largest value that a draw can have, at most 1. A value outside the range is an error.
    size : str or None, optional
        As for `from_callable`.

    Returns
    -------
    Simulator
        Pass it to `estimate`, `compare` or `assert_probability`.

    See Also
    --------
    from_callable : For a function that returns each outcome.

    Examples
    --------
    >>> import numpy as np
    >>> import oddsplug as op
    >>> def weighted(size, rng):
    ...     u = rng.normal(6, 1, size)
    ...     return (u > 6) * np.exp(18 - 6 * u)
    >>> result = op.estimate(op.from_probabilities(weighted, bound=np.exp(-18)), rng=1)
    >>> low, high = result["probability"].interval(0.999)
    >>> low < 9.866e-10 < high, result.draws_simulated < 8000
    (True, True)
    """
    bound = checks.positive_number("bound", bound)
    if bound > 1:
        raise ValueError(
            f"`bound` must be at most 1, not {bound!r}. Each draw becomes a trial's chance of "
            "success, and no chance is above 1. Choose a proposal whose weights on the event stay "
            "below 1, or divide the draws by the bound and multiply the probability by it."
        )
    make = functools.partial(_bounded_simulator, bound=bound, size=size)
    return cast(
        Simulator, with_inputs(make, {"fn": FunctionInputs(fn)}, name_of(fn), by_name=False)
    )
