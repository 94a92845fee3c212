"""The simulator for a known P(event | θ): a trial picks a stored draw, and tosses a coin."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from oddsplug._simulators.labelling import inherited_axes
from oddsplug._simulators.named import check_distinct, reader
from oddsplug._traces.reading.simulator import TraceSimulator
from oddsplug._traces.reading.trace import Trace
from oddsplug._traces.reading.variables import StoredVariables
from oddsplug._util.labels import Axes, Axis, joined_axes, numbered_axes
from oddsplug._util.pandas import is_pandas
from oddsplug._util.typing import Array

_TRIAL_ROWS = 7
_ROUNDING = 1e-12  # by which a sum of probabilities may pass 0 or 1
_ROW_FIX = (
    "Each variable has one row for each stored draw, so write theta.mean(axis=1) for theta.mean(), "
    "and theta[:, 0] for theta[0]."
)


@dataclass(frozen=True)
class _Coins:
    chances: Array  # the probabilities, as (stored draw, event), under the name that pickles hold

    def __call__(self, rows: Array, rng: np.random.Generator) -> Array:
        probabilities = self.chances[rows]
        return np.asarray(rng.random(probabilities.shape) < probabilities)

    def log_odds(self) -> Array:
        return self._log_odds

    @functools.cached_property
    def _log_odds(self) -> Array:
        return np.asarray(special.logit(self.chances))


class _Reader:
    """Works out each event's probabilities, as (stored draw, event), with the events' axes."""

    def __init__(self, trace: Trace, variables: StoredVariables) -> None:
        self._trace, self._variables = trace, variables

    def _checked(self, values: Any, role: str) -> Array:
        draws = self._trace.draws(self._variables.group)
        count = draws.sizes["chain"] * draws.sizes["draw"]
        probabilities: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        if probabilities.shape[:1] != (count,) or not probabilities.size:
            raise ValueError(
                f"{role} gave shape {probabilities.shape} for {count:,} stored draws. {_ROW_FIX}"
            )
        probabilities = probabilities.reshape(count, -1)
        is_valid = (probabilities >= -_ROUNDING) & (probabilities <= 1 + _ROUNDING)
        if not is_valid.all():
            row, event = np.unravel_index(is_valid.argmin(), probabilities.shape)
            chain, draw = divmod(int(row), draws.sizes["draw"])
            raise ValueError(
                f"{role} is {probabilities[row, event]} at chain {draws['chain'].values[chain]}, "
                f"draw {draws['draw'].values[draw]}, but a probability must be from 0 to 1. For "
                "log odds, apply scipy.special.expit. For NaN, mend the formula or drop that draw."
            )
        return np.asarray(probabilities.clip(0, 1))

    def _of_variable(self, name: str, role: str) -> tuple[Array, Axes]:
        self._variables.find(name, role)
        variable = self._variables.used[name]
        values = Trace.rows(variable.fillna(0)).astype(float)
        values[Trace.rows(variable.isnull())] = np.nan  # so that the error names its draw
        return self._checked(values, f"`{name}`"), tuple(Trace.axes(variable))

    def _of_function(
        self, function: Callable[[Any], Any], values: dict[str, Array], result: Any, role: str
    ) -> tuple[Array, Axes]:
        if isinstance(result, Mapping):
            return _joined(
                {
                    key: self._of_function(_entry(function, key), values, result[key], role)
                    for key in result
                }
            )
        probabilities, shape = self._checked(result, role), np.shape(result)[1:]
        rows = np.linspace(len(probabilities) - 1, 0, min(_TRIAL_ROWS, len(probabilities))).astype(
            int
        )
        few = {name: stored[rows] for name, stored in values.items()}
        _check_rows(function, few, probabilities, rows, role)
        if is_pandas(result, "DataFrame"):
            return probabilities, (Axis.of("event", result.columns),)
        dims = {name: Trace.axes(self._variables.used[name]) for name in values}
        known = inherited_axes(function, few, dims, shape, lambda column: [column[::-1]])
        pairs = zip(known, numbered_axes(shape), strict=True)
        return probabilities, tuple(axis or numbered for axis, numbered in pairs)

    def read(self, probability: Any, role: str) -> tuple[Array, Axes]:
        if isinstance(probability, Mapping):
            check_distinct(probability)
            return _joined(
                {
                    key: self.read(function, f"The probability {key!r}")
                    for key, function in probability.items()
                }
            )
        if not callable(probability):
            return self._of_variable(probability, role)
        function = reader(probability, role, self._variables.find, self._variables.names)
        values = {
            name: Trace.rows(self._variables.used[name]) for name in map(str, function.variables)
        }
        result = function({name: stored.copy() for name, stored in values.items()})
        return self._of_function(function, values, result, role)


def _entry(function: Callable[[Any], Any], key: object) -> Callable[[Any], Any]:
    return lambda values: function(values)[key]


def _joined(parts: dict[object, tuple[Array, Axes]]) -> tuple[Array, Axes]:
    if not parts:
        raise ValueError("The dict of probabilities is empty. Give at least one.")
    probabilities = np.concatenate([part for part, _ in parts.values()], axis=1)
    return probabilities, joined_axes({key: axes for key, (_, axes) in parts.items()})


def _check_rows(
    function: Callable[[Any], Any],
    few: dict[str, Array],
    probabilities: Array,
    rows: Array,
    role: str,
) -> None:
    """A few stored draws on their own must get what they got among all the others."""
    again = np.asarray(function({name: stored.copy() for name, stored in few.items()}), dtype=float)
    expected = probabilities[rows]
    # Only what is small beside the event's own probability is rounding, however small that is.
    rounding = np.minimum(_ROUNDING, 1e-6 * probabilities.mean(axis=0))
    if again.size != expected.size or not np.allclose(
        again.reshape(expected.shape).clip(0, 1), expected, 1e-3, rounding
    ):
        raise ValueError(
            f"{role} mixes the stored draws, or is random: a draw's chance changed with those "
            f"beside it. {_ROW_FIX} Any randomness belongs in `simulate`."
        )


def coin_simulator(
    trace: Trace, variables: StoredVariables, probability: Any, weights: Any
) -> TraceSimulator:
    probabilities, axes = _Reader(trace, variables).read(probability, "`probability`")
    coins = _Coins(probabilities)
    simulator = TraceSimulator(
        trace,
        coins,
        {name: Trace.rows(variable) for name, variable in variables.used.items()},
        exact=coins.log_odds,
        group=variables.group,
        weights=weights,
        name="stored probabilities",
        model=probabilities,
        draw_bytes=16 * probabilities.shape[1],
        details=[f"kept: {', '.join(variables.used)}"],
        stateless=True,
    )
    simulator.axes = axes
    return simulator
